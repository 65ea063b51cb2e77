"""The published burst search, as a scan that can be resumed.

A burst is a run of bins that reach the edge threshold in the donor or the acceptor channel,
at least one of which reaches the start threshold. Such runs are joined across short dips.
"""

import math

import numpy as np

from ..arrays import Bytes, Floats, Ints
from ..lanes import kernel
from ..photons import ACCEPTOR, DONOR
from .background import RunningBackground
from .settings import MAX_BURST_PHOTONS, BurstSearch

NONE = -1


@kernel
def _scan(
    ticks: Ints,
    channels: Bytes,
    base: int,
    settled_tick: int,
    blind: Ints,
    period_ticks: Ints,
    background: Floats,
    lengths: tuple[int, int, int],
    thresholds: tuple[float, float],
    state: Ints,
    spans: Ints,
) -> int:
    """Scan the bins that end by `settled_tick`, until `spans` is full. Return the rows filled."""
    bin_ticks, dip_ticks, least_ticks = lengths
    edge, start = thresholds
    first, stop, start_tick, stop_tick = state[0], state[1], state[2], state[3]
    run_first, run_start_tick, run_stop_tick = state[4], state[5], state[6]
    photon = state[7] - base
    found = period = gap = 0
    while photon < ticks.size and found < len(spans):
        left = ticks[photon] // bin_ticks * bin_ticks
        right = left + bin_ticks
        if right > settled_tick:
            break
        while period + 1 < period_ticks.size and period_ticks[period + 1] <= ticks[photon]:
            period += 1
        bin_first, donor, acceptor = photon + base, 0, 0
        while photon < ticks.size and ticks[photon] < right:
            donor += channels[photon] == DONOR
            acceptor += channels[photon] == ACCEPTOR
            photon += 1
        height = max(donor - background[period, DONOR], acceptor - background[period, ACCEPTOR])

        reach = left if first == NONE else stop_tick
        while gap < len(blind) and blind[gap, 1] < reach:
            gap += 1
        cut = gap < len(blind) and blind[gap, 0] < right
        while gap < len(blind) and blind[gap, 1] < left:
            gap += 1
        lit = height >= edge and not (gap < len(blind) and blind[gap, 0] < right)

        # A run that never starts a burst must not be held for ever.
        stale = bin_first - run_first > MAX_BURST_PHOTONS
        if not lit or left != run_stop_tick or stale:
            run_first = NONE
        if lit and run_first == NONE:
            run_first, run_start_tick = bin_first, left
        run_stop_tick = right

        if first != NONE and (cut or (run_start_tick if lit else right) - stop_tick > dip_ticks):
            if stop_tick - start_tick >= least_ticks:
                spans[found, 0], spans[found, 1] = first, stop
                spans[found, 2], spans[found, 3] = start_tick, stop_tick
                found += 1
            first = NONE
        if lit and (height >= start or (first != NONE and stop_tick == left)):
            if first == NONE:
                first, start_tick = run_first, run_start_tick
            stop, stop_tick, run_first = photon + base, right, NONE
    state[0], state[1], state[2], state[3] = first, stop, start_tick, stop_tick
    state[4], state[5], state[6] = run_first, run_start_tick, run_stop_tick
    state[7] = photon + base
    return found


class ThresholdScan:
    """Finds spans (first photon, stop photon, start tick, stop tick) in a growing stream."""

    def __init__(self, clock_s: float, search: BurstSearch) -> None:
        bin_ticks = max(round(search.bin_ms * 1e-3 / clock_s), 1)
        self._bin_s = bin_ticks * clock_s
        # A bin is a whole number of ticks, so five bins of "1 ms" must still count as 5 ms.
        bin_ms = search.bin_ms if bin_ticks > 1 else 1e3 * clock_s
        self._lengths = (
            bin_ticks,
            math.floor(search.max_dip_ms / bin_ms + 1e-9) * bin_ticks,
            math.ceil(search.shortest_ms / bin_ms - 1e-9) * bin_ticks,
        )
        self._thresholds = (search.edge_khz * bin_ms - 1e-9, search.start_khz * bin_ms - 1e-9)
        # The open burst's span; the open run's first photon, start and stop; the next photon.
        self._state = np.array([NONE, 0, 0, 0, NONE, 0, 0, 0], np.int64)

    def scan(
        self,
        ticks: Ints,
        channels: Bytes,
        base: int,
        settled_tick: int,
        blind: Ints,
        background: RunningBackground,
    ) -> Ints:
        """Return the spans newly ended. `base` is the number in the stream of `ticks[0]`."""
        stream = ticks, channels, base, settled_tick, blind
        per_bin = background.start_ticks, background.rates_hz * self._bin_s
        parts = []
        while True:
            spans = np.empty((4096, 4), np.int64)
            found = _scan(*stream, *per_bin, self._lengths, self._thresholds, self._state, spans)
            parts.append(spans[:found])
            if found < len(spans):
                return np.concatenate(parts)

    @property
    def open_spans(self) -> Ints:
        """The burst in progress, if it is sure to count: no rows or one."""
        first, _, start_tick, stop_tick = self._state[:4]
        sure = first != NONE and stop_tick - start_tick >= self._lengths[2]
        return self._state[None, :4][: int(sure)].copy()

    @property
    def first_needed(self) -> int:
        """The first photon that may yet be part of a burst."""
        return int(next(photon for photon in self._state[[0, 4, 7]] if photon != NONE))
