"""Rust (1987): each month a superintendent keeps a bus's engine, whose upkeep rises with mileage, or replaces it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import MomentmapError
from momentmap.direct import Column
from momentmap.discrete import Choices
from momentmap.discrete.frequencies import Steps
from momentmap.discrete.histories import Histories
from momentmap.moments import Panel
from momentmap.moments.cells import described_rows

BOUNDS = {"replacement_cost": (0.0, 100.0), "maintenance_cost": (-100.0, 1000.0)}
TABLE_IX = {"replacement_cost": 10.075, "maintenance_cost": 2.293}  # group 4, at a discount factor of .9999
COST_SCALE = 0.001
MOST_STATES = 100_000
MONTHS_A_YEAR = 12


def bus_model(
    *,
    discount: float = 0.9999,
    states: int = 90,
    bin_miles: float = 5000.0,
    method: Literal["nfxp", "npl", "hotz_miller", "renewal"] = "nfxp",
    steps: Sequence[float] = (0.3919, 0.5953, 0.0128),
    buses: int = 37,
    months: int = 117,
) -> Choices:
    """Rust's model with a linear cost. The panel's unit is a bus and its period a month.

    Args:
        discount: The monthly discount factor.
        states: The number of bins of mileage.
        bin_miles: The width of a bin.
        method: How to estimate.
        steps: The probabilities of driving 0, 1, 2, ... bins in a month, for solving and simulating. An estimate counts
            them in its data.
        buses: The size of a simulated sample.
        months: Its length.
    """
    if not 2 <= states <= MOST_STATES:
        raise MomentmapError(f"The bus model has {states:,} states. Give from 2 to {MOST_STATES:,}.")
    if not 0 < bin_miles < np.inf:
        raise MomentmapError(f"bin_miles is {bin_miles:g}. Give a positive number of miles.")
    grid = np.arange(states)
    return Choices(
        partial(_payoffs, upkeep=COST_SCALE * grid.astype(np.float64)),
        Steps({"keep": grid, "replace": 0}, tuple(steps)),
        BOUNDS,
        discount=discount,
        method=method,
        regressors=np.column_stack([grid, grid**2]),
        coding=_Odometer(states, bin_miles),
        columns={"mileage": Column(low=0), "replace": Column(values=(0, 1))},
        rows=_follows_a_month,
        errors="outer_product" if method in ("nfxp", "npl") else None,
        truth=TABLE_IX,
        sample_size=(buses, months),
        long_run=partial(_long_run, miles=(grid + 0.5) * bin_miles),
    )


def _payoffs(theta: dict[str, float], upkeep: Array) -> dict[str, Array | float]:
    return {"keep": -theta["maintenance_cost"] * upkeep, "replace": -theta["replacement_cost"]}


def _follows_a_month(panel: Panel) -> Array:
    return ~np.isnan(panel.lag(panel["mileage"]))


def _long_run(mass: Array, miles: Array) -> dict[str, float]:
    replacing = mass[0, 1]
    return {
        "replacements_a_year": MONTHS_A_YEAR * replacing.sum(),
        "mean_mileage": mass.sum(axis=(0, 1)) @ miles,
        "mileage_at_replacement": replacing @ miles / replacing.sum(),
    }


@dataclass(frozen=True)
class _Odometer:
    """Mileage since the last new engine, in bins."""

    states: int
    bin_miles: float

    def read(self, panel: Panel) -> Histories:
        mileage, replaced = panel["mileage"], panel["replace"]
        state = np.maximum(np.ceil(mileage / self.bin_miles) - 1, 0)
        if (beyond := state >= self.states).any():
            raise MomentmapError(
                f"The mileage is outside the grid in {described_rows(panel, beyond)}: it reaches {mileage.max():,.0f}, "
                f"and {self.states} states of {self.bin_miles:,g} miles end at {self.states * self.bin_miles:,.0f}. "
                f"Set model.states to {state.max() + 1:,.0f} or more, or widen model.bin_miles."
            )
        if "bins_driven" in panel:
            return Histories(state, replaced, panel["bins_driven"])
        is_new = panel.lag(replaced) == 1
        if (falls := ~is_new & (state < panel.lag(state))).any():
            raise MomentmapError(
                f"The mileage falls without a new engine in {described_rows(panel, falls)}. Set replace to 1 in the "
                "last month before each new engine."
            )
        # Rust counts a new engine's first bin as a step, and his table is not reached otherwise.
        return Histories(state, replaced, np.where(is_new, state + 1, state - panel.lag(state)))

    def written(self, histories: Histories) -> dict[str, Array]:
        """A simulated panel holds its steps, which its mileage would hide after a new engine and in the top state."""
        assert histories.step is not None
        mileage = (histories.state + 0.5) * self.bin_miles
        return {"mileage": mileage, "replace": histories.choice, "bins_driven": histories.step}
