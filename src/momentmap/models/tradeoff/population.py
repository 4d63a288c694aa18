"""The firms that the policy gives: their stationary distribution, and random samples from it.

A firm chooses any debt, and lands on one of the two levels around it by a fair lottery. That makes the model a finite
Markov chain, so its moments need no simulation, and a sample has exactly those moments in expectation.
"""

from typing import NamedTuple

import numpy as np

from momentmap.core.arrays import Array, Indices
from momentmap.core.errors import ModelFailure
from momentmap.models.kernel import kernel
from momentmap.models.tradeoff.solver import Solution
from momentmap.moments import Panel

MOST_YEARS = 20_000
TOLERANCE = 1e-10  # the share of firms that may still move in a year
NEGLIGIBLE = 1e-15


class Moves(NamedTuple):
    """What a firm can do at each [move, z, p]. A move is a plan with one outcome of the lottery."""

    probability: Array
    landing: Indices  # the level of p'
    investment: Array
    distribution: Array


class Population(NamedTuple):
    solution: Solution
    moves: Moves
    mass: Array  # the stationary share of firms at [z, p]


def population_of(solution: Solution) -> Population:
    policy, levels = solution.policy, len(solution.grid.debts)
    below = np.minimum(policy.position.astype(np.intp), levels - 2)
    upward = policy.position - below
    moves = Moves(
        np.concatenate([policy.share * (1 - upward), policy.share * upward]),
        np.concatenate([below, below + 1]),
        np.concatenate([policy.investment] * 2),
        np.concatenate([policy.distribution] * 2),
    )
    # Firms start without debt. That matters only if a cost of issuing debt keeps them wherever they start.
    debts, transition = solution.grid.debts, solution.grid.transition
    start = np.maximum(1 - np.abs(debts) / (debts[1] - debts[0]), 0) / len(transition)
    mass, change = _settle(transition, moves, np.tile(start, (len(transition), 1)))
    if not change < TOLERANCE:
        raise ModelFailure("the distribution of firms did not settle")
    return Population(solution, moves, mass)


def stationary_panel(population: Population, **constants: float) -> Panel:
    """A unit for each state and move, weighted by its share of firms. A first year of no weight holds its old debt."""
    weights = population.moves.probability * population.mass
    move, row, level = np.nonzero(weights > NEGLIGIBLE)
    missing = np.full(len(move), np.nan)
    before = {"leverage": population.solution.grid.debts[level]}
    year = _observed(population, move, row, level) | {
        name: np.full(len(move), value) for name, value in constants.items()
    }
    return Panel.balanced(
        {name: np.column_stack([before.get(name, missing), values]) for name, values in year.items()},
        weight=np.column_stack([np.zeros(len(move)), weights[move, row, level]]),
    )


def random_panel(population: Population, firms: int, years: int, seed: int) -> Panel:
    generator, mass = np.random.default_rng(seed), population.mass
    states = np.empty((3, firms, years), np.intp)
    row, level = np.unravel_index(generator.choice(mass.size, firms, p=mass.ravel() / mass.sum()), mass.shape)
    move_odds = np.cumsum(population.moves.probability, axis=0)[:-1]
    profit_odds = np.cumsum(population.solution.grid.transition, axis=1)[:, :-1]
    for year in range(years):
        move = np.sum(generator.random(firms) > move_odds[:, row, level], axis=0)
        states[:, :, year] = move, row, level
        level = population.moves.landing[move, row, level]
        row = np.sum(generator.random((firms, 1)) > profit_odds[row], axis=1)
    return Panel.balanced(_observed(population, *states))


def _observed(population: Population, move: Indices, row: Indices, level: Indices) -> dict[str, Array]:
    """Leverage is that at the end of the year, as in a balance sheet, so the year's state is its lag."""
    moves, grid = population.moves, population.solution.grid
    return {
        "leverage": grid.debts[moves.landing[move, row, level]],
        "investment": moves.investment[move, row, level],
        "distribution": moves.distribution[move, row, level],
        "profit": grid.profits[row],
    }


@kernel
def _settle(transition: Array, moves: Moves, mass: Array) -> tuple[Array, float]:
    """Move the distribution forward until it stops changing."""
    count, rows, levels = moves.probability.shape
    arriving, change = np.ascontiguousarray(transition.T), np.inf
    for _ in range(MOST_YEARS):
        landed = np.zeros((rows, levels))
        for move in range(count):
            for level in range(levels):
                for row in range(rows):  # innermost, since neighbouring levels add to one entry and would wait in turn
                    landing = np.uintp(moves.landing[move, row, level])
                    landed[row, landing] += moves.probability[move, row, level] * mass[row, level]
        following, change = arriving @ landed, 0.0
        for row in range(rows):
            for level in range(levels):
                change += abs(following[row, level] - mass[row, level])
        mass = following
        if change < TOLERANCE:
            break
    return mass, change
