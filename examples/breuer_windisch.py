"""Earnings and returns under irreversible investment: section 1.2 of the primer of Bertomeu, Liang and Marinovic.

The model of Breuer and Windisch (2019) asks whether unbiased earnings can show the asymmetry of Basu (1997). This is
an example of a dynamic program with regression moments. Its constants and its data are made up.

    V(z, k) = max over i >= 0 of  z k^alpha - (i + psi i^2) k + beta E[V(z', (1 - delta + i) k)]
"""

import numpy as np
from scipy.ndimage import map_coordinates

import momentmap as mm
from momentmap.moments import Autocorrelation, Mean, Panel, Recipe, Slope, StdDev

ALPHA, BETA, DELTA = 0.5, 0.9, 0.1
LOG_CAPITAL = np.linspace(-1.0, 3.5, 60)
RATES = np.linspace(0.0, 1.0, 41)  # of investment
FIRMS, BURN_IN, YEARS = 600, 40, 20


def cash_flow(z: np.ndarray, capital: np.ndarray, rate: np.ndarray, psi: float) -> np.ndarray:
    return z * capital**ALPHA - (rate + psi * rate**2) * capital


def node_of(log_capital: np.ndarray) -> np.ndarray:
    return np.interp(log_capital, LOG_CAPITAL, np.arange(len(LOG_CAPITAL)))


def solve(theta: dict[str, float]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes of z, and the value and the investment rate at each [z, capital]."""
    rho, sigma = theta["persistence"], theta["volatility"]
    z = 1 + 3.5 * sigma / np.sqrt(1 - rho**2) * np.linspace(-1, 1, 15)
    transition = np.exp(-0.5 * ((z - 1 - rho * (z[:, None] - 1)) / sigma) ** 2)
    transition /= transition.sum(axis=1, keepdims=True)
    payoff = cash_flow(z[:, None, None], np.exp(LOG_CAPITAL)[:, None], RATES, theta["adjustment_cost"])
    # V is nearer to linear in k than in log k, so the next capital is shared between nodes by its level.
    capital = np.exp(LOG_CAPITAL)
    following = (capital[:, None] * (1 - DELTA + RATES)).ravel()
    sharing = np.array([np.interp(following, capital, unit) for unit in np.eye(len(capital))])
    value = np.zeros(payoff.shape[:2])
    for _ in range(90):  # beta ** 90 < 1e-4
        choices = payoff + (BETA * transition @ value @ sharing).reshape(payoff.shape)
        value = choices.max(axis=2)
    # The top of a parabola through the best rate and its neighbours keeps moments from moving in steps.
    best = choices.argmax(axis=2, keepdims=True).clip(1, len(RATES) - 2)
    left, middle, right = (np.take_along_axis(choices, best + shift, axis=2) for shift in (-1, 0, 1))
    rate = (best + (right - left) / (2 * (2 * middle - left - right))) * RATES[1]
    return z, value, rate[:, :, 0].clip(RATES[0], RATES[-1])


def firms(theta: dict[str, float], seed: int) -> Panel:
    nodes, value, policy = solve(theta)
    z, log_capital, history = np.ones(FIRMS), np.full(FIRMS, 1.5), []
    for shocks in np.random.default_rng(seed).standard_normal((BURN_IN + YEARS, FIRMS)):
        z = 1 + theta["persistence"] * (z - 1) + theta["volatility"] * shocks
        state = [(z - nodes[0]) / (nodes[1] - nodes[0]), node_of(log_capital)]
        worth, rate = (map_coordinates(table, state, order=1, mode="nearest") for table in (value, policy))
        capital = np.exp(log_capital)
        flow = cash_flow(z, capital, rate, theta["adjustment_cost"])
        history.append([rate, capital, flow + (rate - DELTA) * capital, worth, worth - flow])
        log_capital = log_capital + np.log(1 - DELTA + rate)
    columns = np.transpose(history[BURN_IN:], (1, 2, 0))
    return Panel.balanced(dict(zip(["investment", "capital", "earnings", "worth", "price"], columns, strict=True)))


RETURN, YIELD = "worth / lag(price) - 1", "earnings / lag(price)"
recipe = Recipe(
    {
        "sd_investment": StdDev("investment"),
        "sd_income": StdDev("earnings / capital"),
        "autocorr_income": Autocorrelation("earnings / capital"),
        "mean_income": Mean("earnings / capital"),
        "timeliness": Slope(YIELD, on=RETURN, controls=[f"min({RETURN}, 0)"]),
        "asymmetry": Slope(YIELD, on=f"min({RETURN}, 0)", controls=[RETURN]),
    }
)
bounds = {"persistence": (0.4, 0.85), "volatility": (0.1, 0.35), "adjustment_cost": (0.2, 2.0)}
model = mm.Model(firms, bounds, recipe=recipe, observations=FIRMS * YEARS)

if __name__ == "__main__":
    truth = {"persistence": 0.7, "volatility": 0.25, "adjustment_cost": 0.8}
    targets = recipe.targets(firms(truth, seed=1)).targeting(["sd_investment", "sd_income", "autocorr_income"])
    baseline = mm.estimate(mm.simulate(model, 300), targets)
    print(f"The truth: {truth}\n{baseline}\n\n{baseline.fit()}\n\n{mm.add_one(baseline)}")
