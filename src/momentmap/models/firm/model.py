"""The firm as a momentmap model."""

from collections.abc import Mapping
from functools import partial
from math import inf
from typing import Any, NamedTuple

import numpy as np

from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.core.names import locate
from momentmap.core.parameters import ParameterSpace
from momentmap.models.shared.investment.economy import Economy
from momentmap.models.shared.investment.grid import PRECISIONS, Precision
from momentmap.models.shared.investment.history import BURN_IN, firm_histories
from momentmap.models.shared.readings import follows_tables
from momentmap.models.shared.samples import require_sample_size
from momentmap.models.shared.shocks import lattice_shocks
from momentmap.moments import Panel, corporate_recipe

BOUNDS = {
    "persistence": (0.5, 0.98),
    "volatility": (0.2, 1.5),
    "adjustment_cost": (0.0, 0.3),
    "collateral": (0.0, 0.6),
    "issuance_cost": (0.0, 0.3),
    "returns_to_scale": (0.5, 0.9),
    "depreciation": (0.0, 0.2),
}

PLAUSIBLE = dict.fromkeys(("mean_investment", "var_investment", "mean_issuance", "var_issuance"), (-inf, 1.0))

_HISTORIES = 16


class Variant(NamedTuple):
    """The model's keys that change its economics."""

    adjustment_factor: float = 1.0  # on the cost gamma i^2 / 2k
    cash_flow_pledge: float = 0.0

    @classmethod
    def of(cls, reading: str, cash_flow_pledge: float) -> "Variant":
        if not cash_flow_pledge >= 0:
            raise MomentmapError(f"cash_flow_pledge is {cash_flow_pledge}. Give zero or a positive multiple of profit.")
        return cls(2.0 if follows_tables(reading, "the firm model") else 1.0, float(cash_flow_pledge))

    def economy(self, theta: Mapping[str, float]) -> Economy:
        space = ParameterSpace.from_bounds(BOUNDS)
        values = space.named(space.vector(theta))
        values["adjustment_cost"] *= self.adjustment_factor
        return Economy(**values, cash_flow_pledge=self.cash_flow_pledge)


def firm_model(
    *,
    reading: str = "text",
    precision: str = "default",
    cash_flow_pledge: float = 0.0,
    years: int | None = None,
    treatment: Mapping[str, Any] | None = None,
) -> Model:
    """Investment with adjustment costs, a collateral constraint and costly equity.

    Args:
        reading: "text" has the paper's adjustment cost, gamma i^2 / 2k. "tables" drops the half, which fits its tables.
        precision: "default" or "high".
        cash_flow_pledge: The multiple of next year's expected profit that a firm may borrow, besides its collateral.
        years: Cut the simulated histories into firms of this many years. It matters for the within transformation.
        treatment: Arguments of `corporate_recipe`, to measure the simulated panel as the data were measured.
    """
    variant = Variant.of(reading, cash_flow_pledge)
    if years is not None and not 6 <= years <= 1_000:
        raise MomentmapError(f"years is {years}. Give 6 to 1,000: five-year growth needs six.")
    panel = partial(_population, precision=named_precision(precision), variant=variant, years=years)
    recipe = corporate_recipe(**(treatment or {}))
    return Model(panel, BOUNDS, outcomes=["value_loss"], recipe=recipe, plausible=PLAUSIBLE)


def firm_sample(
    theta: Mapping[str, float],
    seed: int = 0,
    *,
    firms: int = 2_000,
    years: int = 15,
    cash_flow_pledge: float = 0.0,
    reading: str = "text",
) -> Panel:
    """Independent firms from the stationary distribution, with the sampling noise of real data."""
    require_sample_size(firms, years, BURN_IN)
    economy = Variant.of(reading, cash_flow_pledge).economy(theta)
    shocks = np.random.default_rng(seed).standard_normal((firms, BURN_IN + years))
    shocks.flags.writeable = False  # as the lattice's are, so that one compiled kernel serves both
    return Panel.balanced(firm_histories(economy, PRECISIONS["default"], shocks))


def named_precision(name: str) -> Precision:
    return list(PRECISIONS.values())[locate([name], list(PRECISIONS), "precision", "the firm model")[0]]


def _population(
    theta: dict[str, float], seed: int, *, precision: Precision, variant: Variant, years: int | None
) -> Panel:
    shocks = lattice_shocks(precision.lattice, _HISTORIES, BURN_IN, seed)
    histories = firm_histories(variant.economy(theta), precision, shocks)
    if years is not None:
        kept = (shocks.shape[1] - BURN_IN) // years * years
        histories = {name: history[:, :kept].reshape(-1, years) for name, history in histories.items()}
    return Panel.balanced(histories)
