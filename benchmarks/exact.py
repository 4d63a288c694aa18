"""Exact SMM by SciPy on the true model, against which a study's rows are scored."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

import momentmap as mm
from momentmap.solving import Solver, session

STEP = 0.002  # of a parameter's range, for finite differences: wide enough to see past a simulation's roughness
FAILED = 1e3  # standard errors, as the residuals where the model fails


class Objective:
    """The optimally weighted residuals at points of the unit cube. It counts its solves."""

    def __init__(self, model: mm.Model, targets: mm.Targets) -> None:
        self.solver, self.names, self.solves = Solver(model, 1), targets.targeted, 0
        rows = targets.positions(self.names)
        self.target = targets.values[rows]
        self.root = np.linalg.inv(np.linalg.cholesky(targets.covariance[np.ix_(rows, rows)]))
        self._last: tuple[bytes, np.ndarray] | None = None

    def __call__(self, point: np.ndarray) -> np.ndarray:
        if self._last is None or self._last[0] != point.tobytes():
            self._last = point.tobytes(), self._at(point[None])[0]
        return self._last[1]

    def jacobian(self, point: np.ndarray) -> np.ndarray:
        steps = np.where(point + STEP <= 1, STEP, -STEP)
        return (self._at(point + np.diag(steps)) - self(point)).T / steps

    def _at(self, points: np.ndarray) -> np.ndarray:
        self.solves += len(points)
        attempts = self.solver.attempts(self.solver.model.space.from_unit(points))
        moments = np.array([[each.values.get(name, np.nan) for name in self.names] for each in attempts])
        return np.nan_to_num((moments - self.target) @ self.root.T, nan=FAILED)


class Minimum(NamedTuple):
    point: np.ndarray
    objective: float
    solves: int
    std_errors: np.ndarray


def scipy_minimum(model: mm.Model, targets: mm.Targets, start: np.ndarray, ftol: float = 1e-7) -> Minimum:
    """The standard errors are the textbook's, as shares of each range."""
    objective = Objective(model, targets)
    start = np.clip(start, 1e-7, 1 - 1e-7)
    found = least_squares(objective, start, objective.jacobian, (0, 1), ftol=ftol, xtol=1e-4, max_nfev=40)
    errors = np.sqrt(np.diag(np.linalg.pinv(found.jac.T @ found.jac)))
    return Minimum(found.x, 2 * found.cost, objective.solves, errors)


def subset_targets(study: mm.Study, targets: mm.Targets, rows: Sequence[int]) -> list[mm.Targets]:
    added = study.table.loc[rows, "added"]
    return [targets.targeting([*targets.targeted, *filter(None, names.split(" + "))]) for names in added]


def polished(model: mm.Model, table: pd.DataFrame, targets: Sequence[mm.Targets], draws: mm.Draws | None = None):
    """For each row: how far SciPy moves its worst parameter, in the row's standard errors and in the textbook's.

    If one of `draws` then fits better still, the row was at a worse minimum, and SciPy starts again from there.
    """
    names, space, scores = list(model.parameters), model.space, []
    with session():
        for (_, row), own in zip(table.iterrows(), targets, strict=True):
            point = space.to_unit(row[names].to_numpy(float))
            found = scipy_minimum(model, own, point)
            if draws is not None:
                objective = Objective(model, own)
                gaps = draws.usable.to_frame()[list(own.targeted)].to_numpy() - objective.target
                heights = np.sum((gaps @ objective.root.T) ** 2, axis=1)
                if heights.min() < found.objective - 1:
                    found = scipy_minimum(model, own, draws.usable.points[heights.argmin()])
            errors = row[[f"{name}_std_error" for name in names]].to_numpy(float) / space.width
            moves = np.abs(found.point - point)
            gaps = {"gap": np.nanmax(moves / errors), "textbook": np.max(moves / found.std_errors)}
            scores.append(gaps | {"trusted": row["trusted"], "solves": found.solves, "point": found.point})
    return pd.DataFrame(scores, table.index)


def verdict(study: mm.Study, scores: pd.DataFrame) -> str:
    trusted = scores[scores["trusted"]]
    return (
        f"{study.model_solves:,} shared solves; {study.table['trusted'].mean():.1%} of {len(study.table):,} rows "
        f"trusted. Of {len(scores)} polished: median gap {scores['gap'].median():.3f} (textbook errors: "
        f"{scores['textbook'].median():.3f}), {(scores['gap'] < 1).mean():.0%} within one; "
        f"{(trusted['gap'] < 1).sum()} of {len(trusted)} trusted within one"
    )
