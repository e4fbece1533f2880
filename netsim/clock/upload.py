"""One client's upload, packet by packet.

SimPy wakes the upload only when something can change its course. Its lane works out when each
packet in between left, and the upload draws whether it was lost.
"""

from collections.abc import Generator
from functools import lru_cache

import numpy as np
import simpy

from netsim.access.lane import Departures, Lane
from netsim.clock.stage import Stage
from netsim.records import Outcome, Packets


@lru_cache(maxsize=2)
def packets_of(bits: int, packet_bits: int) -> tuple[np.ndarray, np.ndarray]:
    """The edges and the sizes of a message's packets, which a round's clients share."""
    edges = np.append(np.arange(0, bits, packet_bits), bits)
    sizes = np.diff(edges)
    edges.flags.writeable = sizes.flags.writeable = False
    return edges, sizes


def slices_of(lost: np.ndarray, bits: int, packet_bits: int) -> tuple[tuple[float, float], ...]:
    """Where the lost packets lay in a message, as shares of its length."""
    edges = packets_of(bits, packet_bits)[0]
    return tuple(zip(edges[:-1][lost] / bits, edges[1:][lost] / bits, strict=True))


class Upload:
    """Selective repeat: send every packet, hear a round trip later which were lost, send those."""

    def __init__(self, stage: Stage, lane: Lane, user: int, rng: np.random.Generator) -> None:
        self._env, self._world, self._on_packets = stage.env, stage.world, stage.on_packets
        self._lane, self._user, self._rng = lane, user, rng
        self.packets_received = self.packets_lost = self.packets_sent = self.bits_sent = 0
        self.erased: tuple[tuple[float, float], ...] = ()

    def send(self, bits: int) -> Generator[simpy.Event, None, Outcome]:
        """The process of sending `bits`. The counts stay right if it is interrupted."""
        link = self._world.settings.link
        sizes = packets_of(bits, link.packet_bits)[1]
        for retries in range(link.max_retries + 1):
            if retries:
                yield self._env.timeout(self._delay_s())  # The HAPS's list of what is missing.
            lost = yield from self._send_once(sizes)
            yield self._env.timeout(self._delay_s())
            if link.delivery == "best_effort":
                self.erased = slices_of(lost, bits, link.packet_bits)
                return Outcome.ALL_LOST if bits and lost.all() else Outcome.DELIVERED
            sizes = sizes[lost]
            if not sizes.size:
                return Outcome.DELIVERED
        return Outcome.RETRY_LIMIT

    def _send_once(self, sizes: np.ndarray) -> Generator[simpy.Event, None, np.ndarray]:
        """Send packets back to back, and tell which were lost."""
        lost, settled = np.zeros(sizes.size, bool), 0

        def settle(left: Departures) -> None:
            nonlocal settled
            these = slice(settled, settled := settled + left.time_s.size)
            lost[these] = self._draw_losses(left, sizes[these])

        if sizes.size:
            yield from self._lane.carry(sizes.cumsum(dtype=float), settle)
        return lost

    def _draw_losses(self, left: Departures, sizes: np.ndarray) -> np.ndarray:
        chance = self._world.link.packet_loss(
            self._user, left.time_s, left.state, sizes, left.share, left.scale
        )
        lost = self._rng.random(sizes.size) < chance
        self.packets_sent += sizes.size
        self.packets_lost += int(np.count_nonzero(lost))
        self.packets_received = self.packets_sent - self.packets_lost
        self.bits_sent += int(sizes.sum())
        if self._on_packets:
            self._on_packets(Packets(left.time_s, np.full(sizes.size, self._user), sizes, lost))
        return lost

    def _delay_s(self) -> float:
        channel = self._world.channel
        if channel.still:
            return float(channel.delay_s[self._user])
        return float(channel.delay_at(self._user, np.array([self._env.now]))[0])
