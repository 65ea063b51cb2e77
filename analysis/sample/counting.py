"""Adding one level after another, until the rule or the photons call a halt."""

import numpy as np

from ..tasks import Progress, part_of
from .conformations import OFFSETS, Levels, distance_r0
from .evidence import Evidence
from .guesses import Guesses, Start
from .parts import IDLE, PAIRS, PARTIAL, SPREAD, usual_parts
from .rule import CLEAR_CONTRAST, LEAST_SHARE, Reading, made_by_neighbours, read
from .trials import Trial

MOST_CONFORMATIONS = 8
_MOST_RARE = 2
# A level must earn as much as BIC asks of a place, a share, and a rate in and out.
_PRICE_IN_PARAMETERS = 4
# A level adds little if it gains less than this share of what all further levels have.
_LITTLE = 0.1
# Starts race on a few bursts, and winners are compared on more: on yet more if it is close.
_STEPS_TO_RACE, _STEPS_TO_COMPARE, _STEPS_IF_CLOSE = 12_000, 50_000, 300_000
_CLOSE = 0.3
_CROWDED = 0.15
MOST_EXITS_IN_A_STEP = 0.35
LONG_TRACE = 10_000
"""In photons."""


def worth(larger: Trial, smaller: Trial) -> float:
    """What the further levels gain, as a multiple of what they must."""
    price = larger.penalty(_PRICE_IN_PARAMETERS * max(larger.size - smaller.size, 1))
    # What the part for two molecules at once misses, a level between the others can gain.
    crowding = min(float(smaller.values[PAIRS] * smaller.values["pair_s"]) / _CROWDED, 1.0)
    return 2 * (larger.value - smaller.value) / price / (1 + crowding * (smaller.size > 1))


def count_of(evidence: Evidence, sizes: list[int] | None, progress: Progress) -> "Count":
    """In steps so long that a level is left within a few, blinks pass for exchange: start again."""
    count = Count(evidence, sizes, part_of(progress, 0, 0.8))
    exits_per_s = count.best.trial.rates_per_s.sum(axis=1).max()
    if exits_per_s * evidence.steps.step_s > MOST_EXITS_IN_A_STEP:
        finer = evidence.refined(MOST_EXITS_IN_A_STEP / 3 / exits_per_s, anew=True)
        if finer is not evidence:
            return Count(finer, sizes, part_of(progress, 0.8, 1))
    return count


def centred(trial: Trial) -> Trial:
    """A long trace fixes its offset far better than the grid of offsets is fine.

    A climb then stays wherever the grid happens to fit. This moves it to the molecules' mean.
    """
    likelihood = trial.likelihood
    if SPREAD not in trial.parts or likelihood.n_photons < LONG_TRACE * likelihood.n_sequences:
        return trial
    photons = trial.expected_photons()[: trial.size].sum(axis=1)
    offsets = photons @ OFFSETS / (photons.sum(axis=1) + 1)
    distances = (
        distance_r0(trial.values["efficiencies"]) + trial.model.widths_r0(trial.values) * offsets
    )
    return trial.varied(efficiencies=1 / (1 + distances**6)).settled(tolerance=0.5)


class Count:
    """The best fit of each number of levels, as far as tried, and those that were taken."""

    def __init__(self, evidence: Evidence, sizes: list[int] | None, progress: Progress) -> None:
        self._evidence, self._guesses, self._free = evidence, Guesses(evidence), sizes is None
        self._few, self._many, most = map(
            evidence.sample_of, (_STEPS_TO_RACE, _STEPS_TO_COMPARE, _STEPS_IF_CLOSE)
        )
        self._parts = usual_parts(evidence.scales) | {PARTIAL}
        self.fits: dict[int, Reading] = {}
        self.taken = [1]
        """Numbers of levels. The last is the answer; those before it are there to fall back on."""
        self.fits[1] = self._best_of([self._guesses.fresh(1)])
        sizes = sizes or list(range(1, MOST_CONFORMATIONS + 1))
        for size in range(2, sizes[-1] + 1):
            self._grow(size)
            if self._wants_idle(size):
                self._grow(size)
            progress(1 - 0.6**size)
            if size <= sizes[0]:
                self.taken = [size]
                continue
            close = _CLOSE < self._gain(size) < 1 and self._has_more(self.fits[size])
            if close and most.size > 1.5 * self._many.size:
                self._many = most
                for each, fit in self.fits.items():
                    self.fits[each] = self._read(fit.trial)
            larger = self.fits[size]
            if self._gain(size) < 1:
                break
            shares = larger.trial.photon_shares()
            more = np.sum(shares > LEAST_SHARE * shares.sum()) > self.best.main.size
            if larger.flaw and more and size > self.taken[-1] + 1:
                # Its other new level may be sound, and have lost the last round to this one.
                rest = self._best_of([self._guesses.without(larger.trial, larger.flaw.state)])
                if self._has_more(rest) and worth(rest.trial, self.best.trial) > 1:
                    self.fits[size - 1] = rest
                    self.taken += [size - 1] * (size - 1 in sizes)
            if size in sizes and self._is_sound(larger):
                self.taken.append(size)
            elif size > self.taken[-1] + 1 or self._gain(size) < 1.5:
                break

    @property
    def best(self) -> Reading:
        return self.fits[self.taken[-1]]

    def _grow(self, size: int) -> None:
        smaller = self.fits[size - 1].trial
        self.fits[size] = self._best_of([self._guesses.fresh(size), *self._guesses.grown(smaller)])

    def _wants_idle(self, size: int) -> bool:
        """Idle molecules double the cost, so they join only once a level is spent on them."""
        flaw, smaller = self.fits[size].flaw, self.fits[size - 1].trial
        if (
            IDLE in self._parts
            or size < 3
            or not flaw
            or flaw.kind != "unresolved"
            or self._gain(size) < 1
        ):
            return False
        needed = (smaller.value + self.fits[size].trial.value) / 2
        idle = smaller.varied(parts=self._parts | {IDLE}).settled(needed, 0.5)
        if idle.value > needed:
            self._parts, self.fits[size - 1] = idle.parts, self._read(idle)
        return idle.value > needed

    def _gain(self, size: int) -> float:
        return worth(self.fits[size].trial, self.fits[size - 1].trial)

    def _has_more(self, rival: Reading) -> bool:
        return rival.flaw is None and rival.main.size > self.best.main.size

    def _adds_little(self, trial: Trial) -> bool:
        before, single = self.fits[trial.size - 1].trial, self.fits[1].trial
        return trial.value - before.value < _LITTLE * (trial.value - single.value)

    def _is_sound(self, rival: Reading) -> bool:
        if rival.flaw or rival.rare.size > _MOST_RARE:
            return False
        return self._has_more(rival) or not self._adds_little(rival.trial)

    def _best_of(self, starts: list[Start]) -> Reading:
        levels, parts = Levels(starts[0]["first"].size), self._parts
        trials = [Trial(self._evidence, levels, parts, start, self._few) for start in starts]
        while len(trials) > 1:
            trials.sort(key=lambda trial: -trial.advance(4, 0.5).value)
            trials = trials[: len(trials) // 2]
        return self._read(trials[0].settled(tolerance=1.0))

    def _read(self, trial: Trial) -> Reading:
        trial = centred(trial.varied(sequences=self._many).settled(tolerance=0.5))
        if trial.size > 2 and self._free:
            flaw = made_by_neighbours(trial, self.fits[min(self.taken[-1], trial.size - 1)].trial)
            if flaw:
                return Reading(trial, np.argsort(trial.levels), flaw)
        if trial.size > 2 and self._adds_little(trial):
            return read(trial, may_be_rare=self._free, contrast=CLEAR_CONTRAST)
        return read(trial, may_be_rare=self._free)
