"""The look that all figures share.

>>> with style.look():
...     figure, (axes,) = style.panels()
...     axes.plot(x, y, label="oort", **style.policy_line("oort"))
...     style.legend(figure)
...     figure.savefig("figure.pdf")
"""

import hashlib
import io
import math
import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from netsim.errors import InputError
from netsim.records import Outcome
from scenarios.report.lettering import FONT, drawable, is_formula, printable
from scenarios.report.words import CAUSE_NAMES, policy_label

#: Widths in inches: one column of a two-column paper, and both.
COLUMN, PAGE = 3.5, 7.16

# Okabe and Ito's palette, and then some of Paul Tol's muted one.
BLUE, ORANGE, GREEN, VERMILION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SKY, PINK, BLACK, GREY = "#56B4E9", "#CC79A7", "#000000", "#777777"
INDIGO, WINE, OLIVE, TEAL = "#332288", "#882255", "#999933", "#44AA99"
PALE = "#CCCCCC"

_FILLS: dict[str, str] = {
    Outcome.DEADLINE_DOWNLOAD: INDIGO,
    Outcome.DEADLINE_COMPUTE: ORANGE,
    Outcome.DEADLINE_UPLOAD: SKY,
    Outcome.RETRY_LIMIT: VERMILION,
    Outcome.ALL_LOST: WINE,
    Outcome.UNAVAILABLE: GREEN,
    Outcome.BATTERY: PINK,
    Outcome.SURPLUS: PALE,
    Outcome.NON_FINITE: BLACK,
    "download_lost": BLUE,
    "out_of_coverage": OLIVE,
}
CAUSE_FILLS = {cause: _FILLS.get(cause, TEAL) for cause in CAUSE_NAMES}

_SOLID, _DASHED, _DOTTED, _DASH_DOT = "-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2))
_DASHES = (_SOLID, _DASHED, _DASH_DOT, _DOTTED)
_POLICY_LINES: dict[str, tuple[str, Any, Any]] = {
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
    "planner": ("#B8001F", (6, 1, 0), _SOLID),
    "oracle": (BLACK, "*", _DOTTED),
}
#: For users' own policies. No built-in one has any of these markers, or a colour near these.
_OWN_COLOURS = ("#7A1FFF", "#663300", "#59B300", "#004949", "#8888FF")
_OWN_MARKERS = ("d", "H", "8", "x", "+")

_SETTINGS = {
    "font.family": FONT,
    "font.size": 9,
    "mathtext.fontset": "stix",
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
_EMBEDDING = {key: _SETTINGS[key] for key in ("pdf.fonttype", "savefig.dpi")}
#: The labels that matplotlib gives to what has none.
_UNLABELLED = re.compile(r"|_child\d+|_container\d+|_nolegend_")
_DRAWING = threading.RLock()
_GIVEN_AXES: ContextVar[list[Axes] | None] = ContextVar("given_axes", default=None)


class PaperFigure(Figure):
    """A figure that keeps our settings wherever it is saved, and shows itself in a notebook."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with _DRAWING, matplotlib.style.context(_EMBEDDING):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        self.savefig(picture := io.BytesIO(), format="png", dpi=130)
        return picture.getvalue()


@contextmanager
def look() -> Iterator[None]:
    """Make and save figures in here. matplotlib's settings are put back afterwards."""
    with _DRAWING, matplotlib.style.context(["default", _SETTINGS]):
        yield


@contextmanager
def drawing_on(axes: Axes | Sequence[Axes] | None) -> Iterator[None]:
    """In here, `panels` hands out the caller's axes, which keep their own look. None is `look`."""
    if axes is None:
        with look():
            yield
        return
    token = _GIVEN_AXES.set(list(np.ravel(np.array(axes, object))))
    try:
        yield
    finally:
        _GIVEN_AXES.reset(token)


def policy_line(policy: str) -> dict[str, Any]:
    """A policy's colour, marker and line style, as keywords of `plot`."""
    return policy_lines([policy])[0]


def policy_lines(policies: Sequence[str]) -> list[dict[str, Any]]:
    """The same for the lines of one figure. One whose colour is taken gets the next own one."""
    lines: list[dict[str, Any]] = []
    for policy in policies:
        digest = hashlib.sha256(policy_label(policy).encode()).digest()
        looks = [_POLICY_LINES[policy]] if policy in _POLICY_LINES else []
        for step in range(len(_OWN_COLOURS)):
            turn = len(lines) // len(_OWN_COLOURS)
            colour, marker = (digest[0] + step) % 5, (digest[0] + step + turn) % 5
            looks.append((_OWN_COLOURS[colour], _OWN_MARKERS[marker], _DASHES[digest[2] % 4]))
        taken = [line["color"] for line in lines]
        lines.append(_line(*min(looks, key=lambda look: taken.count(look[0]))))
    return lines


def nth_line(index: int, count: int) -> dict[str, Any]:
    """The same for one of several lines that are not policies, from dark to light."""
    colour = matplotlib.colormaps["viridis"](0.1 + 0.7 * index / max(count - 1, 1))
    return _line(colour, "osD^vPX"[index % 7], _DASHES[index % 4])


def panels(
    count: int = 1, *, columns: int = 2, height: float = 2.5, **options: Any
) -> tuple[Figure, list[Axes]]:
    """A figure, a column wide for one panel and a page wide for more. `height` is a row's."""
    if given := _GIVEN_AXES.get():
        if len(given) != count:
            raise InputError(f"this figure has {count} panel(s), and ax holds {len(given)} axes")
        figure = given[0].figure
        while not isinstance(figure, Figure):
            figure = figure.figure
        return figure, given
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = PaperFigure((COLUMN if columns == 1 else PAGE, rows * height), layout="constrained")
    grid = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for index in range(count, len(grid)):
        grid[index].remove()
        grid[index - columns].tick_params(labelbottom=True)
    return figure, grid[:count]


def legend(figure: Figure, title: str | None = None) -> None:
    """One legend under the panels, which grows the figure and so never hides data.

    A label may hold mathtext. One that is no formula stays text.
    """
    artists: list[Any] = []
    given = _GIVEN_AXES.get()
    for axes in given or figure.axes:
        artists += [*axes.patches, *axes.collections, *axes.containers, *axes.lines]
    entries = {a.get_label(): a for a in artists if not _UNLABELLED.fullmatch(a.get_label() or "")}
    if not entries:
        return
    labels = [drawable(label) for label in entries]
    blanks = [""] * len(labels)  # Given at once, a label that starts with _ would be dropped.
    title = title and printable(title)
    if given:
        box = given[0].legend(entries.values(), blanks, title=title)
    else:
        rows = _legend_rows(labels, figure.get_figwidth())
        columns = math.ceil(len(labels) / rows)
        box = figure.legend(
            entries.values(), blanks, loc="outside lower center", ncols=columns, title=title
        )
        figure.set_figheight(figure.get_figheight() + 0.16 * (rows + bool(title)))
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=is_formula(label))


def _legend_rows(labels: list[str], width: float) -> int:
    """The fewest rows whose columns fit in the width, by a generous guess at a letter's size."""
    for rows in range(1, len(labels)):
        columns = np.array_split(list(map(len, labels)), math.ceil(len(labels) / rows))
        if sum(0.43 + 0.052 * letters.max() for letters in columns) <= width:
            return rows
    return len(labels)


def stamp(figure: Figure, lines: list[str]) -> None:
    """Write above a figure what must stay with it, wherever it is copied to."""
    text, ink = "\n".join(map(printable, lines)), {"fontsize": 8, "color": "#555555"}
    if lines and (given := _GIVEN_AXES.get()):
        given[0].set_title("\n".join(filter(None, [text, given[0].get_title()])), ink)
    elif lines:
        figure.suptitle(text, **ink)
        figure.set_figheight(figure.get_figheight() + 0.15 * len(lines))


def whole_ticks(axis: Axis) -> None:
    axis.set_major_locator(ticker.MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5]))


def _line(colour: Any, marker: str, dashes: Any) -> dict[str, Any]:
    return {"color": colour, "marker": marker, "linestyle": dashes}
