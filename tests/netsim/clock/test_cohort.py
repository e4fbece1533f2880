"""Tasks settled as arrays against a SimPy process for each, which a listener to packets gets."""

import functools
import math

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from netsim import Network, Outcome
from netsim.clock import cohort
from netsim.randomness import stream, streams
from tests.worlds import STEADY, task, world

USERS = 40
LOSSY = {"channel.extra_loss_db": 12.0, "link.max_retries": 3}
WORLDS = {
    "steady": STEADY,
    "lossy": LOSSY,
    "best effort": {"channel.extra_loss_db": 16.0, "link.delivery": "best_effort"},
    "fast, in rain": LOSSY | {"channel.speed_m_s": 30.0, "rain.cells": 5, "rain.mean_dry_s": 1.0},
    "churn": {"availability.mean_offline_s": 1.0, "availability.mean_online_s": 3.0},
    "urban": {"channel.model": "tr38811", "channel.environment": "urban", "link.model": "nr"},
    "mobile": {
        "mobility.model": "waypoint",
        "channel.model": "tr38811",
        "channel.speed_m_s": 60.0,
        "access.beams": 7,
        "link.model": "nr",
        "handover.min_snr_db": 10.0,
    },
    "two platforms": {"platforms.count": 2, "link.model": "capacity", "link.slot_s": 0.001},
}
TASKS = st.builds(
    task,
    round=st.integers(0, 9),
    deadline_s=st.sampled_from([1e-6, 0.05, 0.9, 1.7, 6.0]),
    download_bits=st.sampled_from([0, 976_192, 20_000_000]),
    upload_bits=st.sampled_from([0, 32, 1.2e5, 976_192, 5_000_000]),
    kind=st.sampled_from(["update", "probe"]),
    upload_margin=st.sampled_from([None, 1.5]),
)
WAITS = st.sampled_from([{"arrivals": 3}, {"endings": 1}, {"endings": 9}, {"until_s": 1.2345}])


@functools.cache
def named(name):
    return world({"users.count": USERS}, WORLDS[name])


def play(network, first, second, limits):
    """Two dispatches that overlap, with waits and recalls between them."""
    samples = [0, *range(100, 100 + 10 * (USERS - 1), 10)]
    network.dispatch(first, range(0, USERS, 2), samples[::2])
    log = [network.wait(**limits), network.recall(Outcome.SURPLUS, [8, 2, 30])]
    epochs = [1 + user % 5 for user in range(1, USERS, 2)]
    network.dispatch(second, range(1, USERS, 2), samples[1::2], epochs=epochs)
    log += [network.wait(endings=1), network.wait(endings=25), network.recall(Outcome.RUN_ENDED)]
    return [[repr(attempt) for attempt in ended] for ended in log], network.now_s


@pytest.mark.parametrize("name", WORLDS)
@settings(max_examples=8, phases=[Phase.generate])
@given(TASKS, TASKS, WAITS, st.sampled_from([0.0, 0.013, 3.1]))
def test_a_cohort_ends_as_its_clients_would(name, first, second, limits, start_s):
    network = functools.partial(Network, named(name), start_s=start_s, metered=False)
    arrays, processes = network(), network(on_packets=lambda *_: None)
    assert play(arrays, first, second, limits) == play(processes, first, second, limits)


@pytest.mark.parametrize("most_tasks", [7, 512])
def test_a_large_dispatch_starts_no_process_and_has_the_same_ends(monkeypatch, most_tasks):
    def ended(**listener):
        network = Network(lossy, start_s=1.0, metered=False, **listener)
        network.dispatch(task(deadline_s=math.inf), range(150), [250] * 150)
        return repr(network.wait())

    lossy = world(LOSSY, {"users.count": 150})
    expected = ended(on_packets=lambda *_: None)
    monkeypatch.setattr(cohort, "_MOST_TASKS", most_tasks)
    monkeypatch.setattr(cohort.Client, "__init__", None)
    assert ended() == expected
    assert "retry_limit" in expected


def test_partial_work_on_traced_links_and_a_long_download(tmp_path):
    trace = tmp_path / "links.csv"
    rows = (
        f"{t / 2},{user},{1e5 * (1 + (t * 7 + user) % 9)}\n" for user in range(3) for t in range(9)
    )
    trace.write_text("time_s,user,rate_bps\n" + "".join(rows))
    traced = world({"users.count": USERS, "link.trace": str(trace)})
    first = task(deadline_s=4.0, upload_margin=1.2)
    second = task(deadline_s=33.0, upload_margin=1.2, download_bits=300_000_000)
    network = functools.partial(Network, traced, start_s=0.2, metered=False)
    arrays, processes = network(), network(on_packets=lambda *_: None)
    assert play(arrays, first, second, {"endings": 9}) == play(
        processes, first, second, {"endings": 9}
    )


@given(st.integers(0, 2**33), st.integers(0, 2**33))
def test_streams_in_bulk_are_the_single_ones(seed, index):
    users = np.array([0, 1, 77, 65_536, 999_999])
    singly = [stream(seed, "update", user, index).random(3).tolist() for user in users]
    assert [rng.random(3).tolist() for rng in streams(seed, "update", users, index)] == singly
