"""From the count of conformations to the one model that is reported, and how sure it is."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Ints
from ..hmm.optimise import Uncertainty
from ..tasks import Progress
from .conformations import Levels
from .counting import MOST_EXITS_IN_A_STEP, Count, centred, worth
from .dynamics import RuledOut, evidence_of_steps, held_still, mean_exits_per_s, ruled_out
from .evidence import Evidence
from .parts import ACCEPTOR_ONLY, DONOR_ONLY, IDLE
from .rule import Reading, read
from .trials import Trial
from .trimming import further_parts, trimmed, with_parts, with_short_blinks

# Fewer bursts than this are never judged. A long one counts once for so many photons.
_LEAST_BURSTS, _PHOTONS_WORTH_A_BURST = 30, 2000
# Evidence between this share of what is needed and all of it leaves the question open.
_SUGGESTIVE = 0.5
_EXITS_IN_A_STEP, _STEPS_IN_A_BLINK, _PHOTONS_IN_A_STEP = 0.04, 4.0, 5.0
_MOST_SPEEDUP = 1.25
# In log L: what steps must gain before it matters whether all molecules make them.
_WORTH_A_LOOK = 5.0
# With fewer steps in a burst, a molecule that makes none is nothing remarkable.
_STEPS_THAT_SHOW_IDLENESS = 1.5
# There, a smaller share than this may come from any slight misfit.
_PLAINLY_UNEVEN = 0.3


@dataclass(frozen=True, slots=True, kw_only=True)
class Answer:
    reading: Reading
    """Fitted to all the bursts. It has no conformation if no molecule has both dyes."""
    errors: Uncertainty
    dynamic: bool
    shows_idleness: bool
    """Whether a burst holds steps enough to tell an idle molecule from a slow one."""
    needs_long_steps: bool = False
    """Whether short steps let flicker pass for exchange."""
    ruled_out: RuledOut | None = None
    times_needed: float = 0.0
    """Over 1: so many times the data are needed for any verdict."""
    times_for_one_more: float = 0.0
    """Over 1: one more conformation is hinted at, and so many times the data would decide."""

    @property
    def mean_rates(self) -> bool:
        """Whether rates are those of all molecules, since idle ones look like slow ones."""
        return IDLE in self.reading.trial.parts and not self.shows_idleness


def answer_of(count: Count, sizes: list[int] | None, progress: Progress) -> Answer:
    """What held on a part of the bursts must still hold on all, or the next smaller is taken."""
    while True:
        answer = _answer(count, sizes, progress)
        main = answer.reading.main
        if sizes or len(count.taken) == 1 or main.size == 0:
            return answer
        again = read(answer.reading.trial, may_be_rare=True)
        if again.flaw is None:
            return answer
        size = count.taken.pop()
        count.fits[size] = Reading(count.fits[size].trial, main, again.flaw)


def _answer(count: Count, sizes: list[int] | None, progress: Progress) -> Answer:
    trial, main, flaw = count.best.trial, count.best.main, count.best.flaw
    steps, larger = 0.0, count.fits.get(trial.size + 1)
    shows_idleness = True
    if sizes is None and flaw and flaw.kind == "dark":
        trial, main = _without_conformations(trial), main[:0]
    else:
        trial = with_short_blinks(trial)
    if main.size > 1:
        trial, steps, shows_idleness = _moving_or_still(trial, main)
    progress(0.3)
    if main.size:
        trial = centred(trimmed(with_parts(trial, further_parts(trial))))
    progress(0.6)

    for_one_more = 0.0
    if larger and not larger.flaw and larger.main.size > main.size > 0 and not sizes:
        hint = worth(larger.trial, count.best.trial)
        resolved = (
            larger.trial.rates_per_s.sum(axis=1).max() * trial.evidence.steps.step_s
            < MOST_EXITS_IN_A_STEP
        )
        for_one_more = 2 / hint if resolved and _SUGGESTIVE < hint < 1 else 0.0
    photons = trial.evidence.steps.photons
    needed = max(
        times_too_few(photons.size, photons.sum()),
        2 / steps if _SUGGESTIVE < steps < 1 else 0,
        for_one_more * (main.size == 1),
    )
    excluded = None
    if main.size and steps < 1 and needed <= 1:
        excluded, needed = ruled_out(trial, main)
    progress(0.8)
    final, errors = trial.concluded(_finer(trial))
    # Long steps hide far less than this. If short ones add more, flicker has passed for exchange.
    needs_long_steps = (
        steps >= 1
        and final.evidence is not trial.evidence
        and mean_exits_per_s(final, main) > _MOST_SPEEDUP * mean_exits_per_s(trial, main)
    )
    if needs_long_steps:
        # The curvature was taken in the long steps, so it still holds.
        final = trial.varied(sequences=None)
        final.inverse = errors.root @ errors.root.T
        errors = final.settled().uncertainty(errors.root)
    return Answer(
        reading=Reading(final, main, None),
        errors=errors,
        dynamic=steps >= 1,
        shows_idleness=shows_idleness,
        needs_long_steps=needs_long_steps,
        ruled_out=excluded,
        times_needed=needed,
        times_for_one_more=for_one_more,
    )


def times_too_few(bursts: int, photons: float) -> float:
    """Over 1: so many times the data are needed before anything is judged."""
    return _LEAST_BURSTS / max(bursts, photons / _PHOTONS_WORTH_A_BURST)


def _moving_or_still(trial: Trial, main: Ints) -> tuple[Trial, float, bool]:
    """The better of the two, the evidence of steps, and whether idle molecules could be told."""
    burst_s, still = trial.evidence.scales.burst_s, held_still(trial)
    steps_in_a_burst = mean_exits_per_s(trial, main) * burst_s
    richer = with_parts(trial, [IDLE]) if trial.value > still.value + _WORTH_A_LOOK else trial
    shows_idleness = steps_in_a_burst >= _STEPS_THAT_SHOW_IDLENESS
    sound = richer is trial or read(richer, may_be_rare=True).flaw is None
    if sound and (shows_idleness or richer.values[IDLE] > _PLAINLY_UNEVEN):
        trial = richer
    steps = evidence_of_steps(trial, still, main)
    return trial if steps >= 1 else still.settled(), steps, shows_idleness


def _finer(trial: Trial) -> Evidence:
    """Steps that served to choose the model may be too long to measure its quickest rates."""
    dark_s = float(trial.values["acceptor_blinks_s"]) or np.inf
    exits_per_s = trial.rates_per_s.sum(axis=1).max() + 1e-30
    step_s = min(_EXITS_IN_A_STEP / exits_per_s, dark_s / _STEPS_IN_A_BLINK)
    if trial.size + (dark_s < np.inf) > 2 and exits_per_s > 1e-9:
        # A step of many photons that holds a jump looks like a visit to a level in between.
        step_s = min(step_s, _PHOTONS_IN_A_STEP / trial.evidence.scales.colour_rate_hz)
    return trial.evidence.refined(step_s)


def _without_conformations(trial: Trial) -> Trial:
    """The one level is put out of reach of the donor's leakage, so that all goes to the dyes."""
    parts = trial.parts & {DONOR_ONLY, ACCEPTOR_ONLY}
    start = {"efficiencies": [0.6], DONOR_ONLY: 0.9, "dark_level": 0.06}
    return Trial(trial.evidence, Levels(1), parts, start, trial.likelihood.sequences).settled()
