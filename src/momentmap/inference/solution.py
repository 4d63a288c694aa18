"""What an estimator tells an `Estimate`. SMM, GMM and likelihood differ in this, and in nothing after it."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from momentmap.core.arrays import Array, Mask
from momentmap.core.calibration import NO_CALIBRATION, Calibration
from momentmap.core.errors import MomentmapError
from momentmap.core.parameters import Bounds
from momentmap.inference.first_order import FirstOrder
from momentmap.inference.gaps import Gaps
from momentmap.inference.influence import Influence

if TYPE_CHECKING:
    import pandas as pd

USUAL_TABLES = (
    "estimates",
    "estimates_covariance",
    "fit",
    "breakdown",
    "sensitivity",
    "trace",
    "curves",
    "calibration",
)


class Identity(NamedTuple):
    """Hashes that tell whether two results answer one question.

    Attributes:
        model: Of the model.
        data: Of what the objective is made from: the data, and any weights.
        problem: Of those, with the bounds and the fixed values.
    """

    model: str
    data: str
    problem: str


class Solution(Protocol):
    """The minimum of an objective, with its influence. The *quantities* are the free parameters, then the outcomes.

    An estimator subclasses this, and so inherits the members that have a body.
    """

    @property
    def parameters(self) -> dict[str, float]:
        """All of them, the fixed ones too."""

    @property
    def bounds(self) -> Bounds:
        """Of the free parameters, in their order. They may be infinite."""

    @property
    def objective(self) -> float:
        """What was minimised."""

    @property
    def family(self) -> str:
        """The kind of estimator, as in "an estimate by likelihood"."""

    @property
    def subject(self) -> str:
        """What the estimate rests on, such as "7 moments"."""

    @property
    def identity(self) -> Identity: ...

    @property
    def influence(self) -> Influence:
        """Of the quantities."""

    @property
    def inverse_curvature(self) -> Array:
        """S, such that holding some quantities d away from their estimates raises the objective by d' S^-1 d."""

    @property
    def outcomes(self) -> dict[str, float]:
        return {}

    @property
    def ranges(self) -> dict[str, float]:
        """For each free parameter, the width of what is plausible, beside which an error or a move is judged."""
        return {name: upper - lower for name, (lower, upper) in self.bounds.items()}

    @property
    def on_bound(self) -> tuple[str, ...]:
        return ()

    @property
    def calibrated(self) -> Calibration:
        """The parameters that are held at outside values, whose errors `influence` includes."""
        return NO_CALIBRATION

    @property
    def binding(self) -> tuple[str, ...]:
        """The constraints between parameters that hold with equality."""
        return () if self.gaps is None else self.gaps.walls.names

    @property
    def unidentified(self) -> Mask:
        """Of the quantities."""
        return np.zeros(len(self.bounds) + len(self.outcomes), dtype=bool)

    @property
    def effective_clusters(self) -> Array:
        """For each quantity, the number of like clusters that its standard error rests on. NaN if that is unknown."""
        return np.full(len(self.bounds) + len(self.outcomes), np.nan)

    @property
    def rank(self) -> int:
        """The number of directions in the free parameters that are identified."""
        return len(self.bounds) - int(self.unidentified[: len(self.bounds)].sum())

    @property
    def gaps(self) -> Gaps | None:
        """The moments or conditions, if the estimator matches any."""
        return None

    @property
    def first_order(self) -> FirstOrder | None:
        """How the quantities move with the targets of those."""
        return None

    @property
    def moments(self) -> dict[str, float]:
        """The model's, with those that the data lack."""
        return {} if self.gaps is None else dict(zip(self.gaps.names, self.gaps.model.tolist(), strict=True))

    @property
    def held_back(self) -> Array:
        """To first order, how much further each quantity would go without the bounds and the constraints."""
        local, gaps = self.first_order, self.gaps
        if local is None or gaps is None or not (self.on_bound or self.binding):
            return np.zeros(len(self.bounds) + len(self.outcomes))
        return -local.sensitivity @ gaps.values[gaps.targeted]

    @property
    def rival_optima(self) -> list[dict[str, float]]:
        """The parameters at other minima that were found to fit about as well."""
        return []

    @property
    def is_exact(self) -> bool:
        """False if a surrogate stood in for the model."""
        return True

    @property
    def improvements(self) -> list[tuple[int, float, Array]]:
        """After each step that the search kept: the count of solves, the objective, and all parameters."""
        return []

    @property
    def statistics(self) -> Mapping[str, float]:
        """Numbers to store, show and track beside the estimates, such as `log_likelihood`."""
        return {}

    @property
    def notes(self) -> tuple[str, ...]:
        return ()

    @property
    def provenance(self) -> str:
        """A sentence on how the estimate was made, for the foot of a report."""
        return ""

    def surface(self, theta: Array) -> tuple[float, Array]:
        """The objective and the outcomes at other values of the free parameters."""
        raise MomentmapError("This estimator has no objective to follow away from its estimate. Use the bootstrap.")

    def doubts(self) -> Iterable[str]:
        """Warnings that make the estimate untrusted."""
        return ()

    def cautions(self) -> Iterable[str]:
        """Warnings that do not."""
        return ()

    def facts(self) -> Mapping[str, Any]:
        """Further entries of `result.json`."""
        return {}

    def tables(self) -> Mapping[str, "pd.DataFrame"]:
        """Further CSV files."""
        return {}
