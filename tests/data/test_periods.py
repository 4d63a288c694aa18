import numpy as np
import pytest

from momentmap.core.errors import MomentmapError
from momentmap.data import read_panel


@pytest.fixture
def read(tmp_path):
    def read(times, **options):
        rows = [f'{firm},"{time}",{place}' for firm in "ab" for place, time in enumerate(times.split(";"))]
        (tmp_path / "panel.csv").write_text("\n".join(["firm,when,x", *rows]))
        return read_panel(tmp_path / "panel.csv", unit="firm", time="when", **options)

    return read


@pytest.mark.parametrize(
    ("times", "options", "said"),
    [
        ("200111;200112;200201", {}, "monthly, from 200111 to 200201"),
        ("200109;200112;200203", {}, "quarterly"),
        ("200012;200112;200212", {}, "yearly, from 2000 to 2002"),
        ("200103;200104;200201", {"period": "quarter"}, "quarterly"),
        ("20013;20014;20021", {}, "quarterly"),
        ("2001.5;2001.75;2002", {}, "quarterly"),
        ("2001Q3;2001Q4;2002Q1", {}, "quarterly, from 2001Q3 to 2002Q1"),
        ("Q3 2001;Q4 2001;Q1 2002", {}, "quarterly"),
        ("99Q3;99Q4;00Q1", {}, "quarterly"),
        ("2001:3;2001:4;2002:1", {"period": "quarter"}, "quarterly"),
        ("2001Q3;2001Q4;NA;2002Q1", {"columns": {"x": "x - (x > 2)"}}, "6 of 8 kept"),
        ("2001m11;2001m12;2002m1", {}, "monthly"),
        ("2001h2;2002h1;2002h2", {}, "half-yearly"),
        ("2004w52;2004w53;2005w1", {}, "weekly"),
        ("Nov 2001;Dec 2001;Jan 2002", {}, "monthly"),
        ("2001-12-28;2001-12-31;2002-01-02", {}, "a period for each date"),
        ("9911;9912;0001", {"date_format": "%y%m"}, "monthly"),
        ("36525;36891;37256", {"date_format": "excel"}, "yearly, from 1999 to 2001"),
        ("14609;14975;15340", {"date_format": "stata"}, "yearly, from 1999 to 2001"),
        ("98;99;00", {}, "yearly, from 1998 to 2000"),
        ("12/31/64;12/31/65;12/31/66", {"period": "year"}, "from 1964 to 1966"),
        ("12/31/28;12/31/29;12/31/30", {}, "from 1928 to 1930"),
        ("527;528;529", {"period": "month"}, "monthly, from 527 to 529"),
        ("200111;200112;200113", {"period": "count"}, "numbered"),
    ],
)
def test_a_lag_reaches_the_period_before_however_periods_are_written(read, times, options, said):
    found = read(times, **options)
    np.testing.assert_array_equal(found.panel.lag(found.panel["x"]), [np.nan, 0, 1] * 2)
    assert said in found.summary()


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        ("200103;200104;200201", {}, "a quarter or a month"),
        ("0;200111;200112;200201", {}, "holds 0, which is no year and month"),
        ("2001-3;2001-4;2002-1", {}, "a quarter or a month"),
        ("200151;200152;200201", {}, "no year and month"),
        (";".join(f"{year}{month:02}" for year in (98, 99) for month in range(1, 13)), {}, "looks like a year and"),
        ("2001Q4;2001Q5", {}, "has a quarter 5"),
        ("2001Q4;2002Q1", {"period": "month"}, "counts quarters"),
        ("2001;2002", {"period": "quarter"}, "holds years"),
        ("98;99;2000", {}, "two digits and of four"),
        ("36525;36891", {"period": "year"}, "date_format to excel"),
        ("1999-12-31;2000-12-31;2001-06-30;2002-06-30", {}, "Set `period`"),
        ("01/01/2001;01/02/2001;01/03/2001;01/04/2002", {"period": "month"}, "day or the month first"),
        ("2001Q4;2002Q1", {"screens": {"late": "time >= 2002"}}, "Compare `year`"),
        ("200112;200201", {"screens": {"early": "time <= 200112"}}, "Compare `year`"),
    ],
)
def test_periods_that_are_in_doubt_are_refused_with_the_remedy(read, times, options, message):
    with pytest.raises(MomentmapError, match=message):
        read(times, **options)


def test_a_screen_can_read_the_year_of_any_period(read):
    assert len(read("2001Q4;2002Q1;2002Q2", screens={"late": "year >= 2002"}).panel) == 4


def test_periods_that_never_follow_each_other_are_noted(read):
    assert "between 20042 and 20051" in read("20041;20042;20051").notes[0]
    assert "at least 2 apart" in read("2001;2003;2005").notes[0]
    assert "date_format" in read("36525;36891;37256").notes[0]
