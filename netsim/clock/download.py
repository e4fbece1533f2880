"""The download of the model."""

from collections.abc import Generator

import numpy as np
import simpy

from netsim.access.broadcast import Broadcast
from netsim.clock.stage import Stage
from netsim.records import Task
from netsim.world.world import World

_SLOTS_AHEAD = 64


def download(stage: Stage, user: int, task: Task) -> Generator[simpy.Event, None, bool]:
    """The process of getting the task's model. It tells whether all of it came."""
    env, world = stage.env, stage.world
    if stage.broadcast:
        broadcast = Broadcast(env, world) if stage.alone else stage.broadcast
        return (yield from broadcast.receive(user, task))
    users, left = np.array([user]), np.array([float(task.download_bits)])
    if world.channel.still:
        yield env.timeout(_still_s(world, users, left, np.array([env.now])).item())
        return True
    while left[0] > 0:
        span_s, left = _listen(world, users, left, np.array([env.now]))
        yield env.timeout(span_s.item())
    yield env.timeout(world.channel.delay_at(user, np.array([env.now])).item())
    return True


class Downloads:
    """The same for many users at once, where the model is not broadcast."""

    def __init__(self, world: World, users: np.ndarray, bits: list[int], now_s: np.ndarray) -> None:
        self._world, self._users, self._left = world, users, np.array(bits, float)
        self.next_s = now_s.copy()
        """Up to when each is settled; infinite once it is over."""
        self.end_s = np.full(users.size, np.inf)

    def advance(self, until_s: float) -> np.ndarray:
        """Settle all that begins before `until_s`, and give the rows that end by then."""
        rows = np.flatnonzero((self.next_s < until_s) & (self.end_s == np.inf))
        if rows.size:
            self._settle(rows, until_s)
        rows = np.flatnonzero(self.next_s < until_s)
        self.next_s[rows] = np.inf
        return rows

    def _settle(self, rows: np.ndarray, until_s: float) -> None:
        world, users, left, next_s = self._world, self._users, self._left, self.next_s
        if world.channel.still:
            next_s[rows] += _still_s(world, users[rows], left[rows], next_s[rows])
        else:
            while (some := np.flatnonzero((next_s < until_s) & (left > 0))).size:
                span_s, left[some] = _listen(world, users[some], left[some], next_s[some])
                next_s[some] += span_s
            if (rows := rows[left[rows] <= 0]).size:
                next_s[rows] += world.channel.delay_at(users[rows], next_s[rows])
        self.end_s[rows] = next_s[rows]


def _still_s(world: World, users: np.ndarray, bits: np.ndarray, now_s: np.ndarray) -> np.ndarray:
    """The time until all has arrived, at the rate of this moment."""
    return bits / world.downlink_bps(users, now_s) + world.channel.delay_s[users]


def _listen(
    world: World, users: np.ndarray, left: np.ndarray, now_s: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The time that each listens within the next slots, and the bits that it lacks after them.

    The rate follows the user, and is 0 while a handover interrupts it.
    """
    slot_s, users = world.settings.link.slot_s, users[:, None]
    middles_s = now_s[:, None] + (np.arange(_SLOTS_AHEAD) + 0.5) * slot_s
    rates_bps = world.downlink_bps(users, middles_s) * world.channel.connected(users, middles_s)
    bits = (rates_bps * slot_s).cumsum(axis=1)
    slot, spare_s = (bits < left[:, None]).sum(axis=1), np.full(left.size, slot_s)
    done = np.flatnonzero(slot < _SLOTS_AHEAD)
    spare_s[done] = (bits[done, slot[done]] - left[done]) / rates_bps[done, slot[done]]
    return np.maximum((slot + 1) * slot_s - spare_s, 0), left - bits[:, -1]
