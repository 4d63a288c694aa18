import re
from functools import partial

import numpy as np
import pytest
import yaml

from momentmap.core.errors import MomentmapError
from momentmap.data import read_compustat, read_panel, read_scf
from momentmap.moments import Correlation, corporate_recipe
from tests.support import REAL_DATA, ROOT, needs_real_data

HALL = yaml.safe_load((ROOT / "conf/data/hall.yaml").read_text("utf-8"))
del HALL["defaults"]
NYSE = yaml.safe_load(re.search(r"```yaml\n(.*?)```", (ROOT / "docs/data.md").read_text("utf-8"), re.DOTALL)[1])
NYSE["lookup"] = REAL_DATA / NYSE["lookup"]

UNTIDY = """Firm,Year,Capital Spending,Assets,Sector
b,2002,3,30,Bank
a,2001,2,0,Shop
a,2000,1,10,Shop
a,2002,5,20,Shop
a,2004,4,40,Shop
a,2005,-999,50,Shop
a,2006,10,60,Shop
b,2001,1,10,Bank
c,,1,10,Shop
"""


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "panel.csv").write_text(text)
        return read_panel(tmp_path / "panel.csv", **{"unit": "firm", "time": "year", **options})

    return read


def test_an_untidy_panel_gives_the_right_ratios_and_accounts_for_every_row(read):
    columns = {
        "investment": "`Capital Spending` / lag(assets)",
        "size": {"small": "assets < 30", "large": "assets > 0"},
    }
    result = read(UNTIDY, columns=columns, screens={"no banks": "sector != 'Bank'"}, missing=[-999])
    assert result.panel.to_frame().values.tolist() == [["a", 2001, 0.2, "small"], ["a", 2006, 0.2, "large"]]
    dropped = result.screens.set_index("screen")["rows_dropped"]
    assert dropped[dropped > 0].to_dict() == {"has a time (year)": 1, "no banks": 2, "has some value": 4}
    assert "undefined, and counts as missing, in 1 of 8 rows" in result.summary()


@pytest.mark.parametrize(("rule", "kept"), [("drop", [3]), ("first", [1, 3]), ("last", [2, 3])])
def test_duplicates_are_named_whatever_becomes_of_them(read, rule, kept):
    text = "firm,year,x\n7,2000,1\n7,2000,2\n7,2001,3\n"
    with pytest.raises(MomentmapError, match="duplicate rows for 7 in 2000"):
        read(text)
    result = read(text, duplicates=rule)
    assert list(result.panel["x"]) == kept
    assert "7 in 2000" in result.notes[0]


@pytest.mark.parametrize("date", ["2001-03-31", "20010331", "3/31/2001", "31/03/2001", "31MAR2001", "2001-03-31 00:00"])
def test_a_date_falls_in_its_period_however_it_is_written(read, date):
    periods = [
        read(f"firm,year,x\na,{date},1\n", period=name).panel.time[0] for name in ("year", "fiscal_year", "quarter")
    ]
    assert periods == [2001, 2000, 4 * 2001]


def test_day_and_month_are_never_guessed(read):
    text = "firm,year,x\na,02/09/2001,1\n"
    with pytest.raises(MomentmapError, match="day or the month first"):
        read(text, period="fiscal_year")
    assert read(text, period="fiscal_year", date_format="%d/%m/%Y").panel.time[0] == 2001


def test_a_survey_keeps_its_weights_and_clusters(read):
    text = "id,family,w,x\n1,1,2,5\n2,1,,6\n3,2,1,7\n"
    panel = read(text, unit="id", time=None, weight="w", cluster="family").panel
    assert (list(panel["x"]), list(panel.weight), list(panel.cluster)) == ([5, 7], [2, 1], [1, 2])


def test_a_lookup_joins_on_the_unit(read, tmp_path):
    (tmp_path / "firms.csv").write_text("FIRM,state\nb,Ohio\nz,Utah\n")
    panel = read("firm,year,x\na,1,1\nb,1,2\nb,2,3\n", lookup=tmp_path / "firms.csv", min_periods=2).panel
    assert list(panel["state"]) == ["Ohio", "Ohio"]


def test_units_spelled_almost_alike_are_named(read):
    assert "ABC, abc" in read("firm,year,x\nABC,1,1\nabc,2,2\n").notes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": {"x": "asets"}}, "did you mean 'Assets'"),
        ({"screens": {"huge": "assets > 1e9"}}, "No row passes the screen 'huge'"),
        ({"time": "sector"}, "holds 'Bank', which is not a date"),
        ({"duplicates": "lats"}, "did you mean 'last'"),
    ],
)
def test_a_faulty_mapping_is_refused_with_its_fault(read, options, message):
    with pytest.raises(MomentmapError, match=message):
        read(UNTIDY, **options)


@needs_real_data
def test_the_manuals_mapping_reproduces_the_known_moments_of_halls_panel():
    panel = read_panel(REAL_DATA / "hall_invest1993.csv.gz", **HALL).panel
    targets = corporate_recipe().including({"correlation": Correlation("investment", "lag(investment)")}).targets(panel)
    known = {"mean_investment": 0.099, "correlation": 0.523, "sd_sales_growth": 0.247, "sd_sales_growth_5y": 0.528}
    np.testing.assert_allclose(targets.values[targets.positions(known)], list(known.values()), atol=5e-4)
    assert len(targets.names) == 13


@needs_real_data
def test_the_nyse_file_goes_through_the_manuals_mapping_and_its_faults_are_named():
    path = REAL_DATA / "nyse_fundamentals.csv"
    targets = corporate_recipe().targets(read_panel(path, **NYSE).panel)
    assert 0.03 < targets.values[0] < 0.08
    assert any("sd_sales_growth_5y" in note for note in targets.notes)

    columns = {"investment": "`Capital Expenditures` / lag(`Total Assets`)"}
    naive = read_panel(
        path, unit="Ticker Symbol", time="For Year", columns={**columns, "sales": "Total Revenue"}, duplicates="drop"
    )
    for fault in ("ANTM in 2013", "IPG in 1215", "investment is negative", " 173 "):
        assert fault in naive.summary()


@pytest.mark.parametrize("read", [read_compustat, read_scf, partial(read_panel, unit="Firm", time="Year")])
def test_screens_need_names(read):
    with pytest.raises(MomentmapError, match="Give each formula a name"):
        read("panel.csv", screens=["Assets > 0"])


@pytest.mark.parametrize(
    "names", [("1.1", "1.10"), ("01", "001"), ("1E2", "100"), ("12345678901234567", "12345678901234568"), ("T", "F")]
)
def test_identifiers_that_are_written_differently_stay_apart(read, tmp_path, names):
    (tmp_path / "firms.csv").write_text(f"firm,size\n{names[1]},20\n{names[0]},10\n")
    text = f"firm,year,x\n{names[0]},2001,1\n{names[1]},2002,2\n,2003,3\n"
    panel = read(text, lookup=tmp_path / "firms.csv", cluster="firm").panel
    assert dict(zip(map(str, panel.unit), panel["size"], strict=True)) == {names[0]: 10, names[1]: 20}
    assert len(set(panel.cluster)) == 2


def test_identifiers_that_were_rounded_on_saving_are_refused(read):
    with pytest.raises(MomentmapError, match="may have merged"):
        read("firm,year,x\n1.23457E+16,2001,1\n1.23457E+16,2002,2\n")


@pytest.mark.parametrize(
    ("text", "units"),
    [
        ('"firm","year","x"\n"DE",1,1\nNA,1,2\n', ["DE"]),
        ("firm,year,x\nDE,1,1\nDE,2,NA\nNA,1,2\n", ["DE"]),
        ("firm,year,x\n7,1,1\nNA,1,2\n", [7]),
        ('"firm","year","x"\n"DE",1,1\n"DE",2,NA\n"NA",1,2\n', ["DE", "NA"]),
    ],
)
def test_rs_na_is_no_unit_but_namibia_is(read, text, units):
    assert list(read(text).panel.unit) == units


@pytest.mark.parametrize("row", ["# 2,2001,900", "#2,2001,900", "  #2,2001,900"])
def test_a_row_behind_a_hash_is_counted_and_never_measured(read, row):
    found = read(f"firm,year,x\n1,2001,1\n{row}\n# a remark\nfirm,year,x\n3,2001,3\n")
    assert list(found.panel["x"]) == [1, 3]
    assert list(found.screens["rows_left"][:3]) == [4, 3, 2]


def test_identifiers_may_start_with_a_hash(read):
    assert list(read("firm,year,x\n#1,2001,1\n#2,2001,2\n").panel.unit) == ["#1", "#2"]
    assert len(read("firm,year,x\n#1,2001,1\nb,2001,2\n", comments=False).panel) == 2


def test_a_screens_column_is_filled_within_a_unit_only_if_it_never_changes(read):
    text = "firm,year,x,sector,size\na,1,1,,\na,2,2,Shop,5\na,3,3,Shop,6\nb,1,4,,7\nb,2,5,Bank,8\nc,1,6,,9\n"
    by_sector = read(text, screens={"no banks": "sector != 'Bank'"})
    assert list(by_sector.panel["x"]) == [1, 2, 3]
    assert "filled in 2 rows" in by_sector.notes[0]
    assert "drops 1 rows because a value" in by_sector.notes[1]
    assert list(read(text, screens={"large": "size > 0"}).panel["x"]) == [2, 3, 4, 5, 6]


def test_a_code_is_missing_in_the_lookup_too_and_noted_if_undeclared(read, tmp_path):
    (tmp_path / "firms.csv").write_text("firm,age\na,-999\nb,20\nc,30\n")
    text = "firm,year,x\na,1,1\nb,1,2\nc,1,3\nd,1,4\n"
    assert np.nanmean(read(text, lookup=tmp_path / "firms.csv", missing=[-999]).panel["age"]) == 25
    undeclared = read(text, lookup=tmp_path / "firms.csv").summary()
    assert "missing=[-999]" in undeclared
    assert "no row for 1 of the units: d" in undeclared


def test_labels_spelled_alike_and_numbers_with_a_word_among_them_are_noted(read):
    assert "Tech, TECH" in read("firm,year,x,sector\na,1,1,Tech\na,2,2,TECH\n").notes[0]
    assert "text=[nace]" in read("firm,year,nace\na,1,10.1\nb,1,10.10\n").notes[0]
    assert "numbers but for 'C'" in read("firm,year,x,y\na,1,1,1\na,2,2,2\na,3,3,3\na,4,C,4\n").notes[0]


def test_a_total_is_no_unit_and_a_unit_named_once_is_not_lost(read):
    assert list(read("firm,year,x\na,2001,1\nb,2001,2\nTotal,4002,3\n").panel["x"]) == [1, 2]
    with pytest.raises(MomentmapError, match="merged cells"):
        read("firm,year,x\na,1,1\n,2,2\nb,1,3\n,2,4\n")


def test_without_a_unit_rows_are_units_or_one_series_and_blanks_stay(read):
    for blank in ("", '""'):
        forecasts = read(f"forecast\n1.5\n{blank}\n2.5\n\n", unit=None, time=None).panel
        np.testing.assert_array_equal(forecasts["forecast"], [1.5, np.nan, 2.5])
    series = read("month,return\n1959-12,1\n1960-01,2\n", unit=None, time="month").panel
    assert series.lag(series["return"])[1] == 1
    assert len(read("firm,year,x\na,1,\na,2,1\n", keep_blank=True).panel) == 2
    with pytest.raises(MomentmapError, match="no unit is given"):
        read("firm,year,x\na,1,1\nb,1,2\n", unit=None)


def test_a_fault_in_a_column_that_is_not_used_stops_nothing(read):
    assert read("firm;year;x;y\na;1;2;1,234\n", columns={"x": "x"}).panel["x"][0] == 2
