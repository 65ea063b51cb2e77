"""What the arrival times alone tell of a sample: how bright its molecules are, and how they move.

Times are seconds from the start of a stretch without gaps.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Bytes, Floats, Ints
from ..photons import ACCEPTOR, ACCEPTOR_EXCITED, DONOR

# A bin holds a molecule if it lies this many standard deviations above the background.
SIGNIFICANT_SIGMAS = 7.0
BINS_S = (1e-3, 2e-3, 5e-3, 10e-3, 20e-3, 50e-3)
SEGMENT_S = 0.25
LONGEST_LAG_S = 0.25
# The usual length of a focus over its width. The diffusion time hardly depends on it.
ASPECT = 5.0


def bins_of(times_s: Floats, bin_s: float) -> Ints:
    bins = times_s / bin_s
    bins += 1e-6
    return bins.astype(np.int64)


def counts_in(times_s: Floats, bin_s: float, seconds: float) -> Floats:
    """The counts in each whole bin."""
    n_bins = int(seconds / bin_s + 1e-6)
    if times_s.size > 10 * n_bins:  # Then it is quicker to look for the edges.
        edges = np.searchsorted(times_s, (np.arange(n_bins + 1) - 1e-6) * bin_s)
        return np.diff(edges).astype(np.float64)
    return np.bincount(bins_of(times_s, bin_s), minlength=n_bins)[:n_bins].astype(np.float64)


@dataclass(frozen=True, slots=True, kw_only=True)
class Glow:
    """The light of molecules above the background."""

    background_hz: float
    signal_hz: float
    """Half of their photons come while they are brighter than this."""
    bin_s: float
    """The shortest bin in which an eighth of that stands out."""
    bright_s: float
    """The time spent above a quarter of it."""
    wings: float
    """The time from an eighth to a quarter, over `bright_s`: about 0.4 for molecules that diffuse
    through the wings of the focus, and near 0 for those that are either there or not."""
    visits: int
    """How often the light rose from under an eighth to over a quarter."""
    flicker_hz: float
    """The signal that follows a molecule's photon at once. Steady light gives `signal_hz`."""
    skew: float
    """Of the light. Passages through a mostly empty focus give over 1, and blinks under 0."""
    slow_share: float
    """The share of the light's variance that is left in segments of a quarter of a second."""

    @property
    def occupancy(self) -> float:
        """Molecules in the effective volume of a Gaussian focus. Background does not enter.

        The k-th cumulant of their light is N·B^k/(2k)^1.5, and its skew follows from that.
        """
        return (4 / 3) ** 3 / max(self.skew, 0.1) ** 2


def glow_of(times_s: Floats, seconds: float, background_hz: float, fine_s: float) -> Glow | None:
    """None if nothing stands out from the background. `fine_s` is the shortest bin to look at."""
    if seconds < 2 * SEGMENT_S:
        return None
    fine_hz = counts_in(times_s, fine_s, seconds) / fine_s - background_hz
    # Neighbouring bins share a molecule's light, but neither shot noise nor afterpulses.
    square, mean_hz = float(np.mean(fine_hz[1:] * fine_hz[:-1])), float(fine_hz.mean())
    fine_hz -= mean_hz
    variance = max(square - mean_hz**2, 1.0)
    skew = float(np.mean(fine_hz[2:] * fine_hz[1:-1] * fine_hz[:-2])) / variance**1.5
    slow_variance = float(np.var(counts_in(times_s, SEGMENT_S, seconds) / SEGMENT_S))
    glow = None
    for bin_s in BINS_S:
        background = background_hz * bin_s
        excess = counts_in(times_s, bin_s, seconds) - background
        # A background that drifts is no molecule, however significant it is.
        least = max(SIGNIFICANT_SIGMAS * math.sqrt(background + 1.5), background)
        lit = np.sort(excess[excess > least])
        if lit.size < 3:
            continue
        signal = lit[np.searchsorted(np.cumsum(lit), lit.sum() / 2)]
        bright, dark = excess > signal / 4, excess <= signal / 8
        n_bright, n_dark = int(bright.sum()), int(dark.sum())
        # In a crowded focus the wings are rarely seen, but then so is darkness.
        n_usual = math.sqrt(n_bright * min(n_bright, n_dark + 1))
        glow = Glow(
            background_hz=background_hz,
            signal_hz=float(signal) / bin_s,
            bin_s=bin_s,
            bright_s=bin_s * n_bright,
            wings=(excess.size - n_bright - n_dark) / n_usual,
            visits=int(np.sum(np.diff(bright[bright | dark].astype(int), prepend=0) > 0)),
            flicker_hz=square / max(mean_hz, 1.0),
            skew=skew,
            slow_share=slow_variance / variance,
        )
        if signal / 8 >= 4 * math.sqrt(background + 0.5):
            break
    return glow


def dark_rates_hz(times_s: Floats, channels: Bytes, seconds: float, glow: Glow) -> Floats | None:
    """Each channel's rate in the bins that are dark on both sides, if there are any."""
    counts = counts_in(times_s, glow.bin_s, seconds)
    # Only the neighbours choose a bin, so its own chance lows do not count.
    dim = counts < (glow.background_hz + glow.signal_hz / 8) * glow.bin_s
    dark = dim[:-4] & dim[1:-3] & dim[3:-1] & dim[4:]
    dark &= counts[2:-2] < (glow.background_hz + glow.signal_hz / 4) * glow.bin_s
    if not dark.any():
        return None
    return (
        np.array(
            [
                counts_in(times_s[channels == channel], glow.bin_s, seconds)[2:-2][dark].mean()
                for channel in (DONOR, ACCEPTOR, ACCEPTOR_EXCITED)
            ]
        )
        / glow.bin_s
    )


def diffusion_time(
    times_s: Floats, seconds: float, background_hz: float, bin_s: float
) -> tuple[float, float] | None:
    """The diffusion time in seconds, and the number of independent passages that it rests on.

    It is fitted to the autocorrelation, in which the brightest segments count for no more than
    the next, so that an aggregate cannot outvote the molecules. `bin_s` is the shortest lag.
    """
    excess_hz = counts_in(times_s, bin_s, seconds)
    excess_hz /= bin_s
    excess_hz -= background_hz
    memory = np.empty(excess_hz.size)
    n_segments = int(seconds / SEGMENT_S)
    lags_s: list[float] = []
    sums = []
    while bin_s * 2 <= min(LONGEST_LAG_S, seconds / 4):
        starts = (np.arange(n_segments) * (SEGMENT_S / bin_s)).astype(np.int64)
        for lag in (2, 3) if lags_s else (1, 2, 3):
            products = memory[: excess_hz.size]
            np.multiply(excess_hz[lag:], excess_hz[:-lag], out=products[:-lag])
            products[-lag:] = 0
            lags_s.append(lag * bin_s)
            sums.append(np.add.reduceat(products, starts) * bin_s)
        excess_hz = (excess_hz[:-1:2] + excess_hz[1::2]) / 2
        bin_s *= 2
    by_segment = np.array(sums)
    heights = by_segment[:5].mean(axis=0).clip(1e-9)
    cap = np.quantile(heights, 0.9, method="lower")
    cap = max(cap, np.sort(heights)[-min(8, 1 + n_segments // 8)])
    weights = np.minimum(cap / heights, 1)
    curve, heights = by_segment @ weights, heights * weights

    candidates_s = np.geomspace(2e-5, 1, 217)
    ratios = np.array(lags_s) / candidates_s[:, None]
    shapes = 1 / (1 + ratios) / np.sqrt(1 + ratios / ASPECT**2)
    shapes -= shapes.mean(axis=1, keepdims=True)
    match = shapes @ curve / np.linalg.norm(shapes, axis=1)
    if match.max() <= 0:
        return None
    return float(candidates_s[match.argmax()]), float(heights.sum() ** 2 / np.sum(heights**2))
