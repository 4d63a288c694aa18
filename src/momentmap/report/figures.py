"""The figures of an estimate, a validation and a model's policies."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from momentmap.inference.distributions import NORMAL_95
from momentmap.report.canvas import BLUE, GREY, ORANGE, SERIES, WIDTH, Picture, add_legend, mark_untrusted, panels
from momentmap.report.curve_figures import fit_picture
from momentmap.report.records import Record

MOST_SHOWN = 40  # rows of a heat map, which fill a page


def estimate_pictures(record: Record) -> list[Picture]:
    pictures = [_intervals(record.tables["estimates"])]
    if (
        "normalised" in (measures := record.tables.get("sensitivity", pd.DataFrame()))
        and measures["normalised"].notna().any()
    ):
        caption = "By how many of its standard errors each estimate moves when a target rises by one of its own."
        caption += " These errors leave out the calibrated values'." if "calibration" in record.tables else ""
        sizes = measures["normalised"].abs().groupby(measures["moment"], sort=False).max()
        if len(sizes) > MOST_SHOWN:
            caption += f" These are the {MOST_SHOWN} of the {len(sizes):,} targets that move an estimate most."
            measures = measures[measures["moment"].isin(sizes.fillna(0).nlargest(MOST_SHOWN).index)]
        pictures.append(Picture("sensitivity", caption, heat_map(measures, "moment", "normalised", "{:.2f}")))
    if "curves" in record.tables:
        pictures.append(fit_picture(record.tables["fit"], record.tables["curves"]))
    if "trace" in record.tables:
        pictures.append(_trace(record.tables["trace"], record.facts["model_solves"]))
    return pictures


def validation_pictures(record: Record) -> list[Picture]:
    groups = dict(iter(record.tables["validation"].groupby("parameter", sort=False)))
    scores = record.tables["scores"].set_index("parameter")["one_minus_r2"]
    figure, axes = panels([f"{name}\n1 - R² = {scores[name]:.2g}" for name in groups], height=1.8)
    for panel, rows in zip(axes, groups.values(), strict=True):
        ends = [rows["true"].min(), rows["true"].max()]
        panel.plot(ends, ends, color=ORANGE, linestyle="--", linewidth=0.8, zorder=3)
        panel.plot(rows["true"], rows["estimate"], "o", color=BLUE, markersize=1.8)
        mark_untrusted(panel, rows["true"], rows, "estimate")
        panel.set_xlim(panel.get_xlim())
        errors = rows["std_error"].where(np.isfinite(rows["std_error"]), 0.0)
        panel.hlines(
            rows["estimate"], rows["true"] - errors, rows["true"] + errors, color=BLUE, linewidth=0.4, alpha=0.5
        )
    figure.supxlabel("true")
    figure.supylabel("estimated")
    add_legend(figure)
    caption = "True against estimated values on draws that the surrogate has not seen. Bars are one standard error."
    return [Picture("validation", caption, figure)]


def policy_picture(curves: pd.DataFrame) -> Picture:
    """From the columns `policy`, `curve`, one for the horizontal axis, and `value`."""
    [state] = curves.columns.difference(["policy", "curve", "value"])
    groups = dict(iter(curves.groupby("policy", sort=False)))
    figure, axes = panels(list(groups), height=1.9)
    for panel, rows in zip(axes, groups.values(), strict=True):
        for style, (label, curve) in zip(cycle(SERIES), rows.groupby("curve", sort=False), strict=False):
            panel.plot(curve[state], curve["value"], label=label, markersize=0, **style)
    figure.supxlabel(state)
    add_legend(figure)
    return Picture("policies", "The model's policies.", figure)


def heat_map(cells: pd.DataFrame, rows: str, values: str, form: str) -> Figure:
    """A column for each parameter. The shade is the size of a value, which is written in its cell."""
    grid = cells.pivot(index=rows, columns="parameter", values=values)
    grid = grid.loc[cells[rows].unique(), cells["parameter"].unique()]
    figure = Figure(figsize=(WIDTH, 0.22 * len(grid) + 0.9), layout="constrained")
    panel = figure.add_subplot()
    sizes = np.nan_to_num(np.abs(grid.to_numpy(dtype=float)))
    panel.pcolormesh(sizes, cmap="Blues", vmin=0, vmax=max(1.0, sizes.max()), edgecolors="white")
    for (row, column), value in np.ndenumerate(grid.to_numpy(dtype=float)):
        ink = "white" if sizes[row, column] > 0.55 * max(1.0, sizes.max()) else "black"
        text = "" if np.isnan(value) else form.format(round(value, 2) + 0.0)
        panel.text(column + 0.5, row + 0.5, text, ha="center", va="center", color=ink, fontsize=7)
    panel.set_xticks(np.arange(grid.shape[1]) + 0.5, grid.columns, rotation=25, ha="right", rotation_mode="anchor")
    panel.set_yticks(np.arange(len(grid)) + 0.5, grid.index)
    panel.invert_yaxis()
    panel.tick_params(length=0)
    panel.spines[:].set_visible(False)
    return figure


def _intervals(estimates: pd.DataFrame) -> Picture:
    rows = estimates[estimates["kind"] != "fixed"]
    figure, axes = panels(list(rows["parameter"]), height=0.8, shared_rows=True)
    for panel, row in zip(axes, rows.itertuples(), strict=True):
        reach = row.upper_95 - row.estimate
        panel.errorbar(row.estimate, 0, xerr=np.nan_to_num(reach, posinf=0.0), fmt="o", color=BLUE)
        if np.isinf(reach):
            panel.axhline(0, color=BLUE)
        if "published" in rows:
            panel.errorbar(row.published, 1, xerr=NORMAL_95 * row.published_std_error, fmt="s", color=GREY)
    names = ["estimate", "published"] if "published" in rows else ["estimate"]
    axes[0].set_yticks(range(len(names)), names)
    axes[0].set_ylim(len(names) - 0.3, -0.7)
    return Picture("estimates", "Estimates with their 95% intervals.", figure)


def _trace(trace: pd.DataFrame, solves: int) -> Picture:
    names = [name for name in trace.columns if name != "solves"]
    steps = pd.concat([trace, trace.tail(1).assign(solves=max(solves, trace["solves"].max()))])
    figure, axes = panels(names)
    for panel, name in zip(axes, names, strict=True):
        series = np.log10(steps[name].clip(lower=1e-300)) if name == "objective" else steps[name]
        panel.plot(steps["solves"], series, color=BLUE, drawstyle="steps-post", marker="o" if len(steps) < 20 else "")
        panel.xaxis.set_major_locator(MaxNLocator(3, integer=True))
    axes[0].set_title("log10 of the objective")
    figure.supxlabel("true solves")
    return Picture("trace", "The best parameters found, by the number of true solves.", figure)
