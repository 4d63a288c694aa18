"""What every global search on the true model shares: its starts, its best point so far, and its last local search."""

from dataclasses import replace

import numpy as np

from momentmap.core.arrays import Array, smallest
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.inference.diagnostics import UNFINISHED
from momentmap.inference.result import Estimate
from momentmap.smm.exact import pursued_from
from momentmap.smm.match import match_of
from momentmap.smm.true_model import TrueModel

TOLERANCE = 1e-5  # of each parameter's range
LAST_SIMPLEX = 0.002


class GlobalSearch:
    """A *place* holds the free parameters, each scaled to run from 0 to 1 over the bounds in force."""

    def __init__(self, start: Estimate, model: Model, workers: int | None) -> None:
        self._start = match_of(start, "A search on the true model")
        self.truth = TrueModel(model, self._start.problem, workers)
        self.problem = self.truth.problem
        self.size = int(self.problem.free.sum())

    @property
    def has_best(self) -> bool:
        return bool(self.truth.path)

    @property
    def best(self) -> Array:
        """The place of the lowest objective so far."""
        focus, free = self.problem.focus, self.problem.free
        return (
            (self.truth.path[-1][2] - focus.lower)[free] / (focus.upper - focus.lower)[free]
            if self.has_best
            else np.zeros(self.size)
        )

    def best_draws(self, count: int) -> Array:
        """The places of the training set's best draws, of which there may be fewer."""
        draws, focus, free = self.problem.training.usable, self.problem.focus, self.problem.free
        points = draws.points[smallest(focus.objectives(draws), count)][:, free]
        return np.clip((points - focus.lower[free]) / (focus.upper - focus.lower)[free], 0, 1)

    def objectives(self, places: Array) -> Array:
        """The objective at each place, solved as one batch. Infinite where the model fails."""
        focus, free = self.problem.focus, self.problem.free
        points = np.tile(focus.lower, (len(places), 1))
        points[:, free] += np.clip(places, 0, 1) * (focus.upper - focus.lower)[free]
        values = self.truth.at_all(np.minimum(points, focus.upper))
        return np.nan_to_num([self.problem.objective(each) for each in values], nan=np.inf, posinf=np.inf)

    def simplex(self, start: Array, size: float, evaluations: int) -> bool:
        """Nelder and Mead's search. Says whether its simplex shrank to a point."""
        from scipy.optimize import Bounds, minimize

        options = {
            "initial_simplex": np.vstack([start, start + np.diag(np.where(start < 0.5, size, -size))]),
            "maxfev": evaluations,
            "xatol": TOLERANCE,
            "fatol": np.inf,
        }
        with np.errstate(invalid="ignore"):  # a simplex of failed points compares infinities
            found = minimize(
                lambda place: self.objectives(place[None])[0],
                start,
                method="Nelder-Mead",
                bounds=Bounds(0, 1),
                options=options,
            )
        return bool(found.success)

    def finished(self, method: str, evaluations: int, remarks: tuple[str, ...] = ()) -> Estimate:
        """The estimate after a last local search from the best place, which decides whether it has converged."""
        truth = self.truth
        if not self.has_best:
            raise MomentmapError(f"The model failed wherever the search looked: {truth.failure}. Fix the model.")
        converged = self.simplex(self.best, LAST_SIMPLEX, evaluations)
        start, solves = replace(self._start, point=truth.path[-1][2], rivals=()), truth.solves
        found = pursued_from(start, truth, method, is_local=True, is_alone=True)  # for the trend there, and its slopes
        doubts = () if converged or not found.converged else (UNFINISHED,)
        warnings = (*doubts, *remarks, *found.warnings)
        return replace(
            found,
            converged=converged and found.converged,
            trusted=converged and found.trusted,
            warnings=warnings,
            model_solves=solves,
            derivative_solves=truth.solves - solves,
        )
