"""Adding one level after another, until the rule or the photons call a halt."""

from ..tasks import Progress
from .conformations import Levels
from .evidence import Evidence
from .guesses import Guesses, Start
from .parts import usual_parts
from .rule import CLEAR_CONTRAST, Reading, read
from .trials import Trial

MOST_CONFORMATIONS = 8
_MOST_RARE = 2
# A level must earn as much as BIC asks of a place, a width, a share, and a rate in and out.
_PRICE_IN_PARAMETERS = 5
# A level adds little if it gains less than this share of what all further levels have.
_LITTLE = 0.05
_STEPS_TO_RACE, _PHOTONS_TO_RACE = 10_000, 40_000


def worth(larger: Trial, smaller: Trial) -> float:
    """What the further levels gain, as a multiple of what they must."""
    price = larger.penalty(_PRICE_IN_PARAMETERS * max(larger.size - smaller.size, 1))
    return 2 * (larger.value - smaller.value) / price


class Count:
    """The best fit of each number of levels, as far as tried, and those that were taken."""

    def __init__(self, evidence: Evidence, sizes: list[int] | None, progress: Progress) -> None:
        self._evidence, self._guesses, self._free = evidence, Guesses(evidence), sizes is None
        per_step = evidence.steps.photons.sum() / evidence.steps.arrays.offsets[-1]
        steps = max(_STEPS_TO_RACE, int(_PHOTONS_TO_RACE / per_step))
        self._few, self._many = evidence.sample_of(steps), evidence.sample_of(5 * steps)
        self.fits: dict[int, Reading] = {}
        self.fits[1] = self._best_of([self._guesses.fresh(1)])
        self.taken = [self.fits[1]]
        """The last is the answer. Those before it are there to fall back on."""
        sizes = sizes or list(range(1, MOST_CONFORMATIONS + 1))
        for size in range(2, sizes[-1] + 1):
            smaller = self.fits[size - 1].trial
            larger = self._best_of([self._guesses.fresh(size), *self._guesses.grown(smaller)])
            self.fits[size], gain = larger, worth(larger.trial, smaller)
            progress(1 - 0.6**size)
            if size <= sizes[0]:
                self.taken = [larger]
                continue
            if larger.flaw and gain > 1 and size > self.best.trial.size + 1:
                # Its other new level may be sound, and have lost the last round to this one.
                self._offer(
                    self._best_of([self._guesses.without(larger.trial, larger.flaw.state)]), sizes
                )
            self._offer(larger, sizes)
            if self.best is not larger and (gain < 2 or size > self.best.trial.size + 1):
                break

    @property
    def best(self) -> Reading:
        return self.taken[-1]

    def _offer(self, rival: Reading, sizes: list[int]) -> None:
        sound = rival.flaw is None and rival.rare.size <= _MOST_RARE and rival.trial.size in sizes
        if sound and worth(rival.trial, self.best.trial) > 1:
            self.taken.append(rival)
            self.fits[rival.trial.size] = rival

    def _best_of(self, starts: list[Start]) -> Reading:
        levels, parts = Levels(starts[0]["first"].size), usual_parts(self._evidence.scales)
        trials = [Trial(self._evidence, levels, parts, start, self._few) for start in starts]
        while len(trials) > 1:
            trials.sort(key=lambda trial: -trial.advance(5, 0.5).value)
            trials = trials[: len(trials) // 2]
        trial = trials[0].settled(tolerance=1.0).varied(sequences=self._many).settled(tolerance=0.5)
        reading = read(trial, may_be_rare=self._free)
        if trial.size > 2 and not reading.flaw:
            gained = [trial.value - each.trial.value for each in (self.best, self.fits[1])]
            if gained[0] < _LITTLE * gained[1] and reading.main.size > self.best.main.size:
                reading = read(trial, may_be_rare=self._free, contrast=CLEAR_CONTRAST)
        return reading
