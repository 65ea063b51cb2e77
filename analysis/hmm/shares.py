"""How much of the light is background, photon by photon.

A molecule's brightness wanders as it diffuses. It is followed by a second hidden Markov
model, on arrival times alone: a ladder of count rates from the bare background upwards,
with steps between neighbours. Unlike a smoothed rate, this suits a 30 ms liposome and a
0.3 ms dye alike, since the pace of the steps is itself fitted.
"""

import math
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from ..arrays import Bytes, Flags, Floats, Ints, Numbers
from ..bursts.camera import CameraCounts
from ..bursts.data import BinnedBursts, Bursts
from ..lanes import WIDTH, aligned_zeros, kernel, single, store, sum_of
from ..lanes import load_single as load
from .layout import sequences

# Time runs in mean gaps of the background, so one ladder serves every background.
_RUNGS = 2 * WIDTH
_RATES = 1 + np.geomspace(0.03, 1000, _RUNGS)
_PACES = 0.02 * 3.0 ** np.arange(10)
_LEAST_OCTAVE, _OCTAVES, _BINS_PER_OCTAVE = -14, 18, 4
_PHOTONS_TO_FIT_THE_PACE = 40_000
# Any jump has this share of a gap's largest chance. It is about the rounding error of the tables,
# and keeps all products within single precision.
_LEAST_CHANCE = 1e-14
# In most gaps of a slow molecule no jump over more rungs than this has that share of it. Leaving
# those out moves a share of background by 1e-8 or so, and the odd one by 1e-5.
_BAND, _FAR_CHANCE = 4, 1e-8


def photon_shares(bursts: Bursts) -> Numbers:
    """The chance that each photon is background, from the arrival times in its burst."""
    shares = np.zeros(bursts.ticks.size, np.float32)
    background_hz = bursts.background_hz.sum(axis=1)
    if not background_hz.any():
        return shares
    starts, owners = sequences(bursts.offsets)
    stops = np.append(starts[1:], shares.size)
    per_tick = background_hz[owners] * bursts.clock_s
    ticks = np.ascontiguousarray(bursts.ticks, np.int64)
    history = aligned_zeros(int((stops - starts).max()), 2, dtype=np.float32)
    halves = aligned_zeros(2, dtype=np.float32)
    scratch = halves, halves.reshape(-1), history, np.empty(len(history), np.uint8)
    rates = _RATES.astype(np.float32).reshape(2, WIDTH)

    def follow(rows: Ints, pace: int, into: Numbers) -> float:
        spans = starts[rows], stops[rows], per_tick[rows]
        return _follow(ticks, *spans, *_gap_tables(pace), rates, *scratch, into)

    sample = np.arange(0, starts.size, max(shares.size // _PHOTONS_TO_FIT_THE_PACE, 1))
    score = cache(lambda pace: follow(sample, pace, shares[:0]))
    # The score has one peak, so a climb from the middle spares most of the tables.
    pace = len(_PACES) // 2
    while (best := max(range(max(pace - 1, 0), min(pace + 2, len(_PACES))), key=score)) != pace:
        pace = best
    follow(np.flatnonzero(per_tick > 0), pace, shares)
    return shares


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
def _gap_tables(pace: int) -> tuple[Numbers, Numbers, Flags, Floats]:
    """The chances to pass a gap without a photon, from rung to rung, for each bin of gaps.

    Return them as (bins, rungs, 2, lanes); their middle diagonals as (bins, 2, diagonals, lanes);
    whether those will do; and the largest chance, by which all are divided.
    """
    hops = _PACES[pace] * (np.eye(_RUNGS, k=1) + np.eye(_RUNGS, k=-1))
    values, vectors = np.linalg.eigh(hops - np.diag(hops.sum(axis=1) + _RATES))
    centres = (np.arange(_OCTAVES * _BINS_PER_OCTAVE) + 0.5) / _BINS_PER_OCTAVE + _LEAST_OCTAVE
    chances = vectors * np.exp(values * 2 ** centres[:, None, None]) @ vectors.T
    largest = chances.max(axis=(1, 2))
    chances = np.maximum(chances / largest[:, None, None] - _LEAST_CHANCE, 0)
    whole = aligned_zeros(len(chances), _RUNGS, 2, dtype=np.float32)
    whole[:] = chances.reshape(whole.shape)
    rungs, shifts = np.arange(_RUNGS).reshape(2, 1, WIDTH), np.arange(-_BAND, _BAND + 1)[:, None]
    band = aligned_zeros(len(chances), 2, len(shifts), dtype=np.float32)
    band[:] = chances[:, rungs, (rungs + shifts) % _RUNGS]
    return whole, band, np.triu(chances, _BAND + 1).max(axis=(1, 2)) < _FAR_CHANCE, largest


@intrinsic
def _across_band(_context: Any, band: Any, half: Any, below: Any, own: Any, above: Any) -> Any:
    """One half of the rungs after a gap. Shifting them in memory would stall the processor."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        start = context.make_array(band)(context, builder, values[0]).data
        start = builder.bitcast(start, own.vector.as_pointer())
        start = builder.gep(start, [builder.mul(values[1], values[1].type(2 * _BAND + 1))])
        whole, sums = ir.IntType(32), [own.vector(None), own.vector(None)]
        for number, shift in enumerate(range(-_BAND, _BAND + 1)):
            lanes = ir.VectorType(whole, WIDTH)([shift % WIDTH + lane for lane in range(WIDTH)])
            shifted = builder.shuffle_vector(*(values[2:4] if shift < 0 else values[3:]), lanes)
            chances = builder.load(builder.gep(start, [whole(number)]), typ=own.vector, align=1)
            product = builder.fmul(chances, shifted, flags=("contract",))
            sums[number % 2] = builder.fadd(sums[number % 2], product, flags=("contract",))
        return builder.fadd(*sums)

    return own(band, half, below, own, above), generate


@kernel
def _follow(
    ticks: Ints,
    starts: Ints,
    stops: Ints,
    per_tick: Floats,
    whole: Numbers,
    band: Numbers,
    narrow: Flags,
    largest: Floats,
    rates: Numbers,
    halves: Numbers,
    state: Numbers,
    history: Numbers,
    bins: Bytes,
    shares: Numbers,
) -> float:
    """Fill `shares` or, if it is empty, return the log likelihood of the gaps."""
    score, nothing, low_rates, high_rates = 0.0, single(0.0), load(rates, 0), load(rates, 1)
    low_share, high_share = 1.0 / low_rates, 1.0 / high_rates
    for span in range(starts.size):
        start, length = starts[span], stops[span] - starts[span]
        for here in range(1, length):
            gap = (ticks[start + here] - ticks[start + here - 1]) * per_tick[span]
            # The exponent of the gap's fourth power counts its quarter octaves.
            exponent = int(np.float64(gap * gap * gap * gap).view(np.int64) >> 52) - 1023
            bins[here] = min(max(exponent - 4 * _LEAST_OCTAVE, 0), largest.size - 1)
        # The matrices are symmetric, so the way back is the same as the way forth.
        for back in range(1 + (shares.size > 0)):
            low = high = single(1.0)
            for passed in range(length):
                here = length - 1 - passed if back else passed
                if passed:
                    row = np.int64(bins[here + back])
                    scale = 1 / sum_of(low + high)
                    if narrow[row]:
                        low, high = (
                            _across_band(band, 2 * row, nothing, low, high),
                            _across_band(band, 2 * row + 1, low, high, nothing),
                        )
                    else:
                        store(halves, 0, low)
                        store(halves, 1, high)
                        low = high = nothing
                        for rung in range(_RUNGS):
                            low += load(whole, (row, rung, 0)) * state[rung]
                            high += load(whole, (row, rung, 1)) * state[rung]
                    low = (low * scale + _LEAST_CHANCE) * low_rates
                    high = (high * scale + _LEAST_CHANCE) * high_rates
                    if shares.size == 0:
                        score += math.log(sum_of(low + high) * largest[row])
                if back:
                    # Both ways count the photon's own rate, so it is divided out once.
                    dim = load(history, (here, 0)) * low * low_share
                    bright = load(history, (here, 1)) * high * high_share
                    stray = sum_of(dim * low_share + bright * high_share)
                    shares[start + here] = stray / sum_of(dim + bright)
                else:
                    store(history, (here, 0), low)
                    store(history, (here, 1), high)
    return score
