"""During a run: telling the failures that pass from the model's own, at the cost of a few solves."""

from collections import Counter
from collections.abc import Mapping
from itertools import islice

from momentmap.core.model import RETRIED
from momentmap.solving.answers import Answer, Key
from momentmap.solving.failures import Outage, by_kind, kind_of, least_likely_true
from momentmap.solving.running import Runner, Solved
from momentmap.solving.spot_check import still_solves

LONG_RUN = 32  # failures in a row, after which the model must show that it still works
MOST_KINDS = 4  # that one review looks into
GROWTH = 4  # a kind that has failed again is left alone until it is so much more frequent


class Triage:
    """Of one model. The failures that it declares are no concern here, so a search may probe them at will.

    Attributes:
        run: The undeclared failures since the last success.
    """

    def __init__(self, runner: Runner) -> None:
        self.runner = runner
        self.run: list[Solved] = []
        self._counts, self._due = Counter[str](), Counter[str]()
        self._has_had_new_workers = False

    @property
    def is_alarmed(self) -> bool:
        return len(self.run) >= LONG_RUN

    def note(self, solved: Solved) -> None:
        if not solved.answer.failure:
            self.run, self._has_had_new_workers = [], False
        elif solved.answer.is_undeclared:
            self.run.append(solved)
            self._counts[kind_of(solved.answer.failure)] += 1

    def review(self, latest: Mapping[Key, Answer], known: Mapping[Key, Answer]) -> tuple[list[Solved], list[Key]]:
        """Solves a witness of each kind among the `latest` failures afresh.

        Gives the witnesses that solved, and the other failures of their kinds, which deserve another try.
        """
        due = ((kind, keys) for kind, keys in by_kind(latest).items() if kind and self._is_due(kind))
        kinds, space = dict(islice(due, MOST_KINDS)), self.runner.model.space
        witnesses = [key for keys in kinds.values() for key in least_likely_true(keys, latest, space)]
        cleared = {each.key: each for each in self.runner.afresh(witnesses) if not each.answer.failure}
        again: list[Key] = []
        for kind, keys in kinds.items():
            if cleared.keys().isdisjoint(keys):
                self._due[kind] = GROWTH * self._counts[kind]
            else:
                again += [key for key in keys if key not in cleared]
        if self.is_alarmed:
            self._require_working(known, bool(cleared))
        return [*cleared.values()], again

    def _is_due(self, kind: str) -> bool:
        return self.is_alarmed or self._counts[kind] >= self._due[kind]

    def _require_working(self, known: Mapping[Key, Answer], has_cleared: bool) -> None:
        run, self.run = self.run, []
        if has_cleared and self._has_had_new_workers:
            raise _stopped(run, "They solve when run alone on this machine. Check the workers, or use fewer")
        if not (has_cleared or still_solves(self.runner, known)):
            raise _stopped(run, "So do draws that solved before. Check the licence, the disk and the memory")
        self._has_had_new_workers = has_cleared


def _stopped(run: list[Solved], finding: str) -> Outage:
    [(reason, _)] = Counter(each.answer.failure for each in run).most_common(1)
    reason = reason.removesuffix(RETRIED).rstrip(".")
    words = next((each.last_words for each in run if each.answer.failure.startswith(reason)), "")
    said = f', after printing "{words}"' if words and words not in reason else ""
    return Outage(
        f"Stopped after {len(run)} solves in a row failed: {reason}{said}. {finding}. Finished solves are kept, and "
        "the next run does the rest."
    )
