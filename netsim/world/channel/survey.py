"""The link budget of every user in every cell, and who serves whom, step by step."""

import logging
from dataclasses import dataclass

import numpy as np

from netsim.errors import InputError
from netsim.radio import budget
from netsim.world.cells import Cells
from netsim.world.channel.handover import Attachment, attach
from netsim.world.channel.path import Path
from netsim.world.channel.scene import Scene, everyone_at
from netsim.world.channel.weather import Weather
from netsim.world.motion.users import Motion
from netsim.world.settings import WorldSettings
from netsim.world.steps import Tables

_log = logging.getLogger(__name__)

#: Pairs of a user and a cell whose link budgets can be held, for ever or step by step.
MAX_STILL_LINKS = 50_000_000
MAX_CHANGING_LINKS = 250_000
#: What the Earth takes from a path that is below the horizon.
_EARTH_DB = 200.0


@dataclass(frozen=True)
class Survey:
    settings: WorldSettings
    tx_power_dbm: np.ndarray
    motion: Motion
    cells: Cells
    scenes: list[Scene]
    paths: list[Path]
    weather: Weather | None

    def at(self, times_s: np.ndarray, last: Attachment | None) -> tuple[Tables, Attachment]:
        """The tables of consecutive steps, and the state that the next ones start from."""
        settings, channel, users = self.settings, self.settings.channel, self.tx_power_dbm.size
        pairs, platform = everyone_at(users, times_s), self.cells.platform
        places = self.motion.place(*pairs).reshape(-1, users)
        sights = np.stack([scene.sight(*pairs) for scene in self.scenes], axis=-1)
        elevation_deg, distance_m = sights.reshape(2, *places.shape, -1)
        gain_db = np.stack([path.mean_gain_db(times_s) for path in self.paths], axis=-1)
        loss_db = _EARTH_DB * (elevation_deg < 0) - gain_db
        snr_db = budget.snr_db(
            self.tx_power_dbm[:, None] + channel.user_gain_dbi,
            budget.g_over_t_db_k(
                channel.haps_gain_dbi, channel.noise_figure_db, channel.antenna_temp_k
            ),
            loss_db[..., platform] + channel.extra_loss_db - self.cells.gain_db(places, times_s),
            settings.link.bandwidth_hz,
        )
        tables = {
            "snr": budget.linear(snr_db),
            "snr_db": snr_db,
            "gain": budget.linear(gain_db),
            "loss_db": loss_db,
            "elevation_deg": elevation_deg,
            "distance_m": distance_m,
        }

        measured_db = snr_db
        if self.weather:
            tables["rain_cell"], tables["shower_db"] = self.weather.showers(places, elevation_deg)
            if times_s.size > 1:  # Who is served for ever is served whatever the weather.
                is_wet = self.weather.is_wet(tables["rain_cell"], times_s[:, None])
                measured_db = snr_db - is_wet[..., None] * tables["shower_db"][..., platform]
        visible = elevation_deg[..., platform] >= settings.platforms.min_elevation_deg
        served, last = attach(settings.handover, times_s, measured_db, visible, last)

        for name in ("before", "after"):
            tables[f"snr_{name}"] = np.take_along_axis(tables["snr"], served[name][..., None], 2)[
                ..., 0
            ]
        is_switched = served["switch_s"] <= times_s[:, None]
        own = np.where(is_switched, tables["snr_after"], tables["snr_before"])
        return tables | served | {"to_median": np.median(own, axis=1, keepdims=True) / own}, last


def check_size(links: int, still: bool) -> None:
    """Refuse more links than a survey can hold."""
    if links > (most := MAX_STILL_LINKS if still else MAX_CHANGING_LINKS):
        raise InputError(
            f"users.count, platforms.count and access.beams make {links:,} links, and the limit is "
            f"{most:,}{'' if still else ' when they move or their mean gain changes'}"
        )


def check_coverage(covered: np.ndarray, *, can_change: bool) -> None:
    """Tell of users who start out of coverage, and refuse a world that will never serve one."""
    keys = (
        "see the users' and platforms' places, platforms.min_elevation_deg and handover.min_snr_db"
    )
    if not (covered.any() or can_change):
        raise InputError(f"no platform covers any user; {keys}")
    if not covered.all():
        _log.warning(
            "%d of %d users start out of coverage; %s", (~covered).sum(), covered.size, keys
        )
