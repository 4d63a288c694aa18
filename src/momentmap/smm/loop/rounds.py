"""The loop itself. What to solve is left to a chooser: `pursuit` for one exact estimate, and `sharing` for many rows.

No choice depends on the workers, the cache or the budget. So a run with a larger budget, or one after an interruption,
begins with the very same solves, and takes them from the cache.
"""

from collections.abc import Callable
from time import monotonic
from typing import Protocol, TypeVar

from threadpoolctl import threadpool_limits

from momentmap.core.arrays import Array
from momentmap.core.notices import mention, notify
from momentmap.solving import session

Answers = TypeVar("Answers", contravariant=True)

QUIET = 1.0  # seconds: a round that ends sooner after the last word is only mentioned


class Chooser(Protocol[Answers]):
    spent: int

    def ask(self) -> Array:
        """The points of the next round, the most useful first; none once the estimates are accurate."""

    def learn(self, answers: Answers) -> None: ...

    def __str__(self) -> str:
        """Where the estimates stand."""


def run_rounds(chooser: Chooser[Answers], solve: Callable[[Array], Answers], budget: int, *, aloud: bool) -> bool:
    """Says whether the chooser was content before it had spent the budget."""
    said = monotonic()
    with session(), threadpool_limits(1):
        for number in range(1, budget + 2):
            if not len(points := chooser.ask()) or chooser.spent >= budget:
                break
            chooser.learn(solve(points[: budget - chooser.spent]))
            if aloud:
                is_due = monotonic() - said > QUIET
                (notify if is_due else mention)(f"Round {number}, {chooser.spent:,} solves: {chooser}.")
                said = monotonic() if is_due else said
    return not len(points)
