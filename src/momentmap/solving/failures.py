"""What a failed solve says about its parameters.

A model may declare that it has no answer, which is believed. A full disk or a refused licence says nothing of the
parameters, and *passes*. An exception, an exit status or a crash may be either, and is *unexplained*: only solving one
of its kind again can tell.
"""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import groupby, islice

import numpy as np

from momentmap.core.errors import MomentmapError
from momentmap.core.parameters import ParameterSpace
from momentmap.solving.answers import Answer, Key

RECENT, CANDIDATES = 2_000, 200  # the solves among which a witness is chosen, and the failures that stand for it
SHORTEST_RUN = 3
_EXHAUSTION = r"MemoryError|out of memory|(cannot|unable to) allocate|bad_alloc|too many open files|start new thread"
_REFUSAL = r"fail|error|refus|denied|unable|cannot|could not|expired|unavailable|not available|exceed|no valid|in use"
# Banners name a licence too, so only a refusal counts.
_OUTSIDE = re.compile(
    rf"licen[cs]e\b.{{0,60}}({_REFUSAL})|({_REFUSAL}|\bno\b|maximum number).{{0,40}}licen[cs]e|{_EXHAUSTION}"
    r"|no space left|disk (quota|(is )?full)|not enough space|stale (nfs )?file handle|(^|\s\d+\s+)(?-i:Killed)\b",
    re.IGNORECASE,
)


class Outage(MomentmapError):
    """The model fails where it has solved before."""


def outside_cause(output: str) -> str:
    """The line in which a program or an exception blames its surroundings, if there is one."""
    return next((" ".join(line.split())[:200] for line in output.splitlines() if _OUTSIDE.search(line)), "")


def exhausts_its_process(failure: str) -> bool:
    return failure.startswith("the model raised") and re.search(_EXHAUSTION, failure, re.IGNORECASE) is not None


@lru_cache(maxsize=4096)
def kind_of(failure: str) -> str:
    """The reason without the figures in its message, which differ from draw to draw."""
    cause, colon, message = failure.partition(": ")
    return cause + colon + re.sub(r"[-+]?\d[\d.]*(e[-+]?\d+)?", "#", message)


def by_kind(answers: Mapping[Key, Answer]) -> dict[str, list[Key]]:
    """The failures that solving again could clear, the most frequent kind first."""
    kinds: dict[str, list[Key]] = {}
    for key, answer in answers.items():
        if answer.failure and not answer.timed_out:
            kinds.setdefault(kind_of(answer.failure) if answer.is_undeclared else "", []).append(key)
    return dict(sorted(kinds.items(), key=lambda kind: -len(kind[1])))


def least_likely_true(failed: Sequence[Key], answers: Mapping[Key, Answer], space: ParameterSpace) -> list[Key]:
    """One or two of these failures. `answers` are in the order in which they came.

    True failures lie together in the box, and those of an outage together in time. So these are the failure that has
    most successes around it, and the middle of the longest run of failures.
    """
    candidates = list(failed[:: -(len(failed) // CANDIDATES + 1)])
    others = list(dict.fromkeys([*candidates, *islice(reversed(list(answers)), RECENT)]))
    points = space.to_unit(np.frombuffer(b"".join(others)).reshape(len(others), -1))
    distances = (points**2).sum(axis=1) - 2 * points[: len(candidates)] @ points.T
    nearest = np.argsort(distances, axis=1)[:, 1 : 2 * len(space) + 5]
    solved = np.array([key in answers and not answers[key].failure for key in others])
    loneliest = candidates[(solved[nearest] / np.arange(1, nearest.shape[1] + 1)).sum(axis=1).argmax()]
    runs = (list(run) for is_failed, run in groupby(answers, set(failed).__contains__) if is_failed)
    longest = max(runs, key=len, default=[])
    return list(dict.fromkeys([loneliest, *([longest[len(longest) // 2]] if len(longest) >= SHORTEST_RUN else [])]))
