"""The photons whose state is sure, for what is measured state by state."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..arrays import Flags, Floats, Ints
from ..bursts.data import BinnedBursts, Bursts
from ..bursts.selection import share
from ..errors import InputError
from ..hmm.results import HmmFit

# How far off a background estimate can be. It matters once many dwells are pooled.
BACKGROUND_DOUBT = 0.05
# Intervals come from the scatter between this many groups of bursts.
GROUPS = 20
# A step is placed to within some photons, and this many on either side of it are left out.
STEP_MARGIN = 15
# Where the count rate is under this many times the background, whole dwells pass unseen.
LEAST_CONTRAST = 4


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class SurePhotons:
    """Photons that are far from a step, and in a bright part of their burst."""

    chosen: Flags
    """For each photon of the bursts: whether it is sure, and in the channel."""
    cells: Ints
    """Each chosen photon's place in a flattened table of (states, GROUPS)."""
    background: Floats
    """(states, GROUPS): how many of them are expected to be background."""


def refined_background_hz(bursts: Bursts | BinnedBursts, fit: HmmFit) -> Floats:
    """(bursts, channels): the background, scaled to the mean that the fit found."""
    if fit.dwells.bursts.max(initial=-1) != len(bursts) - 1:
        raise InputError("This fit was made on other bursts. Give the bursts that were fitted.")
    refinement = share(fit.background_hz, bursts.background_hz.mean(axis=0))
    return bursts.background_hz * np.nan_to_num(refinement)


def sure_photons(bursts: Bursts, fit: HmmFit, channel: int) -> SurePhotons:
    dwells = _photon_dwells(bursts, fit)
    burst = fit.dwells.bursts[dwells]
    photons = np.arange(dwells.size)
    early = np.maximum(photons - STEP_MARGIN, bursts.offsets[burst])
    late = np.minimum(photons + STEP_MARGIN, bursts.offsets[burst + 1] - 1)
    gap_s = np.diff(bursts.ticks, prepend=0) * bursts.clock_s
    # A photon's own gap counts its background, so it must have no say in its choice.
    around_s = (bursts.ticks[late] - bursts.ticks[early]) * bursts.clock_s - gap_s
    background_hz = refined_background_hz(bursts, fit)
    sure = (dwells[early] == dwells[late]) & (early < photons)
    sure &= LEAST_CONTRAST * background_hz.sum(axis=1)[burst] * around_s < late - early - 1
    cells = fit.dwells.states[dwells].astype(np.int64) * GROUPS + burst % GROUPS
    expected = background_hz[:, channel][burst] * gap_s * sure
    chosen = sure & (bursts.channels == channel)
    background = np.bincount(cells, expected, fit.n_states * GROUPS).reshape(-1, GROUPS)
    return SurePhotons(chosen=chosen, cells=cells[chosen], background=background.astype(float))


def _photon_dwells(bursts: Bursts, fit: HmmFit) -> Ints:
    """Each photon's index among `fit.dwells`."""
    dwells = np.repeat(np.arange(fit.dwells.lengths.size), fit.dwells.lengths)
    if fit.bin_s is None and dwells.size == bursts.ticks.size:
        return dwells
    if fit.bin_s is not None:
        rows, offsets = bursts.bin_numbers(fit.bin_s)
        if offsets[-1] == dwells.size:
            return dwells[rows]
    raise InputError("This fit was made on other bursts. Give the bursts that were fitted.")


def reach_95(moves: Floats, filled: int) -> float:
    """Half a 95 % interval, from how far each of `filled` groups with photons moves a value."""
    if filled < 3:
        return np.nan
    return special.stdtrit(filled - 1, 0.975) * np.sqrt(np.sum(moves**2) * filled / (filled - 1))
