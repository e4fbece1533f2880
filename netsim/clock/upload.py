"""One client's upload, packet by packet.

SimPy wakes the upload only when something can change its course. NumPy works out when each packet
in between left, and whether it was lost.
"""

from collections.abc import Callable, Generator

import numpy as np
import simpy

from netsim.access.band import Band
from netsim.records import Outcome, Packets
from netsim.world.world import World

_SLOTS_PER_STRETCH = 256
#: A stalled link still moves this fast, which keeps the time of every bit finite.
_STALLED_BPS = 1e-9


class _Stretch:
    """What one user's link can carry over a run of slots, beside its background traffic."""

    def __init__(self, world: World, user: int, first_slot: int) -> None:
        self.end_slot = first_slot + _SLOTS_PER_STRETCH
        slot_s = world.settings.link.slot_s
        self._edges_s = np.arange(first_slot, self.end_slot + 1) * slot_s
        middles_s = self._edges_s[:-1] + slot_s / 2
        self.state = world.link.state(user, middles_s)
        free_bps = world.link.rate_bps(self.state) * (1 - world.traffic.load(user, middles_s))
        self._free_bps = np.maximum(free_bps, _STALLED_BPS)
        self._bits = np.zeros(self._edges_s.size)
        np.cumsum(self._free_bps * slot_s, out=self._bits[1:])
        self.end_s, self.capacity_bits = float(self._edges_s[-1]), float(self._bits[-1])

    def bits_by(self, time_s: float) -> float:
        """What the stretch has carried by a time."""
        return float(np.interp(time_s, self._edges_s, self._bits))

    def moments_of(self, bits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slot and the time at which it has carried each amount."""
        slot = self._bits[1:-1].searchsorted(bits)
        return slot, self._edges_s[slot] + (bits - self._bits[slot]) / self._free_bps[slot]


class Upload:
    """Selective repeat: send every packet, hear a round trip later which were lost, send those."""

    def __init__(
        self,
        env: simpy.Environment,
        world: World,
        band: Band,
        user: int,
        rng: np.random.Generator,
        on_packets: Callable[[Packets], None] | None,
    ) -> None:
        self._env, self._world, self._band = env, world, band
        self._user, self._rng, self._on_packets = user, rng, on_packets
        self._stretch: _Stretch | None = None
        self.packets_received = self.packets_lost = self.packets_sent = self.bits_sent = 0
        self.erased: tuple[tuple[float, float], ...] = ()

    def send(self, bits: int) -> Generator[simpy.Event, None, Outcome]:
        """The process of sending `bits`. The counts stay right if it is interrupted."""
        link, delay_s = self._world.settings.link, float(self._world.channel.delay_s[self._user])
        edges = np.append(np.arange(0, bits, link.packet_bits), bits)
        sizes = np.diff(edges)
        for retries in range(link.max_retries + 1):
            if retries:
                yield self._env.timeout(delay_s)  # The HAPS's list of what is missing.
            with self._band.occupied():
                lost = yield from self._send_once(sizes)
            yield self._env.timeout(delay_s)
            if link.delivery == "best_effort":
                self.erased = tuple(
                    zip(edges[:-1][lost] / bits, edges[1:][lost] / bits, strict=True)
                )
                return Outcome.ALL_LOST if bits and lost.all() else Outcome.DELIVERED
            sizes = sizes[lost]
            if not sizes.size:
                return Outcome.DELIVERED
        return Outcome.RETRY_LIMIT

    def _send_once(self, sizes: np.ndarray) -> Generator[simpy.Event, None, np.ndarray]:
        """Send packets back to back, and tell which were lost."""
        env, lost = self._env, [np.empty(0, bool)]
        to_go = np.cumsum(sizes, dtype=float)  # The bits until each unsent packet has left.
        while to_go.size:
            stretch, share = self._current_stretch(), self._band.share
            origin = stretch.bits_by(env.now)
            marks = origin + to_go / share
            if finishes := marks[-1] <= stretch.capacity_bits:
                wake_s = float(stretch.moments_of(marks[-1:])[1][0])
            else:
                wake_s = stretch.end_s
            timer = env.timeout(max(wake_s - env.now, 0))
            try:
                yield self._band.or_change(timer)
            except simpy.Interrupt:
                self._draw_losses(stretch, marks[marks <= stretch.bits_by(env.now)], sizes)
                raise
            reached = marks[-1] if finishes and timer.processed else stretch.bits_by(env.now)
            done = marks.searchsorted(reached, side="right")
            lost.append(self._draw_losses(stretch, marks[:done], sizes))
            sizes, to_go = sizes[done:], to_go[done:] - (reached - origin) * share
            if timer.processed and not finishes:
                self._stretch = _Stretch(self._world, self._user, stretch.end_slot)
        return np.concatenate(lost)

    def _current_stretch(self) -> _Stretch:
        if self._stretch is None or self._env.now > self._stretch.end_s:
            slot = int(self._env.now / self._world.settings.link.slot_s)
            self._stretch = _Stretch(self._world, self._user, slot)
        return self._stretch

    def _draw_losses(self, stretch: _Stretch, marks: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Settle the packets that left at `marks`, each by the state of the slot it ended in."""
        if not marks.size:
            return np.empty(0, bool)
        sizes = sizes[: marks.size]
        slot, time_s = stretch.moments_of(marks)
        lost = self._rng.random(sizes.size) < self._world.link.loss(stretch.state[..., slot], sizes)
        self.packets_sent += sizes.size
        self.packets_lost += int(np.count_nonzero(lost))
        self.packets_received += int(np.count_nonzero(~lost))
        self.bits_sent += int(sizes.sum())
        if self._on_packets:
            self._on_packets(Packets(time_s, np.full(sizes.size, self._user), sizes, lost))
        return lost
