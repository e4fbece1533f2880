"""A world's facts as the columns of tables."""

import math
from typing import TYPE_CHECKING

import numpy as np

from netsim.radio.budget import decibels
from netsim.world.channel.scene import everyone_at
from netsim.world.jumps import PERIOD_S
from netsim.world.traffic import closed_form

if TYPE_CHECKING:
    from netsim.world.world import World

Columns = dict[str, np.ndarray]

#: A return to the last cell after a shorter stay than this is a ping-pong (TR 36.839).
_LEAST_STAY_S = 1.0


def moments_s(start_s: float, end_s: float, every_s: float) -> np.ndarray:
    """The multiples of `every_s` from `start_s` to before `end_s`."""
    times_s = np.arange(math.floor(start_s / every_s), math.ceil(end_s / every_s) + 1) * every_s
    return times_s[(start_s <= times_s) & (times_s < end_s)]


def users(world: "World") -> Columns:
    channel, settings = world.channel, world.settings
    start = everyone_at(len(world.users), np.zeros(1))
    unknown = np.full(len(world.users), np.nan)
    forms = closed_form.columns(world.users, channel.mean_snr_db, settings.link, settings.traffic)
    if settings.link.model != "shannon" or settings.link.trace or world.replay or not channel.still:
        forms = dict.fromkeys(forms, unknown)
    columns = {
        "user": start[0],
        **{name: v for name, v in vars(world.users).items() if isinstance(v, np.ndarray)},
        "elevation_deg": channel.elevation_deg,
        "slant_range_m": channel.slant_range_m,
        "path_loss_db": channel.path_loss_db,
        "mean_snr_db": channel.mean_snr_db,
        "line_of_sight": channel.of_path("line_of_sight", *start),
        "k_factor": channel.of_path("k_factor", *start),
        **forms,
    }
    if world.cells.count > 1:
        columns["platform"], columns["beam"] = world.cells.locate(channel.serving(*start))
    if world.replay:  # The drawn traffic parameters play no part.
        columns |= dict.fromkeys(("intensity", "variability", "uniformity"), unknown)
        columns["source"] = np.array(world.replay.sources, dtype=object)
    return columns


def positions(world: "World", times_s: np.ndarray) -> Columns:
    # A period at a time, so that each is drawn once for all columns.
    periods = np.split(times_s, np.flatnonzero(np.diff(times_s // PERIOD_S)) + 1)
    parts = [_positions(world, *everyone_at(len(world.users), some)) for some in periods]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _positions(world: "World", user: np.ndarray, time_s: np.ndarray) -> Columns:
    channel, place = world.channel, world.motion.place(user, time_s)
    platform, beam = world.cells.locate(channel.serving(user, time_s))
    return {
        "time_s": time_s,
        "user": user,
        "x_m": place.real,
        "y_m": place.imag,
        "platform": platform,
        "beam": beam,
        "snr_db": decibels(channel.slow_snr(user, time_s)),
        "line_of_sight": channel.of_path("line_of_sight", user, time_s),
    }


def platforms(world: "World", times_s: np.ndarray) -> Columns:
    platform, time_s = everyone_at(world.platforms.count, times_s)
    x_m, y_m, altitude_m = (column.ravel() for column in world.platforms.position(times_s))
    return {
        "time_s": time_s,
        "platform": platform,
        "x_m": x_m,
        "y_m": y_m,
        "altitude_m": altitude_m,
    }


def handovers(world: "World", start_s: float, end_s: float) -> Columns:
    everyone, since_s = np.arange(len(world.users)), max(start_s - _LEAST_STAY_S, 0)
    time_s, user, old, new = world.channel.handovers(everyone, since_s, end_s)
    by_user = np.argsort(user, kind="stable")
    last, this = by_user[:-1], by_user[1:]
    ping_pong = np.zeros(user.size, bool)
    is_back = (user[this] == user[last]) & (new[this] == old[last]) & (old[this] == new[last])
    ping_pong[this] = is_back & (time_s[this] - time_s[last] < _LEAST_STAY_S - 1e-9)
    columns = {"time_s": time_s, "user": user}
    columns["from_platform"], columns["from_beam"] = world.cells.locate(old)
    columns["to_platform"], columns["to_beam"] = world.cells.locate(new)
    columns["ping_pong"] = ping_pong
    return {name: column[time_s >= start_s] for name, column in columns.items()}
