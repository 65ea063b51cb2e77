"""Measuring leakage, direct excitation, gamma and beta, as Hellenkamp et al. (2018) define them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from ..arrays import Floats
from ..bursts.data import Bursts
from ..bursts.settings import BurstSearch
from ..calibration import Calibration
from ..criteria import LEAST_SHARE, TOLERABLE_MISFIT
from ..errors import InputError
from ..intervals import Z95
from ..photons import ACCEPTOR_EXCITED, DetectorMap
from ..tasks import MapTasks, Progress, no_progress
from .brief_blinks import BrightColours, bright_colours
from .label_classes import (
    ACCEPTOR_ALONE,
    BOTH,
    DONOR_ALONE,
    MOST_DELTA,
    MOST_LEAKAGE,
    ratio,
)
from .reconvolution import DecayFit, DecayGrid, fit_decays
from .response import Response
from .state_photons import GROUPS, reach_95
from .tallies import Tallies, tallies_of

# It looks at all photons, so it finds molecules without a donor, and favours no colour.
SEARCH = BurstSearch(kind="window", window_factor=4.0)
# A class counts if it has so many photons, and this share of those of all classes.
# That is far less than a conformation needs, since the ends of bleached bursts serve well.
LEAST_PHOTONS, LEAST_CLASS = 1000, 0.003
# Levels that scatter less are one population, whose width need not come from distances.
LEAST_SPREAD = 0.075
# Outside these efficiencies a lifetime says little about gamma.
LIFETIME_RANGE = (0.15, 0.92)
MOST_RELATIVE_ERROR = 0.15
# The share of what blinks changed that is in doubt.
BLINK_ERROR = 0.03
# The standard error of the running background in one channel, as a share of that in all.
BACKGROUND_ERROR = 0.005
# The share that is in doubt of what stray light changed in the leakage and delta.
STRAY_ERROR = 0.25
# Stands in for an unknown delta, on which gamma depends only through the donor's blinks.
USUAL_DELTA = 0.05
# Standard errors that no number of photons removes, as simulations show, since photons are never
# sorted perfectly: of leakage and delta, and as a share of gamma and beta.
CROSSTALK_ERRORS, FACTOR_ERROR = (0.0005, 0.001), 0.005

FACTORS = ("leakage", "delta", "direct_excitation", "gamma", "beta")
_NAMES = (*FACTORS, "donor_lifetime_ns")


@dataclass(frozen=True, slots=True)
class Estimate:
    value: float
    ci: tuple[float, float]
    """95 %."""
    error: float
    """The standard error that this interval stands for."""


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Corrections:
    """Each factor is None if the data do not give it, and then `missing` says what would."""

    leakage: Estimate | None
    delta: Estimate | None
    """Acceptor counts under the donor's laser over those under its own, for an acceptor alone."""
    direct_excitation: Estimate | None
    """delta times beta."""
    gamma: Estimate | None
    beta: Estimate | None
    donor_lifetime_ns: Estimate | None
    """Without an acceptor."""
    gamma_from: Literal["populations", "lifetime"] | None
    missing: dict[str, str]
    photons: dict[str, int]
    """The photons that counted as donor_only, as acceptor_only, and as of both_dyes."""
    calibration: Calibration
    """What was given, with each measured factor and its error in its place."""
    warnings: tuple[str, ...]


def measure_corrections(
    bursts: Bursts,
    given: Calibration | None = None,
    *,
    known: Mapping[str, float] | None = None,
    detector_map: DetectorMap | None = None,
    nanotime_s: float | None = None,
    laser_rate_hz: float | None = None,
    response: Response | None = None,
    progress: Progress = no_progress,
    map_tasks: MapTasks = map,
) -> Corrections:
    """Find the factors in bursts of molecules with one dye and with both. No gates are needed.

    A leakage, direct_excitation or gamma that `given` sets stands in where the data give none.
    `known` may state those too, as it must for a leakage of exactly 0. With `detector_map`
    and `nanotime_s`, the donor's lifetime can give gamma for a single population.
    `map_tasks` may be a parallel `map`, and changes no result.
    """
    if not len(bursts) or bursts.n_channels > 3:
        raise InputError(
            f"There are {len(bursts)} bursts with {bursts.n_channels} channels. Calibrating needs "
            "bursts with the donor's, the acceptor's, and at most the acceptor's own laser's."
        )
    given = given or Calibration()
    usual = Calibration()
    names = ("leakage", "direct_excitation", "gamma")
    stated = {name: getattr(given, name) for name in names}
    known = {n: value for n, value in stated.items() if value != getattr(usual, n)} | {
        **(known or {})
    }
    two_lasers, grid = bursts.n_channels > ACCEPTOR_EXCITED, None
    if detector_map and nanotime_s and bursts.nanotimes is not None:
        try:
            grid = DecayGrid.of(bursts, detector_map, nanotime_s, laser_rate_hz, given.g_factor)
        except InputError:  # Cards record nanotimes under a continuous laser too.
            grid = None
    if not two_lasers and grid is None:
        raise InputError(
            "Calibrating needs two lasers (µs-ALEX or PIE), or at least a pulsed one with "
            "nanotimes of known width. These photons show neither."
        )
    windows = detector_map.alternation if detector_map else None
    tallies, lags = tallies_of(bursts, windows, laser_rate_hz, grid, progress, map_tasks)
    sums = tallies.moments.sum(axis=0)
    problem = _Problem(_present(sums, two_lasers), two_lasers, known)
    lifetimes = bright = None
    if grid and problem.present[DONOR_ALONE]:
        lifetimes = _lifetimes(grid, tallies, slice(1 + problem.present[BOTH]), response)
    if tallies.triples and problem.present[BOTH]:
        taken = known.get("direct_excitation", USUAL_DELTA)
        if problem.present[ACCEPTOR_ALONE]:
            taken = problem.crosstalk(sums, ACCEPTOR_ALONE)
        bright = bright_colours(tallies.triples, lags, taken)
        by_line = bright is not None and bright.spread >= LEAST_SPREAD
        problem = replace(problem, by_line=by_line, delta_taken=taken)
    found = _estimates(problem, tallies.moments, bright, lifetimes, given)
    measured = {name: found[name] for name in (*FACTORS, "donor_lifetime_ns")}
    photons = sums[:, 0, :3].sum(axis=1) * problem.present
    return Corrections(
        **measured,
        gamma_from=("populations" if problem.by_line else "lifetime") if found["gamma"] else None,
        missing={name: _remedy(name, problem, found, grid) for name in FACTORS if not found[name]},
        photons=dict(
            zip(("donor_only", "acceptor_only", "both_dyes"), map(round, photons), strict=True)
        ),
        calibration=_applied(given, measured),
        warnings=tuple(_doubts(problem, found, bright)),
    )


def _lifetimes(
    grid: DecayGrid, tallies: Tallies, rows: slice, response: Response | None
) -> DecayFit:
    mixing = tallies.sources[rows, rows] / tallies.sources[rows, rows].sum(axis=1, keepdims=True)
    counts, background = tallies.decays[rows], tallies.background[rows]
    return fit_decays(grid, counts, mixing, background, response, spread=True)


# For each class with one dye: the channel of that dye, and that of the missing one.
_CHANNELS = {DONOR_ALONE: (0, 2), ACCEPTOR_ALONE: (2, 0)}


def _present(sums: Floats, two_lasers: bool) -> list[bool]:
    """For each class, whether it has photons enough, and they look as that class must."""
    photons = sums[:, 0, :3].sum(axis=1)
    present = photons > max(LEAST_PHOTONS, LEAST_CLASS * photons.sum())
    for kind, most in (DONOR_ALONE, MOST_LEAKAGE), (ACCEPTOR_ALONE, MOST_DELTA):
        own, other = _CHANNELS[kind]
        # In the missing dye's own channel there may be no more light than impurities give.
        present[kind] &= ratio(sums[kind], other, own) < LEAST_SHARE
        present[kind] &= ratio(sums[kind], 1, own) < most
    present[ACCEPTOR_ALONE] &= two_lasers
    return present.tolist()


@dataclass(frozen=True, slots=True)
class _Problem:
    present: list[bool]
    two_lasers: bool
    known: Mapping[str, float]
    by_line: bool = False
    delta_taken: float = 0.0
    """What was taken out of DA in the bright colours."""
    stray_share: float = 1.0

    def crosstalk(self, sums: Floats, kind: int) -> float:
        """DA over the own light of one dye alone.

        Light in the missing dye's channel is from other molecules, or is what they add to the
        estimate of the background. Either way, its like is in DA too.
        """
        if not self.present[kind]:
            return np.nan
        (own, other), light = _CHANNELS[kind], sums[kind, 0]
        stray = (self.present * (np.arange(3) != kind)) @ sums[:, 0]
        if self.two_lasers and stray[other] > 0:
            light = light - self.stray_share * light[other] * stray / stray[other]
        return float(light[1] / light[own])

    def solve(self, sums: Floats, bright: Floats, ns: Floats) -> Floats:
        """The values of _NAMES, NaN where the data give none."""
        leakage, delta = (self.crosstalk(sums, kind) for kind in _CHANNELS)
        alpha, gamma = self._or_known(leakage, "leakage"), np.nan
        direct = self.known.get("direct_excitation", np.nan if self.two_lasers else 0.0)
        efficiency = 1 - ns[1] / ns[0]
        # AA = beta·((gamma - leakage)·DD + F)
        if self.by_line:
            by_donor, beta = np.linalg.solve(bright[:, :2], bright[:, 2])
            gamma = by_donor / beta + alpha
        else:
            # Blinks of the acceptor lower this ratio and the lifetime's efficiency alike.
            acceptor, excited = (ratio(sums[BOTH], channel, 0) for channel in (1, 2))
            if LIFETIME_RANGE[0] < efficiency < LIFETIME_RANGE[1]:
                gamma = (acceptor - alpha) * (1 - efficiency) / (efficiency + direct)
                if np.isfinite(delta):
                    gamma = (acceptor - alpha - delta * excited) * (1 - efficiency) / efficiency
            donor, transferred, excited = bright.sum(axis=0)
            beta = excited / ((self._or_known(gamma, "gamma") - alpha) * donor + transferred)
        per_photon = 1 / (1 / beta + self.delta_taken)
        beta = 1 / (1 / per_photon - delta) if np.isfinite(delta) else per_photon * (1 + direct)
        return np.array([leakage, delta, delta * beta, gamma, beta, ns[0]])

    def _or_known(self, value: float, name: str) -> float:
        return value if np.isfinite(value) else self.known.get(name, np.nan)


def _estimates(
    problem: _Problem,
    moments: Floats,
    bright: BrightColours | None,
    lifetimes: DecayFit | None,
    given: Calibration,
) -> dict[str, Estimate | None]:
    """Errors come from leaving out each group of bursts, and from what is not measured here."""
    ns, moves, errors = np.full(2, np.nan), np.zeros((2, GROUPS)), np.zeros(2)
    if lifetimes:
        rows = slice(lifetimes.ns.size)
        ns[rows], moves[rows], errors[rows] = (
            lifetimes.ns,
            lifetimes.moves,
            lifetimes.response_errors,
        )
    sums = moments.sum(axis=0)
    colours = bright.values if bright else np.full((2, 3), np.nan)
    values = problem.solve(sums, colours, ns)
    without = np.array(
        [
            problem.solve(sums - part, bright.without[g] if bright else colours, ns * np.exp(-move))
            for g, (part, move) in enumerate(zip(moments, moves.T, strict=True))
        ]
    )
    others = [
        problem.solve(sums, colours, ns * np.exp(errors)),
        replace(problem, stray_share=1 - STRAY_ERROR).solve(sums, colours, ns),
        values * (1 + FACTOR_ERROR * np.isin(_NAMES, ["gamma", "beta"])),
    ]
    if bright:
        blinking = colours * (bright.blinking / colours) ** BLINK_ERROR
        others += [problem.solve(sums, each, ns) for each in (blinking, *bright.doubts)]
    for channel in 1, 2:
        more = sums.copy()
        more[..., channel] += BACKGROUND_ERROR * sums[..., 3]
        others.append(problem.solve(more, colours, ns))
    for kind, (own, _) in _CHANNELS.items():
        more = sums.copy()
        more[kind, :, 1] += CROSSTALK_ERRORS[kind] * sums[kind, :, own]
        others.append(problem.solve(more, colours, ns))
    for name, value in problem.known.items():
        moved = {**problem.known, name: value + getattr(given, f"{name}_error")}
        others.append(replace(problem, known=moved).solve(sums, colours, ns))
    outside = Z95 * np.linalg.norm(np.array(others) - values, axis=0)
    filled = int(moments.any(axis=(1, 2, 3)).sum())
    found: dict[str, Estimate | None] = {}
    for name, value, left_out, beyond in zip(
        _NAMES, values.tolist(), without.T, outside, strict=True
    ):
        reach = float(
            np.hypot(reach_95((left_out - left_out.mean()) * (1 - 1 / GROUPS), filled), beyond)
        )
        scale = 0.15 if name in FACTORS[:3] else value
        found[name] = None
        if reach < Z95 * MOST_RELATIVE_ERROR * scale:
            value, low, high = (max(each, 0.0) for each in (value, value - reach, value + reach))
            found[name] = Estimate(value, (low, high), reach / Z95)
    if problem.by_line and not found["gamma"] and np.isfinite(values[_NAMES.index("gamma")]):
        found["beta"] = None
    if not found["beta"]:
        found["direct_excitation"] = None
    return found


def _applied(given: Calibration, measured: Mapping[str, Estimate | None]) -> Calibration:
    changes: dict[str, Any] = {}
    for name, estimate in measured.items():
        if estimate and name != "delta":
            changes[name] = float(f"{estimate.value:.5g}")
            if hasattr(given, f"{name}_error"):
                changes[f"{name}_error"] = float(f"{estimate.error:.3g}")
    return replace(given, **changes)


def _remedy(
    name: str, problem: _Problem, found: Mapping[str, Estimate | None], grid: DecayGrid | None
) -> str:
    """The sample that would give a missing factor."""
    donors, acceptors = "molecules with only the donor", "molecules with only the acceptor"
    if name == "leakage":
        return donors
    if not problem.two_lasers and name != "gamma":
        return "a recording with two lasers (µs-ALEX or PIE)"
    needs = []
    if name != "delta" and not found["gamma"]:
        if not problem.present[BOTH] or not problem.by_line:
            second = "two populations with both dyes, whose E differ by 0.2 or more"
            single = ", or one with E from 0.2 to 0.9 beside molecules with only the donor"
            needs.append(second + single * bool(grid) if problem.two_lasers else single[5:])
        elif not found["leakage"] and "leakage" not in problem.known:
            needs.append(donors)
    if (
        not found["delta"]
        and problem.two_lasers
        and (name != "gamma" or (grid and not problem.by_line))
    ):
        needs.append(acceptors)
    return "; and ".join(needs) or "more bursts"


def _doubts(
    problem: _Problem, found: Mapping[str, Estimate | None], bright: BrightColours | None
) -> list[str]:
    doubts = []
    if bright and (found["gamma"] or found["beta"]):
        kept = bright.blinking / bright.values
        change = (1 - kept.min(axis=1) / kept.max(axis=1)).max()
        if change > TOLERABLE_MISFIT:
            doubts.append(
                f"Brief dark states of the dyes change a ratio of the colours by {change:.0%}. "
                "The factors are those of bright dyes, as in weak light. Less laser power would "
                "make them more precise, and bring the sample's E and S nearer to theirs."
            )
    if not problem.two_lasers and found["leakage"]:
        doubts.append(
            "With one laser, the lowest population is taken to lack the acceptor. If it has one, "
            "the leakage and gamma are wrong."
        )
    if not problem.two_lasers and found["gamma"] and "direct_excitation" not in problem.known:
        doubts.append("gamma takes the direct excitation as 0. Give it, if it is known.")
    return doubts
