"""Corrected efficiencies and distances, for bursts, dwells and states."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import special

from ..arrays import Bytes, Floats, Ints
from ..bursts.data import BinnedBursts, Bursts
from ..bursts.selection import burst_counts, burst_durations_s, share
from ..calibration import Calibration
from ..errors import InputError
from ..hmm.results import HmmFit
from ..hmm.views import dwell_background
from ..intervals import Z95
from ..photons import ACCEPTOR, ACCEPTOR_EXCITED, DONOR
from .state_photons import BACKGROUND_DOUBT, GROUPS, refined_background_hz, sure_photons

Method = Literal["proximity", "likelihood"]

# A state with fewer sure photons than this is judged by all of its dwells.
_LEAST_SURE_PHOTONS = 1000


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Distances:
    """One entry each, with 95 % intervals that include the calibration's errors.

    NaN is unknown, and an infinite distance is one too long to measure.
    """

    efficiencies: Floats
    """Corrected for background, gamma, leakage and direct excitation."""
    efficiencies_ci: Floats
    nm: Floats
    """All NaN if the calibration has no Förster radius."""
    nm_ci: Floats


def burst_distances(
    bursts: Bursts | BinnedBursts, calibration: Calibration, method: Method = "likelihood"
) -> Distances:
    """Each burst as a whole. A molecule that steps within it gives its mean efficiency."""
    background = bursts.background_hz * burst_durations_s(bursts)[:, None]
    return _distances(_estimate(burst_counts(bursts), background, calibration, method), calibration)


def dwell_distances(
    bursts: Bursts | BinnedBursts,
    fit: HmmFit,
    calibration: Calibration,
    method: Method = "likelihood",
) -> Distances:
    """Each of `fit.dwells`, on its own counts."""
    estimate = _estimate(fit.dwells.counts, _dwell_background(bursts, fit), calibration, method)
    return _distances(estimate, calibration)


def state_distances(
    bursts: Bursts | BinnedBursts,
    fit: HmmFit,
    calibration: Calibration,
    method: Method = "proximity",
) -> Distances:
    """Each state: from its fitted level, or by "likelihood" from the counts of its photons.

    The level is the better of the two, since it needs no photon to be given to one state.
    """
    if method == "proximity":
        return _distances(np.column_stack([fit.levels, fit.levels_ci]), calibration)
    counts, background = _pooled(bursts, fit)
    estimate, *others = (
        _estimate(counts, background * factor, calibration, method)
        for factor in (1, 1 - BACKGROUND_DOUBT, 1 + BACKGROUND_DOUBT)
    )
    estimate[:, 1] = np.min([other[:, 1] for other in others], axis=0)
    estimate[:, 2] = np.max([other[:, 2] for other in others], axis=0)
    return _distances(estimate, calibration)


def _pooled(bursts: Bursts | BinnedBursts, fit: HmmFit) -> tuple[Floats, Floats]:
    """Each state's counts and background: of its sure photons, or else of its dwells."""
    background = _dwell_background(bursts, fit)[:, :ACCEPTOR_EXCITED]
    counts = fit.dwells.counts[:, :ACCEPTOR_EXCITED]
    of_dwells = _summed(fit.dwells.states, fit.n_states, counts, background)
    if not isinstance(bursts, Bursts):
        return of_dwells
    sure = [sure_photons(bursts, fit, channel) for channel in (DONOR, ACCEPTOR)]
    states = np.repeat(np.arange(fit.n_states), GROUPS)
    counts = np.column_stack([np.bincount(each.cells, minlength=states.size) for each in sure])
    background = np.column_stack([each.background.ravel() for each in sure])
    of_sure = _summed(states, fit.n_states, counts, background)
    enough = np.bincount(states, counts.sum(axis=1))[:, None] >= _LEAST_SURE_PHOTONS
    return np.where(enough, of_sure[0], of_dwells[0]), np.where(enough, of_sure[1], of_dwells[1])


def _summed(
    states: Bytes | Ints, n_states: int, parts: Floats, background: Floats
) -> tuple[Floats, Floats]:
    """The same from counts in parts, thinned if those scatter beyond shot noise."""
    membership = (states == np.arange(n_states)[:, None]).astype(np.float64)
    counts = membership @ parts
    donor, acceptor = (parts - background).T
    p = np.nan_to_num(share(membership @ acceptor, membership @ (donor + acceptor)))
    scatter = membership @ (acceptor - p[states] * (donor + acceptor)) ** 2
    excess = np.fmax(share(scatter, p**2 * counts[:, 0] + (1 - p) ** 2 * counts[:, 1]), 1)[:, None]
    return counts / excess, membership @ background / excess


def _dwell_background(bursts: Bursts | BinnedBursts, fit: HmmFit) -> Floats:
    return dwell_background(replace(bursts, background_hz=refined_background_hz(bursts, fit)), fit)


def _distances(proximity: Floats, calibration: Calibration) -> Distances:
    """From rows of a proximity factor and its two limits."""
    efficiency = calibration.efficiency(proximity)
    # A bounded estimate must not come out a rounding error inside its bound.
    efficiency[np.abs(efficiency) < 1e-12] = 0
    efficiency, nm = calibration.with_errors(efficiency)
    return Distances(
        efficiencies=efficiency[:, 0],
        efficiencies_ci=efficiency[:, 1:],
        nm=nm[:, 0],
        nm_ci=nm[:, 1:],
    )


def _estimate(
    counts: Floats, background: Floats, calibration: Calibration, method: Method
) -> Floats:
    """Rows of a proximity factor and its two limits."""
    counts, background = counts[:, :ACCEPTOR_EXCITED].T, background[:, :ACCEPTOR_EXCITED].T
    signal = counts - background
    total = signal.sum(axis=0)
    proximity = share(signal[1], total)
    if method == "proximity":
        # An empty channel still has the noise of about one count.
        variances = np.maximum(counts, 1)
        spread = np.sqrt(proximity**2 * variances[0] + (1 - proximity) ** 2 * variances[1])
        return proximity[:, None] + Z95 * share(spread, total)[:, None] * (0, -1, 1)
    if method != "likelihood":
        raise InputError(f"method is {method!r}. Use proximity or likelihood.")

    # With the brightness free, the maximum is the corrected ratio, held to what E can be.
    lowest = float(calibration.proximity(0))
    best = proximity.clip(lowest, 1)
    threshold = _profile(best, counts, background) - Z95**2 / 2
    inside, outside = np.array([best, best]), np.array([[lowest], [1.0]])
    reaches_end = _profile(outside, counts, background) >= threshold
    for _ in range(22):
        middle = (inside + outside) / 2
        likely = _profile(middle, counts, background) >= threshold
        inside, outside = np.where(likely, middle, inside), np.where(likely, outside, middle)
    return np.vstack([best, np.where(reaches_end, [[lowest], [1.0]], inside)]).T


def _profile(p: Floats, counts: Floats, background: Floats) -> Floats:
    """The Poisson log-likelihood of a proximity factor, at the signal that suits it best."""
    (donor, acceptor), (donor_noise, acceptor_noise) = counts, background
    p = np.clip(p, 1e-12, 1 - 1e-12)
    q = 1 - p
    # The best signal is the larger root of a·s² + b·s + c.
    a = p * q
    b = q * acceptor_noise + p * donor_noise - a * (donor + acceptor)
    c = donor_noise * acceptor_noise - donor * q * acceptor_noise - acceptor * p * donor_noise
    root = np.sqrt(np.maximum(b * b - 4 * a * c, 0))
    with np.errstate(divide="ignore", invalid="ignore"):
        signal = np.maximum(np.where(b > 0, -2 * c / (b + root), (root - b) / (2 * a)), 0)
    return (
        special.xlogy(donor, signal * q + donor_noise)
        + special.xlogy(acceptor, signal * p + acceptor_noise)
        - signal
    )
