import numpy as np
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import spatial, stats

from netsim.radio import atmosphere, beams, geometry, tr38811

METRES = st.floats(-300e3, 300e3)


def unit(u, v):
    return np.array([u, v, np.sqrt(1 - u**2 - v**2)])


@pytest.mark.parametrize("count", [1, 7, 19, 37, 61, 91, 127])
def test_the_hexagons_just_cover_the_disc(count):
    rings = beams.rings_of(count)
    spacing = beams.covering_spacing(rings, 0.9)
    centres = spatial.KDTree(spacing * beams.hex_centres(rings))
    disc = np.outer(np.linspace(0, 0.9, 30), np.exp(2j * np.pi * np.arange(1440) / 1440)).ravel()
    points = np.column_stack([disc.real, disc.imag])
    assert centres.n == count
    if rings:
        # A point is in a hexagon if an endless grid has no nearer centre.
        endless = spatial.KDTree(spacing * beams.hex_centres(rings + 2))
        assert (endless.query(points * 0.999)[1] < count).all()
        assert (endless.query(points * 1.01)[1] >= count).any()


def test_no_neighbours_share_a_colour():
    colour = beams.colours(4, 3)
    pairs = spatial.KDTree(beams.hex_centres(4)).query_pairs(1.01, output_type="ndarray")
    assert len(pairs) == 156
    assert (colour[pairs[:, 0]] != colour[pairs[:, 1]]).all()
    assert set(colour) == {0, 1, 2}
    assert not beams.colours(4, 1).any()


def test_an_aperture_is_3_db_down_at_its_hexagons_corner_and_has_no_back_lobe():
    radius_m = beams.aperture_radius_m(0.8, 2e9)
    corner_db = beams.aperture_pattern_db(unit(0.8 / 3**0.5, 0), unit(0, 0), radius_m, 2e9)
    assert corner_db == pytest.approx(-3, abs=1e-3)
    assert beams.aperture_pattern_db(unit(-0.95, 0), unit(0.95, 0), radius_m, 2e9) < -20


def test_an_8_by_8_panel_loses_10_db_when_steered_60_degrees():
    axis = unit(np.sin(np.radians(60)), 0)
    assert 5 + 20 * np.log10(8) + beams.array_pattern_db(axis, axis, 8) == pytest.approx(
        12.8, abs=0.05
    )


@given(METRES, METRES)
def test_a_direction_leads_back_to_its_place(east_m, north_m):
    towards = beams.direction(np.array(east_m), np.array(north_m), 20e3)
    assert beams.ground_of(towards[:2], 20e3) == pytest.approx([east_m, north_m], abs=1e-3)
    off_nadir_deg = geometry.off_nadir_deg(np.hypot(east_m, north_m), 20e3)
    assert np.cos(np.radians(off_nadir_deg)) == pytest.approx(towards[2])


@given(METRES, METRES, METRES, METRES)
def test_distances_about_another_centre_are_those_of_proj(x_m, y_m, centre_x_m, centre_y_m):
    radius_m = geometry.EARTH_RADIUS_M
    flat = pyproj.Proj(proj="aeqd", lat_0=0, lon_0=0, R=radius_m)
    ends = *flat(x_m, y_m, inverse=True), *flat(centre_x_m, centre_y_m, inverse=True)
    moved = geometry.recentred(x_m, y_m, centre_x_m, centre_y_m)
    assert np.hypot(*moved) == pytest.approx(pyproj.Geod(a=radius_m, f=0).inv(*ends)[2], abs=0.01)
    assert geometry.recentred(*moved, -centre_x_m, -centre_y_m) == pytest.approx(
        (x_m, y_m), abs=1e-3
    )


def test_a_field_is_gaussian():
    rng = np.random.default_rng(0)
    field, (x, y) = tr38811.Field(rng), rng.uniform(-1000, 1000, (2, 40_000))
    assert stats.kstest(field.at(x, y), "norm").statistic < 0.01


def test_gas_loss_is_refused_where_oxygen_takes_over():
    with pytest.raises(ValueError, match="up to 50 GHz"):
        atmosphere.gas_loss_db(np.array(90.0), 60.0)
