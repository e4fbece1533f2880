"""The compiled look-ups give NumPy's bytes."""

import math
import subprocess
import sys

import numpy as np
import pytest

from netsim.world import compiled, steps
from netsim.world.channel.channel import Channel
from netsim.world.jumps import Jumps
from tests.worlds import world

ROAD = {"mobility.model": "waypoint", "channel.speed_m_s": 15.0}
CIRCLING = {
    "access.beams": 7,
    "platforms.circle_radius_m": 300.0,
    "platforms.beams_fixed_to": "platform",
}
CITY = {"channel.model": "tr38811"}


def questions(users):
    rng = np.random.default_rng(0)
    for start_s in (21.0, 0.0, 3.9):
        yield rng.integers(users, size=3000), start_s + 12 * rng.random(3000)
        yield np.arange(users)[:, None], start_s + np.arange(120) / 10
        yield 3, start_s + rng.random(40_000)
        yield np.arange(users), np.array(start_s)
        yield np.array([1]), np.array([start_s])


@pytest.mark.parametrize(
    "layers", [[], [CITY], [ROAD], [CIRCLING], [CITY, CIRCLING], [CITY, ROAD, CIRCLING]]
)
def test_the_snr_is_the_same(layers, monkeypatch):
    monkeypatch.setattr(compiled, "LOADING_S", math.inf)
    slow, quick = (world({"users.count": 8}, *layers).channel for _ in range(2))
    expected = [slow.snr(*pairs) for pairs in questions(8)]
    monkeypatch.setattr(compiled, "LOADING_S", 0)
    monkeypatch.setattr(Channel, "_snr", None)
    for pairs, snr in zip(questions(8), expected, strict=True):
        np.testing.assert_array_equal(quick.snr(*pairs), snr, strict=True)
    for nobody in (8, -9):
        with pytest.raises(IndexError):
            quick.snr(np.array([nobody]), np.array([1.0]))


@pytest.mark.parametrize("holding_s", [0.05, 2.0, 1e6])
def test_the_pieces_are_the_same(holding_s, monkeypatch):
    jumps = Jumps(1, "test", 8, holding_s, lambda rng, rows: rng.random(rows.size))
    pieces = jumps.pieces(0)
    asked = [*questions(8), (np.tile(pieces.row, 20), np.tile(pieces.start_s, 20))]
    monkeypatch.setattr(compiled, "LOADING_S", math.inf)
    expected = [jumps.at(*pairs) for pairs in asked]
    monkeypatch.setattr(compiled, "LOADING_S", 0)
    for pairs, values in zip(asked, expected, strict=True):
        np.testing.assert_array_equal(jumps.at(*pairs), values, strict=True)


def test_the_earliest_periods_are_drawn_once_and_no_others_are_kept(monkeypatch):
    def draw(period, carry):
        drawn.append(period)
        return {"period": np.full((steps.STEPS, 1), float(period))}, None

    monkeypatch.setattr(steps, "_FIRST_BYTES", 3 * steps.STEPS * 8)
    drawn, table = [], steps.Steps(draw)
    for period in 2 * [*range(10)]:
        assert table.at(["period"], 0, np.array([4.0 * period]))[0] == period
    assert drawn == [*range(10), *range(3, 10)]


def test_a_small_network_never_loads_numba():
    code = (
        "import sys; from netsim import Network, World, WorldSettings\n"
        "Network(World(WorldSettings())).observe(); sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
