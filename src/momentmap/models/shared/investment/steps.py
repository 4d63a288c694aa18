"""The steps of one round of the iteration that do not depend on the form of the budget. Each works on one z."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from momentmap.core.arrays import Array
from momentmap.models.kernel import inner
from momentmap.models.shared.interpolation import advance, at, blend, share, sharpen, sharpening
from momentmap.models.shared.investment.economy import Economy, marginal_cost
from momentmap.models.shared.investment.grid import BANDS_AT_ONCE, Grid, Transition, z_sd

SHARP_ROUNDS = 100  # an iteration that takes longer is in a cycle
MOST_ROUNDS = 1_000
MOMENTUM = 0.35  # each round overshoots its step by this share, which speeds the slowest cases most


class Policy(NamedTuple):
    """Choices at each [z, gap, price of funds], or at each [gap x price of funds] of one z."""

    growth: Array  # k' / k
    as_borrower: Array  # the two candidates for b'. They are kept apart since they are smooth, and b' is not
    as_saver: Array
    service: Array  # the debt service D at which the budget balances with that choice
    capital_value: Array  # V_k


class Workspace(NamedTuple):
    """What every round reuses. Arrays along [gap x price of funds] are flat, so that loops over them are vectorised."""

    capital: Array  # at each gap, over the usual capital
    capitals: Array  # [gap x price]: the same
    profits: Array  # [gap x price]: pi / k, over that at the usual capital
    prices: Array  # [gap x price]
    likelihood: Array  # [gap x price]: with `z_likelihood`, roughly the share of firms there
    z_likelihood: Array
    expected: Array  # [next gap]: E[mu'] at each debt node, then E[V_k'] at each
    returns: Array  # [price, next gap]: the marginal return of capital
    candidates: Array  # [price, next gap, 2]: for b', as a borrower and as a saver
    tabulated: Array  # as `expected`, for today and before it is sharpened
    across_gaps: Array  # [2, gap]: the weights of `sharpen`
    across_debts: Array  # [2, column of `expected`]
    across_prices: Array  # [2, gap x price]
    sharpened: Array  # [2, gap x price]: D and V_k


def workspace(economy: Economy, grid: Grid) -> Workspace:
    gaps, levels = len(grid.gaps), len(grid.prices)
    by_gap, by_z = np.exp(-0.5 * (grid.gaps / grid.gap_sd) ** 2), np.exp(-0.5 * (grid.z / z_sd(economy)) ** 2)
    return Workspace(
        capital=np.exp(grid.gaps),
        capitals=np.exp(grid.gaps).repeat(levels),
        profits=np.exp((economy.returns_to_scale - 1) * grid.gaps).repeat(levels),
        prices=grid.prices[None].repeat(gaps, axis=0).ravel(),
        likelihood=(by_gap / (by_gap.sum() * levels)).repeat(levels),
        z_likelihood=by_z / by_z.sum(),
        expected=np.empty((gaps, 2 * len(grid.debts))),
        returns=np.empty((levels, gaps)),
        candidates=np.empty((levels, gaps, 2)),
        tabulated=np.empty((gaps, 2 * len(grid.debts))),
        # Far in the tails the nodes are too far apart for a second difference to mean much.
        across_gaps=sharpening(grid.gaps) * np.exp(-(np.gradient(grid.gaps) ** 2)),
        across_debts=np.tile(sharpening(grid.debts), 2),
        across_prices=np.tile(sharpening(grid.prices), gaps),
        sharpened=np.empty((2, gaps * levels)),
    )


def tries(work: Workspace) -> Iterator[tuple[Workspace, int]]:
    """The ways to iterate until one converges, each with its most rounds.

    Where mu is very steep, sharpening leaves it not quite monotone, and the choice of debt then jumps back and forth.
    That happens in about one draw in 300, which goes on without sharpening.
    """
    yield work, SHARP_ROUNDS
    blunt = {name: 0 * getattr(work, name) for name in ("across_gaps", "across_debts", "across_prices")}
    yield work._replace(**blunt), MOST_ROUNDS


@inner
def expect(transition: Transition, row: int, marginals: Array, expected: Array) -> None:
    """E[mu'] and E[V_k'] at each next capital and debt service."""
    for node in range(len(expected)):
        for band in range(0, transition.weights.shape[1], BANDS_AT_ONCE):
            first = _band(transition, row, band, node)
            second = _band(transition, row, band + 1, node)
            third = _band(transition, row, band + 2, node)
            fourth = _band(transition, row, band + 3, node)
            for column in range(expected.shape[1]):
                expected[node, column] = (
                    (expected[node, column] if band else 0.0)
                    + _term(marginals, first, column)
                    + _term(marginals, second, column)
                    + _term(marginals, third, column)
                    + _term(marginals, fourth, column)
                )


@inner
def _band(transition: Transition, row: int, band: int, node: int) -> tuple[int, int, float, float]:
    """Tomorrow's z, the gap's node below, and the probabilities of that node and the next."""
    probability = transition.weights[row, band]
    upper = probability * transition.upper_weight[row, band, node]
    return transition.tomorrow[row, band], transition.below[row, band, node], probability - upper, upper


@inner
def _term(marginals: Array, band: tuple[int, int, float, float], column: int) -> float:
    row, below, above = np.uintp(band[0]), np.uintp(band[1]), np.uintp(band[1] + 1)
    return band[2] * marginals[row, below, column] + band[3] * marginals[row, above, column]


@inner
def choose_capital(economy: Economy, grid: Grid, work: Workspace, policy: Policy) -> None:
    """Equate the marginal cost of capital to its return. k' rises in k, so one sweep solves each price of funds."""
    capital, nodes, levels = work.capital, len(grid.gaps), len(grid.prices)
    for level in range(levels):
        returns, candidates, below = work.returns[level], work.candidates[level], 0
        for node in range(nodes):
            per_capital = capital[nodes - 1 - node]  # the gaps are symmetric
            while below < nodes - 2 and at(returns, below + 1) > marginal_cost(
                economy, at(capital, below + 1) * per_capital
            ):
                below += 1
            surplus = at(returns, below) - marginal_cost(economy, at(capital, below) * per_capital)
            fall = surplus + marginal_cost(economy, at(capital, below + 1) * per_capital) - at(returns, below + 1)
            # The cost is linear in k' and the return nearly so in log k', where the same point lies `bend` further on.
            weight = share(surplus, fall)
            bend = (at(grid.gaps, below + 1) - at(grid.gaps, below)) * weight * (1 - weight) / 2
            weight = share(surplus + bend * (at(returns, below + 1) - at(returns, below)), fall)
            place, low, high = np.uintp(node * levels + level), np.uintp(below), np.uintp(below + 1)
            growth = blend(capital, below, weight) * per_capital
            as_borrower = candidates[low, 0] + weight * (candidates[high, 0] - candidates[low, 0])
            as_saver = candidates[low, 1] + weight * (candidates[high, 1] - candidates[low, 1])
            policy.growth[place], policy.as_borrower[place], policy.as_saver[place] = growth, as_borrower, as_saver


@inner
def overshoot(policy: Policy, last: Array, likelihood: Array, is_first: bool) -> float:
    """Carry D and V_k on beyond their step from the `last` round's. Gives the mean square change in growth."""
    growths, services, values = last[0], last[1], last[2]
    momentum, total = 0.0 if is_first else MOMENTUM, 0.0
    for place in range(len(growths)):
        total += likelihood[place] * (growths[place] / policy.growth[place] - 1) ** 2
        growths[place] = policy.growth[place]
    for new, old in ((policy.service, services), (policy.capital_value, values)):
        for place in range(len(new)):
            new[place], old[place] = new[place] + momentum * (new[place] - old[place]), new[place]
    return total


@inner
def update_marginals(grid: Grid, work: Workspace, policy: Policy, marginals: Array) -> None:
    """Today's mu and V_k at each [gap, debt node], sharpened along each axis on which they are interpolated.

    mu is convex, so plain interpolation overstates it as if there were more risk, and firms then hoard too much cash.
    """
    table, last = work.tabulated, len(marginals) - 1
    sharpen(policy.service, work.across_prices, work.sharpened[0])
    sharpen(policy.capital_value, work.across_prices, work.sharpened[1])
    _tabulate(grid, work.sharpened[0], work.sharpened[1], table)
    for node in range(len(marginals)):
        below, here, above, result = table[max(node - 1, 0)], table[node], table[min(node + 1, last)], marginals[node]
        lower, upper = work.across_gaps[0, node], work.across_gaps[1, node]
        sharpen(here, work.across_debts, result)
        for column in range(len(here)):
            result[column] += lower * (below[column] - here[column]) + upper * (above[column] - here[column])


@inner
def _tabulate(grid: Grid, service: Array, capital_value: Array, marginals: Array) -> None:
    """mu and V_k are constant below the first level's debt service and above the last's."""
    debts, prices, count, levels = grid.debts, grid.prices, len(grid.debts), len(grid.prices)
    for node in range(len(marginals)):
        first = node * levels
        services, values = service[first : first + levels], capital_value[first : first + levels]
        level = 0
        for column in range(count):
            if debts[column] <= services[0]:
                price, value = prices[0], values[0]
            elif debts[column] >= services[levels - 1]:
                price, value = prices[levels - 1], values[levels - 1]
            else:
                level, weight = advance(services, level, debts[column])
                price, value = blend(prices, level, weight), blend(values, level, weight)
            marginals[node, column], marginals[node, np.uintp(count + column)] = price, value


@inner
def policy_row(table: Array, row: int) -> Policy:
    """Of a table of [field of Policy, z, gap x price of funds]."""
    return Policy(table[0, row], table[1, row], table[2, row], table[3, row], table[4, row])


def regridded(marginals: Array, old: Grid, new: Grid) -> Array:
    """Marginal values at other nodes for capital and debt, from which to start."""
    by_debt = marginals.reshape(-1, len(old.debts)) @ _interpolation(old.debts, new.debts).T
    return _interpolation(old.gaps, new.gaps) @ by_debt.reshape(*marginals.shape[:-1], -1)


def _interpolation(old: Array, new: Array) -> Array:
    """The matrix that takes values at the `old` nodes to the `new` ones."""
    positions = np.arange(len(old))
    return np.maximum(1 - np.abs(np.interp(new, old, positions)[:, None] - positions), 0)
