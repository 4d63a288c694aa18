"""A GMM model's conditions as a function of its parameters: their means, slopes and weights."""

import numpy as np

from momentmap.core.arrays import Array, Mask
from momentmap.core.counts import MOST_MOMENTS, require_at_most
from momentmap.core.errors import MomentmapError
from momentmap.core.matrices import square_root
from momentmap.core.names import listed, locate, require_distinct
from momentmap.core.shrinkage import intensity, shrunk
from momentmap.direct.calling import named
from momentmap.direct.differences import CENTRAL, finite, first_stage_error, slope
from momentmap.direct.problem import Problem

UNSEEN = 1e-8  # the slope of the scaled conditions that differences cannot tell from zero
COLLINEAR = 1e-13  # an eigenvalue of their scaled second moments


class System:
    """A model's conditions on one panel, as a function of all parameters."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.names: tuple[str, ...] = ()
        self.scale = problem.space.width / 10  # of each parameter: renewed by every call of `jacobian`

    def every_condition(self, theta: Array) -> Array:
        """[condition, observation], finite or not."""
        problem = self.problem
        given = named(problem.call("conditions", problem.model.function, theta), "conditions")
        wanted = self.names or problem.options.conditions or list(given)
        require_at_most(len(given), MOST_MOMENTS, "conditions", "Use fewer instruments.")
        require_distinct(wanted, "condition", "the conditions to use")
        entries = list(given.items())
        chosen = [entries[place] for place in locate(wanted, list(given), "condition", "the model")]
        self.names = tuple(name for name, _ in chosen)
        return np.array([problem.observed(values, f"condition {name}") for name, values in chosen])

    def values(self, theta: Array) -> Array:
        return finite(self.every_condition(theta))

    def means(self, theta: Array) -> Array:
        return self.problem.total(self.values(theta)) / len(self.problem)

    def sizes(self, theta: Array) -> Array:
        """Each condition's root mean square, or one if it is zero throughout."""
        sizes = np.sqrt(np.mean(self.values(theta) ** 2, axis=1))
        return np.where(sizes > 0, sizes, 1.0)

    def jacobian(self, theta: Array, free: Mask) -> Array:
        """Each step changes the rows by a set share of their size, whatever the units and the bounds."""
        problem, sizes = self.problem, self.sizes(theta)
        jacobian = np.zeros((len(sizes), len(theta)))
        for place in np.flatnonzero(free).tolist():
            for _ in range(3):
                used, width = self.scale[place], problem.space.width[place]
                slopes = slope(self.values, theta, place, CENTRAL * used, problem.space)
                felt = np.sqrt(np.max(np.einsum("cn,cn->c", slopes, slopes) / sizes**2) / len(problem))
                self.scale[place] = max(width / max(felt * width, 1.0), 1e-3 * abs(theta[place]), 1e-10 * width)
                if used < 30 * self.scale[place]:
                    break
            jacobian[:, place] = problem.total(slopes) / len(problem)
        return jacobian

    def contributions(self, theta: Array) -> tuple[Array, bool]:
        """[row, condition], and whether they hold the error of every stage."""
        problem = self.problem
        own = problem.by_row(self.values(theta)) / len(problem)
        if problem.first is None:
            return own, True
        inherited = first_stage_error(problem, self.means, theta)
        return (own, False) if inherited is None else (own + inherited, True)

    def optimal_root(self, theta: Array, scheme: str = "optimal") -> Array:
        """R such that R'R is the inverse of n times the covariance of the means, or of its diagonal or shrunk form."""
        problem = self.problem
        contributions = self.contributions(theta)[0]
        if problem.options.centred:
            contributions = contributions - problem.by_row(np.ones((1, len(problem)))) * self.means(theta) / len(
                problem
            )
        shares = problem.shares(contributions, "none")
        covariance = len(problem) * problem.dependence.combined(shares, self.names)
        self.require_independent(theta)
        if scheme == "diagonal":
            return np.diag(np.diag(covariance) ** -0.5)
        if scheme == "shrunk":
            covariance = shrunk(covariance, intensity(covariance, problem.clusters))
        elif problem.clusters <= len(self.names):
            raise MomentmapError(
                f"{len(self.names)} conditions cannot be weighted from {problem.clusters} clusters. Use fewer "
                "conditions, smaller clusters, or weights=shrunk."
            )
        return np.linalg.inv(square_root(covariance, self.names, "the covariance of the conditions")).astype(float)

    def require_independent(self, theta: Array) -> None:
        scaled = self.values(theta) / self.sizes(theta)[:, None]
        values, vectors = np.linalg.eigh(scaled @ scaled.T / scaled.shape[1])
        if values[0] < COLLINEAR:
            loadings = np.abs(vectors[:, 0])
            involved = listed(np.array(self.names)[loadings > 0.05 * loadings.max()])
            raise MomentmapError(
                f"The conditions are collinear: a combination of {involved} is zero in every row. Leave one out."
            )
