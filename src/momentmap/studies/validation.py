"""Whether the surrogate finds the parameters of draws that it has not seen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from momentmap.core.arrays import Array, Indices
from momentmap.core.draws import Draws
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.core.names import locate
from momentmap.core.parameters import Bounds
from momentmap.core.results import Result, text_table
from momentmap.core.targets import Targets
from momentmap.execution.parallel import Progress
from momentmap.inference.hook import Batch, Request, Row, Setting
from momentmap.inference.result import NORMAL_95, Estimate
from momentmap.smm.approximate import approximate
from momentmap.smm.linearisation import Linearisation
from momentmap.smm.match import match_of
from momentmap.smm.problem import Problem, Weights
from momentmap.smm.rows import estimate_rows
from momentmap.studies.moves import WEAK
from momentmap.studies.runner import each_row
from momentmap.surrogates.base import Anchor, Surrogate
from momentmap.surrogates.emulator.learned_map import Emulator, LearnedMap
from momentmap.surrogates.local import affordable_local

MOST_HELD_OUT = 500
MOST_ESTIMATIONS = 1_000_000
FEWEST = 3  # identified draws on which a variance means something


@dataclass(frozen=True, repr=False, eq=False)
class Validation(Result):
    """True against estimated parameters.

    Attributes:
        table: A row for each identified draw and each parameter or outcome.
        counts: The draws: `drawn`, `usable`, `identified`, and `estimated` without an error.
        warnings: What a reader must know.
    """

    table: pd.DataFrame
    counts: dict[str, int]
    warnings: tuple[str, ...] = ()

    @cached_property
    def one_minus_r2(self) -> dict[str, float]:
        """Var(true - estimated) / Var(true), for each parameter and outcome."""
        groups = self.table.assign(miss=self.table["estimate"] - self.table["true"]).groupby("parameter", sort=False)
        return (groups["miss"].var() / groups["true"].var()).to_dict()

    def scores(self) -> pd.DataFrame:
        """For each parameter: 1 - R², and how often a 95% interval holds the truth, with and without the
        approximation error. Coverage should be near 95% only if noise was added."""
        table = self.table
        misses = (table["estimate"] - table["true"]).abs()
        widths = {
            "coverage": np.hypot(table["std_error"], table["approximation_error"]),
            "sampling_only": table["std_error"],
        }
        covered = pd.DataFrame(
            {name: (misses <= NORMAL_95 * width).astype(float).where(width.notna()) for name, width in widths.items()}
        )
        scores = covered.groupby(table["parameter"], sort=False).mean()
        scores.insert(0, "one_minus_r2", pd.Series(self.one_minus_r2))
        return scores.reset_index()

    def to_frame(self) -> pd.DataFrame:
        return self.table.copy()

    def headline(self) -> str:
        return "Validation on {estimated:,} identified draws, of {drawn:,} ({usable:,} usable)".format(**self.counts)

    def summary(self) -> str:
        scores = self.scores()[["parameter", "one_minus_r2"]]
        return "\n".join([self.headline(), text_table(scores), *(f"Warning: {line}" for line in self.warnings)])


def validate(
    training: Draws,
    validation: Draws | None = None,
    targets: Targets | None = None,
    *,
    surrogate: Surrogate | None = None,
    weights: Weights = "optimal",
    fixed: Mapping[str, float] | None = None,
    bounds: Bounds | None = None,
    noise: int = 0,
    model: Model | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Validation:
    """Estimate on the moments of each identified validation draw, and compare with its parameters.

    A draw is identified if no standard error, by its Jacobian, is over ten times that at the targets.

    Args:
        validation: From `simulate_validation`. Without it, a tenth of `training` is held out.
        targets: They say which moments are targeted, and their covariance. By default all moments are, with like noise.
        surrogate, weights, fixed, bounds: As for `estimate`. A fixed parameter is held at each draw's true value, and
            only draws within the bounds count.
        noise: Estimate each draw this many times with sampling noise added, to measure the intervals' coverage.
        model: If given, each estimate is refined on it.
    """
    trial = Trial.of(training, validation, targets, weights, fixed or {}, bounds or {})
    return trial.run(surrogate or Emulator(), noise=noise, model=model, workers=workers, progress=progress)


def require_noise(rounds: int, draws: int, has_covariance: bool) -> None:
    if rounds and (rounds < 0 or not has_covariance):
        raise MomentmapError("Give noise as a number of rounds, and targets with a covariance to draw it from.")
    if rounds * draws > MOST_ESTIMATIONS:
        raise MomentmapError(
            f"{rounds:,} rounds of noise on {draws:,} validation draws make {rounds * draws:,} estimations, and the "
            f"limit is {MOST_ESTIMATIONS:,}. Ask for fewer rounds."
        )


@dataclass(frozen=True)
class Trial:
    """The identified draws, on which any surrogate can be tried. They are in the training set's names and order."""

    problem: Problem
    draws: Draws
    rows: Indices
    warnings: tuple[str, ...]

    @classmethod
    def of(
        cls,
        training: Draws,
        validation: Draws | None,
        targets: Targets | None,
        weights: Weights,
        fixed: Mapping[str, float],
        bounds: Bounds,
    ) -> "Trial":
        if not isinstance(training, Draws) or not isinstance(validation, Draws | None):
            raise MomentmapError("Give a training set, then a validation set or None, then the targets.")
        training, draws = _held_out(training) if validation is None else _apart(training, validation)
        medians = np.median(training.usable.values, axis=0)
        nominal = Targets.of({name: medians[training.names.index(name)] for name in training.moments})
        problem = Problem.of(training, targets or nominal, weights, fixed, bounds)
        inside = (draws.points > problem.focus.lower - 1e-9) & (draws.points < problem.focus.upper + 1e-9)
        usable = np.flatnonzero(draws.succeeded & inside[:, problem.free].all(axis=1))
        if len(usable) < FEWEST:
            raise MomentmapError(f"Only {len(usable)} validation draws are usable. Give at least {FEWEST}.")
        errors = np.array([_std_errors(problem, _jacobian(problem, draws, row)) for row in usable.tolist()])
        usual = np.median(errors, axis=0)
        if targets is not None:
            usual = _std_errors(problem, _jacobian_at_targets(problem))
        identified = usable[np.all(np.isfinite(errors) & (errors <= WEAK * usual), axis=1)]
        if len(identified) < FEWEST:
            warning = (
                f"Only {len(identified)} validation draws are identified, so all usable ones count. Simulate more."
            )
            return cls(problem, draws, usable, (warning,))
        return cls(problem, draws, identified, ())

    def run(
        self,
        surrogate: Surrogate,
        *,
        noise: int = 0,
        model: Model | None = None,
        workers: int | None = None,
        progress: Progress | None = None,
    ) -> Validation:
        require_noise(noise, len(self.rows), self.problem.covariance is not None)
        if isinstance(surrogate, LearnedMap) and self.problem.training.usable.digest not in surrogate.lineage:
            surrogate = surrogate.emulator  # a map that has seen the held-out draws cannot be judged on them
        surrogate.fit(self.problem.training.usable, self.problem.focus)  # what fails for every draw fails here
        shocks = np.random.default_rng(0).standard_normal(
            (len(self.rows), max(noise, 1), len(self.problem.focus.target))
        )
        tasks = [(int(row), shock * (noise > 0)) for row, own in zip(self.rows, shocks, strict=True) for shock in own]
        setting = Setting(
            model, solves=0, refine="none" if model is None else "all", workers=workers, progress=progress
        )
        modes = setting.refinements(len(tasks))
        requests = [Request(self._posed(*task), mode) for task, mode in zip(tasks, modes, strict=True)]
        batch, places = (
            estimate_rows(requests, surrogate, setting),
            [(place, row) for place, (row, _) in enumerate(tasks)],
        )
        outcomes = each_row(partial(self._outcome, batch), places, setting, batch.is_solving)
        errors = [outcome["error"] for outcome in outcomes if "error" in outcome]
        if len(errors) == len(outcomes):
            raise MomentmapError(f"No validation draw could be estimated. {errors[0]}")
        table = pd.DataFrame([row for outcome in outcomes for row in outcome.get("rows", ())])
        counts = {
            "drawn": len(self.draws),
            "usable": len(self.draws.usable),
            "identified": len(self.rows),
            "estimated": table["draw"].nunique(),
        }
        failed = [f"{len(errors):,} estimations failed and are left out. The first: {errors[0]}"] if errors else []
        return Validation(table, counts, (*self.warnings, *failed))

    def on_first(self, size: int) -> "Trial":
        """The same trial with a smaller training set."""
        return replace(self, problem=replace(self.problem, training=self.problem.training.rows(slice(size))))

    def _posed(self, row: int, shock: Array) -> Problem:
        problem = self.problem
        moments = self.draws.values[row, problem.focus.columns] + problem.noise_factor @ shock
        targets = problem.targets.with_values(dict(zip(problem.targets.targeted, moments, strict=True)))
        fixed = {problem.space.names[place]: self.draws.theta[row, place] for place in problem.fixed}
        return Problem.of(problem.training, targets, problem.weights, fixed, problem.bounds)

    def _outcome(self, batch: Batch, task: tuple[int, int]) -> Row:
        place, row = task
        found = batch.estimated(place)
        return {"error": found.failure} if found.failure else {"rows": self._scored(found.estimate, row)}

    def _scored(self, result: Estimate, row: int) -> list[dict[str, Any]]:
        problem, theta, values = self.problem, self.draws.theta[row], self.draws.values[row]
        truth = problem.space.named(theta) | dict(zip(problem.training.names, values.tolist(), strict=True))
        shared = {name: getattr(result, name) for name in ("objective", "converged", "trusted", "model_solves")}
        kept = ("estimate", "std_error", "approximation_error")
        return [
            {"draw": row, "parameter": name, "true": truth[name], **{key: entry[key] for key in kept}, **shared}
            for entry in result.rows()
            if (name := str(entry["parameter"])) in result.estimated
        ]


def _held_out(training: Draws) -> tuple[Draws, Draws]:
    chosen = np.random.default_rng(0).permutation(len(training)) < min(max(len(training) // 10, FEWEST), MOST_HELD_OUT)
    return training.rows(~chosen), training.rows(chosen)


def _apart(training: Draws, validation: Draws) -> tuple[Draws, Draws]:
    """The training set without any validation draw, and the validation set in its order."""
    parameters = _order(training.space.names, validation.space.names, "parameter")
    names = _order(training.names, validation.names, "moment")
    aligned = replace(
        training,
        theta=validation.theta[:, parameters],
        values=validation.values[:, names],
        failures=validation.failures.copy(),
        jacobians=None if validation.jacobians is None else validation.jacobians[:, names][:, :, parameters],
    )
    aligned.failures[np.any(np.abs(aligned.points - 0.5) > 0.5 + 1e-9, axis=1)] = "outside the training set's bounds"
    candidates = np.flatnonzero(np.isin(training.theta[:, 0], aligned.theta[:, 0]))
    unseen = {theta.tobytes() for theta in aligned.theta}
    shared = [row for row in candidates if training.theta[row].tobytes() in unseen]
    if len(shared) == len(training):
        raise MomentmapError("The validation set is the training set. Give fresh draws, or none to hold some out.")
    return training.rows(np.delete(np.arange(len(training)), shared)) if shared else training, aligned


def _order(wanted: Sequence[str], available: Sequence[str], kind: str) -> list[int]:
    return locate(wanted, available, kind, "the validation set")


def _jacobian(problem: Problem, draws: Draws, row: int) -> Array:
    """The true one if it is known, and otherwise that of a fit around the draw."""
    if draws.jacobians is not None:
        return draws.jacobians[row] * problem.space.width
    anchor = Anchor(draws.points[row], draws.values[row])
    fit = affordable_local(problem.training).fit(problem.training.usable, problem.focus, anchor)
    return fit.map(anchor.point[None])[1][0]


def _jacobian_at_targets(problem: Problem) -> Array:
    return match_of(approximate(problem, affordable_local(problem.training)), "Validation").linearisation.jacobian


def _std_errors(problem: Problem, jacobian: Array) -> Array:
    """Of the free parameters, under the targets' noise, real or nominal."""
    local = Linearisation(problem, jacobian)
    errors = np.linalg.norm(local.sensitivity @ problem.noise_factor, axis=1)
    return np.where(local.unidentified, np.inf, errors)[: problem.free.sum()]
