"""The sliding-window burst search, on all photons or on two streams at once."""

from collections import deque

import numpy as np

from ..arrays import Bytes, Ints
from ..lanes import kernel
from ..photons import ACCEPTOR, ACCEPTOR_EXCITED, DONOR
from .background import RunningBackground
from .settings import MAX_WINDOW_S, BurstSearch

STRIDE = 32


@kernel
def _edges(early: Ints, late: Ints, stops: Ints, spans_ticks: Ints, edges: Ints) -> int:
    """Note where `late - early <= span` turns true or false. Return how often it does."""
    found = start = 0
    for part in range(stops.size):
        stop, span_ticks = stops[part], spans_ticks[part]
        for stride in range(start, stop, STRIDE):
            if stride + STRIDE <= stop:
                # Most strides hold no edge, and this count takes a few vector instructions.
                dense = 0
                for offset in range(STRIDE):
                    window = np.uint64(stride + offset)
                    dense += late[window] - early[window] <= span_ticks
                if dense == STRIDE * (found & 1):
                    continue
            for offset in range(min(STRIDE, stop - stride)):
                window = np.uint64(stride + offset)
                edges[np.uint64(found)] = window
                found += (late[window] - early[window] <= span_ticks) != (found & 1)
        start = stop
    if found & 1:
        edges[found] = early.size
        found += 1
    return found


def dense_runs(
    ticks: Ints, window_photons: int, span_ticks: int | Ints, changes: Ints | None = None
) -> Ints:
    """Rows (first photon, stop photon) of the runs of windows no longer than `span_ticks`.

    With several spans, the next holds for the windows that end from each tick of `changes` on.
    """
    late = ticks[window_photons - 1 :]
    stops = np.append(late.searchsorted(late[:0] if changes is None else changes), late.size)
    edges = np.empty(late.size + 2, np.int64)
    found = _edges(ticks[: late.size], late, stops, np.atleast_1d(span_ticks), edges)
    return edges[:found].reshape(-1, 2) + np.array([0, window_photons - 1])


class _Stream:
    """The dense runs of one selection of channels, as spans among all photons."""

    def __init__(self, channels: tuple[int, ...] | None, window_photons: int) -> None:
        self.channels, self._window_photons = channels, window_photons
        self._ticks = self._numbers = np.empty(0, np.int64)
        self._fresh: list[Ints] = []
        self.ended: deque[list[int]] = deque()
        """Those that wait for the other stream of a dual search."""
        self.open: list[int] | None = None

    def add(
        self, ticks: Ints, channels: Bytes, base: int, part: slice, spans: Ints, changes: Ints
    ) -> None:
        """Take `part` of the photons, the first of which is number `base`."""
        numbers = None
        if self.channels is None:  # The last few photons are still there, right before these.
            first = part.start - self._ticks.size
            ticks, base = ticks[first : part.stop], base + first
        else:
            own = np.logical_or.reduce([channels[part] == each for each in self.channels])
            rows = np.flatnonzero(own) + part.start
            if rows.size == 0:
                return
            ticks, numbers = (
                np.append(self._ticks, ticks[rows]),
                np.append(self._numbers, base + rows),
            )

        def numbered(rows: Ints) -> Ints:
            return base + rows if numbers is None else numbers[rows]

        firsts, stops = dense_runs(ticks, self._window_photons, spans, changes).T
        lasts = stops - 1
        runs = np.column_stack(
            [numbered(firsts), numbered(lasts) + 1, ticks[firsts], ticks[lasts] + 1]
        )
        if self.open is not None and len(runs) and firsts[0] == 0:
            runs[0, ::2], self.open = self.open[::2], None
        self._close()
        if len(runs) and stops[-1] == ticks.size:
            runs, self.open = runs[:-1], runs[-1].tolist()
        self._fresh.append(runs)
        tail = np.arange(max(ticks.size + 1 - self._window_photons, 0), ticks.size)
        self._ticks, self._numbers = ticks[tail], numbered(tail)

    def _close(self) -> None:
        if self.open is not None:
            self._fresh.append(np.array([self.open], np.int64))
            self.open = None

    def newly_ended(self) -> Ints:
        fresh, self._fresh = self._fresh, []
        return np.concatenate([np.empty((0, 4), np.int64), *fresh])

    def forget_before(self, tick: int) -> None:
        """No window that starts before this tick can be dense."""
        stale = int(np.searchsorted(self._ticks, tick))
        if stale:
            self._close()
        self._ticks, self._numbers = self._ticks[stale:], self._numbers[stale:]

    @property
    def head(self) -> list[int] | None:
        return self.ended[0] if self.ended else self.open

    def first_needed(self, next_photon: int) -> int:
        if self.head is not None:
            return self.head[0]
        return int(self._numbers[0]) if self._numbers.size else next_photon


class WindowScan:
    """Finds spans as `ThresholdScan` does. Two bursts of all photons may share a few."""

    def __init__(self, clock_s: float, search: BurstSearch, n_channels: int) -> None:
        self._clock_s, self._search = clock_s, search
        selections: list[tuple[int, ...] | None] = [None]
        if search.kind == "dual" and n_channels == 2:
            selections = [(DONOR,), (ACCEPTOR,)]
        elif search.kind == "dual":
            selections = [(DONOR, ACCEPTOR), (ACCEPTOR_EXCITED,)]
        self._streams = [_Stream(channels, search.window_photons) for channels in selections]
        self._next_photon = 0
        # The stop photon and stop tick of the last overlap, before which no later one starts.
        self._taken = [0, np.iinfo(np.int64).min]

    def scan(
        self,
        ticks: Ints,
        channels: Bytes,
        base: int,
        settled_tick: int,
        blind: Ints,
        background: RunningBackground,
    ) -> Ints:
        first, stop = self._next_photon - base, int(np.searchsorted(ticks, settled_tick))
        while first < stop:
            tick = int(ticks[first])
            gap = int(np.searchsorted(blind[:, 1], tick))
            if gap:
                self._forget_before(blind[gap - 1, 1] + 1)
            if gap < len(blind) and blind[gap, 0] <= tick:
                first = min(int(np.searchsorted(ticks, blind[gap, 1], "right")), stop)
                continue
            until = min(settled_tick, blind[gap, 0]) if gap < len(blind) else settled_tick
            part = slice(first, int(np.searchsorted(ticks, until)))
            for stream in self._streams:
                stream.add(ticks, channels, base, part, *self._spans(stream, background))
            first = part.stop
        self._next_photon = base + stop
        self._forget_before(settled_tick - round(MAX_WINDOW_S / self._clock_s) - 1)
        if len(self._streams) == 1:
            return self._streams[0].newly_ended()
        for stream in self._streams:
            stream.ended.extend(stream.newly_ended().tolist())
        return np.array(self._overlaps(), np.int64).reshape(-1, 4)

    def _forget_before(self, tick: int) -> None:
        for stream in self._streams:
            stream.forget_before(tick)

    def _spans(self, stream: _Stream, background: RunningBackground) -> tuple[Ints, Ints]:
        """The windows' lengths in ticks, and the ticks at which they change."""
        search = self._search
        window_s, changes = np.array([search.window_us * 1e-6]), background.start_ticks[:0]
        if search.window_factor is not None:
            rates_hz = background.rates_hz[:, stream.channels or slice(None)].sum(axis=1)
            least_hz = search.window_photons / MAX_WINDOW_S
            window_s = search.window_photons / np.maximum(search.window_factor * rates_hz, least_hz)
            changes = background.start_ticks[1:]
        return (window_s / self._clock_s * (1 + 1e-12)).astype(np.int64), changes

    def _overlaps(self) -> list[list[int]]:
        """Take from both streams the stretches in which both are in a burst."""
        spans: list[list[int]] = []
        while True:
            heads = [stream.head for stream in self._streams]
            # The stream whose burst ends first moves on, once nothing can change their overlap.
            reach = [
                stream.first_needed(self._next_photon) if head is None else head[1]
                for stream, head in zip(self._streams, heads, strict=True)
            ]
            leaving = self._streams[int(reach[1] < reach[0])]
            if not leaving.ended:
                return spans
            if (span := self._overlap()) is not None:
                spans.append(span)
                self._taken = span[1::2]
            leaving.ended.popleft()

    def _overlap(self) -> list[int] | None:
        one, other = (stream.head for stream in self._streams)
        if one is None or other is None:
            return None
        first, stop = max(one[0], other[0], self._taken[0]), min(one[1], other[1])
        start_tick = max(one[2], other[2], self._taken[1] - 1)
        return [first, stop, start_tick, min(one[3], other[3])] if first < stop else None

    @property
    def open_spans(self) -> Ints:
        span = self._overlap() if len(self._streams) == 2 else self._streams[0].open
        return np.array([span] if span else [], np.int64).reshape(-1, 4)

    @property
    def first_needed(self) -> int:
        firsts = [stream.first_needed(self._next_photon) for stream in self._streams]
        return max(*firsts, self._taken[0])
