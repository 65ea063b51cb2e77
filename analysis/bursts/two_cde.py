"""FRET-2CDE and ALEX-2CDE (Tomov et al. 2012): whether a burst's colours change within it."""

import math
from typing import Protocol

import numba
import numpy as np

from ..arrays import Bytes, Flags, Floats, Ints, Numbers
from ..errors import InputError
from ..photons import ACCEPTOR, ACCEPTOR_EXCITED, DONOR

KERNEL_US = 100.0


class Timed(Protocol):
    """Bursts of photons. They name their search, which selects by what is defined here."""

    def __len__(self) -> int: ...
    @property
    def ticks(self) -> Ints: ...
    @property
    def channels(self) -> Bytes: ...
    @property
    def offsets(self) -> Ints: ...
    @property
    def clock_s(self) -> float: ...
    @property
    def n_channels(self) -> int: ...


@numba.njit(cache=True, nogil=True)
def _densities(ticks: Ints, streams: Bytes, offsets: Ints, per_tick: float) -> Floats:
    """(2, photons): the sum of exp(-|lag|) over the burst's other photons of stream 0 and 1."""
    sums = np.zeros((2, ticks.size))
    fades = np.ones(ticks.size + 1)
    for burst in range(offsets.size - 1):
        first, stop = offsets[burst], offsets[burst + 1]
        for photon in range(first + 1, stop):
            fades[photon] = math.exp((ticks[photon - 1] - ticks[photon]) * per_tick)
        for stream in range(2):
            earlier = later = 0.0
            for photon in range(first, stop):
                earlier *= fades[photon]
                sums[stream, photon] += earlier
                earlier += streams[photon] == stream
                mirrored = first + stop - 1 - photon
                later *= fades[mirrored + 1]
                sums[stream, mirrored] += later
                later += streams[mirrored] == stream
    return sums


def _kernel_sums(bursts: Timed, streams: list[int], kernel_us: float) -> Floats:
    if not hasattr(bursts, "ticks"):
        raise InputError("2CDE needs the times of photons, and binned traces have none.")
    if not 0 < kernel_us < math.inf:
        raise InputError(f"kernel_us is {kernel_us:g}. Give a time above 0; 50 to 100 are usual.")
    table = np.full(256, 2, np.uint8)
    table[: len(streams)] = streams
    per_tick = bursts.clock_s / (1e-6 * kernel_us)
    return _densities(bursts.ticks, table[bursts.channels], bursts.offsets, per_tick)


def _burst_sums(bursts: Timed, values: Numbers | Flags) -> Numbers:
    return (
        np.add.reduceat(values, bursts.offsets[:-1], dtype=np.float64)
        if len(bursts)
        else values * 1.0
    )


def fret_2cde(bursts: Timed, kernel_us: float = KERNEL_US) -> Floats:
    """About 10 for a static burst, and 30 to 100 with exchange. NaN if a colour has no photon."""
    sums = _kernel_sums(bursts, [0, 1], kernel_us)
    total = np.zeros(len(bursts))
    with np.errstate(divide="ignore", invalid="ignore"):
        for own, other in ((DONOR, ACCEPTOR), (ACCEPTOR, DONOR)):
            mine = bursts.channels == own
            unbiased = sums[own] * np.repeat(
                1 + 2 / _burst_sums(bursts, mine), np.diff(bursts.offsets)
            )
            shares = sums[other] / (sums[other] + unbiased)
            mine &= np.isfinite(shares)
            total += _burst_sums(bursts, np.where(mine, shares, 0)) / _burst_sums(bursts, mine)
    return 110 - 100 * total


def alex_2cde(bursts: Timed, kernel_us: float = KERNEL_US) -> Floats:
    """Low where both lasers see the same molecule throughout. NaN if one gives no photon."""
    if bursts.n_channels <= ACCEPTOR_EXCITED:
        raise InputError(
            "ALEX-2CDE needs alternating excitation (µs-ALEX or PIE), and these photons have none."
        )
    sums = _kernel_sums(bursts, [0, 0, 1], kernel_us)
    lasers = bursts.channels < ACCEPTOR_EXCITED, bursts.channels == ACCEPTOR_EXCITED
    total = np.zeros(len(bursts))
    with np.errstate(divide="ignore", invalid="ignore"):
        for own, other in ((0, 1), (1, 0)):
            ratios = np.where(lasers[own], sums[other] / (sums[own] + 1), 0)
            total += _burst_sums(bursts, ratios) / _burst_sums(bursts, lasers[other])
    return 100 - 50 * total
