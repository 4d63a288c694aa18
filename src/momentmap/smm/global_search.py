"""What every global search on the true model shares: its starts, its best point so far, and its last local search."""

import numpy as np

from momentmap.core.arrays import Array, smallest
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.inference.diagnostics import diagnosed
from momentmap.inference.result import Estimate
from momentmap.smm.match import Match, curvature_of
from momentmap.smm.true_model import TrueModel
from momentmap.surrogates.base import Anchor

TOLERANCE = 1e-5  # of each parameter's range
LAST_SIMPLEX = 0.002


class GlobalSearch:
    """A *place* holds the free parameters, each scaled to run from 0 to 1 over the bounds in force."""

    def __init__(self, start: Estimate, model: Model, workers: int | None) -> None:
        self.truth = TrueModel(model, start, workers)
        self.problem, self._surrogate = self.truth.problem, start.surrogate
        self.size = int(self.problem.free.sum())
        self.best = np.zeros(self.size)
        self._values: Array | None = None
        self._path: list[tuple[int, float, Array]] = []

    @property
    def has_best(self) -> bool:
        return self._values is not None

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
        objectives, before = np.full(len(places), np.inf), self.truth.solves
        for number, values in enumerate(self.truth.at_all(points)):
            if values is not None:
                objectives[number] = self.problem.objective(values)
            if objectives[number] < (self._path[-1][1] if self._path else np.inf):
                self.best, self._values = np.clip(places[number], 0, 1), values
                self._path.append((before + number + 1, float(objectives[number]), points[number]))
        return objectives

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
        assert self._values is not None
        point, values, solves = self._path[-1][2], self._values, truth.solves
        guide = self._surrogate.fit(self.problem.training.usable, self.problem.focus, Anchor(point, values)).map
        local = truth.linearised(point, values, guide)
        curvature = curvature_of(guide, self.problem, point)
        match = Match(self._surrogate, point, values, local, curvature=curvature, path=self._path)
        result = Estimate(method, match, converged, model_solves=solves, derivative_solves=truth.solves - solves)
        return diagnosed(result, [], [*remarks, *truth.remarks()])
