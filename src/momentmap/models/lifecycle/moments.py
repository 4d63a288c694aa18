"""The paper's ten moments and groups of moments, pooled over ages by the chance of being alive.

They are summed a year at a time, since a panel of a million rows would take longer to measure than to simulate.
"""

from collections.abc import Iterable

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure
from momentmap.models.kernel import inner
from momentmap.models.lifecycle.economy import FIRST_AGE
from momentmap.models.lifecycle.grid import Axis, positions_within
from momentmap.models.lifecycle.simulation import Decisions

AGE_GROUPS = range(23, 83, 3)  # the first of three ages
BINS = 512  # wide enough to hold thousands of household-years, so that a median has a steady slope
COPIES = 4  # of each histogram, so that households in one bin need not wait for each other


def measure(lives: Iterable[tuple[Array, Decisions]], mortality: tuple[float, ...], axis: Axis) -> dict[str, float]:
    """`axis` is the grid of wealth, whose scale the median's histogram shares."""
    alive = np.cumprod([1.0, *(1 - np.array(mortality[:-1]))])
    counts = np.zeros((COPIES, 2, BINS + 1))
    bins_per_step = BINS / (len(axis.nodes) - 1)
    by_age = []
    for weight, (wealth, (taking_part, share, _, _)) in zip(alive, lives, strict=True):
        by_age.append([wealth.mean(), taking_part.mean(), (taking_part * share).mean()])
        _count(counts, positions_within(axis, wealth), bins_per_step, share, taking_part, weight)

    wealth_counts, share_counts = counts.sum(axis=0)
    profiles = dict(zip(("wealth", "participation", "share"), np.transpose(by_age), strict=True))
    wealth, participation, share = (np.average(profile, weights=alive) for profile in profiles.values())
    if participation == 0:
        raise ModelFailure("nobody holds stocks, so the conditional share is undefined")
    median_wealth = axis.offset * np.expm1(axis.step * _median(wealth_counts) / bins_per_step)
    mean_share, median_share = share / participation, _median(share_counts) / BINS
    moments = {
        "mean_wealth": wealth,
        "participation": participation,
        "mean_share": mean_share,
        "median_wealth": median_wealth,
        "median_share": median_share,
        # All wealth is financial here. These two differ from the others only in the data.
        "mean_financial_share": mean_share,
        "median_financial_share": median_share,
    }
    for name, profile in profiles.items():
        for age in AGE_GROUPS:
            group = slice(age - FIRST_AGE, age - FIRST_AGE + 3)
            moments[f"{name}_{age}_{age + 2}"] = profile[group] @ alive[group] / alive[group].sum()
    return moments


@inner
def _count(counts: Array, wealth: Array, bins_per_step: float, share: Array, taking_part: Array, weight: float) -> None:
    """Add a year to the histograms of wealth, which is given in steps of its grid, and of the share."""
    for household in range(len(wealth)):
        copy = household % COPIES
        _split(counts[copy, 0], wealth[household] * bins_per_step, weight)
        _split(counts[copy, 1], share[household] * BINS, weight * taking_part[household])


@inner
def _split(counts: Array, position: float, weight: float) -> None:
    """Between the two nearest bins, so that the counts move continuously."""
    below = min(max(int(position), 0), BINS - 1)
    above = weight * (position - below)
    counts[np.uintp(below)] += weight - above
    counts[np.uintp(below + 1)] += above


def _median(counts: Array) -> float:
    """In bins, with each bin's count spread evenly around it."""
    edges = np.arange(len(counts) + 1) - 0.5
    return float(np.clip(np.interp(counts.sum() / 2, np.cumsum(np.append(0.0, counts)), edges), 0, BINS))
