"""The figures of the studies."""

from collections.abc import Callable
from itertools import cycle
from textwrap import shorten

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from momentmap.inference.distributions import NORMAL_95
from momentmap.report.canvas import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PALE,
    SERIES,
    UNTRUSTED,
    Picture,
    add_legend,
    mark_untrusted,
    panels,
)
from momentmap.report.figures import heat_map
from momentmap.report.monte_carlo_figures import monte_carlo_pictures
from momentmap.report.profile_figure import profile_pictures
from momentmap.report.records import Record
from momentmap.studies.departures import relative_errors

Limits = tuple[float, float]

MOST_NAMED_ROWS = 40


def study_pictures(record: Record) -> list[Picture]:
    if record.facts["name"] == "profile":
        return profile_pictures(record)
    given = record.tables["study"]
    table = given.replace([np.inf, -np.inf], np.nan).assign(**given.filter(regex="_std_error$").to_dict("series"))
    if table[list(record.facts["estimated"])].isna().all(axis=None):
        return []
    if record.facts["name"] == "misspecification" and "errors" in record.tables:
        return _errors(record, table)
    return _DRAWN_BY.get(record.facts["name"], _by_label)(record, table)


def _by_label(record: Record, table: pd.DataFrame) -> list[Picture]:
    """Curves if the rows are many and their labels are numbers, and otherwise a dot for each."""
    label = record.facts["labels"][0]
    if len(table) > 5 and pd.to_numeric(table[label], errors="coerce").notna().all() and _is_a_scale(record, table):
        return _curves(record, table.assign(**{label: pd.to_numeric(table[label])}).sort_values(label))
    return _dots(record, table) if len(table) <= MOST_NAMED_ROWS else _histograms(record, table)


def _is_a_scale(record: Record, table: pd.DataFrame) -> bool:
    """Numbers that name samples are years if they run on, and otherwise codes."""
    values = np.sort(pd.to_numeric(table[record.facts["labels"][0]]))
    return record.facts["name"] != "splits" or bool(np.ptp(np.diff(values)) == 0 and values[0] > 1)


def _dots(record: Record, table: pd.DataFrame) -> list[Picture]:
    names, label, places = record.facts["estimated"], record.facts["labels"][0], np.arange(len(table))
    figure, axes = panels(names, height=0.14 * len(table) + 0.55, shared_rows=True)
    for panel, name in zip(axes, names, strict=True):
        _reference(record, name, panel.axvline, panel.axvspan)
        for trusted, face, text in ((True, BLUE, "estimate"), (False, "white", UNTRUSTED)):
            if (rows := (table["trusted"] == trusted) & table[name].notna()).any():
                panel.plot(
                    table.loc[rows, name], places[rows], "o", color=BLUE, markerfacecolor=face, label=text, zorder=3
                )
        limits, lower, upper = _intervals(table, name, panel.get_xlim())
        panel.set_xlim(limits)
        panel.hlines(places, lower, upper, color=BLUE, linewidth=0.8)
    axes[0].set_yticks(places, [shorten(str(text), 40, placeholder="…") or "(none)" for text in table[label]])
    axes[0].set_ylim(len(table) - 0.4, -0.6)
    figure.supylabel(label.replace("_", " "))
    add_legend(figure)
    return [Picture(record.facts["name"], "Each estimate with its 95% interval.", figure)]


def _curves(record: Record, table: pd.DataFrame) -> list[Picture]:
    names, label = record.facts["estimated"], record.facts["labels"][0]
    figure, axes = panels(names)
    for panel, name in zip(axes, names, strict=True):
        if f"{name}_true" in table and table[f"{name}_true"].notna().any():
            panel.plot(table[label], table[f"{name}_true"], color=ORANGE, linestyle="--", label="true value")
        else:
            _reference(record, name, panel.axhline, panel.axhspan)
        _estimates(panel, table[label], table, name)
    figure.supxlabel(label)
    add_legend(figure)
    return [Picture(record.facts["name"], "Each estimate with its 95% interval.", figure)]


def _counterfactual(record: Record, table: pd.DataFrame) -> list[Picture]:
    names, [label] = record.facts["estimated"], record.facts["labels"]
    figure, axes = panels(names, height=1.9)
    for panel, name in zip(axes, names, strict=True):
        _estimates(panel, table[label], table, name, "counterfactual")
        panel.autoscale(axis="y")  # the whole band
        panel.set_xlim(panel.get_xlim())
        _reference(record, label, panel.axvline, panel.axvspan)
    figure.supxlabel(label)
    add_legend(figure)
    caption = f"The model as {label} moves. Bands are 95% intervals: of its estimate, and from the other estimates."
    return [Picture("counterfactual", caption, figure)]


def _errors(record: Record, table: pd.DataFrame) -> list[Picture]:
    names = list(record.tables["errors"]["quantity"].unique())
    figure, axes = panels(names, height=1.9)
    for panel, name in zip(axes, names, strict=True):
        sets = table.dropna(subset=[name, f"{name}_true"]).groupby("targets", sort=False)
        errors = {label: relative_errors(rows, name) for label, rows in sets}
        low, high = np.quantile(np.concatenate(list(errors.values())), [0.002, 0.998])
        edges = np.linspace(low - 1e-6, high + 1e-6, 51)
        for style, (label, values) in zip(cycle(SERIES), errors.items(), strict=False):
            counts = np.histogram(values.clip(low, high), edges)[0]
            panel.stairs(counts, edges, color=style["color"], linestyle=style["linestyle"], label=f"targets: {label}")
        panel.axvline(0, color=GREY, linewidth=0.6)
        panel.locator_params(axis="x", nbins=6)
    figure.supxlabel("(estimated - true) / mean true value")
    figure.supylabel("economies")
    add_legend(figure)
    return [Picture("misspecification", "The errors of the estimates, across economies.", figure)]


def _identification(record: Record, table: pd.DataFrame) -> list[Picture]:
    names, statics, pictures = record.facts["estimated"], record.tables["statics"], []
    data = record.tables["data"].set_index("moment")["value"]
    for moment, rows in table.groupby("moment", sort=False):
        figure, axes = panels([*names, "objective"], height=1.45)
        for panel, name in zip(axes, names, strict=False):
            _estimates(panel, rows["target"], rows, name)
            panel.set_xlim(panel.get_xlim())
            panel.plot(rows["target"], rows[f"{name}_linear"], color=ORANGE, linestyle="--", label="linear sensitivity")
            static = statics[(statics["parameter"] == name) & (statics["moment"] == moment)]
            if len(static):
                panel.plot(
                    static["moment_value"], static["parameter_value"], ":", color=GREEN, label="comparative statics"
                )
        axes[-1].plot(rows["target"], rows["objective"], color=BLUE)
        mark_untrusted(axes[-1], rows["target"], rows, "objective")
        axes[-1].set_ylim(top=max(1.0, axes[-1].get_ylim()[1]), bottom=0)
        for panel in axes:
            panel.axvline(data[moment], color=GREY, linewidth=0.6, label="the data")
        figure.supxlabel(f"target for {moment}")
        add_legend(figure)
        caption = f"The estimates as the target for {moment} moves. Comparative statics move one parameter alone."
        pictures.append(Picture(f"identification_{moment}", caption, figure))
    return pictures


def _histograms(record: Record, table: pd.DataFrame) -> list[Picture]:
    names, rows = record.facts["estimated"], table[table["identified"]] if "identified" in table else table
    figure, axes = panels(names)
    for panel, name in zip(axes, names, strict=True):
        _reference(record, name, panel.axvline, panel.axvspan)
        if len(values := rows[name].dropna()):
            margin = 1e-6 * (values.abs().max() or 1.0)  # equal estimates still need bins
            edges = np.linspace(values.min() - margin, values.max() + margin, 31)
            trusted = np.histogram(values[rows["trusted"]], edges)[0]
            panel.stairs(trusted, edges, fill=True, color=BLUE)
            if not rows["trusted"].all():
                counts = np.histogram(values, edges)[0]
                panel.stairs(counts, edges, baseline=trusted, color=BLUE, hatch="/////", linewidth=0.4, label=UNTRUSTED)
    figure.supylabel("number of estimations")
    add_legend(figure)
    return [Picture(record.facts["name"], f"The distribution of each estimate over {len(rows):,} estimations.", figure)]


def _subsets(record: Record, table: pd.DataFrame) -> list[Picture]:
    shares = heat_map(record.tables["effects"], "group", "share", "{:.0%}")
    caption = "The share of each estimate's spread over the trusted rows for which each optional moment is responsible."
    return [*_histograms(record, table), Picture("subsets_responsible", caption, shares)]


def _scores(record: Record, table: pd.DataFrame) -> list[Picture]:
    names, (series, across) = record.facts["estimated"], record.facts["labels"]
    levels = list(table[across].unique())
    figure, axes = panels(names, height=1.8)
    for panel, name in zip(axes, names, strict=True):
        for style, (label, rows) in zip(cycle(SERIES), table.groupby(series, sort=False), strict=False):
            panel.plot(
                rows[across].map(levels.index), rows[name].clip(lower=1e-12), label=label, markersize=2.5, **style
            )
        panel.set_yscale("log")
        panel.yaxis.set(major_locator=LogLocator(numticks=5), minor_locator=NullLocator())
        panel.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        panel.set_xticks(range(len(levels)), map(str, levels), rotation=90 if across == "training_size" else 0)
    figure.supxlabel("training draws" if across == "training_size" else "k, the decay of the weights")
    figure.supylabel("1 - R²")
    add_legend(figure)
    return [Picture(record.facts["name"], "1 - R² in validation. Lower is better.", figure)]


def _estimates(panel: Axes, across: pd.Series, rows: pd.DataFrame, name: str, label: str = "estimate") -> None:
    panel.plot(across, rows[name], color=BLUE, label=label)
    mark_untrusted(panel, across, rows, name)
    limits, lower, upper = _intervals(rows, name, panel.get_ylim())
    panel.set_ylim(limits)
    panel.fill_between(across, lower, upper, color=BLUE, alpha=0.2, linewidth=0)


def _intervals(rows: pd.DataFrame, name: str, shown: Limits) -> tuple[Limits, pd.Series, pd.Series]:
    """The axis, with room for the usual interval, and each interval's ends. An infinite one runs off the axis."""
    reach = NORMAL_95 * np.hypot(rows[f"{name}_std_error"], rows[f"{name}_approximation_error"])
    room = 1.3 * np.nan_to_num(reach[np.isfinite(reach)].median())
    limits = np.fmin(shown[0], rows[name].min() - room), np.fmax(shown[1], rows[name].max() + room)
    reach = reach.clip(upper=10 * (limits[1] - limits[0]))
    return limits, rows[name] - reach, rows[name] + reach


def _reference(record: Record, name: str, line: Callable[..., object], band: Callable[..., object]) -> None:
    value, error = (record.facts["reference"].get(key) for key in (name, f"{name}_std_error"))
    if value is not None and np.isfinite(value):
        line(value, color=ORANGE, linestyle="--", linewidth=0.9, label=record.facts["compared_with"], zorder=2)
        if error is not None and np.isfinite(error):
            band(value - NORMAL_95 * error, value + NORMAL_95 * error, color=PALE, linewidth=0, zorder=0)


_DRAWN_BY = {
    "identification": _identification,
    "subsets": _subsets,
    "bootstrap": _histograms,
    "surrogates": _scores,
    "sizes": _scores,
    "monte_carlo": monte_carlo_pictures,
    "counterfactual": _counterfactual,
}
