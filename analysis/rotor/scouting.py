"""A first look with three free levels, which shows how finely time must be cut."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg

from ..arrays import Ints
from ..bursts.data import BinnedBursts, Bursts
from ..calibration import Calibration
from ..hmm.parameters import FACTOR, Parameter
from ..sample.conformations import Levels
from ..sample.evidence import Evidence, Scales
from ..sample.guesses import Guesses
from ..sample.parts import ACCEPTOR_BLINKS, WANDER, usual_parts
from ..sample.trials import Trial
from .guesses import occupancy, pace_of

STEPS_PER_DWELL = 12
_STEPS_PER_BURST = 10
_STEPS_PER_BLINK, _NOTICEABLY_DARK = 3.5, 0.01
_PHOTONS_PER_STEP, _LEAST_PHOTONS_PER_STEP, _MOST_PHOTONS_PER_STEP = 30, 3, 60
# A jump in the middle of a step looks like a brief level, once the step's photons resolve the jump.
# This is their number times the jump's square, in the angle whose shot noise is 1/(2·√photons).
_MOST_BLUR = 4.0
_FEW_STEPS, _MOST_FEW_STEPS, _FEW_PHOTONS = 5_000, 10_000, 150_000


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


def scouted(bursts: Bursts | BinnedBursts, calibration: Calibration) -> Trial:
    """The three levels, on a part of the bursts and on steps as coarse as their jumps allow.

    Idle molecules come later. Beside them the others could race, and blur into a fourth level.
    """

    def fitted(step_s: float | None) -> Trial:
        evidence = Evidence(bursts, calibration, step_s)
        scales = evidence.scales
        # A held molecule fixes its levels far more closely than the lanes lie.
        parts = usual_parts(scales) | (set() if scales.arrivals_per_s else {WANDER})
        trial = Trial(evidence, FreeLevels(3), parts, Guesses(evidence).fresh(3), _few_of(evidence))
        return trial.advance(12, 2.0)

    if isinstance(bursts, BinnedBursts):
        return fitted(None)
    photon_s = max(bursts.durations_s.sum() / bursts.ticks.size, bursts.clock_s)

    def within_reason(step_s: float) -> float:
        most = min(_MOST_PHOTONS_PER_STEP, bursts.sizes.mean() / _STEPS_PER_BURST)
        return max(min(step_s, most * photon_s), _LEAST_PHOTONS_PER_STEP * photon_s)

    step_s = within_reason(_PHOTONS_PER_STEP * photon_s)
    trial = fitted(step_s)
    sharp_s = _MOST_BLUR / _squared_jump(trial) / trial.evidence.scales.colour_rate_hz
    wanted_s = within_reason(min(sharp_s, 1 / (STEPS_PER_DWELL * pace_of(trial) + 1e-9)))
    return fitted(wanted_s) if wanted_s < step_s / 1.4 else trial


def fine_enough_for_blinks(three: Trial, leader: Trial) -> Trial:
    """The edges of blinks pass for steps to and fro, which hide the prevailing way.

    Three levels tell blinks poorly from low stops, so the `leader` says how long they are.
    """
    evidence, values, scales = three.evidence, leader.values, three.evidence.scales
    if values[ACCEPTOR_BLINKS] < _NOTICEABLY_DARK:
        return three
    step_s = max(float(values[f"{ACCEPTOR_BLINKS}_s"]), scales.step_s) / _STEPS_PER_BLINK
    finer = evidence.refined(
        max(step_s, _LEAST_PHOTONS_PER_STEP / scales.photon_rate_hz), anew=True
    )
    if finer is evidence:
        return three
    return Trial(finer, FreeLevels(3), three.parts, three.values, _few_of(finer)).advance(3, 2.0)


def _few_of(evidence: Evidence) -> Ints:
    steps = _FEW_PHOTONS / (evidence.scales.photon_rate_hz * evidence.scales.step_s)
    return evidence.sample_of(int(np.clip(steps, _FEW_STEPS, _MOST_FEW_STEPS)))


def _squared_jump(free: Trial) -> float:
    """Of the larger jumps. One by way of a brief level counts as a whole."""
    rates, angles = free.rates_per_s, np.arcsin(np.sqrt(free.levels))
    change = (rates - np.diag(rates.sum(axis=1))) * 3 * free.evidence.scales.step_s
    flows = occupancy(free)[:, None] * scipy.linalg.expm(change)
    squares = (angles[:, None] - angles) ** 2
    return float(np.sum(flows * squares**2) / (np.sum(flows * squares) + 1e-12) + 1e-6)
