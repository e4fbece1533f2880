import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from tests.fl.toys import CLEAN, ROUGH, about, engine, length_s, outcomes, weight


def fedbuff(participation, buffer, **more):
    usual = {"round.mode": "async", "round.buffer": buffer}
    return usual | {"selection.participation": participation} | more


def test_over_selection_closes_the_round_at_the_mth_arrival():
    # M = 2, and ceil(1.3 M) = 3 are asked. Users 1 and 2 bring 8 and 12: (800 + 3600) / 400 = 11.
    haps = engine(
        [900, 100, 300, 50], {"selection.participation": 0.5, "round.over_selection": 1.3}
    )
    record = haps.step()
    assert outcomes(record) == [(0, "surplus"), (1, "delivered"), (2, "delivered")]
    assert length_s(record) == about(0.5)
    assert weight(haps) == 11


def test_over_selection_waits_for_the_deadline_when_too_few_arrive():
    values = {"selection.participation": 0.5, "round.over_selection": 9.0, "round.deadline_s": 0.6}
    record = engine([900, 100, 900, 900], values).step()
    assert [outcome for _, outcome in outcomes(record)].count("deadline_compute") == 3
    assert length_s(record) == about(0.6)


def test_over_selection_takes_m_even_from_a_dead_heat():
    values = {"selection.participation": 0.5, "round.over_selection": 2.0}
    record = engine([100] * 4, values).step()
    assert sorted(outcome for _, outcome in outcomes(record)) == ["delivered"] * 2 + ["surplus"] * 2


def test_partial_work_trains_the_epochs_that_fit():
    # 1 s less 0.1 to download and 1.5 * 0.1 to upload leaves 0.75 s: 7, 2 and 0 epochs.
    # The models are 8 (1 - 1/16) = 7.5 and 16 (1 - 1/4) = 12.
    values = {"training.epochs": 4, "round.deadline_s": 1.0, "round.partial_work": True}
    haps = engine([100, 300, 1000], values)
    record = haps.step()
    assert outcomes(record) == [(0, "delivered"), (1, "delivered"), (2, "deadline_compute")]
    assert [c.attempt.epochs for c in record.contributions] == [4, 2, 0]
    assert weight(haps) == (100 * 7.5 + 300 * 12) / 400


def test_the_next_round_gets_the_adapted_deadline():
    # The median of 0.3, 0.5 and 1.1 s is 0.5 s: 1.3 s moves to 0.9, and then to 0.7.
    haps = engine([100, 300, 900], {"round.deadline_s": 1.3, "round.deadline_quantile": 0.5})
    records = [haps.step() for _ in range(3)]
    assert [record.view.deadline_s for record in records] == about([1.3, 0.9, 0.7])
    assert [length_s(record) for record in records] == about([1.1, 0.9, 0.7])


@pytest.mark.parametrize(("exponent", "discount"), [(0.5, 1 / math.sqrt(3)), (1.0, 1 / 3), (0, 1)])
def test_fedbuff_by_hand(exponent, discount):
    # User 0 arrives at 0.3 and 0.6 s, and moves the model to 4 and then 6. User 1 arrives at 0.7 s,
    # two steps stale, with the change of 8 that it made to the model 0.
    values = {"round.staleness_exponent": float(exponent), "training.rounds": 3}
    haps = engine([100, 500], fedbuff(1.0, 1) | values)
    records, weights = zip(*((haps.step(), weight(haps)) for _ in range(3)), strict=True)
    assert [record.selected.tolist() for record in records] == [[0, 1], [0], [0]]
    assert [length_s(record) for record in records] == about([0.3, 0.3, 0.1])
    assert weights == pytest.approx((4, 6, 6 + 8 * discount))
    assert outcomes(records[-1]) == [(1, "delivered"), (0, "run_ended")]


def test_fedbuff_fills_a_place_as_soon_as_it_falls_free():
    # Of M = 3, user 0 arrives at 0.3 s. User 3 starts then, and fills the buffer at 0.7 s.
    record = engine([100, 900, 900, 200, 100, 100], fedbuff(0.5, 2)).step()
    assert record.selected.tolist() == [0, 1, 2, 3]
    assert outcomes(record) == [(0, "delivered"), (3, "delivered")]
    assert length_s(record) == about(0.7)


@pytest.mark.parametrize(
    "values",
    [fedbuff(0.25, 2), {"selection.policy": "tests.fl.rounds.test_rounds:Probing"}],
    ids=["reserves", "after a probe"],
)
def test_no_work_is_sent_to_a_user_who_has_left_since_it_was_named(values):
    churn = CLEAN | {"availability.mean_offline_s": 0.5, "availability.mean_online_s": 0.5}
    haps = engine([100, 300] * 10, values, network=churn)
    attempts = [c.attempt for _ in range(12) for c in haps.step().contributions]
    assert sum(a.outcome == "unavailable" for a in attempts) > 5
    assert all(a.end_s > a.start_s for a in attempts if a.outcome == "unavailable")


class Probing:
    def candidates(self, view):
        return view.users

    def select(self, view):
        return view.users


def test_fedbuff_ends_a_round_in_which_nobody_can_arrive():
    haps = engine([900] * 4, fedbuff(0.5, 1) | {"round.deadline_s": 0.5})
    record = haps.step()
    assert outcomes(record) == [(user, "deadline_compute") for user in range(4)]
    assert (length_s(record), weight(haps)) == (about(1.0), 0)


def test_fedbuff_with_a_full_buffer_is_a_synchronous_round():
    values = {"selection.policy": "random", "selection.participation": 0.5, "round.deadline_s": 0.7}
    plain = engine([100, 200, 600] * 4, values, network=ROUGH)
    buffered = engine([100, 200, 600] * 4, values | fedbuff(0.5, 6), network=ROUGH)
    seen = set()
    for _ in range(4):
        expected, record = plain.step(), buffered.step()
        assert (outcomes(record), record.end_s) == (outcomes(expected), expected.end_s)
        assert np.array_equal(buffered.learning.server.weights, plain.learning.server.weights)
        seen |= {outcome for _, outcome in outcomes(record)}
    assert {"delivered", "deadline_compute"} <= seen


@settings(max_examples=25)
@given(
    seed=st.integers(0, 99),
    policy=st.sampled_from(["random", "proposed", "oort", "fedcs", "oracle"]),
    buffer=st.integers(1, 4),
    causes=st.sampled_from(
        [
            {},
            {"availability.mean_offline_s": 1.0, "availability.mean_online_s": 1.0},
            {"devices.battery_j": 0.3},
            {"link.shared_bandwidth_hz": 3e5, "link.delivery": "best_effort"},
        ]
    ),
    remedies=st.sampled_from([{}, {"round.partial_work": True}, {"round.deadline_quantile": 0.8}]),
)
def test_fedbuff_accounts_for_every_task(seed, policy, buffer, causes, remedies):
    assume(not (policy == "oracle" and "round.deadline_quantile" in remedies))
    values = {"selection.policy": policy, "training.rounds": 6, "round.deadline_s": 0.9}
    network = ROUGH | causes | {"seed": seed}
    haps = engine([100, 600] * 4, fedbuff(0.5, buffer) | values | remedies, network=network)
    records = [haps.step() for _ in range(6)]
    attempts = [c.attempt for record in records for c in record.contributions]
    asked = [(record.view.round, user) for record in records for user in record.selected]
    assert sorted((a.round, a.user) for a in attempts) == sorted(asked)
    for moment_s in (a.start_s for a in attempts):
        assert sum(a.start_s <= moment_s < a.end_s for a in attempts) <= 4
    for record in records:
        assert sum(c.attempt.delivered for c in record.contributions) <= buffer
    assert not set(haps.learning.issued) - {a.round for a in attempts if a.outcome == "run_ended"}
