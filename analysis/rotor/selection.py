"""Fitting rings and their rivals to the same photons, with the same parts of a sample.

The first fits are to a part of the bursts, and a fit ends as soon as it has clearly lost.
"""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..bursts.data import BinnedBursts, Bursts
from ..calibration import Calibration
from ..criteria import FALSE_PART, LEAST_SHARE, TOLERABLE_MISFIT, needed_deviance
from ..hmm.parameters import BACKGROUND
from ..sample.conformations import Levels
from ..sample.fits import Fit
from ..sample.guesses import Guesses
from ..sample.parts import BLINKS, COMPANY, IDLE, PAIRS, TAKEOVER
from ..sample.refining import BINS_PER_EVENT, bin_for
from ..tasks import MapTasks, Progress, part_of
from . import guesses, sizes, substeps
from .first_look import FreeLevels, three_levels
from .guesses import ring_of
from .optimising import (
    FAR_BEHIND,
    MOST_BINS,
    MOST_GAIN,
    ROUGHLY,
    USUAL_GAIN,
    changed,
    deviance,
    few_of,
    if_it_earns,
    may_reach,
    penalised,
    raced,
    scored,
    unless_hopeless,
    without_direction,
)
from .ring import Ring
from .settings import RotorSettings
from .thresholds import DRIVEN, LEAST_SPAN_R0, LEAST_STEP_SHARE

FINE_LATTICE: dict[str, Any] = {"sheets": 3, "speeds_differ": True}
# These save time, and decide nothing.
_MOST_FREE_LEVELS, _SHEETS_AT_A_TIE = 6, 8
# However many workers there are, so that the answer does not depend on that.
_SIZES_AT_ONCE = 4
# A costly part is not tried with less: time dark, odds of two molecules, and spread in phase.
_LEAST_DARK, _LEAST_COINCIDENCE, _LEAST_PHASE_SPREAD_RAD = 0.002, 0.015, 0.07
_BLINK_LIKE_A_DWELL = 0.4


class ModelSelection:
    """The best fit of each ring by its positions, and of free levels by their number."""

    def __init__(
        self,
        bursts: Bursts | BinnedBursts,
        settings: RotorSettings,
        calibration: Calibration,
        progress: Progress,
        *,
        details: bool,
        map_tasks: MapTasks = map,
    ) -> None:
        """Without `details`, a ring is not refined where that cannot change the verdict."""
        self._map_tasks = map_tasks
        three = three_levels(bursts, calibration)
        three = three.varied(parts=three.parts | {IDLE}).advance(3, ROUGHLY)
        progress(0.05)

        # One ring of small steps stands for all of them, until the parts are chosen. It does so
        # even if none is asked for, or the parts would stand in for its steps.
        small = sorted((n for n in settings.rings if n > 3), key=lambda n: abs(n - 10.4))
        firsts = [3] * (3 in settings.rings) + (small[:1] or [10])
        rings = [_ring(n, settings, calibration) for n in firsts]
        self.rings: dict[int, Fit] = {}
        self._undriven: dict[Fit, Fit] = {}
        leader, split = self._first_fits(rings, three, details=details)
        # The edges of blinks pass for steps to and fro, which hide the prevailing way.
        finer = three.data.refined(bin_for(leader, BINS_PER_EVENT), anew=True)
        if finer is not three.data:
            three = Fit(finer, FreeLevels(3), three.parts, three.values, few_of(finer))
            three.advance(3, 2 * ROUGHLY)
            leader, split = self._first_fits(rings, three, details=details)
        self.data, self._few = three.data, three.likelihood.sequences
        self._all = self.data.sample_of(MOST_BINS)
        least = dict.fromkeys(BLINKS, _LEAST_DARK) | {IDLE: LEAST_SHARE}
        self.parts = frozenset(p for p in leader.parts if abs(leader.values[p]) >= least.get(p, 0))
        if _shows_coincidence(leader, self.parts):
            self.parts |= {COMPANY}
        self.rings = {n: trial for n, trial in self.rings.items() if n in settings.rings}
        progress(0.15)
        self.free = self._free_levels(three)
        progress(0.25)

        ranked, self.rings = sorted(self.rings.items(), key=lambda item: -penalised(item[1])), {}
        for n, trial in ranked:
            if n > 3 and trial.values["single_steps"] > 1 - TOLERABLE_MISFIT:
                trial = changed(trial, long_steps=False)
            self.rings[n] = trial = self._on_all(trial, self._value_to_lead())
            if n > 3 and _differ_in_phase(trial) and _leans(trial) and trial is self.best:
                # A wide spread levels all phases, and the fit finds no way back from there.
                narrow = scored(trial, guesses.like(ring_of(trial), trial))
                self.rings[n] = max(
                    trial, sizes.on_its_best_hill(narrow, trial.value), key=penalised
                )
        for size, trial in sorted(self.free.items(), key=lambda item: item[1].bic):
            self.free[size] = self._on_all(trial, self._value_to_match(trial))
        if self.best is self.rings.get(3) and self.best.bic < self.best_free.bic:
            self._untie_three()
        if 3 in self.rings and (self.may_turn or _leans(split or self.rings[3])):
            self._refine_three(split, details=details)
        progress(0.4)
        # Stops are worth counting only on a ring that turns.
        turns = self.may_turn
        self._count(small, part_of(progress, 0.4, 0.8), in_earnest=turns)
        if (
            turns
            and ring_of(self.best).positions > 3
            and (details or len(self._within_reach()) > 1)
        ):
            self._refine_small()
        progress(1.0)

    @property
    def best(self) -> Fit:
        return max(self.rings.values(), key=penalised)

    @property
    def best_free(self) -> Fit:
        return min(self.free.values(), key=lambda trial: trial.bic)

    def competitors(self) -> list[Fit]:
        static = [self.static] * (self.static.size > 1)
        return [*self.rings.values(), *self.free.values(), *static, self.undriven]

    @property
    def undriven(self) -> Fit:
        if self.best not in self._undriven:
            self._undriven[self.best] = without_direction(self.best)
        return self._undriven[self.best]

    @property
    def may_turn(self) -> bool:
        return 2 * (self.best.value - self.undriven.value) > needed_deviance(1, FALSE_PART)

    @cached_property
    def deviances(self) -> dict[int, float]:
        """By positions: how far each ring is behind the best."""
        return {n: max(deviance(self.best, fit), 0.0) for n, fit in sorted(self.rings.items())}

    @cached_property
    def static(self) -> Fit:
        """The best free levels, held still."""
        free = self.best_free
        first = free.photon_shares() + 0.02
        levels, parts = Levels(free.size, False), free.parts - {IDLE}
        still = free.varied(conformations=levels, parts=parts, first=first / first.sum())
        return unless_hopeless(still, self.best.value - FAR_BEHIND)

    def settle_free(self) -> None:
        """Fits that were cut short, since they lost to a ring, matter if that is no rotor."""
        for trial in (self.free[2], self.best_free):
            trial.advance(15, ROUGHLY)

    def driven(self, needed: float) -> Fit:
        """The best ring that nearly always steps one way. Below `needed` it is only roughly so."""
        fits: list[Fit] = []
        for trial in sorted(self.rings.values(), key=lambda trial: -trial.value):
            needed, n = max([needed, *(each.value for each in fits)]), ring_of(trial).positions
            # Neighbouring sizes hardly differ in this.
            tried = any(0.8 < n / ring_of(each).positions < 1.25 for each in fits)
            if not fits or (trial.value > needed and not tried):
                fits.append(self._driven(trial, needed))
        return max(fits, key=lambda trial: trial.value)

    def _driven(self, trial: Fit, needed: float) -> Fit:
        ring, values = replace(ring_of(trial), forward=(DRIVEN, 1.0)), trial.values
        ring = replace(ring, uneven=ring.uneven or ring.positions == 3)
        if not (self.may_turn or ring.near_r0 or ring.far_r0):
            ring = replace(ring, least_span_r0=LEAST_SPAN_R0)
        start = {"forward": 0.87}
        starts = [*guesses.both_ways(ring, start | {"phase": values["phase"]})]
        starts += guesses.at_all_phases(ring, start)
        fit = self._on_all(raced(scored(trial, starts, self._few)[:1]), needed)
        is_one = max(values["forward"], 1 - values["forward"]) > DRIVEN
        is_one &= abs(values["far"] - values["near"]) > ring.least_span_r0
        return trial if is_one and trial.value > fit.value else fit

    def _first_fits(
        self, rings: list[Ring], three: Fit, *, details: bool
    ) -> tuple[Fit, Fit | None]:
        """The model that leads so far, and the ring of 3 with substeps if they are of any use."""
        self.rings = {}
        for ring in rings:
            self.rings[ring.positions] = self._first_fit(ring, three)
        split = None
        if 3 in self.rings and (
            details or self.best is not self.rings[3] or three.bic < self.best.bic
        ):
            split = substeps.first_fit(self.rings[3], self.best, self._value_to_lead())
        return min(self.best, split or three, three, key=lambda trial: trial.bic), split

    def _first_fit(self, ring: Ring, three: Fit) -> Fit:
        # Three levels leave much unexplained, and the parts have stood in for it.
        dyes = three.loosened() | {"spread": 0.015}
        del dyes[BACKGROUND]
        dyes |= {
            name: three.model.parameters[name].start
            for name in three.parts & {PAIRS, TAKEOVER, IDLE}
        }
        if three.values["acceptor_blinks_s"] * three.pace_per_s > _BLINK_LIKE_A_DWELL:
            # Blinks as long as dwells have taken the lowest stops, and would keep them.
            dyes |= {
                name: each.start
                for name, each in three.model.parameters.items()
                if name.startswith("acceptor_blinks") or name == "dark_level"
            }
        starts = [(each, dyes | start) for each, start in guesses.from_levels(ring, three)]
        return raced(scored(three, starts)[:2], self._value_to_lead())

    def _free_levels(self, three: Fit) -> dict[int, Fit]:
        """One to four, and more for as long as BIC on all the bursts would fall."""
        fresh, dyes = Guesses(self.data).fresh, self.best.loosened()
        pace_per_s = max(three.pace_per_s, 0.3 / self.data.scales.burst_s)
        free = {3: three}
        for size in (1, 2, *range(4, _MOST_FREE_LEVELS + 1)):
            if size > 3:
                last, before = free[size - 1], free[size - 2]
                gain = (last.value - before.value) * self._all.size / self._few.size
                if size > 4 and 2 * gain < last.penalty(last.model.n_free - before.model.n_free):
                    break
            rates = np.full(size * (size - 1), pace_per_s * size / 3 / max(size - 1, 1))
            start = fresh(size) | dyes | {"rates": rates}
            trial = Fit(self.data, FreeLevels(size), self.parts, start, self._few)
            free[size] = raced([trial], self._value_to_match(trial))
        return free

    def _count(self, small: list[int], progress: Progress, *, in_earnest: bool) -> None:
        """From the best ring outwards. If all small steps have lost, they get a look only."""
        while left := [n for n in small if n not in self.rings]:
            top = max(self.rings.keys() - {3}, key=lambda n: penalised(self.rings[n]))
            wave = sorted(left, key=lambda n: abs(n - top))[:_SIZES_AT_ONCE]
            needed, known = self._value_to_lead(), sorted(self.rings.keys() - {3})
            fit: Any = partial(sizes.resized, needed=needed, few=self._few)
            if not (in_earnest and may_reach(self.rings[top], needed, MOST_GAIN)):
                fit = sizes.glanced_at
            tasks = [(self.rings[known[np.abs(np.subtract(known, n)).argmin()]], n) for n in wave]
            for trial in sizes.fitted_apart(self._map_tasks, fit, tasks):
                self.rings[ring_of(trial).positions] = trial
                progress(len(self.rings) / (len(small) + 1))

    def _within_reach(self) -> list[int]:
        needed = self._value_to_lead()
        return [n for n, trial in self.rings.items() if may_reach(trial, needed, USUAL_GAIN / 2)]

    def _refine_small(self) -> None:
        """What the best ring gains from, its rivals get too: regular dwells pass for more stops."""
        changes: list[dict[str, Any]] = [{"form": "two reactions"}, {"uneven": True}]
        for change in changes + [FINE_LATTICE] * _differ_in_phase(self.best):
            best = self.best
            if ring_of(best).positions == 3 or (richer := if_it_earns(best, **change)) is best:
                continue
            top, gain, tasks = ring_of(best).positions, richer.value - best.value, []
            self.rings[top] = richer
            for n, trial in self.rings.items():
                # More stops already do a part of what a finer lattice of phases would.
                owed = 0.0 if change is FINE_LATTICE and n > top else gain
                if n not in (3, top) and trial.value > best.value - FAR_BEHIND - owed:
                    start = {
                        "phase": trial.values["phase"],
                        "forward": trial.values["forward"],
                        "pace": richer.values["pace"] * trial.values["pace"] / best.values["pace"],
                        "phase_spread": abs(trial.values["phase_spread"]),
                    }
                    tasks.append((richer, (replace(ring_of(trial), **change), start)))
            fit = partial(sizes.refined_like, needed=richer.value - FAR_BEHIND / 2)
            for like in sizes.fitted_apart(self._map_tasks, fit, tasks):
                n = ring_of(like).positions
                self.rings[n] = max(self.rings[n], like, key=penalised)

    def _untie_three(self) -> None:
        three = self.rings[3]
        starts = guesses.about_a_tie(three)[:1]
        if starts and starts[0]["phase_spread"] > _LEAST_PHASE_SPREAD_RAD:
            # A lattice with gaps would match a molecule by its mirror image, turning backward.
            ring = replace(ring_of(three), sheets=_SHEETS_AT_A_TIE, speeds_differ=True)
            forward = 0.93 if three.values["forward"] > 0.5 else 0.07
            untied = raced(scored(three, [(ring, starts[0] | {"forward": forward})]), three.value)
            self.rings[3] = max(three, untied, key=penalised)

    def _refine_three(self, split: Fit | None, *, details: bool) -> None:
        """Substeps must beat the best that three stops can do."""
        three = self.rings[3]
        others = [each.value for n, each in self.rings.items() if n > 3]
        leads = three.bic < self.best_free.bic - FAR_BEHIND
        if leads and max(others, default=-np.inf) < three.value - FAR_BEHIND and not details:
            return
        needed = self._value_to_lead()
        split = split and self._on_all(split, max(needed, three.value))
        if split:
            needed = max(needed, split.value - FAR_BEHIND)
        refinements: list[dict[str, Any]] = [{"uneven": True}, {"form": "two reactions"}]
        for change in [FINE_LATTICE] * (
            _differ_in_phase(three) and ring_of(three).sheets == 1
        ) + refinements:
            if may_reach(three, needed, MOST_GAIN):
                three = if_it_earns(three, **change)
        fine = ring_of(three).sheets > 1
        owed = MOST_GAIN if fine or ring_of(three).uneven else 0
        if split and may_reach(split, max(needed, three.value), owed):
            for change in [FINE_LATTICE] * (fine or _differ_in_phase(split)) + refinements[:1]:
                split = if_it_earns(split, **change)
            if substeps.are_real(split, three):
                three = split
        self.rings[3] = three

    def _value_to_lead(self) -> float:
        return max(map(penalised, self.rings.values()), default=-np.inf) - FAR_BEHIND

    def _value_to_match(self, free: Fit) -> float:
        """What free levels need to come near the best ring: in BIC or, if few, in log L."""
        extra = free.model.n_free - self.best.model.n_free if free.size > 3 else 0
        return self.best.value + free.penalty(extra) / 2 - FAR_BEHIND

    def _on_all(self, trial: Fit, needed: float) -> Fit:
        if trial.likelihood.n_sequences < self._all.size or trial.parts != self.parts:
            trial = trial.varied(sequences=self._all, parts=self.parts)
        return unless_hopeless(trial, needed)


def _shows_coincidence(trial: Fit, parts: frozenset[str]) -> bool:
    """It doubles the cost, so it is tried only where pairs of molecules are seen."""
    if trial.values[PAIRS] * trial.values["pair_s"] < _LEAST_COINCIDENCE:
        return False
    richer = trial.varied(parts=parts | {COMPANY})
    added = richer.model.n_free - trial.varied(parts=parts, look=True).model.n_free
    needed = trial.value + needed_deviance(added, FALSE_PART) / 2
    return raced([richer], needed).value > needed


def _leans(trial: Fit) -> bool:
    return bool(abs(trial.values["forward"] - 0.5) > 0.5 - LEAST_STEP_SHARE)


def _differ_in_phase(trial: Fit) -> bool:
    return bool(abs(trial.values["phase_spread"]) > _LEAST_PHASE_SPREAD_RAD)


def _ring(positions: int, settings: RotorSettings, calibration: Calibration) -> Ring:
    radius_nm = calibration.forster_radius_nm or np.nan
    return Ring(
        positions=positions,
        near_r0=settings.near_nm and settings.near_nm / radius_nm,
        far_r0=settings.far_nm and settings.far_nm / radius_nm,
        phase_rad=None if settings.phase_deg is None else float(np.radians(settings.phase_deg)),
        long_steps=True,
    )
