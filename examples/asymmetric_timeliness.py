"""Can unbiased earnings look conservative? Section 1.2 of the primer of Bertomeu, Liang and Marinovic, at its numbers.

The firm of Breuer and Windisch (2019) cannot disinvest, and pays to invest (equation 1.19):

    V(z, k) = max over I >= 0 of  z k^theta - psi I² / k - I + beta E[V(z', (1 - delta) k + I)]

Its earnings respond more to bad returns than to good ones, as in Basu (1997). The script matches the two slopes of
that regression, then adds the variance of investment, then weights the three optimally.
"""

import numpy as np
from scipy.special import ndtr

import momentmap as mm
from momentmap.moments import Panel, Recipe, Slope, Variance

MEAN, VOLATILITY, PERSISTENCE, DISCOUNT, DEPRECIATION = 1.0, 1.0, 0.5, 0.9, 0.3
TRUTH = {"curvature": 0.33, "adjustment_cost": 0.5}
CAPITAL = np.geomspace(0.02, 4, 200)  # a grid that starts at 1 would leave every firm stuck there
PROFITABILITY = MEAN + 3 * VOLATILITY / np.sqrt(1 - PERSISTENCE**2) * np.linspace(-1, 1, 100)
EDGES = np.r_[-np.inf, (PROFITABILITY[1:] + PROFITABILITY[:-1]) / 2, np.inf]  # of Tauchen's cells
TRANSITION = np.diff(ndtr((EDGES - MEAN - PERSISTENCE * (PROFITABILITY[:, None] - MEAN)) / VOLATILITY))
FIRMS, BURN_IN, YEARS = 5_000, 30, 20


def solve(curvature: float, adjustment_cost: float) -> tuple[np.ndarray, np.ndarray]:
    """The value and the node of next year's capital, at each [profitability, capital]."""
    investment = CAPITAL - (1 - DEPRECIATION) * CAPITAL[:, None]
    outlay = np.where(investment >= 0, investment + adjustment_cost * investment**2 / CAPITAL[:, None], np.inf)
    profit = PROFITABILITY[:, None] * CAPITAL**curvature
    value, choice = np.zeros_like(profit), None
    for _ in range(100):
        earlier, choice = choice, np.array([(row - outlay).argmax(axis=1) for row in DISCOUNT * TRANSITION @ value])
        if np.array_equal(choice, earlier):
            return value, choice
        flow = profit - outlay[np.arange(len(CAPITAL)), choice]
        for _ in range(50):  # following a policy is far cheaper than improving it
            value = flow + DISCOUNT * np.take_along_axis(TRANSITION @ value, choice, axis=1)
    raise mm.ModelFailure("the policy does not converge")


def firms(theta: dict[str, float], seed: int, count: int = FIRMS) -> Panel:
    value, choice = solve(**theta)
    state, node, history = np.full(count, 50), np.full(count, 150), []
    for shocks in np.random.default_rng(seed).standard_normal((BURN_IN + YEARS, count)):
        state = np.searchsorted(EDGES, MEAN + PERSISTENCE * (PROFITABILITY[state] - MEAN) + VOLATILITY * shocks) - 1
        capital, investment = CAPITAL[node], CAPITAL[choice[state, node]] - (1 - DEPRECIATION) * CAPITAL[node]
        costs = theta["adjustment_cost"] * investment**2 / capital + DEPRECIATION * capital
        history.append([value[state, node], PROFITABILITY[state] * capital ** theta["curvature"] - costs, investment])
        node = choice[state, node]
    columns = np.transpose(history[BURN_IN:], (1, 2, 0))
    return Panel.balanced(dict(zip(["price", "earnings", "investment"], columns, strict=True)))


YIELD, RETURN, LOSS = "earnings / lag(price)", "price / lag(price) - 1", "min(price / lag(price) - 1, 0)"
recipe = Recipe(
    {
        "timeliness": Slope(YIELD, on=RETURN, controls=[LOSS]),
        "asymmetry": Slope(YIELD, on=LOSS, controls=[RETURN]),
        "var_investment": Variance("investment"),
    }
)
bounds = {"curvature": (0.25, 0.4), "adjustment_cost": (0.2, 0.9)}
model = mm.Model(firms, bounds, recipe=recipe, observations=FIRMS * YEARS)

if __name__ == "__main__":
    targets, training = recipe.targets(firms(TRUTH, seed=1, count=FIRMS // 5)), mm.simulate(model, 100)
    print(f"The truth: {TRUTH}\n\n{targets}\n\nThe primer has 0.13, 0.41 and 0.011.")
    for title, moments, weights in (
        ("The two slopes", ["timeliness", "asymmetry"], "identity"),
        ("With the variance of investment", recipe.names, "identity"),
        ("With optimal weights", recipe.names, "optimal"),
    ):
        print(f"\n{title}\n{mm.estimate(training, targets.targeting(moments), weights=weights)}")
