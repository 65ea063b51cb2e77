"""Burst variance analysis: does the proximity factor vary within bursts beyond shot noise?"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..errors import InputError
from ..photons import ACCEPTOR_EXCITED
from .data import Bursts, offsets_of
from .selection import share

GROUP_EDGES = np.linspace(0, 1, 11)
LEAST_WINDOWS = 4
LEAST_BURSTS = 10
# One-sided, 99.9 %.
Z_LIMIT = 3.09
# The count rate at a window is taken over this many windows on either side of it.
RATE_REACH = 2


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class BurstVariance:
    """The scatter of the raw acceptor share between a burst's windows of a few photons."""

    window_photons: int
    burst_shares: Floats
    """Each burst's acceptor share, background included. NaN if it has too few windows."""
    burst_deviations: Floats
    """The standard deviation between its windows."""
    shares: Floats
    """From here on, one entry for each group of bursts with a like share."""
    bursts: Ints
    deviations: Floats
    static_deviations: Floats
    """What shot noise and background give a molecule that never changes."""
    limits: Floats
    """Such molecules stay under this 999 times in 1000."""

    @property
    def dynamic(self) -> Flags:
        return self.deviations > self.limits


def burst_variance(bursts: Bursts, window_photons: int = 5) -> BurstVariance:
    """Compare the scatter within bursts with that of static molecules."""
    if not 2 <= window_photons <= 1000:
        raise InputError(f"window_photons is {window_photons}. Give 2 to 1000; 5 is usual.")
    burst, acceptors, rates_hz = _windows(bursts, window_photons)
    windows = np.bincount(burst, minlength=len(bursts)).astype(np.float64)
    windows[windows < LEAST_WINDOWS] = np.nan

    def mean(values: Floats) -> Floats:
        return np.bincount(burst, values, len(bursts)) / windows

    def variance(values: Floats) -> Floats:
        return mean((values - mean(values)[burst]) ** 2) * windows / (windows - 1)

    shares, variances = mean(acceptors), variance(acceptors)
    # Background has a colour of its own, and counts for more in a burst's dim parts.
    background_hz = bursts.background_hz[:, :ACCEPTOR_EXCITED]
    noise = (background_hz.sum(axis=1)[burst] / rates_hz).clip(0, 1)
    colour = np.nan_to_num(share(background_hz[:, 1], background_hz.sum(axis=1)))
    contrast = ((shares - colour) / (1 - mean(noise)).clip(0.05)).clip(-colour, 1 - colour)
    photons = windows * window_photons
    static = shares * (1 - shares) * photons / (photons - 1) / window_photons
    static += contrast**2 * variance(noise) * (1 - 1 / window_photons)

    usable = np.isfinite(shares)
    group = np.digitize(shares[usable], GROUP_EDGES[1:-1])
    sizes = np.bincount(group)
    kept = sizes >= LEAST_BURSTS
    freedom = np.bincount(group, windows[usable] - 1)[kept]

    def pooled(values: Floats) -> Floats:
        return np.bincount(group, (values * (windows - 1))[usable])[kept] / freedom

    return BurstVariance(
        window_photons=window_photons,
        burst_shares=shares,
        burst_deviations=np.sqrt(variances),
        shares=pooled(shares),
        bursts=sizes[kept],
        deviations=np.sqrt(pooled(variances)),
        static_deviations=np.sqrt(pooled(static)),
        limits=np.sqrt(pooled(static) + Z_LIMIT * np.sqrt(2 * pooled(static**2) / freedom)),
    )


def _windows(bursts: Bursts, size: int) -> tuple[Ints, Floats, Floats]:
    """Each window's burst, its acceptor share, and the count rate around it."""
    excited = bursts.channels < ACCEPTOR_EXCITED
    ticks, acceptors = bursts.ticks[excited], offsets_of(bursts.channels[excited])
    offsets = offsets_of(excited)[bursts.offsets]
    windows = np.diff(offsets) // size
    burst = np.repeat(np.arange(len(bursts)), windows)
    first = offsets[burst] + size * (np.arange(burst.size) - offsets_of(windows)[burst])
    early = np.maximum(first - RATE_REACH * size, offsets[burst])
    late = np.minimum(first + (RATE_REACH + 1) * size, offsets[burst + 1]) - 1
    rates_hz = (late - early) / (np.maximum(ticks[late] - ticks[early], 1) * bursts.clock_s)
    return burst, (acceptors[first + size] - acceptors[first]) / size, rates_hz
