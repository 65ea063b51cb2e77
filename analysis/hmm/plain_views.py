"""Three views of the colours that need no model. `docs/plain-views.md` defines them.

Each view is a ratio of sums. They are kept apart for each set of molecules, to show its noise.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Bytes, Floats, Ints, Numbers
from ..bursts.data import offsets_of
from ..criteria import LEAST_BINS_A_VISIT, LEAST_GAP, LEAST_MOLECULES, LEAST_SETS, STRETCHES
from ..lanes import kernel

EDGES = np.linspace(0, 1, 26)
# In longer windows shot noise is far below a class, so they would show no further level.
_WINDOW_PHOTONS = (10, 30, 100, 300, 1000)
# In log L. Shot noise alone then seldom makes a dwell.
_TRANSITION_COST = 5.0


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class TimeBins:
    """The time bins that hold photons, burst after burst."""

    counts: Ints
    """(bins, channels)."""
    waits: Ints
    """Since the bin before, in bins."""
    offsets: Ints
    molecules: Ints
    """Of each burst."""
    bin_s: float
    background: Floats
    """(channels,): the chance that a photon is background in that channel."""


class Sums(NamedTuple):
    """Both are (sets, curves, points), or broadcast to that."""

    above: Floats
    below: Floats


class PlainViews:
    """The windows, lags and decoder, which colours do not change: so replicas share them."""

    def __init__(self, bins: TimeBins, emission: Floats, rng: np.random.Generator) -> None:
        """`emission` is (levels, channels), without background."""
        self._offsets, lengths = bins.offsets, np.diff(bins.offsets)
        self._burst_of = np.repeat(np.arange(lengths.size), lengths)
        # Sets follow each other in time, and share no molecule unless there are too few.
        starts = bins.offsets[:-1]
        if np.unique(bins.molecules).size >= LEAST_SETS:
            starts = starts[np.searchsorted(bins.molecules, bins.molecules)]
        self._sets = np.unique(starts * STRETCHES // lengths.sum(), return_inverse=True)[1]
        self.n_sets = int(self._sets[-1]) + 1

        seen = emission * (1 - bins.background.sum()) + bins.background
        stoichiometries = seen[:, :2].sum(axis=1)
        usual = stoichiometries[np.abs(stoichiometries - 0.5).argmin()]
        self._both_dyes = usual / 2, (1 + usual) / 2 if seen.shape[1] > 2 else np.inf
        levels = emission[:, 1] / emission[:, :2].sum(axis=1).clip(1e-9)
        kept: list[int] = []
        for state in np.argsort(levels):
            apart = not kept or levels[state] - levels[kept[-1]] >= LEAST_GAP
            kept += [state] * bool(apart and self._has_both_dyes(stoichiometries[state]))
        self.levels = levels[kept]
        self.seen_levels = (seen[kept, 1] / stoichiometries[kept]).clip(0.01, 0.99)

        self._so_far = offsets_of(bins.counts.sum(axis=1))
        photons = np.diff(self._so_far[bins.offsets]) * usual
        least = max(round(photons.sum() / lengths.sum()), _WINDOW_PHOTONS[0])
        sizes = [least, *(n for n in _WINDOW_PHOTONS if n >= 2 * least)]
        self.window_photons = [int(n) for n in sizes if np.sum(photons // n) >= LEAST_MOLECULES]
        self._windows = [self._cut(photons // n, rng) for n in self.window_photons]

        # Pairs grow as the square of the light, so a few bright molecules would have all the say.
        # Sets count alike instead, but for the dimmest, which are mostly shot noise.
        squares = np.bincount(self._sets[self._burst_of], np.diff(self._so_far) ** 2.0)
        self._pair_weights = 1 / (squares / np.median(squares).clip(1)).clip(0.25)[:, None, None]
        self._times = np.cumsum(bins.waits)
        spans = np.sort(self._times[bins.offsets[1:] - 1] - self._times[bins.offsets[:-1]]) + 1
        # At lags that few bursts reach, their scatter cannot be known.
        reached = int(spans[-min(LEAST_MOLECULES, spans.size // 2 + 1)])
        self.lag_bins = 2 ** np.arange(max(reached.bit_length(), 2))
        earlier = offsets_of(np.bincount(self._times)).astype(np.uint32)
        ends = bins.offsets[1:].astype(np.uint32)[self._burst_of]
        reach = [earlier.take(self._times + lag, mode="clip") for lag in self.lag_bins]
        self._reach = np.minimum(reach, ends)
        octaves = np.arange(0, int(spans[-1]).bit_length() + 0.5, 0.5)
        self.dwell_bins = np.unique(np.round(2**octaves))
        self._dwell_class = np.searchsorted(self.dwell_bins, np.arange(spans[-1] + 1), "right") - 1

    def of(self, counts: Ints) -> dict[str, Sums]:
        so_far = np.zeros((counts.shape[1], len(counts) + 1), np.int64)
        np.cumsum(counts.T, axis=1, out=so_far[:, 1:])
        shape = (2, self.n_sets, len(self._windows), EDGES.size - 1)
        histograms, two_lasers = np.zeros(shape), counts.shape[1] > 2
        acceptors, photons = np.diff(so_far[1]), np.diff(so_far[0] + so_far[1])
        for row, (cuts, sets, full, dither) in enumerate(self._windows):
            inside = np.diff(so_far.take(cuts, axis=1))
            excited, total = inside[0] + inside[1], inside.sum(axis=0)
            both = self._has_both_dyes((excited + dither) / (total + 1)) | (not two_lasers)
            shares = [(inside[1], excited, full & both), (excited, total, full)]
            for view, (part, whole, counted) in enumerate(shares[: 1 + two_lasers]):
                cells = sets * shape[3] + ((part + dither) / (whole + 1) * shape[3]).astype(int)
                found = np.bincount(cells, counted, self.n_sets * shape[3])
                histograms[view, :, row] = found.reshape(self.n_sets, -1)
            if two_lasers and row == min(1, shape[2] - 1):
                lit = np.repeat(both, np.diff(cuts))
                acceptors, photons = acceptors * lit, photons * lit

        mean = acceptors.sum() / max(photons.sum(), 1)
        running = offsets_of(acceptors), offsets_of(photons)
        pairs = np.zeros((2, self.n_sets, 1, self.lag_bins.size - 1))
        _sum_pairs(*running, mean, self._reach, self._offsets, self._sets, pairs[:, :, 0])

        tallies = {"histogram": histograms[0]}
        if two_lasers:
            tallies["stoichiometry"] = histograms[1]
        if self.levels.size > 1:
            tallies["dwells"] = self._dwells(acceptors, photons)
        views = {name: Sums(n, n.sum(axis=-1, keepdims=True)) for name, n in tallies.items()}
        return views | {"covariance": Sums(*pairs * self._pair_weights)}

    def _has_both_dyes(self, stoichiometry: Numbers) -> Numbers:
        return (stoichiometry > self._both_dyes[0]) & (stoichiometry < self._both_dyes[1])

    def _cut(self, windows: Floats, rng: np.random.Generator) -> tuple[Numbers, ...]:
        """Each burst in so many equal windows of whole bins, or in one that is not full.

        The dither spreads k of n photons over [k, k + 1) / (n + 1), or a histogram would be a comb.
        """
        parts, ends = windows.clip(1).astype(int), self._so_far[self._offsets]
        bursts = np.repeat(np.arange(parts.size), parts)
        ranks = np.arange(bursts.size) - offsets_of(parts)[bursts]
        starts = ends[bursts] + ranks * np.diff(ends)[bursts] // parts[bursts]
        cuts = np.append(np.searchsorted(self._so_far, starts), self._offsets[-1])
        cuts = cuts[np.diff(cuts, prepend=-1) > 0]
        bursts = self._burst_of[cuts[:-1]]
        return cuts, self._sets[bursts], windows[bursts] > 0, rng.random(bursts.size)

    def _dwells(self, acceptors: Ints, photons: Ints) -> Floats:
        """(sets, levels, lengths). Those that a burst's ends cut short count as they are."""
        lit = np.flatnonzero(photons)
        bursts, times, size = self._burst_of[lit], self._times[lit], self.levels.size
        opens, path = np.diff(bursts, prepend=-1) > 0, np.empty((lit.size, size), np.uint8)
        logs = np.log([1 - self.seen_levels, self.seen_levels / (1 - self.seen_levels)])
        _decode(acceptors[lit], photons[lit], opens, logs, np.zeros(size), path)
        firsts = np.flatnonzero(opens | (path[:, 0] != np.roll(path[:, 0], 1)))
        lengths = times[np.roll(firsts, -1) - 1] - times[firsts] + 1
        dwells = np.zeros((self.n_sets, size, self.dwell_bins.size - 1))
        cells = self._sets[bursts[firsts]], path[firsts, 0], self._dwell_class[lengths]
        np.add.at(dwells, cells, 1.0 * (lengths >= LEAST_BINS_A_VISIT))
        return dwells


@kernel
def _sum_pairs(
    acceptors: Ints,
    photons: Ints,
    mean: float,
    reach: Numbers,
    offsets: Ints,
    sets: Ints,
    sums: Floats,
) -> None:
    """The counts are running sums. `reach` is (lags, bins): the first bin that is so far on."""
    for lag in range(len(reach) - 1):
        for burst in range(sets.size):
            products = pairs = 0.0
            for own in range(offsets[burst], offsets[burst + 1]):
                near, far = reach[lag, own], reach[lag + 1, own]
                if near == offsets[burst + 1]:
                    break
                here, there = photons[own + 1] - photons[own], photons[far] - photons[near]
                deviation = acceptors[own + 1] - acceptors[own] - mean * here
                products += deviation * (acceptors[far] - acceptors[near] - mean * there)
                pairs += here * there
            sums[0, sets[burst], lag] += products
            sums[1, sets[burst], lag] += pairs


@kernel
def _decode(
    acceptors: Ints, photons: Ints, opens: Numbers, logs: Floats, scores: Floats, path: Bytes
) -> None:
    """Viterbi with one cost for any transition. The path ends up in the first column."""
    best = 0
    for row in range(opens.size):
        leader, floor = best, scores[best] - (0.0 if opens[row] else _TRANSITION_COST)
        for state in range(scores.size):
            stays = scores[state] > floor
            path[row, state] = state if stays else leader
            score = scores[state] if stays else floor
            scores[state] = score + photons[row] * logs[0, state] + acceptors[row] * logs[1, state]
            best = state if state == 0 or scores[state] > scores[best] else best
    for row in range(opens.size - 1, -1, -1):
        path[row, 0], best = best, path[row, best]
