import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from netsim.radio import geometry, nr, qam, tr38811
from netsim.radio.fading import RicianFading

DOPPLER_HZ = 5.0


def fading(k_factor, links=400):
    return RicianFading(np.full(links, k_factor), DOPPLER_HZ, np.random.default_rng(1))


def grid(links, times_s):
    return np.arange(links)[:, None], np.broadcast_to(times_s, (links, len(times_s)))


@given(st.floats(0, 500e3), st.floats(15e3, 25e3))
def test_geometry_agrees_with_vectors(ground_m, altitude_m):
    radius, angle = geometry.EARTH_RADIUS_M, ground_m / geometry.EARTH_RADIUS_M
    up = np.array([np.sin(angle), np.cos(angle)])
    sight = np.array([0, radius + altitude_m]) - radius * up
    elevation_deg = geometry.elevation_deg(ground_m, altitude_m)
    assert np.sin(np.radians(elevation_deg)) == pytest.approx(
        sight @ up / np.hypot(*sight), abs=1e-9
    )
    assert geometry.slant_range_m(elevation_deg, altitude_m) == pytest.approx(np.hypot(*sight))
    assert (elevation_deg < 0) == (ground_m > geometry.horizon_m(altitude_m))


@pytest.mark.parametrize("order", [4, 16, 64, 256, 1024])
@pytest.mark.parametrize("snr", [0.0, 2.0, 40.0, 300.0])
def test_ber_matches_a_count_over_decision_regions(order, snr):
    side = int(order**0.5)
    levels = 2 * np.arange(side) - (side - 1)
    edges = np.array([-1e30, *(levels[1:] - 1), 1e30])
    sigma = np.sqrt((order - 1) / 3 / max(snr, 1e-30))
    wrong = 0
    for sent, heard in itertools.permutations(range(side), 2):
        near, far = sorted(abs(edges[heard : heard + 2] - levels[sent]) / sigma)
        flips = ((sent ^ sent >> 1) ^ (heard ^ heard >> 1)).bit_count()
        wrong += flips * (special.ndtr(-near) - special.ndtr(-far))
    expected = wrong / side / np.log2(side)
    assert qam.bit_error_rate(np.array(snr), order) == pytest.approx(expected, rel=1e-9, abs=1e-18)


def test_packet_loss_stays_a_probability_where_the_papers_line_goes_negative():
    assert 1 - qam.packet_loss(np.array(1.754e-3), 12_000) == pytest.approx(7.1e-10, rel=0.01)
    assert qam.packet_loss(np.array(1e-18), 1000) == pytest.approx(1e-15, abs=0, rel=1e-9)


@pytest.mark.parametrize("k_factor", [0.0, 3.0, 10.0])
def test_fading_follows_the_rice_distribution(k_factor):
    channel = fading(k_factor)
    power = channel.power(*grid(400, np.arange(100) * 7.3))
    rice = stats.rice(np.sqrt(2 * k_factor), scale=np.sqrt(0.5 / (k_factor + 1)))
    assert stats.kstest(np.sqrt(power.ravel()), rice.cdf).statistic < 0.01
    assert power.mean() == pytest.approx(1, abs=0.015)
    assert (power.max(axis=1) <= channel.peak_power()).all()


def test_links_fade_independently():
    scattered = fading(0.0, links=30).coefficient(*grid(30, np.arange(5000) * 0.41))
    assert np.abs(np.corrcoef(scattered)[np.triu_indices(30, 1)]).mean() < 0.03


def surroundings(elevation_deg, environment, band):
    rng, count = np.random.default_rng(0), elevation_deg.size
    draws = rng.random(count), *rng.standard_normal((2, count))
    return tr38811.Surroundings(environment, band, 2e9).of_draws(elevation_deg, *draws)


@pytest.mark.parametrize(
    ("environment", "band", "elevation_deg", "p_los", "clutter_db"),
    [
        ("dense_urban", "Ka", 3.0, 0.282, 44.3),
        ("suburban", "S", 14.9, 0.782, 19.52),
        ("rural", "Ka", 35.0, 0.929, 20.0),
    ],
)
def test_tr38811_picks_the_nearest_row(environment, band, elevation_deg, p_los, clutter_db):
    elevations = np.full(200_000, elevation_deg)
    drawn = surroundings(elevations, environment, band)
    clear, loss_db = drawn.line_of_sight, drawn.excess_loss_db
    assert clear.mean() == pytest.approx(p_los, abs=0.004)
    assert loss_db[~clear].mean() - loss_db[clear].mean() == pytest.approx(clutter_db, abs=0.3)


def test_the_coarse_atmosphere_is_that_of_the_first_release():
    loss_db = tr38811.coarse_atmosphere_db(np.array([90.0, 30.0]), 24e9, "Ka")
    assert loss_db == pytest.approx([0.2395 + 0.12, 0.479 + 0.3])


def test_nr_picks_the_highest_mcs_that_the_estimate_allows():
    mcs = nr.choose_mcs(np.array([-20, 6.99, 7.0, 14.5, 40]))
    assert mcs.tolist() == [0, 10, 11, 20, 27]
    assert (np.log2(1 + 10 ** (nr.THRESHOLD_DB / 10)) > nr.EFFICIENCY).all()


def test_nr_loses_a_tenth_of_its_blocks_at_the_threshold():
    errors = nr.block_error_rate(np.array([14.2, 14.2 - 0.64078, 24.2]), np.full(3, 20), 0.5)
    assert errors == pytest.approx([0.1, 0.5, 0], abs=1e-5)
