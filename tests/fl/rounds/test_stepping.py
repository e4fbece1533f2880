"""A round in two steps, what a Choice may set, and when a run ends."""

import numpy as np
import pytest

import fl
from fl import Choice
from fl.training.records import Evaluation
from netsim import InputError, Network
from tests.fl.toys import CLEAN, ROUGH, Halver, about, engine, length_s, outcomes, settings, weight
from tests.worlds import task, world


@pytest.mark.parametrize("policy", ["oort", "power_of_choice"])
def test_looking_changes_nothing_even_with_the_views_random_numbers(policy):
    values = {"selection.policy": policy, "selection.participation": 0.25}
    plain, curious = (engine([100, 300] * 6, values, network=ROUGH) for _ in range(2))
    for _ in range(3):
        assert curious.observe().rng.random() == curious.observe().rng.random()
        assert outcomes(curious.step()) == outcomes(plain.step())


def test_a_choice_sets_the_deadline_of_its_round_alone():
    haps = engine([100, 900])
    short, usual = haps.step(Choice([0, 1], deadline_s=0.5)), haps.step([0, 1])
    assert outcomes(short) == [(0, "delivered"), (1, "deadline_compute")]
    assert (short.view.deadline_s, short.feedback.view.deadline_s) == (0.5, 10)
    assert (length_s(short), length_s(usual)) == about((0.5, 1.1))


@pytest.mark.parametrize("epochs", [{2: 3}, [1, 0, 3], [3, 1], np.array([1.0, np.nan, 3.0])])
@pytest.mark.parametrize("mode", ["sync", "async"])
def test_a_choice_sets_each_users_epochs(epochs, mode):
    # User 0 gets half way to 8, and user 2 seven eighths of the way to 24: (4 + 21) / 2.
    haps = engine([100] * 3, {"round.mode": mode, "round.buffer": 2})
    record = haps.step(Choice([2, 0], epochs=epochs))
    assert [c.attempt.latency_s for c in record.contributions] == about([0.3, 0.5])
    assert weight(haps) == 12.5


def test_partial_work_shortens_the_epochs_that_a_choice_asks():
    haps = engine([100, 100], {"round.partial_work": True, "round.deadline_s": 1.0})
    record = haps.step(Choice([1, 0], epochs={0: 2, 1: 50}))
    assert [c.attempt.epochs for c in record.contributions] == [2, 7]


@pytest.mark.parametrize(
    ("choice", "complaint"),
    [
        (Choice([0], deadline_s=0), "deadline_s = 0"),
        (Choice([0], deadline_s=np.nan), "deadline_s = nan"),
        (Choice([0], deadline_s="2"), "deadline_s = '2'"),
        (Choice([0], epochs=0), "0 epochs for user 0"),
        (Choice([0, 2], epochs={2: 1.5}), "1.5 epochs for user 2"),
        (Choice([0], epochs=[1, 2]), "2 epochs; expected"),
        (Choice([2, 1, 0], epochs=[1, 2, 3]), "by user number or in the order of the choice"),
        ([0, 0], "a duplicate"),
    ],
)
def test_a_bad_answer_leaves_the_round_open(choice, complaint):
    haps = engine([100] * 3)
    with pytest.raises(InputError, match=rf"step\(\) in round 0 was given.*{complaint}"):
        haps.step(choice)
    assert length_s(haps.step([0])) == about(0.3)


@pytest.mark.parametrize(("budget_s", "rounds"), [(0.1, 1), (0.7, 3), (99.0, 5)])
def test_a_time_budget_counts_from_round_0_and_outlasts_a_checkpoint(budget_s, rounds):
    values = {"training.rounds": 5, "training.time_budget_s": budget_s}
    haps = engine([100], values)
    while not haps.finished:
        haps.step()
        state, haps = haps.state(), engine([100], values)
        haps.restore(state)
    assert haps.round == rounds


def test_regression_metrics_and_accuracy_by_class_are_those_of_the_test_part():
    class Scoring(Halver):
        def evaluate(self, weights, rows):
            return Evaluation(1.0, 0.5, {"rmse": rows[0], "r2": -1.0}, (rows[0] / 1000, np.nan))

    scores = engine([100], trainer=Scoring()).step().scores
    assert (scores.test_rmse, scores.test_r2, scores.test_mae) == (200, -1, None)
    assert scores.class_accuracy == pytest.approx([0.2, np.nan], nan_ok=True)


def test_a_policy_reads_beams_and_sinr_even_where_there_are_none():
    record = engine([100] * 2).step()
    seen = record.feedback.view
    assert (seen.beam.tolist(), seen.platform.tolist()) == ([0, 0], [0, 0])
    assert np.array_equal(seen.sinr_db, seen.snr_db)
    assert record.view.beam is record.view.sinr_db is record.backhaul_s is None


def test_a_policy_can_be_asked_outside_the_engine():
    chosen = settings({"selection.policy": "traffic"}).selection
    seen = Network(world(ROUGH, {"users.count": 9})).observe()
    selector = fl.Selector(chosen, [100] * 9, seed=1)
    view = selector.view(seen, task(), places=3)
    assert selector.select(view).users.tolist() == np.argsort(-view.traffic_score)[:3].tolist()
    with pytest.raises(InputError, match="oracle"):
        fl.Selector(settings({"selection.policy": "oracle"}).selection, [100], seed=1)


@pytest.mark.parametrize(
    ("samples", "values", "network", "phase", "deadline_s"),
    [
        (2010, {}, {}, "compute", 2.3),
        (100, {"training.epochs": 30, "round.partial_work": True}, {}, None, None),
        (100, {}, {"link.downlink_bandwidth_hz": 1e4}, "download", None),
        (110, {}, {"link.shared_bandwidth_hz": 250e3}, "upload", 1.3),
        (100, {}, {"link.shared_bandwidth_hz": 500e3}, None, None),
        (2010, {"round.deadline_quantile": 0.5}, {}, None, None),
    ],
)
def test_the_warning_names_the_phase_and_a_deadline_that_works(
    caplog, samples, values, network, phase, deadline_s
):
    haps = engine([samples] * 10, values | {"round.deadline_s": 1.0}, network=CLEAN | network)
    haps.observe()
    assert len(caplog.records) == bool(phase)
    if phase:
        suggested_s = float(caplog.messages[0].rpartition("= ")[2])
        assert f"The {phase} is to blame" in caplog.text
        assert suggested_s == (deadline_s or suggested_s)
        assert not any(report.delivered for report in haps.step().feedback.reports)
        again = haps.step(Choice(range(10), deadline_s=suggested_s))
        assert all(report.delivered for report in again.feedback.reports)
        assert len(caplog.records) == 1


@pytest.mark.parametrize(
    ("samples", "network", "is_hopeless"),
    [
        (2010, {}, False),
        (100, {"link.shared_bandwidth_hz": 250e3}, False),
        (100, {"link.shared_bandwidth_hz": 250e3, "access.allocator": "equal"}, False),
        (6000, {}, True),
    ],
)
def test_planner_is_warned_only_of_what_it_cannot_plan_around(
    caplog, samples, network, is_hopeless
):
    values = {"selection.policy": "planner", "round.deadline_s": 1.0}
    record = engine([samples] * 80, values, network=CLEAN | network).step()
    assert any(report.delivered for report in record.feedback.reports) != is_hopeless
    assert ("expected to miss" in caplog.text) == is_hopeless


def test_expected_uploads_allow_for_the_cohort_but_fedcs_does_not_count_it_twice():
    # Eight alike users share the band of two. Each keeps its power, so its SNR of 1023 is 4 times
    # as high in a quarter of the hertz: 250 kbit take 4 / log2(4093) s.
    scarce = CLEAN | {"link.shared_bandwidth_hz": 500e3, "access.allocator": "equal"}
    haps = engine(
        [100] * 8, {"selection.policy": "fedcs", "round.deadline_s": 0.65}, network=scarce
    )
    record = haps.step()
    assert record.view.upload_s == pytest.approx([4 / np.log2(4093)] * 8, rel=0.05)
    assert [outcome for _, outcome in outcomes(record)] == ["delivered"] * 8
    assert length_s(record) == pytest.approx(record.view.latency_s[0], rel=0.05)


def test_no_deadline_is_suggested_for_links_that_lose_every_packet(caplog):
    engine([100] * 3, network=CLEAN | {"channel.extra_loss_db": 28.0}).observe()
    assert "100% of the links carry under 100 bit/s" in caplog.text
    assert "round.deadline_s =" not in caplog.text
