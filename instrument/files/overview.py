"""A recording's trace at any zoom, from hours down to single photons, in little memory."""

import math
import tempfile
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ...analysis.arrays import Bytes, Floats, Ints
from ...analysis.errors import InputError
from ...analysis.photons import PhotonChunk, no_gaps
from ...analysis.tasks import Progress, no_progress
from .archive.layout import GAPS, OWN
from .archive.reading import read_hdf5
from .readers import PhotonFile
from .readers.photon_hdf5 import PIECE_PHOTONS, PhotonHdf5Reader

BIN_S = 1e-3
# Nine hours. A longer recording gets wider bins.
MAX_BINS = 1 << 25
BINS_PER_PEAK = 64
# A view that holds fewer bins than this is binned more finely, from the photons.
LEAST_BINS = 100
# So many are binned at a time, which keeps the work in the processor's cache.
_STEP_PHOTONS = 1 << 15
_MOST_COUNTS = np.iinfo(np.uint16).max

Piece = tuple[Ints, Bytes]
"""Ticks, and their channels."""


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class TraceColumns:
    """What a plot can resolve. A column that spans several bins has the fullest one's counts."""

    edges_s: Floats
    counts: NDArray[Any]
    """(channels, columns)."""
    bin_s: float
    bins_per_column: int


def peak_columns(
    counts: NDArray[Any], first_s: float, bin_s: float, span_s: tuple[float, float], pixels: int
) -> TraceColumns:
    """Reduce (channels, bins), which begin at `first_s`, to the columns within a span."""
    group = max(math.ceil((span_s[1] - span_s[0]) / bin_s / pixels), 1)
    # Groups are counted from time zero, so that a column keeps its height as the view moves.
    origin = round(first_s / bin_s)
    first, last = (math.floor(time_s / bin_s / group) for time_s in span_s)
    edges = np.unique((np.arange(first, last + 2) * group - origin).clip(0, counts.shape[1]))
    peaks = counts[:, :0]
    if edges.size > 1:
        peaks = np.maximum.reduceat(counts[:, edges[0] : edges[-1]], edges[:-1] - edges[0], axis=1)
    return TraceColumns(
        edges_s=first_s + edges * bin_s, counts=peaks, bin_s=bin_s, bins_per_column=group
    )


class Overview:
    """Reads the file once. It keeps 1 ms bins, and where to find the photons of each stretch."""

    def __init__(self, recording: PhotonFile, progress: Progress = no_progress) -> None:
        self._recording, self._map = recording, recording.require_detector_map()
        self.clock_s = recording.info.clock_s
        self.photons = 0
        self._bin_ticks = max(round(BIN_S / self.clock_s), 1)
        self._counts = np.zeros((self._map.n_channels, BINS_PER_PEAK), np.uint16)
        self._gaps, self._end_tick = no_gaps(), 0
        self._places: list[tuple[int, int, Callable[[], Piece]]] = []
        self._held: dict[int, Piece] = {}
        reader = recording.reader
        direct = isinstance(reader, PhotonHdf5Reader) and reader.is_archive
        for (ticks, channels), fetch in (self._of_archive if direct else self._copied)(progress):
            self.photons += ticks.size
            self._places.append((int(ticks[0]), int(ticks[-1]), fetch))
            for first in range(0, ticks.size, _STEP_PHOTONS):
                part = slice(first, first + _STEP_PHOTONS)
                self._count(ticks[part], channels[part])
        self._end_tick = max(self._end_tick, self._places[-1][1] + 1 if self._places else 0)
        used = self._end_tick // self._bin_ticks // BINS_PER_PEAK + 1
        self._counts = self._counts[:, : used * BINS_PER_PEAK]
        self._peaks = self._counts.reshape(len(self._counts), -1, BINS_PER_PEAK).max(axis=2)

    @property
    def span_s(self) -> tuple[float, float]:
        """From time zero, unless the clock had run for long before the first photon."""
        first = self._places[0][0] if self._places else 0
        return first * self.clock_s * (2 * first > self._end_tick), self._end_tick * self.clock_s

    @property
    def gaps_s(self) -> Floats:
        return self._gaps.astype(np.float64) * self.clock_s

    def columns(self, span_s: tuple[float, float], pixels: int) -> TraceColumns:
        bin_s = self._bin_ticks * self.clock_s
        bins = (span_s[1] - span_s[0]) / bin_s
        if bins < LEAST_BINS:
            return self._finely(span_s, pixels)
        if bins < BINS_PER_PEAK * pixels:
            return peak_columns(self._counts, 0.0, bin_s, span_s, pixels)
        wide = peak_columns(self._peaks, 0.0, bin_s * BINS_PER_PEAK, span_s, pixels)
        group = wide.bins_per_column * BINS_PER_PEAK
        return TraceColumns(
            edges_s=wide.edges_s, counts=wide.counts, bin_s=bin_s, bins_per_column=group
        )

    def _finely(self, span_s: tuple[float, float], pixels: int) -> TraceColumns:
        wanted_s = 10 ** math.floor(math.log10((span_s[1] - span_s[0]) / LEAST_BINS))
        width = max(round(wanted_s / self.clock_s), 1)
        first, last = (math.floor(time_s / self.clock_s / width) for time_s in span_s)
        start, stop, bins = first * width, (last + 1) * width, last + 1 - first
        counts = np.zeros((len(self._counts), bins), np.int64)
        for number, (earliest, latest, _) in enumerate(self._places):
            if earliest < stop and latest >= start:
                ticks, channels = self._piece(number)
                part = slice(*ticks.searchsorted([start, stop]))
                counts += self._binned((ticks[part] - start) // width, channels[part], bins)
        return peak_columns(counts, start * self.clock_s, width * self.clock_s, span_s, pixels)

    def _piece(self, number: int) -> Piece:
        if number not in self._held:
            self._held = {n: piece for n, piece in self._held.items() if abs(n - number) == 1}
            earliest, latest, fetch = self._places[number]
            ticks, channels = fetch()
            if not ticks.size or (ticks[0], ticks[-1]) != (earliest, latest):
                raise InputError(f"{self._recording.path} has been replaced. Open it again.")
            self._held[number] = ticks, channels
        return self._held[number]

    def _binned(self, bins: Ints, channels: Bytes, size: int) -> Ints:
        """(channels, size). It overwrites `bins`."""
        bins <<= 2
        bins |= channels & 3  # Ignored photons land in a fourth channel.
        return np.bincount(bins, minlength=4 * size).reshape(size, 4).T[: len(self._counts)]

    def _count(self, ticks: Ints, channels: Bytes) -> None:
        while ticks[-1] // self._bin_ticks >= MAX_BINS:
            halved = np.zeros_like(self._counts)
            pairs = self._counts[:, ::2].astype(np.uint32) + self._counts[:, 1::2]
            halved[:, : pairs.shape[1]] = np.minimum(pairs, _MOST_COUNTS)
            self._counts, self._bin_ticks = halved, 2 * self._bin_ticks
        bins = ticks // self._bin_ticks
        first, stop = int(bins[0]), int(bins[-1]) + 1
        if stop > self._counts.shape[1]:
            # Memory that is never written is never really taken, so there is room to spare.
            room = min(1 << (stop.bit_length() + 3), MAX_BINS)
            grown = np.zeros((len(self._counts), room), np.uint16)
            grown[:, : self._counts.shape[1]] = self._counts
            self._counts = grown
        bins -= first
        counts = self._binned(bins, channels, stop - first)
        counts[:, 0] += self._counts[:, first]
        np.minimum(counts, _MOST_COUNTS, out=self._counts[:, first:stop], casting="unsafe")

    def _of_archive(self, progress: Progress) -> Iterator[tuple[Piece, Callable[[], Piece]]]:
        """An archive is in time order, so any stretch of it can be read again where it lies."""
        reader, alternation = self._recording.reader, self._map.alternation
        assert isinstance(reader, PhotonHdf5Reader)
        by_nanotime = alternation is not None and alternation.kind == "pie"

        def read(h5: h5py.File, rows: slice) -> PhotonChunk:
            names = reader.columns
            timed = by_nanotime and "nanotimes" in names
            return PhotonChunk(
                ticks=h5[names["timestamps"]][rows],
                detectors=h5[names["detectors"]][rows],
                nanotimes=h5[names["nanotimes"]][rows] if timed else None,
                until_tick=0,
            )

        def fetch(rows: slice) -> Piece:
            chunk = read_hdf5(reader.path, partial(read, rows=rows))
            return chunk.ticks, self._map.channels(chunk)

        self._gaps, self._end_tick = read_hdf5(
            reader.path, lambda h5: (h5[GAPS][...], int(h5[OWN]["end_tick"][()]))
        )
        for start in range(0, reader.entries, PIECE_PHOTONS):
            rows = slice(start, min(start + PIECE_PHOTONS, reader.entries))
            yield fetch(rows), partial(fetch, rows)
            progress(rows.stop / reader.entries)

    def _copied(self, progress: Progress) -> Iterator[tuple[Piece, Callable[[], Piece]]]:
        """Other files can be read only from their start, so a temporary file gets the photons."""
        copy = tempfile.TemporaryFile(prefix="substep-view-")  # noqa: SIM115
        weakref.finalize(self, copy.close)

        def fetch(offset: int, size: int) -> Piece:
            copy.seek(offset)
            ticks = np.frombuffer(copy.read(8 * size), np.int64)
            return ticks, np.frombuffer(copy.read(size), np.uint8)

        for chunk in self._recording.chunks(progress):
            self._gaps, self._end_tick = np.vstack([self._gaps, chunk.gaps]), chunk.until_tick
            if chunk.ticks.size:
                piece = np.ascontiguousarray(chunk.ticks), self._map.channels(chunk)
                yield piece, partial(fetch, copy.tell(), chunk.ticks.size)
                copy.writelines(array.data for array in piece)
