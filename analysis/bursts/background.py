"""The running background of each channel, from the quietest stretches of the last seconds.

Molecules in the wings of the focus add photons that look like background. So each 2 ms slot
is weighted by exp(-tilt * counts), once for its own counts (against fast molecules) and once
for those of its 32 ms block (against slow ones). For Poisson counts N of mean m,
E[N z**N] = m z E[z**N], so dividing by z undoes the favour shown to chance lows exactly.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Bytes, Flags, Floats, Ints, Numbers
from ..lanes import (
    WIDTH,
    aligned_zeros,
    exp_single,
    inner,
    kernel,
    largest_of,
    maximum,
    single,
    store,
    sum_of,
)
from ..lanes import load_single as load
from ..photons import no_gaps
from .data import Bursts

SLOT_S = 2e-3
BLOCK_SLOTS = WIDTH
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


class _Ring(NamedTuple):
    """The latest blocks, each in the row of its number modulo their count, and working memory."""

    counts: Numbers
    """(channels + 1, blocks, slots). The last channel takes the photons that are no signal."""
    totals: Floats
    """(channels, blocks)."""
    usable: Flags
    weights: Numbers
    """(blocks, slots)."""
    tilts: Floats
    """(2, channels): for blocks and for slots."""
    rates: Floats
    """(2, channels), in counts a slot: of the window, and of its last periods."""
    span: Ints
    """The first block of the window, and its stop."""


def _empty_ring(n_blocks: int, n_channels: int) -> _Ring:
    return _Ring(
        aligned_zeros(n_channels + 1, n_blocks, dtype=np.float32),
        np.zeros((n_channels, n_blocks)),
        np.zeros(n_blocks, np.bool_),
        aligned_zeros(n_blocks, dtype=np.float32),
        np.zeros((2, n_channels)),
        np.zeros((2, n_channels)),
        np.full(2, np.iinfo(np.int64).min),
    )


@inner
def _improve(ring: _Ring, first: int, stop: int, which: int) -> None:
    """Improve one row of the rates from blocks `first:stop`, if any of them is usable."""
    counts, totals, usable, weights, tilts, rates, _ = ring
    n_channels, n_blocks = totals.shape
    for channel in range(n_channels):
        guess = n_channels * rates[which, channel]
        tilts[0, channel] = BLOCK_TILT / math.sqrt(BLOCK_SLOTS * guess + 4)
        tilts[1, channel] = SLOT_TILT / math.sqrt(guess + 1)
    first_row, highest, blocks = first % n_blocks, single(-math.inf), 0
    for number in range(stop - first):
        row = np.uint64(first_row + number - n_blocks * (first_row + number >= n_blocks))
        logs = single(0.0 if usable[row] else -math.inf)
        for channel in range(n_channels):
            logs -= load(counts, (channel, row)) * tilts[1, channel]
            logs -= totals[channel, row] * tilts[0, channel]
        store(weights, number, logs)
        highest, blocks = maximum(highest, logs), blocks + usable[row]
    if blocks == 0:
        return
    # Weights are relative to the largest, or they would underflow.
    largest, all_weights = largest_of(highest), single(0.0)
    for number in range(stop - first):
        weight = exp_single(maximum(load(weights, number) - largest, -60.0))
        store(weights, number, weight)
        all_weights += weight
    for channel in range(n_channels):
        weighted, plain = single(0.0), 0.0
        for number in range(stop - first):
            row = np.uint64(first_row + number - n_blocks * (first_row + number >= n_blocks))
            weighted += load(weights, number) * load(counts, (channel, row))
            plain += totals[channel, row] * usable[row]
        mean = (
            math.exp(tilts[0, channel] + tilts[1, channel]) * sum_of(weighted) / sum_of(all_weights)
        )
        # Counts steadier than Poisson, as from a saturated detector, would be over-corrected.
        rates[which, channel] = min(mean, plain / (BLOCK_SLOTS * blocks))


@kernel
def _follow(
    ticks: Ints,
    channels: Bytes,
    blind: Ints,
    slot_ticks: int,
    period_blocks: int,
    rise_factor: float,
    ring: _Ring,
    periods: Ints,
    table: Floats,
) -> int:
    """Fill `periods` and `table` for each period that has a photon, and return their number."""
    counts, totals, usable, _, _, rates, span = ring
    n_channels, n_blocks = totals.shape
    block_ticks, per_tick = slot_ticks * BLOCK_SLOTS, 1 / slot_ticks
    photon = found = gap = 0
    while photon < ticks.size and found < periods.size:
        period = ticks[photon] // (block_ticks * period_blocks)
        start, stop = period * period_blocks, (period + 1) * period_blocks
        for block in range(max(span[1], stop - n_blocks), stop):
            row = block % n_blocks
            while gap < len(blind) and blind[gap, 1] < block * block_ticks:
                gap += 1
            usable[row] = gap == len(blind) or blind[gap, 0] >= (block + 1) * block_ticks
            for channel in range(n_channels):
                store(counts, (channel, row), 0.0)
                totals[channel, row] = 0
        # A period's blocks follow each other in the ring, so its slots run on past the first's.
        row = start % n_blocks
        while photon < ticks.size:
            since = ticks[np.uint64(photon)] - start * block_ticks
            if not 0 <= since < period_blocks * block_ticks:
                break
            slot = np.uint64(int((since + 0.5) * per_tick))
            channel = min(channels[np.uint64(photon)], n_channels)
            counts[np.uint64(channel), np.uint64(row), slot] += np.float32(1)
            photon += 1
        for channel in range(n_channels):
            for block in range(row, row + period_blocks):
                totals[channel, block] = sum_of(load(counts, (channel, block)))
        span[0], span[1] = max(span[0], stop - n_blocks), stop

        # The tilts depend on the answer, but only weakly: three rounds on the last periods alone,
        # and one on the window.
        lately = max(span[0], stop - RECENT_PERIODS * period_blocks)
        for rounds_left in range(3, -1, -1):
            which = min(rounds_left, 1)
            for channel in range(n_channels):
                rates[which, channel] = rates[int(rounds_left < 3), channel]
            _improve(ring, lately if which else span[0], stop, which)
        before = now = 0.0
        for channel in range(n_channels):
            before += BLOCK_SLOTS * rates[0, channel]
            now += BLOCK_SLOTS * rates[1, channel]
        risen = int(now > rise_factor * before + RISE_SIGMAS * math.sqrt(now))
        span[0] = lately if risen else span[0]
        for channel in range(n_channels):
            table[found, channel] = rates[0, channel] = rates[risen, channel]
        periods[found] = period
        found += 1
    return found


def quiet_hz(slots: Ints, n_slots: int) -> float:
    """The one background of a whole stretch, from the slot of each of its photons, in order."""
    n_blocks = n_slots // BLOCK_SLOTS
    slots = slots[: np.searchsorted(slots, n_blocks * BLOCK_SLOTS)]
    periods, table = np.zeros(1, np.int64), np.zeros((1, 1))
    stream = slots, np.zeros(slots.size, np.uint8), no_gaps()
    _follow(*stream, 1, n_blocks, math.inf, _empty_ring(n_blocks, 1), periods, table)
    return float(table[0, 0]) / SLOT_S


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
        self._ring = _empty_ring(n_blocks, n_channels)
        self._per_slot = self._ring.rates[0]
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
        lengths = self._slot_ticks, PERIOD_BLOCKS
        found = _follow(ticks, channels, blind, *lengths, RISE_FACTOR, self._ring, periods, table)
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
