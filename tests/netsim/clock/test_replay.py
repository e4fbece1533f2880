"""Running tasks again: from a stored start, and from a checkpoint of 0.1.0."""

import numpy as np
import pytest

from netsim import Network
from tests.worlds import task, world

SMALL = {"users.count": 12, "traffic.window_s": 2.0, "devices.battery_j": 0.9}
SHARED = {"link.shared_bandwidth_hz": 1e6}


@pytest.mark.parametrize("values", [{}, SHARED, {**SHARED, "access.allocator": "min_latency"}])
def test_a_round_is_replayed_from_its_start_without_any_background_packet(values, monkeypatch):
    network, used_j = Network(world(SMALL, values)), np.zeros(12)
    network.dispatch(task(deadline_s=1.5), range(12), [250] * 12)
    for attempt in network.wait():
        used_j[attempt.user] = attempt.compute_j + attempt.radio_j
    start_s, users = network.now_s, np.flatnonzero(network.eligible())
    network.dispatch(task(round=1, deadline_s=2.5), users, [250] * users.size)
    ended = network.wait()

    again = world(SMALL, values)
    monkeypatch.setattr(again.traffic, "packets", None)
    replay = Network(again, start_s=start_s, charge_j=0.9 - used_j, metered=False)
    replay.dispatch(task(round=1, deadline_s=2.5), users, [250] * users.size)
    repeated = replay.wait()
    assert [(a.user, a.outcome) for a in repeated] == [(a.user, a.outcome) for a in ended]
    assert [a.end_s for a in repeated] == pytest.approx([a.end_s for a in ended], abs=1e-9)
    assert "battery" in {attempt.outcome for attempt in ended}
    with pytest.raises(ValueError, match="not metered"):
        replay.observe()


def test_clients_in_mid_flight_in_a_checkpoint_of_0_1_0_go_on_as_they_did_there():
    work = {"round": 0, "deadline_s": 2.0, "download_bits": 0, "upload_bits": 1_200_000}
    work |= {"epochs": 4, "kind": "update", "upload_margin": 1.5}
    journal = [("dispatch", work, list(range(6)), [500] * 6), ("wait", np.inf, 2)]
    state = {"start_s": 2.0, "charge_j": np.full(6, np.inf), "journal": journal}
    state["now_s"] = 3.8915015885500974
    link = {"link.shared_bandwidth_hz": 500e3, "link.follow_fading": False}
    for _ in range(2):  # The next checkpoint still holds them.
        network = Network(world({"users.count": 6, "traffic.window_s": 2.0}, link))
        network.restore(state)
        assert network.now_s == pytest.approx(3.8915015885500974, abs=1e-12)
        state = network.state()
        assert [(a.user, a.epochs) for a in network.wait()] == [(1, 2), (2, 2), (3, 4), (5, 4)]
