"""From the model that was taken to the one that is reported."""

from dataclasses import dataclass

import numpy as np

from .. import criteria
from ..arrays import Ints
from ..hmm.optimise import Uncertainty
from ..tasks import Progress
from .conformations import Levels
from .dynamics import Exchange, RuledOut, moving_or_still, ruled_out
from .fits import Fit
from .parts import ACCEPTOR_ONLY, DONOR_ONLY, IDLE, darkest_level
from .reading import read
from .refining import bin_for, centred, trimmed
from .selection import Selection, shows_idleness

_BINS_PER_EVENT = 12


@dataclass(frozen=True, slots=True, kw_only=True)
class Answer:
    trial: Fit
    """Fitted to all the bursts."""
    main: Ints
    """Its conformations, in rising order. There are none if no molecule has both dyes."""
    errors: Uncertainty
    exchange: Exchange
    mean_rates: bool = False
    """Whether rates are to be those of all molecules, since idle ones look like slow ones."""
    ruled_out: RuledOut | None = None
    times_needed: float = 0.0
    """Over 1: so many times the data are needed for any verdict."""

    @property
    def dynamic(self) -> bool:
        return min(self.exchange) >= 1


def answer_of(selection: Selection, progress: Progress) -> Answer:
    trial, main, exchange = selection.best.trial, selection.best.main, Exchange()
    if not selection.sizes and _lacks_a_dye(trial, main):
        # The one level is put out of reach of the donor's leakage, so that all goes to the dyes.
        parts, main = trial.parts & {DONOR_ONLY, ACCEPTOR_ONLY}, main[:0]
        start = {"efficiencies": [0.6], DONOR_ONLY: 0.9, "dark_level": 0.06}
        trial = Fit(trial.data, Levels(1), parts, start, trial.likelihood.sequences).settled()
    if main.size > 1:
        trial, exchange = moving_or_still(trial, main)
    progress(0.3)
    if main.size:
        trial = centred(trimmed(trial))
    if main.size == 1 and IDLE in trial.parts:
        # Beside a rare level it may have earned its place, but there is nothing to be idle in.
        trial = trial.varied(parts=trial.parts - {IDLE}).settled()
    progress(0.6)

    photons = trial.data.bins.photons
    excluded, needed = None, criteria.times_too_few(photons.size, photons.sum())
    if main.size and min(exchange) < 1 and needed <= 1:
        excluded, needed = ruled_out(trial, main)
    progress(0.8)
    trial, errors = trial.concluded(trial.data.refined(bin_for(trial, _BINS_PER_EVENT, main)))
    if main.size and selection.step_back(read(trial)):
        return answer_of(selection, progress)
    return Answer(
        trial=trial,
        main=main[np.argsort(trial.levels[main])],
        errors=errors,
        exchange=exchange,
        mean_rates=IDLE in trial.parts and not shows_idleness(trial),
        ruled_out=excluded,
        times_needed=needed,
    )


def _lacks_a_dye(trial: Fit, main: Ints) -> bool:
    """Whether every molecule does, as far as can be told."""
    scales = trial.data.scales
    is_dark = not scales.two_lasers and trial.levels[main].max() < darkest_level(scales)
    return is_dark or trial.photon_shares().sum() < criteria.LEAST_SHARE
