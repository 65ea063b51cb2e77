"""The sliding-window burst search, on all photons or on two streams at once."""

from collections import deque

import numba
import numpy as np

from ..arrays import Bytes, Ints
from ..photons import ACCEPTOR, ACCEPTOR_EXCITED, DONOR
from .background import RunningBackground
from .settings import MAX_WINDOW_S, BurstSearch

STRIDE = 32


@numba.njit(cache=True, nogil=True)
def _edges(early: Ints, late: Ints, span_ticks: int, edges: Ints) -> int:
    """Note where `late - early <= span_ticks` turns true or false. Return how often it does."""
    found = 0
    for stride in range(0, early.size, STRIDE):
        if stride + STRIDE <= early.size:
            # Most strides hold no edge, and this count takes a few vector instructions.
            dense = 0
            for offset in range(STRIDE):
                window = np.uint64(stride + offset)
                dense += late[window] - early[window] <= span_ticks
            if dense == STRIDE * (found & 1):
                continue
        for offset in range(min(STRIDE, early.size - stride)):
            window = np.uint64(stride + offset)
            edges[np.uint64(found)] = window
            found += (late[window] - early[window] <= span_ticks) != (found & 1)
    if found & 1:
        edges[found] = early.size
        found += 1
    return found


def dense_runs(ticks: Ints, window_photons: int, span_ticks: int) -> Ints:
    """Rows (first photon, stop photon) of the runs of windows no longer than `span_ticks`."""
    n_windows = max(ticks.size - window_photons + 1, 0)
    edges = np.empty(n_windows + 2, np.int64)
    found = _edges(ticks[:n_windows], ticks[window_photons - 1 :], span_ticks, edges)
    return edges[:found].reshape(-1, 2) + np.array([0, window_photons - 1])


class _Stream:
    """The dense runs of one selection of channels, as spans among all photons."""

    def __init__(self, channels: tuple[int, ...] | None, window_photons: int) -> None:
        self.channels, self._window_photons = channels, window_photons
        self._ticks = self._numbers = np.empty(0, np.int64)
        self.ended: deque[list[int]] = deque()
        self.open: list[int] | None = None

    def add(self, ticks: Ints, channels: Bytes, base: int, span_ticks: int) -> None:
        numbers = np.arange(base, base + ticks.size)
        if self.channels is not None:
            mine = np.flatnonzero(np.isin(channels, self.channels))
            ticks, numbers = ticks[mine], numbers[mine]
        if ticks.size == 0:
            return
        ticks, numbers = np.append(self._ticks, ticks), np.append(self._numbers, numbers)
        firsts, stops = dense_runs(ticks, self._window_photons, span_ticks).T
        lasts = stops - 1
        spans = np.column_stack(
            [numbers[firsts], numbers[lasts] + 1, ticks[firsts], ticks[lasts] + 1]
        ).tolist()
        if self.open is not None and spans and firsts[0] == 0:
            spans[0][::2] = self.open[::2]
        elif self.open is not None:
            self.ended.append(self.open)
        self.open = spans.pop() if spans and stops[-1] == ticks.size else None
        self.ended.extend(spans)
        tail = slice(1 - self._window_photons, None)
        self._ticks, self._numbers = ticks[tail].copy(), numbers[tail].copy()

    def forget_before(self, tick: int) -> None:
        """No window that starts before this tick can be dense."""
        stale = int(np.searchsorted(self._ticks, tick))
        if stale and self.open is not None:
            self.ended.append(self.open)
            self.open = None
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
            if self._search.window_factor is not None:
                until = min(until, (tick // background.period_ticks + 1) * background.period_ticks)
            part = slice(first, int(np.searchsorted(ticks, until)))
            rates_hz = background.at(ticks[first : first + 1])[0]
            for stream in self._streams:
                rate_hz = rates_hz[list(stream.channels or range(rates_hz.size))].sum()
                stream.add(ticks[part], channels[part], base + first, self._span_ticks(rate_hz))
            first = part.stop
        self._next_photon = base + stop
        self._forget_before(settled_tick - round(MAX_WINDOW_S / self._clock_s) - 1)
        if len(self._streams) == 2:
            spans = self._overlaps()
        else:
            spans = list(self._streams[0].ended)
            self._streams[0].ended.clear()
        return np.array(spans, np.int64).reshape(-1, 4)

    def _forget_before(self, tick: int) -> None:
        for stream in self._streams:
            stream.forget_before(tick)

    def _span_ticks(self, background_hz: float) -> int:
        search = self._search
        window_s = search.window_us * 1e-6
        if search.window_factor is not None:
            least_hz = search.window_photons / MAX_WINDOW_S
            window_s = search.window_photons / max(search.window_factor * background_hz, least_hz)
        return int(window_s / self._clock_s * (1 + 1e-12))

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
