"""The frame of a figure that compares the first swept key's values, in a panel for each rest."""

import itertools
from collections.abc import Iterator

from matplotlib.axes import Axes

from scenarios.report import style
from scenarios.report.page import Chart
from scenarios.report.study.groups import DESIGNS, Groups, Where
from scenarios.report.words import key_label

MAX_PANELS = 12


class Grid:
    """`rivals` are the values compared in each panel: the variants or policies, if any."""

    def __init__(self, groups: Groups, *, as_rows: bool = False) -> None:
        """With `as_rows` the rivals are listed down the y axis, and not in a legend."""
        self._groups, self._as_rows = groups, as_rows
        self.rivals = groups.combinations(groups.keys[:1])
        self._rests = groups.combinations(groups.keys[1:])
        self._title = "".join(key_label(key) for key in groups.keys[:1] if key not in DESIGNS)

        count = min(len(self._rests), MAX_PANELS)
        self._columns = min(count, 2 if count in (2, 4) else 3)
        height = 2.6 if count == 1 else 2.1
        if as_rows:
            height = max(0.7 + 0.22 * len(self.rivals), 1.7 if self._title else 1.3)
        self.figure, self.panels = style.panels(
            count, columns=self._columns, height=height, sharex=as_rows, sharey=True
        )
        for axes, rest in zip(self.panels, self._rests, strict=False):
            axes.set_title("\n".join(map(style.printable, groups.describe(rest))))
            if as_rows:
                list_down(axes, [groups.lettering(rival) for rival in self.rivals])

    def __iter__(self) -> Iterator[tuple[Axes, Where, Where]]:
        """Each group that has a complete run, after its panel and its rival."""
        panels = zip(self.panels, self._rests, strict=False)
        for (axes, rest), rival in itertools.product(panels, self.rivals):
            if len(self._groups.runs(rival | rest)):
                yield axes, rival, rival | rest

    def row(self, rival: Where) -> int:
        return self.rivals.index(rival)

    def chart(self, name: str, caption: str, x_label: str, y_label: str = "") -> Chart:
        for axes in self.panels[-self._columns :]:
            axes.set_xlabel(x_label, wrap=True)  # Long names of rows leave it little room.
        for axes in self.panels[:: self._columns]:
            axes.set_ylabel(y_label or style.printable(self._title))
        style.legend(self.figure, None if self._as_rows else self._title)
        if len(self._rests) > MAX_PANELS:
            caption += f" Only the first {MAX_PANELS} of {len(self._rests)} panels are drawn."
        return Chart(name, self.figure, caption)


def list_down(axes: Axes, labels: list[str]) -> None:
    """Name the rows y = 0, 1, ... from the top. The labels are ready for a figure."""
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.grid(False, axis="y")
