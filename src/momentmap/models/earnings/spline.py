"""A cubic smoothing spline with given degrees of freedom, as R's `smooth.spline`.

SciPy's has a knot at every point and takes a penalty, which depends on the units and the size of the sample.
"""

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import eigh
from scipy.optimize import brentq

from momentmap.core.arrays import Array
from momentmap.core.errors import MomentmapError
from momentmap.models.shared.integrals import gauss_legendre

KNOTS = 100  # at quantiles


def smoothing_spline(x: Array, y: Array, weights: Array, degrees_of_freedom: float) -> BSpline:
    """Minimises the weighted squares plus a penalty on the integral of G''², which sets the smoother's trace."""
    distinct = np.unique(x)
    if not len(distinct) > 4 * degrees_of_freedom:
        raise MomentmapError(
            f"surprise has {len(distinct):,} distinct values, too few for a spline of {degrees_of_freedom:g} degrees "
            "of freedom. Give more data, or fewer degrees."
        )
    breaks = distinct[np.linspace(0, len(distinct) - 1, min(KNOTS, len(distinct) // 2)).astype(np.intp)]
    knots = np.pad(breaks, 3, mode="edge")
    design = BSpline.design_matrix(x, knots, 3, extrapolate=True)
    weighted = design.T.multiply(weights).tocsr()
    fit = (weighted @ design).toarray()
    nodes, widths = gauss_legendre(breaks, 2)
    curvature = BSpline(knots, np.eye(len(fit)), 3)(nodes, 2)
    roughness = curvature.T * widths @ curvature
    roughness *= np.median(np.diag(fit) / np.diag(roughness)) * (len(fit) / degrees_of_freedom) ** 2
    # In this basis both matrices are diagonal, and the smoother shrinks each coefficient on its own.
    shares, basis = eigh(fit, fit + roughness)
    shares[-2:] = 1  # straight lines, which are never penalised

    def divisors(log_penalty: float) -> Array:
        return shares + np.exp(log_penalty) * (1 - shares)

    log_penalty = brentq(lambda value: np.sum(shares / divisors(value)) - degrees_of_freedom, -20, 60)
    return BSpline(knots, basis @ (basis.T @ (weighted @ y) / divisors(log_penalty)), 3)
