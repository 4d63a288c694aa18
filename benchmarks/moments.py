"""Time the 17 corporate moments with their covariance, beside the same moments in pandas and statsmodels.

The peer gives each moment and its clustered standard error. It gives no covariance across moments, and ignores the
sampling error of the treatment. Run it with OMP_NUM_THREADS=1 on an idle machine.
"""

import time
import timeit
import tracemalloc
from collections.abc import Callable

import numpy as np
import pandas as pd
import statsmodels.api as sm
from statsmodels.regression.linear_model import RegressionResults

from momentmap.moments import Panel, corporate_recipe

RATIOS = ["investment", "profit", "issuance", "leverage", "q", "dividend"]
RECIPE = corporate_recipe(winsorise={"iqr": 5}, within=True, year_effects=True)
YEARS = 10
ROUNDS = 200
PEER_ROUNDS = 3


def main() -> None:
    for rows in (120_000, 1_200_000):
        frame = firm_years(rows)
        ours, seconds = timed(targets, frame)
        theirs, peer_seconds = timed(peer, frame)
        gap = max(abs(theirs[name] / value - 1) for name, value in ours.items())
        print(
            f"{rows:>9,} rows: {seconds:.2f} s and {peak_megabytes(targets, frame):.0f} MB; peer {peer_seconds:.2f} s, "
            f"{peer_seconds / seconds:.1f} times as long; values differ by at most {gap:.0e}"
        )

    frame = firm_years(120_000)
    _, seconds = timed(lambda: RECIPE.resampled(Panel.from_frame(frame, unit="firm", time="year"), ROUNDS))
    peer_seconds = timed(peer_bootstrap, frame)[1] * ROUNDS / PEER_ROUNDS
    print(
        f"{ROUNDS} bootstrap rounds: {seconds:.1f} s; peer {peer_seconds:.0f} s (projected from {PEER_ROUNDS} rounds), "
        f"{peer_seconds / seconds:.0f} times as long"
    )

    columns = dict(zip([*RATIOS, "sales"], np.random.default_rng(0).lognormal(size=(7, 16, 4096)), strict=True))
    raw = corporate_recipe()
    times = timeit.repeat(lambda: raw.measure(Panel.balanced(columns)), number=1, repeat=200)
    print(f"A simulated panel of 16 by 4,096, untreated: {1e3 * np.median(times):.1f} ms")


def firm_years(rows: int) -> pd.DataFrame:
    """Shuffled firms of ten years each, with fat tails, firm effects and some missing values."""
    generator = np.random.default_rng(0)
    firms = rows // YEARS
    firm = np.repeat(np.arange(firms), YEARS)
    frame = pd.DataFrame({"firm": firm, "year": generator.integers(1970, 2010, firms)[firm] + np.arange(rows) % YEARS})
    common = generator.standard_t(3, (firms, YEARS)).cumsum(axis=1).ravel()
    for name in RATIOS:
        values = 0.1 + 0.05 * (generator.normal(size=firms)[firm] + common + generator.standard_t(3, rows))
        frame[name] = np.where(generator.random(rows) < 0.03, np.nan, values)
    return frame.assign(sales=np.exp(0.1 * common)).sample(frac=1, random_state=0)


def targets(frame: pd.DataFrame) -> dict[str, float]:
    measured = RECIPE.targets(Panel.from_frame(frame, unit="firm", time="year"))
    return dict(zip(measured.names, measured.values, strict=True))


def peer(frame: pd.DataFrame, *, with_errors: bool = True) -> dict[str, float]:
    frame = frame.sort_values(["firm", "year"], ignore_index=True)
    firm, year = frame["firm"], frame["year"]

    def lag(values: pd.Series, periods: int = 1) -> pd.Series:
        return values.shift(periods).where((firm.diff(periods) == 0) & (year.diff(periods) == periods))

    def treated(values: pd.Series) -> pd.Series:
        first, median, third = np.quantile(values.dropna(), [0.25, 0.5, 0.75], method="averaged_inverted_cdf")
        values = values.clip(median - 5 * (third - first), median + 5 * (third - first))
        return values - values.groupby(firm).transform("mean") + values.mean()

    def fit(outcome: pd.Series, regressor: pd.Series | None = None, by: pd.Series | None = None) -> RegressionResults:
        rows = pd.DataFrame({"y": outcome, "x": 1.0 if regressor is None else regressor}).dropna()
        if regressor is not None:
            rows -= rows.mean() if by is None else rows.groupby(by).transform("mean")
        errors = {"cov_type": "cluster", "cov_kwds": {"groups": firm[rows.index]}} if with_errors else {}
        return sm.OLS(rows["y"], rows["x"]).fit(**errors)

    def mean(values: pd.Series) -> float:
        return fit(values).params["x"] if with_errors else values.mean()

    def variance(values: pd.Series) -> float:
        return mean((values - values.mean()) ** 2)

    ratio = {name: treated(frame[name]) for name in RATIOS}
    log_sales = np.log(frame["sales"])
    persistence = {name: fit(ratio[name], lag(ratio[name]), year) for name in ("investment", "profit")}
    return {
        **{f"mean_{name}": mean(ratio[name]) for name in RATIOS if name != "q"},
        **{f"var_{name}": variance(ratio[name]) for name in RATIOS if name not in ("q", "profit")},
        **{f"autocorr_{name}": regression.params["x"] for name, regression in persistence.items()},
        **{f"slope_{name}_q": fit(ratio[name], ratio["q"]).params["x"] for name in ("investment", "leverage")},
        "sd_sales_growth": variance(treated(log_sales - lag(log_sales))) ** 0.5,
        "sd_sales_growth_5y": variance(treated(log_sales - lag(log_sales, 5))) ** 0.5,
        "freq_issuance": mean((frame["issuance"].dropna() > 0).astype(float)),
        "resid_sd_profit": variance(persistence["profit"].resid) ** 0.5,
    }


def peer_bootstrap(frame: pd.DataFrame) -> None:
    generator = np.random.default_rng(0)
    firms = frame["firm"].unique()
    for _ in range(PEER_ROUNDS):
        drawn = pd.DataFrame({"firm": generator.choice(firms, len(firms)), "copy": np.arange(len(firms))})
        rows = drawn.merge(frame, on="firm")
        peer(rows.assign(firm=rows["copy"]), with_errors=False)


def timed(function: Callable, *arguments: pd.DataFrame) -> tuple[dict[str, float], float]:
    start = time.perf_counter()
    return function(*arguments), time.perf_counter() - start


def peak_megabytes(function: Callable, frame: pd.DataFrame) -> float:
    tracemalloc.start()
    function(frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


if __name__ == "__main__":
    main()
