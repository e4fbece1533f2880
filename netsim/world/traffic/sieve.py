"""Counting Cox traffic without making its packets, where a link's state is a Rician SNR.

The link's rate and loss are bounded in a table over narrow cells of the SNR. A compiled loop
settles each arrival whose fate is the same at both bounds, and leaves the few others to the link.
So the counts are exactly those of the packets, however a machine rounds.
"""

import functools
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np

from netsim.estimator import SLACK
from netsim.world.channel.quick import SteadyFading
from netsim.world.jumps import Pieces
from netsim.world.link.link import Link
from netsim.world.traffic.source import Counts

#: A cell is a float32 less so many of its last bits, which leaves 256 cells to an octave.
_SHIFT = 15
_FIRST_CELL, _LAST_CELL = np.array([2.0**-16, 2.0**32], np.float32).view(np.int32) >> _SHIFT
#: The part by which the loop's SNR, in float32, may differ from the channel's.
_SLACK = 2e-4
#: Batches in one thread's turn: a few milliseconds.
_SHARE = 32


class Sieve:
    """For a link whose rate rises with the SNR, and whose bits are lost independently."""

    def __init__(self, link: Link, fading: SteadyFading, batch: int) -> None:
        self._link, self.fading, self.batch = link, fading, batch

    @functools.cached_property
    def bounds(self) -> np.ndarray:
        """Each cell's least and most rate, and least and most -log(1 - BER)."""
        cells = np.arange(_FIRST_CELL, _LAST_CELL + 1, dtype=np.int32)
        edges = (cells << _SHIFT).view(np.float32).astype(float)
        snr = np.array([edges[:-1] * (1 - _SLACK), edges[1:] * (1 + _SLACK)])
        hazard = -np.log1p(-self._link.loss(snr[::-1], 1))
        bounds = np.column_stack([*self._link.rate_bps(snr), *hazard])
        bounds[[0, -1]] = 0, np.inf, 0, np.inf  # These stand for all that lies beyond.
        return bounds


class Sifting:
    """One period in the sieve. All threads but the caller's set to work on it at once.

    Piece i has `arrivals[i]` at its user's `peak_bps`, which `rng` is about to draw.
    """

    def __init__(
        self,
        sieve: Sieve,
        rng: np.random.Generator,
        pieces: Pieces,
        arrivals: np.ndarray,
        peak_bps: np.ndarray,
        counts: Counts,
        threads: int,
    ) -> None:
        from netsim.world.traffic.sieve_loop import sift

        self.pieces, self.counts, self._sift = pieces, counts, sift
        ends, length_s = np.cumsum(arrivals), pieces.end_s - pieces.start_s
        self._given = (
            sieve.batch,
            (ends, pieces.row, pieces.start_s, length_s, pieces.value[1], peak_bps),
            sieve.fading,
            (sieve.bounds, _SHIFT, int(_FIRST_CELL)),
            (float(counts.bin_s), SLACK, counts.first_bin),
        )
        self._shares: list[tuple[Future[np.ndarray], slice, tuple[Any, ...]]] = []
        source, total, step = rng.bit_generator, int(ends[-1]), _SHARE * sieve.batch
        assert isinstance(source, np.random.PCG64)
        for start in range(0, total, step):
            stop, state = min(start + step, total), source.state["state"]
            first, last = ends.searchsorted([start, stop - 1], side="right").tolist()
            users = slice(pieces.row[first], pieces.row[last] + 1)
            own = np.zeros((users.stop - users.start, counts.table.shape[1], 3), np.int64)
            pcg = np.array(
                [*divmod(state["state"], 2**64), *divmod(state["inc"], 2**64)], np.uint64
            )
            source.advance(3 * step)
            share = start, stop, first, pcg, own
            job = _helpers(threads - 1).submit(self._sifted, *share) if threads > 1 else Future()
            self._shares.append((job, users, share))

    def finish(self) -> Iterator[np.ndarray]:
        """Fill `counts` with the clear cases, and give the others as `sift` does."""
        while self._shares:  # Helpers take shares from the front, and the caller from the back.
            job, users, share = self._shares.pop()
            yield self._sifted(*share) if job.cancel() else job.result()
            self.counts.table[:, :, users] += share[-1].T

    def cancel(self) -> None:
        """Drop the work that has not begun."""
        for job, _, _ in self._shares:
            job.cancel()

    def _sifted(self, *share: Any) -> np.ndarray:
        return self._sift(self._given, *share).copy()  # The copy frees the room that was spare.


@functools.cache
def _helpers(count: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(count, "packets")
