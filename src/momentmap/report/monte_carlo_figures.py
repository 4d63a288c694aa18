"""The figures of a Monte Carlo study: the estimates' errors, the tests' size, and their power."""

from itertools import cycle

import numpy as np
import pandas as pd

from momentmap.report.canvas import GREY, SERIES, Picture, add_legend, panels
from momentmap.report.records import Record
from momentmap.studies.trial_scores import LEVEL

_DESIGN = ["targets", "weights"]
_TESTS = {
    "j": "J test",
    "external_validity": "external validity",
    "j_at_truth": "J at the true parameters",
    "model_comparison": "comparison with the true model",
    "wald_at_truth": "Wald at the true parameters",
    "lr_at_truth": "likelihood ratio at the true parameters",
}
_POWER_PANELS = {
    "J test": {"j": "joint test"},
    "external validity": {"external_validity": "joint test"},
    "comparison with the true model": {
        "model_comparison": "joint test",
        "model_comparison_t_max": "one moment, highest",
        "model_comparison_t_median": "median",
        "model_comparison_t_min": "lowest",
    },
    "at the true parameters": {"wald_at_truth": "Wald", "lr_at_truth": "likelihood ratio"},
}


def monte_carlo_pictures(record: Record, table: pd.DataFrame) -> list[Picture]:
    designs = {", ".join(key): rows for key, rows in table[table["is_true"]].groupby(_DESIGN, sort=False)}
    pictures = [_errors(record, designs), _size(designs)]
    return pictures if table["is_true"].all() else [*pictures, _power(record)]


def _errors(record: Record, designs: dict[str, pd.DataFrame]) -> Picture:
    names, edges = record.facts["estimated"], np.linspace(-5, 5, 26)
    figure, axes = panels(names)
    smooth = np.linspace(edges[0], edges[-1], 101)
    for panel, name in zip(axes, names, strict=True):
        panel.plot(smooth, np.exp(-(smooth**2) / 2) / np.sqrt(2 * np.pi), color=GREY, lw=0.7, label="standard normal")
        for style, (label, rows) in zip(cycle(SERIES), designs.items(), strict=False):
            errors = ((rows[name] - record.facts["reference"][name]) / rows[f"{name}_std_error"]).dropna()
            density = np.histogram(errors.clip(edges[0], edges[-1]), edges)[0] / max(len(errors), 1) / np.diff(edges)
            panel.stairs(density, edges, color=style["color"], linestyle=style["linestyle"], label=label)
    figure.supxlabel("estimate less truth, in standard errors")
    add_legend(figure)
    return Picture("monte_carlo", "The estimates' errors. The end bins hold all that lie beyond them.", figure)


def _size(designs: dict[str, pd.DataFrame]) -> Picture:
    figure, axes = panels(list(designs), height=2.0)
    p_values = pd.concat(designs.values()).dropna(axis=1, how="all")
    tests = {test: label for test, label in _TESTS.items() if f"{test}_p_value" in p_values}
    for panel, rows in zip(axes, designs.values(), strict=True):
        panel.plot([0, 1], [0, 1], color=GREY, linewidth=0.6)
        for style, (test, label) in zip(SERIES, tests.items(), strict=False):
            if len(percentiles := np.sort(1 - rows[f"{test}_p_value"].dropna())):
                shares = np.arange(1, len(percentiles) + 1) / len(percentiles)
                panel.plot(percentiles, shares, label=label, markersize=0, **style)
        panel.set(xticks=[0, 0.5, 1], yticks=[0, 0.5, 1])
    figure.supxlabel("chi-squared probability")
    figure.supylabel("share of trials")
    add_legend(figure)
    return Picture("monte_carlo_size", "The tests under the true model. Below the diagonal, one over-rejects.", figure)


def _power(record: Record) -> Picture:
    rates, label = record.tables["rejections"], record.facts["labels"][0]
    designs = list(rates.groupby(_DESIGN, sort=False))
    shown = {title: tests for title, tests in _POWER_PANELS.items() if rates["test"].isin(list(tests)).any()}
    figure, axes = panels([""] * len(shown) * len(designs), height=1.7, columns=len(shown))
    following = iter(axes)
    for key, rows in designs:
        for title, tests in shown.items():
            panel = next(following)
            panel.axhline(LEVEL, color=GREY, linewidth=0.6)
            panel.set(title=f"{title}\n{', '.join(key)}", ylim=(-0.04, 1.04), yticks=[0, 0.5, 1])
            for style, (test, name) in zip(SERIES, tests.items(), strict=False):
                if len(curve := rows[rows["test"] == test]):
                    curve = curve.sort_values(label) if curve[label].dtype.kind in "fi" else curve.astype({label: str})
                    panel.plot(curve[label], curve["rejection_rate"], label=name, **style)
    figure.supxlabel(label)
    figure.supylabel("rejection rate")
    add_legend(figure)
    return Picture("monte_carlo_power", "How often each test rejects when the data come from another model.", figure)
