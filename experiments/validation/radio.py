"""Geometry, antennas, propagation and error rates, against published values."""

from typing import Any

import numpy as np
from scipy import integrate, optimize, stats

from experiments.validation.check import PUBLISHED, Case, Cases, check, published
from netsim.radio import atmosphere, beams, budget, geometry, nr, qam, rain, tr38811

Row = dict[str, Any]


@check("Elevation", "ns-3's tests", "°")
def elevation() -> Cases:
    def off_the_centre_deg(row: Row) -> np.ndarray:
        user_m, platform_m = np.radians([row["user_lat_deg"] - 52, row["platform_lat_deg"] - 52])
        places = np.array([0, user_m, 0, platform_m]) * geometry.EARTH_RADIUS_M
        return geometry.elevation_deg(np.hypot(*geometry.recentred(*places)), row["altitude_m"])

    return published("elevation", off_the_centre_deg)


@check("Path loss", "TR 38.821, Table 6.1.3.3-1; ns-3's tests", "dB")
def path_loss() -> Cases:
    def with_their_air_db(row: Row) -> np.ndarray:
        return budget.free_space_loss_db(row["distance_m"], row["freq_ghz"] * 1e9) + _air_db(row)

    yield from published("slant_fspl", _slant_loss_db)
    yield from published("ntn_path_loss", with_their_air_db)


@check("Link budget", "TR 38.821, Table 6.1.3.3-1", "dB")
def link_budget() -> Cases:
    def snr_db(row: Row) -> np.ndarray:
        loss_db = _slant_loss_db(row) + _air_db(row) + row["shadow_margin_db"]
        return budget.snr_db(row["eirp_dbm"], row["g_over_t_db_k"], loss_db, row["bandwidth_hz"])

    def merit_db_k(row: Row) -> float:
        return budget.g_over_t_db_k(row["gain_dbi"], row["noise_figure_db"], row["antenna_temp_k"])

    yield from published("link_cnr", snr_db)
    yield from published("g_over_t", merit_db_k)


@check("Antenna patterns", "ns-3's tests (aperture); SHARC's (ITU-R M.2101 array)", "dB")
def antenna_patterns() -> Cases:
    def unit(phi_deg: float, theta_deg: float) -> np.ndarray:
        phi, theta = np.radians([phi_deg, theta_deg])
        return np.array([np.sin(theta) * np.sin(phi), np.cos(theta), np.sin(theta) * np.cos(phi)])

    def array_dbi(row: Row) -> np.ndarray:
        pattern_db = beams.array_pattern_db(
            unit(row["phi_deg"], row["theta_deg"]),
            unit(row["scan_deg"], 90 + row["tilt_deg"]),
            row["size"],
            widths_deg=(row["phi3_deg"], row["theta3_deg"]),
            front_to_back_db=row["a_m_db"],
            side_lobe_db=row["sla_v_db"],
        )
        return row["element_dbi"] + 20 * np.log10(row["size"]) + pattern_db

    yield from published("aperture_gain", lambda row: _aperture_db(row, row["off_axis_deg"]))
    yield from published("array_gain", array_dbi)


@check("Beamwidth", "TR 38.821, Tables 6.1.1.1-1 and -2", "°")
def beamwidth() -> Cases:
    def width_deg(row: Row) -> float:
        return 2 * optimize.brentq(lambda deg: _aperture_db(row, deg) + row["drop_db"], 0, 5)

    return published("aperture_beamwidth", width_deg)


@check("Gases and scintillation", "ITU-R P.676-12 and P.618-13, through ITU-Rpy", "dB")
def gases_and_scintillation() -> Cases:
    def fade_db(row: Row) -> np.ndarray:
        return atmosphere.scintillation_db(
            row["elevation_deg"],
            row["freq_ghz"],
            exceeded_percent=row["percent"],
            wet_refractivity=row["n_wet"],
            diameter_m=row["diameter_m"],
            efficiency=row["efficiency"],
        )

    yield from published("gas_loss", _gas_db)
    yield from published("scintillation", fade_db)
    yield from published("atmosphere", lambda row: _our_air_db(row) - row["gas_db"])


@check("Gases at the zenith", "ns-3's tables", "dB")
def gases_of_ns3() -> Cases:
    yield from published("zenith_loss", lambda row: _gas_db(row | {"elevation_deg": 90}))
    for row in PUBLISHED["ntn_path_loss"]:
        yield Case(_our_air_db(row), _air_db(row), abs=0.022)


@check("Rain", "ITU-R's validation examples for P.838-3 and P.618-13", "%")
def rain_attenuation() -> Cases:
    def specific_db_km(row: Row) -> np.ndarray:
        return rain.specific_attenuation_db_km(
            row["rain_mm_h"], row["freq_ghz"], row["elevation_deg"], row["tilt_deg"]
        )

    def slant_db(row: Row) -> np.ndarray:
        return rain.slant_attenuation_db(
            row["elevation_deg"],
            carrier_ghz=row["freq_ghz"],
            rate_mm_h=row["r001_mm_h"],
            height_km=row["rain_height_km"] - row["station_km"],
            latitude_deg=row["lat_deg"],
            exceeded_percent=row["exceeded_percent"],
            tilt_deg=row["tilt_deg"],
        )

    yield from published("rain_specific", specific_db_km)
    yield from published("rain_slant", slant_db)


@check("Line-of-sight probability", "TR 38.811, urban, S band, 30°", "points", sampled=True)
def line_of_sight() -> Cases:
    yield Case(_urban().line_of_sight.mean(), PUBLISHED["urban_30_deg"]["p_los"], abs=0.005)


@check("Shadowing, clutter, K-factor", "TR 38.811, urban, S band, 30°", "dB", sampled=True)
def shadowing() -> Cases:
    drawn, table = _urban(), PUBLISHED["urban_30_deg"]
    clear, loss_db = drawn.line_of_sight, drawn.excess_loss_db - atmosphere.gas_loss_db(25, 2)
    yield Case(stats.norm.fit(loss_db[clear]), table["los_db"], abs=0.06)
    yield Case(stats.norm.fit(loss_db[~clear]), table["nlos_db"], abs=0.1)
    yield Case(stats.norm.fit(10 * np.log10(drawn.k_factor[clear])), table["k_db"], abs=0.15)
    yield Case(drawn.k_factor[~clear].max(), 0)


@check("QAM bit error rate", "MATLAB's `berawgn` and other published values", "%")
def bit_error_rate() -> Cases:
    def rate(row: Row, fade: float = 1.0) -> float:
        snr = np.log2(row["M"]) * 10 ** (row["ebn0_db"] / 10) * fade
        return float(qam.bit_error_rate(np.array(snr), row["M"]))

    def over_rayleigh(row: Row) -> float:
        return integrate.quad(lambda fade: rate(row, fade) * np.exp(-fade), 0, 40, epsrel=1e-9)[0]

    yield from published("ber_awgn", rate)
    yield from published("ber_rayleigh", over_rayleigh)


@check("NR spectral efficiency", "TS 38.214, 64-QAM table", "bit/symbol")
def nr_efficiency() -> Cases:
    return published("nr_efficiency", lambda row: nr.EFFICIENCY)


@check("NR SNR at 10% block errors", "Sionna's link-level curves", "dB")
def nr_thresholds() -> Cases:
    return published("nr_threshold", lambda row: nr.THRESHOLD_DB[row["first_mcs"] :])


def _slant_loss_db(row: Row) -> np.ndarray:
    distance_m = geometry.slant_range_m(row["elevation_deg"], row["altitude_m"])
    return budget.free_space_loss_db(distance_m, row["freq_ghz"] * 1e9)


def _aperture_db(row: Row, off_axis_deg: Any) -> np.ndarray:
    return budget.aperture_gain_db(off_axis_deg, row["radius_m"], row["freq_ghz"] * 1e9)


def _gas_db(row: Row) -> np.ndarray:
    return atmosphere.gas_loss_db(row["elevation_deg"], row["freq_ghz"])


def _air_db(row: Row) -> float:
    return row["gas_db"] + row["scintillation_db"]


def _our_air_db(row: Row) -> np.ndarray:
    return tr38811.atmosphere_db(np.array(row["elevation_deg"]), row["freq_ghz"] * 1e9, "Ka")


def _urban(links: int = 100_000) -> tr38811.Propagation:
    """At 25 degrees, which rounds to the row of 30."""
    rng = np.random.default_rng(0)
    draws = rng.random(links), *rng.standard_normal((2, links))
    return tr38811.Surroundings("urban", "S", 2e9).of_draws(np.full(links, 25.0), *draws)
