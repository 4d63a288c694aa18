"""The simulated data sets of a Monte Carlo study, each reduced to its targets."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from momentmap.core.errors import ModelFailure, MomentmapError
from momentmap.core.model import Model
from momentmap.core.targets import Targets
from momentmap.moments import Panel, Recipe

Sample = Callable[[dict[str, float], int], Panel]
"""Called as `sample(theta, seed)`, like a model's function."""


@dataclass(frozen=True)
class DataSource:
    """Draws data from `sample`, to be measured as `model` measures itself. `moments` are the model's at the truth."""

    model: Model
    truth: dict[str, float]
    moments: dict[str, float]
    sample: Sample

    def targets(self, seeds: tuple[int, int]) -> Targets | str:
        """One data set's targets, or the reason why it has none."""
        assert isinstance(self.model.recipe, Recipe)
        try:
            targets = self.model.recipe.targets(drawn(self.sample, self.truth, seeds[0]))
            return self._with_fresh_simulation_noise(targets, seeds[1]) if self.model.observations else targets
        except (MomentmapError, ModelFailure) as error:
            return str(error)

    def _with_fresh_simulation_noise(self, targets: Targets, seed: int) -> Targets:
        """The model's one seed gives every trial the same simulation error, which would look like bias.

        Moving the targets by the gap between that error and a new one is, to first order, estimating with a new seed.
        """
        fresh = replace(self.model, seed=seed).moments(self.truth)
        shifts = np.array([self.moments[name] - fresh[name] for name in targets.names])
        return targets.with_values(dict(zip(targets.names, targets.values + shifts, strict=True)))


def drawn(sample: Sample, truth: dict[str, float], seed: int) -> Panel:
    try:
        panel = sample(dict(truth), seed)
    except (MomentmapError, ModelFailure, MemoryError):
        raise
    except Exception as error:
        raise MomentmapError(
            f"Drawing a data set raised {type(error).__name__}: {error}. Fix the function; it is called as "
            "sample(theta, seed)."
        ) from error
    if not isinstance(panel, Panel):
        raise MomentmapError(f"A data set is a {type(panel).__name__}. Let the function that draws it return a Panel.")
    return panel


def require_variety(data_sets: list[Targets | str]) -> None:
    measured = [targets for targets in data_sets if isinstance(targets, Targets)]
    if not measured:
        raise MomentmapError(f"No data set has targets. The first: {data_sets[0]}")
    if len(measured) > 1 and np.array_equal(measured[0].values, measured[1].values):
        raise MomentmapError(
            "Two seeds give the same data set, so there is no sampling error to study. Give a `sample` function that "
            "draws a random panel from its seed."
        )
