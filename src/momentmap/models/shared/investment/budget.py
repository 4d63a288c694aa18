"""The price of funds at which a simulated firm's budget balances, by bisection among the levels of that price.

A group of firms searches in step. Their state is one record whose fields have a fixed length, and no branch depends on
what a firm finds, so that a loop over the group compiles to a few vector instructions.
"""

from typing import Any, NamedTuple

import numpy as np

from momentmap.models.kernel import inner

GROUP = 16  # firms

Record = Any  # in a kernel, the fields of a numpy record are attributes


class Plan(NamedTuple):
    """What a firm would do at one price of funds."""

    capital: float
    debt: float
    flow: float  # to owners. It rises in the price
    premium: float  # the integral of mu - 1 over debt service, up to that price


def group_record(numbers: str, indices: str) -> Record:
    """Zeros, with a field for each of the names in the two texts, and in it an entry for each firm."""
    fields = [(name, kind, GROUP) for names, kind in ((numbers, "f8"), (indices, "i8")) for name in names.split()]
    return np.zeros(1, fields)[0]


def new_search() -> Record:
    """`lavish` is the plan at `below`, the highest level known to spend too much. `frugal` is that at `above`."""
    plans = [(name, "f8", (len(Plan._fields), GROUP)) for name in ("lavish", "frugal")]
    levels = [(name, "i8", GROUP) for name in ("below", "above", "level")]
    return np.zeros(1, [*plans, *levels, ("unfinished", "u8", GROUP)])[0]


@inner
def begin(search: Record, levels: int) -> int:
    """Gives the count of firms in `search.unfinished`, which is all."""
    for firm in range(GROUP):
        search.below[firm], search.above[firm], search.level[firm], search.unfinished[firm] = -1, levels, 0, firm
    return GROUP


@inner
def narrow(search: Record, firm: int, plan: Plan, levels: int) -> None:
    """Take in the plan at the firm's level, and choose the next. The two ends come first: most firms are there."""
    level, is_lavish = search.level[firm], plan.flow < 0
    for field in range(4):
        search.lavish[field, firm] = plan[field] if is_lavish else search.lavish[field, firm]
        search.frugal[field, firm] = search.frugal[field, firm] if is_lavish else plan[field]
    below, above = level if is_lavish else search.below[firm], search.above[firm] if is_lavish else level
    untried = (below + above) >> 1 if above < levels else levels - 1
    search.below[firm], search.above[firm], search.level[firm] = below, above, untried if above - below > 1 else level


@inner
def list_unfinished(search: Record) -> int:
    count = 0
    for firm in range(GROUP):
        search.unfinished[np.uintp(count)] = firm
        count += search.above[firm] - search.below[firm] > 1
    return count


@inner
def settled(search: Record, firm: int, levels: int) -> Plan:
    """The plan at an end of the range of prices, or else the mixture of two that leaves nothing over."""
    lavish, frugal = search.lavish, search.frugal
    pays, issues = search.below[firm] < 0, search.above[firm] == levels
    shortfall, surplus = 0.0 if pays else -lavish[2, firm], 0.0 if issues else frugal[2, firm]
    share = 1.0 if pays else 0.0 if issues else shortfall / (shortfall + surplus)
    return Plan(
        (1 - share) * lavish[0, firm] + share * frugal[0, firm],
        (1 - share) * lavish[1, firm] + share * frugal[1, firm],
        surplus if pays else -shortfall if issues else 0.0,
        (1 - share) * lavish[3, firm] + share * frugal[3, firm],
    )
