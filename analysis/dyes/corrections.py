"""Measuring leakage, direct excitation, gamma and beta, as Hellenkamp et al. (2018) define them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from ..arrays import Floats
from ..bursts.data import Bursts
from ..bursts.settings import BurstSearch
from ..calibration import Z_95, Calibration
from ..errors import InputError
from ..photons import ACCEPTOR_EXCITED, DONOR, Alternation, DetectorMap
from ..tasks import Progress, no_progress
from .label_classes import (
    ACCEPTOR_ALONE,
    BACKGROUND_ERROR,
    BOTH,
    DONOR_ALONE,
    MOMENTS,
    MOST_DELTA,
    MOST_LEAKAGE,
    UNGUARDED,
    Sorted,
    fitted_chain,
    level_spread,
    regress,
)
from .neighbours import Surroundings, batches, thinned
from .reconvolution import DecayFit, DecayGrid, fit_decays
from .response import Response
from .state_photons import GROUPS, reach_95

# It looks at all photons, so it finds molecules without a donor, and favours no colour.
SEARCH = BurstSearch(kind="window", window_factor=4.0)
FITTED_PHOTONS = 150_000
# A class counts if it has so many photons, and this share of those of all classes.
LEAST_PHOTONS, LEAST_SHARE = 1000, 0.003
# A molecule that lacks a dye has under this share of its light in that dye's own channel.
MOST_TRACE = 0.03
# Levels that scatter less are one population, whose width need not come from distances.
LEAST_SPREAD = 0.075
# Outside these efficiencies a lifetime says little about gamma.
LIFETIME_RANGE = (0.15, 0.92)
MOST_RELATIVE_ERROR = 0.15
# The terms against blinks: of the lags and the donor's light, and of the acceptor's light too.
USUAL_BLINKS, ALL_BLINKS = 3, 4
# The last is used if it stands out by so many standard errors.
LEAST_SIGMAS = 2.5
# The share of what blinks changed that is in doubt, and the change that is worth a warning.
BLINK_ERROR, NOTABLE_CHANGE = 0.15, 0.1
# Standard errors that no number of photons removes, as simulations show, since photons are never
# sorted perfectly: of leakage and delta, and as a share of gamma and beta.
CROSSTALK_ERROR, FACTOR_ERROR = 0.0015, 0.008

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
) -> Corrections:
    """Find the factors in bursts of molecules with one dye and with both. No gates are needed.

    A leakage, direct_excitation or gamma that `given` sets stands in where the data give none.
    `known` may state those too, as it must for a leakage of exactly 0. With `detector_map`
    and `nanotime_s`, the donor's lifetime can give gamma for a single population.
    """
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
    moments, decays = _gathered(bursts, windows, grid, progress)
    sums = moments.sum(axis=1)
    present = _present(sums, two_lasers)
    lifetimes = None
    if grid and present[DONOR_ALONE]:
        rows = slice(1 + present[BOTH])
        counts, mixing, background = (
            decays.counts[rows],
            decays.sources[rows, rows],
            decays.background[rows],
        )
        mixing = mixing / mixing.sum(axis=1, keepdims=True)
        lifetimes = fit_decays(grid, counts, mixing, background, response, spread=True)
    problem = _Problem(present, two_lasers, level_spread(sums[BOTH]) >= LEAST_SPREAD, known)
    problem = replace(problem, blinks=_blink_terms(problem, moments))
    found = _estimates(problem, moments, lifetimes, given)
    measured = {name: found[name] for name in (*FACTORS, "donor_lifetime_ns")}
    photons = sums[:UNGUARDED, 0, :3].sum(axis=1) * present
    return Corrections(
        **measured,
        gamma_from=("populations" if problem.by_line else "lifetime") if found["gamma"] else None,
        missing={name: _remedy(name, problem, found, grid) for name in FACTORS if not found[name]},
        photons=dict(
            zip(("donor_only", "acceptor_only", "both_dyes"), map(round, photons), strict=True)
        ),
        calibration=_applied(given, measured),
        warnings=tuple(_doubts(problem, found, sums)),
    )


def _without_pauses(bursts: Bursts, windows: Alternation | None) -> Bursts:
    """Under µs-ALEX all photons lie in the donor's window. Let time run only in there."""
    if windows is None or not (period := windows.period_ticks):
        return bursts
    start, stop = windows.donor_window
    lit = min(stop, period) - start if start < stop else period - start + stop
    phases = (bursts.ticks - windows.offset_ticks - start) % period
    moves = np.minimum(phases, lit) * (period / lit) - phases
    return replace(
        bursts,
        ticks=bursts.ticks + np.rint(moves).astype(np.int64),
        clock_s=bursts.clock_s * lit / period,
        background_hz=bursts.background_hz * period / lit,
    )


@dataclass(slots=True)
class _Decays:
    """Of a donor alone, and of one beside its acceptor."""

    counts: Floats
    sources: Floats
    background: Floats


def _gathered(
    bursts: Bursts, windows: Alternation | None, grid: DecayGrid | None, progress: Progress
) -> tuple[Floats, _Decays]:
    bursts = _without_pauses(bursts, windows)
    chain = fitted_chain(thinned(bursts, FITTED_PHOTONS))
    moments, decays = (
        np.zeros((4, GROUPS, *MOMENTS)),
        _Decays(np.zeros(1), np.zeros((2, 2)), np.zeros(2)),
    )
    for part in batches(bursts):
        photons = Surroundings.of(bursts[part])
        classes = Sorted.of(photons, chain.chances(photons)[0], chain.colours)
        if bursts.n_channels > ACCEPTOR_EXCITED:
            classes = classes.guarded(together=windows is not None and windows.kind == "pie")
        moments += classes.moments(part.start)
        if grid:
            weights, places = classes.weights[[DONOR_ALONE, BOTH]], grid.places(photons.bursts)
            groups = (photons.owners + part.start) % GROUPS
            counts = [grid.histograms(places, groups, 1, each) for each in weights]
            decays.counts = decays.counts + np.concatenate(counts)
            decays.sources += weights @ classes.donor_sources().T
            decays.background += weights @ classes.background[:, DONOR]
        progress(part.stop / len(bursts))
    return moments, decays


def _present(sums: Floats, two_lasers: bool) -> list[bool]:
    """For each class, whether it has photons enough, and they look as that class must."""
    photons = sums[:UNGUARDED, 0, :3].sum(axis=1)
    present = photons > max(LEAST_PHOTONS, LEAST_SHARE * photons.sum())
    for kind, own, other, most in (
        (DONOR_ALONE, 0, 2, MOST_LEAKAGE),
        (ACCEPTOR_ALONE, 2, 0, MOST_DELTA),
    ):
        trace, crosstalk = (regress(sums[kind], each, [own])[0] for each in (other, 1))
        present[kind] &= trace < MOST_TRACE and crosstalk < most
    present[ACCEPTOR_ALONE] &= two_lasers
    return present.tolist()


@dataclass(frozen=True, slots=True)
class _Problem:
    present: list[bool]
    two_lasers: bool
    several_levels: bool
    known: Mapping[str, float]
    blinks: int = 0

    @property
    def by_line(self) -> bool:
        return self.two_lasers and self.several_levels

    def excited(self, sums: Floats, surplus: float = 0.0) -> Floats:
        """AA of molecules with both dyes: by DD and DA, or for one population by DD alone."""
        causes = [0, 1] if self.by_line else [0]
        return regress(sums[BOTH], 2, causes, surplus=surplus, blinks=self.blinks)

    def solve(self, sums: Floats, ns: Floats, surplus: Floats) -> Floats:
        """The values of _NAMES, NaN where the data give none."""
        leakage = delta = gamma = per_photon = np.nan
        if self.present[DONOR_ALONE]:
            leakage = regress(sums[DONOR_ALONE], 1, [0], surplus=surplus[0])[0]
        if self.present[ACCEPTOR_ALONE]:
            delta = regress(sums[ACCEPTOR_ALONE], 1, [2], surplus=surplus[0])[0]
        alpha = self._or_known(leakage, "leakage")
        direct = self.known.get("direct_excitation", np.nan if self.two_lasers else 0.0)
        efficiency = 1 - ns[1] / ns[0]
        if self.present[BOTH] and self.by_line:
            by_donor, per_photon = self.excited(sums, surplus[1])[:2]
            gamma = by_donor / per_photon + alpha
        elif self.present[BOTH]:
            acceptor, excited = (
                regress(sums[BOTH], channel, [0], surplus=surplus[channel - 1])[0]
                for channel in (1, 2)
            )
            if LIFETIME_RANGE[0] < efficiency < LIFETIME_RANGE[1]:
                gamma = (acceptor - alpha) * (1 - efficiency) / (efficiency + direct)
                if np.isfinite(delta):
                    gamma = (acceptor - alpha - delta * excited) * (1 - efficiency) / efficiency
            if self.two_lasers:
                per_photon = self.excited(sums, surplus[1])[0] / (
                    self._or_known(gamma, "gamma") - alpha + acceptor
                )
        # AA = beta / (1 + beta·delta) · ((gamma - leakage)·DD + DA)
        beta = (
            per_photon / (1 - per_photon * delta)
            if np.isfinite(delta)
            else per_photon * (1 + direct)
        )
        return np.array([leakage, delta, delta * beta, gamma, beta, ns[0]])

    def unguarded(self, sums: Floats) -> tuple["_Problem", Floats]:
        """The problem and its moments, as if no dye blinked briefly."""
        return replace(self, blinks=0), sums[[DONOR_ALONE, ACCEPTOR_ALONE, UNGUARDED]]

    def _or_known(self, value: float, name: str) -> float:
        return value if np.isfinite(value) else self.known.get(name, np.nan)


def _blink_terms(problem: _Problem, moments: Floats) -> int:
    """Only several levels tell the acceptor's light from the donor's, at a cost in precision."""
    if not (problem.two_lasers and problem.present[BOTH]):
        return 0
    if not problem.by_line:
        return USUAL_BLINKS
    sums, trial = moments.sum(axis=1), replace(problem, blinks=ALL_BLINKS)
    slopes = np.array([trial.excited(sums - part)[-2] for part in moments.swapaxes(0, 1)])
    error = slopes.std() * np.sqrt(GROUPS - 1)
    return ALL_BLINKS if slopes.mean() > LEAST_SIGMAS * error else USUAL_BLINKS


def _estimates(
    problem: _Problem, moments: Floats, lifetimes: DecayFit | None, given: Calibration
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
    sums, steady = moments.sum(axis=1), np.zeros(2)
    values = problem.solve(sums, ns, steady)
    without = np.array(
        [
            problem.solve(sums - moments[:, g], ns * np.exp(-moves[:, g]), steady)
            for g in range(GROUPS)
        ]
    )
    others = [problem.solve(sums, ns, BACKGROUND_ERROR * each) for each in np.eye(2)]
    others.append(problem.solve(sums, ns * np.exp(errors), steady))
    plain, plain_sums = problem.unguarded(sums)
    others.append(values + BLINK_ERROR * (plain.solve(plain_sums, ns, steady) - values))
    if problem.by_line:
        others.append((values + replace(problem, blinks=ALL_BLINKS).solve(sums, ns, steady)) / 2)
    others.append(values * (1 + FACTOR_ERROR * np.isin(_NAMES, ["gamma", "beta"])))
    for kind, own, other in ((DONOR_ALONE, 0, 2), (ACCEPTOR_ALONE, 2, 0)):
        # Light in the missing dye's channel is from other molecules, which add to DA as well.
        stray = sums.copy()
        trace = regress(sums[kind], other, [own])[0]
        stray[kind, :, 1] += np.hypot(0.5 * trace, CROSSTALK_ERROR) * sums[kind, :, own]
        others.append(problem.solve(stray, ns, steady))
    for name, value in problem.known.items():
        moved = {**problem.known, name: value + getattr(given, f"{name}_error")}
        others.append(replace(problem, known=moved).solve(sums, ns, steady))
    outside = Z_95 * np.linalg.norm(np.array(others) - values, axis=0)
    filled = int(moments.any(axis=(0, 2, 3)).sum())
    found: dict[str, Estimate | None] = {}
    for name, value, left_out, beyond in zip(
        _NAMES, values.tolist(), without.T, outside, strict=True
    ):
        reach = float(
            np.hypot(reach_95((left_out - left_out.mean()) * (1 - 1 / GROUPS), filled), beyond)
        )
        scale = 0.15 if name in FACTORS[:3] else value
        found[name] = None
        if reach < Z_95 * MOST_RELATIVE_ERROR * scale:
            value, low, high = (max(each, 0.0) for each in (value, value - reach, value + reach))
            found[name] = Estimate(value, (low, high), reach / Z_95)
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


def _doubts(problem: _Problem, found: Mapping[str, Estimate | None], sums: Floats) -> list[str]:
    doubts = []
    if problem.blinks and (found["gamma"] or found["beta"]):
        plain, plain_sums = problem.unguarded(sums)
        causes = slice(1 + problem.by_line)
        change = np.abs(plain.excited(plain_sums)[causes] / problem.excited(sums)[causes] - 1).max()
        if change > NOTABLE_CHANGE:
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
