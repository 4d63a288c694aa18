"""What all figures share: their size, their look and how they are saved.

Colours are Okabe and Ito's, and never the only difference between two series, so figures read in grey and to
colour-blind readers.
"""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from math import ceil
from typing import Any

import matplotlib as mpl
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

WIDTH = 6.5  # inches, the text width of a paper
BLUE, ORANGE, GREEN, GREY, PALE = "#0072B2", "#D55E00", "#009E73", "#555555", "#E3E3E3"
UNTRUSTED = "untrusted"
SERIES: list[dict[str, Any]] = [
    {"color": BLUE, "linestyle": "-", "marker": "o"},
    {"color": ORANGE, "linestyle": "--", "marker": "s"},
    {"color": GREEN, "linestyle": "-.", "marker": "^"},
    {"color": "#CC79A7", "linestyle": ":", "marker": "v"},
    {"color": "#E69F00", "linestyle": (0, (5, 1)), "marker": "D"},
    {"color": "black", "linestyle": "-", "marker": "x"},
    {"color": "#56B4E9", "linestyle": (0, (1, 1)), "marker": "P"},
]
_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "figure.labelsize": 8,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 3.5,
    "legend.frameon": False,
    "text.parse_math": False,  # names are plain text
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "momentmap",
}
_UNDATED: dict[str, dict[str, None]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    figure: Figure

    def rendered(self, extension: str) -> bytes:
        """The same bytes for the same figure."""
        content = io.BytesIO()
        with styled():
            self.figure.savefig(content, format=extension, dpi=170, metadata=_UNDATED[extension])
            self.figure.set_layout_engine(None)  # most of the time goes to the layout, which holds for any format
        return content.getvalue()


@contextmanager
def styled() -> Iterator[None]:
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


def panels(
    titles: Sequence[str], *, height: float = 1.6, shared_rows: bool = False, columns: int | None = None
) -> tuple[Figure, list[Axes]]:
    """A grid with a titled panel for each title."""
    columns = columns or (len(titles) if len(titles) <= 4 else 3 if len(titles) in (5, 6, 9) else 4)
    rows = ceil(len(titles) / columns)
    figure = Figure(figsize=(WIDTH, rows * height + 0.6), layout="constrained")
    axes: list[Axes] = []
    for place, title in enumerate(titles):
        panel = figure.add_subplot(
            rows, columns, place + 1, title=title, sharey=axes[0] if shared_rows and axes else None
        )
        panel.xaxis.set_major_locator(MaxNLocator(2 if shared_rows else 3))
        if shared_rows:
            panel.tick_params(labelleft=place % columns == 0, left=False)
        else:
            panel.yaxis.set_major_locator(MaxNLocator(4))
        axes.append(panel)
    return figure, axes


def add_legend(figure: Figure) -> None:
    entries = {
        label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        columns = min(len(entries), max(1, 110 // (max(map(len, entries)) + 6)))
        figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns)


def mark_untrusted(panel: Axes, across: pd.Series, rows: pd.DataFrame, name: str, colour: str = BLUE) -> None:
    """Rings on the points of a curve that come from untrusted rows."""
    if (doubted := ~rows["trusted"] & rows[name].notna()).any():
        panel.plot(
            across[doubted], rows.loc[doubted, name], "o", c=colour, mfc="white", ms=2.8, mew=0.7, label=UNTRUSTED
        )
