"""One picture that compares the runs of a sweep."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from momentmap.report.canvas import BLUE, SERIES, WIDTH, Picture, add_legend, panels, styled

MOST_VALUES = 15  # along the horizontal axis
MOST_RUNS = 40  # in a list


def sweep_picture(labels: pd.DataFrame, table: pd.DataFrame, metrics: list[str], score: str | None) -> Picture:
    """`labels` has each run's value of each swept key, and `table` its `job` and metrics. The best run is first."""
    with styled():
        along = labels.nunique().idxmax()
        is_small = labels[along].nunique() <= MOST_VALUES and _joined(labels.drop(columns=along)).nunique() <= len(
            SERIES
        )
        if score and (table[score] > 0).any() and is_small:
            return Picture("sweep", "Mean 1 - R² of each run", _curves(labels, table, score, along))
        return Picture("sweep", "The runs of the sweep", _list(labels.head(MOST_RUNS), table, metrics, score))


def _curves(labels: pd.DataFrame, table: pd.DataFrame, score: str, along: str) -> Figure:
    """The score along the key with the most values, with a line for each combination of the others."""
    as_swept = table["job"].sort_values().index
    values = list(labels[along][as_swept].unique())
    places, lines = labels[along].map(values.index), _joined(labels.drop(columns=along))
    figure = Figure(figsize=(WIDTH, 3.2), layout="constrained")
    axes = figure.add_subplot(xlabel=along, ylabel="Mean 1 - R² (lower is better)")
    axes.set_yscale("log")
    _in_plain_digits(axes.yaxis, (1, 2, 5))
    for line, style in zip(lines[as_swept].unique(), cycle(SERIES)):
        rows = places[lines == line].sort_values().index
        axes.plot(places[rows], table[score][rows], label=line or None, **style)
    best = f"best: {_joined(labels).iloc[0]}"
    axes.plot(places.iloc[0], table[score].iloc[0], "o", color="black", markersize=10, fillstyle="none", label=best)
    axes.set_xticks(range(len(values)), values)
    add_legend(figure)
    return figure


def _list(labels: pd.DataFrame, table: pd.DataFrame, metrics: list[str], score: str | None) -> Figure:
    """A row for each run and a panel for each metric. An estimate has its 95% interval."""
    titles = [name.removeprefix("estimate.").removeprefix("moment.") for name in metrics]
    figure, grid = panels(titles, height=0.5 + 0.16 * len(labels), shared_rows=True)
    rows, table = np.arange(len(labels)), table.head(len(labels))
    for axes, name in zip(grid, metrics, strict=True):
        errors = table.get(name.replace("estimate.", "std_error.", 1)) if name.startswith("estimate.") else None
        widths = None if errors is None else 1.96 * errors.where(np.isfinite(errors))
        axes.errorbar(table[name].where(np.isfinite(table[name])), rows, xerr=widths, fmt="o", color=BLUE)
        if score and "one_minus_r2" in name and (table[name] > 0).any():
            axes.set_xscale("log")
            _in_plain_digits(axes.xaxis, (1,) if table[name].max() > 20 * table[name].min() else (1, 2, 5))
    grid[0].set_yticks(rows, _joined(labels))
    grid[0].set_ylim(len(rows) - 0.5, -0.5)
    return figure


def _in_plain_digits(axis: Axis, multiples: tuple[int, ...]) -> None:
    """The usual labels of a log scale are mathematics, which these figures do not set."""
    axis.set_major_locator(LogLocator(subs=multiples, numticks=12 if len(multiples) > 1 else 3))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


def _joined(labels: pd.DataFrame) -> pd.Series:
    names = [" ".join(f"{key}={labels[key][row]}" for key in labels) for row in labels.index]
    return pd.Series(names, labels.index)
