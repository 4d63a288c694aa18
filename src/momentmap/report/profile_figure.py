"""The figure of the study `profile`."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from momentmap.report.canvas import BLUE, GREEN, ORANGE, PALE, Picture, add_legend, mark_untrusted, panels
from momentmap.report.records import Record

HEADROOM = 1.15  # of the highest critical value


def profile_pictures(record: Record) -> list[Picture]:
    intervals, table = record.tables["intervals"], record.tables["study"]
    figure, axes = panels(list(intervals["parameter"]), height=1.8)
    for panel, interval in zip(axes, intervals.itertuples(), strict=True):
        curves = dict(iter(table[table["parameter"] == interval.parameter].groupby("statistic_of")))
        rise, level = curves["rise"], curves.get("level")
        critical = rise["critical_value"].iloc[0]
        panel.axvspan(interval.lower_95, interval.upper_95, color=PALE, linewidth=0, label="profile interval")
        panel.axhline(critical, color=BLUE, linewidth=0.5)
        _curve(panel, rise, "rise of the objective", color=BLUE)
        top, ends = 2 * critical, [interval.lower_95, interval.upper_95]
        if level is not None and np.isfinite(interval.robust_lower_95):
            height, robust = level["critical_value"].iloc[0], [interval.robust_lower_95, interval.robust_upper_95]
            if len(level) != len(rise) or not np.allclose(level["statistic"], rise["statistic"], rtol=0.02, atol=0.1):
                _curve(panel, level, "level of the objective", color=GREEN, linestyle="-.")
            panel.plot(robust, [height] * 2, color=GREEN, marker="|", markersize=7, label="robust set")
            top, ends = max(top, HEADROOM * height), ends + robust
        margin = 0.08 * np.ptp(ends) or 1e-6
        across = np.linspace(min(ends) - margin, max(ends) + margin, 101)
        wald = critical * ((across - interval.estimate) / (interval.wald_upper_95 - interval.estimate or np.inf)) ** 2
        panel.plot(across, wald, color=ORANGE, linestyle="--", linewidth=0.9, label="from the standard error")
        panel.set(xlim=across[[0, -1]], ylim=(0, top if np.isfinite(top) else 2 * critical))
    figure.supylabel("chi-squared")
    add_legend(figure)
    caption = "The objective along each estimate, minimised over the others. The thin line is the rise's 95% point."
    return [Picture("profile", caption, figure)]


def _curve(panel: Axes, rows: pd.DataFrame, label: str, color: str, linestyle: str = "-") -> None:
    """Between its points the root of the rise is taken to be straight, which a parabola's is."""
    rows = rows[np.isfinite(rows["statistic"])]
    across = np.interp(np.arange(0, len(rows) - 0.95, 0.1), np.arange(len(rows)), rows["value"])
    lowest = rows["statistic"].min()
    heights = lowest + np.interp(across, rows["value"], np.sqrt(rows["statistic"] - lowest)) ** 2
    panel.plot(across, heights, color=color, linestyle=linestyle, label=label)
    mark_untrusted(panel, rows["value"], rows, "statistic", color)
