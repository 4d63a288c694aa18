"""exp and log as plain arithmetic, good to eleven digits.

The solver spends its time in these two. A loop over them compiles to vector instructions, whereas a loop over the C
library's makes one call for each number.
"""

import numpy as np

from momentmap.models.kernel import inner

_LOG_2 = float(np.log(2))
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
_ROOT_HALF_BITS = int(np.sqrt(0.5).view(np.int64))


@inner
def exp(x: float) -> float:
    """2^k exp(r), with |r| <= log(2) / 2 and a Taylor series for exp(r). It is flat beyond |x| = 700."""
    x = min(max(x, -700.0), 700.0)
    k = np.floor(x / _LOG_2 + 0.5)
    r = x - k * _LOG_2
    tail = 1 / 120 + r * (1 / 720 + r * (1 / 5040 + r * (1 / 40320 + r * (1 / 362880))))
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * tail))))
    return series * np.int64((np.int32(k) + _EXPONENT_BIAS) << _MANTISSA_BITS).view(np.float64)


@inner
def log(x: float) -> float:
    """k log(2) + 2 artanh((m - 1) / (m + 1)) for a positive x = 2^k m, with m within a factor sqrt(2) of one."""
    bits = np.float64(x).view(np.int64)
    k = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    m = np.int64(bits - (k << _MANTISSA_BITS)).view(np.float64)
    s = (m - 1) / (m + 1)
    t = s * s
    series = 1 + t * (1 / 3 + t * (1 / 5 + t * (1 / 7 + t * (1 / 9 + t * (1 / 11 + t * (1 / 13))))))
    return np.int32(k) * _LOG_2 + 2 * s * series if x > 0 else np.nan
