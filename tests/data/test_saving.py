"""One panel, saved in many ways, always gives the same moments or a message that names the cause."""

import csv
import re

import numpy as np
import pandas as pd
import pytest

from momentmap.core.errors import MomentmapError
from momentmap.data import read_panel
from momentmap.moments import Autocorrelation, Mean, Recipe, StdDev

FIRMS, PERIODS = 8, 14
RECIPE = Recipe({"mean": Mean("x"), "sd_growth": StdDev("growth(sales)"), "persistence": Autocorrelation("x")})
IDENTIFIERS = [
    lambda firm: firm + 1,
    lambda firm: f"{firm + 1:06}",
    lambda firm: "1." + "1".ljust(firm + 1, "0"),  # 1.1, 1.10, 1.100, ...
    lambda firm: 12_345_678_901_234_560 + firm,
    lambda firm: f"123456789012345678901{firm}",
    lambda firm: ["1E2", "100", "10E1", "1D+2", "é", "a b", "a,b", "TRUE"][firm],
]
TIMES = {
    "Y": [lambda p: p.year, lambda p: p.year % 100, lambda p: p.strftime("%m/%d/%y"), lambda p: p.strftime("FY%Y")],
    "Q": [str, lambda p: f"{p.year}q{p.quarter}", lambda p: p.year * 10 + p.quarter, lambda p: p.ordinal / 4 + 1970],
    "M": [str, lambda p: f"{p.year}m{p.month}", lambda p: p.strftime("%b-%y"), lambda p: p.ordinal + 120],
}
ANY_FREQUENCY = [
    lambda p: p.end_time.normalize(),
    lambda p: int(p.strftime("%Y%m")),
    lambda p: int(p.strftime("%Y%m%d")),
    lambda p: p.strftime("%d%b%Y").upper(),
    lambda p: p.strftime("%d.%m.%Y"),
]


def truth(generator):
    """Firms with gaps in their periods and in their values."""
    frame = pd.DataFrame([(firm, step) for firm in range(FIRMS) for step in range(PERIODS)], columns=["firm", "step"])
    frame["x"] = np.where(generator.random(len(frame)) < 0.1, np.nan, generator.normal(size=len(frame)).round(4))
    frame["sales"] = generator.uniform(5, 5_000, len(frame)).round(generator.choice([1, 3]))
    return frame.sample(frac=0.9, random_state=generator)


def by_hand(frame):
    both = frame.merge(frame.assign(step=frame["step"] + 1), on=["firm", "step"], suffixes=("", "_lag"))
    pairs = both.dropna()
    growth = np.log(both["sales"] / both["sales_lag"])
    return [frame["x"].mean(), growth.std(ddof=0), np.polyfit(pairs["x_lag"], pairs["x"], 1)[0]]


def as_text(frame, path, pick):
    separator, decimal = pick([(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), ("|", "."), (" ", ".")])
    frame.to_csv(
        path := path.with_suffix(pick([".csv", ".txt", ".csv.gz", ".zip", ".csv.bz2", ".csv.xz", ".tar.gz"])),
        sep=separator,
        decimal=decimal,
        index=pick([False, True]) and separator != " ",
        na_rep=pick(["NA", ".", "NaN", "#N/A", *[""] * (separator != " ")]),
        encoding=pick(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
        lineterminator=pick(["\n", "\r\n"]),
        quoting=pick([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    )
    return path


def as_excel(frame, path, pick):
    if pick([False, True]):  # pandas merges the cells of a firm
        frame.sort_values("firm").set_index(["firm", "when"]).to_excel(path := path.with_suffix(".xlsx"))
    else:
        frame.to_excel(path := path.with_suffix(".xlsx"), index=False, startrow=pick([0, 2]), startcol=pick([0, 1]))
    return path


def as_stata(frame, path, pick):
    dates = {"when": pick(["td", "tm", "tc"])} if frame["when"].dtype.kind == "M" else None
    version = pick([114, 117, 118])
    frame.to_stata(path := path.with_suffix(".dta"), write_index=False, convert_dates=dates, version=version)
    return path


def as_arrow(frame, path, pick):
    frame = frame.convert_dtypes() if pick([False, True]) else frame
    frame.to_parquet(path) if pick([False, True]) else frame.reset_index(drop=True).to_feather(path)
    return path


@pytest.mark.filterwarnings("ignore::pandas.errors.PossiblePrecisionLoss", "ignore::UnicodeWarning")
@pytest.mark.parametrize(("save", "ways"), [(as_text, 30), (as_excel, 9), (as_stata, 12), (as_arrow, 6)])
def test_however_a_panel_is_saved_its_moments_are_the_same_or_the_cause_is_named(tmp_path, save, ways):
    refusals = []
    for seed in range(ways):
        generator = np.random.default_rng([seed, ways])

        def pick(options, generator=generator):
            return options[generator.integers(len(options))]

        frame, frequency, code = truth(generator), pick(list(TIMES)), pick([None, -999, -99.9])
        periods = pd.period_range("1999-07" if frequency != "Y" else "1993", periods=PERIODS, freq=frequency)
        times = dict(enumerate(map(pick([*TIMES[frequency], *ANY_FREQUENCY]), periods)))
        saved = frame.assign(firm=frame["firm"].map(pick(IDENTIFIERS)), when=frame["step"].map(times))
        saved = saved.drop(columns="step").fillna({"x": code} if code else {})
        path = save(saved, tmp_path / str(seed), pick)
        try:
            panel = read_panel(path, unit="firm", time="when", missing=code).panel
        except MomentmapError as error:
            refusals.append(str(error))
            continue
        assert list(RECIPE.measure(panel).values()) == pytest.approx(by_hand(frame), rel=1e-9), seed
        assert (len(panel), len(set(panel.unit))) == (len(frame), FIRMS), seed
    assert all(re.search("decimal mark|may have merged", message) for message in refusals), refusals
    assert len(refusals) <= ways / 3
