"""Conformations of unequal brightness, and what that does to their rates.

A molecule is seen for longer, and farther from the centre of the focus, while it is bright. So
the colours show too many steps towards a bright conformation and too few away from it. The jump of
the count rate at each step gives the ratio of the two brightnesses, whatever the molecule's place.
"""

from typing import NamedTuple

import numpy as np
import scipy.special

from ..arrays import Floats
from ..bursts.data import Bursts
from ..hmm.results import Dwells
from .evidence import Scales

# A conformation's apparent share grows as this power of its brightness. It is 1 where photons are
# counted, and about 0.6 for the time that a Gaussian focus keeps a molecule above a threshold.
_POWER, _POWER_ERROR = 0.85, 0.15
_WINDOWS_IN_A_BURST = 8
_LEAST_STEPS, _CHANCE_OF_FALSE_DIFFERENCE = 30, 0.005


class Brightness(NamedTuple):
    logs: Floats
    """Of each conformation's brightness over their geometric mean."""
    covariance: Floats
    power: float

    def rate_factors(self) -> Floats:
        """[from, to]: the true rate over the apparent one. Each way takes half of the bias."""
        return np.exp(self.power / 2 * (self.logs[:, None] - self.logs))

    def rate_errors(self) -> Floats:
        """The relative error of those factors."""
        own = np.diag(self.covariance)
        variances = (own[:, None] + own - 2 * self.covariance).clip(0) * self.power**2
        doubts = (self.logs[:, None] - self.logs) * _POWER_ERROR * (self.power > 0)
        return np.sqrt(variances + doubts**2) / 2


def brightness_of(bursts: Bursts, dwells: Dwells, size: int, scales: Scales) -> Brightness | None:
    """None unless they differ significantly."""
    ends = dwells.first_rows + dwells.lengths
    after = 1 + np.flatnonzero((ends[:-1] == dwells.first_rows[1:]) & (np.diff(dwells.bursts) == 0))
    if after.size < _LEAST_STEPS * size:
        return None
    gaps_s = np.diff(bursts.ticks, prepend=0) * bursts.clock_s
    gaps_s[bursts.offsets[:-1]] = scales.burst_s
    times_s = np.cumsum(gaps_s)
    steps_s = (times_s[dwells.first_rows[after] - 1] + times_s[dwells.first_rows[after]]) / 2
    windows_s = np.minimum(dwells.durations_s[after - 1], dwells.durations_s[after])
    windows_s = windows_s.clip(0, scales.burst_s / _WINDOWS_IN_A_BURST)
    # All photons count, since the likelihood takes the times of all as given.
    edges = np.searchsorted(times_s, steps_s + np.outer([-1, 0, 1], windows_s))
    strays = bursts.background_hz[dwells.bursts[after]].sum(axis=1) * windows_s
    # The photons on either side of a step are there by definition.
    counts = np.diff(edges, axis=0) - strays - 0.5

    design = np.eye(size)[dwells.states[after]] - np.eye(size)[dwells.states[after - 1]]
    logs = np.zeros(size)
    for _ in range(6):
        later = scipy.special.expit(design @ logs)
        scores = (counts[1] - later * counts.sum(axis=0))[:, None] * design
        inverse = np.linalg.pinv(design.T * (later * (1 - later) * counts.sum(axis=0)) @ design)
        logs = (logs + inverse @ scores.sum(axis=0)).clip(-2, 2)
    # The steps of one burst share its course through the focus.
    by_burst = np.add.reduceat(scores, np.flatnonzero(np.diff(dwells.bursts[after], prepend=-1)))
    scores = by_burst if len(by_burst) >= _LEAST_STEPS else scores
    covariance = inverse @ scores.T @ scores @ inverse
    chi2 = logs @ np.linalg.pinv(covariance, hermitian=True, rtol=1e-9) @ logs
    if scipy.special.chdtrc(size - 1, chi2) > _CHANCE_OF_FALSE_DIFFERENCE:
        return None
    # A held molecule is seen all the time.
    return Brightness(logs, covariance, _POWER if scales.arrivals_per_s else 0.0)
