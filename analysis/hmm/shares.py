"""How much of the light is background, photon by photon.

A molecule's brightness wanders as it diffuses. It is followed by a second hidden Markov
model, on arrival times alone: a ladder of count rates from the bare background upwards,
with steps between neighbours. Unlike a smoothed rate, this suits a 30 ms liposome and a
0.3 ms dye alike, since the pace of the steps is itself fitted.
"""

import math
from functools import cache

import numpy as np

from ..arrays import Floats, Ints
from ..bursts.camera import CameraCounts
from ..bursts.data import BinnedBursts, Bursts
from ..lanes import WIDTH, aligned_zeros, inlined, kernel, load, spread, store, sum_of
from .layout import sequences

# Time runs in mean gaps of the background, so one ladder serves every background.
_RUNGS = 2 * WIDTH
_RATES = 1 + np.geomspace(0.03, 1000, _RUNGS)
_PACES = 0.02 * 3.0 ** np.arange(10)
_LEAST_OCTAVE, _OCTAVES, _BINS_PER_OCTAVE = -14, 18, 4
_PHOTONS_TO_FIT_THE_PACE = 40_000


def photon_shares(bursts: Bursts) -> Floats:
    """The chance that each photon is background, from the arrival times in its burst."""
    background_hz = bursts.background_hz.sum(axis=1)
    if not background_hz.any():
        return np.zeros(bursts.ticks.size)
    per_photon_hz = np.repeat(background_hz, bursts.sizes)
    gaps = np.diff(bursts.ticks, prepend=0) * bursts.clock_s * per_photon_hz
    octaves = np.log2(gaps.clip(2.0**_LEAST_OCTAVE)) - _LEAST_OCTAVE
    bins = (octaves * _BINS_PER_OCTAVE).clip(0, _OCTAVES * _BINS_PER_OCTAVE - 1).astype(np.int64)

    starts = sequences(bursts.offsets)[0]
    spans = np.column_stack([starts, np.append(starts[1:], bins.size)])
    history = aligned_zeros(int(np.diff(spans).max()), 2)
    shares = np.zeros(bins.size)
    sample = np.ascontiguousarray(spans[:: max(bins.size // _PHOTONS_TO_FIT_THE_PACE, 1)])

    @cache
    def score(pace: int) -> float:
        return _follow(bins, sample, _gap_table(pace), _RATES, history, shares[:0])

    # The score has one peak, so a climb from the middle spares most of the tables.
    pace = len(_PACES) // 2
    while (best := max(range(max(pace - 1, 0), min(pace + 2, len(_PACES))), key=score)) != pace:
        pace = best
    _follow(bins, spans, _gap_table(pace), _RATES, history, shares)
    return shares * (per_photon_hz > 0)


def bin_shares(bins: BinnedBursts) -> Floats:
    """The same for counts without arrival times, from each bin and its two neighbours."""
    if isinstance(bins, CameraCounts):
        return bins.background_shares()
    totals = bins.counts.sum(axis=1)
    before, after = np.roll(totals, 1), np.roll(totals, -1)
    before[bins.offsets[:-1]] = totals[bins.offsets[:-1]]
    after[bins.offsets[1:] - 1] = totals[bins.offsets[1:] - 1]
    expected = np.repeat(bins.background_hz.sum(axis=1), np.diff(bins.offsets)) * bins.bin_s
    least = np.maximum(expected * _RATES[0], 1e-300)
    return expected / np.maximum((before + totals + after) / 3, least)


@cache
def _gap_table(pace: int) -> Floats:
    """[bin, from, to]: the chance to pass a gap of that bin without a photon. Symmetric."""
    hops = _PACES[pace] * (np.eye(_RUNGS, k=1) + np.eye(_RUNGS, k=-1))
    values, vectors = np.linalg.eigh(hops - np.diag(hops.sum(axis=1) + _RATES))
    centres = (np.arange(_OCTAVES * _BINS_PER_OCTAVE) + 0.5) / _BINS_PER_OCTAVE + _LEAST_OCTAVE
    chances = vectors * np.exp(values * 2 ** centres[:, None, None]) @ vectors.T
    # Anything below the rounding error of the largest entry is noise, and may be negative.
    chances = np.maximum(chances, 1e-14 * chances.max(axis=(1, 2), keepdims=True))
    table = aligned_zeros(len(chances), _RUNGS, 2)
    table[:] = chances.reshape(table.shape)
    return table


@inlined
def _pass_gap(table: Floats, gap_bin: int, rates: Floats, state: Floats) -> float:
    """Carry `state` (2, lanes) over a gap and one photon; return the sum it was divided by."""
    low, high, other_low, other_high = spread(0.0), spread(0.0), spread(0.0), spread(0.0)
    for rung in range(WIDTH):
        low += load(table, (gap_bin, rung, 0)) * state[0, rung]
        high += load(table, (gap_bin, rung, 1)) * state[0, rung]
        other_low += load(table, (gap_bin, rung + WIDTH, 0)) * state[1, rung]
        other_high += load(table, (gap_bin, rung + WIDTH, 1)) * state[1, rung]
    low, high = (low + other_low) * load(rates, 0), (high + other_high) * load(rates, 1)
    total = sum_of(low + high)
    store(state, 0, low * (1 / total))
    store(state, 1, high * (1 / total))
    return total


@kernel
def _follow(
    bins: Ints, spans: Ints, table: Floats, ladder: Floats, history: Floats, shares: Floats
) -> float:
    """Return the log likelihood of the gaps, and fill `shares` unless it is empty."""
    rates, state = ladder.reshape((2, WIDTH)), np.empty((2, WIDTH))
    score = 0.0
    for span in range(len(spans)):
        start, stop = spans[span, 0], spans[span, 1]
        for half in range(2):
            store(state, half, 1.0)
        for photon in range(start, stop):
            if photon > start:
                score += math.log(_pass_gap(table, bins[photon], rates, state))
            for half in range(2):
                store(history, (photon - start, half), load(state, half))
        if shares.size == 0:
            continue
        # Both directions count the photon's own rate, so it is divided out once.
        low_share, high_share = 1.0 / load(rates, 0), 1.0 / load(rates, 1)
        for half in range(2):
            store(state, half, 1.0)
        for photon in range(stop - 1, start - 1, -1):
            low = load(history, (photon - start, 0)) * load(state, 0) * low_share
            high = load(history, (photon - start, 1)) * load(state, 1) * high_share
            shares[photon] = sum_of(low * low_share + high * high_share) / sum_of(low + high)
            if photon > start:
                _pass_gap(table, bins[photon], rates, state)
    return score
