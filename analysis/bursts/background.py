"""The running background of each channel, from the quietest stretches of the last seconds.

Molecules in the wings of the focus add photons that look like background. So each 2 ms slot
is weighted by exp(-tilt * counts), once for its own counts (against fast molecules) and once
for those of its 32 ms block (against slow ones). For Poisson counts N of mean m,
E[N z**N] = m z E[z**N], so dividing by z undoes the favour shown to chance lows exactly.
"""

import math
from dataclasses import replace

import numba
import numpy as np

from ..arrays import Bytes, Flags, Floats, Ints
from .data import Bursts

SLOT_S = 2e-3
BLOCK_SLOTS = 16
PERIOD_BLOCKS = 16
# The weights fall by e for each 1 / tilt standard deviations of shot noise. Larger tilts reject
# dimmer molecules, but leave fewer stretches to average.
BLOCK_TILT, SLOT_TILT = 1.2, 0.6
# A rise would hide behind the quieter past for a whole window. So the past is forgotten when
# even the quietest stretches of the last periods lie this far above it.
RECENT_PERIODS, RISE_FACTOR, RISE_SIGMAS = 4, 1.4, 1.5
# A slow molecule can fill half a second, so the first periods share one estimate. They wait
# for it in memory, and hence the limit on their photons.
FIRST_PERIODS, FIRST_PHOTONS = 4, 1 << 20


@numba.njit(cache=True, nogil=True)
def _quiet_counts(counts: Floats, usable: Flags, first: int, stop: int, rates: Floats) -> bool:
    """Improve `rates` (counts a slot) from blocks `first:stop` of the ring. False if none."""
    n_channels = rates.size
    block_tilts, slot_tilts = np.empty(n_channels), np.empty(n_channels)
    weighted, plain = np.zeros(n_channels), np.zeros(n_channels)
    for channel in range(n_channels):
        guess = n_channels * rates[channel]
        block_tilts[channel] = BLOCK_TILT / math.sqrt(BLOCK_SLOTS * guess + 4)
        slot_tilts[channel] = SLOT_TILT / math.sqrt(guess + 1)
    weights, slots, lowest = 0.0, 0, math.inf
    for block in range(first, stop):
        row = block % usable.size
        if not usable[row]:
            continue
        block_cost = 0.0
        for slot in range(BLOCK_SLOTS):
            for channel in range(n_channels):
                block_cost += block_tilts[channel] * counts[row, slot, channel]
                plain[channel] += counts[row, slot, channel]
        slots += BLOCK_SLOTS
        if block_cost > lowest + 30:
            continue
        for slot in range(BLOCK_SLOTS):
            cost = block_cost
            for channel in range(n_channels):
                cost += slot_tilts[channel] * counts[row, slot, channel]
            if cost < lowest:  # Weights are relative to the largest, or they would underflow.
                shrink, lowest = math.exp(cost - lowest), cost
                weights *= shrink
                for channel in range(n_channels):
                    weighted[channel] *= shrink
            weight = math.exp(lowest - cost)
            weights += weight
            for channel in range(n_channels):
                weighted[channel] += weight * counts[row, slot, channel]
    if slots == 0:
        return False
    for channel in range(n_channels):
        undo = math.exp(block_tilts[channel] + slot_tilts[channel])
        # Counts steadier than Poisson, as from a saturated detector, would be over-corrected.
        rates[channel] = min(undo * weighted[channel] / weights, plain[channel] / slots)
    return True


def quiet_hz(counts: Floats, slot_s: float) -> float:
    """The one background of a whole stretch, from its counts in slots of about SLOT_S."""
    blocks = counts[: counts.size - counts.size % BLOCK_SLOTS].reshape(-1, BLOCK_SLOTS, 1)
    per_slot = np.zeros(1)
    for _ in range(4):
        _quiet_counts(blocks, np.ones(len(blocks), np.bool_), 0, len(blocks), per_slot)
    return float(per_slot[0]) / slot_s


@numba.njit(cache=True, nogil=True)
def _follow(
    ticks: Ints,
    channels: Bytes,
    blind: Ints,
    slot_ticks: int,
    counts: Floats,
    usable: Flags,
    span: Ints,
    rates: Floats,
    periods: Ints,
    table: Floats,
) -> int:
    """Fill `periods` and `table` for each period that has a photon, and return their number.

    `counts` and `usable` are a ring of blocks, of which `span` gives the first and the stop.
    """
    block_ticks, n_channels = slot_ticks * BLOCK_SLOTS, rates.size
    recent = np.empty(n_channels)
    photon = found = gap = 0
    while photon < ticks.size:
        period = ticks[photon] // (block_ticks * PERIOD_BLOCKS)
        stop = (period + 1) * PERIOD_BLOCKS
        for block in range(max(span[1], stop - usable.size), stop):
            row = block % usable.size
            while gap < len(blind) and blind[gap, 1] < block * block_ticks:
                gap += 1
            usable[row] = gap == len(blind) or blind[gap, 0] >= (block + 1) * block_ticks
            for slot in range(BLOCK_SLOTS):
                for channel in range(n_channels):
                    counts[row, slot, channel] = 0
                slot_end = block * block_ticks + (slot + 1) * slot_ticks
                while photon < ticks.size and ticks[photon] < slot_end:
                    if channels[photon] < n_channels:
                        counts[row, slot, channels[photon]] += 1
                    photon += 1
        span[0], span[1] = max(span[0], stop - usable.size), stop

        lately = max(span[0], stop - RECENT_PERIODS * PERIOD_BLOCKS)
        for channel in range(n_channels):
            recent[channel] = rates[channel]
        for _ in range(3):  # The tilts depend on the answer, but only weakly.
            _quiet_counts(counts, usable, lately, stop, recent)
        for channel in range(n_channels):
            rates[channel] = recent[channel]
        _quiet_counts(counts, usable, span[0], stop, rates)
        before = now = 0.0
        for channel in range(n_channels):
            before += BLOCK_SLOTS * rates[channel]
            now += BLOCK_SLOTS * recent[channel]
        if now > RISE_FACTOR * before + RISE_SIGMAS * math.sqrt(now):
            span[0] = lately
            for channel in range(n_channels):
                rates[channel] = recent[channel]
        periods[found] = period
        for channel in range(n_channels):
            table[found, channel] = rates[channel]
        found += 1
    return found


def merged(stretches: Ints) -> Ints:
    """Sort stretches (first tick, last tick), and join those that overlap."""
    firsts, lasts = stretches[np.argsort(stretches[:, 0], kind="stable")].T
    lasts = np.maximum.accumulate(lasts)
    apart = firsts[1:] > lasts[:-1]
    return np.column_stack([firsts[np.append(True, apart)], lasts[np.append(apart, True)]])


class RunningBackground:
    """Gives each period of about half a second the background of the window that it ends."""

    def __init__(
        self, clock_s: float, n_channels: int, window_s: float, known_hz: Floats | None = None
    ) -> None:
        self._slot_ticks = max(round(SLOT_S / clock_s), 1)
        self._slot_s = self._slot_ticks * clock_s
        self.period_ticks = self._slot_ticks * BLOCK_SLOTS * PERIOD_BLOCKS
        n_blocks = PERIOD_BLOCKS * math.ceil(window_s / (self.period_ticks * clock_s))
        self._counts = np.zeros((n_blocks, BLOCK_SLOTS, n_channels))
        self._usable = np.zeros(n_blocks, np.bool_)
        self._span = np.full(2, np.iinfo(np.int64).min)
        self._per_slot = np.zeros(n_channels)
        self._known_hz = known_hz
        self._started = known_hz is not None
        self.start_ticks: Ints = np.empty(0, np.int64)
        """Where each remembered period starts."""
        self.rates_hz: Floats = np.empty((0, n_channels))
        """(periods, channels)."""

    @property
    def latest_hz(self) -> Floats:
        return self._per_slot / self._slot_s if self._known_hz is None else self._known_hz.copy()

    def can_start(self, first_tick: int, settled_tick: int, settled_photons: int) -> bool:
        """Whether the photons before `settled_tick` are enough for a first `add`."""
        periods = settled_tick // self.period_ticks - first_tick // self.period_ticks
        return self._started or periods >= FIRST_PERIODS or settled_photons >= FIRST_PHOTONS

    def add(self, ticks: Ints, channels: Bytes, blind: Ints) -> None:
        """Take all photons of the next whole periods.

        `blind` holds the sorted, disjoint stretches (first tick, last tick) not observed.
        """
        if ticks.size == 0:
            return
        if self._known_hz is not None:
            self.start_ticks = np.array([np.iinfo(np.int64).min])
            self.rates_hz = self._known_hz[None]
            return
        most = min(ticks.size, (int(ticks[-1]) - int(ticks[0])) // self.period_ticks + 2)
        periods, table = np.empty(most, np.int64), np.empty((most, self._per_slot.size))
        ring = self._counts, self._usable, self._span
        found = _follow(
            ticks, channels, blind, self._slot_ticks, *ring, self._per_slot, periods, table
        )
        if not self._started:
            last = min(
                periods[0] + FIRST_PERIODS - 1, ticks[:FIRST_PHOTONS][-1] // self.period_ticks
            )
            shared = np.searchsorted(periods[:found], last, "right")
            table[:shared], self._started = table[shared - 1], True
        self.start_ticks = np.append(self.start_ticks, periods[:found] * self.period_ticks)
        self.rates_hz = np.concatenate([self.rates_hz, table[:found] / self._slot_s])

    def at(self, ticks: Ints) -> Floats:
        """(ticks, channels): the background at the times of photons already added."""
        return self.rates_hz[np.searchsorted(self.start_ticks, ticks, "right") - 1]

    def forget_before(self, tick: int) -> None:
        first = max(int(np.searchsorted(self.start_ticks, tick, "right")) - 1, 0)
        self.start_ticks, self.rates_hz = self.start_ticks[first:], self.rates_hz[first:]


def backdated(bursts: Bursts) -> Bursts:
    """A sudden rise shows only after RECENT_PERIODS. Give it to the bursts of that time too."""
    block_s = SLOT_S * BLOCK_SLOTS
    counts = bursts.background_hz.sum(axis=1) * block_s
    before_rise = (counts - RISE_SIGMAS * np.sqrt(counts)) / RISE_FACTOR
    delay_s = RECENT_PERIODS * PERIOD_BLOCKS * block_s
    middles_s = bursts.start_ticks * bursts.clock_s + bursts.durations_s / 2
    background_hz = bursts.background_hz.copy()
    for first in np.flatnonzero(before_rise[1:] > counts[:-1])[::-1] + 1:
        since, until = np.searchsorted(middles_s, middles_s[first] + delay_s * np.array([-1, 2]))
        # A rise that soon ends was a molecule that lingered near the focus.
        if np.all(before_rise[first:until] > counts[first - 1]):
            background_hz[since:first] = background_hz[first]
    return replace(bursts, background_hz=background_hz)
