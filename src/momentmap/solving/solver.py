"""What the rest of momentmap holds to have a model solved."""

from collections.abc import Callable

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Attempt, Model
from momentmap.execution.parallel import Progress, local_count
from momentmap.solving.answers import Answer
from momentmap.solving.lockstep import TURN
from momentmap.solving.sessions import door_of, put_to_work


class Solver:
    """Solves a model in other processes, under its time limit, and keeps each answer in its cache.

    The cache only saves time: what a call returns never depends on it, nor on the number of workers. Parameters
    that break one of the model's constraints get that as their failure, and cost no solve.
    """

    def __init__(self, model: Model, workers: int | None = None) -> None:
        if not isinstance(model, Model):
            raise MomentmapError(f"This needs true solves, and the model is a {type(model).__name__}. Give a Model.")
        local_count(workers)
        self.model, self.workers, self._door = model, workers, door_of(model)

    @property
    def model_hash(self) -> str:
        return self._door.identity.hash

    @property
    def seconds_per_solve(self) -> float:
        """NaN until a solve is known."""
        return self._door.seconds_per_solve

    def attempts(self, thetas: Array, progress: Progress | None = None) -> list[Attempt]:
        """The moments at each row of `thetas`, or the reason why there are none."""
        return [Attempt(answer.values, answer.failure) for answer in self.answers(thetas, progress)]

    def attempt(self, theta: Array) -> Attempt:
        return self.attempts(theta[None])[0]

    def answers(
        self, thetas: Array, progress: Progress | None = None, vet: Callable[[Answer], object] | None = None
    ) -> list[Answer]:
        """The same in a compact form. `progress` counts the solves that are not stored, and `vet` sees the first."""
        space, thetas = self.model.space, np.asarray(thetas, dtype=float) + 0.0  # no -0.0
        if space.constraints and len(thetas) and not (allowed := space.allows(thetas)).all():
            solved = iter(self.answers(thetas[allowed], progress, vet))
            return [
                next(solved) if is_allowed else Answer((), b"", space.breach(theta), 0.0)
                for theta, is_allowed in zip(thetas, allowed, strict=True)
            ]
        content, size = thetas.tobytes(), 8 * len(space)
        keys = [content[start : start + size] for start in range(0, len(content), size)]
        if not keys:
            return []
        if (turn := TURN.get()) is not None:
            return turn.ask(self._door, keys)
        put_to_work(self._door)
        return self._door.answers(keys, self.workers, progress, vet)
