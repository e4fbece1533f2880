import numpy as np
import pytest
import simpy

from netsim import Network
from tests.worlds import attempts, task, world

CROWDED = {"traffic.window_s": 1.0, "link.shared_bandwidth_hz": 600e3, "link.model": "capacity"}


def plainly(in_world, ready_s, bits):
    """Step to the next slot, arrival or finish, whichever is first, with all senders in hand."""
    users, left, done_s = np.arange(ready_s.size), np.full(ready_s.size, float(bits)), {}
    now_s = ready_s.min()
    while len(done_s) < users.size:
        slot = int(now_s / 0.005 + 1e-9)
        middle_s = np.full(users.size, (slot + 0.5) * 0.005)
        sending = (ready_s <= now_s) & (left > 0)
        rate_bps = 250e3 * np.log2(1 + in_world.channel.snr(users, middle_s))
        rate_bps = rate_bps * (1 - in_world.traffic.load(users, middle_s))
        rate_bps *= min(1, 2.4 / max(sending.sum(), 1))
        next_s = min([(slot + 1) * 0.005, *ready_s[ready_s > now_s]])
        next_s = min([next_s, *(now_s + left / rate_bps)[sending]])
        left[sending] -= rate_bps[sending] * (next_s - now_s)
        for user in users[sending & (left < 1e-3)]:
            left[user], done_s[user] = 0, next_s
        now_s = next_s
    return np.array([done_s[user] for user in users])


def test_senders_who_come_and_go_finish_when_a_plain_simulation_says():
    crowded = world(CROWDED, {"users.count": 12})
    ended = attempts(crowded, [250] * 12)
    ready_s = np.array([a.start_s + a.download_s + a.compute_s for a in ended])
    expected_s = plainly(crowded, ready_s, 1_200_000) + crowded.channel.delay_s
    assert [attempt.end_s for attempt in ended] == pytest.approx(expected_s, abs=1e-8)


def test_the_events_grow_with_the_senders_and_not_with_their_square(monkeypatch):
    steps, step = [], simpy.Environment.step
    monkeypatch.setattr(simpy.Environment, "step", lambda env: steps.append(step(env)))

    def events(senders):
        steps.clear()
        band = {"users.count": senders, "link.shared_bandwidth_hz": senders * 80e3}
        attempts(world(CROWDED, band), [250] * senders)
        return len(steps)

    assert events(200) < 12 * events(20)


def test_partial_work_allows_for_those_who_will_join_the_band():
    def dropouts(**changes):
        shared = world(
            {"users.count": 80, "link.shared_bandwidth_hz": 7e6, "traffic.window_s": 1.0}
        )
        sizes = {"download_bits": 971_000, "upload_bits": 971_000, "deadline_s": 1.7}
        return sum(not a.delivered for a in attempts(shared, [250] * 80, **sizes, **changes))

    assert dropouts(upload_margin=1.5) < dropouts() / 2


def test_the_table_of_the_band_by_hand():
    rows = []
    ten_bits = {"users.radius_m": 0.0, "channel.k_factor": 1e12, "users.intensity_max": 0.02}
    network = Network(world(CROWDED, ten_bits), on_rows=lambda _, columns: rows.append(columns))
    network.dispatch(task(deadline_s=0.32), range(2), [0] * 2)
    network.dispatch(task(deadline_s=0.1), range(2, 5), [0] * 3)
    network.wait()
    network.flush()
    [table] = rows
    assert table["end_s"] == pytest.approx([1.05, 1.1, 1.15, 1.2, 1.25, 1.3, 1.32])
    assert table["senders"] == pytest.approx([5, 5, 2, 2, 2, 2, 2], rel=2e-3)
    assert table["used_hz"] == pytest.approx([600e3] * 2 + [500e3] * 5, rel=2e-3)
