"""One client's download."""

from collections.abc import Generator

import numpy as np
import simpy

from netsim.access.broadcast import Broadcast
from netsim.clock.stage import Stage
from netsim.records import Task

_SLOTS_AHEAD = 64


def download(stage: Stage, user: int, task: Task) -> Generator[simpy.Event, None, bool]:
    """The process of getting the task's model. It tells whether all of it came."""
    env, world = stage.env, stage.world
    if stage.broadcast:
        broadcast = Broadcast(env, world) if stage.alone else stage.broadcast
        return (yield from broadcast.receive(user, task))
    if world.channel.still:
        rate_bps = world.downlink_bps(np.array([user]), env.now)[0]
        yield env.timeout(float(task.download_bits / rate_bps + world.channel.delay_s[user]))
        return True

    # The rate follows the user, and is 0 while a handover interrupts it.
    left, slot_s = float(task.download_bits), world.settings.link.slot_s
    while left > 0:
        users = np.full(_SLOTS_AHEAD, user)
        middles_s = env.now + (np.arange(_SLOTS_AHEAD) + 0.5) * slot_s
        rates_bps = world.downlink_bps(users, middles_s) * world.channel.connected(users, middles_s)
        bits = (rates_bps * slot_s).cumsum()
        slot = int(bits.searchsorted(left))
        spare_s = (bits[slot] - left) / rates_bps[slot] if slot < _SLOTS_AHEAD else slot_s
        yield env.timeout(max(float((slot + 1) * slot_s - spare_s), 0))
        left -= bits[-1]
    yield env.timeout(world.channel.delay_at(user, np.array([env.now])).item())
    return True
