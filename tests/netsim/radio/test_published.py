import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, optimize

from netsim.radio import atmosphere, beams, budget, geometry, qam, rain, tr38811

PUBLISHED = tomllib.loads(Path(__file__).with_name("published.toml").read_text())


def rows(group):
    return pytest.mark.parametrize("row", PUBLISHED[group])


def expected(row):
    return pytest.approx(row["expected"], abs=row.get("abs", 0), rel=row.get("rel", 0))


def slant_loss_db(row):
    distance_m = geometry.slant_range_m(row["elevation_deg"], row["altitude_m"])
    return budget.free_space_loss_db(distance_m, row["freq_ghz"] * 1e9)


def ber(row, fade=1.0):
    snr = np.log2(row["M"]) * 10 ** (row["ebn0_db"] / 10) * fade
    return float(qam.bit_error_rate(np.array(snr), row["M"]))


@rows("ntn_path_loss")
def test_path_loss(row):
    free_space_db = budget.free_space_loss_db(row["distance_m"], row["freq_ghz"] * 1e9)
    assert free_space_db + row["gas_db"] + row["scintillation_db"] == expected(row)
    # Our gas losses are P.676's, which lie up to 0.021 dB under those of ns-3.
    ours_db = tr38811.atmosphere_db(np.array(row["elevation_deg"]), row["freq_ghz"] * 1e9, "Ka")
    assert ours_db == pytest.approx(row["gas_db"] + row["scintillation_db"], abs=0.022)


@rows("slant_fspl")
def test_free_space_loss_along_the_slant(row):
    assert slant_loss_db(row) == expected(row)


@rows("link_cnr")
def test_link_budget(row):
    loss_db = slant_loss_db(row) + row["gas_db"] + row["shadow_margin_db"] + row["scintillation_db"]
    snr_db = budget.snr_db(row["eirp_dbm"], row["g_over_t_db_k"], loss_db, row["bandwidth_hz"])
    assert snr_db == expected(row)


@rows("g_over_t")
def test_figure_of_merit(row):
    merit = budget.g_over_t_db_k(row["gain_dbi"], row["noise_figure_db"], row["antenna_temp_k"])
    assert merit == expected(row)


@rows("aperture_gain")
def test_aperture_gain(row):
    gain_db = budget.aperture_gain_db(row["off_axis_deg"], row["radius_m"], row["freq_ghz"] * 1e9)
    assert gain_db == expected(row)


@rows("aperture_beamwidth")
def test_aperture_beamwidth(row):
    def above_edge_db(angle_deg):
        gain_db = budget.aperture_gain_db(angle_deg, row["radius_m"], row["freq_ghz"] * 1e9)
        return gain_db + row["drop_db"]

    assert 2 * optimize.brentq(above_edge_db, 0, 5) == expected(row)


@rows("ber_awgn")
def test_bit_error_rate(row):
    assert ber(row) == expected(row)


@rows("ber_rayleigh")
def test_bit_error_rate_over_rayleigh_fading(row):
    mean, _ = integrate.quad(lambda fade: ber(row, fade) * np.exp(-fade), 0, 40, epsrel=1e-9)
    assert mean == expected(row)


@rows("rain_specific")
def test_specific_rain_attenuation(row):
    gamma = rain.specific_attenuation_db_km(
        row["rain_mm_h"], row["freq_ghz"], row["elevation_deg"], row["tilt_deg"]
    )
    assert gamma == expected(row)


@rows("rain_slant")
def test_rain_attenuation_along_the_slant(row):
    loss_db = rain.slant_attenuation_db(
        row["elevation_deg"],
        carrier_ghz=row["freq_ghz"],
        rate_mm_h=row["r001_mm_h"],
        height_km=row["rain_height_km"] - row["station_km"],
        latitude_deg=row["lat_deg"],
        exceeded_percent=row["exceeded_percent"],
        tilt_deg=row["tilt_deg"],
    )
    assert loss_db == expected(row)


@rows("gas_loss")
def test_gas_loss_on_the_water_line(row):
    assert atmosphere.gas_loss_db(row["elevation_deg"], row["freq_ghz"]) == expected(row)


@rows("scintillation")
def test_scintillation(row):
    fade_db = atmosphere.scintillation_db(
        row["elevation_deg"],
        row["freq_ghz"],
        exceeded_percent=row["percent"],
        wet_refractivity=row["n_wet"],
        diameter_m=row["diameter_m"],
        efficiency=row["efficiency"],
    )
    assert fade_db == expected(row)


@rows("atmosphere")
def test_a_link_has_the_gases_and_scintillation_of_its_carrier(row):
    loss_db = tr38811.atmosphere_db(np.array(row["elevation_deg"]), row["freq_ghz"] * 1e9, "Ka")
    assert loss_db - row["gas_db"] == expected(row)


@rows("array_gain")
def test_array_gain(row):
    def unit(phi_deg, theta_deg):
        phi, theta = np.radians([phi_deg, theta_deg])
        return np.array([np.sin(theta) * np.sin(phi), np.cos(theta), np.sin(theta) * np.cos(phi)])

    pattern_db = beams.array_pattern_db(
        unit(row["phi_deg"], row["theta_deg"]),
        unit(row["scan_deg"], 90 + row["tilt_deg"]),
        row["size"],
        widths_deg=(row["phi3_deg"], row["theta3_deg"]),
        front_to_back_db=row["a_m_db"],
        side_lobe_db=row["sla_v_db"],
    )
    assert row["element_dbi"] + 20 * np.log10(row["size"]) + pattern_db == expected(row)


@rows("elevation")
def test_elevation_of_a_platform_off_the_centre(row):
    user_m, platform_m = np.radians([row["user_lat_deg"] - 52, row["platform_lat_deg"] - 52])
    places = np.array([0, user_m, 0, platform_m]) * geometry.EARTH_RADIUS_M
    ground_m = np.hypot(*geometry.recentred(*places))
    assert geometry.elevation_deg(ground_m, row["altitude_m"]) == expected(row)
