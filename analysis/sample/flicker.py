"""Blinks of the acceptor that are over within a step. They lower every level, unseen by the fit.

They show in pairs of photons: two that are close in time agree in colour more often than two from
the same step that are not. If a level lies M above that of a dark acceptor, and the odds of being
dark are d, that excess is M²·d·exp(-lag/τ), and the level of the bright acceptor lies M·d higher.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Bytes, Floats, Ints, Numbers
from ..bursts.data import Bursts, whole_ticks
from ..hmm.optimise import Z95
from ..lanes import kernel
from ..photons import ACCEPTOR, ACCEPTOR_EXCITED
from .conformations import WEIGHTS
from .trials import Trial

# Afterpulses and dead time make pairs closer than this agree or differ, whatever the dyes do.
# Where afterpulses show, their tail reaches further.
_ECHO_S, _ECHO_OF_AFTERPULSES_S = 2e-6, 5e-6
_TIMES = 8
_LAG_CLASSES = 48
_MOST_PARTNERS = 40
_LEAST_SIGMAS = 2.8
_STRETCHES = 32
# The share of the correction that is in doubt, however many photons there are.
_LASTING_ERROR = 0.15


class Flicker(NamedTuple):
    rises: Floats
    """What each conformation's level gains."""
    relative_error: float
    dark_share: float
    dark_s: float
    dark_factor: float
    """Within which that time is known."""


def flicker_of(trial: Trial, main: Ints, bursts: Bursts, path: Bytes) -> Flicker | None:
    """None unless it is significant. `path` numbers the `main` states in their order."""
    scales, levels = trial.evidence.scales, trial.levels[main]
    echo_s = _ECHO_OF_AFTERPULSES_S if _has_afterpulses(bursts) else _ECHO_S
    if scales.step_s < 4 * echo_s or main.size == 0:
        return None
    heights = (levels - float(trial.values["dark_level"])).clip(0)
    # The acceptor blinks in proportion to its own light.
    loads = (trial.parameters.emission[main, 1:] @ WEIGHTS).sum(axis=1)
    shares = trial.photon_shares()[main]
    shares /= shares.sum()
    loads /= shares @ loads
    effects = np.append(heights**2 * loads, np.zeros(256 - main.size))

    edges_s = np.geomspace(echo_s, scales.step_s, _LAG_CLASSES + 1)
    lags_s = np.sqrt(edges_s[1:] * edges_s[:-1])
    times_s = np.geomspace(2 * echo_s, scales.step_s, _TIMES)
    shapes = np.column_stack([-np.expm1(-lags_s[:, None] / times_s), lags_s])
    used = np.flatnonzero((bursts.channels < ACCEPTOR_EXCITED) & (path < main.size))
    sums = np.zeros((_STRETCHES, 3, _TIMES))
    _regress_pairs(
        bursts.ticks[used],
        bursts.channels[used] == ACCEPTOR,
        effects[path[used]],
        1 - trial.evidence.shares[used],
        whole_ticks(scales.step_s, bursts.clock_s),
        echo_s / bursts.clock_s,
        _LAG_CLASSES / np.log(scales.step_s / echo_s),
        shapes,
        sums,
    )
    # Steps between conformations make colours differ in proportion to the lag.
    rates = trial.rates_per_s[np.ix_(main, main)]
    slope_per_s = shares @ (rates * (levels[:, None] - levels) ** 2).sum(axis=1) / 2
    scores, weights = sums[:, 0] - slope_per_s * sums[:, 2], sums[:, 1]
    if np.count_nonzero(weights[:, 0]) < _STRETCHES // 2:
        return None
    odds = scores.sum(axis=0) / weights.sum(axis=0)
    errors = np.sqrt(np.sum((scores - odds * weights) ** 2, axis=0)) / weights.sum(axis=0) + 1e-12
    sigmas = odds / errors
    # Where the fit has seen blinks of about a step, it is known that there is something to find.
    expected = 0 < trial.values["acceptor_blinks_s"] < 5 * scales.step_s
    if sigmas.max() < (1.0 if expected else _LEAST_SIGMAS):
        return None

    # The fit itself has seen what agreement is left between any two photons of a step.
    spans = scales.step_s / times_s
    unseen = 1 - 2 * (spans + np.expm1(-spans)) / spans**2
    belief = np.exp((sigmas.clip(0) ** 2 - sigmas.max() ** 2) / 2)
    belief /= belief.sum()
    mean = float(belief @ (odds * unseen))
    error = np.sqrt(belief @ ((errors * unseen) ** 2 + (odds * unseen - mean) ** 2))
    log_time = belief @ np.log(times_s)
    return Flicker(
        rises=np.minimum(mean * loads * heights, 1 - levels),
        relative_error=float(np.hypot(error / mean, _LASTING_ERROR)),
        dark_share=mean / (1 + mean),
        dark_s=float(np.exp(log_time)),
        dark_factor=float(np.exp(Z95 * np.sqrt(belief @ (np.log(times_s) - log_time) ** 2 + 0.05))),
    )


def _has_afterpulses(bursts: Bursts) -> bool:
    """Whether photons within a microsecond are of one channel more often than a little later."""
    gaps_us = np.diff(bursts.ticks) * (1e6 * bursts.clock_s)
    alike = bursts.channels[1:] == bursts.channels[:-1]
    near, far = alike[(gaps_us > 0.15) & (gaps_us < 1)], alike[(gaps_us > 2) & (gaps_us < 4)]
    return min(near.size, far.size) > 50 and near.mean() - far.mean() > 0.01 + near.size**-0.5


@kernel
def _regress_pairs(
    ticks: Ints,
    colours: Numbers,
    effects: Floats,
    signal: Numbers,
    step_ticks: int,
    echo_ticks: float,
    classes_per_log: float,
    shapes: Floats,
    sums: Floats,
) -> None:
    """Within each step, regress half the squared difference of two colours on each shape.

    `sums` gains the score, its weight, and the score that the last shape would give. A step counts
    by its photons and not by its pairs, as it does in a level.
    """
    times = shapes.shape[1] - 1
    means, moments = np.empty(times + 1), np.empty((3, times))
    start = 0
    while start < ticks.size:
        stop = start + 1
        while stop < ticks.size and ticks[stop] // step_ticks == ticks[start] // step_ticks:
            stop += 1
        means[:], moments[:] = 0.0, 0.0
        pairs, differing = 0, 0.0
        for one in range(start, stop):
            for other in range(one + 1, min(stop, one + _MOST_PARTNERS)):
                lag = ticks[other] - ticks[one]
                if lag > echo_ticks:
                    row = min(int(np.log(lag / echo_ticks) * classes_per_log), len(shapes) - 1)
                    differs = 0.5 * (colours[one] != colours[other])
                    pairs, differing = pairs + 1, differing + differs
                    means[times] += shapes[row, times]
                    for time in range(times):
                        shape = shapes[row, time]
                        means[time] += shape
                        moments[0, time] += shape * differs
                        moments[1, time] += shape * shape
                        moments[2, time] += shape * shapes[row, times]
        if pairs > 1:
            lit = signal[start] ** 2
            effect, into = effects[start] * lit, sums[start * len(sums) // ticks.size]
            for time in range(times):
                weight, mean = effect / (stop - start), means[time] / pairs
                into[0, time] += weight * (moments[0, time] - mean * differing)
                into[1, time] += weight * effect * (moments[1, time] - mean * means[time])
                into[2, time] += weight * lit * (moments[2, time] - mean * means[times])
        start = stop
