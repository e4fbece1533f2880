"""The figures of replays, beams and the band, and the pages of unusual runs."""

import numpy as np
import pytest
from matplotlib.path import Path
from numpy.testing import assert_allclose

import hapsfl
from scenarios.report.run import contents
from scenarios.report.run.contents import run_page
from scenarios.report.run.why import section

LATE = {"selection.policy": "random", "selection.participation": 1.0, "round.deadline_s": 1.0}
BEAMS = {
    "users.count": 30,
    "training.rounds": 2,
    "link.model": "nr",
    "link.shared_bandwidth_hz": 3e6,
    "access.beams": 7,
    "access.interference": True,
    "access.interval_s": 0.05,
    "round.deadline_s": 5.0,
}


@pytest.fixture(scope="module")
def late(make_run):
    return make_run(LATE | {"training.rounds": 1})


@pytest.fixture(scope="module")
def beams(make_run):
    return make_run(BEAMS)


def why(run):
    return section.section(run, contents.reading.ended_tasks(run))


def test_the_curve_gives_the_dropouts_of_real_runs_with_other_deadlines(late, make_run):
    curve = late.plot("deadline").axes[0].lines[0].get_xydata()
    shares = set()
    for deadline_s, share in curve[curve[:, 0].searchsorted([0.8, 1.2])]:
        real = make_run(LATE | {"training.rounds": 1, "round.deadline_s": deadline_s})
        assert share == pytest.approx(100 * real.metrics["dropout_rate"])
        shares.add(share)
    assert len(shares) == 2


def test_a_sample_says_so_until_all_are_explained(late, monkeypatch):
    monkeypatch.setattr(section, "MOST_TASKS", 12)
    assert "too large to replay" in why(late).notes[0]
    monkeypatch.setattr(section, "FEWEST_DROPOUTS", 2)
    assert "estimates from 2 of the" in why(late).notes[0]
    table = late.explain()
    assert not why(late).notes
    widths = late.plot("saved_by").axes[0].containers[0].datavalues
    assert_allclose(widths, sorted(100 * table.filter(like="saved_by_").mean()))


def test_a_report_runs_none_of_the_users_code(make_run, tmp_path):
    code = "class Flat:\n    def gain_db(self, users, time_s):\n        return 0 * time_s - 128\n"
    (tmp_path / "flat.py").write_text(code)
    run = make_run(LATE | {"channel.model": f"{tmp_path}/flat.py:Flat", "access.beams": 7})
    (tmp_path / "flat.py").write_text("raise SystemExit")
    assert "does not run your channel.model" in why(run).notes[0]
    assert contents.replay(run).data["outlines"]


def test_users_stand_in_the_outline_of_their_beam_with_their_sinr(beams):
    _, dots, outlines = beams.plot("beams").axes[0].collections
    sinr_db = beams.clients.groupby("user").sinr_db.mean()
    assert_allclose(dots.get_array(), sinr_db)
    places = beams.users[["x_m", "y_m"]].to_numpy() / 1e3
    inside = np.array([Path(p.vertices).contains_points(places) for p in outlines.get_paths()])
    assert (inside.sum(axis=0) == 1).all()
    assert (inside.argmax(axis=0) == beams.users.beam).mean() > 0.9


def test_the_band_figure_keeps_each_beams_use(beams):
    whole, close = beams.plot("band").axes[:2]
    rows, seconds = beams.band, beams.metrics["duration_s"]
    spans_s = rows.end_s - rows.start_s
    used_s = np.bincount(rows.beam, rows.used_hz / rows.band_hz * spans_s, 7)
    assert_allclose(whole.images[0].get_array().mean(axis=1), 100 * used_s / seconds, atol=1e-6)
    senders = close.patches[0].get_data().values
    assert senders.mean() == pytest.approx((rows.senders * spans_s).sum() / seconds)


def test_the_papers_burstiness_is_told_from_our_extension(late):
    axes = late.plot("closed_form").axes[1]
    (paper,) = (line for line in axes.lines if line.get_label() == "the paper's formula")
    assert paper.get_ydata()[0] == pytest.approx(0.284, abs=0.005)
    assert axes.get_xlabel().startswith("Our")


def test_an_outside_engine_gets_its_own_metrics_and_nothing_empty(small, tmp_path, draw):
    with hapsfl.Harness(hapsfl.load("smoke", small), tmp_path, engine="<b>mine") as harness:
        for score in (0.3, 0.5):
            harness.exchange([0, 1], download_bits=100, upload_bits=100, samples=1)
            harness.end_round({"f1": score, "train_loss": 1 - score})
    page, axes = draw(run_page, harness.run)
    assert page.facts["Engine"] == "<b>mine"
    assert list(axes["metrics"][0].lines[0].get_ydata()) == [0.3, 0.5]
    assert [line.get_label() for line in axes["loss"][0].lines] == ["training"]
    assert not {"label_skew", "accuracy"} & set(axes)
    assert set(axes) <= set(contents.CHARTS)


def test_every_figure_of_a_page_can_be_asked_for_by_name(beams, late, draw):
    names = {*draw(run_page, beams)[1], *draw(run_page, late)[1]}
    assert {"beams", "band", "saved_by", "deadline"} <= names <= set(contents.CHARTS)


def test_a_moving_user_is_in_sight_or_blocked_as_of_each_task(make_run):
    roads = {"mobility.model": "waypoint", "channel.speed_m_s": 100.0, "link.model": "nr"}
    run = make_run(LATE | roads | {"channel.model": "tr38811", "channel.environment": "urban"})
    tasks = run.clients.assign(time_s=run.clients.start_s.round().astype(int)).merge(run.positions)
    in_sight = tasks.line_of_sight.sum()
    assert in_sight != run.users.line_of_sight[tasks.user].sum()
    label = run.plot("line_of_sight").axes[1].get_xticklabels()[0].get_text()
    assert label == f"line of sight\n{in_sight} tasks"
