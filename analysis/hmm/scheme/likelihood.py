"""The likelihood of a scheme, and its gradient."""

import math
from collections.abc import Iterator

import numpy as np

from ...arrays import Floats, Ints, Numbers
from ...bursts.data import offsets_of
from ...criteria import LEAST_SETS, STRETCHES
from ...lanes import WIDTH
from ..layout import scratch, side_by_side, thread_count
from .bins import Bins
from .recursion import Output, Sums, Tables, Work, sweeper
from .tables import Arrangement, Chances, Prepared
from .wiring import Scheme, Wiring

_MOST_SHARES, _CELLS_WORTH_A_SHARE = 16, 200_000
_POSTERIOR_BINS = 50_000
_NO_POSTERIOR = np.empty((0, 0), np.float32)


class SchemeLikelihood:
    """Some of the sequences of `bins`, to be scored by schemes of one wiring."""

    def __init__(self, bins: Bins, wiring: Wiring, sequences: Ints | None = None) -> None:
        self.bins, self.wiring = bins, wiring
        self.sequences = np.arange(bins.owners.size) if sequences is None else sequences
        self.n_sequences, self.n_channels = self.sequences.size, bins.strays.shape[1]
        self.n_photons = round(bins.photons[self.sequences].sum())
        self.duration_s = float(bins.durations_s[self.sequences].sum())
        self.has_background = bool(bins.strays.any())
        self.exact_background = bins.exact_background
        self._starts = bins.arrays.offsets[self.sequences]
        self._lengths = bins.arrays.offsets[self.sequences + 1] - self._starts
        self.n_bins = int(self._lengths.sum())
        self._arrangement = Arrangement(wiring)
        shares = min(self.n_bins * wiring.emitters.size // _CELLS_WORTH_A_SHARE, _MOST_SHARES)
        self._shares = self._cut(max(2 * (shares // 2), 1))

    def scores(self, scheme: Scheme) -> Floats:
        """log L of each sequence, at half a gradient's cost. Their sum is off by up to 0.1."""
        tables = self._prepared(scheme).tables
        nothing = Sums(*(each[0, :0] for each in self._arrangement.empty_sums(tables, 1)))
        return self._swept(tables, self._shares, [nothing] * len(self._shares))

    def gradient(self, scheme: Scheme, *, apart: bool = False) -> tuple[float, Scheme]:
        """log L and its gradient; with `apart`, that of each of several separate sets of bursts."""
        prepared = self._prepared(scheme)
        parts = self._split(self.set_starts()) if apart else self._shares
        sums = self._arrangement.empty_sums(prepared.tables, len(parts))
        scores = self._swept(prepared.tables, parts, list(map(Sums._make, zip(*sums, strict=True))))
        if not apart and len(parts) > 1:
            sums = Sums(*(each.sum(axis=0, keepdims=True, dtype=np.float64) for each in sums))
        slopes = self._arrangement.slopes(sums, prepared.chances)
        gradient = prepared.gradient(slopes)
        value = float(scores.sum()) + prepared.rounding_loss(slopes)
        return value, gradient if apart else Scheme(*(part[0] for part in gradient))

    def posteriors(self, scheme: Scheme) -> Iterator[Numbers]:
        """(bins, rows) for one run of the sequences after another."""
        tables = self._prepared(scheme).tables
        unused = Sums(*(each[0] for each in self._arrangement.empty_sums(tables, 1)))
        for part in self._cut(self.n_bins // _POSTERIOR_BINS + 1):
            posterior = np.empty((part[:, 1].sum(), self.wiring.emitters.size), np.float32)
            self._sweep(tables, part, unused, posterior)
            yield posterior.take(self._arrangement.rows_back, axis=1)

    def set_starts(self) -> Ints:
        """The first sequence of each of several sets that share no molecule, if there are several.

        Sets follow each other in time, since a molecule that comes back makes neighbours alike.
        """
        opens = np.flatnonzero(np.diff(self.bins.molecules[self.sequences], prepend=-1))
        if LEAST_SETS <= opens.size <= STRETCHES:
            return opens
        cuts = self._even_cuts(STRETCHES)
        if opens.size < LEAST_SETS:
            return cuts
        return np.unique(opens[np.searchsorted(opens, cuts, "right") - 1])

    def chances(self, scheme: Scheme) -> Chances:
        return self._prepared(scheme).chances

    def _prepared(self, scheme: Scheme) -> Prepared:
        return Prepared(self.bins, self._arrangement, scheme)

    def _cut(self, count: int) -> list[Ints]:
        """At most `count` runs of sequences, of about the same number of bins, as the kernel's."""
        return self._split(self._even_cuts(count))

    def _even_cuts(self, count: int) -> Ints:
        middles = (np.cumsum(self._lengths) - self._lengths / 2) * count // self.n_bins
        return np.flatnonzero(np.diff(middles, prepend=-1))

    def _split(self, firsts: Ints) -> list[Ints]:
        spans = np.column_stack([self._starts, self._lengths, offsets_of(self._lengths)[:-1]])
        return [part - [0, 0, part[0, 2]] for part in np.split(spans, firsts[1:])]

    def _swept(self, tables: Tables, parts: list[Ints], sums: list[Sums]) -> Floats:
        scores, waiting = [np.empty(0)] * len(parts), iter(range(len(parts)))

        def work(_thread: int) -> None:
            for number in waiting:
                scores[number] = self._sweep(tables, parts[number], sums[number], _NO_POSTERIOR)

        side_by_side(work, range(min(thread_count(), len(self._shares), len(parts))))
        return np.concatenate(scores)

    def _sweep(self, tables: Tables, part: Ints, sums: Sums, posterior: Numbers) -> Floats:
        longest, rows = int(part[:, 1].max()), tables.emitters.size
        emitters, lines = tables.log_chances.shape[1] + 1, tables.switches.shape[1]
        shapes = (longest, rows), (longest, emitters), (longest, lines // WIDTH + 1), (2, rows)
        work = Work(*scratch(*shapes, (2, emitters + lines), dtype=np.float32))
        totals, peaks = np.empty((2, part[-1, 1:].sum()), np.float32)
        motions = tables.inward.chances.shape[-1]
        sweep = sweeper(self.wiring.modes, motions, self.n_channels, self.wiring.wanders)
        sweep(part, self.bins.arrays, tables, work, Output(totals, peaks, posterior), sums)
        logs = np.add.reduceat(np.log(totals), part[:, 2], dtype=np.float64)
        return logs + math.log(2) * np.add.reduceat(peaks, part[:, 2], dtype=np.float64)
