"""Standard errors from the rounds of a bootstrap."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.shares import Shares
from momentmap.inference.influence import Influence, Noise

MOST_FAILED = 0.05  # of the rounds, beyond which those that are left no longer stand for all


@dataclass(frozen=True, eq=False)
class Rounds:
    """The rounds that succeeded, and why the others did not.

    Attributes:
        draws: [round, all parameters and then the outcomes].
        seeds: Of those rounds.
    """

    draws: Array
    seeds: tuple[int, ...]
    failures: tuple[str, ...]

    @classmethod
    def of(cls, rounds: Mapping[int, Array | str]) -> Self:
        draws = {seed: each for seed, each in rounds.items() if not isinstance(each, str)}
        failures = tuple(each for each in rounds.values() if isinstance(each, str))
        return cls(np.array(list(draws.values())), tuple(draws), failures)

    @property
    def are_too_few(self) -> bool:
        return len(self.failures) > MOST_FAILED * (len(self.seeds) + len(self.failures))

    def warning(self) -> str:
        return (
            f"{len(self.failures):,} of {len(self.seeds) + len(self.failures):,} bootstrap rounds failed and are left "
            f"out of the errors. The first: {self.failures[0]}"
        )

    def influence(self, sample: int, freedom: float) -> Influence:
        """Two estimates on one `sample`, a hash, meet the same resamples, which gives the error of their difference."""
        deviations = (self.draws - self.draws.mean(axis=0)) / np.sqrt(len(self.draws) - 1)
        shares = Shares(np.array(self.seeds, dtype=np.uint64) + np.uint64(sample), deviations)
        return Influence({Noise(deviations.T @ deviations, shares=shares): np.eye(deviations.shape[1])}, freedom)


NO_ROUNDS = Rounds.of({})
