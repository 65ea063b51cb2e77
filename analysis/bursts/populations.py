"""The histogram of the bursts' proximity factors, fitted as a sum of populations."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from ..arrays import Floats
from ..criteria import needed_deviance
from ..errors import InputError, NoBurstsError
from ..intervals import Z95
from ..photons import ACCEPTOR_EXCITED
from .data import BinnedBursts, Bursts
from .selection import burst_counts, signal_counts

MAX_POPULATIONS = 6
LEAST_BURSTS = 20
LEAST_SIGNAL = 5
LIMITS = (-0.25, 1.25)
# An even floor under the peaks, so that a few stray bursts make no population.
STRAY_SHARE = 0.005
LEAST_WIDTH = 0.004


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Populations:
    """Gaussian peaks, sorted by their uncorrected proximity factor. Intervals are 95 %."""

    centres: Floats
    centres_ci: Floats
    widths: Floats
    """The standard deviation beyond shot noise."""
    shares: Floats
    shares_ci: Floats
    bic: dict[int, float]
    """For each number of populations that was tried."""
    bursts: int
    _cells: Floats
    _parameters: Floats

    def expected(self, edges: ArrayLike) -> Floats:
        """(populations, bins): the bursts that each population puts into a histogram."""
        centres, variances, shares, _ = _peaks(self._parameters, self._cells)
        below = [
            special.ndtr((edge - centres) / np.sqrt(variances)) @ self._cells[0]
            for edge in np.asarray(edges)
        ]
        return np.diff(below, axis=0).T * shares * (1 - STRAY_SHARE)

    def __repr__(self) -> str:
        return f"<populations at {np.round(self.centres, 3).tolist()}>"


def fit_populations(bursts: Bursts | BinnedBursts, n_populations: int | None = None) -> Populations:
    """Fit the bursts' proximity factors, without bins.

    By default peaks are added for as long as each passes a likelihood-ratio test.
    Each burst has its own shot noise, so small bursts do not pass for a broad population.
    """
    if n_populations is not None and not 1 <= n_populations <= MAX_POPULATIONS:
        raise InputError(f"n_populations is {n_populations}. Give 1 to {MAX_POPULATIONS}.")
    cells = _cells(bursts)
    total = cells[0].sum()
    parameters, deviance, bic = None, np.inf, {}
    for count in range(1, (n_populations or MAX_POPULATIONS) + 1):
        found = min(
            (_optimised(start, cells) for start in _starts(parameters, count, cells)),
            key=lambda result: result.fun,
        )
        bic[count] = float(2 * total * found.fun + (3 * count - 1) * np.log(total))
        if n_populations is None and deviance - 2 * total * found.fun < needed_deviance(3):
            break
        peaks, deviance = found.x.reshape(3, count), 2 * total * found.fun
        parameters = peaks[:, np.argsort(peaks[0])]
    assert parameters is not None
    (centres, widths, logits), count = parameters, parameters.shape[1]
    shares = special.softmax(logits)

    scores = _scores(parameters, cells)[1]
    covariance = np.linalg.pinv((scores * cells[0]) @ scores.T, 1e-12, hermitian=True)
    to_shares = np.diag(shares) - np.outer(shares, shares)
    share_variances = np.diag(to_shares @ covariance[-count:, -count:] @ to_shares)
    reach = np.array([-Z95, Z95])
    return Populations(
        centres=centres,
        centres_ci=centres[:, None] + reach * np.sqrt(np.diag(covariance)[:count, None]),
        widths=widths,
        shares=shares,
        shares_ci=(shares[:, None] + reach * np.sqrt(share_variances.clip(0))[:, None]).clip(0, 1),
        bic=bic,
        bursts=int(total),
        _cells=cells,
        _parameters=parameters,
    )


def _cells(bursts: Bursts | BinnedBursts) -> Floats:
    """Group alike bursts. Rows: their number, proximity factor, 1/signal and two backgrounds."""
    signal = signal_counts(bursts)[:, :ACCEPTOR_EXCITED]
    background = burst_counts(bursts)[:, :ACCEPTOR_EXCITED] - signal
    total = signal.sum(axis=1).clip(1e-9)
    proximity = signal[:, 1] / total
    usable = (total >= LEAST_SIGNAL) & (proximity > LIMITS[0]) & (proximity < LIMITS[1])
    if usable.sum() < LEAST_BURSTS:
        raise NoBurstsError(
            f"Only {usable.sum()} bursts stand clear of the background, and a fit of their "
            f"histogram needs {LEAST_BURSTS}. Measure for longer."
        )
    rows = np.vstack([proximity, 1 / total, background.T / total**2])[:, usable]
    keys = np.rint(rows[0] / LEAST_WIDTH) * 1000 + np.rint(2 * np.log(rows[1]))
    _, cell, sizes = np.unique(keys, return_inverse=True, return_counts=True)
    return np.array([sizes, *(np.bincount(cell, row) / sizes for row in rows)])


def _peaks(parameters: Floats, cells: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Centres, variances, shares, and the slope of the variances with the centre."""
    centres, widths, logits = parameters.reshape(3, -1, 1)
    _, _, per_signal, donor_noise, acceptor_noise = cells
    p = centres.clip(0, 1)
    shot = p * (1 - p) * per_signal + p**2 * donor_noise + (1 - p) ** 2 * acceptor_noise
    slope = (1 - 2 * p) * per_signal + 2 * p * donor_noise - 2 * (1 - p) * acceptor_noise
    return centres, widths**2 + shot, special.softmax(logits), slope * (p == centres)


def _scores(parameters: Floats, cells: Floats) -> tuple[Floats, Floats]:
    """Each cell's density, and the slopes of its logarithm."""
    centres, variances, shares, slope = _peaks(parameters, cells)
    pull = (cells[1] - centres) / variances
    parts = np.exp(-0.5 * pull**2 * variances) / np.sqrt(2 * np.pi * variances)
    parts *= shares * (1 - STRAY_SHARE)
    density = parts.sum(axis=0) + STRAY_SHARE / (LIMITS[1] - LIMITS[0])
    parts /= density
    by_variance = parts * (pull**2 - 1 / variances) / 2
    widths = parameters.reshape(3, -1, 1)[1]
    return density, np.vstack(
        [
            parts * pull + by_variance * slope,
            2 * widths * by_variance,
            parts - shares * parts.sum(axis=0),
        ]
    )


def _optimised(start: Floats, cells: Floats) -> optimize.OptimizeResult:
    weights = cells[0] / cells[0].sum()
    # Brings centres and widths to the curvature of the shares.
    scale = np.repeat([0.05, 0.05, 1.0], start.shape[1])

    def misfit(x: Floats) -> tuple[float, Floats]:
        density, scores = _scores(x * scale, cells)
        return -np.log(density) @ weights, -(scores @ weights) * scale

    limits = np.repeat([LIMITS, (LEAST_WIDTH, 1), (-12, 12)], start.shape[1], axis=0)
    found = optimize.minimize(
        misfit, start.ravel() / scale, jac=True, bounds=limits / scale[:, None], method="L-BFGS-B"
    )
    found.x *= scale
    return found


def _starts(smaller: Floats | None, count: int, cells: Floats) -> list[Floats]:
    """Peaks at even quantiles; and the last fit, with a peak where it most lacks bursts."""
    values = np.repeat(cells[1], cells[0].astype(np.int64))
    quantiles = np.quantile(values, (np.arange(count) + 0.5) / count)
    starts = [np.array([quantiles, np.full(count, 0.1 / count), np.zeros(count)])]
    if smaller is not None:
        places = np.linspace(0, 1, 41)
        nearness = np.exp(-0.5 * ((cells[1] - places[:, None]) / 0.04) ** 2)
        place = places[np.argmax(nearness @ (cells[0] / _scores(smaller, cells)[0]))]
        starts.append(np.column_stack([smaller, (place, 0.03, smaller[2].mean() - 1)]))
    return starts
