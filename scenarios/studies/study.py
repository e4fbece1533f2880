"""A study's results, with the figures and tables that a notebook or a paper wants."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from scenarios.results.study import StoredStudy
from scenarios.runs.run import Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Study(StoredStudy):
    """The study in a folder. Each table is read when it is first used."""

    def run(self, name: str) -> Run:
        """One run, by its name in the `run` column of `runs` or `tuning`."""
        return Run(super().run(name).folder)

    def plot(
        self, metric: str | None = None, ax: "Axes | Sequence[Axes] | None" = None
    ) -> "Figure":
        """A figure of one metric, by default the objective, or one of the report's by its name.

        With `ax`, one axes for each panel, it is drawn there.
        """
        from scenarios.report.plots import plot_study

        return plot_study(self.so_far(), metric, ax)

    def to_latex(
        self,
        metrics: str | Sequence[str] | None = None,
        *,
        caption: str | None = None,
        label: str | None = None,
    ) -> str:
        """A booktabs table of means and intervals, with the best of each column in bold.

        A star marks a difference from the baseline that survives Holm's correction. A formula in a
        variant's `label` is taken as written, so it may need `amsmath` or `amssymb`. All other
        names stay text.
        """
        from scenarios.report.study.latex import to_latex

        return to_latex(self.so_far(), metrics, caption, label)

    def _repr_html_(self) -> str:
        from scenarios.report.publish import fragment
        from scenarios.report.study.contents import study_overview

        return fragment(study_overview(self.so_far()))
