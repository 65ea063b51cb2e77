"""The rule that says which levels are conformations.

With enough real photons one more level always fits significantly better. So it must also hold a
share that matters, be resolved from its neighbours, and be visited for long enough to be seen.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..arrays import Floats, Ints, Numbers
from .conformations import distance_r0
from .parts import DONOR_ONLY, PAIRS, darkest_level
from .trials import Trial

LEAST_SHARE, _LEAST_SHARE_IF_SUSPECT = 0.04, 0.1
# Beyond these levels, one laser cannot tell FRET from leakage or from direct excitation.
LEAKAGE_REACH, _DIRECT_REACH = 0.2, 0.9
_LEAST_GAP, _LEAST_GAP_R0 = 0.05, 0.05
_OVERLAP_WITH_STEPS = 0.6
_LEAST_BINS_PER_VISIT, _LEAST_PHOTONS = 2.0, 6.0
# How many times its shot noise the photons of a mean visit lie from the nearest level: always, and
# for a level that adds little to what the others explain.
LEAST_CONTRAST, CLEAR_CONTRAST = 1.1, 1.45
_MOST_EXITS_OF_A_RARE_KIND = 0.7
_CROWDED, LONG_BURST_PHOTONS, _BRIEFER, _MINOR = 0.04, 700, 2.7, 0.14
# Below this share of the photons, no molecule has both dyes.
_LEAST_LIT = 0.02


@dataclass(frozen=True, slots=True)
class Flaw:
    """Why one of a model's levels is no conformation."""

    kind: Literal["dark", "rare", "unresolved", "brief"]
    state: int


@dataclass(frozen=True, slots=True)
class Reading:
    """A fit, with the conformations among its levels in rising order.

    The other levels are rare kinds of molecule. They stay in the model, so as not to bias it.
    """

    trial: Trial
    main: Ints
    flaw: Flaw | None

    @property
    def rare(self) -> Ints:
        return np.setdiff1d(np.arange(self.trial.size), self.main)


def read(trial: Trial, *, may_be_rare: bool, contrast: float = LEAST_CONTRAST) -> Reading:
    shares, order = trial.photon_shares(), np.argsort(trial.levels)
    visits = trial.rates_per_s.sum(axis=1) * trial.evidence.scales.burst_s
    # With one laser, molecules that lack a dye scatter into both ends of the scale.
    at_an_end = (trial.levels < LEAKAGE_REACH) | (trial.levels > _DIRECT_REACH)
    suspect = at_an_end & (visits < 1) & (not trial.evidence.scales.two_lasers)
    least = np.where(suspect, _LEAST_SHARE_IF_SUSPECT, LEAST_SHARE)
    # Two molecules at once make levels below the highest, and their own part misses some.
    paired = min(float(trial.values[PAIRS] * trial.values["pair_s"]), _LEAST_SHARE_IF_SUSPECT)
    highest = trial.levels[shares > _LEAST_SHARE_IF_SUSPECT * shares.sum()].max(initial=0)
    least = np.where(trial.levels < highest, least.clip(paired), least) * shares.sum()
    main = order[(shares >= least)[order]]
    if shares.sum() < _LEAST_LIT:
        return Reading(trial, order, Flaw("dark", int(shares.argmin())))
    rare = np.setdiff1d(order, main)
    # One that is visited within bursts may be a blink or a neighbour half seen. It would then make
    # a bridge between conformations that never meet.
    visits = visits[rare]
    if rare.size and (visits.max() > _MOST_EXITS_OF_A_RARE_KIND or not may_be_rare):
        return Reading(trial, order, Flaw("rare", int(rare[visits.argmax()])))
    return Reading(trial, main, _flaw(trial, main, shares, contrast))


def made_by_neighbours(trial: Trial, smaller: Trial) -> Flaw | None:
    """A minor level with brief visits, where the model without it saw many pairs of molecules.

    In a long burst a pair has photons enough to pass for a level..
    """
    scales, shares = trial.evidence.scales, trial.photon_shares()
    paired = smaller.values[PAIRS] * smaller.values["pair_s"]
    if paired < _CROWDED or scales.burst_s * scales.colour_rate_hz < LONG_BURST_PHOTONS:
        return None
    exits_per_s, shares = trial.rates_per_s.sum(axis=1), shares / shares.sum()
    of_others_per_s = (shares @ exits_per_s - shares * exits_per_s) / (1 - shares + 1e-9)
    brief = (exits_per_s > _BRIEFER * of_others_per_s) & (exits_per_s * scales.burst_s > 2)
    suspects = brief & (shares < _MINOR) & (trial.levels < trial.levels.max())
    return Flaw("rare", int(np.argmax(exits_per_s * suspects))) if suspects.any() else None


def rates_among(rates_per_s: Numbers, main: Ints) -> Numbers:
    """The rates among these states, directly or by way of the others. Leading axes are kept."""
    rare = np.setdiff1d(np.arange(rates_per_s.shape[-1]), main)
    into, out = rates_per_s[..., main, :], rates_per_s[..., rare, :]
    stays = np.eye(rare.size) * (out.sum(axis=-1)[..., None] + 1e-30) - out[..., rare]
    among = into[..., main] + into[..., rare] @ np.linalg.solve(stays, out[..., main])
    return among * ~np.eye(main.size, dtype=bool)


def _flaw(trial: Trial, main: Ints, shares: Floats, least_contrast: float) -> Flaw | None:
    values, scales, levels = trial.values, trial.evidence.scales, trial.levels[main]
    exits_per_s = rates_among(trial.rates_per_s, main).sum(axis=1)
    if not scales.two_lasers:
        # Only leaving it tells a low level from a missing acceptor.
        dark = float(values["dark_level"]) if values[DONOR_ONLY] > LEAST_SHARE else 0.0
        stays = exits_per_s[0] < max(2 * scales.arrivals_per_s, 0.3 / scales.burst_s)
        if stays and levels[0] < max(darkest_level(scales), dark + _LEAST_GAP):
            return Flaw("dark", int(main[0]))
    if main.size == 1:
        return None
    # A step within a bin leaves one bin between two levels. As a state, it would take brief visits.
    between = (trial.levels > levels[0]) & (trial.levels < levels[-1])
    blurs = between & (trial.rates_per_s.sum(axis=1) * scales.bin_s > 1)
    if blurs.any():
        return Flaw("brief", int(blurs.argmax()))
    widths = np.abs(trial.model.widths_r0(values))[main]
    gaps_r0 = -np.diff(distance_r0(values["efficiencies"][main]))
    # A molecule keeps its offset, so its own steps show between levels that overlap as a whole.
    steps = np.minimum(exits_per_s[1:], exits_per_s[:-1]) * scales.burst_s > 1
    least_r0 = (widths[1:] + widths[:-1]) * np.where(steps, _OVERLAP_WITH_STEPS, 1.0)
    resolution = np.minimum(np.diff(levels) / _LEAST_GAP, gaps_r0 / least_r0.clip(_LEAST_GAP_R0))
    if resolution.min() < 1:
        pair = main[resolution.argmin() :][:2]
        return Flaw("unresolved", int(pair[shares[pair].argmin()]))
    # The shot noise of this angle is 1/(2·√photons), whatever the level.
    gaps = np.diff(np.arcsin(np.sqrt(levels)))
    nearest = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
    contrast = 2 * nearest * np.sqrt(scales.colour_rate_hz / exits_per_s.clip(1e-30))
    if contrast.min() < least_contrast:
        return Flaw("brief", int(main[contrast.argmin()]))
    shortest_s = max(_LEAST_BINS_PER_VISIT * scales.bin_s, _LEAST_PHOTONS / scales.colour_rate_hz)
    if exits_per_s.max() * shortest_s > 1:
        return Flaw("brief", int(main[exits_per_s.argmax()]))
    return None
