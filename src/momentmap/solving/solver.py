"""The door through which every solve of a model goes."""

from time import monotonic

from momentmap.core.arrays import Array
from momentmap.core.model import Attempt, Model
from momentmap.core.parallel import Progress, paced_map


class Solver:
    def __init__(self, model: Model, workers: int | None = None) -> None:
        self.model, self.workers = model, workers
        self.seconds_per_solve = float("nan")

    def attempts(self, thetas: Array, progress: Progress | None = None) -> list[Attempt]:
        """The moments at each row of `thetas`, or the reason why there are none."""
        started = monotonic()
        attempts = paced_map(self.model.attempt, list(thetas), self.workers, progress)
        self.seconds_per_solve = (monotonic() - started) / max(len(thetas), 1)
        return attempts
