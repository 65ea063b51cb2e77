"""How finely time must be cut: as coarsely as the colours allow, since each step has a cost."""

import numpy as np

from ..arrays import Flags, Floats, Ints, Numbers
from ..bursts.data import Bursts
from ..lanes import kernel
from ..photons import ACCEPTOR, ACCEPTOR_EXCITED

# Of those under the donor's laser, at the mean rate. What is quicker is left to `flicker.py`.
_FEWEST_PHOTONS_PER_STEP, _MOST_PHOTONS_PER_STEP = 3.0, 14.0
_LEAST_STEPS_PER_BURST = 10
_NEIGHBOURS = (1, 2, 3, 5, 8, 13, 21, 34)
_MOST_PHOTONS = 400_000
_OCTAVES = 5
# A colour is taken relative to so many on each side, since bright stretches differ from dim ones.
_AROUND = 60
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
    sums, squares, pairs = _colour_products(bursts, shown & coloured, photons * gap_s)
    means, variances = sums / pairs.clip(1), (squares + 1) / pairs.clip(1) ** 2
    # Octave n holds the lags from 2^-(n+1) to 2^-n of the longest step.
    for octave in range(_OCTAVES - 2):
        noise = _SIGMAS * np.sqrt(variances[octave] + variances[octave + 2])
        if (means[octave + 2] - means[octave] - noise) * photons < _HARMLESS_FALL:
            break
        photons /= 2
    return float(max(photons, _FEWEST_PHOTONS_PER_STEP) * gap_s)


def _colour_products(bursts: Bursts, used: Flags, longest_s: float) -> Floats:
    """By octave of the lag: the sum of the products of two colours, of their squares, and pairs."""
    photons = np.flatnonzero(used)[:_MOST_PHOTONS]
    acceptors = np.zeros(photons.size + 1, np.int32)
    np.cumsum(bursts.channels[photons] == ACCEPTOR, out=acceptors[1:])
    offsets, ticks = np.searchsorted(photons, bursts.offsets), bursts.ticks[photons]
    totals = np.zeros((len(_NEIGHBOURS), _OCTAVES + 2, 3))
    colours, longest = np.empty(np.diff(offsets).max()), float(longest_s / bursts.clock_s)
    _add_products(ticks, acceptors, offsets, np.array(_NEIGHBOURS), longest, colours, totals)
    return totals.sum(axis=0)[1:-1].T


@kernel
def _add_products(
    ticks: Ints,
    acceptors: Numbers,
    offsets: Ints,
    neighbours: Ints,
    longest: float,
    colours: Floats,
    totals: Floats,
) -> None:
    """`acceptors` is a running count. The first and last octave of `totals` take all beyond."""
    for burst in range(offsets.size - 1):
        start, stop = offsets[burst], offsets[burst + 1]
        for photon in range(start, stop):
            low, high = max(photon - _AROUND, start), min(photon + _AROUND + 1, stop)
            around = (acceptors[high] - acceptors[low]) / (high - low)
            colour = colours[photon - start] = acceptors[photon + 1] - acceptors[photon] - around
            for number in range(neighbours.size):
                other = photon - neighbours[number]
                if other < start:
                    break
                lag = ticks[photon] - ticks[np.uint64(other)]
                # A double's exponent is its octave. A lag of 0 has the least.
                exponent = int(np.float64(lag * (1 / longest)).view(np.int64) >> 52) - 1023
                octave = np.uint64(min(max(-exponent, 0), _OCTAVES + 1))
                product = colour * colours[np.uint64(other - start)]
                totals[number, octave, 0] += product
                totals[number, octave, 1] += product * product
                totals[number, octave, 2] += 1
