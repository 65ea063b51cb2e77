"""Model selection: the biology first, and then each other part that has a witness of its own."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .. import criteria
from ..tasks import Progress
from .conformations import Levels
from .evidence import Evidence
from .guesses import Guesses, Start
from .parts import (
    ACCEPTOR_BLINKS,
    BIOLOGY_ALONE,
    COMPANY,
    FLICKER,
    IDLE,
    LONG_BLINKS,
    NEXT_TO_NO_BLINKS,
    WANDER,
    darkest_level,
    usual_parts,
)
from .reading import Reading, as_given, read, states_of
from .refining import centred, deviance_over, with_part
from .trials import ROUGHLY, Trial

MOST_STATES = 8
# Starts race on a few bursts, and winners are compared on more: on yet more if it is close.
_BINS_TO_RACE, _BINS_TO_COMPARE, _BINS_IF_CLOSE = 12_000, 50_000, 300_000


@dataclass(frozen=True, slots=True)
class Rung:
    """A model that was tried."""

    reading: Reading
    deviance: float = np.inf
    """Over the model with one state less."""

    def significance(self, chance: float = criteria.FALSE_ALARM) -> float:
        """A state brings a level, a width, a share, and a rate to and from each other state."""
        return self.deviance / criteria.needed_deviance(2 * self.reading.trial.size + 1, chance)


class Selection:
    """The best fit of each number of states, as far as tried, and the model that is taken."""

    def __init__(self, evidence: Evidence, sizes: list[int] | None, progress: Progress) -> None:
        self.sizes, self._progress = sizes, progress
        self.rungs: dict[int, Rung] = {}
        self.taken: list[Rung] = []
        """Each has more conformations, or rare states, than the one before. The last is the answer."""
        self.with_blinks: Reading | None = None
        """What was read while blinks without a witness could still stand in for a level."""
        self._parts = usual_parts(evidence.scales) | {WANDER}
        self._parts |= {FLICKER} if evidence.scales.pairs else set()
        self._begin(evidence)
        if (finer := self._finer()) is not evidence:
            self._begin(finer)
        if _blinks_pass_for_a_level(self.best):
            self.with_blinks = self.best
            self._parts -= {ACCEPTOR_BLINKS, FLICKER}
            self._climb(self._refitted())
        richer = self._with_further_parts()
        if parts := frozenset().union(*(each.parts for each in richer)) - self._parts:
            self._parts |= parts
            self._climb(self._refitted(), *richer)
        progress(1.0)

    @property
    def best(self) -> Reading:
        return self.taken[-1].reading

    def _begin(self, evidence: Evidence) -> None:
        self.evidence, self._guesses = evidence, Guesses(evidence)
        self._few, self._many = map(evidence.sample_of, (_BINS_TO_RACE, _BINS_TO_COMPARE))
        self.rungs, self.taken = {}, []
        self._climb(1)

    def _finer(self) -> Evidence:
        """In bins so long that even the fullest state is left within a few, blinks pass for it."""
        rungs = [each for each in self.rungs.values() if each.significance() >= 1]
        states = states_of(rungs[min(self.best.trial.size, len(rungs) - 1)].reading.trial)
        dwell_s = 1 / (states.rates_per_s[states.shares.argmax()].sum() + 1e-9)
        if dwell_s > 2 * criteria.LEAST_BINS_A_VISIT * self.evidence.scales.step_s:
            return self.evidence
        return self.evidence.refined(dwell_s / 8, anew=True)

    def _with_further_parts(self) -> list[Trial]:
        """Those that cost much are tried only here, on the best fit and the one before."""
        best, scales = self.best.trial, self.evidence.scales
        larger, richer, dark_s = self.rungs.get(best.size + 1), best, f"{ACCEPTOR_BLINKS}_s"
        if best.values[ACCEPTOR_BLINKS] > NEXT_TO_NO_BLINKS and FLICKER in best.parts:
            start = {}
            if best.values[dark_s] > 2 * scales.step_s:
                start = {
                    LONG_BLINKS + end: best.values[ACCEPTOR_BLINKS + end] for end in ("", "_s")
                }
                start |= {ACCEPTOR_BLINKS: np.array(0.02), dark_s: np.array(scales.step_s / 2)}
            richer = with_part(richer, LONG_BLINKS, **start)
        crowded = scales.occupancy > criteria.LEAST_SHARE
        richer = with_part(richer, COMPANY) if crowded else richer
        if best.size > 1 and best.rates_per_s.max() > scales.arrivals_per_s:
            # A slow twin of one state is the biology's own way to say that molecules linger.
            twin = larger and not larger.reading.is_plain and shows_idleness(best)
            richer = with_part(richer, IDLE, larger.deviance / 2 if larger and twin else 0.0)
        if crowded and COMPANY not in richer.parts and len(self.taken) > 1:
            # The last level may be what a second molecule makes.
            return [with_part(self.taken[-2].reading.trial, COMPANY), richer]
        return [richer]

    def _refitted(self) -> int:
        """The size from which the ladder is climbed anew, once the parts or the bursts change."""
        return self.taken[max(len(self.taken) - 2, 0)].reading.trial.size

    def _climb(self, first: int, *known: Trial) -> None:
        """Add states for as long as they gain significantly, and one of two adds a conformation."""
        earlier = {size: rung.reading.trial for size, rung in self.rungs.items()}
        earlier |= {each.size: each for each in (*(r.reading.trial for r in self.taken), *known)}
        self.rungs = {size: rung for size, rung in self.rungs.items() if size < first}
        before = next((each for each in self.taken if each.reading.trial.size == first), None)
        self.taken = [each for each in self.taken if each.reading.trial.size < first]
        least, most = (self.sizes[0], self.sizes[-1]) if self.sizes else (1, MOST_STATES)
        for size in range(first, most + 1):
            if before and size == first:
                trial = self._again(earlier[size])
                rung = self.rungs[size] = Rung(read(trial), before.deviance)
            else:
                rung = self._rung(size, earlier.get(size))
            self._progress(0.8 * (1 - 0.6**size))
            if size <= least:
                trial = rung.reading.trial
                self.taken = [Rung(as_given(trial, np.argsort(trial.levels)))]
            elif self._is_close(rung):
                self._many = self.evidence.sample_of(_BINS_IF_CLOSE)
                return self._climb(self.best.trial.size)
            elif rung.significance() < 1:
                break
            elif not self._adds_to_the_best(rung) and size > max(self.best.trial.size + 1, first):
                break
        return None

    def _again(self, trial: Trial) -> Trial:
        if trial.parts == self._parts and trial.likelihood.n_sequences == self._many.size:
            return trial
        return self._settled(trial.varied(parts=self._parts, sequences=self._many))

    def _rung(self, size: int, earlier: Trial | None) -> Rung:
        smaller = self.rungs[size - 1].reading.trial if size > 1 else None
        trial = earlier and self._again(earlier)
        if not trial or (smaller and trial.value < smaller.value - ROUGHLY):
            trial = self._best_of(size, self._guesses.grown(smaller) if smaller else ())
        self.rungs[size] = Rung(read(trial), deviance_over(trial, smaller) if smaller else np.inf)
        return self.rungs[size]

    def _best_of(self, size: int, starts: Iterable[Start]) -> Trial:
        """Among the starts is the optimum of the biology alone, which no other part has misled."""
        levels, fresh = Levels(size), self._guesses.fresh(size)
        alone = Trial(self.evidence, levels, self._parts & BIOLOGY_ALONE, fresh, self._few)
        faint = self._guesses.faint(self._parts - BIOLOGY_ALONE)
        trials = [alone.advance(20, 1.0).varied(parts=self._parts, **faint)]
        starts = list(starts) or [fresh]
        trials += [Trial(self.evidence, levels, self._parts, each, self._few) for each in starts]
        while len(trials) > 1:
            trials.sort(key=lambda trial: -trial.advance(4, ROUGHLY).value)
            trials = trials[: len(trials) // 2]
        return self._settled(trials[0].settled(tolerance=1.0).varied(sequences=self._many))

    def _settled(self, trial: Trial) -> Trial:
        return centred(trial.settled(tolerance=ROUGHLY))

    def _is_close(self, rung: Rung) -> bool:
        """Whether the bursts that were left out could change what is said of a new conformation."""
        more = self.evidence.sample_of(_BINS_IF_CLOSE).size / self._many.size
        is_new = rung.reading.main.size > self.best.main.size
        hinted = rung.significance(criteria.FALSE_PART) > 1 / criteria.CLEAR
        return is_new and more > criteria.CLEAR and hinted and rung.significance() < criteria.CLEAR

    def _adds_to_the_best(self, rung: Rung) -> bool:
        """Take it if it does, without the states that it has to spare."""
        reading, best = rung.reading, self.best

        def is_richer(each: Reading) -> bool:
            asked = not self.sizes or (each.main.size in self.sizes and not each.rare.size)
            return asked and (each.main.size, each.rare.size) > (best.main.size, best.rare.size)

        while is_richer(reading) and not reading.is_plain:
            start = self._guesses.like(reading)
            levels = Levels(reading.main.size + reading.rare.size)
            reading = read(self._settled(reading.trial.varied(conformations=levels, **start)))
        if not is_richer(reading):
            return False
        if reading is not rung.reading and best.trial.parts == reading.trial.parts:
            rung = Rung(reading, min(rung.deviance, deviance_over(reading.trial, best.trial)))
        if rung.significance() >= 1:
            self.taken.append(Rung(reading, rung.deviance))
        return rung.significance() >= 1


def shows_idleness(trial: Trial) -> bool:
    """Whether a burst holds transitions enough to tell an idle molecule from a slow one."""
    exits_per_s = trial.values["first"] @ trial.rates_per_s.sum(axis=1)
    return bool(exits_per_s * trial.evidence.scales.burst_s > criteria.LEAST_TRANSITIONS)


def _blinks_pass_for_a_level(reading: Reading) -> bool:
    """Or a level has their colour, and they last long enough to be visits to it."""
    trial, scales = reading.trial, reading.trial.evidence.scales
    alike = not scales.two_lasers and reading.conformations.levels[0] < darkest_level(scales)
    alike &= trial.values[f"{ACCEPTOR_BLINKS}_s"] > scales.step_s
    return trial.blinks_lack_a_witness or (
        alike and trial.values[ACCEPTOR_BLINKS] > NEXT_TO_NO_BLINKS
    )
