import numpy as np
import pandas as pd
import pytest

from momentmap.moments import Panel


@pytest.fixture(scope="module")
def frame() -> pd.DataFrame:
    """Shuffled firm-years with firm and year effects, fat tails, gaps and missing values."""
    generator = np.random.default_rng(7)
    firms, years = 400, 12
    firm, year = np.repeat(np.arange(firms), years), np.tile(np.arange(years), firms)
    x = generator.normal(size=firms)[firm] + generator.standard_t(6, size=firm.size)
    y = 0.5 * x + generator.normal(size=firms)[firm] + 0.1 * year + generator.normal(size=firm.size)
    table = pd.DataFrame({
        "firm": firm,
        "year": 1990 + year,
        "x": np.where(generator.random(firm.size) < 0.1, np.nan, x),
        "y": y,
        "z": generator.normal(size=firm.size),
        "sales": np.exp(0.3 * y),
        "w": generator.integers(1, 4, size=firm.size),
        "state": [f"s{number % 40}" for number in firm],
    })  # fmt: skip
    return table.sample(frac=0.9, random_state=0).reset_index(drop=True)


@pytest.fixture(scope="module")
def panel(frame: pd.DataFrame) -> Panel:
    return Panel.from_frame(frame, unit="firm", time="year")
