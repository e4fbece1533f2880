"""Worlds and cells for the tests of access."""

import math

import numpy as np

from netsim.access.allocators import Cell
from tests.worlds import STEADY

#: The SNR of a steady user at the nadir, at 23 dBm in 250 kHz.
STEADY_SNR_DB = 32.50542
#: Seven beams that hear each other, on a band that the cohorts of these tests crowd.
BEAMS = {
    "users.count": 24,
    "traffic.window_s": 1.0,
    "access.beams": 7,
    "access.interference": True,
    "link.model": "nr",
    "link.shared_bandwidth_hz": 3e6,
}


def steady(*c_over_n0_hz, folder):
    """Steady users on an ideal link, whose powers give them these carrier-to-noise densities."""
    powers = [23 - STEADY_SNR_DB + 10 * math.log10(c / 250e3) for c in c_over_n0_hz]
    table = folder / "users.csv"
    table.write_text("x_m,y_m,tx_power_dbm\n" + "".join(f"0,0,{dbm}\n" for dbm in powers))
    users = {"users.count": len(powers), "users.table": str(table)}
    return {**STEADY, **users, "link.model": "capacity"}


def cell(band_hz, c_over_n0_hz, bits=4e6, best_sinr=math.inf, most_hz=math.inf):
    ones = np.ones(len(c_over_n0_hz))
    return Cell(
        time_s=0.0,
        interval_s=0.01,
        platform=0,
        beam=0,
        band_hz=band_hz,
        users=np.arange(ones.size),
        bits=bits * ones,
        time_left_s=ones,
        c_over_n0_hz=c_over_n0_hz * ones,
        fading=ones,
        best_sinr=best_sinr * ones,
        most_hz=np.minimum(most_hz * ones, band_hz),
        max_power_dbm=23 * ones,
    )
