"""exp and log as plain arithmetic, good to ten digits.

The solver spends its time in these two. A loop over them compiles to vector instructions, whereas a loop over the C
library's makes one call for each number.
"""

import numpy as np

from momentmap.models.kernel import inner

_LOG_2 = float(np.log(2))
LOG2_E = 1 / _LOG_2
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
_ROOT_HALF_BITS = int(np.sqrt(0.5).view(np.int64))


def _exp2_series(terms: int) -> tuple[float, ...]:
    """The coefficients of r, r² and so on that best give 2^r - 1. Taylor's would need two more."""
    r = np.polynomial.chebyshev.chebpts1(64) / 2
    return tuple(np.polynomial.polynomial.polyfit(r, np.exp2(r) - 1, range(1, terms + 1), w=np.exp2(-r))[1:].tolist())


_SERIES = _exp2_series(7)


@inner
def exp(x: float) -> float:
    return exp2(x * LOG2_E)


@inner
def exp2(x: float) -> float:
    """2^k 2^r, with |r| <= 1/2 and a polynomial for 2^r. It is flat beyond |x| = 1,000."""
    x = min(max(x, -1000.0), 1000.0)
    k = np.rint(x)
    r, (a, b, c, d, e, f, g) = x - k, _SERIES
    series = 1 + r * (a + r * (b + r * (c + r * (d + r * (e + r * (f + r * g))))))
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
