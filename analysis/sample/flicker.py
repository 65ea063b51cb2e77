"""The order of the colours within a time bin, which is the witness of blinks shorter than one.

The likelihood of the photons is that of the bins' counts, times that of their order. To second
order, the latter depends only on the covariance of two photons' colours at each lag.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Numbers
from ..bursts.data import Bursts, whole_ticks
from ..lanes import kernel
from ..photons import ACCEPTOR, ACCEPTOR_EXCITED

ECHO_S = 4e-6
"""Afterpulses and dead time make closer pairs agree or differ, whatever the dyes do."""
_LEVELS, _OCTAVES = 8, 10
# A colour is taken relative to the level among so many photons on each side.
_AROUND = 50
_MOST_PARTNERS, _MOST_PHOTONS = 40, 600_000


class ColourPairs(NamedTuple):
    """Normal equations for the covariance of colour, for each class of level and octave of lag.

    Each stretch of photons has a mean of its own, so only differences between lags are measured.
    """

    levels: Floats
    lights: Floats
    """The count rate at each level, over the usual one."""
    lags_s: Floats
    scores: Floats
    """(levels, lags)."""
    information: Floats
    """(levels, lags, lags)."""

    def log_likelihood(self, covariances: Numbers) -> Numbers:
        """Of (..., levels, lags), less that of colours in random order."""
        pulls = (covariances[..., None, :] @ self.information)[..., 0, :]
        return np.sum(covariances * (self.scores - pulls / 2), axis=(-2, -1))

    def within(self, bin_s: float) -> "ColourPairs":
        """What is left if longer lags are free, and so is a slope, which transitions give."""
        longer = np.eye(_OCTAVES)[:, self.lags_s > bin_s]
        free = np.column_stack([longer, np.minimum(self.lags_s / bin_s, 1)])
        pulls = self.information @ free
        taken = pulls @ np.linalg.pinv(free.T @ pulls, 1e-9, hermitian=True) @ free.T
        return self._replace(
            scores=self.scores - (taken @ self.scores[..., None])[..., 0],
            information=self.information - taken @ self.information,
        )

    def likeliest_blinks(self) -> tuple[float, float, float]:
        """Their gain in log L, their odds and their time, if a dark acceptor has the level 0."""
        times_s = 2 * ECHO_S * 1.5 ** np.arange(1, 8)
        shapes = self.levels[:, None] ** 2 * np.exp(-self.lags_s / times_s[:, None, None])
        scores = np.einsum("tlk,lk->t", shapes, self.scores).clip(0)
        weights = np.einsum("tlk,lkj,tlj->t", shapes, self.information, shapes).clip(1e-3)
        best = np.argmax(scores**2 / weights)
        return scores[best] ** 2 / weights[best] / 2, scores[best] / weights[best], times_s[best]

    def fall(self, lag_s: float) -> tuple[float, float]:
        """By how much the covariance falls over the two octaves up to this lag, and its error."""
        weights = _variances(self.levels)[:, None] ** 2
        last = int(np.searchsorted(self.lags_s, lag_s).clip(3, _OCTAVES)) - 1
        contrast = np.eye(_OCTAVES)[last - 2] - np.eye(_OCTAVES)[last]
        pooled = np.sum(weights[..., None] * self.information, axis=0)
        contrast = np.linalg.pinv(pooled, 1e-9, hermitian=True) @ contrast
        noise = np.sum(weights[..., None] ** 2 * self.information, axis=0)
        fall = contrast @ np.sum(weights * self.scores, axis=0)
        return float(fall), float(np.sqrt(abs(contrast @ noise @ contrast)))


def colour_pairs(bursts: Bursts, shares: Numbers, stretch_s: float) -> ColourPairs:
    """Of the pairs within stretches of this length. `shares` are of background; NaN hides."""
    used = np.flatnonzero((bursts.channels < ACCEPTOR_EXCITED) & ~np.isnan(shares))[:_MOST_PHOTONS]
    background_hz = bursts.background_hz.mean(axis=0)[:2]
    strays = shares[used] * background_hz[ACCEPTOR] / max(background_hz.sum(), 1e-9)
    colours = (bursts.channels[used] == ACCEPTOR) - strays.astype(np.float64)
    signal = 1 - shares[used].astype(np.float64)
    offsets, ticks = np.searchsorted(used, bursts.offsets), bursts.ticks[used].astype(np.int64)
    stretch = whole_ticks(stretch_s, bursts.clock_s)
    opens = np.diff(ticks // stretch, prepend=-1) != 0
    opens[offsets[offsets < used.size]] = True
    edges = np.append(np.flatnonzero(opens), used.size)

    owners = np.searchsorted(offsets, edges[:-1], "right")
    low = np.maximum(edges[:-1] - _AROUND, offsets[owners - 1])
    high = np.minimum(edges[1:] + _AROUND, offsets[owners])
    sums = [np.append(0, np.cumsum(each)) for each in (colours, signal)]
    acceptors, light = (each[high] - each[low] - np.diff(each[edges]) for each in sums)
    levels = ((acceptors + 0.5) / (light + 1)).clip(0, 0.999)
    deviates = colours - signal * np.repeat(levels, np.diff(edges))

    scores, information = np.zeros((_LEVELS, _OCTAVES)), np.zeros((_LEVELS, _OCTAVES, _OCTAVES))
    kinds, work = (levels * _LEVELS).astype(np.int64), np.zeros((4, _OCTAVES))
    echo = ECHO_S / bursts.clock_s
    _add_pairs(ticks, deviates, signal, edges, kinds, echo, work, scores, information)
    centres = (np.arange(_LEVELS) + 0.5) / _LEVELS
    rates = np.diff(edges) * (high - low) / (ticks[high - 1] - ticks[low] + stretch)
    photons = np.bincount(kinds, np.diff(edges), _LEVELS) + 1e-9
    usual = np.exp(np.log(rates / np.diff(edges)) @ np.diff(edges) / photons.sum())
    lights = (np.bincount(kinds, rates, _LEVELS) / photons / usual).clip(0.2, 2)
    # A stretch counts by its photons and not by its pairs, as it does in a level.
    weights = used.size / max(levels.size, 1) / _variances(centres)[:, None] ** 2
    lags_s = ECHO_S * (work[3] + 1.5 * 2.0 ** np.arange(_OCTAVES)) / (work[2] + 1)
    return ColourPairs(centres, lights, lags_s, scores * weights, information * weights[..., None])


def _variances(levels: Floats) -> Floats:
    """Of one photon's colour. Background keeps them from zero."""
    return np.maximum(levels * (1 - levels), 0.1)


@kernel
def _add_pairs(
    ticks: Ints,
    deviates: Floats,
    signal: Floats,
    edges: Ints,
    kinds: Ints,
    echo_ticks: float,
    work: Floats,
    scores: Floats,
    information: Floats,
) -> None:
    """`work` has a stretch's pairs and products by octave, and gains all the pairs and lags."""
    for stretch in range(kinds.size):
        start, stop, kind = edges[stretch], edges[stretch + 1], kinds[stretch]
        pairs, total, octaves = 0, 0.0, 0
        for one in range(start, stop):
            for other in range(one + 1, min(stop, one + _MOST_PARTNERS)):
                # A double's exponent is its octave.
                lag = np.float64((ticks[other] - ticks[one]) / echo_ticks)
                octave = min(int(lag.view(np.int64) >> 52) - 1023, _OCTAVES - 1)
                if octave >= 0:
                    product = deviates[one] * deviates[other]
                    pairs, total, octaves = pairs + 1, total + product, max(octaves, octave + 1)
                    work[0, octave] += 1
                    work[1, octave] += product
                    work[2, octave] += 1 / (stop - start)
                    work[3, octave] += lag / (stop - start)
        lit = signal[start] ** 2
        for row in range(octaves):
            share, weight = work[0, row] / pairs, lit / (stop - start)
            scores[kind, row] += weight * (work[1, row] - share * total)
            for column in range(octaves):
                crossed = work[0, column] * ((row == column) - share)
                information[kind, row, column] += weight * lit * crossed
        for row in range(octaves):
            work[0, row] = work[1, row] = 0.0
