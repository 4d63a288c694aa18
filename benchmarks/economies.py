"""Small economies with known answers, to judge the loop of solves on: smooth ones, and rough ones with a trend."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, least_squares
from scipy.special import ndtr, softmax

import momentmap as mm

Moments = Callable[[np.ndarray], np.ndarray]


class Economy(NamedTuple):
    """`moments` and `trend` take parameters. The trend of a smooth model is the model."""

    name: str
    moments: Moments
    trend: Moments
    bounds: np.ndarray
    truth: np.ndarray
    data: np.ndarray
    errors: np.ndarray

    @property
    def model(self) -> mm.Model:
        return mm.Model(Named(self.moments), {f"p{place}": tuple(pair) for place, pair in enumerate(self.bounds)})

    @property
    def targets(self) -> mm.Targets:
        names = [f"m{place}" for place in range(len(self.data))]
        return mm.Targets.of(
            dict(zip(names, self.data, strict=True)), std_errors=dict(zip(names, self.errors, strict=True))
        )

    def residuals(self, point: np.ndarray, of: Moments | None = None) -> np.ndarray:
        """At a point of the unit cube, in standard errors."""
        lower, upper = self.bounds.T
        return ((of or self.moments)(lower + point * (upper - lower)) - self.data) / self.errors

    def exact(self, *starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The trend's lowest minimum from the truth and from these parameters, and its textbook standard errors."""
        lower, upper = self.bounds.T
        found = [
            least_squares(
                self.residuals,
                point.clip(1e-9, 1 - 1e-9),
                "3-point",
                (0, 1),
                args=(self.trend,),
                xtol=1e-12,
                ftol=1e-12,
            )
            for point in (np.array([self.truth, *starts]) - lower) / (upper - lower)
        ]
        best = min(found, key=lambda each: each.cost)
        errors = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)))
        return lower + best.x * (upper - lower), errors * (upper - lower)


class Named:
    def __init__(self, moments: Moments) -> None:
        self.moments = moments

    def __call__(self, theta: dict[str, float], seed: int) -> dict[str, float]:
        return {f"m{place}": value for place, value in enumerate(self.moments(np.array(list(theta.values()))))}


def sampled(name, moments, bounds, truth, errors, rng, trend=None, misfit=0.0) -> Economy:
    """With data from the trend at the truth, which `misfit` standard errors of further noise push out of reach."""
    trend, truth = trend or moments, np.array(truth, float)
    errors = np.broadcast_to(errors(trend(truth)) if callable(errors) else errors, trend(truth).shape)
    data = trend(truth) + np.hypot(1, misfit) * errors * rng.standard_normal(len(errors))
    return Economy(name, moments, trend, np.array(bounds, float), truth, data, errors)


SHAPES: dict[str, Callable[..., np.ndarray]] = {
    "saturating": lambda a, b, c: a + 0.5 * np.tanh(1.5 * b) + 0.3 * c**2,
    "waving": lambda a, b, c: np.exp(0.5 * a) + 0.3 * np.sin(2 * b) * np.cos(c),
    "rational": lambda a, b, c: a / np.sqrt(1 + 0.3 * b**2) + 0.4 * np.logaddexp(0, 2 * c),
    "products": lambda a, b, c: a + 0.25 * b * c + 0.2 * np.exp(-(b**2)),
}


def bending(shape: str, parameters: int, moments: int, rng: np.random.Generator) -> Moments:
    """Each moment bends along three random directions."""
    loadings = rng.standard_normal((3, moments, parameters)) / parameters**0.5
    loadings[0, :parameters] += 1.2 * np.eye(parameters)
    return lambda theta: SHAPES[shape](*(loadings @ theta))


def ridges(shape: str, parameters: int, rng: np.random.Generator, misfit: float = 0.0, moments: int = 0) -> Economy:
    function = bending(shape, parameters, moments or 2 * parameters + 2, rng)
    truth = rng.uniform(-0.6, 0.6, parameters)
    return sampled(f"{shape} {parameters}", function, [(-1, 1)] * parameters, truth, 0.01, rng, misfit=misfit)


def incomes(rng: np.random.Generator) -> Economy:
    """Autocovariances of an AR(1) with noise and a fixed effect."""

    def moments(theta):
        persistence, shock, noise, effect = theta
        lags = np.arange(12)
        return shock**2 / (1 - persistence**2) * persistence**lags + noise**2 * (lags == 0) + effect**2

    truth = rng.uniform([0.6, 0.12, 0.1, 0.2], [0.85, 0.25, 0.3, 0.5])
    return sampled("incomes 4", moments, [(0, 0.98), (0.01, 0.6), (0.01, 0.6), (0.01, 1)], truth, 0.001, rng)


def job_search(rng: np.random.Generator) -> Economy:
    """McCall's worker, with lognormal offers."""

    def moments(theta):
        arrival, separation, mean, spread, benefit = theta

        def above(wage, power):
            return np.exp(power * mean + (power * spread) ** 2 / 2) * ndtr(
                (mean - np.log(wage)) / spread + power * spread
            )

        wage = brentq(
            lambda w: w - benefit - arrival / (0.01 + separation) * (above(w, 1) - w * above(w, 0)), 1e-9, 1e4
        )
        finding, level = arrival * above(wage, 0), above(wage, 1) / above(wage, 0)
        deviation = np.sqrt(above(wage, 2) / above(wage, 0) - level**2)
        return np.array(
            [finding, separation / (separation + finding), level, deviation, wage, benefit / level, 1 / finding]
        )

    truth = rng.uniform([0.3, 0.02, -0.2, 0.2, 0.2], [0.7, 0.06, 0.3, 0.4, 0.5])
    bounds = [(0.05, 1), (0.005, 0.15), (-1, 1), (0.05, 1), (0.01, 1)]
    return sampled("job search 5", moments, bounds, truth, lambda values: 0.005 * values, rng)


def growth(rng: np.random.Generator) -> Economy:
    """The steady state of a growth model, whose levels span orders of magnitude over the box."""

    def moments(theta):
        share, discount, depreciation = theta
        capital = (share / (1 / discount - 1 + depreciation)) ** (1 / (1 - share))
        output = capital**share
        return np.array(
            [capital, output, depreciation * capital / output, 1 / discount - 1, output - depreciation * capital]
        )

    truth = rng.uniform([0.25, 0.94, 0.04], [0.45, 0.98, 0.12])
    return sampled(
        "growth 3", moments, [(0.1, 0.8), (0.8, 0.995), (0.01, 0.3)], truth, lambda values: 0.02 * values, rng
    )


def responses(variables: int, rng: np.random.Generator) -> Economy:
    """Impulse responses of a vector autoregression with all its coefficients and impacts free."""

    def moments(theta):
        step, state = theta[variables:].reshape(variables, variables), theta[:variables]
        return np.concatenate([np.linalg.matrix_power(step, lag) @ state for lag in range(10)])

    turn = rng.uniform(0.25, 0.4) * (np.eye(variables, k=1) - np.eye(variables, k=-1))
    truth = np.append(rng.uniform(0.5, 1.5, variables), np.diag(rng.uniform(0.4, 0.8, variables)) + turn)
    bounds = [(0.1, 3)] * variables + [(0, 0.95) if own else (-0.5, 0.5) for own in np.eye(variables).flat]
    return sampled(f"responses {len(truth)}", moments, bounds, truth, 0.005, rng)


def demand(products: int, rng: np.random.Generator) -> Economy:
    """Logit shares in six markets, with a quality for each product and two types of buyer."""
    prices = rng.uniform(0.5, 3, (6, products))

    def moments(theta):
        shares = [
            softmax(np.column_stack([np.zeros(6), theta[2:] - taste * prices]), 1)
            for taste in (theta[0], theta[0] + theta[1])
        ]
        return (shares[0] + shares[1])[:, 1:].ravel() / 2

    truth = np.append(rng.uniform([0.3, 1], [0.8, 2]), rng.uniform(-1, 1.5, products))
    bounds = [(0.05, 2), (0.1, 4)] + [(-3, 3)] * products
    return sampled(
        f"demand {products + 2}", moments, bounds, truth, lambda shares: np.sqrt(shares * (1 - shares) / 1e5), rng
    )


def sawteeth(parameters: int, rng: np.random.Generator, shape: str = "") -> Economy:
    """A trend, plus the sawteeth of policies that jump between grid points. They are up to two standard errors."""
    count = parameters + 2
    if shape:
        trend, error = bending(shape, parameters, count, rng), 0.01
    else:
        left, right = (np.linalg.qr(rng.standard_normal((rows, parameters)))[0] for rows in (count, parameters))
        slopes = left * np.geomspace(300, 10, parameters) @ right
        trend, error = (lambda theta: slopes @ theta), 1.0
    jumps, sizes = 300 * rng.standard_normal((count, parameters)), error * np.geomspace(2, 0.05, count)

    def moments(theta):
        return trend(theta) + sizes * 12**0.5 * ((jumps @ theta) % 1 - 0.5)

    truth = rng.uniform(-0.5, 0.5, parameters)
    return sampled(
        f"sawteeth {shape or 'linear'} {parameters}", moments, [(-1, 1)] * parameters, truth, error, rng, trend
    )


def choices(parameters: int, rng: np.random.Generator, people: int = 5_000) -> Economy:
    """Simulated logit choices among three options. The trend integrates the taste shocks out."""
    traits = np.column_stack([np.ones(people), rng.standard_normal((people, parameters // 2 - 1))])
    instruments, shocks = np.column_stack([traits, traits[:, 1] ** 2]), rng.gumbel(size=(people, 3))

    def values(theta):
        return np.column_stack([np.zeros(people), traits @ theta.reshape(-1, 2)])

    def measured(chosen):
        return (instruments.T @ chosen[:, 1:]).ravel() / people

    def moments(theta):
        return measured(np.eye(3)[(values(theta) + shocks).argmax(axis=1)])

    # The simulation's luck at the truth is part of its trend.
    truth = rng.uniform(-1, 1, parameters)
    near = truth + 0.04 * rng.standard_normal((200, parameters))
    luck = np.mean([moments(theta) - measured(softmax(values(theta), 1)) for theta in near], axis=0)
    errors = np.repeat(np.sqrt(0.2 * np.mean(instruments**2, axis=0) / people), 2)
    bounds = [(-2, 2)] * parameters
    return sampled(
        f"choices {parameters}",
        moments,
        bounds,
        truth,
        errors,
        rng,
        lambda theta: measured(softmax(values(theta), 1)) + luck,
    )


def smooth_economies(seed: int) -> Iterator[Economy]:
    rng = np.random.default_rng(seed)
    for shape, parameters in zip(rng.permutation([*SHAPES] * 2), (3, 4, 5, 6, 8, 10, 12, 16), strict=True):
        yield ridges(shape, parameters, rng)
    yield ridges("saturating", 6, rng, misfit=15)._replace(name="misfit 6")
    yield from (growth(rng), incomes(rng), job_search(rng), responses(2, rng), responses(3, rng))
    yield from (demand(3, rng), demand(10, rng))


def rough_economies(seed: int) -> Iterator[Economy]:
    rng = np.random.default_rng(seed)
    yield from (sawteeth(3, rng), sawteeth(4, rng), sawteeth(8, rng), sawteeth(4, rng, "saturating"))
    yield from (sawteeth(7, rng, "rational"), choices(4, rng), choices(8, rng))
