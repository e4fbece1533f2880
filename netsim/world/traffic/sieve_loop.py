"""The compiled loop of `sieve.py`. Importing it loads Numba."""

from typing import Any

import numba
import numba.extending
import numpy as np
from numpy import uint64

from netsim.world.compiled import loop

#: Below this power, the rounding of a fade's coefficient could pass the slack of the bounds.
_DEEPEST = np.float32(1e-3)
_PCG_HIGH, _PCG_LOW = uint64(0x2360ED051FC65DA4), uint64(0x4385DF649FCCF645)


def _typed_high_product(_typing: Any, _one: Any, _other: Any) -> tuple[Any, Any]:
    """The upper half of the 128-bit product of two uint64."""

    def emit(_context: Any, code: Any, _signature: Any, factors: Any) -> Any:
        wide = type(factors[0].type)(128)
        product = code.mul(*(code.zext(factor, wide) for factor in factors))
        return code.trunc(code.lshr(product, wide(64)), factors[0].type)

    return numba.uint64(numba.uint64, numba.uint64), emit


_high_product: Any = numba.extending.intrinsic(_typed_high_product)


@loop
def sift(given: Any, start: int, stop: int, piece: int, pcg: Any, counts: Any) -> np.ndarray:
    """Draw arrivals `start` to `stop` as `CoxTraffic.packets` does, and count the clear cases.

    `piece` holds the first, and `counts` is (users, bins, 3) from its user on. Gives the other
    cases as rows of piece, time, the rate above which the arrival is kept, and its luck.
    """
    batch, pieces, fading, (bounds, shift, first_cell), (bin_s, bin_slack, first_bin) = given
    ends, row, start_s, length_s, size_bits, peak_bps = pieces
    mean_snr, speed_m_s, (samples_per_m, direct, tables, offsets, gains) = fading
    state_high, state_low, step_high, step_low = pcg[0], pcg[1], pcg[2], pcg[3]
    unsure, unsure_count, first_user = np.empty((stop - start, 4)), 0, row[piece]
    draws, samples = np.empty((3, batch)), np.empty(batch, np.int64)
    bins, cells = np.empty(batch, np.int64), np.empty(batch, np.int64)
    scattered = np.empty((2, batch), np.complex64)
    time_s, bar_bps, luck = draws[0], draws[1], draws[2]

    for base in range(start, stop, batch):
        # `Generator.random((3, size))` on PCG64, inlined: calls to NumPy's take twice as long.
        size = uint64(min(batch, stop - base))
        for kind in range(3):
            for i in range(size):
                carried = _high_product(state_low, _PCG_LOW) + state_low * _PCG_HIGH + step_high
                state_low = state_low * _PCG_LOW + step_low
                state_high = state_high * _PCG_LOW + carried + uint64(state_low < step_low)
                word, turn = state_high ^ state_low, state_high >> uint64(58)
                word = word >> turn | word << (uint64(64) - turn & uint64(63))
                draws[kind, i] = np.int64(word >> uint64(11)) * 2.0**-53

        # An unsigned index spares the test for a negative one, and lets a loop vectorise.
        high = uint64(0)
        while high < size:
            while ends[piece] <= base + np.int64(high):
                piece += 1
            low, high, user = high, min(uint64(ends[piece] - base), size), row[piece]

            begin_s, span_s, top_bps = start_s[piece], length_s[piece], peak_bps[user]
            for i in range(low, high):
                time_s[i] = at_s = begin_s + time_s[i] * span_s
                bar_bps[i] *= top_bps
                samples[i] = np.int64(at_s * speed_m_s * samples_per_m)
                bins[i] = np.int64(at_s / bin_s + bin_slack) - first_bin

            # The tables lie outside the core's cache, so these reads have a loop of their own.
            earliest = np.int64(begin_s * speed_m_s * samples_per_m)
            for part in range(2):
                table = tables[part]
                origin = (earliest + offsets[part, user]) % table.size - earliest
                for i in range(low, high):
                    index = samples[i] + origin
                    if index >= table.size:
                        index %= table.size
                    scattered[part, i] = table[uint64(index)]

            ray, one, other, mean = direct[user], gains[0, user], gains[1, user], mean_snr[user]
            for i in range(low, high):
                h = ray + one * scattered[0, i] + other * scattered[1, i]
                power = h.real * h.real + h.imag * h.imag
                cell = (np.float32(mean * power).view(np.int32) >> shift) - first_cell
                cells[i] = min(max(cell, 0), len(bounds) - 1) * (power > _DEEPEST)

            bits, own = size_bits[piece], uint64(user - first_user)
            for i in range(low, high):
                at, bar, fate, when = uint64(cells[i]), bar_bps[i], luck[i], uint64(bins[i])
                kept = arrives = bar < bounds[at, 0]
                is_clear = kept | (bar >= bounds[at, 1])
                if kept & (fate < bits * bounds[at, 3]):
                    endured = -np.log1p(-fate) / bits
                    arrives = endured > bounds[at, 3]
                    is_clear = arrives | (endured < bounds[at, 2])
                if is_clear:
                    counts[own, when, 0] += kept
                    counts[own, when, 1] += arrives
                    counts[own, when, 2] += arrives * np.int64(bits)
                else:
                    unsure[unsure_count, 0], unsure[unsure_count, 1] = piece, time_s[i]
                    unsure[unsure_count, 2], unsure[unsure_count, 3] = bar, fate
                    unsure_count += 1
    return unsure[:unsure_count]
