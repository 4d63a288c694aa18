"""The surroundings of a Monte Carlo study's estimates, as a model of their own.

A large sample leaves standard errors far below the error of any surrogate of the whole parameter space. Over a few
standard errors the model is nearly polynomial, and a few hundred draws are enough. Estimates can be so correlated that
a box around them is almost empty, so the region is a box that is sheared to follow their covariance.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from momentmap.core.arrays import Array, Mask
from momentmap.core.constraints import rewritten
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.core.parameters import ParameterSpace
from momentmap.inference.influence import SAMPLING
from momentmap.inference.result import Estimate

WIDENING = 3.0


def holding(model: Model, held: Mapping[str, float]) -> Model:
    """The model in its other parameters."""
    bounds = {name: pair for name, pair in model.parameters.items() if name not in held}
    if not bounds:
        raise MomentmapError("Every parameter is known, so there is nothing to estimate. Leave at least one free.")
    constraints = rewritten(model.space.inequalities, model.space.names, held)
    function = partial(_with_held, model.function, dict(held))
    return replace(model, function=function, parameters=bounds, constraints=constraints)


@dataclass(frozen=True, eq=False)
class Region:
    """The parameters `centre + shape u`, for u between -1 and 1.

    A parameter that can reach one of its bounds is `upright`: it has a coordinate to itself, which stops at the bound.
    """

    whole: Model
    centre: Array
    shape: Array
    upright: Mask

    @classmethod
    def around(cls, whole: Model, centre: Array, spread: Array) -> Self:
        """The region that holds the ellipsoid of the positive definite matrix `spread`."""
        room = np.minimum(centre - whole.space.lower, whole.space.upper - centre)
        upright = np.diag(spread) >= room**2
        while True:
            shape = _sheared(spread, upright)
            crossing = ~upright & (np.abs(shape).sum(axis=1) >= room)
            if not crossing.any():
                return cls(whole, centre, shape, upright)
            upright = upright | crossing

    @cached_property
    def model(self) -> Model:
        """The model in u. Each coordinate has the name of a parameter."""
        space = self.whole.space
        ends = (np.array([space.lower, space.upper]) - self.centre) / np.diag(self.shape)
        limits = np.where(self.upright, np.clip(ends, -1, 1), [[-1], [1]]).T
        function = partial(_in_region, self.whole.function, space, self.centre, self.shape)
        formulas = {
            name: " + ".join([repr(centre), *map("{!r} * `{}`".format, row, space.names)])
            for name, centre, row in zip(space.names, self.centre.tolist(), self.shape.tolist(), strict=True)
        }
        return replace(
            self.whole,
            function=function,
            parameters=dict(zip(space.names, map(tuple, limits), strict=True)),
            constraints=rewritten(space.inequalities, space.names, formulas),
        )

    def sides_met(self, point: Array) -> Mask:
        """The coordinates in which a point of the region's unit cube is on a side that is no bound of the model."""
        return np.abs(self.model.space.from_unit(point)) > 1 - 1e-6

    def widened(self, coordinates: Mask) -> Self:
        shape = self.shape * np.where(coordinates, WIDENING, 1.0)
        return self.around(self.whole, self.centre, shape @ shape.T)

    def estimates(self, result: Estimate) -> tuple[dict[str, float], dict[str, float]]:
        """From an estimate in u: the whole model's parameters and outcomes, and their standard errors."""
        space, local, count = self.whole.space, result.linearisation, len(self.centre)
        theta = _parameters(space, self.centre, self.shape, result.parameters)
        errors = np.sqrt((self.shape @ result.influence[:count]).variances(SAMPLING))
        errors[self.shape[:, local.unidentified[:count]].any(axis=1)] = np.inf
        return theta | result.outcomes, result.std_errors | space.named(errors)


def _sheared(spread: Array, upright: Mask) -> Array:
    """Upright parameters span their own reach. The others follow their regression on those, and their residual."""
    reach, rest = np.sqrt(np.diag(spread)), ~upright
    correlation = spread / np.outer(reach, reach) + 1e-12 * np.eye(len(reach))  # only ever thickens the region
    slopes = np.linalg.solve(correlation[upright][:, upright], correlation[upright][:, rest]).T
    shape = np.eye(len(reach))
    shape[np.ix_(rest, upright)] = slopes
    shape[np.ix_(rest, rest)] = np.linalg.cholesky(correlation[rest][:, rest] - slopes @ correlation[upright][:, rest])
    return reach[:, None] * shape


def _parameters(space: ParameterSpace, centre: Array, shape: Array, u: dict[str, float]) -> dict[str, float]:
    return space.named(np.clip(centre + shape @ [u[name] for name in space.names], space.lower, space.upper))


def _in_region(
    function: Callable[..., Any], space: ParameterSpace, centre: Array, shape: Array, u: dict[str, float], seed: int
) -> Any:
    return function(_parameters(space, centre, shape, u), seed)


def _with_held(function: Callable[..., Any], held: dict[str, float], theta: dict[str, float], seed: int) -> Any:
    return function(held | theta, seed)
