"""A simulated panel dressed as a Compustat export, since the real one is licensed."""

import numpy as np
import pandas as pd

from momentmap.core.arrays import Indices
from momentmap.core.errors import MomentmapError
from momentmap.data.compustat import STANDARD_FORMAT, SYNTHETIC_NAME
from momentmap.moments import Panel

FIRST_YEAR, LAST_YEAR = 1970, 2019
LONGEST = LAST_YEAR - FIRST_YEAR  # one year goes to the opening balance
SMALLEST_ASSETS = 30.0  # in millions: above the screen on size in every year
SHARE_PRICE = 25.0
_SIC_CODES = {1311: 0.07, 3559: 0.53, 4213: 0.08, 5311: 0.12, 7372: 0.20}


def synthetic_compustat(panel: Panel, *, mean_years: float | None = 10.5, gap: int = 0, seed: int = 0) -> pd.DataFrame:
    """A table in the form of a WRDS export, whose every firm is named as synthetic.

    `read_compustat(path, max_growth=None)` gives back the panel's ratios, and its sales up to a factor for each firm.
    Firms are scaled so that the screen on size never binds. The screen on growth would select on the model's outcomes.

    Args:
        panel: An unweighted panel with `capital` at the start of each period, `sales`, and the ratios `investment`,
            `profit`, `issuance`, `leverage`, `q` and `dividend`.
        mean_years: The average length of the firms into which its units are cut. With None, a unit is one firm unless
            it is too long for the sample period.
        gap: The periods skipped between two firms cut from one unit. A long gap makes them nearly independent, as
            standard errors clustered by firm assume.
        seed: Sets the firms' lengths, years, sizes and industries.
    """
    if panel.weight is not None:
        raise MomentmapError("An export has no weights, but this panel does. Simulate an unweighted one.")
    if gap < 0 or not (mean_years is None or 2 <= mean_years <= LONGEST):
        raise MomentmapError(f"mean_years is {mean_years} and gap {gap}. Give 2 to {LONGEST} years, and 0 or more.")
    capital = panel["capital"]
    if not (np.isfinite(capital) & (capital > 0)).all():
        raise MomentmapError("Capital is not finite and positive in every row. Simulate at other parameters.")
    generator = np.random.default_rng(seed)
    starts, lengths = _cut(panel, mean_years, gap, generator)
    firm = np.repeat(np.arange(len(starts)), lengths)
    firsts = np.cumsum(lengths) - lengths
    age = np.arange(len(firm)) - firsts[firm]
    rows = starts[firm] + age

    # A year closes with the next one's capital. A firm's last closing divides no flow, so any value serves.
    opening, closing = capital[rows], capital[rows + (age < lengths[firm] - 1)]
    sizes = SMALLEST_ASSETS * (1 + generator.lognormal(1.0, 1.5, len(starts)))
    scale = (sizes / np.minimum.reduceat(opening, firsts))[firm]
    opening, assets = opening * scale, closing * scale
    debt, issued = panel["leverage"][rows] * assets, panel["issuance"][rows] * opening
    entry = generator.integers(FIRST_YEAR + 1, LAST_YEAR + 2 - lengths)
    accounts = {
        "at": assets,
        "capx": panel["investment"][rows] * opening,
        "ceq": assets - debt,
        "che": np.maximum(-debt, 0),
        "csho": (panel["q"][rows] * assets - debt) / SHARE_PRICE,
        "dlc": 0.0,
        "dltt": np.maximum(debt, 0),
        "dv": panel["dividend"][rows] * opening,
        "oibdp": panel["profit"][rows] * opening,
        "prstkc": np.maximum(-issued, 0),
        "sale": panel["sales"][rows] * scale,
        "sstk": np.maximum(issued, 0),
        "prcc_f": SHARE_PRICE,
    }
    years = pd.DataFrame({"firm": firm, "fyear": entry[firm] + age, **accounts})
    balances = pd.DataFrame({"firm": firm[firsts], "fyear": entry - 1, "at": opening[firsts]})
    table = pd.concat([years, balances]).sort_values(["firm", "fyear"], ignore_index=True)
    industries = generator.choice(list(_SIC_CODES), size=len(starts), p=list(_SIC_CODES.values()))
    return _labelled(table, industries)


def _cut(panel: Panel, mean_years: float | None, gap: int, generator: np.random.Generator) -> tuple[Indices, Indices]:
    """The first row and the length of each firm. No firm spans two units or a gap in time, and none has one row."""
    breaks = np.flatnonzero((np.diff(panel.codes("unit")) != 0) | (np.diff(panel.time) != 1)) + 1
    firms = []
    for start, end in zip([0, *breaks], [*breaks, len(panel)], strict=True):
        if end - start < 2:
            raise MomentmapError(f"Unit {panel.unit[start]} has a period with no neighbour. Simulate longer runs.")
        while end - start >= 2:
            drawn = LONGEST if mean_years is None else 1 + generator.geometric(1 / (mean_years - 1))
            length = min(drawn, LONGEST - 1, end - start)
            length += end - start - length == 1
            firms.append((start, length))
            start += length + gap
    starts, lengths = np.array(firms).T
    return starts, lengths


def _labelled(table: pd.DataFrame, industries: Indices) -> pd.DataFrame:
    firm, year = table.pop("firm"), table.pop("fyear")
    number = (firm + 1).astype(str).str.zfill(6)
    keys = {"gvkey": number, "datadate": year.astype(str) + "-12-31", "fyear": year, **STANDARD_FORMAT}
    return pd.DataFrame({**keys, "conm": f"{SYNTHETIC_NAME} " + number, **table, "sic": industries[firm]})
