"""Single figures, the LaTeX table and the notebook's view of a study."""

import io
import shutil
import subprocess

import pytest
from matplotlib.figure import Figure

from netsim.errors import InputError
from scenarios.report.study.latex import escape
from tests.scenarios.studies.tiny import TINY, run_here

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

AWKWARD = r"[a]_50% & <b>#1</b> $x$ \input{y}~^--é β 中"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Variants that ask 8, 4 and 2 users, so that their order by data sent is known."""
    variants = {
        AWKWARD: {"selection.participation": 1.0},
        "half": {"selection.participation": 0.5, "label": r"50% at $\rho_1$", "colour": "#123456"},
        "few": {"selection.participation": 0.25, "label": "few, $λ ≤ 2°$"},
    }
    keys = {"variants": variants, "seeds": [1, 2, 3], "objective": "bits_sent"}
    keys["set"] = TINY["set"] | {"round.deadline_s": 1000}
    return run_here(TINY | keys, tmp_path_factory.mktemp("study"))


def test_a_plot_has_the_variants_labels_and_colours_and_no_type_3_font(study):
    figure = study.plot()
    (axes,) = figure.axes
    awkward, half, _ = (label.get_text() for label in axes.get_yticklabels())
    assert (r"\$x\$" in awkward, half) == (True, r"50% at $\rho_1$")
    marks = axes.lines[3::4]
    means = study.runs.groupby("variant", sort=False).bits_sent.mean() / 1e6
    assert [mark.get_xdata()[0] for mark in marks] == pytest.approx(means.tolist())
    assert marks[1].get_color() == "#123456" != marks[2].get_color() != marks[0].get_color()
    figure.savefig(pdf := io.BytesIO(), format="pdf")
    assert b"/Type3" not in pdf.getvalue()


def test_long_names_do_not_push_the_axis_label_off_the_figure(study):
    figure = study.plot("latency_p99_s")
    figure.draw_without_rendering()
    label = figure.axes[0].xaxis.label
    assert label.get_window_extent().x1 <= figure.bbox.x1
    label.set_wrap(False)
    assert label.get_window_extent().x1 > figure.bbox.x1


def test_plots_go_into_the_callers_axes_and_touch_no_others(study):
    figure = Figure((7, 3))
    left, middle, right = figure.subplots(1, 3)
    right.plot([0, 1], label="mine")
    run = study.run(study.runs.run[0])
    assert study.plot("energy_j", ax=left) is run.plot("latency", ax=middle) is figure
    assert (left.get_xlabel(), len(right.lines), figure.get_figheight()) == ("Energy (J)", 1, 3)
    assert "mine" not in [text.get_text() for text in middle.get_legend().get_texts()]
    with pytest.raises(InputError, match="2 panel"):
        run.plot("energy", ax=right)


@pytest.mark.parametrize(
    ("name", "message"),
    [("energy", "did you mean energy_j"), ("final_accuracy", "no run has"), ("loss", "nothing")],
)
def test_what_cannot_be_plotted(study, name, message):
    with pytest.raises(InputError, match=message):
        study.plot(name)


def test_the_table_marks_the_best_and_the_significant(study):
    lines = study.to_latex(["bits_sent", "users_reached"]).splitlines()
    rows = [line.split(" & ") for line in lines[lines.index(r"\midrule") + 1 :][:3]]
    few = r"few, $\lambda  \leq  2^\circ $"
    assert [row[0] for row in rows] == [escape(AWKWARD), r"50\% at $\rho_1$", few]
    assert [r"\textbf" in row[1] for row in rows] == [False, False, True]
    assert [r"\textbf" in row[2] for row in rows] == [True, False, False]
    assert ["^*" in row[1] for row in rows] == [False, True, True]


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="no LaTeX")
def test_the_table_compiles_and_names_stay_text(study, tmp_path):
    head = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "t.tex").write_text(head + study.to_latex() + r"\end{document}", "utf-8")
    for command in ("pdflatex -halt-on-error -no-shell-escape t.tex", "pdftotext t.pdf"):
        subprocess.run(command.split(), cwd=tmp_path, check=True, stdin=subprocess.DEVNULL)
    assert r"50% & <b>#1</b> $x$ \input{y}" in (tmp_path / "t.txt").read_text("utf-8")


def test_a_notebook_shows_the_ranking(study):
    html = study._repr_html_()
    assert "few, λ ≤ 2° is first, and significantly ahead of every other." in html
    assert "&lt;b&gt;#1&lt;/b&gt; $x$" in html
    assert "50% at \N{GREEK SMALL LETTER RHO}_1" in html
    assert "<b>" not in html
