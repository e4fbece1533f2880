"""Closed forms for volume and burstiness, the paper's and ours. They are only compared with."""

import math

import numpy as np

from netsim.radio.budget import linear
from netsim.radio.qam import bit_error_rate
from netsim.world.link import LinkSettings
from netsim.world.population import Population
from netsim.world.traffic.settings import TrafficSettings


def saturated_rate(
    mean_snr_db: np.ndarray, link: LinkSettings, traffic: TrafficSettings
) -> tuple[np.ndarray, np.ndarray]:
    """The paper's E[lambda] and Var[lambda], in packets a second, of a user who fills its link.

    They take the mean channel and a linearised loss, so the mean turns negative on a weak link.
    """
    snr = linear(mean_snr_db)
    rate_bps = link.bandwidth_hz * np.log2(1 + snr)
    per_bit = traffic.mean_inverse_size
    mean = rate_bps * (per_bit + np.log1p(-bit_error_rate(snr, link.qam_order)))
    return mean, (rate_bps * per_bit) ** 2 * math.expm1(traffic.size_sigma**2)


def columns(
    users: Population, mean_snr_db: np.ndarray, link: LinkSettings, traffic: TrafficSettings
) -> dict[str, np.ndarray]:
    """`paper_` is the paper's V or B as printed: of a saturated user, and with no bins.

    `closed_form_` is our extension of it to a load that varies, and to counting in bins.
    """
    mean, variance = saturated_rate(mean_snr_db, link, traffic)
    window_s, x = traffic.window_bins * traffic.bin_s, traffic.bin_s / traffic.holding_s
    binning = 2 * (x + math.expm1(-x)) / x**2
    spread = np.divide(variance, mean**2, out=np.full(mean.size, np.nan), where=mean**2 > 0)
    return {
        "closed_form_volume": window_s * users.intensity * mean,
        "closed_form_burstiness": binning * ((1 + users.variability) * (1 + spread) - 1),
        "paper_volume": window_s * mean,
        "paper_burstiness": spread,
    }
