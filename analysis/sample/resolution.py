"""How finely time must be cut: as coarsely as the colours allow, since each time bin has a cost."""

import numpy as np

from ..arrays import Flags
from ..bursts.data import BinnedBursts, Bursts
from ..photons import ACCEPTOR, ACCEPTOR_EXCITED
from .flicker import ColourPairs

# Of those under the donor's laser, at the mean rate.
FEWEST_PHOTONS_A_BIN = 3.0
_LEAST_BINS_A_BURST = 10
# Within a bin, the covariance of two photons' colours may fall by this over the bin's photons.
_HARMLESS_FALL = 0.08
MID_TRANSITION_SIGMAS = 1.5
"""Noise alone moves a colour twice the same way, by so much, once in 1400 bins."""


def longest_bin(bursts: Bursts, most_photons: float = 14.0) -> tuple[float, float]:
    """Its length in seconds, and its photons."""
    count = max(int(np.count_nonzero(bursts.channels < ACCEPTOR_EXCITED)), 1)
    photons = count / len(bursts) / _LEAST_BINS_A_BURST
    photons = min(max(photons, FEWEST_PHOTONS_A_BIN), most_photons)
    return photons * max(float(bursts.durations_s.sum()) / count, bursts.clock_s), photons


def first_bin_s(bin_s: float, photons: float, pairs: ColourPairs) -> float:
    """Halve it until the colours hardly change within it."""
    while photons > FEWEST_PHOTONS_A_BIN:
        fall, error = pairs.fall(bin_s)
        if (fall - 2 * error) * photons < _HARMLESS_FALL:
            break
        shrink = max(0.5, FEWEST_PHOTONS_A_BIN / photons)
        bin_s, photons = bin_s * shrink, max(photons / 2, FEWEST_PHOTONS_A_BIN)
    return bin_s


def mid_transition(bins: BinnedBursts) -> Flags:
    """The bins whose colour lies well between those of their neighbours.

    Such a bin holds a transition, and would pass for a visit to a level in between. A fit lets its
    time pass unseen, and so sums over all the ways from the one neighbour to the other.
    """
    photons = bins.counts[:, :2].sum(axis=1).clip(1e-9)
    angles = np.arcsin(np.sqrt(bins.counts[:, ACCEPTOR] / photons))
    sigmas = 2 * np.diff(angles) / np.sqrt(1 / photons[1:] + 1 / photons[:-1])
    sigmas[bins.offsets[1:-1].clip(1, sigmas.size) - 1] = 0
    onward = np.sign(sigmas) * (np.abs(sigmas) > MID_TRANSITION_SIGMAS)
    hidden = np.zeros(photons.size, np.bool_)
    hidden[1:-1] = onward[1:] * onward[:-1] > 0
    return hidden
