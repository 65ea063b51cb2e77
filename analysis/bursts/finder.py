"""From a stream of photons to bursts, whatever the pieces in which the stream arrives."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Bytes, Floats, Ints
from ..errors import InputError
from ..lanes import kernel
from ..photons import IGNORED, DetectorMap, PhotonChunk, Photons, no_gaps
from .alternation import SEARCH_ONLY, interleave, search_channels
from .background import RunningBackground, backdated, merged
from .choice import SearchChooser, choose_search
from .data import Bursts, offsets_of
from .settings import MAX_BURST_PHOTONS, BurstSearch, SearchChoice
from .threshold_search import ThresholdScan
from .window_search import WindowScan

__all__ = ["BurstFinder", "BurstSearch", "find_bursts"]

FOR_EVER = 1 << 62
Columns = dict[str, NDArray[Any]]


class BurstFinder:
    """Finds the bursts of one recording.

    Each comes out within about half a second of its end, but none in the first two seconds.
    A search that chooses itself holds the photons back until it has chosen.
    """

    def __init__(
        self,
        clock_s: float,
        detector_map: DetectorMap,
        search: BurstSearch | SearchChoice | None = None,
    ) -> None:
        self._clock_s, self._detector_map = clock_s, detector_map
        self._choice = search if isinstance(search, SearchChoice) else None
        search = search.search if isinstance(search, SearchChoice) else search or BurstSearch()
        known = search.background_hz
        if known is not None and len(known) != detector_map.n_channels:
            raise InputError(
                f"background_hz has {len(known)} rates, but the recording has "
                f"{detector_map.n_channels} channels. Give one rate for each."
            )
        self._chooser = SearchChooser(search) if search.kind == "auto" else None
        if self._chooser is not None:
            self._chooser.begin_recording(clock_s, detector_map)
        self._use(search)
        # The photons that may still be needed. The first is number `_base` of the stream.
        self._held: list[Columns] = []
        self._base = 0
        self._no_photons: Columns = {
            "ticks": np.empty(0, np.int64),
            "channels": np.empty(0, np.uint8),
            "detectors": np.empty(0, np.uint8),
        }
        self._settled_tick = -FOR_EVER
        self._first_tick = self._last_tick = -FOR_EVER
        self._blind = no_gaps()
        # A gap matters as long as a background window or a bin can reach back to it.
        self._gap_memory_ticks = round((search.background_window_s + 2) / clock_s)
        # The first photon of the open burst, and the first of it that has not been handed out.
        self._handed_out = (-1, -1)
        self._no_bursts()  # A range of S without alternation is refused now, not mid-run.

    def _use(self, search: BurstSearch) -> None:
        clock_s, n_channels = self._clock_s, self._detector_map.n_channels
        known = None if search.background_hz is None else np.array(search.background_hz)
        self._search = search
        self._background = RunningBackground(clock_s, n_channels, search.background_window_s, known)
        self._scan = (
            ThresholdScan(clock_s, search)
            if search.kind == "threshold"
            else WindowScan(clock_s, search, n_channels)
        )

    def _follow_choice(self) -> None:
        if self._chooser is not None and self._chooser.choice is not None:
            self._choice = self._chooser.choice
            if self._search.kind == "auto":
                self._use(self._choice.search)

    @property
    def choice(self) -> SearchChoice | None:
        """None unless the search was to choose itself, and has."""
        return self._choice

    @property
    def background_hz(self) -> Floats:
        """Each channel's latest background. It is zero until the first estimate."""
        if self._chooser is not None and self._choice is None:
            return self._chooser.background_hz
        return self._background.latest_hz

    def feed(self, chunk: PhotonChunk) -> Bursts:
        """Take the next photons, and return the bursts that are now complete."""
        columns: Columns = {
            "ticks": np.asarray(chunk.ticks, np.int64),
            "channels": search_channels(self._detector_map, chunk),
            "detectors": chunk.detectors,
        }
        if chunk.nanotimes is not None:
            columns["nanotimes"] = chunk.nanotimes
        wanted = columns["channels"] != IGNORED
        if not wanted.all():
            rows = np.flatnonzero(wanted)
            columns = {name: values[rows] for name, values in columns.items()}
        ticks = columns["ticks"]
        self._no_photons = {name: values[:0].copy() for name, values in columns.items()}
        if len(chunk.gaps):
            self._blind = merged(np.concatenate([self._blind, chunk.gaps]))
        previous_tick = self._last_tick
        if ticks.size:
            if ticks[0] < self._last_tick or np.any(ticks[1:] < ticks[:-1]):
                raise InputError("Timestamps run backwards. Sort the photons by time first.")
            if self._last_tick == -FOR_EVER:
                self._first_tick = int(ticks[0])
            self._last_tick = int(ticks[-1])
        if self._chooser is not None:
            previous_tick = -FOR_EVER if self._choice is None else previous_tick
            self._chooser.feed(chunk)
            self._follow_choice()
        # Only photons move time on, so a live run and its file cannot differ in their last period.
        settled = self._last_tick - self._last_tick % self._background.period_ticks
        if ticks.size and settled > previous_tick and self._search.kind != "auto":
            due = sum(part["ticks"].size for part in self._held) + int(ticks.searchsorted(settled))
            if self._background.can_start(self._first_tick, settled, due):
                self._held.append(columns)
                return self._advance(settled)
        if ticks.size:  # Copied, since the caller may reuse its arrays.
            self._held.append({name: values.copy() for name, values in columns.items()})
        return self._no_bursts()

    def finish(self) -> Bursts:
        """Return the bursts that the end of the stream completes."""
        if self._chooser is not None:
            self._chooser.finish()
            self._follow_choice()
        return self._advance(FOR_EVER) if self._held else self._no_bursts()

    def _no_bursts(self) -> Bursts:
        return self._cut(self._no_photons, np.empty((0, 4), np.int64))

    def _advance(self, settled_tick: int) -> Bursts:
        held = {name: np.concatenate([part[name] for part in self._held]) for name in self._held[0]}
        ticks, channels, final = held["ticks"], held["channels"], settled_tick == FOR_EVER
        new = slice(*np.searchsorted(ticks, [self._settled_tick, settled_tick]))
        # Nothing is known of the time before the first photon, or after the last.
        outside = [[-FOR_EVER, self._first_tick - 1], [self._last_tick + 1, FOR_EVER]]
        unobserved = merged(np.concatenate([self._blind, outside]))
        self._background.add(ticks[new], channels[new], unobserved)
        self._settled_tick = settled_tick

        spans = self._scan.scan(
            ticks, channels, self._base, settled_tick, self._blind, self._background
        )
        spans, open_spans = self._large_enough(spans), self._large_enough(self._scan.open_spans)
        pieces = self._pieces(ticks, np.concatenate([spans, open_spans]), len(open_spans) > final)
        bursts = self._cut(held, pieces)

        needed = self._base + ticks.size if final else self._scan.first_needed
        if needed == self._handed_out[0]:
            # The last piece stays, since the next burst of a window search may reach into it.
            needed = max(needed, self._handed_out[1] - MAX_BURST_PHOTONS)
        kept = {name: values[needed - self._base :].copy() for name, values in held.items()}
        self._held, self._base = ([] if final else [kept]), needed
        if not final:
            oldest = int(kept["ticks"][0])
            self._background.forget_before(oldest)
            self._blind = self._blind[self._blind[:, 1] >= oldest - self._gap_memory_ticks]
        return bursts

    def _large_enough(self, spans: Ints) -> Ints:
        keep = spans[:, 1] - spans[:, 0] >= self._search.fewest_photons
        if self._search.kind != "threshold":  # The thresholds measure length in whole bins.
            keep &= (spans[:, 3] - spans[:, 2]) * self._clock_s >= self._search.shortest_ms * 1e-3
        return spans[keep]

    def _pieces(self, ticks: Ints, spans: Ints, last_is_open: bool) -> Ints:
        """Cut long spans into pieces. Of an open span, only the full pieces are ready."""
        special = spans[:, 1] - spans[:, 0] > MAX_BURST_PHOTONS
        special[len(spans) - last_is_open :] = True
        parts, done = [], 0
        for row in np.flatnonzero(special).tolist():
            parts.append(spans[done:row])
            done = row + 1
            origin, stop, start_tick, stop_tick = spans[row].tolist()
            first = self._handed_out[1] if origin == self._handed_out[0] else origin
            while True:
                if first != origin:
                    start_tick = ticks[first - self._base]
                end = first + MAX_BURST_PHOTONS
                if end >= stop:
                    break
                parts.append(np.array([[first, end, start_tick, ticks[end - 1 - self._base] + 1]]))
                first = end
            if last_is_open and done == len(spans):
                self._handed_out = origin, first
            else:
                parts.append(np.array([[first, stop, start_tick, stop_tick]]))
        return np.concatenate([*parts, spans[done:]])

    def _cut(self, held: Columns, spans: Ints) -> Bursts:
        firsts, sizes = spans[:, 0] - self._base, spans[:, 1] - spans[:, 0]
        offsets = offsets_of(sizes)
        columns = {name: _runs(values, firsts, offsets) for name, values in held.items()}
        if self._detector_map.alternation is not None:
            signal = np.flatnonzero(columns["channels"] != SEARCH_ONLY)
            columns = {name: values[signal] for name, values in columns.items()}
            offsets = np.searchsorted(signal, offsets)
        bursts = Bursts(
            **columns,
            offsets=offsets,
            clock_s=self._clock_s,
            background_hz=self._background.at(held["ticks"][firsts + sizes // 2]),
            start_ticks=spans[:, 2].copy(),
            stop_ticks=spans[:, 3].copy(),
            recordings=np.zeros(len(spans), np.int64),
            search=self._search,
            choice=self._choice,
        )
        filled = bursts.sizes > 0
        bursts = interleave(
            bursts if filled.all() else bursts[filled], self._detector_map.alternation
        )
        keep = self._search.selected(bursts)
        return bursts if keep.all() else bursts[keep]


def _runs(values: NDArray[Any], firsts: Ints, offsets: Ints) -> NDArray[Any]:
    """The runs of `values` that begin at `firsts`, laid end to end at `offsets`."""
    runs, size = np.empty(offsets[-1], values.dtype), values.itemsize
    if runs.size:
        _copy_runs(values.view(np.uint8), firsts * size, offsets * size, runs.view(np.uint8))
    return runs


@kernel
def _copy_runs(values: Bytes, firsts: Ints, offsets: Ints, runs: Bytes) -> None:
    for run in range(firsts.size):
        source, target = firsts[run], offsets[run]
        for byte in range(offsets[run + 1] - target):
            runs[np.uint64(target + byte)] = values[np.uint64(source + byte)]


def join_recordings(recordings: Sequence[Bursts]) -> Bursts:
    """One data set from all the bursts of each recording. The recordings are numbered in order."""
    numbered = [
        replace(backdated(bursts), recordings=np.full(len(bursts), number, np.int64))
        for number, bursts in enumerate(recordings)
    ]
    return numbered[0] if len(numbered) == 1 else Bursts.concatenate(numbered)


def find_bursts(photons: Photons | Sequence[Photons], search: BurstSearch | None = None) -> Bursts:
    """Find the bursts of a recording, or of several as one data set, each with its background."""
    recordings = [photons] if isinstance(photons, Photons) else list(photons)
    if not recordings or not all(isinstance(recording, Photons) for recording in recordings):
        raise InputError("find_bursts takes what load() returns, or a list of those.")
    streams = []
    for recording in recordings:
        if recording.detector_map is None:
            raise InputError(
                "The recording does not say which detector is which. Name them when loading it, "
                "as in load(path, donor=[0], acceptor=[1])."
            )
        streams.append((recording.clock_s, recording.detector_map, recording.chunks))
    chosen, found = choose_search(streams, search or BurstSearch()), []
    for clock_s, detector_map, chunks in streams:
        finder = BurstFinder(clock_s, detector_map, chosen)
        found.append(Bursts.concatenate([*map(finder.feed, chunks()), finder.finish()]))
    return join_recordings(found)
