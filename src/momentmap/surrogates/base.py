"""What a surrogate is: a way to fit a map from parameters to moments that is accurate near one target."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import numpy as np

from momentmap.core.arrays import Array, Indices, Mask
from momentmap.core.draws import Draws
from momentmap.core.errors import MomentmapError
from momentmap.core.parameters import ParameterSpace

Decay = float | Literal["log"]
"""How weights fall with distance: as its power -k, or as one over its log."""

STARTS = 6  # the nearest draws, from which to search
BLOCK = 2_048  # draws whose moments fit in the processor's cache
HELD_OUT = 30  # the draws on which a fit's error is measured


class Anchor(NamedTuple):
    """An earlier estimate, as a point of the unit cube, with the fitted values of all moments there."""

    point: Array
    values: Array


@dataclass(frozen=True)
class Focus:
    """Where a fit must be accurate.

    Attributes:
        columns: The targeted moments, as columns of the draws.
        target: Their values.
        root: The matrix A for which the SMM objective is |A (moments - target)|^2.
        lower, upper: The part of the unit cube that is searched.
        space: The parameters, if constraints between them cut that part.
    """

    columns: Indices
    target: Array
    root: Array
    lower: Array
    upper: Array
    space: ParameterSpace | None = None

    def holds(self, points: Array) -> Mask:
        """Which of these points lie in the part that is searched."""
        return np.asarray(np.all((self.lower <= points) & (points <= self.upper), axis=-1))

    def objectives(self, draws: Draws, anchor: Anchor | None = None) -> Array:
        """The SMM objective at each draw, which is the paper's distance. An anchor's moments replace the target."""
        centre = self.target if anchor is None else anchor.values[self.columns]
        objectives = np.empty(len(draws))
        for start in range(0, len(draws), BLOCK):
            gaps = self.root @ (draws.by_name[self.columns, start : start + BLOCK] - centre[:, None])
            objectives[start : start + BLOCK] = np.einsum("md,md->d", gaps, gaps)
        return objectives


class MomentMap(Protocol):
    def __call__(self, points: Array) -> tuple[Array, Array]:
        """At points of the unit cube: values as [point, moment], and the Jacobian as [point, moment, parameter]."""


class Fit(Protocol):
    """A fitted map, with what is needed to judge it."""

    @property
    def map(self) -> MomentMap: ...

    @property
    def starts(self) -> Array:
        """Points near the target from which to search, best first."""

    @property
    def shortage(self) -> str:
        """Why too few draws support the fit; empty if enough do."""

    def held_out_errors(self, point: Array) -> Array:
        """Fitted less true moments, as [draw, name], at draws near `point`, each fitted without itself."""


class Surrogate(Protocol):
    @property
    def refits(self) -> int:
        """The most times to fit again, centred on the estimate so far."""

    def fit(self, draws: Draws, focus: Focus, anchor: Anchor | None = None) -> Fit:
        """Fit to `draws`, all of which are usable."""


def require_settings(order: int, k: Decay) -> None:
    if not (isinstance(order, int | np.integer) and order >= 1):
        raise MomentmapError(f"The surrogate's order is {order!r}. Give a whole number, 1 or more.")
    if k != "log" and (isinstance(k, str) or not 0 <= k <= 100):
        raise MomentmapError(f"The surrogate's k is {k!r}. Give a number from 0 to 100, or 'log'.")
