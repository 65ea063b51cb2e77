"""Conformations of unequal brightness, and what that does to their rates.

The likelihood of the colours takes the arrival times as given, and so counts a bright conformation
too often. The likelihood of the times themselves, given the chances of each conformation, says by
how much. The molecule's place in the focus drops out, since each short window has its own rate.
"""

from typing import NamedTuple

import numpy as np

from .. import criteria
from ..arrays import Floats, Numbers
from ..hmm.scheme.bins import Bins
from ..hmm.scheme.powers import gap_lengths
from .prepared import Scales

_WINDOWS_IN_A_BURST, _MOST_BINS = 4, 200_000
# How far the burst search, and unequal diffusion, add to the effect or take from it.
_SYSTEMATIC_ERROR = 0.2


class Brightness(NamedTuple):
    logs: Floats
    """Of each conformation's brightness over their geometric mean."""
    covariance: Floats
    biases_rates: bool

    def rate_factors(self, shares: Floats) -> Floats:
        """[from, to]: the true rate over the apparent one. Each pair keeps its sum of rates."""
        dimness = np.exp(-self.logs * self.biases_rates)
        times = shares * dimness
        return dimness * (shares[:, None] + shares) / (times[:, None] + times)

    def rate_errors(self) -> Floats:
        """The relative error of those factors."""
        own = np.diag(self.covariance)
        variances = (own[:, None] + own - 2 * self.covariance).clip(0)
        variances += ((self.logs[:, None] - self.logs) * _SYSTEMATIC_ERROR) ** 2
        return np.sqrt(variances) / 2 * self.biases_rates


def brightness_of(bins: Bins, chances: Numbers, scales: Scales) -> Brightness | None:
    """None unless they differ significantly. `chances` are (bins, conformations)."""
    arrays, size = bins.arrays, chances.shape[1]
    waits = gap_lengths(bins.n_gaps)[arrays.gaps]
    owners = np.repeat(np.arange(bins.owners.size), np.diff(arrays.offsets))
    windows = np.cumsum(waits) // max(scales.burst_s / bins.bin_s / _WINDOWS_IN_A_BURST, 1)
    # A burst's first and last bins are cut short.
    inner = (owners == np.roll(owners, 1)) & (owners == np.roll(owners, -1))
    used = np.flatnonzero(inner & (chances.sum(axis=1) > 0.8))[:_MOST_BINS]
    if used.size < criteria.LEAST_MOLECULES * size:
        return None
    # Empty bins lie between two that are not, and have the chances of both.
    now = chances[used] / chances[used].sum(axis=1, keepdims=True, dtype=np.float64)
    before = chances[used - 1] + now * (1 - chances[used - 1].sum(axis=1, keepdims=True))
    times = now + (waits[used, None] - 1) * (now + before) / 2
    photons = arrays.counts[used].sum(axis=1) * (1 - bins.strays.sum(axis=1)[arrays.shades[used]])
    firsts = np.flatnonzero(np.diff(windows[used] + owners[used], prepend=-1))
    lengths, logs = np.diff(firsts, append=used.size), np.zeros(size)
    totals = np.add.reduceat(photons, firsts)
    for _ in range(5):
        lights = times * np.exp(logs)
        light, by_window = lights.sum(axis=1), np.add.reduceat(lights, firsts)
        expected = light * np.repeat(totals / by_window.sum(axis=1), lengths)
        shares, usual = lights / light[:, None], by_window / by_window.sum(axis=1, keepdims=True)
        scores = np.add.reduceat((photons - expected)[:, None] * shares, firsts)
        information = shares.T * expected @ shares - usual.T * totals @ usual
        inverse = np.linalg.pinv(information, 1e-7, hermitian=True)
        logs = (logs + inverse @ scores.sum(axis=0)).clip(-2, 2)
    # The windows of one burst share its course through the focus.
    by_burst = np.add.reduceat(scores, np.flatnonzero(np.diff(owners[used][firsts], prepend=-1)))
    scores = by_burst if len(by_burst) >= criteria.LEAST_MOLECULES else scores
    covariance = inverse @ scores.T @ scores @ inverse
    chi2 = logs @ np.linalg.pinv(covariance, hermitian=True, rtol=1e-7) @ logs
    if chi2 < criteria.needed_deviance(size - 1):
        return None
    return Brightness(logs, covariance, True)
