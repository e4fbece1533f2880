"""What the HAPS can tell of its users at one moment."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from netsim.access.forecast import Forecast
from netsim.clock.meter import Meter
from netsim.clock.stage import Stage
from netsim.radio.budget import decibels
from netsim.records import Observation, Task

#: Background traffic is never expected to take more of a link than this.
_FULLEST = 0.95


def observe(stage: Stage, meter: Meter, eligible: np.ndarray) -> Observation:
    """The measurements. A user is measured where it is served, and its record moves with it."""
    world, uplink, time_s = stage.world, stage.uplink, stage.env.now
    users, now_s = np.arange(eligible.size), np.full(eligible.size, time_s)
    cells = world.channel.serving(users, now_s)
    platform, beam = world.cells.locate(cells)
    snr_db = sinr_db = decibels(world.channel.snr(users, now_s))
    if uplink.is_scheduled:
        power = uplink.power(users, uplink.own_hz, time_s)
        sinr_db = snr_db + decibels(uplink.scale(uplink.own_hz, power, stage.inr()[cells]))
    uplink_bps = world.recent_uplink_bps(users, time_s)
    downlink_bps = world.downlink_bps(users, time_s)
    if stage.broadcast:
        downlink_bps = stage.broadcast.expected_bps(platform)
    return Observation(
        time_s=time_s,
        eligible=eligible,
        volume=meter.volume,
        burstiness=meter.burstiness(),
        snr_db=snr_db,
        channel_quality=uplink_bps if world.settings.link.trace else sinr_db,
        uplink_bps=uplink_bps,
        downlink_bps=downlink_bps,
        upload_seats=uplink.band_hz / uplink.own_hz * world.cells.beams,
        background_bps=meter.mean_bps(),
        latest_background_bps=meter.latest_bps,
        cpu_hz=world.users.cpu_hz,
        sample_s=world.devices.sample_s,
        platform=platform if stage.tells_platform else None,
        beam=beam if stage.tells_beam else None,
        sinr_db=sinr_db if stage.tells_beam else None,
    )


def with_competition(
    seen: Observation, stage: Stage, cohort: int, task: Task | None, samples: Sequence[int] | None
) -> Observation:
    """Add the rates to expect in a random cohort, which without a task uploads all at once."""
    users = np.arange(seen.eligible.size)
    forecast = Forecast(stage.world, stage.uplink, users, seen.time_s)
    clean_bps = seen.uplink_bps
    if task is None or samples is None or not task.upload_bits:
        return replace(seen, cohort_uplink_bps=clean_bps * forecast.factor(forecast.chance(cohort)))
    download_s = task.download_bits / np.maximum(seen.downlink_bps, 1e-6)
    ready_s = download_s + task.epochs * np.asarray(samples) * seen.sample_s
    free = 1 - np.minimum(seen.background_bps / np.maximum(clean_bps, 1), _FULLEST)
    rate_bps = forecast.cohort_bps(cohort, ready_s, task, clean_bps * free)
    return replace(seen, cohort_uplink_bps=rate_bps / free)
