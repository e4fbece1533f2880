"""What the world holds for the senders during a scheduler's table, whatever it allocates."""

import numpy as np

from netsim.access.allocation import measure
from netsim.access.uplink import Uplink
from netsim.world.world import World

#: A reading costs as much as about so many users more, so it takes in others who may soon send.
_OTHERS = 32


class Outlook:
    """It is read once for many ticks. Arrays have the scheduler's rows."""

    def __init__(self, world: World, uplink: Uplink, slots_per_tick: int) -> None:
        self._world, self._uplink, self._slots = world, uplink, slots_per_tick
        self._edges_s = np.zeros(0)
        self._is_read = np.zeros(0, bool)
        self.cells = np.zeros((0, 0), int)
        """By row and tick: the cell to send to, or -1."""
        self.measured = np.zeros((0, 0, 0))
        """By quantity, row and tick: what `measure` gives."""
        self.slots = np.zeros((0, 0, 0))
        """By quantity, row and slot: the SNR, what the background leaves, and the sounding."""

    def begin(self, edges_s: np.ndarray) -> None:
        """Turn to a new table."""
        self._edges_s, self._is_read[:] = edges_s, False

    def forget(self, row: int) -> None:
        self._is_read[row : row + 1] = False

    def cover(self, rows: np.ndarray, users: np.ndarray, slot: int) -> None:
        """Have these rows read from a tick's first slot on. `users` is by row, -1 in a free one."""
        if (more := users.size - self._is_read.size) > 0:
            self._is_read = np.append(self._is_read, np.zeros(more, bool))
        if self._is_read[rows].all():
            return
        others = np.flatnonzero(~self._is_read & (users >= 0))[:_OTHERS]
        rows = np.union1d(rows[~self._is_read[rows]], others)
        self._is_read[rows] = True
        cells, measured, slots = self._read(users[rows, None], self._edges_s[slot:])
        self.cells = self._stored(self.cells, rows, slot // self._slots, cells)
        self.measured = self._stored(self.measured, rows, slot // self._slots, measured)
        self.slots = self._stored(self.slots, rows, slot, slots)

    def _read(self, users: np.ndarray, edges_s: np.ndarray) -> tuple[np.ndarray, ...]:
        world, channel, slots = self._world, self._world.channel, self._slots
        middles_s = np.tile((edges_s[:-1] + edges_s[1:]) / 2, (users.size, 1))
        cells = channel.serving(users, middles_s[:, slots - 1 :: slots])
        if not channel.still:
            connected = channel.connected(users, middles_s).reshape(users.size, -1, slots)
            cells = np.where(connected.any(axis=2), cells, -1)
        ticks_s = np.tile(edges_s[:-1:slots], (users.size, 1))
        by_slot = channel.snr(users, middles_s), 1 - world.traffic.load(users, middles_s)
        return (
            cells,
            measure(world, self._uplink, users, ticks_s),
            np.array([*by_slot, *world.link.sound(users, middles_s)]),
        )

    def _stored(
        self, table: np.ndarray, rows: np.ndarray, first: int, values: np.ndarray
    ) -> np.ndarray:
        """The table, grown to all rows, with the values in these from a column on."""
        if table.shape[-2] < self._is_read.size:
            shape = *values.shape[:-2], self._is_read.size, first + values.shape[-1]
            old, table = table, np.empty(shape, table.dtype)
            table[tuple(map(slice, old.shape))] = old
        table[..., rows, first:] = values
        return table
