"""Model selection: the biology first, and then each other part that has a witness of its own."""

from dataclasses import dataclass, replace

import numpy as np

from .. import criteria
from ..tasks import Progress
from .conformations import Levels
from .fits import ROUGHLY, Fit
from .guesses import Guesses, Start
from .parts import (
    ACCEPTOR_BLINKS,
    BIOLOGY_ALONE,
    BLINKS,
    COMPANY,
    DIMMING,
    FLICKER,
    IDLE,
    LONG_BLINKS,
    NEXT_TO_NO_BLINKS,
    WANDER,
    darkest_level,
    usual_parts,
)
from .prepared import PreparedData
from .reading import Reading, as_given, peak_margins, read, states_of
from .refining import centred, deviance_over, with_part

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
        return self.deviance / criteria.needed_for_state(self.reading.trial.size, chance)


class Selection:
    """The best fit of each number of states, as far as tried, and the model that is taken."""

    def __init__(self, data: PreparedData, sizes: list[int] | None, progress: Progress) -> None:
        self.sizes, self._progress = sizes, progress
        self.rungs: dict[int, Rung] = {}
        self.taken: list[Rung] = []
        """Each has more conformations or rare states than the one before. The last is taken."""
        self.with_blinks: Reading | None = None
        """What was read while blinks without a witness could still stand in for a level."""
        self._begin(data)
        while (finer := self._finer()) is not self.data:
            self._begin(finer)
        parts = self.best.trial.parts
        self._add_further_parts()
        if self.best.trial.parts - parts and _is_wide(self.best.trial, 0.5):
            # What they have mended may have hidden a level.
            self._climb(self.best.trial)
        progress(1.0)

    @property
    def best(self) -> Reading:
        return self.taken[-1].reading

    def step_back(self, reading: Reading) -> bool:
        """Take the model before, if this closer fit of the last has lost a conformation."""
        if self.sizes or len(self.taken) < 2 or reading.main.size >= self.best.main.size:
            return False
        reading = replace(reading, trial=self.best.trial)
        self.rungs[reading.trial.size] = Rung(reading, self.taken.pop().deviance)
        return True

    def _begin(self, data: PreparedData) -> None:
        self.data, self._guesses = data, Guesses(data)
        self._few, self._many = map(data.sample_of, (_BINS_TO_RACE, _BINS_TO_COMPARE))
        parts = usual_parts(data.scales) | {WANDER, DIMMING}
        parts |= {FLICKER} if data.scales.pairs else set()
        trial = Fit(data, Levels(1), parts, self._guesses.fresh(1), self._few)
        trial = _settled(trial.settled(tolerance=1.0).varied(sequences=self._many))
        self.rungs = {1: Rung(read(trial))}
        self.taken = [self.rungs[1]]
        self._climb(trial)
        if _blinks_pass_for_a_level(self.best):
            self._drop_blinks()

    def _finer(self) -> PreparedData:
        """Where resolved levels are left within a few bins, blinks may have passed for them."""
        if self.best.trial.blinks_may_be_a_level and self.best.trial.flickers:
            dark_s = float(self.best.trial.values[f"{ACCEPTOR_BLINKS}_s"])
            return self.data.refined(dark_s / criteria.LEAST_BINS_A_VISIT, anew=True)
        rungs = [each for each in self.rungs.values() if each.significance() >= 1]
        trial = rungs[min(self.best.trial.size, len(rungs) - 1)].reading.trial
        states = states_of(trial)
        dwell_s = 1 / (states.rates_per_s[states.shares.argmax()].sum() + 1e-9)
        brief = dwell_s < 2 * criteria.LEAST_BINS_A_VISIT * self.data.scales.bin_s
        if not brief or peak_margins(states, trial).min() < 1 / criteria.CLEAR:
            return self.data
        return self.data.refined(dwell_s / (4 * criteria.LEAST_BINS_A_VISIT), anew=True)

    def _climb(self, smaller: Fit) -> None:
        """Add states while they gain significantly, and one of two adds a conformation."""
        least, most = (self.sizes[0], self.sizes[-1]) if self.sizes else (1, MOST_STATES)
        for size in range(smaller.size + 1, most + 1):
            rung = self.rungs[size] = self._compared(self._grown(smaller), smaller)
            self._progress(0.8 * (1 - 0.6**size))
            smaller = rung.reading.trial
            if size <= least:
                self.taken = [Rung(as_given(smaller, np.argsort(smaller.levels)))]
            elif not (rung.significance() >= 1 and self._takes(rung)):
                # Where widths stand in for two missing levels, one of them alone gains little.
                promising = rung.significance() >= 1 or (size > 2 and _is_wide(smaller, 0.95))
                if size > self.best.trial.size + 1 or not promising:
                    break

    def _grown(self, smaller: Fit) -> Fit:
        """Among the starts is the optimum of the biology alone, which no other part has misled."""
        levels, parts = Levels(smaller.size + 1), smaller.parts
        if smaller.size > 1:
            # Blinks that could not even stand in for missing levels would only cost time.
            parts -= {each for each in BLINKS if smaller.values[each] < NEXT_TO_NO_BLINKS}
        fresh, faint = self._guesses.fresh(levels.kinds), self._guesses.faint(parts - BIOLOGY_ALONE)
        alone = Fit(self.data, levels, parts & BIOLOGY_ALONE, fresh, self._few)
        trials = [alone.advance(20, 1.0).varied(parts=parts, **faint)]
        starts = self._guesses.grown(smaller)
        trials += [Fit(self.data, levels, parts, each, self._few) for each in starts]
        while len(trials) > 1:
            trials.sort(key=lambda trial: -trial.advance(4, ROUGHLY).value)
            trials = trials[: len(trials) // 2]
        trial = trials[0].settled(tolerance=1.0).varied(sequences=smaller.likelihood.sequences)
        return _settled(trial, -np.inf if self.sizes else smaller.value)

    def _compared(self, larger: Fit, smaller: Fit) -> Rung:
        """On more bursts, if those that were left out could change what is said of a new level."""
        rung, gain = (
            Rung(read(larger), deviance_over(larger, smaller)),
            larger.value - smaller.value,
        )
        most = self.data.sample_of(_BINS_IF_CLOSE)
        hinted = 2 * gain > criteria.needed_for_state(larger.size, criteria.FALSE_PART)
        is_new = rung.reading.main.size > self.best.main.size
        has_more = most.size > criteria.CLEAR * larger.likelihood.n_sequences
        if not (is_new and has_more and hinted and rung.significance() < criteria.CLEAR):
            return rung
        both = [each.varied(sequences=most).advance(4, 2.0) for each in (larger, smaller)]
        return Rung(
            read(both[0].varied(sequences=larger.likelihood.sequences)), deviance_over(*both)
        )

    def _takes(self, rung: Rung) -> bool:
        """If it adds to the best. It is then fitted without the states that it has to spare."""
        reading, best, deviance = rung.reading, self.best, rung.deviance

        def is_richer(each: Reading) -> bool:
            asked = not self.sizes or (each.main.size in self.sizes and not each.rare.size)
            return asked and (each.main.size, each.rare.size) > (best.main.size, best.rare.size)

        while is_richer(reading) and not reading.is_plain:
            levels = Levels(reading.main.size + reading.rare.size)
            trial = reading.trial.varied(conformations=levels, **self._guesses.like(reading))
            reading = read(_settled(trial))
            deviance = min(deviance, deviance_over(reading.trial, best.trial))
        takes = is_richer(reading) and Rung(reading, deviance).significance() >= 1
        self.taken += [Rung(reading, deviance)] * takes
        return takes

    def _drop_blinks(self) -> None:
        blinking, scales = self.best, self.data.scales
        trial = _settled(blinking.trial.varied(parts=blinking.trial.parts - {ACCEPTOR_BLINKS}))
        self.taken[-1] = Rung(as_given(trial, blinking.main), self.taken[-1].deviance)
        self.with_blinks, self.rungs[trial.size] = blinking, self.taken[-1]
        matter = blinking.trial.values[ACCEPTOR_BLINKS] > criteria.LEAST_SHARE
        if matter and blinking.conformations.levels[0] > darkest_level(scales):
            self._climb(trial)

    def _add_further_parts(self) -> None:
        """They cost much, so they are tried on the best fit alone, which must then hold anew."""
        best = self.best.trial
        richer = _with_further_parts(best, self.rungs.get(best.size + 1))
        reading, deviance = read(richer), self.taken[-1].deviance
        if self.step_back(reading):
            return self._add_further_parts()
        if (
            len(self.taken) > 1
            and reading.conformations.shares.min() < criteria.LEAST_SHARE_AT_AN_END
        ):
            # A minor level may be what these parts, or a second molecule, make.
            before = self.taken[-2].reading.trial
            parts = richer.parts | ({COMPANY} if _is_crowded(best) else set())
            if parts - before.parts:
                price = criteria.needed_for_state(best.size)
                rival = before.varied(parts=parts).settled(richer.value - price, ROUGHLY)
                if rival.value > richer.value - price:
                    deviance = min(deviance, deviance_over(richer, rival))
        if Rung(reading, deviance).significance() < 1:
            self.rungs[best.size] = Rung(reading, deviance)
            self.taken.pop()
            return self._add_further_parts()
        reading = as_given(richer, self.best.main)
        self.taken[-1] = self.rungs[best.size] = Rung(reading, deviance)
        return None


def _settled(trial: Fit, needed: float = -np.inf) -> Fit:
    return centred(trial.settled(needed, ROUGHLY))


def _is_wide(trial: Fit, share: float) -> bool:
    return bool(trial.widths_r0.max() > share * criteria.WIDEST_R0)


def _is_crowded(trial: Fit) -> bool:
    return trial.data.scales.occupancy > criteria.LEAST_SHARE


def _with_further_parts(trial: Fit, larger: Rung | None) -> Fit:
    values, scales, dark_s = trial.values, trial.data.scales, f"{ACCEPTOR_BLINKS}_s"
    if values[ACCEPTOR_BLINKS] > NEXT_TO_NO_BLINKS and FLICKER in trial.parts:
        start: Start = {}
        if values[dark_s] > 2 * scales.bin_s:
            start = {LONG_BLINKS + end: values[ACCEPTOR_BLINKS + end] for end in ("", "_s")}
            start |= {ACCEPTOR_BLINKS: 0.02, dark_s: scales.bin_s / 2}
        trial = with_part(trial, LONG_BLINKS, **start)
    trial = with_part(trial, COMPANY) if _is_crowded(trial) else trial
    if trial.pace_per_s <= scales.arrivals_per_s:
        return trial
    # A slow twin of one state is the biology's own way to say that molecules linger.
    if larger and not larger.reading.is_plain and shows_idleness(trial):
        return with_part(trial, IDLE, larger.deviance / 2)
    return with_part(trial, IDLE)


def shows_idleness(trial: Fit) -> bool:
    """Whether a burst holds transitions enough to tell an idle molecule from a slow one."""
    exits_per_s = trial.values["first"] @ trial.rates_per_s.sum(axis=1) * (1 - trial.values[IDLE])
    return bool(exits_per_s * trial.data.scales.burst_s > criteria.LEAST_TRANSITIONS)


def _blinks_pass_for_a_level(reading: Reading) -> bool:
    """Or a level has their colour, and they last long enough to be visits to it."""
    trial, scales = reading.trial, reading.trial.data.scales
    if trial.blinks_lack_a_witness:
        return True
    alike = not scales.two_lasers and reading.conformations.levels[0] < darkest_level(scales)
    lasting = trial.values[ACCEPTOR_BLINKS] > NEXT_TO_NO_BLINKS and not trial.flickers
    return bool(alike and lasting)
