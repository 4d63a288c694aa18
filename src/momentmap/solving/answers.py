"""One solve's result in the compact form in which half a million of them fit in memory."""

from array import array
from math import inf, isfinite, isnan
from typing import NamedTuple, Self

from momentmap.core.model import RETRIED, Attempt
from momentmap.execution.process import ending, is_killed

Key = bytes
"""A parameter vector's own bytes."""

_TIMED_OUT = "timed out"
_UNDECLARED = ("the model raised", "the model called exit", "the model's process", "the program ", _TIMED_OUT)
# Shares of the largest moment: the last bits of one sum, and of many; and the most that is ever put down to them.
_LAST_BITS, _ROUNDING, _MOST_ROUNDING = 2e-14, 1e-11, 1e-7


class Answer(NamedTuple):
    """The names of the moments and their values as doubles, or the reason why there are none."""

    names: tuple[str, ...]
    packed: bytes
    failure: str
    seconds: float

    @classmethod
    def of(cls, attempt: Attempt, seconds: float = 0.0) -> Self:
        return cls(tuple(attempt.values), array("d", attempt.values.values()).tobytes(), attempt.failure, seconds)

    @classmethod
    def lost(cls, exit_code: int | None, seconds: float, timeout: float | None) -> Self:
        if exit_code is None:
            return cls((), b"", f"{_TIMED_OUT} after {timeout:g} s", timeout or 0.0)
        return cls((), b"", f"the model's process {ending(exit_code)}{RETRIED * is_killed(exit_code)}", seconds)

    @property
    def values(self) -> dict[str, float]:
        return dict(zip(self.names, array("d", self.packed), strict=True))

    @property
    def timed_out(self) -> bool:
        return self.failure.startswith(f"{_TIMED_OUT} after")

    @property
    def is_passing(self) -> bool:
        """Whether it failed for a reason that lies outside the model."""
        return self.failure.endswith(RETRIED)

    @property
    def is_undeclared(self) -> bool:
        """Whether it failed without the model saying that it has no answer here."""
        return self.failure.startswith(_UNDECLARED) or self.is_passing

    def under(self, timeout: float | None) -> "Answer | None":
        """What a solve with this time limit would give, if that is known."""
        if not self.timed_out:
            return self
        return None if timeout is None or timeout > self.seconds else self.lost(None, 0.0, timeout)

    def outranks(self, other: "Answer") -> bool:
        """Of two for the same parameters: moments, before a failure, before the longer of two waits."""
        return self._rank() > other._rank()

    def _rank(self) -> tuple[bool, float]:
        return not self.failure, self.seconds if self.timed_out else inf


class Gap(NamedTuple):
    """How far two answers for the same parameters lie apart, as a share of their size, and that in words."""

    share: float
    text: str
    moment: str = "the result"


def gap_between(known: Answer, fresh: Answer, scale: Answer | None = None) -> Gap:
    """Of the moment that differs most. `scale` is another draw, which gives a size to moments that are near zero."""
    if known.failure or fresh.failure:
        said = [f"failed ({answer.failure})" if answer.failure else "gave moments" for answer in (known, fresh)]
        return Gap(0.0 if known.failure and fresh.failure else inf, f"it {said[0]}, and solved afresh it {said[1]}")
    before, after, other = known.values, fresh.values, scale.values if scale else {}
    if changed := sorted(before.keys() ^ after.keys()):
        return Gap(inf, f"only one of two solves gave {changed[0]}")
    differences = {name: abs(old - after[name]) for name, old in before.items() if not _is_same(old, after[name])}
    largest = max(filter(isfinite, map(abs, before.values())), default=0.0)
    # A moment such as excess demand is zero but for rounding, and has no size of its own.
    is_shaky = any(difference < _ROUNDING * abs(before[name]) for name, difference in differences.items())
    rounding = min((_ROUNDING if is_shaky else _LAST_BITS) * largest, _MOST_ROUNDING)
    gaps = [Gap(0.0, "")]
    for name, difference in differences.items():
        old, new = before[name], after[name]
        size = largest if difference < rounding else max(abs(old), abs(new), abs(other.get(name, 0.0)) % inf)
        text = f"{name} was {old:.12g}, and solved afresh {new:.12g}"
        gaps.append(Gap(inf if isnan(share := difference / size) else share, text, name))
    return max(gaps)


def _is_same(old: float, new: float) -> bool:
    return old == new or (isnan(old) and isnan(new))
