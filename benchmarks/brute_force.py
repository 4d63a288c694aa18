"""The firm's Bellman equation on a discrete grid, sharing no economics code with the package.

It checks the package's solver in the tests, and is its peer in benchmarks/solver.py.
"""

from typing import NamedTuple

import numba
import numpy as np

from momentmap.moments import Panel, corporate_recipe

TAX, DISCOUNT = 1 / 3, 1 / 1.03


class Chain(NamedTuple):
    """The states. `funds[z, k, b]` are at hand before investing, and `outlay[k, k', b']` is what a choice costs."""

    z: np.ndarray
    transition: np.ndarray
    capital: np.ndarray
    leverage: np.ndarray
    profit: np.ndarray
    funds: np.ndarray
    outlay: np.ndarray


def discretise(theta: dict[str, float], shape: tuple[int, int, int], most_cash: float, pledge: float = 0.0) -> Chain:
    rho, sigma, alpha, delta = (
        theta[name] for name in ("persistence", "volatility", "returns_to_scale", "depreciation")
    )
    reach = 3.5 * sigma / np.sqrt(1 - rho**2)
    z = np.linspace(-reach, reach, shape[0])
    transition = np.exp(-0.5 * ((z - rho * z[:, None]) / sigma) ** 2)
    transition[transition < 1e-5] = 0.0
    transition /= transition.sum(axis=1, keepdims=True)
    steady = np.log(alpha / (0.03 / (1 - TAX) + delta * (1 + theta["adjustment_cost"] * 0.1))) / (1 - alpha)
    capital = np.exp(steady + np.linspace(-1, 1, shape[1]) * (0.8 * rho * reach + 0.3))
    profit = np.exp((1 - alpha) * z)[:, None] * capital**alpha
    most_debt = theta["collateral"] + 1.4 * pledge * np.median(profit / capital)
    leverage = np.linspace(-most_cash, most_debt, shape[2])
    owed = capital[:, None] * leverage * (1 + (1 - TAX) * np.where(leverage > 0, 0.03, 0.02))
    funds = ((1 - TAX) * profit + TAX * delta * capital)[:, :, None] - owed
    invested = capital - (1 - delta) * capital[:, None]
    spent = invested + theta["adjustment_cost"] / 2 * invested**2 / capital[:, None]
    return Chain(z, transition, capital, leverage, profit, funds, spent[:, :, None] - capital[:, None] * leverage)


def solve(chain: Chain, theta: dict[str, float], pledge: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """The value and the choice, as an index of (k', b'), at each state, by modified policy iteration."""
    limit = theta["collateral"] + pledge * (chain.transition @ chain.profit) / chain.capital
    barred = np.where(chain.leverage > limit[:, :, None] + 1e-12, -np.inf, 0.0).reshape(len(chain.z), -1)
    value, rows = np.zeros((len(chain.z), barred.shape[1])), np.arange(len(chain.z))[:, None]
    outlay, choice = chain.outlay.reshape(len(chain.capital), -1), None
    for _ in range(200):
        previous = choice
        choice, payoff = _improve(
            chain.funds, outlay, DISCOUNT * chain.transition @ value + barred, theta["issuance_cost"]
        )
        for _ in range(250):
            value = payoff + DISCOUNT * (chain.transition @ value)[rows, choice]
        if np.array_equal(choice, previous):
            return value, choice
    raise RuntimeError("policy iteration did not converge")


@numba.njit
def _improve(funds: np.ndarray, outlay: np.ndarray, future: np.ndarray, cost: float) -> tuple[np.ndarray, np.ndarray]:
    choice, payoff = np.zeros(future.shape, np.intp), np.zeros(future.shape)
    for z, k, b in np.ndindex(funds.shape):
        best, state = -np.inf, k * funds.shape[2] + b
        for option in range(outlay.shape[1]):
            flow = funds[z, k, b] - outlay[k, option]
            flow += cost * min(flow, 0.0)
            if flow + future[z, option] > best:
                best, choice[z, state], payoff[z, state] = flow + future[z, option], option, flow
    return choice, payoff


def moments(
    chain: Chain, theta: dict[str, float], value: np.ndarray, choice: np.ndarray, free_value: np.ndarray | None = None
) -> dict[str, float]:
    """From 400,000 firm-years of the chain."""
    firms, burn_in, years = 4_000, 60, 100
    generator, cumulative = np.random.default_rng(0), chain.transition.cumsum(axis=1)
    z, state = (np.full((firms, burn_in + years + 1), size // 2) for size in choice.shape)
    for year in range(burn_in + years):
        state[:, year + 1] = choice[z[:, year], state[:, year]]
        z[:, year + 1] = (generator.random((firms, 1)) > cumulative[z[:, year], :-1]).sum(axis=1)
    z, now, after = z[:, burn_in:-1], state[:, burn_in:-1], state[:, burn_in + 1 :]
    (k, b), (next_k, next_b) = np.divmod(now, len(chain.leverage)), np.divmod(after, len(chain.leverage))
    capital = chain.capital[k]
    flow = (chain.funds[z, k, b] - chain.outlay[k, next_k, next_b]) / capital
    columns = {
        "investment": chain.capital[next_k] / capital - 1 + theta["depreciation"],
        "profit": chain.profit[z, k] / capital,
        "issuance": np.maximum(-flow, 0),
        "dividend": np.maximum(flow, 0),
        "leverage": chain.leverage[b],
        "sales": chain.profit[z, k],
        "q": value[z, now] / capital + chain.leverage[b],
    }
    loss = {} if free_value is None else {"value_loss": float(np.log(free_value[z, now] / value[z, now]).mean())}
    return corporate_recipe().measure(Panel.balanced(columns)) | loss
