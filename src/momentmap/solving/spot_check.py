"""Solving a few draws again, in a fresh process, before the rest are believed.

It catches what no hash sees: a library, an environment variable, state that drifts from solve to solve.
"""

from collections.abc import Mapping, Sequence
from itertools import compress, islice, zip_longest
from typing import NamedTuple

import numpy as np

from momentmap.core.errors import MomentmapError
from momentmap.core.model import RETRIED, Model
from momentmap.solving.answers import Answer, Gap, Key, gap_between
from momentmap.solving.failures import Outage, by_kind, least_likely_true
from momentmap.solving.running import Runner, Solved

MOST_FAILURES = 4  # of the stored ones, that are solved again
CONTROLS = 3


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
    """The last draw that solved, where drift would be greatest; then failures, or else a draw far from that one.

    Without a spot check, only unexplained failures. Draws that another box or other constraints asked for serve only
    if there are no others.
    """
    space, keys = model.space, list(answers)
    thetas = np.frombuffer(b"".join(keys)).reshape(len(keys), len(space))
    if (is_inside := space.holds(thetas)).any():
        answers = {key: answers[key] for key in compress(keys, is_inside)}
    kinds = [(kind, keys) for kind, keys in by_kind(answers).items() if kind or model.spot_check][:MOST_FAILURES]
    chosen = [least_likely_true(keys, answers, space)[: 2 if kind else 1] for kind, keys in kinds]
    failed = [key for keys in zip_longest(*chosen) for key in keys if key][:MOST_FAILURES]
    solved = _latest_successes(answers, 1_000 * model.spot_check)
    if len(solved) < 2 or failed:
        return solved[:1] + failed
    points = model.space.to_unit(np.frombuffer(b"".join(solved)).reshape(len(solved), -1))
    return [solved[0], solved[np.abs(points - points[0]).sum(axis=1).argmax()]]


def doubts(runner: Runner, answers: Mapping[Key, Answer], keys: Sequence[Key]) -> list[Doubt]:
    """Of the draws at `keys`, those that do not repeat. An outage is no sign of another model, and raises."""
    scale = next((answer for answer in answers.values() if not answer.failure), None)
    found = []
    for solved in runner.afresh(keys):
        key, fresh = solved.key, solved.answer
        if fresh.is_undeclared and not fresh.timed_out and not answers[key].failure:
            fresh = _once_more(runner, answers, solved)
        # Nor is a busy machine.
        if not fresh.timed_out and (gap := gap_between(answers[key], fresh, scale)).share > runner.model.spot_tolerance:
            found.append(Doubt(key, gap))
    return found


def still_solves(runner: Runner, answers: Mapping[Key, Answer]) -> bool:
    """Whether a fresh process solves any of a few draws that solved before."""
    solved = _latest_successes(answers, 100)
    controls = sorted(solved, key=lambda key: answers[key].seconds)[:CONTROLS]
    tried = (each for keys in (controls[:1], controls[1:]) for each in runner.afresh(keys))
    return not controls or any(not each.answer.is_undeclared for each in tried)


def _once_more(runner: Runner, answers: Mapping[Key, Answer], failed: Solved) -> Answer:
    for _ in range(CONTROLS):
        if not still_solves(runner, answers):
            break
        if not (failed := runner.afresh([failed.key])[0]).answer.is_passing:
            return failed.answer
    said = f', after printing "{failed.last_words}"' if failed.last_words not in failed.answer.failure else ""
    raise Outage(
        f"The spot check cannot solve a draw that solved before: at {place(runner.model, failed.key)}, "
        f"{failed.answer.failure.removesuffix(RETRIED)}{said}. Fix that and run again, or set model.spot_check=false. "
        "Nothing is lost."
    )


def _latest_successes(answers: Mapping[Key, Answer], most: int) -> list[Key]:
    return list(islice((key for key in reversed(list(answers)) if not answers[key].failure), most))
