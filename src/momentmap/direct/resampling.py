"""Other samples like the one at hand: drawn from it, or from the model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure, MomentmapError
from momentmap.core.names import locate
from momentmap.direct.calling import as_panel, called, named, real
from momentmap.direct.copies import Copier, Resample, refitted
from momentmap.direct.fit import Fit
from momentmap.direct.model import DirectModel
from momentmap.direct.problem import Problem
from momentmap.execution.parallel import Progress, paced_map
from momentmap.inference.hook import FAILURES, NOT_A_ROUND
from momentmap.moments import Panel

Value = TypeVar("Value", float, Array)


@dataclass(frozen=True)
class Bootstrap:
    """The rounds of one fit, for standard errors, intervals and tests alike.

    Attributes:
        truth: The parameters from which to simulate; None to resample the panel.
    """

    fit: Fit
    truth: Mapping[str, float] | None = None

    def drawn(self, seed: int) -> Resample:
        if self.truth is None:
            return self._copier.resample(self.fit.problem.dependence.resampled(np.random.default_rng(seed)))
        return simulated(self.fit.problem, self.truth, seed)

    def seeds(self, rounds: int, seed: int) -> list[int]:
        """One for each round. What would keep every round from being drawn is an error here."""
        if rounds:
            self.drawn(seed)
        return round_seeds(seed, rounds)

    def round(self, seed: int) -> Fit:
        """A round counts if the search of every stage converged, to an optimum as regular as the fit's own."""
        again = refitted(self.fit, *self.drawn(seed))
        if not all(stage.converged for stage in again.stages) or (self.fit.is_regular and not again.is_regular):
            raise MomentmapError(NOT_A_ROUND)
        return again

    def statistics(
        self, statistic: Callable[[Fit], Value], rounds: int, seed: int, workers: int | None, progress: Progress | None
    ) -> dict[int, Value | str]:
        """By each round's seed, the statistic, or why there is none."""
        seeds = self.seeds(rounds, seed)
        return dict(zip(seeds, paced_map(partial(self._statistic, statistic), seeds, workers, progress), strict=True))

    @cached_property
    def _copier(self) -> Copier:
        return Copier(self.fit)

    def _statistic(self, statistic: Callable[[Fit], Value], seed: int) -> Value | str:
        try:
            value = statistic(self.round(seed))
        except FAILURES as error:
            return str(error)
        return value if np.isfinite(value).all() else "An outcome or a statistic is not finite."


def round_seeds(seed: int, rounds: int) -> list[int]:
    """One for each round, so that a round is the same on any number of workers."""
    return np.random.SeedSequence(seed).generate_state(rounds).tolist()


def simulated(problem: Problem, theta: Mapping[str, float], seed: int) -> Resample:
    """The panel's own rows with new outcomes if the model can `redraw` them, and otherwise one of its samples."""
    model = problem.model
    if model.redraw is None and model.sample is None:
        raise MomentmapError(
            "The model cannot simulate data. Give it a redraw(theta, panel, seed) or a sample(theta, seed)."
        )
    return Resample(model.drawn(theta, seed) if model.redraw is None else redrawn(model, problem.panel, theta, seed))


def redrawn(model: DirectModel, panel: Panel, theta: Mapping[str, float], seed: int) -> Panel:
    assert model.redraw is not None
    try:
        output: Any = called("redraw", model.redraw, dict(theta), panel, seed)
    except ModelFailure as failure:
        raise MomentmapError(f"No data can be drawn at these parameters: {failure}. Choose others.") from None
    if not isinstance(output, Mapping):
        return as_panel(output, "What redraw returned")
    columns, names = dict(panel.columns), list(panel.columns)
    for name, values in named(output, "redraw").items():
        column = real(values, "redraw")
        if column.shape != (len(panel),):
            raise MomentmapError(f"The model's redraw must give {name} a value for each of the {len(panel):,} rows.")
        column.flags.writeable = False
        columns[names[locate([name], names, "column", "what redraw returned")[0]]] = column
    return replace(panel, columns=columns)
