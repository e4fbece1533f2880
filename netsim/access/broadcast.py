"""The model as one transmission for all who wait for it, with fading, losses and repair rounds."""

import math
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np
import simpy

from netsim.access.lane import succeed_at
from netsim.records import Task
from netsim.world.world import World

#: Packets are settled about this far ahead of the clock, and for so many (user, packet) at once.
_AHEAD_S, _BATCH = 0.5, 2**16
#: The coherence times between two readings of a packet's fading, and the most readings of one.
_STRIDE, _MOST_READINGS = 4, 32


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

    def expected_bps(self, platforms: np.ndarray) -> np.ndarray:
        """The rate at which each user would get the model if all were asked, without the fading.

        One who is too weak for the first transmission waits for it, and then has its own.
        """
        users = np.arange(platforms.size)
        snr = self._world.downlink_snr(users, np.full(users.size, self._env.now), fading=False)
        design_snr = np.empty(users.size)
        for platform in np.unique(platforms):
            own = platforms == platform
            design_snr[own] = percentile_snr(snr[own], self._settings.percentile)
        first_bps, own_bps = self._rate_bps(design_snr), self._rate_bps(snr)
        is_heard = snr * 10 ** (self._settings.margin_db / 10) >= design_snr
        return np.where(is_heard, first_bps, 1 / (1 / first_bps + 1 / own_bps))

    def _rate_bps(self, design_snr: np.ndarray | float) -> np.ndarray:
        snr = design_snr / 10 ** (self._settings.margin_db / 10)
        return self._world.settings.link.downlink_bandwidth_hz * np.log1p(snr) / math.log(2)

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
        rate_bps = float(self._rate_bps(percentile_snr(snr, self._settings.percentile)))

        if coded := self._settings.repair == "coded":
            packets = np.arange(max(r.needs for r in group))
        else:
            packets = np.flatnonzero(np.any([r.lacks for r in group], axis=0))
        sizes = np.minimum(group[0].message[2] - packets * link.packet_bits, link.packet_bits)
        edges_s = env.now + np.append(0, sizes.cumsum()) / rate_bps
        readings = self._readings(users, link.packet_bits / rate_bps)
        batch = min(_AHEAD_S * rate_bps / link.packet_bits, _BATCH / (users.size * readings))
        for first in range(0, packets.size, batch := max(int(batch), 1)):
            sent, times_s = packets[first : first + batch], edges_s[first : first + batch + 1]
            while (group := [r for r in group if r.needs and not r.has_left]) and (
                times_s[-1] > env.now + 2 * _AHEAD_S
            ):
                yield env.timeout(_AHEAD_S)  # So slow a packet may outlast all who wait for it.
            if not group:
                return
            users = np.array([r.user for r in group])
            heard, reached = self._hear(platform, users, times_s, readings, rate_bps)
            for receiver, news, was_reached in zip(group, heard, reached, strict=True):
                useful = np.flatnonzero(news if coded else news & receiver.lacks[sent])
                useful = useful[: receiver.needs]
                receiver.lacks[sent[useful]] = False
                receiver.needs -= useful.size
                receiver.was_cut_off |= not was_reached
                if not receiver.needs:
                    succeed_at(times_s[useful[-1] + 1].item(), receiver.answered)
            yield env.timeout(max(times_s[-1].item() - env.now, 0))

    def _hear(
        self,
        platform: int,
        users: np.ndarray,
        edges_s: np.ndarray,
        readings: int,
        rate_bps: float,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Which user decodes which packet, and who was in reach throughout.

        A packet is decoded if the channel's mean capacity while it lasts is at least its rate.
        """
        world, parts = self._world, (np.arange(readings) + 0.5) / readings
        times_s = (edges_s[:-1, None] + np.diff(edges_s)[:, None] * parts).ravel()
        capacity = np.log2(1 + world.downlink_snr(users[:, None], times_s))
        reached: np.ndarray = np.ones(capacity.shape, bool)
        if not world.channel.still:
            reached = world.channel.connected(users[:, None], times_s)
            reached = reached & (self._platforms(users[:, None], times_s) == platform)
        capacity = (capacity * reached).reshape(users.size, -1, readings).mean(axis=2)
        return capacity >= rate_bps / world.settings.link.downlink_bandwidth_hz, reached.min(axis=1)

    def _readings(self, users: np.ndarray, packet_s: float) -> int:
        flat_s = self._world.channel.coherence_s(users, np.full(users.size, self._env.now)).min()
        return int(np.ceil(packet_s / (_STRIDE * flat_s)).clip(1, _MOST_READINGS))

    def _platforms(self, users: np.ndarray | int, times_s: np.ndarray) -> np.ndarray:
        return self._world.cells.locate(self._world.channel.serving(users, times_s))[0]
