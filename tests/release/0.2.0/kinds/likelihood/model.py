"""An example to replace: a probit of whether a firm issues equity."""

from numpy.typing import ArrayLike
from scipy.special import log_ndtr

from momentmap import Column, Likelihood
from momentmap.moments import Panel


def log_density(theta: dict[str, float], panel: Panel) -> ArrayLike:
    gain = theta["constant"] + theta["growth"] * panel["growth"] + theta["cash"] * panel["cash"]
    return log_ndtr((2 * panel["issue"] - 1) * gain)


model = Likelihood(
    log_density,
    parameters={"constant": (-5, 5), "growth": (-5, 5), "cash": (-10, 10)},
    columns={"issue": Column(values=(0, 1)), "growth": Column(), "cash": Column(low=0)},
)
