"""Fitting rings and their rivals to the same photons, with the same parts of a sample.

All race on a part of the bursts first. A climb ends as soon as it has clearly lost.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..bursts.data import BinnedBursts, Bursts
from ..calibration import Calibration
from ..sample.conformations import Levels
from ..sample.evidence import Evidence
from ..sample.guesses import Guesses
from ..sample.parts import BLINKS, IDLE
from ..sample.trials import Trial
from ..tasks import Progress
from . import guesses
from .guesses import Start, pace_of, ring_of
from .ring import DRIVEN, UNDRIVEN, Ring
from .scouting import STEPS_PER_DWELL, scouted
from .settings import RotorSettings

MOST_FREE_STATES = 6
SHEETS = 3
_MOST_STEPS = 100_000
# These are in log L.
_ROUGHLY, _CLOSELY, _FAR_BEHIND = 1.0, 0.3, 25.0
_PRICES = {"plain": 0.0, "two reactions": 5.0, "substeps": 13.0}
_PRICE_OF_UNEVEN = 8.0
# Less than this of the costly parts is left out, of every competitor.
_LEAST_IDLE, _LEAST_DARK, _LEAST_PHASE_SPREAD_RAD, _NEARLY_ALL_SINGLE = 0.03, 0.002, 0.07, 0.9
_LEAST_SUBSTEP_RAD = np.radians(12)


def merit(trial: Trial) -> float:
    """A ring's log L, less what its refinements had to earn."""
    ring = ring_of(trial)
    return trial.value - _PRICES[ring.form] - _PRICE_OF_UNEVEN * ring.uneven - (ring.sizes - 1)


def varied(trial: Trial, start: dict[str, Any] | None = None, **changes: Any) -> Trial:
    """The same fit, of a ring that differs so."""
    return trial.varied(conformations=replace(ring_of(trial), **changes), **start or {})


class Contest:
    """The best fit of each ring by its positions, and of free levels by their number."""

    def __init__(
        self,
        bursts: Bursts | BinnedBursts,
        settings: RotorSettings,
        calibration: Calibration,
        progress: Progress,
        *,
        details: bool,
    ) -> None:
        """Without `details`, the leading ring is not refined if that cannot change the verdict."""
        self._bursts, self._progress = bursts, progress
        three = scouted(bursts, calibration)
        self.evidence, self._few = three.evidence, three.likelihood.sequences
        self._all = self.evidence.sample_of(_MOST_STEPS)
        progress(0.1)

        # One ring of small steps stands for all of them, until the parts are chosen.
        small = sorted((n for n in settings.rings if n > 3), key=lambda n: abs(n - 10.4))
        self.rings: dict[int, Trial] = {}
        for n in [3] * (3 in settings.rings) + small[:1]:
            self.rings[n] = self._first_fit(_ring(n, settings, calibration), three)
        progress(0.25)
        if 3 in self.rings and (details or self.best is not self.rings[3]):
            self._try_substeps()
        self._choose_parts(min(self.best, three, key=lambda trial: trial.bic))
        self.free = self._free_levels(three)
        progress(0.4)
        self._count(small, refine=details or len(small) > 1)
        if 3 in self.rings and (details or not self._three_leads()):
            self._refine_three()
        for size, trial in sorted(self.free.items(), key=lambda item: item[1].bic):
            self.free[size] = self._on_all(trial, self._value_to_match(trial))
        progress(1.0)

    @property
    def best(self) -> Trial:
        return max(self.rings.values(), key=merit)

    @property
    def best_free(self) -> Trial:
        return min(self.free.values(), key=lambda trial: trial.bic)

    @cached_property
    def undriven(self) -> Trial:
        """The best ring, with each step as likely back as forth."""
        best, ring = self.best, replace(ring_of(self.best), forward=UNDRIVEN)
        turns = (0.0, 0.6, -0.6) if ring.phase_rad is None and ring.positions > 3 else (0.0,)
        starts = [(ring, {"phase": best.values["phase"] + t / ring.positions}) for t in turns]
        return self._race(best, starts, best.value - _FAR_BEHIND, kept=1, tolerance=_CLOSELY)

    @cached_property
    def static(self) -> Trial:
        """The best free levels, held still."""
        free = self.best_free
        still = free.varied(conformations=Levels(free.size, False), parts=free.parts - {IDLE})
        return _unless_hopeless(still, self.best.value - _FAR_BEHIND)

    def still(self, trial: Trial) -> Trial:
        """A ring's levels as a static mixture."""
        ring = replace(ring_of(trial), turns=False)
        still = trial.varied(conformations=ring, parts=trial.parts - {IDLE})
        return still.settled(trial.value - _FAR_BEHIND, _CLOSELY)

    def driven(self, needed: float) -> Trial:
        """The best ring that nearly always steps one way. Below `needed` it is only roughly so."""
        fits: list[Trial] = []
        for trial in sorted(self.rings.values(), key=lambda trial: -trial.value):
            if fits and trial.value < max(needed, *(each.value for each in fits)):
                break
            ring = replace(ring_of(trial), forward=DRIVEN)
            ring = replace(ring, uneven=ring.uneven or ring.positions == 3)
            start = {"forward": 0.88}
            starts = [(ring, start), *guesses.at_all_phases(ring, start)]
            few = self._race(trial.varied(sequences=self._few), starts, kept=1)
            fits.append(self._on_all(few, max([needed, *(each.value for each in fits)])))
        return max(fits, key=lambda trial: trial.value)

    def _first_fit(self, ring: Ring, three: Trial) -> Trial:
        # Three levels leave much unexplained, and the parts have stood in for it.
        dyes = three.loosened() | {"spread": 0.015}
        dyes = {name: dyes[name] for name in dyes.keys() - {"pairs", "takeover", IDLE}}
        starts = [(each, dyes | start) for each, start in guesses.from_levels(ring, three)]
        return self._race(three, starts, self._value_to_lead())

    def _try_substeps(self) -> None:
        plain, span = self.rings[3], self.best
        ring, values, other = replace(ring_of(plain), form="substeps"), span.values, ring_of(span)
        size = other.size_shares(values) @ np.arange(1, other.sizes + 1)
        starts = guesses.with_substeps(ring, span, values["pace"] * size * 3 / other.positions)
        split = self._race(span, starts, max(merit(plain), self._value_to_lead()), kept=3)
        if split.value > plain.value:
            self._split = split
            if merit(split) > merit(plain) and _is_apart(split):
                self.rings[3], self._unsplit = split, plain

    _split: Trial | None = None
    _unsplit: Trial | None = None

    def _choose_parts(self, leader: Trial) -> None:
        values, best = leader.values, self.best
        least = dict.fromkeys(BLINKS, _LEAST_DARK) | {IDLE: _LEAST_IDLE}
        self.parts = frozenset(p for p in leader.parts if abs(values[p]) >= least.get(p, 0))
        wide = leader is best and abs(values["phase_spread"]) > _LEAST_PHASE_SPREAD_RAD
        self._sheets = SHEETS if wide else 1

    def _free_levels(self, three: Trial) -> dict[int, Trial]:
        """From three levels up, and then down, for as long as BIC falls."""
        fresh, dyes = Guesses(self.evidence).fresh, self.best.loosened()
        free = {3: three}
        for sizes in (range(4, MOST_FREE_STATES + 1), (2, 1)):
            for size in sizes:
                start = fresh(size)
                pace_per_s = max(pace_of(three), 0.3 / self.evidence.scales.burst_s) * size / 3
                start["rates"] = np.full(size * (size - 1), pace_per_s / max(size - 1, 1))
                trial = Trial(self.evidence, Levels(size), self.parts, start | dyes, self._few)
                to_match = self.best.value + trial.penalty(_more_free(trial, self.best)) / 2
                free[size] = trial.settled(to_match - _FAR_BEHIND, _ROUGHLY)
                if trial.bic > min(each.bic for each in free.values()):
                    break
            if min(free, key=lambda size: free[size].bic) > 3:
                break
        return free

    def _count(self, small: list[int], *, refine: bool) -> None:
        """Fit the rings of small steps, and bring all rings to all the bursts."""
        if small:
            first = self.rings[small[0]]
            long_steps = first.values.get("single_steps", 1) < _NEARLY_ALL_SINGLE
            ring = replace(ring_of(first), long_steps=bool(long_steps), sheets=self._sheets)
            # Rings far behind need no fine lattice to show it.
            if merit(first) < self._value_to_lead() - 2 * _FAR_BEHIND:
                ring = replace(ring, sheets=1)
            self.rings[small[0]] = first.varied(conformations=ring, parts=self.parts)
            if len(small) > 1:
                self.rings[small[0]].settled(self._value_to_lead(), _ROUGHLY)
        if 3 in self.rings:
            self.rings[3] = self._with_chosen_parts(self.rings[3])
        for done, n in enumerate(small[1:]):
            nearest = self.rings[min(small[: done + 1], key=lambda m: abs(m - n))]
            starts = guesses.like(replace(ring_of(nearest), positions=n), nearest)
            self.rings[n] = self._race(nearest, starts, self._value_to_lead(), kept=1)
            self._progress(0.4 + 0.3 * done / len(small))

        ranked, self.rings = sorted(self.rings.items(), key=lambda item: -merit(item[1])), {}
        for n, trial in ranked:
            self.rings[n] = self._on_all(trial, self._value_to_lead())
            self._progress(0.7 + 0.2 * len(self.rings) / len(ranked))
        if ring_of(self.best).positions > 3 and refine:
            self._refine_small(small)

    def _refine_small(self, small: list[int]) -> None:
        """What the best ring gains from, its rivals get too: regular dwells pass for more stops."""
        if len(small) > 1:
            self._try_mirrors(small)
        for change in ({"form": "two reactions"}, {"uneven": True}):
            best = self.best
            if (richer := _if_it_earns(best, **change)) is best:
                continue
            self.rings[ring_of(best).positions] = richer
            for n in sorted(small, key=lambda n: -merit(self.rings[n]))[1:]:
                needed = self.best.value - _FAR_BEHIND
                trial = _unless_hopeless(varied(self.rings[n], **change), needed)
                self.rings[n] = max(self.rings[n], trial, key=merit)

    def _try_mirrors(self, small: list[int]) -> None:
        """A part of the bursts may have put a close rival on the wrong one of two like hills."""
        for n in small:
            trial = self.rings[n]
            if trial.value > self.best.value - 2 * _FAR_BEHIND and ring_of(trial).phase_rad is None:
                mirrored = trial.varied(phase=2 * np.pi / n - trial.values["phase"])
                mirrored = _unless_hopeless(mirrored, trial.value, within=_FAR_BEHIND)
                self.rings[n] = max(trial, mirrored, key=merit)

    def _three_leads(self) -> bool:
        three = self.rings[3]
        return three is self.best and ring_of(three).form == "plain" and three.bic < self._free_bic

    @property
    def _free_bic(self) -> float:
        return self._on_all(self.best_free, np.inf).bic - 20

    def _refine_three(self) -> None:
        """Substeps must beat the best that three stops can do."""
        three, needed = self.rings[3], self._value_to_lead()
        if three.value < needed - 0.3 * three.likelihood.n_sequences - _FAR_BEHIND:
            return
        split = None
        if self._unsplit:
            split, three = three, self._on_all(self._with_chosen_parts(self._unsplit), three.value)
        elif self._split and _is_apart(self._split):
            split = self._on_all(self._with_chosen_parts(self._split), three.value)
        if split is None or three.value > split.value - 0.3 * three.likelihood.n_sequences:
            three = _if_it_earns(_if_it_earns(three, uneven=True), form="two reactions")
        if split and split.value > three.value:
            split = _if_it_earns(split, uneven=True)
            if merit(split) > merit(three) and _is_apart(split) and self._is_no_blur(split, three):
                three = split
        self.rings[3] = three

    def _is_no_blur(self, split: Trial, whole: Trial) -> bool:
        """A jump in the middle of a time step looks like a brief stop. Finer steps tell."""
        scales = self.evidence.scales
        step_s = ring_of(split).dwells_s(split.values).min() / STEPS_PER_DWELL
        if step_s > scales.step_s / 3:
            return True
        if scales.bin_s:
            return False
        step_s = max(step_s, scales.step_s / 6)
        finer = Evidence(self._bursts, scales.calibration, step_s)
        some = finer.sample_of(_MOST_STEPS)
        fits = [
            Trial(finer, ring_of(each), each.parts, {}, some, like=each).settled(tolerance=_ROUGHLY)
            for each in (split, whole)
        ]
        return merit(fits[0]) > merit(fits[1])

    def _with_chosen_parts(self, trial: Trial) -> Trial:
        ring = replace(ring_of(trial), sheets=self._sheets)
        return trial.varied(conformations=ring, parts=self.parts)

    def _value_to_lead(self) -> float:
        return max(map(merit, self.rings.values()), default=-np.inf) - _FAR_BEHIND

    def _value_to_match(self, free: Trial) -> float:
        """What free levels need to come near the best ring: in BIC, or if they are few in log L."""
        extra = _more_free(free, self.best) if free.size > 3 else 0
        return self.best.value + free.penalty(extra) / 2 - _FAR_BEHIND

    def _on_all(self, trial: Trial, needed: float) -> Trial:
        if trial.likelihood.n_sequences < self._all.size or trial.parts != self.parts:
            trial = trial.varied(sequences=self._all, parts=self.parts)
        return _unless_hopeless(trial, needed)

    def _race(
        self,
        like: Trial,
        starts: Iterable[Start],
        needed: float = -np.inf,
        *,
        kept: int = 2,
        tolerance: float = _ROUGHLY,
    ) -> Trial:
        """The starts are scored as they stand, and the `kept` best climb."""
        trials = [like.varied(conformations=ring, **start) for ring, start in starts]
        trials = sorted(trials, key=lambda trial: -trial.value)[:kept]
        if kept > 1:
            trials.sort(key=lambda trial: -trial.advance(4, tolerance).value)
        return trials[0].settled(needed, tolerance)


def _ring(positions: int, settings: RotorSettings, calibration: Calibration) -> Ring:
    radius_nm = calibration.forster_radius_nm or np.nan
    return Ring(
        positions=positions,
        near_r0=settings.near_nm and settings.near_nm / radius_nm,
        far_r0=settings.far_nm and settings.far_nm / radius_nm,
        phase_rad=None if settings.phase_deg is None else float(np.radians(settings.phase_deg)),
        long_steps=True,
    )


def _unless_hopeless(trial: Trial, needed: float, within: float | None = None) -> Trial:
    """A climb from a good start gains little, so it is not begun from far behind."""
    promise = within or 2 * _FAR_BEHIND + 0.15 * trial.likelihood.n_sequences
    return trial.settled(needed, _CLOSELY) if trial.value + promise > needed else trial


def _if_it_earns(trial: Trial, **change: Any) -> Trial:
    richer = varied(trial, **change)
    needed = merit(trial) + richer.value - merit(richer)
    _unless_hopeless(richer, needed, within=None if "uneven" in change else _FAR_BEHIND / 2)
    return max(trial, richer, key=merit)


def _more_free(one: Trial, other: Trial) -> int:
    return one.model.n_free - other.model.n_free


def _is_apart(split: Trial) -> bool:
    """Whether the second stop has an angle of its own."""
    angle = float(split.values["substep"])
    return bool(min(angle, 2 * np.pi / 3 - angle) > _LEAST_SUBSTEP_RAD)
