import numpy as np
import pandas as pd
import pytest

from momentmap.core.errors import MomentmapError
from momentmap.data import read_compustat, synthetic_compustat
from momentmap.data.wrds import LABELS
from momentmap.data.writing import write_csv
from momentmap.moments import Panel, corporate_recipe

RATIOS = ["investment", "profit", "issuance", "leverage", "q", "dividend"]
ITEMS = {"capx": 10, "oibdp": 20, "sstk": 5, "prstkc": 2, "dlc": 4, "dltt": 30, "che": 14, "sale": 90, "ceq": 50}


def report(gvkey, fyear, **changes):
    keys = {"gvkey": f"{gvkey:06}", "fyear": fyear, "datadate": f"{fyear}1231", "indfmt": "INDL", "datafmt": "STD"}
    return {**keys, "sic": "3559", "at": 100, **ITEMS, "prcc_f": 10, "csho": 15, "dv": 1, **changes}


@pytest.fixture
def read(tmp_path):
    def read(reports, without=(), **options):
        pd.DataFrame(reports).drop(columns=list(without)).rename(columns=str.upper).to_csv(tmp_path / "a.csv")
        return read_compustat(tmp_path / "a.csv", **options)

    return read


@pytest.fixture(scope="module")
def simulated():
    generator = np.random.default_rng(0)
    columns = {name: generator.normal(0.05, 0.2, size=(4, 300)) for name in RATIOS}
    capital = np.exp(np.cumsum(generator.normal(0, 0.8, size=(4, 300)), axis=1))
    return Panel.balanced({**columns, "capital": capital, "sales": capital * generator.lognormal(size=(4, 300))})


def test_flows_divide_by_opening_assets_and_stocks_by_closing_assets(read):
    last = read([report(1, 1970, at=200), report(1, 1969)], min_years=1).panel.to_frame().iloc[-1]
    assert list(last[RATIOS]) == pytest.approx([0.1, 0.2, 0.03, 0.1, 1.5, 0.01])
    assert last["industry"] == "manufacturing"


def test_each_screen_drops_its_own_rows(read):
    reports = [
        *(report(1, year) for year in (1969, 1980, 1981, 2020)),
        report(1, 1980, indfmt="FS", at=5),
        report(1, 1980, datafmt="SUMM_STD"),
        report(1, 1981, datadate="19810630", at=7),
        report(1, 1982, sale=271),
        report(1, 1983, at=301),
        report(1, 1984, at=0),
        report(1, None, datadate=None),
        report(2, 1980, sic="6020"),
        report(3, 1980, sic="4911"),
        report(4, 1975, at=6),
        report(4, 2010, at=20),
    ]
    result = read(reports)
    dropped = result.screens.set_index("screen")["rows_dropped"]
    assert dropped[dropped != 1].to_dict() == {"in the file": 0, "not financial or regulated": 2, "has some value": 0}
    assert (list(result.panel.time), list(result.panel["leverage"])) == ([1980, 1981], [0.2, 0.2])


def test_duplicates_that_disagree_are_named(read):
    with pytest.raises(MomentmapError, match="disagree for 1 in 1980"):
        read([report(1, 1980), report(1, 1980, at=90), report(1, 1981)])


def test_absent_items_are_noted_or_stood_in_for(read):
    reports = [report(1, year, sich=5311) for year in (1980, 1981)]
    result = read(reports, without=["fyear", "sic", "sstk"], columns={"q": "lag(at)"})
    assert result.notes[:2] == ("The file has no sic, so sich stands in for it.", "No issuance: the file lacks sstk.")
    assert (result.panel["industry"][1], result.panel["q"][1]) == ("retail trade", 100)
    with pytest.raises(MomentmapError, match="no column at"):
        read(reports, without=["at"])


def test_a_missing_code_is_named_until_it_is_declared(read):
    reports = [report(1, 1980), report(1, 1981, capx="C")]
    with pytest.raises(MomentmapError, match="'CAPX' holds 'C'"):
        read(reports)
    assert np.isnan(read(reports, missing=["C"]).panel["investment"]).all()


@pytest.mark.parametrize("name", ["export.csv", "export.dta"])
def test_a_synthetic_export_is_labelled_and_gives_back_its_panel(simulated, tmp_path, name):
    export, path = synthetic_compustat(simulated), tmp_path / name
    write_csv(export, path) if name.endswith("csv") else export.to_stata(path)
    result = read_compustat(path, max_growth=None)
    for ratio in RATIOS:
        np.testing.assert_allclose(result.panel[ratio], simulated[ratio], atol=1e-12)
    growth = result.panel["sales"] / result.panel.lag(result.panel["sales"])
    known = ~np.isnan(growth)
    np.testing.assert_allclose(growth[known], (simulated["sales"] / simulated.lag(simulated["sales"]))[known])
    assert "synthetic" in result.notes[0]
    assert 8 < len(result.panel) / export["gvkey"].nunique() < 13
    assert len(corporate_recipe(winsorise={"iqr": 5}, within=True, year_effects=True).targets(result.panel).names) == 17


def test_uncut_units_have_the_same_demeaned_moments_after_the_trip(simulated, tmp_path):
    short = simulated.where(simulated.time < 49)
    write_csv(synthetic_compustat(short, mean_years=None), tmp_path / "a.csv")
    recipe = corporate_recipe(winsorise={"iqr": 1}, within=True)
    read = read_compustat(tmp_path / "a.csv", max_growth=None).panel
    assert recipe.measure(read) == pytest.approx(recipe.measure(short))


def test_a_gap_skips_periods_between_firms(simulated):
    export = synthetic_compustat(simulated, mean_years=10, gap=10)
    assert export["capx"].count() / len(simulated) == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("column", ["sic", "sich"])
def test_a_bank_is_screened_out_in_the_years_that_lack_its_code(read, column):
    codes = {1: [None, 6020, None], 2: [None, 3559, 3559], 3: [None, None, None]}
    reports = [report(firm, 1986 + age) | {"sic": None, column: codes[firm][age]} for firm in codes for age in range(3)]
    result = read(reports)
    assert list(result.panel.unit) == [2, 2, 2, 3, 3, 3]
    assert "3 rows of firms with no SIC code" in result.summary()


@pytest.mark.parametrize("heading", ["({name}) {label}", "{name} -- {label}", "{label}", "{label} ({name})"])
def test_long_headings_from_wrds_read_as_plain_ones(read, heading):
    reports = [report(1, year) for year in (1980, 1981)]
    long = [{heading.format(name=name, label=LABELS[name]): value for name, value in row.items()} for row in reports]
    pd.testing.assert_frame_equal(read(long).panel.to_frame(), read(reports).panel.to_frame())
