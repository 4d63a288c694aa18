"""What a report calls each parameter and moment: a label in words, and a LaTeX symbol."""

import re
from base64 import b64encode
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from io import BytesIO
from textwrap import fill
from typing import TYPE_CHECKING, Self

from markupsafe import Markup

from momentmap.core.errors import MomentmapError
from momentmap.core.names import locate
from momentmap.report.tables import MATH, Table, mark

if TYPE_CHECKING:
    from momentmap.report.canvas import Picture

LINE = 100  # characters of the titles that fit across a figure


@dataclass(frozen=True)
class Labels:
    """Both by name. In the texts that it gives, a symbol stands between two `MATH` marks."""

    words: Mapping[str, str] = field(default_factory=dict)
    symbols: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, labels: Mapping[str, str] | None, symbols: Mapping[str, str] | None, names: Sequence[str]) -> Self:
        def spelled(given: Mapping[str, str] | None, where: str) -> dict[str, str]:
            if not isinstance(given := given or {}, Mapping) or not all(isinstance(it, str) for it in given.values()):
                raise MomentmapError(f"{where.capitalize()} are {given!r}. Give a text for each name, as a mapping.")
            places = locate(given, names, "parameter or moment", where)
            return {names[place]: text for place, text in zip(places, given.values(), strict=True) if text.strip()}

        formulas = {name: _checked(name, text) for name, text in spelled(symbols, "the symbols").items()}
        return cls(spelled(labels, "the labels"), formulas)

    def full(self, name: str) -> str:
        """As "Adjustment cost, c". Any other text stays as it is."""
        symbol = f"{MATH}{self.symbols[name]}{MATH}" if name in self.symbols else ""
        return ", ".join(filter(None, [self.words.get(name), symbol])) or name

    def short(self, name: str) -> str:
        return f"{MATH}{self.symbols[name]}{MATH}" if name in self.symbols else self.words.get(name, name)

    def within(self, phrase: str) -> str:
        """A few words, such as "adding var_investment", with a label for each name among them."""
        if not (names := sorted({*self.words, *self.symbols}, key=len, reverse=True)):
            return phrase
        pattern = rf"(?<![^\s,])({'|'.join(map(re.escape, names))})(?![^\s,])"
        return re.sub(pattern, lambda match: self.words.get(match[0]) or self.short(match[0]), phrase)

    def table(self, table: Table) -> Table:
        words = table.text_columns

        def labelled(cell: str) -> str:
            name = cell.removesuffix(mark(is_trusted=False))
            return self.full(name) + cell[len(name) :]

        rows = [[*map(labelled, row[:words]), *row[words:]] for row in table.rows]
        return replace(table, header=[*table.header[:words], *map(self.short, table.header[words:])], rows=rows)

    def picture(self, picture: "Picture") -> "Picture":
        """Changes the titles and the named ticks of its figure."""
        from matplotlib.text import Text

        for panel in picture.figure.axes if self.words or self.symbols else ():
            name, *rest = panel.get_title().split("\n")
            if self.full(name) != name:
                width = LINE // panel.get_gridspec().ncols  # type: ignore[union-attr]
                title = "\n".join([fill(self.full(name), width, break_long_words=False), *rest])
                panel.title.set(text=_as_mathtext(title), parse_math=True)
            for axis, label in ((panel.xaxis, self.short), (panel.yaxis, self.within)):
                ticks = [tick.get_text() for tick in axis.get_ticklabels()]
                if (labelled := [*map(label, ticks)]) != ticks:
                    axis.set_ticks(axis.get_ticklocs(), [*map(_as_mathtext, labelled)], parse_math=True)
        for text in picture.figure.get_children():
            if isinstance(text, Text) and (phrase := self.within(text.get_text())) != text.get_text():
                text.set(text=_as_mathtext(phrase), parse_math=True)
        return picture


def as_html(text: str) -> Markup:
    pieces = enumerate(text.split(MATH))
    return Markup().join(_drawn(piece) if place % 2 else piece for place, piece in pieces)


def _as_mathtext(text: str) -> str:
    pieces = enumerate(text.split(MATH))
    return "$".join(piece.replace("\n", " ") if place % 2 else piece.replace("$", r"\$") for place, piece in pieces)


def _checked(name: str, symbol: str) -> str:
    formula = symbol.strip().strip("$")
    try:
        if not formula.isprintable() or re.search(r"(?<!\\)[%&#$]", formula):
            raise ValueError
        _drawn(formula)
    except ValueError:
        raise MomentmapError(
            f"Cannot set the symbol of {name}: {symbol!r}. Give a plain formula such as '\\sigma_z', without macros of "
            "your own. Write it as r'...' in Python, and between single quotes in YAML."
        ) from None
    return formula


@cache
def _drawn(formula: str) -> Markup:
    """As a picture, since a page that opens offline has no LaTeX."""
    import matplotlib as mpl
    from matplotlib.figure import Figure
    from matplotlib.font_manager import FontProperties
    from matplotlib.mathtext import MathTextParser

    font, content = FontProperties(size=12, math_fontfamily="cm"), BytesIO()
    width, height, depth, *_ = MathTextParser("path").parse(f"${formula}$", prop=font)
    figure = Figure(figsize=((width + 2) / 72, (height + 2) / 72))
    figure.text(1 / (width + 2), (depth + 1) / (height + 2), f"${formula}$", fontproperties=font, parse_math=True)
    with mpl.rc_context({"svg.fonttype": "path", "svg.hashsalt": "momentmap"}):
        figure.savefig(content, format="svg", transparent=True, metadata={"Date": None})
    return Markup(
        '<img class="symbol" alt="{}" style="height: {:.2f}em; vertical-align: {:.2f}em" '
        'src="data:image/svg+xml;base64,{}">'
    ).format(formula, (height + 2) / 10, -(depth + 1) / 10, b64encode(content.getvalue()).decode())
