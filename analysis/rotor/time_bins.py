"""How finely time must be cut, and the first fit of three free levels, which shows it."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg

from ..bursts.data import BinnedBursts, Bursts
from ..calibration import Calibration
from ..hmm.parameters import FACTOR, Parameter
from ..sample.conformations import Levels
from ..sample.evidence import Evidence, Scales
from ..sample.guesses import Guesses
from ..sample.parts import ACCEPTOR_BLINKS, WANDER, usual_parts
from ..sample.trials import Trial
from .guesses import levels_of, occupancy, pace_of
from .optimising import few_of

BINS_PER_EVENT = 4
_MOST_PHOTONS, _FEWEST_PHOTONS, _BINS_PER_BURST = 30, 3, 10
_NOTICEABLY_DARK = 0.01
# Photons that resolve a jump, times its square in the angle whose shot noise is 1/(2·√photons).
_RESOLVING = 16.0


class FreeLevels(Levels):
    """Its rates change by factors, so that a single start does not leap to a blur of fast ones."""

    def parameters(self, scales: Scales) -> Iterator[Parameter]:
        for each in super().parameters(scales):
            if each.name == "rates":
                each = each._replace(
                    transform=FACTOR,
                    information=lambda seen: seen.n_sequences / self.kinds**2,
                    precision=0.1,
                    centre=-np.log(self.kinds * scales.burst_s),
                )
            yield each


def bin_for(trial: Trial, bins_per_event: float) -> float:
    """The longest time bin in which a dwell, a blink and the resolving of a jump each take so many.

    A bin that holds a transition looks like a visit to a level in between.
    """
    values, scales, rates = trial.values, trial.evidence.scales, trial.rates_per_s
    angles = np.arcsin(np.sqrt(levels_of(trial)))
    # Over three bins, a jump by way of a brief level counts as a whole. The larger count most.
    change = (rates - np.diag(rates.sum(axis=1))) * 3 * scales.step_s
    flows = occupancy(trial)[:, None] * scipy.linalg.expm(change)
    squares = (angles[:, None] - angles) ** 2
    jump = np.sum(flows * squares**2) / (np.sum(flows * squares) + 1e-12) + 1e-6
    # The mean dwell, since the shortest is often that of such a level in between.
    events_s = [1 / (pace_of(trial) + 1e-9), _RESOLVING / jump / scales.colour_rate_hz]
    if values[ACCEPTOR_BLINKS] > _NOTICEABLY_DARK:
        events_s.append(values[f"{ACCEPTOR_BLINKS}_s"])
    # What is shorter than the present bin has not been measured.
    shortest_s = max(min(events_s), scales.step_s)
    return float(max(shortest_s / bins_per_event, _FEWEST_PHOTONS / scales.photon_rate_hz))


def three_levels(bursts: Bursts | BinnedBursts, calibration: Calibration) -> Trial:
    """On a part of the bursts, and in time bins as long as their transitions allow.

    Idle molecules come later. Beside them the others could race, and blur into a fourth level.
    """

    def fitted(evidence: Evidence) -> Trial:
        scales = evidence.scales
        # A held molecule fixes its levels far more closely than the quadrature nodes lie.
        parts = usual_parts(scales) | (set() if scales.arrivals_per_s else {WANDER})
        trial = Trial(evidence, FreeLevels(3), parts, Guesses(evidence).fresh(3), few_of(evidence))
        return trial.advance(12, 2.0)

    if isinstance(bursts, BinnedBursts):
        return fitted(Evidence(bursts, calibration))
    photon_s = max(bursts.durations_s.sum() / bursts.ticks.size, bursts.clock_s)
    photons = np.clip(bursts.sizes.mean() / _BINS_PER_BURST, _FEWEST_PHOTONS, _MOST_PHOTONS)
    trial = fitted(Evidence(bursts, calibration, float(photons * photon_s)))
    # Three levels tell blinks poorly from low stops, so those wait for a ring.
    shining = trial.varied(parts=trial.parts - {ACCEPTOR_BLINKS}, look=True)
    finer = trial.evidence.refined(bin_for(shining, BINS_PER_EVENT), anew=True)
    return trial if finer is trial.evidence else fitted(finer)
