"""The ticking scheduler against a plain version, and what must hold whatever it does."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from netsim import Network
from netsim.randomness import stream
from netsim.records import Packets
from tests.netsim.access.cells import BEAMS
from tests.worlds import attempts, task, world

SLOT_S, SLOTS_PER_TICK, PACKET = 0.005, 2, 12_000


class PlainSender:
    """Selective repeat, a packet at a time. It uses the client's own draws."""

    def __init__(self, in_world, user, packets):
        self.world, self.user, self.delay_s = in_world, user, in_world.channel.delay_s[user]
        self.rng = stream(42, "update", user, 0)
        self.rng.standard_normal()  # The compute jitter.
        self.ready_s, self.queue, self.missing = 1 + self.delay_s, packets, 0
        self.bits, self.sent, self.end_s = PACKET, 0, None

    def send(self, from_s, to_s, share, scale):
        link, middle_s = self.world.link, np.array([(from_s + to_s) / 2])
        state = link.state(self.user, middle_s, scale)
        free = 1 - self.world.traffic.load(self.user, middle_s)[0]
        rate_bps = link.rate_bps(state)[0] * share * free
        while self.queue and (from_s := max(from_s, self.ready_s)) < to_s:
            if self.bits > (to_s - from_s) * rate_bps:
                self.bits -= (to_s - from_s) * rate_bps
                return
            from_s += self.bits / rate_bps
            size = np.array([PACKET])
            chance = link.packet_loss(self.user, np.array([from_s]), state, size, share, scale)
            self.missing += self.rng.random() < chance[0]
            self.queue, self.bits, self.sent = self.queue - 1, PACKET, self.sent + 1
            if not self.queue:
                self.queue, self.missing = self.missing, 0
                self.ready_s, self.end_s = from_s + 2 * self.delay_s, from_s + self.delay_s


def plainly(in_world, count, packets, fixed_power):
    """Even shares of 3 MHz, with each interferer added on its own, slot by slot."""

    def heard(cell, user, time_s, fading=True):
        return in_world.channel.snr_in(np.array([cell]), user, np.array([time_s]), fading)[0]

    def load(user, time_s):
        return in_world.traffic.load(user, np.array([time_s]))[0]

    cell = in_world.channel.serving(np.arange(count), np.zeros(count))
    senders = [PlainSender(in_world, user, packets) for user in range(count)]
    slot = round(1 / SLOT_S)
    while any(sender.queue for sender in senders):
        now_s, middle_s = slot * SLOT_S, (slot + 0.5) * SLOT_S
        if slot % SLOTS_PER_TICK == 0:
            users = [s.user for s in senders if s.queue and s.ready_s <= now_s]
            even = {u: 3e6 / sum(cell[v] == cell[u] for v in users) for u in users}
            hz = {u: even[u] if fixed_power else min(even[u], 250e3) for u in users}
            power = {u: 1 if fixed_power else hz[u] / 250e3 for u in users}
        read_s = (slot // 20 + 0.5) * 0.1
        for user in users:
            inr = 0
            for other in np.flatnonzero(cell != cell[user]):
                inr += load(other, read_s) * heard(cell[user], other, read_s, fading=False)
                free = 1 - load(other, middle_s)
                inr += power.get(other, 0) * free * heard(cell[user], other, middle_s)
            scale = power[user] * 250e3 / hz[user] / (1 + inr * 250e3 / 3e6)
            senders[user].send(now_s, now_s + SLOT_S, hz[user] / 250e3, scale)
        slot += 1
    return senders


@pytest.mark.parametrize(
    ("values", "packets"),
    [({"link.margin_db": 0.0}, 12), ({"link.model": "capacity", "access.allocator": "equal"}, 40)],
)
def test_a_plain_version_sends_the_same_packets_at_the_same_times(values, packets, monkeypatch):
    monkeypatch.setattr("netsim.access.scheduler._SLOTS_PER_TABLE", 10)
    eight = world(BEAMS, {"users.count": 8, "access.interval_s": 0.01}, values)
    fast = attempts(eight, [0] * 8, upload_bits=packets * PACKET)
    slow = plainly(eight, 8, packets, fixed_power="access.allocator" in values)
    assert [attempt.packets_sent for attempt in fast] == [sender.sent for sender in slow]
    assert [attempt.end_s for attempt in fast] == pytest.approx([s.end_s for s in slow], abs=1e-6)
    assert any(attempt.packets_lost for attempt in fast) == ("link.margin_db" in values)


def test_halving_the_interval_moves_the_mean_latency_by_under_a_percent():
    busy = {"users.count": 80, "access.allocator": "equal", "link.shared_bandwidth_hz": 10e6}

    def latency_s(interval_s):
        in_world = world(BEAMS, busy, {"access.interval_s": interval_s})
        sizes = {"download_bits": 971_000, "upload_bits": 971_000}
        return np.mean([a.latency_s for a in attempts(in_world, [250] * 80, **sizes)])

    usual_s = world().settings.access.interval_s
    assert latency_s(usual_s / 2) == pytest.approx(latency_s(usual_s), rel=0.01)


def test_an_interval_that_is_long_beside_the_deadline_gets_one_warning(caplog):
    network = Network(world(BEAMS, {"channel.haps_gain_dbi": 11.0}))
    for deadline_s in (1.0, 0.2, 0.1):
        network.observe(5, task(deadline_s=deadline_s), [1] * 24)
    [message] = caplog.messages
    assert "deadline of 0.2 s" in message and "about 0.002" in message


@settings(max_examples=12)
@given(
    st.integers(0, 50),
    st.floats(0.1, 1.5),
    st.sampled_from(["none", "equal", "proportional_fair", "min_latency"]),
    st.sampled_from([{}, {"access.reuse": 3}, {"access.target_power_dbm": -100.0}]),
)
def test_bits_are_conserved_and_no_band_is_given_twice(seed, deadline_s, allocator, values):
    heard, rows = [], []
    network = Network(
        world(BEAMS, values, {"seed": seed, "access.allocator": allocator}),
        on_packets=lambda packets, _: heard.append(packets),
        on_rows=lambda _, columns: rows.append(columns),
        metered=False,
    )
    network.dispatch(task(deadline_s=deadline_s, upload_bits=250_000), range(24), [10] * 24)
    ended = network.wait()
    network.flush()
    packets, [band] = Packets.joined(heard), rows
    for attempt in ended:
        own = packets[packets.user == attempt.user]
        assert (attempt.packets_sent, attempt.bits_sent) == (own.lost.size, own.size_bits.sum())
        assert (own.time_s <= attempt.end_s + 1e-9).all()
        received = own.size_bits[~own.lost].sum()
        assert received == 250_000 if attempt.delivered else received <= 250_000
    # No packet is faster than the top MCS on its sender's share.
    hz_s = (band["used_hz"] * (band["end_s"] - band["start_s"])).sum()
    assert 0 < packets.size_bits.sum() <= 5.34 * hz_s
    assert (band["used_hz"] <= 3e6 / values.get("access.reuse", 1) * (1 + 1e-9)).all()


def test_alone_each_task_goes_as_if_it_were_the_only_one():
    values = {"access.allocator": "equal", "link.model": "capacity", "downlink.model": "broadcast"}
    in_world, work = world(BEAMS, values), task(download_bits=300_000)
    replay = Network(in_world, start_s=7.0, metered=False, alone=True)
    replay.dispatch(work, range(6), [50] * 6)
    for attempt in replay.wait():
        only = Network(in_world, start_s=7.0, metered=False)
        only.dispatch(work, [attempt.user], [50])
        assert only.wait()[0].end_s == pytest.approx(attempt.end_s, abs=1e-9)


@pytest.mark.parametrize("allocator", ["none", "equal"])
def test_the_expected_rate_allows_for_the_cohort(allocator):
    values = {"users.count": 100, "access.allocator": allocator, "access.reuse": 3}
    network = Network(world(BEAMS, values, {"traffic.window_s": 8.0}))
    work, users = task(upload_bits=500_000), range(0, 100, 2)
    seen = network.observe(50, work, [250] * 100)
    network.dispatch(work, users, [250] * 50)
    ended = network.wait()

    def error(rates_bps):
        free_bps = rates_bps * (1 - seen.background_bps / seen.uplink_bps)
        return np.median([math.log(a.upload_s * free_bps[a.user] / 500_000) for a in ended])

    assert abs(error(seen.cohort_uplink_bps)) < 0.25 < error(seen.uplink_bps)
