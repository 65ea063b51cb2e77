"""Measures how far two cards' clocks are apart, from photons that both saw at once."""

from dataclasses import dataclass

import numba
import numpy as np

from ...analysis.arrays import Ints

_HALF_LAGS = 128
_BIN_TICKS = (32768, 4096, 512, 64, 8, 1)
MOST_PHOTONS = 300_000


@dataclass(frozen=True, slots=True, kw_only=True)
class Offset:
    """The second card's times are late by `ticks`, give or take the peak's half width."""

    ticks: int
    half_width_ticks: int


@numba.njit(cache=True, nogil=True)
def _count_pairs(first: Ints, weights: Ints, second: Ints, counts: Ints, pairs: Ints) -> None:
    """Add to `pairs[k]` the photon pairs whose bin on the second card is k further on."""
    start = 0
    for one in range(first.size):
        while start < second.size and second[start] < first[one]:
            start += 1
        other = start
        while other < second.size and second[other] - first[one] < pairs.size:
            pairs[second[other] - first[one]] += weights[one] * counts[other]
            other += 1


def _correlate(first: Ints, second: Ints, bin_ticks: int) -> Ints:
    reach = (_HALF_LAGS + 1) * bin_ticks
    # Only photons that have partners at every lag count, so that chance gives a flat curve.
    first = first[(first > second[0] + reach) & (first < second[-1] - reach)]
    pairs = np.zeros(2 * _HALF_LAGS + 1, np.int64)
    first_bins, weights = np.unique(first // bin_ticks - _HALF_LAGS, return_counts=True)
    second_bins, counts = np.unique(second // bin_ticks, return_counts=True)
    _count_pairs(first_bins, weights, second_bins, counts, pairs)
    return pairs


def measure_offset(first: Ints, second: Ints) -> Offset | None:
    """Zoom in on the peak of the cross-correlation, or return None if it has no single one."""
    first, second = first[:MOST_PHOTONS], second[:MOST_PHOTONS]
    if not (first.size and second.size):
        return None
    found = None
    for bin_ticks in _BIN_TICKS:
        centre = found.ticks if found else 0
        pairs = _correlate(first, second - centre, bin_ticks)
        chance = np.median(pairs)
        excess = pairs - chance
        # The constant allows for the long tail of small counts.
        noise = max(np.sqrt(chance + 2), 1.48 * np.median(np.abs(excess)))
        if excess.max() < 7 * noise:
            continue
        top = np.flatnonzero(excess > excess.max() / 2)
        if top[-1] - top[0] > 2 * top.size + 4:
            break  # Several peaks, as a pulsed laser gives: which is the true one cannot be told.
        lag = np.average(top, weights=excess[top]) - _HALF_LAGS
        found = Offset(
            ticks=centre + round(lag * bin_ticks),
            half_width_ticks=int(top[-1] - top[0] + 1) * bin_ticks // 2,
        )
    return found
