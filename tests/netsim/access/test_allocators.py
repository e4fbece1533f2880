import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from netsim import InputError, Network
from netsim.access.allocators import BUILT_IN, Equal, MinLatency, ProportionalFair
from tests.netsim.access.cells import BEAMS, cell, steady
from tests.worlds import attempts, task, world

TWO = cell(2e6, [3e6, 15e6])


@pytest.mark.parametrize(
    ("hz", "expected_hz", "finish_s"),
    [
        (Equal().allocate(TWO), [1e6, 1e6], [2, 1]),
        (ProportionalFair().allocate(TWO), [853_959, 1_146_041], [2.1545, 0.9145]),
        (MinLatency().allocate(TWO), [1_523_678, 476_322], [1.67218, 1.67218]),
        (MinLatency().allocate(TWO, ready_s=np.array([0, 1])), [1e6, 1e6], [2, 1]),
    ],
)
def test_two_senders_by_hand(hz, expected_hz, finish_s):
    assert hz == pytest.approx(expected_hz, rel=1e-5)
    assert TWO.bits / TWO.rate_bps(hz) == pytest.approx(finish_s, rel=1e-4)


@pytest.mark.parametrize(
    ("allocator", "finish_s"),
    # Once the second is done, the first has 2 MHz for its rest, and sends 2.644 Mbit/s in them.
    [
        ("equal", [1.7565, 1]),
        ("proportional_fair", [1.7852, 0.9145]),
        ("min_latency", [1.6722] * 2),
    ],
)
def test_the_same_two_senders_on_the_clock(allocator, finish_s, tmp_path):
    access = {"access.allocator": allocator, "access.interval_s": 0.002}
    two = world(steady(3e6, 15e6, folder=tmp_path), access, {"link.shared_bandwidth_hz": 2e6})
    ended = attempts(two, [0, 0], upload_bits=4_000_000)
    assert [attempt.upload_s for attempt in ended] == pytest.approx(finish_s, abs=0.003)
    if allocator == "equal":
        assert (ended[1].bandwidth_hz, ended[1].sinr_db) == pytest.approx((1e6, 11.761), rel=1e-4)


def random_cell(seed):
    rng = np.random.default_rng(seed)
    count, band_hz = rng.integers(1, 9), 10 ** rng.uniform(4, 8)
    c_over_n0_hz = 10 ** rng.uniform(4, 10, count)
    best_sinr = rng.choice([math.inf, 150, 3])
    most_hz = c_over_n0_hz / rng.choice([1e-9, 2.5])
    return cell(band_hz, c_over_n0_hz, 10 ** rng.uniform(1, 7, count), best_sinr, most_hz)


@given(st.integers(0, 10**6), st.sampled_from(list(BUILT_IN.values())))
def test_no_band_is_given_twice_and_none_of_use_is_left(seed, allocator):
    one = random_cell(seed)
    hz = allocator().allocate(one)
    assert (hz > 0).all() and (hz <= one.most_hz).all()
    assert hz.sum() <= one.band_hz * (1 + 1e-12)
    assert hz.sum() == pytest.approx(min(one.band_hz, one.most_hz.sum()), rel=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_a_general_optimiser_finds_nothing_better(seed):
    one = random_cell(seed)
    start = Equal().allocate(one) / one.band_hz
    costs = {
        ProportionalFair: lambda parts: -np.log(one.rate_bps(parts * one.band_hz)).sum(),
        MinLatency: lambda parts: np.log(one.bits / one.rate_bps(parts * one.band_hz)).max(),
    }
    for allocator, cost in costs.items():
        found = optimize.minimize(
            cost,
            start,
            bounds=[(1e-12, most / one.band_hz) for most in one.most_hz],
            constraints={"type": "ineq", "fun": lambda parts: 1 - parts.sum()},
        ).x
        ours = allocator().allocate(one) / one.band_hz
        assert cost(ours) <= cost(found / max(found.sum(), 1)) + 1e-4


def test_a_lone_sender_is_not_given_more_band_than_it_can_be_heard_in():
    wide = {"access.allocator": "equal", "link.shared_bandwidth_hz": 100e6}
    [attempt] = attempts(world(wide, {"users.count": 1}), [0])
    assert attempt.delivered
    assert 250e3 < attempt.bandwidth_hz < 3e6


@pytest.mark.parametrize("whose", [slice(None), 0], ids=["a power each", "one for all"])
def test_an_allocator_may_set_the_power_and_the_energy_follows(whose, tmp_path):
    def allocate(cell):
        return [cell.band_hz], cell.max_power_dbm[whose] - 10

    access = {"access.allocator": allocate, "link.shared_bandwidth_hz": 1e6}
    [attempt] = attempts(world(steady(30e6, folder=tmp_path), access), [0], upload_bits=2_000_000)
    amplifier_w = 0.1 * 10 ** ((23 - 32.50542 + 10 * math.log10(120) - 30) / 10) / 0.35
    assert attempt.sinr_db == pytest.approx(10 * math.log10(3), abs=1e-3)
    assert attempt.radio_j == pytest.approx(0.1 * attempt.latency_s + amplifier_w * 1.0, rel=1e-3)


@pytest.mark.parametrize(
    ("allocate", "words"),
    [
        (lambda cell: [cell.band_hz] * cell.users.size, "gave out 9000000 Hz of a band of 3000000"),
        (lambda cell: cell.band_hz, "each of the 1 senders its hertz"),
        (lambda cell: None, "but gave None"),
        (lambda cell: "all", "must give each"),
        (lambda cell: -cell.bits, "gave a sender -1e\\+06 Hz"),
        (lambda cell: cell.bits * np.nan, "gave a sender nan Hz"),
        (lambda cell: (cell.fading, cell.max_power_dbm + 1), "its power is at most 23 dBm"),
        (lambda cell: cell.bits.fill(0), "read-only"),
        (lambda cell: cell.hertz, "failed in allocate.*hertz"),
    ],
)
def test_a_faulty_allocator_is_refused_before_any_task(allocate, words):
    with pytest.raises(InputError, match=f"access.allocator.*{words}"):
        Network(world(BEAMS, {"access.allocator": allocate}))


class TakingTurns:
    """Its memory and its draws both decide who sends."""

    def __init__(self):
        self.served = np.zeros(24)

    def allocate(self, cell):
        turn = np.argmin(self.served[cell.users] + 3 * cell.rng.random(cell.users.size))
        self.served[cell.users[turn]] += 1
        return np.where(np.arange(cell.users.size) == turn, cell.most_hz, 0)


def test_a_checkpoint_in_mid_flight_holds_the_allocator_and_the_table_of_the_band():
    def network(rows):
        in_world = world(BEAMS, {"access.allocator": TakingTurns, "downlink.model": "broadcast"})
        return Network(in_world, on_rows=lambda _, columns: rows.append(repr(columns)))

    rows, later_rows = [], []
    first, second = network(rows), network(later_rows)
    for index in range(2):
        first.wait()
        small = task(round=index, upload_bits=100_000, download_bits=100_000, deadline_s=1.0)
        first.dispatch(small, range(20), [20] * 20)
    first.wait(endings=5)
    second.restore(first.state())
    rows.clear()
    assert repr(second.wait()) == repr(first.wait())
    assert repr(second.state()) == repr(first.state())
    assert rows == later_rows


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"link.model": "shannon"}, 'use "nr" or "capacity"'),
        ({"link.shared_bandwidth_hz": "none"}, "needs link.shared_bandwidth_hz"),
        ({"access.beams": 1, "access.reuse": 3}, "7 beams or more"),
        ({"access.allocator": "proportional"}, "proportional_fair"),
    ],
)
def test_settings_that_make_no_sense_are_refused(values, words):
    with pytest.raises(InputError, match=words):
        world(BEAMS, values)
