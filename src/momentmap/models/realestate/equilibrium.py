"""What an economy would gain from free equity, as log differences between two steady states.

The number of firms and the scale of labour supply are such that the constrained economy's markets clear at the demand
Q and the wage w at which it was solved. With free equity, real estate has no bearing on investment, so other prices
multiply every firm's capital and revenue by Q w^(-(1 - alpha)(phi - 1)). One solve then gives the equilibrium exactly.
"""

import numpy as np

from momentmap.models.realestate.economy import CAPITAL_SHARE, DEMAND_ELASTICITY
from momentmap.models.realestate.simulation import History

LABOUR_ELASTICITY = 0.5  # epsilon

OUTCOMES = (
    *(f"{name}_loss" for name in ("output", "tfp", "wage", "labour", "capital")),
    *(f"partial_{name}_loss" for name in ("output", "tfp", "labour", "capital")),
    "sd_log_mrpk",
)


def aggregate_outcomes(costly: History, free: History) -> dict[str, float]:
    """The OUTCOMES, from the same firms with costly and with free equity at the same Q and w."""
    revenue = float(np.log(free.profit.mean() / costly.profit.mean()))  # profit and wages are fixed shares of it
    capital = float(np.log(free.capital.mean() / costly.capital.mean()))
    # Goods clear when revenue adds up to Q, and labour when the wage bill, a fixed share of Q, is w^(1 + epsilon).
    wage = revenue / ((1 - CAPITAL_SHARE) * (DEMAND_ELASTICITY - 1))
    output = (1 + LABOUR_ELASTICITY) * wage
    general = _losses(output, LABOUR_ELASTICITY * wage, capital + output - revenue) | {"wage_loss": wage}
    partial = {f"partial_{name}": loss for name, loss in _losses(revenue, revenue, capital).items()}
    outcomes = general | partial | {"sd_log_mrpk": float(np.log(costly.profit / costly.capital).std())}
    return {name: outcomes[name] for name in OUTCOMES}


def _losses(output: float, labour: float, capital: float) -> dict[str, float]:
    tfp = output - CAPITAL_SHARE * capital - (1 - CAPITAL_SHARE) * labour
    return {"output_loss": output, "tfp_loss": tfp, "labour_loss": labour, "capital_loss": capital}
