"""The real-estate economy as a momentmap model."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.core.names import locate
from momentmap.core.parameters import ParameterSpace
from momentmap.models.realestate.economy import economy_at
from momentmap.models.realestate.equilibrium import OUTCOMES, aggregate_outcomes
from momentmap.models.realestate.grid import Precision
from momentmap.models.realestate.history import (
    BURN_IN,
    Economies,
    Shocks,
    population_shocks,
    random_shocks,
    solve_and_simulate,
)
from momentmap.models.realestate.measurement import observed, realestate_recipe
from momentmap.models.shared.readings import follows_tables
from momentmap.models.shared.samples import require_sample_size
from momentmap.moments import Panel

# Both boxes are those of the paper's appendix B.
BOUNDS = {
    "persistence": (0.5, 0.95),
    "volatility": (0.08, 0.17),
    "collateral": (0.01, 1.0),
    "adjustment_cost": (0.0, 0.04),
    "issuance_cost": (0.0, 0.4),
    "real_estate": (0.05, 0.4),
}
BOUNDS_WITH_DEPARTURES = {
    "persistence": (0.8, 0.95),
    "volatility": (0.1, 0.15),
    "collateral": (0.1, 0.7),
    "adjustment_cost": (0.0, 0.03),
    "issuance_cost": (0.0, 0.3),
    "real_estate": (0.1, 0.3),
    "intangible_share": (0.0, 0.4),
    "unobserved_capital": (0.0, 0.4),
    "price_error": (0.0, 0.03),
    "unsecured_debt": (0.0, 0.4),
    "hidden_debt": (-0.3, 0.3),
    "tax_gap": (-0.075, 0.075),
}

PROHIBITIVE = 2.0  # an issuance cost that stands for infinity: a higher one changes no moment
SPECIFICATIONS = {1: {"adjustment_cost": 0.0, "issuance_cost": PROHIBITIVE}, 2: {"issuance_cost": PROHIBITIVE}, 3: {}}

PRECISIONS = {
    "default": Precision(17, 3, gaps=40, debts=28, prices=20, house_prices=3, tolerance=2e-4, lattice=65_521),
    "high": Precision(25, 3, gaps=96, debts=72, prices=40, house_prices=5, tolerance=1e-5, lattice=1_048_573),
}


class Settings(NamedTuple):
    """The model's keys, checked."""

    held: Mapping[str, float]
    precision: Precision
    productivity_range: float
    follows_tables: bool

    @classmethod
    def of(
        cls, specification: int = 3, precision: str = "default", productivity_range: float = 2.5, reading: str = "text"
    ) -> "Settings":
        if specification not in SPECIFICATIONS:
            raise MomentmapError(
                f"specification is {specification!r}. Give 1 (no adjustment cost and no equity issues), "
                "2 (no equity issues) or 3."
            )
        if not 1 <= productivity_range <= 4:
            raise MomentmapError(f"productivity_range is {productivity_range}. Give 1 to 4 standard deviations.")
        [place] = locate([precision], list(PRECISIONS), "precision", "the real-estate model")
        nodes = list(PRECISIONS.values())[place]
        nodes = nodes._replace(z=1 + round((nodes.z - 1) * productivity_range / 2.5))  # keeps the step
        if "issuance_cost" in SPECIFICATIONS[specification]:  # the price of funds then has far to go
            nodes = nodes._replace(gaps=3 * nodes.gaps // 2, prices=3 * nodes.prices)
        return cls(
            SPECIFICATIONS[specification],
            nodes,
            float(productivity_range),
            follows_tables(reading, "the real-estate model"),
        )

    def bounds(self, departures: bool = False) -> dict[str, tuple[float, float]]:
        box = BOUNDS_WITH_DEPARTURES if departures else BOUNDS
        return {name: interval for name, interval in box.items() if name not in self.held}

    def checked(self, theta: Mapping[str, float], departures: bool) -> dict[str, float]:
        space = ParameterSpace.from_bounds(self.bounds(departures))
        return space.named(space.vector(theta))

    def economies(self, theta: Mapping[str, float], shocks: Shocks) -> Economies:
        if not (0 < theta["persistence"] < 1 and theta["volatility"] > 0):
            raise MomentmapError("Productivity has no distribution. Give 0 < persistence < 1 and volatility > 0.")
        if negative := [name for name in self.bounds() if theta[name] < 0]:
            raise MomentmapError(f"{negative[0]} is negative. Give zero or more.")
        economy = economy_at({**theta, **self.held}, self.productivity_range, recovers_intangibles=self.follows_tables)
        return solve_and_simulate(economy, theta.get("unsecured_debt", 0.0), self.precision, shocks)


def realestate_model(
    *,
    reading: str = "text",
    specification: int = 3,
    precision: str = "default",
    productivity_range: float = 2.5,
    departures: bool = False,
) -> Model:
    """Investment by firms that pledge capital and real estate, and what their constraint costs the economy.

    Args:
        reading: "text" follows the paper's words. "tables" fits its tables: the two slopes on real estate are measured
            in levels, and intangible capital is recovered at death.
        specification: The column of the paper's Table 2. In 2 firms cannot issue equity, and in 1 they have no
            adjustment cost either.
        precision: "default" or "high".
        productivity_range: The standard deviations within which log productivity is held.
        departures: Whether to add the six parameters of the paper's section 5.3, which are zero in the baseline.
    """
    settings = Settings.of(specification, precision, productivity_range, reading)
    recipe = realestate_recipe(in_levels=settings.follows_tables)
    return Model(partial(_population, settings=settings), settings.bounds(departures), outcomes=OUTCOMES, recipe=recipe)


def realestate_sample(
    theta: Mapping[str, float],
    seed: int = 0,
    *,
    firms: int = 2_000,
    years: int = 10,
    reading: str = "text",
    specification: int = 3,
    productivity_range: float = 2.5,
    departures: bool = False,
) -> Panel:
    """Independent firms from the stationary distribution, with the sampling noise of real data."""
    require_sample_size(firms, years, BURN_IN)
    settings, shocks = (
        Settings.of(specification, "default", productivity_range, reading),
        random_shocks(firms, years, seed),
    )
    theta = settings.checked(theta, departures)
    return Panel.balanced(_columns(settings.economies(theta, shocks), theta, shocks))


def _population(theta: dict[str, float], seed: int, *, settings: Settings) -> Panel:
    shocks = population_shocks(settings.precision.lattice, seed)
    economies = settings.economies(theta, shocks)
    outcomes = aggregate_outcomes(economies.history, economies.free_history)
    constants = {name: np.broadcast_to(value, economies.history.z.shape) for name, value in outcomes.items()}
    return Panel.balanced(_columns(economies, theta, shocks) | constants)


def _columns(economies: Economies, theta: Mapping[str, float], shocks: Shocks) -> dict[str, Array]:
    return observed(economies.history, economies.costly.economy.real_estate, theta, shocks.price_error[:, BURN_IN:])
