"""Numbers that Stata, gretl, R's pscl and statsmodels print, to their digits."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import gammaln, log_expit, log_ndtr

import momentmap as mm
from momentmap.moments import Panel
from tests.support import REAL_DATA, needs_real_data, warned

pytestmark = needs_real_data
WOMEN = ["nwifeinc", "educ", "exper", "expersq", "age", "kidslt6", "kidsge6"]
SCIENTISTS = ["fem", "mar", "kid5", "phd", "ment"]


def printed(text):
    return pytest.approx(float(text), abs=0.51 * 10.0 ** -len(text.partition(".")[2]))


def index(theta, panel, names, prefix=""):
    return theta[f"{prefix}constant"] + sum(theta[prefix + name] * panel[name] for name in names)


def bounds(names, prefix=""):
    return {prefix + name: (-10, 10) for name in ["constant", *names]}


def density(z):
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


WORK = mm.Likelihood(
    lambda theta, panel: log_ndtr((2 * panel["inlf"] - 1) * index(theta, panel, WOMEN)),
    bounds(WOMEN),
    outcomes=lambda theta, panel: {"effect": theta["educ"] * density(index(theta, panel, WOMEN))},
)


def test_mroz_probit():
    women, childless = pd.read_csv(REAL_DATA / "mroz.csv"), {"kidslt6": 0, "kidsge6": 0}
    wide, narrow = (mm.estimate(WORK, women, errors="hessian", fixed=fixed) for fixed in ({}, childless))
    assert wide.log_likelihood == printed("-401.30219")
    assert (wide.parameters["educ"], wide.std_errors["educ"]) == (printed(".130905"), printed(".025254"))
    assert (wide.outcomes["effect"], wide.std_errors["effect"]) == (printed(".039370"), printed(".007222"))
    assert mm.estimate(WORK, women, correction="none").std_errors["educ"] == printed(".025802")
    assert mm.estimate(WORK, women, errors="outer_product").std_errors["educ"] == printed(".024871")
    assert mm.likelihood_ratio_test(narrow, wide).statistic == printed("63.013")
    assert mm.wald_test(wide, childless).statistic == printed("56.698")
    assert mm.score_test(narrow).statistic == printed("58.575")


def test_heckmans_second_step():
    women, names = pd.read_csv(REAL_DATA / "mroz.csv"), ["educ", "exper", "expersq"]

    def wages(theta, panel):
        mills = density(z := index(theta, panel, WOMEN)) / np.exp(log_ndtr(z))
        error = panel["lwage"] - index(theta, panel, names, "wage_") - theta["wage_mills"] * mills
        return {"constant": error, "mills": error * mills} | {name: error * panel[name] for name in names}

    box = bounds([*names, "mills"], "wage_")
    staged = mm.estimate(mm.Conditions(wages, box, rows="inlf == 1", first_stage=WORK), women, correction="none")
    alone = mm.Conditions(lambda theta, panel: wages(theta | staged.first_stage, panel), box, rows="inlf == 1")
    assert staged.parameters["wage_educ"] == printed(".109066")
    assert staged.std_errors["wage_educ"] == printed(".014939")
    assert mm.estimate(alone, women, correction="none").std_errors["wage_educ"] == printed(".014842")


@pytest.mark.parametrize(
    ("options", "numbers"),
    [
        (
            {"weights": "identity"},
            {"alpha": "-3.145", "alpha_error": "6.844", "delta": ".999215", "delta_error": ".012104"},
        ),
        ({"weights": "iterated", "centred": True}, {"j": "12.118"}),
        ({}, {"alpha": "-.3275", "delta": ".991840", "j": "11.802"}),
        (
            {"weights": "iterated"},
            {"alpha": "-.3443", "alpha_error": "2.2146", "delta": ".991566", "delta_error": ".004236", "j": "11.810"},
        ),
    ],
)
def test_halls_euler_equation(options, numbers):
    def euler(theta, panel):
        error = theta["delta"] * panel["ewr"] * panel["consrat"] ** (theta["alpha"] - 1) - 1
        lags = {f"{name}_{lag}": panel.lag(panel[name], lag) for name in ("consrat", "ewr") for lag in (1, 2)}
        return {"constant": error} | {name: error * values for name, values in lags.items()}

    months = pd.read_csv(REAL_DATA / "hall_consumption.csv").reset_index()
    model = mm.Conditions(euler, {"alpha": (-20, 20), "delta": (0.5, 1.5)}, rows="present(lag(ewr, 2))")
    ours = mm.estimate(
        model, Panel.from_frame(months, unit=None, time="index", serial_lags=0), correction="none", **options
    )
    found = ours.parameters | {f"{name}_error": error for name, error in ours.std_errors.items()}
    found["j"] = mm.j_test(ours).statistic
    assert {name: found[name] for name in numbers} == {name: printed(text) for name, text in numbers.items()}


def test_longs_biochemists():
    def poisson(theta, panel):
        mean = index(theta, panel, SCIENTISTS)
        return panel["art"] * mean - np.exp(mean) - gammaln(panel["art"] + 1)

    def inflated(theta, panel):
        odds = index(theta, panel, SCIENTISTS, "zero_")
        counted = log_expit(-odds) + poisson(theta, panel)
        return np.where(panel["art"] == 0, np.logaddexp(log_expit(odds), counted), counted)

    def negative_binomial(theta, panel):
        size, count, mean = theta["size"], panel["art"], index(theta, panel, SCIENTISTS)
        ways = gammaln(count + size) - gammaln(size) - gammaln(count + 1)
        return ways + size * np.log(size) + count * mean - (size + count) * np.log(size + np.exp(mean))

    people = pd.read_csv(REAL_DATA / "long_biochemists.csv")
    people = people.assign(fem=people["fem"] == "Women", mar=people["mar"] == "Married")
    extras = {poisson: {}, inflated: bounds(SCIENTISTS, "zero_"), negative_binomial: {"size": (0.1, 20)}}
    plain, zeros, spread = (
        mm.estimate(mm.Likelihood(f, bounds(SCIENTISTS) | more), people) for f, more in extras.items()
    )
    assert [each.log_likelihood for each in (plain, zeros, spread)] == [
        *map(printed, ["-1651.056", "-1604.773", "-1560.958"])
    ]
    assert mm.vuong_test(plain, zeros).statistic == printed("-4.1805")
    assert mm.vuong_test(plain, zeros, correction="bic").statistic == printed("-2.3328")
    assert mm.vuong_test(spread, zeros).statistic == printed("2.5316")
    assert warned(mm.vuong_test(plain, zeros), "in a limit")


@pytest.mark.parametrize(
    ("cluster", "error"), [("unit", ".050596"), ("time", ".033389"), (["unit", "time"], ".053558")]
)
def test_petersens_clusters(cluster, error):
    def normal_equations(theta, panel):
        error = panel["y"] - index(theta, panel, ["x"])
        return {"constant": error, "x": error * panel["x"]}

    panel = Panel.from_frame(pd.read_csv(REAL_DATA / "petersen.csv"), unit="firm", time="year")
    ours = mm.estimate(mm.Conditions(normal_equations, bounds(["x"])), panel, cluster=cluster, correction="regression")
    assert (ours.parameters["x"], ours.std_errors["x"]) == (printed("1.03483"), printed(error))
