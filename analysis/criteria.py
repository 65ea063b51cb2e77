"""The numbers that decide which model is taken, and how sure that is. `docs/choice.md` uses them.

Each test gives a *margin*: what was found, as a multiple of what is needed. It passes from 1 on.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy.special

from .arrays import Floats

Confidence = Literal["firm", "likely", "open"]
Dynamics = Literal["dynamic", "static", "undecided"]

FALSE_ALARM = 1e-4
"""The chance that noise passes for a level, for exchange, or for a misfit."""
FALSE_PART = 0.05
"""The same for any other part. It is generous, since to leave out a real part biases the rest."""
CLEAR = 1.5
"""A margin within this factor of 1 leaves the other reading open as an alternative."""
LEAST_MOLECULES, PHOTONS_WORTH_A_MOLECULE = 30, 2000
"""Fewer are never judged. A long trace counts once for so many photons, or about ten dwells."""
STRETCHES, LEAST_SETS = 32, 3
"""A recording is cut into so many, to measure how its molecules differ. Fewer show no scatter."""

LEAST_SHARE = 0.03
"""Of the light of molecules with both dyes. Impurities and dyes' odd states reach that much."""
LEAST_SHARE_AT_AN_END, END = 1 / 6, 0.15
"""The same for a population that keeps a level this near 0 or 1, where one laser cannot tell it
from molecules that lack a dye."""
MISSED_COINCIDENCE = 1 / 3
"""The share of the time with two molecules that their own part may leave to a false level."""
LEAST_GAP = 0.06
"""Between levels. A dye's surroundings move a level by less, with no change of distance."""
LEAST_SIGMAS = (1.4, 3.0)
"""Of shot noise, between a mean visit and the next level: for photons, and for a camera, whose
noise is known only roughly."""
LEAST_BINS_A_VISIT = 2.0
"""A time bin that holds a transition looks like a visit of one bin to a level in between."""
LEAST_TRANSITIONS = 1.5
"""In a burst. With fewer, a molecule that makes none is nothing remarkable, and is not idle."""
MOST_IDLE = 1 / 3
"""If more molecules seem to stand still, they are rather a kind of their own than damaged ones."""
WIDEST_R0 = 0.07
"""The spread that linkers, and a dye's changing surroundings, can make of one distance."""
USUAL_LEAKAGE, MOST_LEAKAGE = 0.08, 0.12
"""The level of a donor alone, above what is known. Beyond the first it may be a low level."""
MOST_DARK_SHARE = 0.25
"""Of the time, for each kind of blink. It and the most leakage double where two lasers see them."""
LONGEST_FLICKER_S = 1e-4
"""Triplets and isomers of a dye last up to this. So brief a level with a donor's colour is one."""
MOST_COINCIDENCE = 2.0
"""Other molecules may come so many times as often as the occupancy says, which is rough."""
FALSE_EXCHANGE = 0.6
"""Other molecules can pass for transitions at this share of the rate at which they come."""
TOLERABLE_MISFIT = 0.1
"""The share of a plain view that a model may misplace. No model has every detail of real dyes."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Alternative:
    """Another reading that the data allow."""

    levels: tuple[float, ...]
    dynamics: Dynamics
    why: str
    """Why it stays possible, and the measurement that would decide."""


def confidence_of(alternatives: Sequence[Alternative], *, decided: bool) -> Confidence:
    """`decided`: there are data enough, and the model passes every test and the plain views."""
    return "open" if not decided else "likely" if alternatives else "firm"


def deviance_of(gains: Floats, sizes: Floats | None = None) -> float:
    """Twice a gain in log L, from that of each set of molecules, and the sets' sizes if unequal.

    Molecules differ in ways that no model has. So the gain counts for less if it scatters among
    the sets by more than a likelihood ratio should, whose variance is twice its mean. Sets that
    gain far more than the others must not speak against it, so it is also tried with them capped.
    """
    if gains.size < LEAST_SETS:
        return 2 * float(gains.sum())
    shares = np.ones(gains.size) if sizes is None else sizes.clip(1e-9)
    shares = shares / shares.sum()

    def deflated(each: Floats) -> float:
        deviance = 2 * float(each.sum())
        variance = each.size * float(np.var(each - each.sum() * shares, ddof=1))
        return deviance / max(variance / max(abs(deviance), needed_deviance(1)), 1.0)

    capped = np.minimum(gains, shares * np.quantile(gains / shares, 0.75))
    return max(deflated(gains), deflated(capped))


def needed_deviance(parameters: int, chance: float = FALSE_ALARM) -> float:
    """The rise of 2·log L that so many further parameters exceed only by this chance."""
    return float(scipy.special.chdtri(parameters, chance))


def needed_for_state(size: int, chance: float = FALSE_ALARM) -> float:
    """The last of `size` brings a level, a width, a share, and a rate to and from each other."""
    return needed_deviance(2 * size + 1, chance)


def times_too_few(bursts: int, photons: float) -> float:
    """Over 1: so many times the data are needed before anything is judged."""
    return LEAST_MOLECULES / max(bursts, photons / PHOTONS_WORTH_A_MOLECULE)
