import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from momentmap.core.errors import MomentmapError
from momentmap.data import read_scf, scf_recipe
from momentmap.models.lifecycle import SCF_2019
from momentmap.moments import Panel, Recipe
from tests.support import REAL_DATA, needs_real_data

RECIPE = scf_recipe()
WEALTH_PROFILE = Recipe({name: entry for name, entry in RECIPE.statistics.items() if name.startswith("wealth_")})

# A holder, a leveraged holder with a business, a holder whose car is all he has, a non-holder, a debtor and a minor.
HOUSEHOLDS = pd.DataFrame(
    [
        (1, 1.0, 30, 120, 40, 25, 20, 50, 0),
        (2, 2.0, 50, 60, 10, 100, 10, 125, 30),
        (3, 1.0, 40, 10, 0, 5, 15, 5, 0),
        (4, 4.0, 70, 20, 5, 0, 0, 10, 0),
        (5, 9.0, 45, -5, 99, 1, 0, 1, 0),
        (6, 9.0, 20, 50, 99, 1, 0, 1, 0),
    ],
    columns=["YY1", "WGT", "AGE", "NETWORTH", "WAGEINC", "EQUITY", "VEHIC", "FIN", "BUS"],
)


def extract(households=HOUSEHOLDS):
    rows = households.loc[households.index.repeat(5)].reset_index(drop=True)
    return rows.assign(Y1=10 * rows["YY1"] + rows.index % 5 + 1, WGT=rows["WGT"] / 5)


@pytest.fixture
def saved(tmp_path):
    def saved(frame, name="SCFP2019.csv"):
        frame.to_csv(tmp_path / name, index=False)
        return tmp_path / name

    return saved


def test_a_small_extract_gives_the_moments_worked_out_by_hand(saved):
    survey = read_scf(saved(extract()))
    found = RECIPE.measure(survey.panel)
    wage = (40 + 2 * 10 + 4 * 5) / 8
    expected = {
        "mean_wealth": (120 + 2 * 60 + 10 + 4 * 20) / 8 / wage,
        "median_wealth": 20 / wage,
        "participation": 4 / 8,
        "mean_share": (0.25 + 2 * 2.0) / 3,
        "median_share": 2.0,
        "mean_financial_share": (0.5 + 2 * 0.8 + 1.0) / 4,
        "median_financial_share": 0.8,
        "wealth_29_31": 120 / wage,
        "share_68_70": 0.0,
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    assert np.isnan(found["wealth_23_25"])
    dropped = survey.screens.set_index("screen")["rows_dropped"]
    assert dropped[dropped > 0].to_dict() == {"aged 22 to 99": 5, "positive net worth": 5}
    assert "5 of 15 rows with stocks have no share" in survey.summary()


def test_shares_can_be_capped_and_business_owners_left_out(saved):
    path = saved(extract())
    assert RECIPE.measure(read_scf(path, cap_shares=True).panel)["mean_share"] == pytest.approx((0.25 + 2) / 3)
    without = RECIPE.measure(read_scf(path, business_owners=False).panel)
    assert without["mean_wealth"] == pytest.approx((120 + 10 + 4 * 20) / (40 + 4 * 5))


def test_five_equal_implicates_are_no_more_precise_than_one(saved):
    five, one = (RECIPE.targets(read_scf(saved(frame)).panel) for frame in (extract(), HOUSEHOLDS))
    means = five.positions(["mean_wealth", "participation", "mean_share"])
    assert five.std_errors[means] == pytest.approx(one.std_errors[means])


def test_a_folder_of_waves_is_read_as_published_and_each_is_scaled_by_its_own_wages(saved, tmp_path):
    money = ["NETWORTH", "WAGEINC", "EQUITY", "VEHIC", "FIN", "BUS"]
    alone = RECIPE.measure(read_scf(saved(extract(), "SCFP1992.csv")).panel)
    saved(extract().rename(columns={"YY1": "XX1", "Y1": "X1"}), "SCFP1989.csv")
    richer = extract().assign(**{name: 3 * extract()[name] for name in money})
    richer.rename(columns=str.lower).to_stata(tmp_path / "rscfp1995.dta", write_index=False)
    (tmp_path / "readme.txt").write_text("Not a wave.")

    panel = read_scf(tmp_path).panel
    assert np.unique(panel.time).tolist() == [1989, 1992, 1995]
    assert len(np.unique(panel.cluster)) == 12
    assert RECIPE.measure(panel)["mean_wealth"] == pytest.approx(alone["mean_wealth"])
    assert np.unique(read_scf(tmp_path, screens={"early": "time < 1995"}).panel.time).tolist() == [1989, 1992]


@pytest.mark.parametrize(
    ("frame", "keys", "message"),
    [
        (extract().drop(columns="WAGEINC"), {}, "no column wageinc"),
        (extract().drop(columns="BUS"), {"business_owners": False}, "no column bus"),
        (extract(), {"items": {"wgtt": "weight"}}, "did you mean 'wgt'"),
        (extract(), {"items": {"fin": "finassets"}}, "no column finassets"),
        (pd.concat([extract(), extract()]), {}, "repeated rows for household 1 in 2019"),
        (pd.concat([extract().assign(year=year) for year in (2016, 2018)]), {}, "has the year 2018"),
        (extract().assign(WAGEINC=0), {}, "wage income is not positive"),
        (extract().assign(EQUITY=np.nan), {}, "No row passes the screen 'has equity'"),
        (extract().assign(AGE="old"), {}, "holds 'old'"),
        (extract().assign(NETWORTH=0), {}, "No row passes the screen 'positive net worth'"),
    ],
)
def test_a_bad_extract_is_named(saved, frame, keys, message):
    with pytest.raises(MomentmapError, match=message):
        read_scf(saved(frame), **keys)


def cross_sections(years, noise, size=3_000):
    """Wealth is the sum of an age effect, a cohort effect, and a year effect with no mean or trend."""
    generator = np.random.default_rng(0)
    frame = pd.DataFrame({"year": generator.choice(years, size), "age": generator.integers(22, 90, size)})
    group, wave = (frame["age"] - 23) // 3, (frame["year"] - years[0]) // 3
    frame = frame.assign(group=group, wave=wave, cohort=wave - group, weight=generator.uniform(0.5, 2, size))
    frame["of_cohort"] = 0.3 * frame["cohort"] + np.sin(frame["cohort"])
    cycle = np.array([1, -1, -1, 1])[wave % 4] * (len(years) == 4)
    frame["wealth"] = np.sqrt(group + 1) + frame["of_cohort"] + cycle + noise * generator.normal(size=size)
    panel = Panel.from_frame(frame.reset_index(), unit="index", time="year", weight="weight")
    return frame[frame["age"].between(23, 82)], panel


@pytest.mark.parametrize("years", [[2010, 2013, 2016, 2019], [2016, 2019]])
def test_the_profile_is_free_of_cohort_and_year_effects(years):
    frame, panel = cross_sections(years, noise=0.0)
    expected = np.sqrt(np.arange(1, 21)) + np.average(frame["of_cohort"], weights=frame["weight"])
    assert list(WEALTH_PROFILE.measure(panel).values()) == pytest.approx(expected)


def test_the_profile_is_deatons_regression_and_its_errors_are_the_bootstraps():
    frame, panel = cross_sections([2010, 2013, 2016, 2019], noise=1.0)
    ages, cohorts, waves = (pd.get_dummies(frame[name]).to_numpy(float) for name in ("group", "cohort", "wave"))
    cycles = [waves[:, t] - t * waves[:, 1] + (t - 1) * waves[:, 0] for t in (2, 3)]  # Deaton (1997)
    effects = sm.WLS(frame["wealth"], np.column_stack([ages, cohorts[:, 1:], *cycles]), frame["weight"]).fit().params
    expected = effects[:20] + np.average(cohorts[:, 1:] @ effects[20:-2], weights=frame["weight"])

    targets = WEALTH_PROFILE.targets(panel)
    assert targets.values == pytest.approx(expected.to_numpy())
    few = Recipe({name: WEALTH_PROFILE.statistics[name] for name in targets.names[::9]})
    assert few.targets(panel, "bootstrap", 300).std_errors == pytest.approx(targets.std_errors[::9], rel=0.12)


def test_waves_too_far_apart_to_follow_cohorts_give_no_profile():
    assert np.isnan(list(WEALTH_PROFILE.measure(cross_sections([1989, 2019], noise=1.0)[1]).values())).all()


@needs_real_data
def test_the_built_in_targets_are_those_of_the_2019_extract():
    path = REAL_DATA / "SCFP2019.csv.gz"
    targets = RECIPE.targets(read_scf(path, business_owners=False, cap_shares=True).panel)
    assert targets.values == pytest.approx(SCF_2019.targets.values)
    assert targets.covariance == pytest.approx(SCF_2019.targets.covariance)

    rows = pd.read_csv(path, usecols=list(HOUSEHOLDS)).query("22 <= AGE <= 99 and NETWORTH > 0 and BUS <= 0")
    fit = sm.WLS(1.0 * (rows["EQUITY"] > 0), np.ones(len(rows)), rows["WGT"])
    fit = fit.fit(cov_type="cluster", cov_kwds={"groups": rows["YY1"]})
    assert (targets.values[1], targets.std_errors[1]) == pytest.approx((fit.params.item(), fit.bse.item()))


def test_screens_read_the_year_and_the_weight_and_a_file_that_is_skipped_is_named(saved, tmp_path):
    for name in ("SCFP2016.csv", "SCFP2019.csv", "scf13.csv"):
        saved(extract(), name)
    survey = read_scf(tmp_path, screens={"late": "year > 2016", "heavy": "wgt > 0.3"})
    assert (len(survey.panel), set(survey.panel.time)) == (10, {2019})
    assert any("not read: scf13.csv" in note for note in survey.notes)
