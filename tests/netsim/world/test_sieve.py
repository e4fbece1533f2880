"""The compiled count of Cox traffic, against the packets themselves."""

import numpy as np
import pytest

from netsim import World
from netsim.records import Packets
from netsim.world import compiled
from netsim.world.jumps import PERIOD_S
from netsim.world.traffic import cox, sieve
from tests.worlds import world

FEW = {"users.count": 12}
INSTANT = {"link.follow_fading": False}


@pytest.fixture(autouse=True)
def always_sift(monkeypatch):
    monkeypatch.setattr(compiled, "LOADING_S", 0)


def require_the_counts_of_its_packets(in_world, period, bin_s, *, sifted):
    users = len(in_world.users)
    packets = Packets.joined(list(in_world.traffic.packets(period)))
    with pytest.MonkeyPatch.context() as patch:
        if sifted:
            patch.setattr(cox.CoxTraffic, "packets", None)
        counts = in_world.traffic.counts(period, bin_s, users)
    edges_s = (counts.first_bin + np.arange(counts.table.shape[1] + 1)) * bin_s
    assert edges_s[0] <= period * PERIOD_S < (period + 1) * PERIOD_S < edges_s[-1]
    weights = np.ones(packets.user.size), ~packets.lost, ~packets.lost * packets.size_bits
    for found, weight in zip(counts.table, weights, strict=True):
        edges = edges_s, np.arange(users + 1)
        expected, *_ = np.histogram2d(packets.time_s, packets.user, edges, weights=weight)
        assert (found == expected).all()


@pytest.mark.parametrize(
    "values",
    [
        {},
        {"channel.k_factor": 0.0, "channel.extra_loss_db": 10.0, **INSTANT},
        {"channel.extra_loss_db": 75.0, "traffic.size_median_bits": 8.0, **INSTANT},
        {"users.tx_power_dbm": 80.0, "channel.user_gain_dbi": 20.0},
        {"channel.speed_m_s": 300.0, "link.qam_order": 256, **INSTANT},
        {"channel.speed_m_s": 0.0, "users.intensity_min": 0.0},
        {"users.intensity_min": 0.0, "users.intensity_max": 0.0},
        {"link.model": "capacity", "traffic.holding_s": 0.01},
        {"channel.model": "tr38811", "access.beams": 7, **INSTANT},
    ],
)
def test_the_sieve_counts_exactly_the_packets(values):
    in_world = world(FEW, values)
    for period, bin_s in [(0, 0.25), (1, 0.7), (9, 5.0)]:
        require_the_counts_of_its_packets(in_world, period, bin_s, sifted=True)


@pytest.mark.parametrize(
    "values",
    [
        {"link.model": "nr", **INSTANT},
        {"channel.speed_m_s": 30.0},
        {"rain.cells": 9, "rain.mean_dry_s": 1.0, "channel.carrier_hz": 30e9, **INSTANT},
        {"mobility.model": "waypoint", **INSTANT},
        {"platforms.min_elevation_deg": 30.0},
        {"what_if.no_loss": True},
        {"what_if.median_link": True},
        {"what_if.no_traffic": True, "what_if.users": [1]},
        {"availability.mean_offline_s": 100.0},
    ],
)
def test_the_sieve_leaves_alone_what_it_does_not_model(values):
    require_the_counts_of_its_packets(world(FEW, values), 1, 0.25, sifted=False)


@pytest.mark.parametrize("threads", [1, 3])
def test_threads_and_the_order_of_periods_change_no_count(threads, monkeypatch):
    monkeypatch.setattr(sieve, "_SHARE", 1)
    in_world = World(world({"users.count": 200}).settings, threads=threads)
    for period in (0, 1, 2, 7, 0):
        require_the_counts_of_its_packets(in_world, period, 0.25, sifted=True)
