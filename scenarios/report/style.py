"""The look that all figures share.

>>> with style.look():
...     figure, (axes,) = style.panels()
...     axes.plot(x, y, label="oort", **style.policy_line("oort"))
...     style.legend(figure)
...     figure.savefig("figure.pdf")
"""

import hashlib
import math
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib import font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from netsim.records import Outcome
from scenarios.report.words import short_path

#: Widths in inches: one column of a two-column paper, and both.
COLUMN, PAGE = 3.5, 7.16

# Okabe and Ito's palette, and then some of Paul Tol's muted one.
BLUE, ORANGE, GREEN, VERMILION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SKY, PINK, BLACK, GREY = "#56B4E9", "#CC79A7", "#000000", "#777777"
INDIGO, WINE, OLIVE, TEAL = "#332288", "#882255", "#999933", "#44AA99"
PALE = "#CCCCCC"

CAUSE_FILLS = {
    Outcome.DEADLINE_DOWNLOAD: INDIGO,
    Outcome.DEADLINE_COMPUTE: ORANGE,
    Outcome.DEADLINE_UPLOAD: SKY,
    Outcome.RETRY_LIMIT: VERMILION,
    Outcome.ALL_LOST: WINE,
    Outcome.UNAVAILABLE: GREEN,
    Outcome.BATTERY: PINK,
    Outcome.SURPLUS: PALE,
    Outcome.NON_FINITE: BLACK,
}

_SOLID, _DASHED, _DOTTED, _DASH_DOT = "-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2))
_DASHES = (_SOLID, _DASHED, _DASH_DOT, _DOTTED)
_POLICY_LINES = {
    "proposed": (VERMILION, "o", _SOLID),
    "random": (GREY, "s", _DASHED),
    "equal_weights": (ORANGE, "D", _DASH_DOT),
    "resource": (BLUE, "^", _SOLID),
    "traffic": (GREEN, "v", _DASHED),
    "channel": (SKY, "<", _DOTTED),
    "compute": (OLIVE, ">", _DOTTED),
    "oort": (PINK, "P", _SOLID),
    "power_of_choice": (INDIGO, "X", _DASH_DOT),
    "fedcs": (WINE, "p", _DASHED),
    "reliable": (TEAL, "h", _DASH_DOT),
    "oracle": (BLACK, "*", _DOTTED),
}
#: For users' own policies. No built-in one has any of these colours or markers.
_OWN_COLOURS = ("#AA4499", "#117733", "#CC6677", "#663300", "#004488")
_OWN_MARKERS = ("d", "H", "8", "x", "+")

#: Like Times. It comes with matplotlib, and embeds three times as fast as the default font.
_FONT = "STIXGeneral"
_SETTINGS = {
    "font.family": _FONT,
    "font.size": 9,
    "text.parse_math": False,
    "pdf.fonttype": 42,  # Publishers refuse the default, Type 3.
    "savefig.dpi": 200,
    "figure.constrained_layout.wspace": 0.04,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#E8E8E8",
    "grid.linewidth": 0.5,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "lines.linewidth": 1.2,
    "lines.markersize": 3.5,
    "patch.linewidth": 0.6,
    "hatch.linewidth": 0.5,
    "legend.fontsize": 8,
    "legend.title_fontsize": 8,
    "legend.frameon": False,
    "legend.handlelength": 2.2,
    "legend.columnspacing": 1.0,
    "legend.handletextpad": 0.5,
    "legend.labelspacing": 0.3,
}
#: The labels that matplotlib gives to what has none.
_UNLABELLED = re.compile(r"|_child\d+|_container\d+|_nolegend_")
_DRAWING = threading.RLock()


@contextmanager
def look() -> Iterator[None]:
    """Make and save figures in here. matplotlib's settings are put back afterwards."""
    with _DRAWING, matplotlib.style.context(["default", _SETTINGS]):
        yield


def policy_line(policy: str) -> dict[str, Any]:
    """A policy's colour, marker and line style, as keywords of `plot`."""
    digest = hashlib.sha256(short_path(policy).encode()).digest()
    own = _OWN_COLOURS[digest[0] % 5], _OWN_MARKERS[digest[1] % 5], _DASHES[digest[2] % 4]
    return _line(*_POLICY_LINES.get(policy, own))


def nth_line(index: int, count: int) -> dict[str, Any]:
    """The same for one of several lines that are not policies, from dark to light."""
    colour = matplotlib.colormaps["viridis"](0.1 + 0.7 * index / max(count - 1, 1))
    return _line(colour, "osD^vPX"[index % 7], _DASHES[index % 4])


def panels(
    count: int = 1, *, columns: int = 2, height: float = 2.5, **options: Any
) -> tuple[Figure, list[Axes]]:
    """A figure, a column wide for one panel and a page wide for more. `height` is a row's."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure((COLUMN if columns == 1 else PAGE, rows * height), layout="constrained")
    grid = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for index in range(count, len(grid)):
        grid[index].remove()
        grid[index - columns].tick_params(labelbottom=True)
    return figure, grid[:count]


def legend(figure: Figure, title: str | None = None) -> None:
    """One legend under the panels, which grows the figure and so never hides data."""
    artists: list[Any] = []
    for axes in figure.axes:
        artists += [*axes.patches, *axes.collections, *axes.containers, *axes.lines]
    entries = {a.get_label(): a for a in artists if not _UNLABELLED.fullmatch(a.get_label() or "")}
    if not entries:
        return
    labels = [printable(label) for label in entries]
    rows = _legend_rows(labels, figure.get_figwidth())
    box = figure.legend(
        entries.values(),
        [""] * len(labels),  # Given here, a label that starts with _ would be dropped.
        loc="outside lower center",
        ncols=math.ceil(len(labels) / rows),
        title=title and printable(title),
    )
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(label)
    figure.set_figheight(figure.get_figheight() + 0.16 * (rows + bool(title)))


def _legend_rows(labels: list[str], width: float) -> int:
    """The fewest rows whose columns fit in the width, by a generous guess at a letter's size."""
    for rows in range(1, len(labels)):
        columns = np.array_split(list(map(len, labels)), math.ceil(len(labels) / rows))
        if sum(0.43 + 0.052 * letters.max() for letters in columns) <= width:
            return rows
    return len(labels)


def stamp(figure: Figure, lines: list[str]) -> None:
    """Write above a figure what must stay with it, wherever it is copied to."""
    if lines:
        figure.suptitle("\n".join(map(printable, lines)), fontsize=8, color="#555555")
        figure.set_figheight(figure.get_figheight() + 0.15 * len(lines))


def whole_ticks(axis: Axis) -> None:
    axis.set_major_locator(ticker.MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5]))


def printable(text: str) -> str:
    """The text, with an escape such as \\u4e2d for each character that the font cannot draw."""
    return "".join(c if ord(c) in _glyphs() else ascii(c)[1:-1] for c in text)


@cache
def _glyphs() -> frozenset[int]:
    return frozenset(font_manager.get_font(font_manager.findfont(_FONT)).get_charmap())


def _line(colour: Any, marker: str, dashes: Any) -> dict[str, Any]:
    return {"color": colour, "marker": marker, "linestyle": dashes}
