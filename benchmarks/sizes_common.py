"""What an experiment of sizes.py says of a test or an interval."""

from typing import NamedTuple

TEST, INTERVAL, FALSE_ALARM, POWER = (0.035, 0.065), (0.93, 0.97), (0.0, 0.07), (0.8, 1.0)
NEVER = (0.0, 0.01)


class Check(NamedTuple):
    """Whether it happened in this sample, the rates that are right, and whether the result warned of its level."""

    happened: bool
    wanted: tuple[float, float]
    warned: bool = False


Checks = dict[str, Check]


def rejects(test) -> Check:
    return Check(test.p_value < 0.05, TEST, bool(test.warnings))


def covers(estimate, name: str, truth: float) -> Check:
    miss = abs((estimate.parameters | estimate.outcomes)[name] - truth)
    said = any("passes a bound" in note or "uncorrelated" in note for note in estimate.notes)
    return Check(miss <= estimate.margins[name], INTERVAL, said or bool(estimate.warnings))
