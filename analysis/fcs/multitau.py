"""The multi-tau pair count, compiled.

Entry [level, k] counts the pairs of an earlier photon a and a later photon b with
(b >> level) - (a >> level) = k. Level 0 uses k = 1 to 15, and the others k = 8 to 15.

The stream is taken in pieces of a few hundred photons. At fine levels, where most bins would be
empty, a piece's pairs are visited one by one; at coarse levels its bins are multiplied. Both give
the same whole numbers, so the level at which they meet can follow the count rate.
"""

import numba
import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros

from ..arrays import Bytes, Floats, Ints
from ..lanes import inner

LAGS = 16
ROW = 32
PIECE_PHOTONS = 512
PIECE_BINS = 4096


@numba.njit(cache=True, nogil=True)
def select(ticks: Ints, keys: Bytes, wanted: Bytes, origin: int, kept: Ints) -> Ints:
    """`kept`, followed by the ticks since `origin` of the photons whose key is wanted."""
    chosen = np.empty(kept.size + ticks.size + 1, np.int64)
    for i in range(kept.size):
        chosen[i] = kept[i]
    count = np.uint64(kept.size)
    for i in range(ticks.size):
        chosen[count] = ticks[i] - origin
        count += np.uint64(wanted[keys[i]])
    return chosen[:count]


@inner
def _visit_pairs(a: Ints, b: Ints, first_a: int, levels: int, pairs: Ints) -> None:
    """Count the levels below `levels`. `pairs` is flat."""
    reach = (LAGS // 2) << levels
    ahead = first_a
    for later in b:
        while ahead < a.size and a[np.uint64(ahead)] < later:
            ahead += 1
        for i in range(ahead - 1, -1, -1):
            earlier = a[np.uint64(i)]
            if later - earlier >= reach:
                break
            # A pair can count at this level and the next. Other k land in unused entries.
            level = 60 - leading_zeros((later - earlier) | 8)
            pairs[np.uint64(level * ROW + (later >> level) - (earlier >> level))] += 1
            level += 1
            pairs[np.uint64(level * ROW + (later >> level) - (earlier >> level))] += level < levels


@numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, fastmath=True)
def _multiply_bins(a: Floats, b: Floats, bins: int, pairs: Ints) -> None:
    """Add eight lags to `pairs`, of which a[0] is the longest from b[0]."""
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = 0.0
    for j in range(bins):
        s0 += b[j] * a[j + 7]
        s1 += b[j] * a[j + 6]
        s2 += b[j] * a[j + 5]
        s3 += b[j] * a[j + 4]
        s4 += b[j] * a[j + 3]
        s5 += b[j] * a[j + 2]
        s6 += b[j] * a[j + 1]
        s7 += b[j] * a[j]
    for k, total in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
        pairs[k] += int(total)


@inner
def _fill_bins(ticks: Ints, level: int, first_bin: int, bins: int, counts: Floats) -> None:
    for j in range(bins):
        counts[j] = 0.0
    for tick in ticks:
        counts[np.uint64((tick >> level) - first_bin)] += 1.0


@inner
def _halve(fine: Floats, bins: int, coarse: Floats) -> None:
    for j in range(bins):
        coarse[j] = fine[2 * j] + fine[2 * j + 1]


@inner
def _reached(ticks: Ints, low: int, high: int, tick: int) -> int:
    """The first index from `low` to `high` whose tick is not before `tick`."""
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ticks[middle] < tick else (low, middle)
    return low


@numba.njit(cache=True, nogil=True)
def count_pairs(
    a: Ints, b: Ints, next_a: int, start: int, stop: int, recent: Floats, pairs: Ints
) -> None:
    """Count the pairs whose later photon comes from tick `start` up to `stop`.

    `b` and `a[next_a:]` are those ticks' photons, and `a[:next_a]` at least the last
    PIECE_PHOTONS before them. `recent[level]` holds the last LAGS bins of a, ending with the
    one that holds `start`, and is brought up to `stop`.
    """
    levels = recent.shape[0]
    # Two rows for each stream take turns as the fine and the coarse level.
    work = np.empty((4, PIECE_BINS + 2 * LAGS))
    next_b = int(np.int64(0))  # As a constant it would have `_reached` compiled twice.
    while start < stop:
        end = stop
        if next_a + PIECE_PHOTONS < a.size:
            end = min(end, a[next_a + PIECE_PHOTONS])
        if next_b + PIECE_PHOTONS < b.size:
            end = min(end, b[next_b + PIECE_PHOTONS])
        end = max(end, start + 1)
        binned = min(64 - leading_zeros((end - start) // PIECE_BINS), levels)
        if next_a >= PIECE_PHOTONS:
            while binned > 0 and a[next_a - PIECE_PHOTONS] >= start - (LAGS << binned):
                binned -= 1
        if binned < levels:
            end = min(end, start + (PIECE_BINS << binned))
        end_a, end_b = _reached(a, next_a, a.size, end), _reached(b, next_b, b.size, end)

        if binned > 0:
            _visit_pairs(a[:end_a], b[next_b:end_b], next_a, binned, pairs)
        for level in range(binned, levels):
            first, turn = start >> level, level & 1
            bins = (end >> level) - first + 1
            row_a, row_b = work[turn], work[2 + turn]
            if level == binned:
                _fill_bins(a[next_a:end_a], level, first, bins, row_a[LAGS:])
                _fill_bins(b[next_b:end_b], level, first, bins, row_b[LAGS:])
            # The next level starts from the new photons alone, before the older ones join them.
            row_a[LAGS - 1] = row_b[LAGS - 1] = row_a[LAGS + bins] = row_b[LAGS + bins] = 0.0
            coarse_bins, even = (end >> (level + 1)) - (first >> 1) + 1, LAGS - (first & 1)
            _halve(row_a[even:], coarse_bins, work[1 - turn, LAGS:])
            _halve(row_b[even:], coarse_bins, work[3 - turn, LAGS:])
            for k in range(LAGS - 1):
                row_a[k + 1] = recent[level, k]
            row_a[LAGS] += recent[level, LAGS - 1]
            _multiply_bins(row_a[1:], row_b[LAGS:], bins, pairs[level * ROW + 8 :])
            if level == 0:
                _multiply_bins(row_a[9:], row_b[LAGS:], bins, pairs[0:])
            for k in range(LAGS):
                recent[level, k] = row_a[bins + k]
        for level in range(binned):
            first = (end >> level) - LAGS + 1
            for k in range(LAGS):
                recent[level, k] = 0.0
            i = end_a - 1
            while i >= 0 and a[i] >> level >= first:
                recent[level, (a[i] >> level) - first] += 1.0
                i -= 1
        start, next_a, next_b = end, end_a, end_b
