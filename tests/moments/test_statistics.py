import numpy as np
import pytest

from momentmap.moments import (
    Autocorrelation,
    ByIQR,
    ByQuantile,
    Correlation,
    Covariance,
    Frequency,
    Mean,
    Panel,
    Quantile,
    Recipe,
    ResidualStdDev,
    Slope,
    StdDev,
    Variance,
)

pytestmark = pytest.mark.filterwarnings("error")

EVERY_KIND = {
    "mean": Mean("x"),
    "variance": Variance("x"),
    "sd": StdDev("growth(sales, 3)"),
    "frequency": Frequency("x > 1"),
    "quantile": Quantile("x", 0.3),
    "covariance": Covariance("x", "y"),
    "correlation": Correlation("x", "y"),
    "slope": Slope("y", on="x"),
    "residual": ResidualStdDev("y", on="x"),
    "autocorrelation": Autocorrelation("y", lag=2),
}


def by_pandas(x, y, growth, is_high):
    """The same statistics on series indexed by every firm and year."""
    both = x.notna() & y.notna()
    earlier = y.groupby("firm").shift(2)
    pairs = y.notna() & earlier.notna()
    line = np.polyfit(x[both], y[both], 1)
    return {
        "mean": x.mean(),
        "variance": x.var(ddof=0),
        "sd": growth.std(ddof=0),
        "frequency": is_high.mean(),
        "quantile": np.quantile(x.dropna(), 0.3, method="averaged_inverted_cdf"),
        "covariance": np.cov(x[both], y[both], ddof=0)[0, 1],
        "correlation": x.corr(y),
        "slope": line[0],
        "residual": np.std(y[both] - np.polyval(line, x[both])),
        "autocorrelation": np.polyfit(earlier[pairs], y[pairs], 1)[0],
    }


def treated(series, winsorise, within):
    low, first, median, third, high = np.quantile(
        series.dropna(), [0.05, 0.25, 0.5, 0.75, 0.95], method="averaged_inverted_cdf"
    )
    if isinstance(winsorise, ByQuantile):
        series = series.clip(low, high)
    if isinstance(winsorise, ByIQR):
        series = series.clip(median - (third - first), median + (third - first))
    return series - series.groupby("firm").transform("mean") + series.mean() if within else series


@pytest.mark.parametrize("within", [False, True])
@pytest.mark.parametrize("winsorise", [None, ByQuantile(0.05), ByIQR(1)])
def test_every_statistic_matches_pandas_under_every_treatment(frame, panel, winsorise, within):
    grid = frame.set_index(["firm", "year"])[["x", "y", "sales"]].unstack().stack(future_stack=True).sort_index()
    growth = np.log(grid["sales"]).groupby("firm").diff(3)
    series = [treated(values, winsorise, within) for values in (grid["x"], grid["y"], growth)]
    expected = by_pandas(*series, is_high=grid["x"].dropna() > 1)
    assert Recipe(EVERY_KIND, winsorise, within).measure(panel) == pytest.approx(expected, rel=1e-10)


def test_a_weight_of_two_is_a_repeated_unit(frame):
    copies = 1 + frame["firm"] % 3
    repeated = frame.loc[frame.index.repeat(copies)]
    repeated = repeated.assign(firm=repeated["firm"] * 3 + repeated.groupby(level=0).cumcount())
    recipe = Recipe(EVERY_KIND, ByIQR(1), within=True)
    weighted = recipe.measure(Panel.from_frame(frame.assign(w=copies), unit="firm", time="year", weight="w"))
    assert weighted == pytest.approx(recipe.measure(Panel.from_frame(repeated, unit="firm", time="year")), rel=1e-10)


def test_winsorising_never_erases_a_variable_that_is_mostly_zero():
    issuance = np.maximum(np.random.default_rng(0).normal(-1, 1, size=(20, 10)), 0)
    targets = Recipe({"mean": Mean("issuance")}, ByIQR(5)).targets(Panel.balanced({"issuance": issuance}))
    assert targets.values[0] == pytest.approx(issuance.mean())
    assert "issuance is not winsorised" in targets.notes[0]


def test_rounding_error_is_no_variance_and_explains_nothing():
    generator = np.random.default_rng(0)
    capital = generator.lognormal(size=(4, 50))
    panel = Panel.balanced({"leverage": 0.109 * capital / capital, "k": capital})
    assert np.ptp(panel["leverage"]) > 0
    statistics = {"var": Variance("leverage"), "of": Slope("leverage", on="k"), "on": Slope("k", on="leverage")}
    assert Recipe(statistics).measure(panel) == pytest.approx({"var": 0, "of": 0, "on": np.nan}, abs=0, nan_ok=True)


@pytest.mark.parametrize(
    "statistic",
    [
        StdDev("growth(x, 9)"),
        Mean("diverged"),
        Variance("diverged"),
        Slope("x", on="diverged", fixed_effects=["unit", "time"]),
        Slope("x", on="time", controls="2 * time"),
        Slope("x", on="time", fixed_effects="time"),
        Correlation("x", "0 * x"),
    ],
)
def test_an_undefined_statistic_is_nan_without_a_warning(statistic):
    x = np.random.default_rng(0).lognormal(size=(3, 5))
    panel = Panel.balanced({"x": x, "diverged": np.where(x == x.max(), np.inf, x)})
    assert np.isnan(Recipe({"moment": statistic}).measure(panel)["moment"])
