"""The US price level, to state a size in the dollars of one year."""

import numpy as np

from momentmap.core.arrays import Array, Indices

FIRST_YEAR = 1950
# Bureau of Labor Statistics, consumer price index for all urban consumers: annual averages, 1982-84 = 100.
_CPI = np.array([
    24.1, 26.0, 26.5, 26.7, 26.9, 26.8, 27.2, 28.1, 28.9, 29.1,
    29.6, 29.9, 30.2, 30.6, 31.0, 31.5, 32.4, 33.4, 34.8, 36.7,
    38.8, 40.5, 41.8, 44.4, 49.3, 53.8, 56.9, 60.6, 65.2, 72.6,
    82.4, 90.9, 96.5, 99.6, 103.9, 107.6, 109.6, 113.6, 118.3, 124.0,
    130.7, 136.2, 140.3, 144.5, 148.2, 152.4, 156.9, 160.5, 163.0, 166.6,
    172.2, 177.1, 179.9, 184.0, 188.9, 195.3, 201.6, 207.3, 215.3, 214.5,
    218.1, 224.9, 229.6, 233.0, 236.7, 237.0, 240.0, 245.1, 251.1, 255.7,
    258.8, 271.0, 292.7, 304.7, 313.7,
])  # fmt: skip
LAST_YEAR = FIRST_YEAR + len(_CPI) - 1


def price_level(years: Indices) -> Array:
    """Prices in each year over prices in 1982. A year outside the series takes the nearest one in it."""
    return _CPI[np.clip(years, FIRST_YEAR, LAST_YEAR) - FIRST_YEAR] / _CPI[1982 - FIRST_YEAR]
