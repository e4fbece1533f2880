"""What a study's figures and tables show is what its runs gave."""

import shutil

import numpy as np
import pandas as pd
import pytest
import tomli_w
from numpy.testing import assert_allclose, assert_array_equal

from scenarios.report import style, write_report
from scenarios.report.study import curves
from scenarios.report.study.contents import study_page
from scenarios.report.words import METRICS, plus_minus
from scenarios.results import storage
from scenarios.results.comparing.objectives import SIGNS
from scenarios.results.comparing.summary import summarise
from scenarios.results.seals import seal
from scenarios.results.storage import write_manifest
from scenarios.studies.study import Study
from tests.scenarios.studies.tiny import run_here

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

OWN = "_$own.py:Own"
OWN_CODE = """
from fl.selection.policy import Policy

class Own(Policy):
    def select(self, view):
        if view.deadline_s < 2:
            raise ValueError("<b>too short")
        return view.best(view.compute_score)
"""
#: Student's t at 97.5% with one degree of freedom. Two values give a half width of T |a - b| / 2.
T = 12.7062047362


def study_of(folder, values, **keys):
    text = tomli_w.dumps({"scenario": "smoke", "set": values, **keys})
    (folder / "study.toml").write_text(text)
    return run_here(folder / "study.toml", folder / "out")


@pytest.fixture(scope="module")
def study(tmp_path_factory, small):
    """Two policies at two deadlines. One group fails, and one run alone misses the target."""
    folder = tmp_path_factory.mktemp("study")
    (folder / "_$own.py").write_text(OWN_CODE)
    sweep = {"round.deadline_s": [3.0, 1.5], "selection.policy": ["random", OWN]}
    study = study_of(
        folder, small, seeds=[1, 2], sweep=sweep, target_accuracy=0.01, objective="energy_j"
    )
    runs = study.runs.copy()
    runs.loc[0, ["reached_target", "rounds_to_target", "time_to_target_s"]] = 0, np.nan, np.nan
    runs.to_csv(study.folder / "runs.csv", index=False)
    summary = summarise(runs, list(sweep), study.manifest["baseline"])
    summary.assign(same_data=1).to_csv(study.folder / "summary.csv", index=False)
    hashes = seal(study.folder, study.manifest["sha256"])
    write_manifest(study.folder, study.manifest | {"sha256": hashes})
    return Study(study.folder)


@pytest.fixture(scope="module")
def drawn(study, draw):
    return draw(study_page, study)


def group(study, policy, deadline_s):
    runs = study.runs
    return runs[(runs["selection.policy"] == policy) & (runs["round.deadline_s"] == deadline_s)]


def table(page, section, topic):
    (found,) = [
        t for s in page.sections if s.title == section for t in s.tables if t.caption == topic
    ]
    return pd.DataFrame(found.rows, columns=found.header)


def test_every_metric_has_a_name(study):
    assert {*study.summary.metric, *SIGNS} <= set(METRICS)


@pytest.mark.parametrize(
    ("name", "column", "scale"),
    [
        ("accuracy", "test_accuracy", 100),
        ("loss", "train_loss", 1),
        ("validation_loss", "val_loss", 1),
    ],
)
def test_a_curve_is_the_mean_of_its_seeds_in_their_interval(
    study, monkeypatch, name, column, scale
):
    monkeypatch.setattr(curves, "_WIDEST_BAND", np.inf)
    panel = study.plot(name).axes[0]
    assert panel.get_title("left") == "round.deadline_s = 3"
    for line, band, policy in zip(panel.lines, panel.collections, ["random", OWN], strict=True):
        a, b = (scale * study.run(run).rounds[column] for run in group(study, policy, 3).run)
        assert line.get_label() == style.printable(policy)
        assert line.get_color() == style.policy_line(policy)["color"]
        assert_allclose(line.get_ydata(), (a + b) / 2)
        top = band.get_paths()[0].vertices[:, 1].max()
        assert top == pytest.approx(((a + b) / 2 + T * abs(a - b) / 2).max())


def test_bands_that_would_flood_the_axes_give_way_to_the_seeds(study, drawn):
    panel = drawn[1]["accuracy"][0]
    assert not panel.collections
    seeds = [100 * study.run(run).rounds.test_accuracy for run in group(study, OWN, 3).run]
    assert_allclose([line.get_ydata() for line in panel.lines[-2:]], seeds)


def test_the_page_opens_with_the_ranking(study, drawn):
    section = drawn[0].sections[0]
    best, other = sorted(["random", OWN], key=lambda name: group(study, name, 3).energy_j.mean())
    assert section.title == "Ranking by energy (J)"
    assert section.findings == [
        f"With round.deadline_s = 3: {best} is first, but not significantly ahead of {other}.",
        "With round.deadline_s = 1.5: Too few groups have a value to rank them.",
    ]
    assert section.tables[0].rows[0][:3] == ["3", best, "1"]


def test_curves_stop_with_the_shortest_run():
    short = pd.DataFrame({"start_s": [10, 11], "end_s": [11, 13], "score": [0.0, 2]})
    long = pd.DataFrame({"start_s": [10, 12, 14], "end_s": [12, 14, 16], "score": [4.0, 8, 9]})
    rounds, values = curves.by_round([short, long], "score")
    assert_array_equal(rounds, [1, 2])
    assert_array_equal(values, [[0, 2], [4, 8]])
    times_s, values = curves.by_time([short, long], "score")
    assert_allclose(times_s[[0, -1]], [2, 3])
    assert_allclose(values[:, [0, -1]], [[1, 2], [4, 6]])


def test_the_box_plot_shows_each_seed(study, drawn):
    panel = drawn[1]["final_accuracy"][0]
    values = 100 * group(study, OWN, 3).final_accuracy
    assert panel.get_yticklabels()[1].get_text() == OWN.replace("$", r"\$")
    assert_allclose(panel.lines[1].get_xydata(), np.column_stack([values, [1, 1]]))
    assert_allclose(panel.patches[1].get_bbox().intervalx, values.quantile([0.25, 0.75]))


def test_differences_are_paired_by_seed(study, drawn):
    own, random = (group(study, policy, 3).final_accuracy.to_numpy() for policy in (OWN, "random"))
    a, b = 100 * (own - random)
    mean, half_width = (a + b) / 2, T * abs(a - b) / 2
    interval, mark = drawn[1]["accuracy_difference"][0].lines[-2:]
    assert_allclose(mark.get_xydata(), [[mean, 1]])
    assert_allclose(interval.get_xdata(), [mean - half_width, mean + half_width])
    cells = table(drawn[0], "Paired differences", "Learning")["Final test accuracy (points)"]
    assert list(cells) == [plus_minus(mean, half_width, "+"), "\N{EN DASH}"]


def test_a_missed_target_is_plain_in_figures_and_tables(study, drawn):
    page, axes = drawn
    missed, reached = group(study, "random", 3).itertuples()
    panel = axes["time_to_accuracy"][0]
    mark = panel.lines[3]
    assert_allclose(mark.get_xdata(), (missed.duration_s + reached.time_to_target_s) / 2)
    assert mark.get_markerfacecolor() == "white"
    assert [text.get_text() for text in panel.texts] == ["1 of 2 never"]
    cells = table(page, "Means", "Learning")["Rounds to the target"]
    assert list(cells[:2]) == ["≥ 2 ± 19 (1 of 2 never)", "1 ± 0"]
    assert table(page, "Paired differences", "Learning")["Rounds to the target"][0].endswith("†")


def test_a_metric_runs_along_the_sorted_values_of_its_key(study, drawn):
    panels = {panel.get_title("left"): panel for panel in drawn[1]["by_round_deadline_s"]}
    lines = {line.get_label(): line for line in panels["Data sent (Mbit)"].lines}
    for policy in ("random", OWN):
        means = [group(study, policy, deadline_s).bits_sent.mean() / 1e6 for deadline_s in (1.5, 3)]
        assert_allclose(
            lines[style.printable(policy)].get_xydata(), np.column_stack([[1.5, 3], means])
        )


def test_causes_stack_up_to_the_dropout_rate(study, drawn):
    bars = drawn[1]["dropouts"][1].patches
    assert bars[-1].get_bbox().x1 == pytest.approx(
        100 * group(study, "random", 1.5).dropout_rate.mean()
    )


def test_the_page_names_the_failed_runs(study, tmp_path):
    folder = shutil.copytree(study.folder, tmp_path / "copy")
    page = write_report(folder).read_text("utf-8")
    assert "2 of 8 runs failed" in page
    assert all(run in page for run in group(study, OWN, 1.5).run)
    assert "&lt;b&gt;too short" in page
    assert str(study.folder.parent) not in page
    assert "figures/by_selection_policy.pdf" in storage.read_manifest(folder)["files"]


def test_one_untrained_run_with_no_sweep(tmp_path, small):
    study = study_of(tmp_path, small | {"training.enabled": False, "selection.policy": "oracle"})
    page = write_report(study.folder).read_text("utf-8")
    assert all(note in page for note in ("No model was trained", "One seed", "no real server"))
    assert "±" not in page
