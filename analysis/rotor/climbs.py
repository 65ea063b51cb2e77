"""Climbing no further than the contest needs. All amounts are in log L."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..sample.parts import IDLE
from ..sample.trials import Trial
from .guesses import Start, about_a_tie, ring_of
from .ring import UNDRIVEN

ROUGHLY, CLOSELY, FAR_BEHIND = 1.0, 0.3, 25.0
_PRICES = {"plain": 0.0, "two reactions": 5.0, "substeps": 13.0}
_PRICE_OF_UNEVEN = 8.0
# A model that is right gets there in fewer. A wrong one creeps along for hundreds.
_MOST_STEPS = 20


def merit(trial: Trial) -> float:
    """A ring's log L, less what its refinements had to earn."""
    ring = ring_of(trial)
    return trial.value - _PRICES[ring.form] - _PRICE_OF_UNEVEN * ring.uneven - (ring.sizes - 1)


def changed(trial: Trial, **changes: Any) -> Trial:
    """The same fit, of a ring that differs so."""
    return trial.varied(conformations=replace(ring_of(trial), **changes))


def may_reach(trial: Trial, needed: float, per_burst: float = 0.1) -> bool:
    """Whether it gets there, if it gains no more than is usual."""
    return trial.value + FAR_BEHIND + per_burst * trial.likelihood.n_photons / 1200 > needed


def unless_hopeless(trial: Trial, needed: float) -> Trial:
    """A climb from a good start gains little, so it is not begun from far behind."""
    return trial.advance(_MOST_STEPS, CLOSELY, needed=needed) if may_reach(trial, needed) else trial


def if_it_earns(trial: Trial, **changes: Any) -> Trial:
    richer = changed(trial, **changes)
    needed = merit(trial) + richer.value - merit(richer)
    # A refinement that is real shows in the first steps.
    if may_reach(richer, needed) and richer.advance(2, CLOSELY).value > trial.value + ROUGHLY:
        richer.settled(needed, CLOSELY)
    return max(trial, richer, key=merit)


def scored(like: Trial, starts: Iterable[Start], sequences: Any = ...) -> list[Trial]:
    """The starts as they stand, the best first."""
    trials = (
        like.varied(conformations=r, sequences=sequences, look=True, **start) for r, start in starts
    )
    return sorted(trials, key=lambda trial: -trial.value)


def raced(trials: list[Trial], needed: float = -np.inf, tolerance: float = ROUGHLY) -> Trial:
    if len(trials) > 1:
        trials = sorted(trials, key=lambda trial: -trial.advance(4, tolerance).value)
    return trials[0].advance(_MOST_STEPS, tolerance, needed=needed)


def without_direction(fit: Trial) -> Trial:
    """The same ring, with each step as likely back as forth."""
    ring = replace(ring_of(fit), forward=UNDRIVEN)
    trial, needed = fit.varied(conformations=ring), fit.value - FAR_BEHIND
    if ring.phase_rad is None and may_reach(trial, needed):
        turned = [{"phase": fit.values["phase"] + turn / ring.positions} for turn in (-0.8, 0.8)]
        starts = turned if ring.positions > 3 else about_a_tie(fit)[1:]
        others = scored(fit, ((ring, start) for start in starts))
        trial = max([trial, *others], key=lambda each: each.value)
    return unless_hopeless(trial, needed)


def held_still(trial: Trial) -> Trial:
    """A ring's levels as a static mixture."""
    ring = replace(ring_of(trial), turns=False)
    still = trial.varied(conformations=ring, parts=trial.parts - {IDLE})
    return unless_hopeless(still, trial.value - FAR_BEHIND)
