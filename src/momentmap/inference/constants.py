"""What calibrated constants do to an estimate. Their errors are one more source of noise, apart from the data's."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from momentmap.core.arrays import Array, Mask
from momentmap.core.calibration import Calibration
from momentmap.inference.influence import SAMPLING, Influence, Noise

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ["parameter", "constant", "sensitivity", "elasticity", "variance_share"]


def through_constants(calibration: Calibration, slopes: Array) -> Influence:
    """The influence of numbers with these slopes, as [number, constant]."""
    names = tuple(calibration.values)
    key = frozenset(zip(names, np.diag(calibration.covariance).tolist(), strict=True))
    return Influence({Noise(calibration.covariance, "calibration", names, key): slopes})


def constants_table(
    influence: Influence, quantities: Sequence[str], values: Mapping[str, float], unidentified: Mask
) -> "pd.DataFrame":
    """With sensitivities L and the constants' covariance V, constant j's share of a variance is L_j (LV)_j over it."""
    import pandas as pd

    rows, variances = [], influence.variances(SAMPLING)
    for noise, loadings in influence.loadings.items():
        if noise.kind == "calibration" and noise.covariance is not None:
            slopes = np.where(unidentified[:, None], np.nan, loadings)
            with np.errstate(divide="ignore", invalid="ignore"):
                ratios = np.outer(1 / np.array([values[name] for name in quantities]), [*map(values.get, noise.names)])
                cells = np.stack(
                    [slopes, slopes * ratios, slopes * (slopes @ noise.covariance) / variances[:, None]], axis=-1
                )
            rows += [
                (quantity, constant, *cells[row, column])
                for row, quantity in enumerate(quantities)
                for column, constant in enumerate(noise.names)
            ]
    return pd.DataFrame(rows, columns=COLUMNS)
