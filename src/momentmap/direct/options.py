"""The choices that one estimation of a direct model makes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, get_args

from momentmap.core.calibration import Calibrated
from momentmap.core.counts import require_count
from momentmap.core.errors import MomentmapError
from momentmap.core.matrices import NamedMatrix
from momentmap.core.names import locate
from momentmap.core.parameters import Bounds

Errors = Literal["sandwich", "hessian", "outer_product", "bootstrap"]
Correction = Literal["clusters", "regression", "none"]
WEIGHTS = ("optimal", "two_step", "iterated", "identity", "one_step", "diagonal", "shrunk")
MOST_ROUNDS = 100_000
MOST_STARTS = 10_000


@dataclass(frozen=True)
class Options:
    """How a likelihood, conditions or a procedure is estimated.

    Attributes:
        errors: sandwich, hessian, outer_product or bootstrap; by default the model's own kind.
        correction: For small samples: clusters scales the sandwich by G/(G-1), regression by (n-1)/(n-k) too, and none
            gives the textbook's formulas.
        rounds: Of the bootstrap, if that gives the errors; 0 gives none.
        seed: Of the bootstrap, and of a simulated sample.
        start: NAME: VALUE, where the search begins; by default the model's start, or the middle of the bounds.
        starts: The number of searches, of which the best is kept. All but the first begin at points across the bounds.
        conditions: Those of a GMM model to use; by default all.
        weights: Of the conditions: two_step (also called optimal), iterated, one_step (or identity), diagonal, shrunk,
            or a matrix with their names on both sides.
        centred: Whether the conditions' means are taken out of the covariance that gives their weights.
        first_weights: The matrix of the first step; by default the identity.
        fixed: Values for parameters that are not to be estimated.
        bounds: Other bounds for some parameters.
        calibrated, calibrated_covariance: As for `estimate`.
    """

    errors: Errors | None = None
    correction: Correction = "clusters"
    rounds: int = 200
    seed: int = 0
    start: Mapping[str, float] = field(default_factory=dict)
    starts: int = 1
    conditions: Sequence[str] | None = None
    weights: str | NamedMatrix = "optimal"
    centred: bool = False
    first_weights: NamedMatrix | None = None
    fixed: Mapping[str, float] = field(default_factory=dict)
    bounds: Bounds = field(default_factory=dict)
    calibrated: Calibrated | None = None
    calibrated_covariance: NamedMatrix | None = None

    def __post_init__(self) -> None:
        for name, known in (("errors", get_args(Errors)), ("correction", get_args(Correction)), ("weights", WEIGHTS)):
            if isinstance(given := getattr(self, name), str):
                object.__setattr__(self, name, known[locate([given.replace("-", "_")], known, "choice", name)[0]])
        for name in ("start", "fixed", "bounds"):
            if not isinstance(given := getattr(self, name) or {}, Mapping):
                raise MomentmapError(f"{name} is {given!r}. Give a mapping from the parameters' names.")
            object.__setattr__(self, name, given)
        if isinstance(self.conditions, str):
            object.__setattr__(self, "conditions", (self.conditions,))
        require_count("rounds", self.rounds, 0, MOST_ROUNDS)
        require_count("starts", self.starts, 1, MOST_STARTS)
        require_count("seed", self.seed, 0, 2**63)
