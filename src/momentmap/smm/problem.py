"""One estimation's inputs, checked once and turned from names into arrays."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np

from momentmap.core.arrays import Array, Indices, Mask
from momentmap.core.calibration import NO_CALIBRATION, Calibration
from momentmap.core.draws import Draws
from momentmap.core.errors import MomentmapError
from momentmap.core.matrices import NamedMatrix, SingularMatrix, aligned, require_symmetric, square_root
from momentmap.core.names import canonical, listed, locate
from momentmap.core.parameters import Bounds, ParameterSpace, interval
from momentmap.core.shrinkage import intensity, shrunk
from momentmap.core.targets import Targets
from momentmap.inference.influence import Noise
from momentmap.surrogates.base import Focus

Weights = str | NamedMatrix
WEIGHTS = ("optimal", "diagonal", "identity", "shrunk")

# Stands in for sampling error where targets have none: this share of a moment's spread over the training set.
NOMINAL_NOISE = 0.01
UNEVEN = 30.0
LEAST_SPREAD = 0.05  # of its size
_FREE_OF_VALUES = (
    "noise_factor",
    "objective_noise",
    "has_uneven_weights",
    "is_optimally_weighted",
    "shrinkage",
    "shared",
    "_simulation_covariance",
)


@dataclass(frozen=True, eq=False)
class Problem:
    """What is to be minimised, and how noisy it is.

    Attributes:
        training: All the draws, the failed ones too.
        fixed: Values of parameters, by position.
        focus: The objective and the box to search.
        covariance: Of the targeted moments, with simulation error; None if the targets have none.
        noise_root: The matrix that turns their noise, real or nominal, into independent standard normals. If their
            covariance is singular, it only divides each by its standard error.
        simulation_factor: 1 + 1/S, where S is the simulated over the real sample size.
        simulation: A hash of the model that gives the simulation error, if that is not the training set's.
        calibration: Those of the fixed values that have errors.
    """

    training: Draws
    targets: Targets
    weights: Weights
    fixed: dict[int, float]
    bounds: Bounds
    focus: Focus
    covariance: Array | None
    noise_root: Array
    simulation_factor: float
    simulation: str = ""
    calibration: Calibration = NO_CALIBRATION

    @classmethod
    def of(
        cls,
        training: Draws,
        targets: Targets,
        weights: Weights,
        fixed: Mapping[str, float],
        bounds: Bounds,
        calibration: Calibration = NO_CALIBRATION,
    ) -> Self:
        _require_types(training, targets)
        names, rows = targets.targeted, targets.positions(targets.targeted)
        columns = _targetable(training, names)
        held = training.space.positioned(fixed) | training.space.positioned(calibration.values)
        lower, upper = _box(training.space, held, bounds)
        if len(names) < (free := int((lower < upper).sum())):
            raise MomentmapError(
                f"There are {free} parameters to estimate ({listed(np.array(training.space.names)[lower < upper])}) "
                f"and only {len(names)} targeted moments ({listed(names)}). Target more moments, or fix parameters."
            )
        factor = _simulation_factor(targets, training.observations)
        if isinstance(weights, str):
            weights = WEIGHTS[locate([weights], WEIGHTS, "weight matrix", "the weights")[0]]
        shrinkage = _shrinkage(targets, rows) if isinstance(weights, str) and weights == "shrunk" else 0.0
        if targets.covariance is None:
            covariance, optimal = None, np.diag(1 / (NOMINAL_NOISE * _scales(training.usable)[columns]))
        else:
            sampling = targets.covariance[np.ix_(rows, rows)]
            covariance, optimal = factor * sampling, _whitening(shrunk(sampling, shrinkage), names, weights)
        constrained = training.space if training.space.constraints else None
        focus = Focus(columns, targets.values[rows], _weight_root(weights, optimal, names), lower, upper, constrained)
        noise_root = optimal / np.sqrt(factor)
        return cls(training, targets, weights, held, bounds, focus, covariance, noise_root, factor, "", calibration)

    def retargeted(self, targets: Targets) -> Self:
        """The same estimation on other targets. If only their values differ, it shares this one's matrices."""
        own = self.targets
        if targets.covariance is own.covariance and _design(targets) == _design(own) and self._is_as_posed:
            focus = replace(self.focus, target=targets.values[targets.positions(targets.targeted)])
            other = replace(self, targets=targets, focus=focus)
            vars(other).update({name: getattr(self, name) for name in _FREE_OF_VALUES})
            return other
        return self.of(self.training, targets, self.weights, self.named_fixed, self.bounds, self.calibration)

    def reweighted(self, weights: Weights) -> Self:
        return self.of(self.training, self.targets, weights, self.named_fixed, self.bounds, self.calibration)

    def constrained(self, constraints: Sequence[str]) -> Self:
        """The same estimation under these constraints too, which its draws need not meet."""
        space = ParameterSpace.from_bounds(self.space.bounds, (*self.space.constraints, *constraints))
        if space == self.space:
            return self
        space.require_room(self.focus.lower, self.focus.upper)
        return replace(self, training=replace(self.training, space=space), focus=replace(self.focus, space=space))

    def simulated_on(self, observations: int | None, simulation: str = "") -> Self:
        """The same estimation on a model whose simulated sample has this size, and which has this hash."""
        factor = _simulation_factor(self.targets, observations)
        change = factor / self.simulation_factor
        covariance = None if self.covariance is None else change * self.covariance
        noise_root = self.noise_root / np.sqrt(change)
        return replace(
            self, covariance=covariance, noise_root=noise_root, simulation_factor=factor, simulation=simulation
        )

    @property
    def model(self) -> str:
        """A hash of the model, or of its table of draws."""
        return self.training.model_hash or self.training.digest

    @cached_property
    def digest(self) -> str:
        """A hash of the targets, weights and bounds, which tells whether two results answer one question."""
        return self._hashed(*self.focus.lower, *self.focus.upper)

    @property
    def data_digest(self) -> str:
        """The same without the bounds."""
        return self._hashed()

    @cached_property
    def shared(self) -> "Shared":
        return _shared(self.training.names, self.training.outcomes, self.targets.names, self.targets.targeted)

    @cached_property
    def noises(self) -> tuple[Noise, ...]:
        """The errors of all the data's moments, and those of the same moments in the simulated sample."""
        targets, moments = self.targets, _canonical_set(self.targets.names)
        covariance = np.full((len(moments),) * 2, np.nan) if targets.covariance is None else targets.covariance
        key = moments, np.sort(targets.values).tobytes(), np.sort(np.diag(covariance)).tobytes()
        data = Noise(covariance, "data", targets.names, key, targets.shares)
        if self.simulation_factor == 1:
            return (data,)
        simulation = moments, self.simulation or self.model
        return data, Noise(self._simulation_covariance, "simulation", targets.names, simulation)

    @cached_property
    def noise_factor(self) -> Array:
        """The matrix that turns independent standard normals into the targeted moments' noise, real or nominal."""
        factor = np.linalg.inv(self.noise_root).astype(float)
        if self.covariance is None:
            return factor
        variances, axes = np.linalg.eigh(self.noise_root @ self.covariance @ self.noise_root.T)
        return factor @ (axes * np.sqrt(variances.clip(0))) @ axes.T

    @property
    def space(self) -> ParameterSpace:
        return self.training.space

    @property
    def free(self) -> Mask:
        return self.focus.lower < self.focus.upper

    @cached_property
    def shrinkage(self) -> float | None:
        """The share of the targets' correlations that shrunk weights leave out; None for other weights."""
        if not (isinstance(self.weights, str) and self.weights == "shrunk"):
            return None
        return _shrinkage(self.targets, self.targets.positions(self.targets.targeted))

    @cached_property
    def is_optimally_weighted(self) -> bool:
        if self.covariance is None:
            return False
        weighted = self.focus.root @ self.covariance @ self.focus.root.T / self.simulation_factor
        return np.allclose(weighted, np.eye(len(weighted)), atol=1e-4)

    @cached_property
    def outcome_columns(self) -> list[int]:
        return [self.training.names.index(name) for name in self.training.outcomes]

    @cached_property
    def objective_noise(self) -> float:
        """What one moment that is off by one standard error adds to the objective, on average."""
        return float(np.sum((self.focus.root @ np.linalg.inv(self.noise_root)) ** 2) / len(self.focus.target))

    @cached_property
    def has_uneven_weights(self) -> bool:
        """Whether a standard error of one moment counts for far less in the objective than that of another."""
        if isinstance(self.weights, str) and self.weights == "optimal":
            return False
        sizes = np.linalg.norm(self.focus.root @ np.linalg.inv(self.noise_root), axis=0)
        return bool(sizes.max() > UNEVEN * sizes.min())

    def theta(self, point: Array) -> Array:
        """The parameters at a point, the fixed ones exactly as given."""
        theta = self.space.from_unit(point)
        for position, value in self.fixed.items():
            if point[position] == self.focus.lower[position]:  # a slope in a calibrated one is taken beside it
                theta[position] = value
        return theta

    def on_bound(self, point: Array) -> Mask:
        return self.free & (np.minimum(point - self.focus.lower, self.focus.upper - point) < 1e-6)

    def objective(self, values: Array) -> float:
        """(m - target)' W (m - target), from the values of all moments."""
        return float(np.sum((self.focus.root @ (values[self.focus.columns] - self.focus.target)) ** 2))

    def in_std_errors(self, change: Array) -> float:
        """The Mahalanobis length of a change in the values of all moments, over the targeted ones."""
        return float(np.linalg.norm(self.noise_root @ change[self.focus.columns]))

    @property
    def named_fixed(self) -> dict[str, float]:
        return {self.space.names[position]: value for position, value in self.fixed.items()}

    @property
    def _is_as_posed(self) -> bool:
        """Whether its simulation error is still the training set's."""
        factor = _simulation_factor(self.targets, self.training.observations)
        return not self.simulation and self.simulation_factor == factor and self.covariance is not None

    @cached_property
    def _simulation_covariance(self) -> Array:
        count = len(self.targets.names)
        covariance = np.full((count, count), np.nan) if self.targets.covariance is None else self.targets.covariance
        return (self.simulation_factor - 1) * covariance

    def _hashed(self, *limits: float) -> str:
        order, weights = np.argsort(self.focus.columns), np.sum(self.focus.root**2, axis=0)
        names = [self.training.names[column] for column in self.focus.columns[order]]
        numbers = (*self.focus.target[order], *weights[order], *limits)
        return hashlib.sha256(repr((self.space, names, [f"{x:.6g}" for x in numbers])).encode()).hexdigest()[:16]


class Shared(NamedTuple):
    """The moments that the model and the data both have: their columns in the draws, their rows in the targets, and
    the places among them of those that are targeted."""

    names: tuple[str, ...]
    columns: Indices
    rows: Indices
    targeted: Indices


def _design(targets: Targets) -> tuple[object, ...]:
    """All that the weights may rest on, but the covariance."""
    return targets.names, targets.targeted, targets.observations, targets.clusters


def _shared(
    model: tuple[str, ...], outcomes: tuple[str, ...], data: tuple[str, ...], targeted: Sequence[str]
) -> Shared:
    names, columns, rows = _in_both(model, outcomes, data)
    places = {data[row]: place for place, row in enumerate(rows.tolist())}
    return Shared(names, columns, rows, np.array([places[name] for name in targeted]))


@lru_cache  # a study's rows all ask the same
def _in_both(
    model: tuple[str, ...], outcomes: tuple[str, ...], data: tuple[str, ...]
) -> tuple[tuple[str, ...], Indices, Indices]:
    names = tuple(name for name in model if name not in outcomes and canonical(name) in _canonical_set(data))
    columns, rows = (np.array(locate(names, side, "moment", "the estimation")) for side in (model, data))
    return names, columns, rows


@lru_cache
def _canonical_set(names: tuple[str, ...]) -> frozenset[str]:
    return frozenset(map(canonical, names))


def _whitening(covariance: Array, names: Sequence[str], weights: Weights) -> Array:
    """Only optimal weights need the covariance's inverse."""
    try:
        return np.linalg.inv(square_root(covariance, names, "the covariance of the targets")).astype(float)
    except SingularMatrix as error:
        if isinstance(weights, str) and weights == "optimal":
            raise MomentmapError(
                f"{error} Diagonal and identity weights need no inverse, and shrunk ones suit few clusters."
            ) from None
        return np.diag(1 / np.sqrt(np.diag(covariance)))


def _shrinkage(targets: Targets, rows: list[int]) -> float:
    if targets.covariance is None or targets.clusters is None:
        raise MomentmapError(
            "Shrunk weights need the targets' covariance, and the number of clusters that gave it. Give both; in the "
            "commands they are targets.covariance and targets.clusters."
        )
    return intensity(targets.covariance[np.ix_(rows, rows)], targets.clusters)


def _scales(draws: Draws) -> Array:
    """A moment that hardly moves must not get a huge weight for that."""
    if "scales of moments" not in draws.memo:
        draws.memo["scales of moments"] = np.maximum(
            draws.spreads, LEAST_SPREAD * np.abs(np.median(draws.values, axis=0))
        )
    return np.asarray(draws.memo["scales of moments"] if draws.scales is None else draws.scales)


def _simulation_factor(targets: Targets, simulated: int | None) -> float:
    return 1 + targets.observations / simulated if targets.observations and simulated else 1.0


def _require_types(training: object, targets: object) -> None:
    if not isinstance(training, Draws):
        raise MomentmapError(f"The training set is a {type(training).__name__}. Make it with simulate or read_draws.")
    if not isinstance(targets, Targets):
        raise MomentmapError(f"The targets are a {type(targets).__name__}. Make them with Targets.of or read_targets.")


def _targetable(training: Draws, names: Sequence[str]) -> Indices:
    columns = locate(names, training.names, "moment", "the training set")
    if outcomes := [training.names[column] for column in columns if training.names[column] in training.outcomes]:
        raise MomentmapError(
            f"{listed(outcomes)} is an outcome of the model, not a moment. Leave it out of the targets."
        )
    return np.array(columns)


def _box(space: ParameterSpace, fixed: dict[int, float], bounds: Bounds) -> tuple[Array, Array]:
    intervals = {name: interval(name, pair) for name, pair in bounds.items()}
    lower, upper = space.lower.copy(), space.upper.copy()
    for side, corner in enumerate((lower, upper)):
        values = space.positioned({name: pair[side] for name, pair in intervals.items()}) | fixed
        corner[list(values)] = list(values.values())
    if np.all(lower == upper):
        raise MomentmapError("Every parameter is fixed, so there is nothing to estimate. Leave at least one free.")
    space.require_room(space.to_unit(lower), space.to_unit(upper))
    return space.to_unit(lower), space.to_unit(upper)


def _weight_root(weights: Weights, optimal: Array, names: Sequence[str]) -> Array:
    if not isinstance(weights, str):
        matrix = aligned(weights, names, "the weight matrix")
        if unweighted := [name for name, weight in zip(names, np.diag(matrix), strict=True) if not weight > 0]:
            raise MomentmapError(f"No positive weight for {listed(unweighted)}. Give one, or do not target the moment.")
        return square_root(require_symmetric(matrix, names, "the weight matrix"), names, "the weight matrix").T
    if weights == "diagonal":
        return np.diag(1 / np.linalg.norm(np.linalg.inv(optimal), axis=1))
    return np.eye(len(names)) if weights == "identity" else optimal
