"""Dividing each cell's band among its senders, and holding an allocator to the rules."""

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from netsim.access.allocators import BUILT_IN, Cell
from netsim.access.uplink import Uplink
from netsim.parts import Part
from netsim.radio.budget import linear
from netsim.world.world import World

#: An allocator may overrun the band or the power by this part, for rounding. It is then cut back.
_ROUNDING = 1e-6
#: A narrower share is none. A solver's leftovers would otherwise send at an absurd SINR.
_LEAST_HZ = 1e-3


class Senders(NamedTuple):
    """Who has bits to send, sorted by cell and then by user."""

    users: np.ndarray
    cells: np.ndarray
    bits: np.ndarray
    time_left_s: np.ndarray
    mean_snr: np.ndarray
    fading: np.ndarray
    power_per_hz: np.ndarray


def measure(world: World, uplink: Uplink, users: np.ndarray, times_s: np.ndarray) -> np.ndarray:
    """The last three fields of `Senders`, for each of the times."""
    mean_snr = world.channel.slow_snr(users, times_s)
    fading = world.channel.snr(users, times_s) / mean_snr
    return np.array([mean_snr, fading, uplink.power_per_hz(users, times_s)])


class Allocation:
    """The scenario's allocator, or with none an even share of at most `link.bandwidth_hz`."""

    def __init__(self, world: World, uplink: Uplink) -> None:
        self._world, self._uplink = world, uplink
        self._part = self._new_part()
        if self._part and not self._part.is_built_in:
            self._rehearse()
            self._part = self._new_part()

    def state(self) -> Any:
        return copy.deepcopy(self._part.state()) if self._part else None

    def restore(self, state: Any) -> None:
        if self._part:
            self._part.restore(copy.deepcopy(state))

    def divide(
        self, senders: Senders, inr: np.ndarray, time_s: float, *, alone: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each sender's hertz and power. `alone`, each has the whole band to draw on."""
        uplink, users, cells = self._uplink, senders.users, senders.cells
        c_over_n0_hz = uplink.c_over_n0_hz(senders.mean_snr, inr[cells])
        if alone or not self._part:
            hz = uplink.even_hz(1 if alone else np.bincount(cells)[cells], c_over_n0_hz)
            return hz, uplink.power_at(senders.power_per_hz, hz)

        hz, chosen = np.empty(users.size), np.empty(users.size)
        for rows, cell in self._cells(senders, c_over_n0_hz, time_s):
            if self._part.is_built_in:
                hz[rows] = self._part.target.allocate(cell)
            else:
                answer = self._part.call("allocate", cell)
                hz[rows], chosen[rows] = self._checked(self._part, answer, cell)
        hz[hz < _LEAST_HZ] = 0
        power = uplink.power_at(senders.power_per_hz, np.maximum(hz, _LEAST_HZ))
        if not self._part.is_built_in:
            hz[chosen == 0] = 0
            power = np.where(np.isnan(chosen), power, chosen)
        return hz, power * (hz > 0)

    def _cells(
        self, senders: Senders, c_over_n0_hz: np.ndarray, time_s: float
    ) -> Iterator[tuple[slice, Cell]]:
        world, uplink, users = self._world, self._uplink, senders.users
        controlled_sinr = c_over_n0_hz * senders.power_per_hz
        arrays = {
            "users": users.copy(),
            "bits": senders.bits,
            "time_left_s": senders.time_left_s,
            "c_over_n0_hz": c_over_n0_hz,
            "fading": senders.fading,
            "best_sinr": np.minimum(controlled_sinr, world.link.usable_snr[1]),
            "most_hz": uplink.most_hz(c_over_n0_hz),
            "max_power_dbm": world.users.tx_power_dbm[users],
        }
        for array in arrays.values():
            array.setflags(write=False)
        end = 0
        for index, count in enumerate(np.bincount(senders.cells).tolist()):
            if count:
                rows = slice(end, end := end + count)
                platform, beam = divmod(index, world.cells.beams)
                cell = Cell(
                    time_s=time_s,
                    interval_s=world.settings.access.interval_s,
                    platform=platform,
                    beam=beam,
                    band_hz=uplink.band_hz,
                    seed=world.settings.seed,
                    **{name: array[rows] for name, array in arrays.items()},
                )
                yield rows, cell

    @staticmethod
    def _checked(part: Part, answer: Any, cell: Cell) -> tuple[np.ndarray, np.ndarray | float]:
        """The hertz, and the power or NaN."""
        count = cell.users.size
        expected = f"each of the {count} senders its hertz, or give a pair (hertz, power_dbm)"
        with part.blame(f"must give {expected}"):
            if isinstance(answer, tuple) and [np.ndim(each) for each in answer] == [1, 0]:
                answer = np.broadcast_arrays(*answer)  # One power for all.
            given = np.asarray(answer, float)
        if given.shape not in ((count,), (2, count)):
            got = "None" if answer is None else f"the shape {given.shape}"
            raise part.fault(f"must give {expected}, but gave {got}")
        hz = given if given.ndim == 1 else given[0]
        if not hz.min() >= -_ROUNDING * cell.band_hz:
            raise part.fault(f"gave a sender {hz.min():g} Hz")
        hz = np.maximum(hz, 0)
        if (total_hz := hz.sum()) > cell.band_hz * (1 + _ROUNDING):
            raise part.fault(f"gave out {total_hz:.9g} Hz of a band of {cell.band_hz:.9g} Hz")
        hz *= cell.band_hz / max(total_hz, cell.band_hz)
        if given.ndim == 1:
            return hz, np.nan
        for row in np.flatnonzero(~(given[1] <= cell.max_power_dbm + _ROUNDING))[:1]:
            raise part.fault(
                f"gave user {cell.users[row]} {given[1, row]:g} dBm, "
                f"but its power is at most {cell.max_power_dbm[row]:g} dBm"
            )
        return hz, np.minimum(linear(given[1] - cell.max_power_dbm), 1)

    def _new_part(self) -> Part | None:
        access = self._world.settings.access
        if access.allocator is None:
            return None
        return Part(
            "access.allocator",
            access.allocator,
            access.options,
            methods=["allocate(cell)"],
            built_in=BUILT_IN,
        )

    def _rehearse(self) -> None:
        """Let a copy that is then thrown away serve one sender and three, and save its state."""
        time_s = self._world.settings.traffic.window_s
        for count in (1, min(3, len(self._world.users))):
            users, ones = np.arange(count), np.ones(count)
            measured = measure(self._world, self._uplink, users, time_s * ones)
            senders = Senders(users, np.zeros(count, int), 1e6 * ones, ones, *measured)
            self.divide(senders, np.zeros(1), time_s)
        self.restore(self.state())
