"""How a direct model's estimate moves with its calibrated constants, found by estimating again beside each."""

from contextlib import suppress

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure, MomentmapError
from momentmap.direct.fit import Fit

STEP = 0.25  # of a constant's standard error
LEAST_STEP = 1e-3  # of its value, or of its range if that is less


def constant_slopes(fit: Fit) -> Array:
    """Of all parameters, as [parameter, constant]. NaN for a constant beside which there is no estimate."""
    problem, calibration = fit.problem, fit.problem.calibration
    slopes, space = np.full((len(fit.theta), len(calibration)), np.nan), problem.space
    for column, (position, error) in enumerate(zip(calibration.positions, calibration.std_errors, strict=True)):
        value, ends = fit.theta[position], []
        step = max(STEP * error, LEAST_STEP * min(abs(value) or 1.0, space.width[position]))
        for beside in (value - step, value + step):
            with suppress(MomentmapError, ModelFailure):  # as beyond a bound
                again = problem.model.fitted(problem.holding({space.names[position]: beside}, fit.parameters))
                ends += [again.theta] if again.converged else []
        if ends:
            change = ends[0] - (ends[1] if len(ends) > 1 else fit.theta)
            slopes[:, column] = change / change[position]
    return slopes
