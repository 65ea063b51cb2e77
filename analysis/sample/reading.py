"""Which states of a fit are conformations.

With enough real photons one more state always fits significantly better. It counts only if it holds
a share that matters, lasts, and makes a peak of its own. Neighbours that make one peak are merged.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import scipy.linalg

from .. import criteria
from ..arrays import Floats, Ints, Numbers
from .conformations import WEIGHTS
from .fits import Fit
from .parts import ACCEPTOR_ONLY, DONOR_ONLY, WANDER, darkest_level, leakage_level
from .prepared import Scales

Test = Literal["share", "end", "duration", "peak"]
# Two Gaussians of one width, with these gaps in widths, have a valley up to these log ratios of
# their shares.
_GAPS = np.linspace(2, 8, 61)
_LOG_RATIOS = _GAPS * np.sqrt(_GAPS**2 / 4 - 1) - 2 * np.arccosh(_GAPS / 2)


@dataclass(frozen=True, slots=True, kw_only=True)
class States:
    levels: Floats
    shares: Floats
    """Of the light of molecules with both dyes."""
    first: Floats
    rates_per_s: Floats
    own_variances: Floats
    """Of the level within one molecule's burst."""
    variances: Floats
    """The same among all molecules."""
    origins: Ints
    """The fit's state that each is, or mostly is."""

    def among(self, kept: Ints) -> "States":
        vectors = ("levels", "shares", "first", "own_variances", "variances", "origins")
        changes = {name: getattr(self, name)[kept] for name in vectors}
        return replace(self, rates_per_s=rates_among(self.rates_per_s, kept), **changes)

    def merged(self, one: int, other: int) -> "States":
        gone, kept = sorted((one, other), key=lambda state: self.shares[state])
        into = np.eye(self.levels.size)
        into[gone] = into[kept]
        into = np.delete(into, gone, axis=1)
        weights = into.T * self.shares / (self.shares @ into)[:, None]
        levels = weights @ self.levels
        apart = (weights @ self.levels**2 - levels**2).clip(0)
        return States(
            levels=levels,
            shares=self.shares @ into,
            first=self.first @ into,
            rates_per_s=weights @ self.rates_per_s @ into * (1 - np.eye(levels.size)),
            own_variances=weights @ self.own_variances + apart,
            variances=weights @ self.variances + apart,
            origins=np.delete(self.origins, gone),
        )


@dataclass(frozen=True, slots=True, kw_only=True)
class Doubt:
    """The test that a state comes nearest to failing, or fails worst."""

    test: Test
    margin: float
    states: States
    state: int
    neighbour: int

    def resolved(self) -> States:
        """The states, were the test failed."""
        if self.test == "peak":
            return self.states.merged(self.state, self.neighbour)
        return self.states.among(np.delete(np.arange(self.states.levels.size), self.state))


@dataclass(frozen=True, slots=True, kw_only=True)
class Reading:
    trial: Fit
    conformations: States
    """In rising order."""
    rare: Ints
    """States that are no conformations, but stay in the model so that they do not bias it."""
    failed: tuple[Doubt, ...]
    weakest: Doubt | None
    """Of the conformations."""

    @property
    def main(self) -> Ints:
        return self.conformations.origins

    @property
    def is_plain(self) -> bool:
        """Whether the fit has no state to spare."""
        return self.main.size + self.rare.size == self.trial.size


def states_of(trial: Fit) -> States:
    values, scales, shares = trial.values, trial.data.scales, trial.photon_shares()
    distances = trial.model.conformations.distances(values, trial.model.widths_r0(values))[0]
    levels = trial.model.level_of(1 / (1 + distances**6))
    variances = (levels - (levels @ WEIGHTS)[:, None]) ** 2 @ WEIGHTS
    wanders = trial.data.bins.arrays.wanders.mean() * scales.burst_s / scales.bin_s
    return States(
        levels=trial.levels,
        shares=shares / shares.sum(),
        first=values["first"],
        rates_per_s=trial.rates_per_s,
        own_variances=variances * (1 - (1 - values[WANDER]) ** wanders),
        variances=variances,
        origins=np.arange(trial.size),
    ).among(np.argsort(trial.levels))


def read(trial: Fit) -> Reading:
    """Take out the state that fails worst, until none does."""
    states, failed = states_of(trial), []
    while (doubt := weakest_of(states, trial)) and doubt.margin < 1:
        failed.append(doubt)
        states = doubt.resolved()

    def stays(doubt: Doubt) -> bool:
        """Visits to a level between two conformations would be a bridge that may not be there."""
        level, exits_per_s = doubt.states.levels[doubt.state], doubt.states.rates_per_s[doubt.state]
        is_left = exits_per_s.sum() * trial.data.scales.burst_s > 1
        bridges = states.levels[0] < level < states.levels[-1] and is_left
        lasts = _durations(doubt.states, trial)[doubt.state] >= 1
        # A donor alone has a part of its own.
        lasts &= trial.data.scales.two_lasers or level > darkest_level(trial.data.scales)
        matters = doubt.states.shares[doubt.state] > criteria.LEAST_SHARE / 2
        return doubt.test in ("share", "end") and matters and lasts and not bridges

    rare = np.array([each.states.origins[each.state] for each in failed if stays(each)], np.int64)
    return Reading(
        trial=trial, conformations=states, rare=rare, failed=tuple(failed), weakest=doubt
    )


def as_given(trial: Fit, main: Ints) -> Reading:
    """With these states as the conformations, whatever the tests say."""
    states = states_of(trial)
    states = states.among(np.argsort(states.origins)[main])
    rare, weakest = np.setdiff1d(np.arange(trial.size), main), weakest_of(states, trial)
    return Reading(trial=trial, conformations=states, rare=rare, failed=(), weakest=weakest)


def weakest_of(states: States, trial: Fit) -> Doubt | None:
    """None if there is but one state."""
    size, scales = states.levels.size, trial.data.scales
    if size < 2:
        return None
    # They are squares, as a deviance is.
    margins: dict[Test, Floats] = {
        "share": (states.shares / _by_coincidence(states, trial).clip(criteria.LEAST_SHARE)) ** 2,
        "end": _apart_from_one_dye(states, scales),
        "duration": _durations(states, trial) ** 2,
        "peak": peak_margins(states, trial),
    }
    test = min(margins, key=lambda each: margins[each].min())
    state = int(margins[test].argmin())
    nearest = (
        state + 1 if test == "peak" else np.argsort(abs(states.levels - states.levels[state]))[1]
    )
    margin = float(margins[test][state])
    return Doubt(test=test, margin=margin, states=states, state=state, neighbour=int(nearest))


def _by_coincidence(states: States, trial: Fit) -> Floats:
    """The share of the light that two molecules at once could give to each level."""
    scales, values, exits_per_s = trial.data.scales, trial.values, states.rates_per_s.sum(axis=1)
    # They make brief visits to levels between the others, a donor alone among them.
    major = states.levels[states.shares > states.shares.max() / 3]
    lowest = 0.0 if values[DONOR_ONLY] > criteria.LEAST_SHARE else major.min()
    between = (lowest < states.levels) & (states.levels < major.max())
    usual_per_s = states.shares @ exits_per_s + scales.arrivals_per_s + 1e-9
    mixed = criteria.MISSED_COINCIDENCE * between * exits_per_s / (exits_per_s + usual_per_s)
    # One without a donor beside one without an acceptor looks like a low level with both.
    complements = values[DONOR_ONLY] * values[ACCEPTOR_ONLY] / (1.01 - values[ACCEPTOR_ONLY])
    complements = complements * criteria.MOST_COINCIDENCE * (states.levels < darkest_level(scales))
    return -np.expm1(-scales.occupancy) * np.maximum(mixed, complements)


def _apart_from_one_dye(states: States, scales: Scales) -> Floats:
    """With one laser, a level near an end must be well filled, often left, or above a donor's."""
    if scales.two_lasers:
        return np.full(states.levels.size, np.inf)
    inside = np.minimum(states.levels - leakage_level(scales), 1 - states.levels) / criteria.END
    filled = states.shares / criteria.LEAST_SHARE_AT_AN_END
    seldom_per_s = max(criteria.MOST_COINCIDENCE * scales.arrivals_per_s, 0.5 / scales.burst_s)
    exits_per_s = states.rates_per_s.sum(axis=1)
    left = exits_per_s / seldom_per_s
    lasts = 1 / (exits_per_s * criteria.LONGEST_FLICKER_S).clip(1e-9)
    above = (states.levels / darkest_level(scales)) ** 2
    either = (
        np.minimum(left, np.maximum(np.minimum(2 * filled, lasts), above)),
        np.minimum(filled, above),
    )
    return np.max([inside**2, *either], axis=0)


def _durations(states: States, trial: Fit) -> Floats:
    """Photons need half as many bins, since they are tested again in finer ones."""
    scales = trial.data.scales
    least_s = criteria.LEAST_BINS_A_VISIT * (scales.given_bin_s or scales.bin_s / 2)
    return 1 / (states.rates_per_s.sum(axis=1) * least_s).clip(1e-9)


def peak_margins(states: States, trial: Fit) -> Floats:
    """For each pair of neighbours: the square of their gap, over that which makes two peaks.

    A molecule that itself switches has shown two levels, however much molecules differ.
    """

    def of_both(of_each: Floats) -> Floats:
        return np.array([of_each[:-1], of_each[1:]])

    scales = trial.data.scales
    changes = states.rates_per_s - np.diag(states.rates_per_s.sum(axis=1))
    onward = scipy.linalg.expm(changes * scales.burst_s)
    # From 0 if no molecule is seen in both, to 1 if each has forgotten where it began.
    mixed = (
        np.diag(onward, 1) * np.diag(onward, -1) / of_both(np.diag(onward)).prod(axis=0).clip(1e-12)
    )
    mixed = np.sqrt(mixed.clip(0, 1))
    own, whole = of_both(states.own_variances), of_both(states.variances)
    width = np.sqrt(mixed * own + (1 - mixed) * whole).mean(axis=0)
    valley = width * np.interp(np.abs(np.diff(np.log(states.shares))), _LOG_RATIOS, _GAPS)
    # The shot noise of this angle is 1/(2·√photons), whatever the level.
    exits_per_s = of_both(states.rates_per_s.sum(axis=1)).max(axis=0)
    sigmas = criteria.LEAST_SIGMAS[trial.data.bins.exact_background]
    photons = scales.colour_rate_hz / exits_per_s.clip(1e-9)
    levels = 0.5 + (states.levels - 0.5) * scales.signal_share
    seen = 4 * photons * (np.diff(np.arcsin(np.sqrt(levels))) / sigmas) ** 2
    return np.minimum((np.diff(states.levels) / valley.clip(criteria.LEAST_GAP)) ** 2, seen)


def rates_among(rates_per_s: Numbers, main: Ints) -> Numbers:
    """The rates among these states, directly or by way of the others. Leading axes are kept."""
    rare = np.setdiff1d(np.arange(rates_per_s.shape[-1]), main)
    into, out = rates_per_s[..., main, :], rates_per_s[..., rare, :]
    stays = np.eye(rare.size) * (out.sum(axis=-1)[..., None] + 1e-30) - out[..., rare]
    among = into[..., main] + into[..., rare] @ np.linalg.solve(stays, out[..., main])
    return among * ~np.eye(main.size, dtype=bool)
