"""The specification curve of an estimate, and the fit of moments that form curves."""

from textwrap import shorten

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from momentmap.inference.distributions import NORMAL_95
from momentmap.report.canvas import BLUE, GREY, ORANGE, PALE, WIDTH, Picture, add_legend, panels
from momentmap.report.specifications import Specifications

MOST_CHOICES = 20
MOST_DOTS = 80  # rows, beyond which marks would run together


def specification_picture(name: str, baseline: float, found: Specifications) -> Picture:
    """After Simonsohn, Simmons and Nelson (2020)."""
    rows, places = found.rows, np.arange(1, len(found.rows) + 1)
    choices = _by_effect(rows)
    made = np.array([[choice in chosen for chosen in rows["choices"]] for choice in choices[:MOST_CHOICES]])
    heights = [1.35, 0.135 * len(made) + 0.05]
    figure = Figure(figsize=(WIDTH, sum(heights) + 0.85), layout="constrained")
    curve, matrix = figure.subplots(2, sharex=True, height_ratios=heights)

    reach = NORMAL_95 * rows["error"]
    lower, upper = rows["estimate"] - reach, rows["estimate"] + reach
    if len(rows) <= MOST_DOTS:
        curve.plot(places, rows["estimate"], "o", color=BLUE, markersize=2.8, label="estimate")
        curve.vlines(places, lower, upper, color=BLUE, linewidth=0.7)
        matrix.plot(*(np.argwhere(made)[:, ::-1] + np.array([1, 0])).T, "s", color=BLUE, markersize=2.8)
        matrix.grid(axis="y", color=PALE)
    else:
        curve.plot(places, rows["estimate"], color=BLUE, label="estimate")
        curve.fill_between(places, lower, upper, color=BLUE, alpha=0.25, linewidth=0, rasterized=True)
        extent = (0.5, len(rows) + 0.5, len(made) - 0.5, -0.5)
        inks = ListedColormap(["white", BLUE])
        matrix.imshow(made, inks, vmin=0, vmax=1, aspect="auto", extent=extent, interpolation="none")
        matrix.hlines(np.arange(len(made) + 1) - 0.5, *extent[:2], color="white", linewidth=2)
    curve.axhline(baseline, color=ORANGE, linestyle="--", linewidth=0.9, label="the baseline")
    if found.middle is not None:
        curve.axhspan(*found.middle, color=PALE, linewidth=0, zorder=0, label="the middle 90%")
    low, high = min(found.span[0], baseline), max(found.span[1], baseline)
    if room := max(1.3 * reach.median(), 0.08 * (high - low)):
        curve.set_ylim(low - room, high + room)
    curve.set_title(name)
    curve.yaxis.set_major_locator(MaxNLocator(4))
    matrix.set_yticks(range(len(made)), [shorten(text, 48, placeholder="…") for text in choices[: len(made)]])
    matrix.set(ylim=(len(made) - 0.5, -0.5), xlabel="estimations, from the lowest estimate to the highest")
    matrix.xaxis.set_major_locator(MaxNLocator(integer=True))
    matrix.tick_params(left=False)
    add_legend(figure)
    shown = "the choices" if len(choices) == len(made) else f"the {len(made)} weightiest of {len(choices)} choices"
    caption = f"{len(rows):,} estimates with their 95% intervals, over {shown} behind each. The top one raises it most."
    return Picture(f"specifications_{name}", caption, figure)


def _by_effect(rows: pd.DataFrame) -> list[str]:
    """The choices that matter most, from the one whose rows lie highest; and then the rest."""
    effects = rows.explode("choices").groupby("choices", sort=False)["shift"].mean()
    sizes = (effects - rows["shift"].mean()).abs().sort_values(ascending=False, kind="stable")
    leading = effects[sizes.index[:MOST_CHOICES]].sort_values(ascending=False, kind="stable")
    return [*leading.index, *sizes.index[MOST_CHOICES:]]


def fit_picture(fit: pd.DataFrame, curves: pd.DataFrame) -> Picture:
    groups = dict(iter(curves.merge(fit, on="moment").groupby("curve", sort=False)))
    figure, axes = panels(list(groups), height=2.0, columns=min(len(groups), 3))
    for panel, rows in zip(axes, groups.values(), strict=True):
        across, reach = rows["position"], NORMAL_95 * rows["std_error"]
        panel.fill_between(across, rows["data"] - reach, rows["data"] + reach, color=PALE, linewidth=0)
        panel.plot(across, rows["model"], color=BLUE, label="model")
        for is_targeted, face, label in ((True, GREY, "data, targeted"), (False, "white", "data, not targeted")):
            if (chosen := rows["targeted"] == is_targeted).any():
                panel.plot(across[chosen], rows.loc[chosen, "data"], "o", c=GREY, mfc=face, ms=3, label=label)
        panel.set_xlabel(rows["index"].iloc[0])
        panel.xaxis.set_major_locator(MaxNLocator(5, integer=bool((across % 1 == 0).all())))
    add_legend(figure)
    return Picture("curves", "The model's curves at the estimate. The bands are the data's 95% intervals.", figure)
