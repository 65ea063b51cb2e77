"""Optimising no further than the model selection needs."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Ints
from ..criteria import CLEAR, FALSE_PART, deviance_of, needed_deviance
from ..sample.fits import Fit
from ..sample.parts import IDLE
from ..sample.prepared import PreparedData
from .guesses import Start, about_a_tie, ring_of
from .ring import UNDRIVEN, Ring
from .thresholds import FALSE_RULING, RULED_OUT

# These steer the search, and decide nothing. In log L: two tolerances, and a fit that has lost.
ROUGHLY, CLOSELY, FAR_BEHIND = 1.0, 0.3, 25.0
# What a good start gains in a burst, and what a refinement of the ring can.
USUAL_GAIN, MOST_GAIN, _PHOTONS_A_BURST = 0.1, 0.4, 1200
# A model that is right gets there in fewer. A wrong one creeps along for hundreds.
_MOST_ITERATIONS = 20
# First fits take so many photons, within these numbers of time bins. No fit takes over the most.
_FEW_PHOTONS, _FEW_BINS, MOST_BINS = 150_000, (5_000, 10_000), 100_000

# Substeps are further levels, whose angles get quoted. So they must pass clearly.
_PENALTIES = {"plain": 0.0, "two reactions": RULED_OUT, "substeps": CLEAR * needed_deviance(2)}


def penalised(trial: Fit) -> float:
    """log L, less what a ring's refinements must gain."""
    if not isinstance(ring := trial.model.conformations, Ring):
        return trial.value
    needed = _PENALTIES[ring.form] + ring.uneven * needed_deviance(2, FALSE_RULING)
    if ring.sizes > 1:
        needed += needed_deviance(ring.sizes - 1, FALSE_PART)
    return trial.value - needed / 2


def deviance(one: Fit, other: Fit) -> float:
    """The penalised likelihood ratio. It counts for less if it scatters between molecules."""
    gains = np.add.reduceat(one.scores() - other.scores(), one.likelihood.set_starts())
    return deviance_of(gains - gains.mean() + (penalised(one) - penalised(other)) / gains.size)


def few_of(data: PreparedData) -> Ints:
    bins = _FEW_PHOTONS / (data.scales.photon_rate_hz * data.scales.bin_s)
    return data.sample_of(int(np.clip(bins, *_FEW_BINS)))


def changed(trial: Fit, **changes: Any) -> Fit:
    """The same fit, of a ring that differs so."""
    return trial.varied(conformations=replace(ring_of(trial), **changes))


def may_reach(trial: Fit, needed: float, per_burst: float = USUAL_GAIN) -> bool:
    """Whether it gets there, if it gains no more than is usual."""
    return (
        trial.value + FAR_BEHIND + per_burst * trial.likelihood.n_photons / _PHOTONS_A_BURST
        > needed
    )


def unless_hopeless(trial: Fit, needed: float) -> Fit:
    """A fit from a good start gains little, so it is not begun from far behind."""
    return (
        trial.advance(_MOST_ITERATIONS, CLOSELY, needed=needed)
        if may_reach(trial, needed)
        else trial
    )


def if_it_earns(trial: Fit, **changes: Any) -> Fit:
    richer = changed(trial, **changes)
    needed = penalised(trial) + richer.value - penalised(richer)
    # A refinement that is real shows in the first iterations.
    if may_reach(richer, needed) and richer.advance(2, CLOSELY).value > trial.value + ROUGHLY:
        richer.settled(needed, CLOSELY)
    return max(trial, richer, key=penalised)


def scored(like: Fit, starts: Iterable[Start], sequences: Any = ...) -> list[Fit]:
    """The starts as they stand, the best first."""
    trials = (
        like.varied(conformations=r, sequences=sequences, look=True, **start) for r, start in starts
    )
    return sorted(trials, key=lambda trial: -trial.value)


def raced(trials: list[Fit], needed: float = -np.inf, tolerance: float = ROUGHLY) -> Fit:
    if len(trials) > 1:
        trials = sorted(trials, key=lambda trial: -trial.advance(4, tolerance).value)
    return trials[0].advance(_MOST_ITERATIONS, tolerance, needed=needed)


def without_direction(fit: Fit) -> Fit:
    """The same ring, with each step as likely back as forth."""
    ring = replace(ring_of(fit), forward=UNDRIVEN)
    trial, needed = fit.varied(conformations=ring), fit.value - FAR_BEHIND
    if ring.phase_rad is None and may_reach(trial, needed):
        turned = [{"phase": fit.values["phase"] + turn / ring.positions} for turn in (-0.8, 0.8)]
        starts = turned if ring.positions > 3 else about_a_tie(fit)[1:]
        others = scored(fit, ((ring, start) for start in starts))
        trial = max([trial, *others], key=lambda each: each.value)
    return unless_hopeless(trial, needed)


def held_still(trial: Fit) -> Fit:
    """A ring's levels as a static mixture."""
    ring = replace(ring_of(trial), turns=False)
    still = trial.varied(conformations=ring, parts=trial.parts - {IDLE})
    return unless_hopeless(still, trial.value - FAR_BEHIND)
