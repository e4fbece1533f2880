"""The model as one transmission for all who wait for it, with fading, losses and repair rounds."""

import math
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np
import simpy

from netsim.radio.geometry import LIGHT_SPEED_M_S
from netsim.records import Task
from netsim.world.world import World

#: Packets are settled about this far ahead of the clock, and for so many (user, packet) at once.
_AHEAD_S, _BATCH = 0.5, 2**16
#: A packet's fading is read so often in a Doppler period, but no more often than the most.
_READINGS_PER_FADE, _MOST_READINGS = 8, 32


def percentile_snr(snr: np.ndarray, percentile: float) -> float:
    """The highest SNR that all but `percentile` percent of the users have."""
    served = max(math.ceil(snr.size * (1 - percentile / 100) - 1e-9), 1)
    return float(np.sort(snr)[-served])


@dataclass(eq=False)
class _Receiver:
    user: int
    message: tuple[int, str, int]
    """Its task's round, kind and size. Those who wait for the same one share a transmission."""
    lacks: np.ndarray
    """Which packets it has not heard. Under a code, only their number counts."""
    needs: int
    answered: simpy.Event
    was_cut_off: bool = False
    """Whether a handover took part of the last transmission from it."""
    has_left: bool = False


class Broadcast:
    """Each platform sends one transmission at a time, to its own users, on all its beams."""

    def __init__(self, env: simpy.Environment, world: World) -> None:
        self._env, self._world, self._settings = env, world, world.settings.downlink
        self._waiting: dict[int, list[_Receiver]] = {}

    def receive(self, user: int, task: Task) -> Generator[simpy.Event, None, bool]:
        """The process of listening for the task's model. It tells whether all of it came."""
        env, channel, link = self._env, self._world.channel, self._world.settings.link
        packets = -(-task.download_bits // link.packet_bits)
        message = (task.round, task.kind, task.download_bits)
        receiver = _Receiver(user, message, np.ones(packets, bool), packets, env.event())
        repairs = -1
        try:
            while receiver.needs and repairs < self._settings.max_repairs:
                while not channel.connected(user, np.array([env.now]))[0]:
                    yield env.timeout(link.slot_s)
                yield self._ask(receiver)
                repairs += not receiver.was_cut_off
        finally:
            receiver.has_left = True
        yield env.timeout(channel.delay_at(user, np.array([env.now])).item())
        return not receiver.needs

    def _ask(self, receiver: _Receiver) -> simpy.Event:
        platform = self._platforms(receiver.user, np.array([self._env.now])).item()
        if platform not in self._waiting:
            self._waiting[platform] = []
            self._env.process(self._serve(platform))
        self._waiting[platform].append(receiver)
        receiver.answered, receiver.was_cut_off = self._env.event(), False
        return receiver.answered

    def _serve(self, platform: int) -> Generator[simpy.Event, None, None]:
        env = self._env
        yield env.timeout(0)  # All who were asked at this moment come first.
        while waiting := [r for r in self._waiting[platform] if not r.has_left]:
            group = [r for r in waiting if r.message == waiting[0].message]
            self._waiting[platform] = [r for r in waiting if r.message != waiting[0].message]
            yield from self._transmit(platform, group)
            if lacking := [r for r in group if r.needs]:
                for receiver in lacking:
                    receiver.answered.succeed()
                users = np.array([r.user for r in lacking])
                delays_s = self._world.channel.delay_at(users, np.full(users.size, env.now))
                yield env.timeout(2 * delays_s.max().item())  # Their lists of what is missing.
        del self._waiting[platform]

    def _transmit(
        self, platform: int, group: list[_Receiver]
    ) -> Generator[simpy.Event, None, None]:
        """Send what the group lacks, once, and answer each receiver when it has all."""
        env, world, link = self._env, self._world, self._world.settings.link
        users = np.array([r.user for r in group])
        snr = world.downlink_snr(users, np.full(users.size, env.now), fading=False)
        design_snr = percentile_snr(snr, self._settings.percentile)
        efficiency = math.log1p(design_snr / 10 ** (self._settings.margin_db / 10))
        rate_bps = link.downlink_bandwidth_hz * efficiency / math.log(2)

        if coded := self._settings.repair == "coded":
            packets = np.arange(max(r.needs for r in group))
        else:
            packets = np.flatnonzero(np.any([r.lacks for r in group], axis=0))
        sizes = np.minimum(group[0].message[2] - packets * link.packet_bits, link.packet_bits)
        edges_s = env.now + np.append(0, sizes.cumsum()) / rate_bps
        readings = self._readings(link.packet_bits / rate_bps)
        batch = min(_AHEAD_S * rate_bps / link.packet_bits, _BATCH / (users.size * readings))
        for first in range(0, packets.size, batch := max(int(batch), 1)):
            if not (group := [r for r in group if r.needs and not r.has_left]):
                return
            sent, times_s = packets[first : first + batch], edges_s[first : first + batch + 1]
            users = np.array([r.user for r in group])
            heard, reached = self._hear(platform, users, times_s, readings, efficiency)
            for receiver, news, was_reached in zip(group, heard, reached, strict=True):
                useful = np.flatnonzero(news if coded else news & receiver.lacks[sent])
                useful = useful[: receiver.needs]
                receiver.lacks[sent[useful]] = False
                receiver.needs -= useful.size
                receiver.was_cut_off |= not was_reached
                if not receiver.needs:
                    self._answer_at(times_s[useful[-1] + 1].item(), receiver.answered)
            yield env.timeout(max(times_s[-1].item() - env.now, 0))

    def _hear(
        self,
        platform: int,
        users: np.ndarray,
        edges_s: np.ndarray,
        readings: int,
        efficiency: float,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Which user decodes which packet, and who was in reach throughout.

        A packet is decoded if the channel's mean capacity while it lasts is at least its rate.
        """
        world, parts = self._world, (np.arange(readings) + 0.5) / readings
        times_s = (edges_s[:-1, None] + np.diff(edges_s)[:, None] * parts).ravel()
        capacity = np.log1p(world.downlink_snr(users[:, None], times_s))
        reached = np.ones(capacity.shape, bool)
        if not world.channel.still:
            reached = world.channel.connected(users[:, None], times_s)
            reached = reached & (self._platforms(users[:, None], times_s) == platform)
        capacity = (capacity * reached).reshape(users.size, -1, readings).mean(axis=2)
        return capacity >= efficiency, reached.all(axis=1)

    def _readings(self, packet_s: float) -> int:
        channel = self._world.settings.channel
        fades = packet_s * channel.speed_m_s * channel.carrier_hz / LIGHT_SPEED_M_S
        return min(max(math.ceil(fades * _READINGS_PER_FADE), 1), _MOST_READINGS)

    def _platforms(self, users: np.ndarray | int, times_s: np.ndarray) -> np.ndarray:
        return self._world.cells.locate(self._world.channel.serving(users, times_s))[0]

    def _answer_at(self, time_s: float, answered: simpy.Event) -> None:
        timer = self._env.timeout(max(time_s - self._env.now, 0))
        timer.callbacks.append(lambda _: answered.succeed())
