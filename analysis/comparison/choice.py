"""One model for all conditions, from what each shows alone.

Pooled bursts would not do for this: a level that moves between conditions would count twice.
"""

import statistics
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.optimize

from ..arrays import Flags, Floats, Ints
from ..bursts.data import BinnedBursts, Bursts
from ..calibration import Calibration
from ..criteria import LEAST_GAP, Alternative
from ..hmm.layout import plain_blas
from ..hmm.parameters import BACKGROUND, Parameter
from ..sample.alternatives import alternatives_of
from ..sample.answer import answer_of
from ..sample.conformations import Levels
from ..sample.dynamics import Exchange
from ..sample.fits import Fit
from ..sample.parts import BLINKS, COMPANY, IDLE, PAIRS, TAKEOVER
from ..sample.prepared import PreparedData, Scales
from ..sample.selection import Selection, shows_idleness
from ..tasks import no_progress

# A level that a condition does not resolve alone stays about this near to that of the others.
_BORROWED_ERROR = LEAST_GAP / 4
# Starts: the share of such a level; and the least rate, in transitions a burst, since from zero an
# optimiser could not leave.
_BORROWED_SHARE, _SLOWEST_START = 0.1, 0.03


@dataclass(frozen=True, slots=True, kw_only=True)
class Alone:
    """What one condition shows by itself."""

    trial: Fit
    efficiencies: Floats
    first: Floats
    rates_per_s: Floats
    main: Ints
    """Which of the levels are conformations. None are if no molecule has both dyes."""
    exchange: Exchange
    alternatives: tuple[Alternative, ...]
    selection: Selection | None
    """With the smaller models to fall back on, if the data allow fewer conformations."""

    @property
    def steps_seen(self) -> bool:
        return min(self.exchange) >= 1

    @property
    def clear(self) -> int:
        """So many are beyond doubt. A second always counts, since it cannot blur two others."""
        return min([self.main.size, *(max(len(each.levels), 2) for each in self.alternatives)])

    @property
    def scales(self) -> Scales:
        return self.trial.data.scales

    @property
    def parts(self) -> frozenset[str]:
        return self.trial.parts


class BorrowingLevels(Levels):
    """Levels of which some are held near given efficiencies."""

    def __init__(self, efficiencies: Floats, borrowed: Flags, *, moving: bool) -> None:
        super().__init__(efficiencies.size, moving)
        self._efficiencies, self.borrowed = efficiencies, borrowed

    def parameters(self, scales: Scales) -> Iterator[Parameter]:
        for each in super().parameters(scales):
            if each.name == "efficiencies":
                precision: Any = self.borrowed / _BORROWED_ERROR**2
                centre = each.transform.free(self._efficiencies)
                yield each._replace(precision=precision, centre=centre)
            else:
                yield each


@dataclass(frozen=True, slots=True, kw_only=True)
class Layout:
    """One condition's form of the common model."""

    levels: BorrowingLevels
    parts: frozenset[str]
    start: dict[str, Any]
    second_start: dict[str, Any] | None
    """What another condition found, if that is unlike its own. Alone it may have been misled."""
    second_parts: frozenset[str]
    states: Ints
    """Which of its levels each of the common conformations is."""
    shares_of_steps: Floats
    """Of the common conformations: how often each is left, in all conditions together."""
    exchange: Exchange
    alternatives: tuple[Alternative, ...]
    """These two are what it showed alone."""
    moving: bool
    idleness_shows: bool
    burst_s: float
    bin_s: float
    fine_bin_s: float
    """The three times are alike in all conditions, so that shared parameters mean the same."""

    @property
    def mean_rates(self) -> bool:
        """Whether rates are those of all molecules, since idle ones look like slow ones."""
        return IDLE in self.parts and not self.idleness_shows


@plain_blas()
def look_alone(
    calibration: Calibration, sizes: list[int] | None, bursts: Bursts | BinnedBursts
) -> Alone:
    """The answer of `fit_sample`, without its corrections and words."""
    return _alone(Selection(PreparedData(bursts, calibration), sizes, no_progress))


def common_size(found: Sequence[int], clear: Sequence[int]) -> int:
    """How many conformations to compare: those that most conditions show, or any shows clearly.

    What the model misses can pass the rule in one recording and not in its twin. As a conformation,
    it would take steps from the true ones, and differently in each.
    """
    return max(statistics.median_low(found), *clear)


def with_fewer(size: int, alone: Alone) -> Alone:
    assert alone.selection
    selection = copy(alone.selection)
    selection.rungs = dict(selection.rungs)
    selection.taken = [each for each in selection.taken if each.reading.main.size <= size]
    return _alone(selection)


@plain_blas()
def _alone(selection: Selection) -> Alone:
    answer = answer_of(selection, no_progress)
    trial = copy(answer.trial)
    trial.data = trial.data.without_photons()
    trial.inverse = answer.errors.root @ answer.errors.root.T
    alone = Alone(
        trial=trial,
        efficiencies=trial.values["efficiencies"],
        first=trial.values["first"],
        rates_per_s=trial.rates_per_s,
        main=answer.main,
        exchange=answer.exchange,
        alternatives=alternatives_of(answer, selection),
        selection=None,
    )
    return replace(alone, selection=selection) if alone.clear < answer.main.size else alone


def common_layouts(conditions: Sequence[Alone]) -> list[Layout]:
    """Each gets every part that any calls for, and as many conformations as the richest has."""
    size = max(each.main.size for each in conditions)
    richest = [each.efficiencies[each.main] for each in conditions if each.main.size == size]
    common = np.median(richest, axis=0)
    parts = frozenset().union(*(each.parts for each in conditions))
    stepping = [each for each in conditions if each.steps_seen]
    burst_s = float(np.median([each.scales.burst_s for each in conditions]))
    bin_s = min(each.scales.shortest_s for each in conditions)
    # Steps of different lengths would bias the rates differently.
    fine_bin_s = min(each.scales.bin_s for each in conditions)
    matched = [_with_all_of(common, each) for each in conditions]
    flows = [(each.first * each.rates_per_s.sum(axis=1))[at] + 1e-9 for each, at in matched]
    shares_of_steps = np.sum(flows, axis=0) / np.sum(flows)
    # From its usual start, a part that is new to a condition could find another maximum.
    lent: dict[str, Any] = {}
    for each in sorted(conditions, key=lambda one: len(one.parts)):
        lent |= _values_of_parts(each)
    layouts = []
    for each, (grown, states) in zip(conditions, matched, strict=True):
        borrowed = np.arange(grown.first.size) >= each.first.size
        levels = BorrowingLevels(grown.efficiencies, borrowed, moving=bool(stepping))
        own = parts if each.scales.occupancy else parts - {PAIRS, TAKEOVER, COMPANY}
        others = [one for one in stepping if one is not each and one.main.size == size]
        lender = min(others, key=lambda one: _gap(one, common), default=None)
        second = None
        if lender and _is_unlike(each, lender):
            second = lent | _start(_taken_from(lender, grown, states), levels, burst_s)
        layouts.append(
            Layout(
                levels=levels,
                parts=own if each.steps_seen else own - {IDLE},
                start=lent | _start(grown, levels, burst_s),
                second_start=second,
                second_parts=own,
                states=states,
                shares_of_steps=shares_of_steps,
                exchange=each.exchange,
                alternatives=each.alternatives,
                moving=bool(stepping),
                idleness_shows=all(shows_idleness(one.trial) for one in stepping),
                burst_s=burst_s,
                bin_s=bin_s,
                fine_bin_s=fine_bin_s,
            )
        )
    return layouts


def _values_of_parts(alone: Alone) -> dict[str, Any]:
    """Those that can be lent. The background is a recording's own."""
    return {name: value for name, value in alone.trial.loosened().items() if name != BACKGROUND}


def _start(alone: Alone, levels: Levels, burst_s: float) -> dict[str, Any]:
    return _values_of_parts(alone) | {
        "efficiencies": alone.efficiencies,
        "first": 0.98 * alone.first + 0.02 / alone.first.size,
        "rates": alone.rates_per_s[levels.free].clip(_SLOWEST_START / burst_s),
    }


def _gap(alone: Alone, efficiencies: Floats) -> float:
    return float(np.abs(alone.efficiencies[alone.main] - efficiencies).max())


def _is_unlike(alone: Alone, lender: Alone) -> bool:
    """Blinks can stand in for the visits to a low level."""
    if not alone.steps_seen or alone.main.size != lender.main.size:
        return True
    own_blinks = (alone.parts - lender.parts) & set(BLINKS)
    return bool(own_blinks) or _gap(alone, lender.efficiencies[lender.main]) > LEAST_GAP / 2


def _taken_from(lender: Alone, grown: Alone, states: Ints) -> Alone:
    """With the lender's conformations and parts. Its own rare kinds of molecule stay."""
    main, efficiencies, first = lender.main, grown.efficiencies.copy(), grown.first.copy()
    efficiencies[states], first[states] = lender.efficiencies[main], lender.first[main]
    rates = grown.rates_per_s.copy()
    rates[np.ix_(states, states)] = lender.rates_per_s[np.ix_(main, main)]
    return replace(lender, efficiencies=efficiencies, first=first / first.sum(), rates_per_s=rates)


def _with_all_of(common: Floats, alone: Alone) -> tuple[Alone, Ints]:
    """Match its conformations to the common ones by level, and add those that it lacks."""
    # Rare kinds of molecule come into question only for what its conformations leave open.
    distances = (alone.efficiencies[:, None] - common) ** 2
    mine, theirs = scipy.optimize.linear_sum_assignment(distances[alone.main])
    states = np.full(common.size, -1)
    states[theirs] = alone.main[mine]
    for state in np.flatnonzero(states < 0):
        near = np.setdiff1d(np.flatnonzero(distances[:, state] < LEAST_GAP**2), states)
        states[state] = near[0] if near.size else -1
    lacking, size = np.flatnonzero(states < 0), alone.first.size
    states[lacking] = size + np.arange(lacking.size)
    first = np.append(alone.first, np.full(lacking.size, _BORROWED_SHARE))
    pace_per_s = alone.first @ alone.rates_per_s.sum(axis=1)
    rates = np.tile(pace_per_s * first, (first.size, 1))
    rates[:size, :size] = alone.rates_per_s
    efficiencies = np.append(alone.efficiencies, common[lacking])
    grown = replace(alone, efficiencies=efficiencies, first=first / first.sum(), rates_per_s=rates)
    return grown, states
