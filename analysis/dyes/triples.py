"""Counting triples of photons: a pair at some lag, and a third in the same slot of a burst."""

import math
from dataclasses import dataclass

import numba
import numpy as np

from ..arrays import Bytes, Floats, Ints
from ..bursts.data import offsets_of, tally
from ..photons import ACCEPTOR_EXCITED
from .neighbours import Surroundings
from .state_photons import GROUPS

# A slot lasts so many usual gaps: enough for a third photon, and brief against the diffusion.
SLOT_GAPS = 10
# Lags run up to this share of a slot, in so many bins of equal ratio.
LONGEST_LAG, LAG_BINS = 0.6, 16
# The least period that is allowed for, of a clock or of a laser's pulses.
GRAIN_S = 50e-9
# A slot counts for nothing if this share of the light around it is background.
MOST_BACKGROUND = 0.5


@dataclass(frozen=True, slots=True)
class Lags:
    slot_s: float
    shortest_s: float
    """Beyond the detectors' dead time."""
    blur_s: float
    """Times are blurred so much, lest the comb of ticks or pulses show in the narrowest bins."""

    @classmethod
    def of(cls, photons: Surroundings, period_s: float) -> "Lags":
        """`period_s` is that of the clock or the pulses, whichever is longer."""
        bursts, grain_s = photons.bursts, max(period_s, GRAIN_S)
        detectors = bursts.channels if bursts.detectors is None else bursts.detectors
        dead_s = 0.0
        for detector in np.unique(detectors):
            # Under µs-ALEX only these photons keep their times.
            ticks = bursts.ticks[(detectors == detector) & (bursts.channels != ACCEPTOR_EXCITED)]
            gaps = np.sort(np.abs(np.diff(ticks)))
            if gaps.size > 5000:
                dead_s = max(dead_s, float(gaps[gaps.size // 2000]) * bursts.clock_s)
        shortest_s = min(dead_s, 1e-6) + 3 * grain_s
        slot_s = max(SLOT_GAPS * float(np.median(photons.usual_gaps_s)), 50 * shortest_s)
        return cls(slot_s, shortest_s, 0.6 * grain_s)

    @property
    def edges_s(self) -> Floats:
        return np.geomspace(self.shortest_s, LONGEST_LAG * self.slot_s, LAG_BINS + 1)

    @property
    def shares(self) -> Floats:
        """Of all pairs in a slot, in steady light."""
        return -np.diff((1 - self.edges_s / self.slot_s) ** 2)


@dataclass(frozen=True, slots=True, eq=False)
class Triples:
    """Weighted sums over slots. The last three axes are the channels of the pair and the third.

    Each is scaled to stand for the product of a slot's three mean counts, without background.
    """

    counts: Floats
    """(GROUPS, levels, LAG_BINS, 3, 3, 3)."""
    variances: Floats
    """(levels, LAG_BINS, 3, 3, 3): of the counts of all groups, from the shot noise of pairs."""
    echoes: Floats
    """(levels, 3, 3, 3): what would be added if each photon had an afterpulse."""

    def __add__(self, other: "Triples") -> "Triples":
        return Triples(
            self.counts + other.counts, self.variances + other.variances, self.echoes + other.echoes
        )


@dataclass(frozen=True, slots=True, eq=False)
class Slots:
    """Bursts cut into stretches of one length."""

    photons: Surroundings
    lags: Lags
    times_s: Floats
    """Each photon's, since the first of its burst."""
    numbers: Ints
    """Each photon's slot."""
    offsets: Ints
    """Each burst's first slot."""

    @classmethod
    def of(cls, photons: Surroundings, lags: Lags) -> "Slots":
        bursts = photons.bursts
        ticks = bursts.ticks - bursts.ticks[bursts.offsets[:-1]][photons.owners]
        times_s = ticks * bursts.clock_s
        within = (times_s / lags.slot_s).astype(np.int64).clip(0)
        offsets = offsets_of(np.maximum.reduceat(within, bursts.offsets[:-1]) + 1)
        numbers = np.maximum.accumulate(offsets[photons.owners] + within)
        return cls(photons, lags, times_s, numbers, offsets)

    def triples(self, weights: Floats, levels: Floats, first_burst: int) -> Triples:
        """Both rest on the photons outside a slot. It counts for the likeliest of its `levels`."""
        bursts, lags = self.photons.bursts, self.lags
        owners = np.repeat(np.arange(len(bursts)), np.diff(self.offsets))
        counts = tally(self.numbers, bursts.channels, owners.size, 3)
        background = bursts.background_hz[owners] * lags.slot_s
        light = np.convolve(counts.sum(axis=1), [0.25, 0.25, 0, 0.25, 0.25])[2:-2] + 1e-9
        # Triples go as the light's cube. Left so, the brightest moments would be all that counts.
        weights = weights / (light + SLOT_GAPS / 2) ** 2
        weights *= (1 - background.sum(axis=1) / light / MOST_BACKGROUND).clip(0)
        # The search chose the ends of a burst for their photons.
        weights[self.offsets[:-1]] = weights[self.offsets[1:] - 1] = 0
        blur_s = np.random.default_rng(first_burst).normal(0, lags.blur_s, self.times_s.size)
        found = Triples(
            np.zeros((GROUPS, levels.shape[1], LAG_BINS, 3, 3, 3)),
            np.zeros((levels.shape[1], LAG_BINS, 3, 3, 3)),
            np.zeros((levels.shape[1], 3, 3, 3)),
        )
        _count(
            (self.times_s + blur_s) / lags.shortest_s,
            bursts.channels,
            counts,
            background,
            weights,
            (owners + first_burst) % GROUPS,
            levels.argmax(axis=1),
            1 / math.log(lags.edges_s[1] / lags.shortest_s),
            1 / lags.shares,
            found.counts,
            found.variances,
            found.echoes,
        )
        return found


@numba.njit(cache=True, nogil=True, fastmath=True)
def _count(
    times: Floats,
    channels: Bytes,
    counts: Ints,
    background: Floats,
    weights: Floats,
    groups: Ints,
    levels: Ints,
    bins_per_e: float,
    scales: Floats,
    sums: Floats,
    variances: Floats,
    echoes: Floats,
) -> None:
    """Times are in units of the shortest lag."""
    pairs, stop = np.empty((3, 3, scales.size)), 0
    for slot in range(len(counts)):
        n, b, weight, level = counts[slot], background[slot], weights[slot], levels[slot]
        start, stop = stop, stop + n[0] + n[1] + n[2]
        if weight == 0:
            continue
        pairs[:] = 0
        for first in range(start, stop):
            for second in range(first + 1, stop):
                place = math.log(abs(times[second] - times[first]) + 1e-9) * bins_per_e
                if 0 <= place < scales.size:
                    pairs[channels[first], channels[second], int(place)] += 1
        table = sums[groups[slot], level]
        for i in range(3):
            for j in range(3):
                for k in range(3):
                    # No photon may be taken twice.
                    left = n[k] - b[k]
                    third = weight * (left - (k == i) - (k == j))
                    with_i, with_j = n[i] * (left - (k == i)), n[j] * (left - (k == j))
                    unlit = weight * (b[i] * b[j] * left - b[i] * with_j - b[j] * with_i)
                    echoes[level, i, j, k] += 2 * weight * with_i * (i == j)
                    for lag_bin in range(scales.size):
                        each = third * scales[lag_bin]
                        found = pairs[i, j, lag_bin] + pairs[j, i, lag_bin]
                        table[lag_bin, i, j, k] += found * each + unlit
                        variances[level, lag_bin, i, j, k] += found * (1 + (i == j)) * each**2
