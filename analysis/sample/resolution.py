"""How finely time must be cut: as coarsely as the colours allow, since each step has a cost."""

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..bursts.data import Bursts
from ..photons import ACCEPTOR, ACCEPTOR_EXCITED

# Of those under the donor's laser, at the mean rate. What is quicker is left to `flicker.py`.
_FEWEST_PHOTONS_PER_STEP, _MOST_PHOTONS_PER_STEP = 3.0, 14.0
_LEAST_STEPS_PER_BURST = 10
_NEIGHBOURS = (1, 2, 3, 5, 8, 13, 21, 34)
_MOST_PHOTONS = 400_000
# Within a step, the covariance of two photons' colours may fall by this over the step's photons.
_HARMLESS_FALL = 0.02
_SIGMAS = 2.0


def step_for(bursts: Bursts, shown: Flags) -> float:
    """The longest step within which the colours hardly change."""
    coloured = bursts.channels < ACCEPTOR_EXCITED
    count = max(int(np.count_nonzero(coloured)), 1)
    photons = np.clip(
        count / len(bursts) / _LEAST_STEPS_PER_BURST,
        _FEWEST_PHOTONS_PER_STEP,
        _MOST_PHOTONS_PER_STEP,
    )
    gap_s = max(bursts.durations_s.sum() / count, bursts.clock_s)
    used = np.flatnonzero(shown & coloured)[:_MOST_PHOTONS]
    sums, squares, pairs = _colour_products(bursts, used, photons * gap_s)
    means, variances = sums / pairs.clip(1), (squares + 1) / pairs.clip(1) ** 2
    # Octave n holds the lags from 2^-(n+1) to 2^-n of the longest step.
    for octave in range(3):
        noise = _SIGMAS * np.sqrt(variances[octave] + variances[octave + 2])
        if (means[octave + 2] - means[octave] - noise) * photons < _HARMLESS_FALL:
            break
        photons /= 2
    return float(max(photons, _FEWEST_PHOTONS_PER_STEP) * gap_s)


def _pairs(bursts: Bursts, photons: Ints, apart: int) -> tuple[Flags, Floats]:
    """Whether each photon and the one so many later share a burst, and their lag in seconds."""
    owners, ticks = np.searchsorted(bursts.offsets, photons, "right"), bursts.ticks[photons]
    return owners[apart:] == owners[:-apart], (ticks[apart:] - ticks[:-apart]) * bursts.clock_s


def _colour_products(bursts: Bursts, photons: Ints, longest_s: float) -> Floats:
    """By octave of the lag: the sum of the products of two colours, of their squares, and pairs.

    A colour is taken relative to those around it, since bright stretches differ from dim ones.
    """
    colours = (bursts.channels[photons] == ACCEPTOR).astype(np.float64)
    owners = np.searchsorted(bursts.offsets, photons, "right")
    here, so_far = np.arange(photons.size), np.append(0, np.cumsum(colours))
    low = np.maximum(here - 60, np.searchsorted(owners, owners))
    high = np.minimum(here + 61, np.searchsorted(owners, owners, "right"))
    colours -= (so_far[high] - so_far[low]) / (high - low)
    totals = np.zeros((3, 64))
    for apart in (n for n in _NEIGHBOURS if n < photons.size):
        together, lags_s = _pairs(bursts, photons, apart)
        together &= lags_s < longest_s
        octaves = np.log2(longest_s / lags_s[together].clip(1e-12)).astype(np.int64)
        products = (colours[apart:] * colours[:-apart])[together]
        totals += [np.bincount(octaves, each, 64) for each in (products, products**2, None)]
    return totals
