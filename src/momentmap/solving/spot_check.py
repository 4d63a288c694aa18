"""Solving a few draws again, in a fresh process, before the rest are believed.

It catches what no hash sees: a library, an environment variable, state that drifts from solve to solve.
"""

from collections.abc import Mapping, Sequence
from itertools import compress, islice
from typing import NamedTuple

import numpy as np

from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.solving.answers import Answer, Gap, Key, gap_between
from momentmap.solving.running import Runner


class Unrepeatable(MomentmapError):
    """The model gave other moments for the same parameters."""

    moments: tuple[str, ...] = ()


class Doubt(NamedTuple):
    """A draw that did not come out the same."""

    key: Key
    gap: Gap

    def described(self, model: Model) -> str:
        return f"at {place(model, self.key)}, {self.gap.text}"


def place(model: Model, key: Key) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in model.space.named(np.frombuffer(key)).items())


def witnesses(answers: Mapping[Key, Answer], model: Model) -> list[Key]:
    """The last draw that solved, where drift would be greatest; then a failure, or else a draw far from that one.

    Draws that another box or other constraints asked for serve only if there are no others.
    """
    space, keys = model.space, list(answers)
    thetas = np.frombuffer(b"".join(keys)).reshape(len(keys), len(space))
    if (is_inside := space.holds(thetas)).any():
        answers = {key: answers[key] for key in compress(keys, is_inside)}
    solved = list(islice((key for key in reversed(list(answers)) if not answers[key].failure), 1_000))
    failed = [key for key, answer in answers.items() if answer.failure and not answer.timed_out][-1:]
    if len(solved) < 2 or failed:
        return solved[:1] + failed
    points = model.space.to_unit(np.frombuffer(b"".join(solved)).reshape(len(solved), -1))
    return [solved[0], solved[np.abs(points - points[0]).sum(axis=1).argmax()]]


def doubts(runner: Runner, answers: Mapping[Key, Answer], keys: Sequence[Key]) -> list[Doubt]:
    """Of the draws at `keys`, those that do not repeat."""
    scale = next((answer for answer in answers.values() if not answer.failure), None)
    found = []
    for key, fresh, _, _ in runner.afresh(keys):
        if fresh.is_passing and not answers[key].failure:
            raise MomentmapError(
                f"The spot check cannot solve a draw that solved before: at {place(runner.model, key)}, "
                f"{fresh.failure}. Fix that and run again, or set model.spot_check=false. Nothing is lost."
            )
        # A busy machine is no sign of another model.
        if not fresh.timed_out and (gap := gap_between(answers[key], fresh, scale)).share > runner.model.spot_tolerance:
            found.append(Doubt(key, gap))
    return found
