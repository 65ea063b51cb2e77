"""Dynamic or static, and which exchange a static answer rules out."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import criteria
from ..arrays import Ints, Numbers
from ..hmm.parameters import Parameter
from .conformations import Levels, Values, fastest_per_s
from .fits import Fit
from .parts import ACCEPTOR_BLINKS, BLINKS, IDLE, SPREAD
from .prepared import Scales
from .reading import rates_among
from .refining import deviance_over

# What is tried, for the statement of what is ruled out: gaps between levels, and a ladder of rates.
_GAPS = (0.1, 0.2, 0.3)
_RATE_FACTOR, _MOST_RATES = 10**0.5, 9
# Transitions in a burst. If so few are ruled out, the two levels are, at any slower rate.
_AS_GOOD_AS_STILL = 0.2


@dataclass(frozen=True, slots=True, kw_only=True)
class RuledOut:
    """Exchange that would have shown."""

    gap: float | None
    """Between two levels this far apart. None: among the levels that were found."""
    slowest_per_s: float
    fastest_per_s: float
    """Both are rates of leaving a level."""


class Exchange(NamedTuple):
    """The margins by which transitions are seen."""

    significance: float = 0.0
    beyond_others: float = 0.0
    """Of their rate, over what other molecules can pass for."""


def moving_or_still(moving: Fit, main: Ints) -> tuple[Fit, Exchange]:
    """Its rival has levels that change only when the molecule does. Returns the one that wins."""
    price = criteria.needed_deviance(moving.size * (moving.size - 1))
    levels, parts = Levels(moving.size, False), moving.parts - {IDLE}
    still = moving.varied(conformations=levels, parts=parts).settled(moving.value - 3 * price, 0.3)
    if still.blinks_lack_a_witness and not moving.blinks_lack_a_witness:
        # They have taken the transitions' place.
        needless = moving.values[ACCEPTOR_BLINKS] < criteria.LEAST_SHARE
        still = still.varied(parts=parts - {*BLINKS}).advance(20, 0.3) if needless else still
    exchange = Exchange(
        deviance_over(moving, still) / price,
        mean_exits_per_s(moving, main) / (_hidden_by_others_per_s(moving) + 1e-9),
    )
    return moving if min(exchange) >= 1 else still.settled(), exchange


def mean_exits_per_s(trial: Fit, main: Ints) -> float:
    """Over all molecules, the idle ones too."""
    shares = trial.values["first"][main] / trial.values["first"][main].sum()
    shares *= 1 - trial.values[IDLE]
    return float(shares @ rates_among(trial.rates_per_s, main).sum(axis=1))


def _hidden_by_others_per_s(trial: Fit) -> float:
    return criteria.FALSE_EXCHANGE * trial.data.scales.arrivals_per_s


class _Split(Levels):
    """One of the levels made two, a fixed gap apart, which exchange at a fixed rate."""

    def __init__(self, whole: Fit, state: int, gap: float, rate_per_s: float) -> None:
        self._whole, size = Levels(whole.size, False), whole.size
        self._twins = np.append(np.arange(size), state)
        self._halved = np.where(self._twins == state, 0.5, 1.0)
        rates = whole.rates_per_s[np.ix_(self._twins, self._twins)] * self._halved
        rates[state, -1] = rates[-1, state] = rate_per_s
        super().__init__(size + 1, False, rates)
        level = float(whole.values["efficiencies"][state])
        shift = np.clip(level, 0.02 + gap / 2, 0.98 - gap / 2) - level
        self.kinds, self._shifts = size, np.zeros(size + 1)
        self._shifts[[state, -1]] = shift - gap / 2, shift + gap / 2

    def parameters(self, scales: Scales) -> Iterator[Parameter]:
        return self._whole.parameters(scales)

    def first(self, values: Values) -> Numbers:
        return values["first"][..., self._twins] * self._halved

    def distances(self, values: Values, widths_r0: Numbers) -> Numbers:
        apart = values["efficiencies"][..., self._twins] + self._shifts
        apart = np.where(np.abs(apart.real - 0.5) < 0.499, apart, apart.real.clip(0.001, 0.999))
        return super().distances({"efficiencies": apart}, widths_r0[..., self._twins])


def ruled_out(still: Fit, main: Ints) -> tuple[RuledOut | None, float]:
    """What would have shown; and, if nothing, how many times the data would be needed."""
    scales, most_per_s = still.data.scales, fastest_per_s(still.data.scales) / 4
    if main.size > 1:
        shares = still.values["first"][main] / still.values["first"][main].sum()
        pattern = np.zeros((still.size, still.size))
        pattern[np.ix_(main, main)] = shares / (1 - shares @ shares + 1e-9)

        def among(rate_per_s: float) -> Fit:
            rates = still.rates_per_s + rate_per_s * pattern
            return still.varied(conformations=Levels(still.size, False, rates))

        return _scan(still, among, None, min(3 / scales.burst_s, most_per_s))

    # Steps show best at some 40 photons a dwell.
    best_per_s = min(max(scales.colour_rate_hz / 40, 1 / scales.burst_s), most_per_s)
    for gap in _GAPS:

        def split(rate_per_s: float, gap: float = gap) -> Fit:
            twins = _Split(still, int(main[0]), gap, rate_per_s)
            return still.varied(conformations=twins, parts=still.parts | {SPREAD})

        found, times = _scan(still, split, gap, best_per_s)
        if found:
            break
    return found, times


def _scan(
    still: Fit, rival_at: Callable[[float], Fit], gap: float | None, start_per_s: float
) -> tuple[RuledOut | None, float]:
    # Twice what a 95 % limit asks, since the rivals are fitted only roughly.
    price = criteria.needed_deviance(1, criteria.FALSE_PART)
    needed = still.log_likelihood - price

    def shortfall(rate_per_s: float) -> float:
        rival = rival_at(rate_per_s)
        if rival.log_likelihood < needed:
            rival.advance(12, 0.5, needed=needed + rival.value - rival.log_likelihood)
        return (still.log_likelihood - rival.log_likelihood) / price

    if (at_best := shortfall(start_per_s)) < 1:
        return None, 2 / max(at_best, 0.2)
    slowest = fastest = start_per_s
    limit_per_s = fastest_per_s(still.data.scales) / 2
    for _ in range(_MOST_RATES):
        slower = slowest / _RATE_FACTOR
        if (not gap and slower < _hidden_by_others_per_s(still)) or shortfall(slower) < 1:
            break
        slowest = slower
        if gap and slowest * still.data.scales.burst_s < _AS_GOOD_AS_STILL:
            slowest = 0.0
            break
    # Levels that are seen apart would merge if they exchanged any faster.
    while fastest * _RATE_FACTOR < limit_per_s and (
        not gap or shortfall(fastest * _RATE_FACTOR) >= 1
    ):
        fastest *= _RATE_FACTOR
    return RuledOut(gap=gap, slowest_per_s=slowest, fastest_per_s=fastest if gap else np.inf), 1.0
