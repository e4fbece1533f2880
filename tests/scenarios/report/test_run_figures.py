"""What a run's figures plot is what its tables hold."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from scenarios.report.run import reading
from scenarios.report.run.blocks import Blocks
from scenarios.report.run.contents import run_page
from scenarios.report.words import CAUSE_NAMES
from scenarios.results.metrics import run_metrics

STORM = {
    "users.count": 40,
    "training.rounds": 8,
    "selection.policy": "random",
    "round.mode": "async",
    "round.buffer": 3,
    "channel.model": "tr38811",
    "rain.cells": 8,
    "rain.mean_wet_s": 2.0,
    "rain.mean_dry_s": 2.0,
    "devices.battery_j": 1.0,
}


@pytest.fixture(scope="module")
def trained(make_run, draw):
    run = make_run({"training.enabled": True, "selection.participation": 0.75})
    return run, draw(run_page, run)[1]


@pytest.fixture(scope="module")
def storm(make_run, draw):
    run = make_run(STORM)
    return run, draw(run_page, run)[1]


def labelled(artists):
    return {artist.get_label(): artist for artist in artists}


def layers(axes):
    """The heights of stacked bars, by label."""
    steps = {label: patch.get_data() for label, patch in labelled(axes.patches).items()}
    return {label: step.values - step.baseline for label, step in steps.items()}


def ended(run):
    return run.clients[run.clients.outcome != "run_ended"]


def test_accuracy_and_loss_by_round_and_by_time(trained):
    run, axes = trained
    by_round, by_time = (panel.lines[0] for panel in axes["accuracy"])
    assert_array_equal(by_round.get_xdata(), [1, 2, 3, 4])
    assert_allclose(by_round.get_ydata(), 100 * run.rounds.test_accuracy)
    assert_allclose(by_time.get_xdata(), run.rounds.end_s - 5)
    losses = labelled(axes["loss"][0].lines)
    assert_array_equal(losses["validation"].get_ydata(), run.rounds.val_loss)
    assert_array_equal(losses["training"].get_ydata(), run.rounds.train_loss)


def test_weights_are_those_of_each_round(trained):
    run, axes = trained
    assert run.rounds.weight_traffic.nunique() > 1
    for name in ("traffic", "channel", "compute", "learning"):
        assert_allclose(layers(axes["weights"][0])[name], run.rounds[f"weight_{name}"], atol=1e-12)


def test_timeline_joins_the_phases_of_each_client(storm):
    run, axes = storm
    round_4 = run.rounds.iloc[4]
    tasks = run.clients[run.clients["round"] == 4].sort_values(["start_s", "end_s"])
    drawn = labelled(axes["timeline"][0].collections)
    left = tasks.start_s - round_4.start_s
    assert left.max() > 0
    deadlines = [segment[0, 0] for segment in drawn["deadline"].get_segments()]
    assert_allclose(deadlines, left + round_4.deadline_s)
    for phase in ("download", "compute", "upload"):
        bars = np.array([path.get_extents().intervalx for path in drawn[phase].get_paths()])
        assert_allclose(bars[:, 0], left, atol=1e-9)
        left = bars[:, 1]
    assert_allclose(left, tasks.end_s - round_4.start_s)


def test_latency_of_all_tasks_ends_at_the_share_delivered(storm):
    run, axes = storm
    lines = labelled(axes["latency"][0].lines)
    latency_s = run.clients.latency_s.dropna().sort_values()
    assert_allclose(lines["of the delivered"].get_xdata()[1:], latency_s)
    assert lines["of the delivered"].get_ydata()[-1] == 100
    delivered = 100 * (1 - run_metrics(run)["dropout_rate"])
    assert lines["of all tasks"].get_ydata()[-1] == pytest.approx(delivered)


def test_dropouts_are_shares_of_the_tasks_that_ended(storm):
    run, axes = storm
    tasks, drawn = ended(run), layers(axes["dropouts"][0])
    causes = set(tasks.outcome) - {"delivered"}
    assert len(drawn) == len(causes) > 1
    for cause in causes:
        shares = (tasks.outcome == cause).groupby(tasks["round"]).mean()
        assert_allclose(drawn[CAUSE_NAMES[cause]][shares.index], 100 * shares, atol=1e-9)


@pytest.mark.parametrize("name", ["rain", "line_of_sight"])
def test_two_kinds_of_task_are_compared(storm, name):
    run, axes = storm
    tasks = ended(run).merge(run.users, on="user")
    is_worse = tasks.rain_db > 0 if name == "rain" else tasks.line_of_sight == 0
    heights = np.sum([bars.datavalues for bars in axes[name][1].containers], axis=0)
    assert_allclose(heights, 100 * (tasks.outcome != "delivered").groupby(is_worse).mean())


def test_staleness_is_a_histogram_of_the_delivered(storm):
    run, axes = storm
    shares = run.clients.staleness.value_counts(normalize=True)
    drawn = axes["staleness"][0].patches[0].get_data().values
    assert len(shares) > 1
    assert_allclose(drawn[shares.index.astype(int)], 100 * shares)


def test_energy_adds_up_to_the_total_with_probes(make_run, draw):
    run = make_run({"training.enabled": True, "selection.policy": "power_of_choice"})
    by_round, by_user = draw(run_page, run)[1]["energy"]
    assert len(run.probes)
    assert_allclose(sum(layers(by_round).values()), run.rounds.energy_j)
    assert by_user.lines[0].get_xdata()[1:].sum() == pytest.approx(run.rounds.energy_j.sum())


def test_footprint_colours_users_by_their_deliveries(storm):
    run, axes = storm
    counts = run.clients[run.clients.outcome == "delivered"].groupby("user").size()
    marks = axes["footprint"][0].collections
    assert sum(len(kind.get_offsets()) for kind in marks) == 40
    assert_array_equal(marks[-1].get_array(), counts)
    assert_allclose(marks[-1].get_offsets(), run.users.loc[counts.index, ["x_m", "y_m"]] / 1e3)


def test_traces_are_the_warm_up_of_the_users_they_name(trained):
    run, axes = trained
    first, burstiness = run.selection[run.selection["round"] == 0], []
    for panel in axes["traces"]:
        user = int(panel.get_title("left").split("user ")[1].split(",")[0])
        rate = panel.patches[0].get_data().values
        assert_allclose(rate, run.traffic.packets_received[run.traffic.user == user][:20] / 0.25)
        assert rate.sum() * 0.25 == first.volume[user]
        burstiness.append(first.burstiness[user])
    assert burstiness[0] < burstiness[1]


def test_scatter_plots_pair_each_user_with_its_first_measurement(trained):
    run, axes = trained
    users = run.users.merge(run.selection[run.selection["round"] == 0], on="user")
    pairs = {
        ("closed_form_volume", "volume"): axes["closed_form"][0],
        ("closed_form_burstiness", "burstiness"): axes["closed_form"][1],
        ("traffic_score", "js_divergence"): axes["label_skew"][0],
    }
    for columns, panel in pairs.items():
        assert_allclose(panel.collections[0].get_offsets(), users[list(columns)], atol=1e-9)


def test_a_plain_run_shows_no_rain_staleness_or_line_of_sight(trained):
    assert not {"rain", "staleness", "line_of_sight"} & set(trained[1])


def test_absent_tables_cost_only_their_figures(make_run, draw):
    page, axes = draw(run_page, make_run({"export.traffic": False}))
    assert "closed_form" in axes
    assert "traces" not in axes
    assert "export.traffic" in page.sections[-2].notes[0]


def test_a_source_name_stays_text(make_run, draw, tmp_path):
    rows = [f"{time / 4},100,=$a$ \u4e2d" for time in range(80)]
    (tmp_path / "packets.csv").write_text("\n".join(["time,size,source", *rows]), "utf-8")
    run = make_run({"users.count": 1, "traffic.trace.path": str(tmp_path / "packets.csv")})
    page, axes = draw(run_page, run)
    assert r"user 0 (=\$a\$ \u4e2d)" in axes["traces"][0].get_title("left")
    assert ["traffic.trace.path", "packets.csv"] in page.sections[-1].tables[-1].rows


def test_many_rounds_are_pooled_with_a_short_last_block():
    rounds, blocks = np.arange(202), Blocks(202)
    assert_allclose(blocks.per_round(rounds, rounds)[[0, 1, -1]], [1, 4, 201])
    assert "3 rounds" in blocks.note


def test_thinning_keeps_both_ends_and_says_so():
    assert_array_equal(reading.spread(101, 5), [0, 25, 50, 75, 100])
    assert_array_equal(reading.spread(3, 5), [0, 1, 2])
    assert "5 of the 101 users" in reading.thinning_note(101, "users", 5)
    assert not reading.thinning_note(5, "users", 5)
