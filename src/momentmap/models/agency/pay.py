"""What the agency models share: their columns, and the moments of a contract."""

from collections.abc import Mapping

import numpy as np

from momentmap.core.arrays import Array
from momentmap.direct import Column
from momentmap.moments import Panel

COLUMNS = {"performance": Column(), "pay": Column()}


def pay_moments(performance: Array, pay: Array, weights: Array, noise: float) -> dict[str, float]:
    """The slopes are those of one regression of pay on a constant and three powers of standardised performance."""
    mean_return, mean_pay = weights @ performance, weights @ pay
    sd_return = np.sqrt(weights @ (performance - mean_return) ** 2)
    powers = np.vander((performance - mean_return) / sd_return, 4, increasing=True).T
    slopes = np.linalg.solve(powers * weights @ powers.T, powers * weights @ pay)
    return {
        "mean_return": mean_return,
        "sd_return": sd_return,
        "mean_pay": mean_pay,
        "sd_pay": np.sqrt(weights @ (pay - mean_pay) ** 2 + noise**2),
        **{f"pay_slope_{power}": slopes[power] for power in (1, 2, 3)},
    }


def recorded(performance: Array, pay: Array, theta: Mapping[str, float], random: np.random.Generator) -> Panel:
    """A row for each manager, whose pay is measured with noise."""
    noisy = random.normal(pay, theta["pay_noise"])
    return Panel.balanced({"performance": performance[:, None], "pay": noisy[:, None]})
