"""Traces in a camera's units, as the photon counts that would be just as noisy.

A value of mean m has the variance gain · (m + pedestal), where the pedestal stands for read noise
and subtracted background. So (value + pedestal) / gain scatters as a Poisson count does, and every
fit of counts applies, with the pedestal as a background that is known exactly.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.ndimage
import scipy.optimize
import scipy.special

from ..arrays import Flags, Floats, Ints, Numbers
from ..errors import InputError
from .data import BinnedBursts

_MEDIAN_SQUARE = 0.4549  # Of a standard normal number.
# Whole numbers pass for counts up to this multiple of Poisson's variance. An EMCCD has 2 or more.
_MOST_EXCESS = 1.25
_LEAST_BINS_IF_HELD = 20
_LEAST_PAIRS, _MOST_PAIRS = 20, 8000
# In typical brightnesses. From here on the colour's noise is the same at every level.
_MOST_PEDESTAL = 1.0
_OUTLIERS = 0.005
# Light under this share of a trace's own is what is left of the background.
_DARK = 0.15


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class CameraCounts(BinnedBursts):
    """Equivalent counts, bin for bin. Their background is exact, and a dark bin has none at all."""

    note: str
    """Says what was done, in a sentence or two."""

    @property
    def dark(self) -> Flags:
        return np.asarray(~self.counts.any(axis=1))

    @property
    def signal(self) -> Floats:
        """The counts above the pedestal."""
        return (self.counts - self.background_hz[_owners(self.offsets)] * self.bin_s).clip(0)

    def background_shares(self) -> Floats:
        """The pedestal's share of each bin, by its light and that of neighbours as bright."""
        totals, owners = self.counts.sum(axis=1), _owners(self.offsets)
        sums, numbers = totals.copy(), np.ones(totals.size)
        for shift in (-1, 1):
            other = np.roll(totals, shift)
            alike = (np.roll(owners, shift) == owners) & (other > 0)
            alike &= (other - totals) ** 2 < 9 * (other + totals)
            sums, numbers = sums + alike * other, numbers + alike
        pedestals = self.background_hz.sum(axis=1)[owners] * self.bin_s
        return pedestals / np.maximum(sums / numbers, 1.03 * pedestals)


class _Noise(NamedTuple):
    gain: float
    pedestals: Floats
    """Of donor and acceptor."""
    factors: Floats
    """Each trace's variance, as a multiple of what the two above give."""


def as_counts(bins: BinnedBursts) -> BinnedBursts:
    """Photon counts as they are, and anything else as `CameraCounts`."""
    if not np.isfinite(bins.counts).all():
        raise InputError("The traces hold values that are not finite. Cut them before those bins.")
    if isinstance(bins, CameraCounts) or not (sign := _sign_of_a_camera(bins)):
        return bins
    owners = _owners(bins.offsets)
    values = bins.counts - bins.background_hz[owners] * bins.bin_s
    unit = _bright(_smoothed(values[:, :2].sum(axis=1), bins.offsets))
    if unit <= 0:
        raise InputError(
            "The traces hold no light above their background. Check the columns, and what was "
            "subtracted."
        )
    values /= unit
    clipped = (bins.counts == 0) & (bins.counts.min(axis=0) == 0)
    # A run of nothing but zeros is padding, and says nothing of the noise.
    usable = ~scipy.ndimage.binary_opening(~bins.counts[:, :2].any(axis=1), np.ones(5))
    whole = usable & ~clipped[:, :2].any(axis=1)
    noise = _fit_noise(values, owners, whole if whole.sum() > usable.sum() / 4 else usable)
    if clipped[usable].mean() > 1e-3:
        for _ in range(2):
            values = _unclipped(values, clipped, noise, bins.offsets)
            noise = _fit_noise(values, owners, usable)

    gains, pedestals = noise.gain * noise.factors, noise.pedestals
    for channel in range(2, bins.n_channels):
        column = values[:, channel]
        column *= _evening_factors(column, values[:, :2].sum(axis=1), bins.offsets)[owners]
        pedestals = np.append(pedestals, max(_pedestal_of(column, noise.gain), pedestals[1]))
    counts = (values + pedestals).clip(0) / gains[owners, None]
    dark = _dark_bins(values.sum(axis=1), gains[owners], pedestals.sum(), bins.offsets)
    dark |= ~bins.counts.any(axis=1)
    counts[dark] = 0.0
    photons = 1 / (noise.gain * (1 + noise.pedestals.sum()))
    note = (
        f"The traces are not photon counts: {sign}. They are fitted as a camera's values, with the "
        f"noise that they show, which is that of about {float(f'{photons:.2g}'):g} photons a bin."
    )
    if dark.mean() >= 0.005:
        note += f" The {100 * dark.mean():.0f} % of the bins without light are left out."
    return CameraCounts(
        counts=counts,
        offsets=bins.offsets,
        bin_s=bins.bin_s,
        background_hz=pedestals / gains[:, None] / bins.bin_s,
        note=note,
    )


def _owners(offsets: Ints) -> Ints:
    return np.repeat(np.arange(offsets.size - 1), np.diff(offsets))


def _smoothed(values: Floats, offsets: Ints) -> Floats:
    """A running median within each trace, which keeps steps sharp."""
    traces = np.split(values, offsets[1:-1])
    return np.concatenate([scipy.ndimage.median_filter(each, 5, mode="mirror") for each in traces])


def _bright(light: Floats) -> float:
    """A median that is weighted towards the light, so that long dark tails do not count."""
    if light.size == 0:
        return 0.0
    # The cap keeps a few very bright molecules from taking all the weight.
    light = np.sort(light)
    weights = np.cumsum(light.clip(0, max(light[int(0.98 * light.size)], 0)) ** 2)
    return float(light[np.searchsorted(weights, weights[-1] / 2)]) if weights[-1] else 0.0


def _sign_of_a_camera(bins: BinnedBursts) -> str | None:
    if bins.counts.min(initial=0) < 0:
        return "some values are negative"
    if np.any(np.abs(bins.counts - np.rint(bins.counts)) > 1e-6):
        return "some values are fractional"
    return "they are noisier than counts can be" if _noisier_than_counts(bins) else None


def _noisier_than_counts(bins: BinnedBursts) -> bool:
    """Fast steps shake only the colour, and flicker only the sum. A camera shakes both.

    So does a diffusing molecule with fast steps, but its light is brief, or drifts, or is wild.
    """
    if len(bins.counts) < _LEAST_BINS_IF_HELD * max(len(bins), 1):
        return False
    owners, totals = _owners(bins.offsets), bins.counts[:, :2].sum(axis=1, dtype=np.float64)
    lit = totals > 0.3 * _bright(totals)

    def excess(lag: int) -> tuple[float, float, int]:
        """Of the sum and of the colour over Poisson's variance, and the number of pairs."""
        early = np.flatnonzero((owners[lag:] == owners[:-lag]) & lit[lag:] & lit[:-lag])
        if early.size < _LEAST_PAIRS:
            return 0.0, 0.0, 1
        one, other = totals[early], totals[early + lag]
        red, next_red = bins.counts[early, 1], bins.counts[early + lag, 1]
        level = ((red + next_red + 0.5) / (one + other + 1)).clip(0, 1)
        colour = (red / one - next_red / other) ** 2 / (level * (1 - level) * (1 / one + 1 / other))
        of_sum = (one - other) ** 2 / (one + other)
        return np.median(of_sum) / _MEDIAN_SQUARE, np.median(colour) / _MEDIAN_SQUARE, early.size

    of_sum, of_colour, pairs = excess(1)
    chance = 8 / np.sqrt(pairs)
    if min(of_sum, of_colour) < _MOST_EXCESS + chance:
        return False
    stays_lit = pairs > 0.85 * lit.sum()
    white = excess(4)[0] < (1.5 + chance) * of_sum
    long = lit.sum() > 5 * _LEAST_BINS_IF_HELD * len(bins)
    return bool(stays_lit and (white or (long and min(of_sum, of_colour) > 10)))


def _least_pedestal(values: Floats) -> Floats:
    """What lifts all but stray values above zero."""
    return np.clip(-np.quantile(values, 0.002, axis=0), 1e-3, _MOST_PEDESTAL / 1.01)


def _fit_noise(values: Floats, owners: Ints, usable: Flags) -> _Noise:
    """By maximum likelihood, from the differences between successive bins.

    Besides the noise of each channel, a difference holds flicker of both together, at times a step
    from one to the other, and rarely anything at all, such as bleaching.
    """
    early = np.flatnonzero((owners[1:] == owners[:-1]) & usable[1:] & usable[:-1])
    if early.size < _LEAST_PAIRS:
        raise InputError(
            f"The traces are not photon counts, and their {int(usable.sum())} bins are too few to "
            "measure their noise. Give more or longer traces."
        )
    changes = (values[early + 1, :2] - values[early, :2]).T / np.sqrt(2)
    means = (values[early + 1, :2] + values[early, :2]).T / 2
    light = means.sum(axis=0).clip(0.02)
    signal = means.clip(0)

    def scored(theta: Floats, factors: Floats, rows: Ints) -> tuple[Floats, Floats, Floats]:
        """Each pair's density, its chance of being mere noise, and its colour's squared score."""
        gain, *pedestals, flicker, step, scatter, stepping = np.exp(theta)
        (x, y), (d, a), total = changes[:, rows], signal[:, rows], light[rows]
        shifts = np.array(pedestals)[:, None]
        xx, yy = gain * factors[rows] * np.maximum(means[:, rows] + shifts, shifts / 2)
        colour = (x * a - y * d) ** 2 / (xx * a**2 + yy * d**2 + 1e-30)
        xx, yy, xy = xx + flicker * d * d, yy + flicker * a * a, flicker * d * a

        # Steps have a usual size. Were small ones the likeliest, they would take noise for theirs.
        jump, wild = np.sqrt(step) * total, 0.3 * np.maximum(total, 1) ** 2
        blur = (scatter * jump) ** 2
        up, down = (
            _normal(x - by, y + by, xx + blur, yy + blur, xy - blur) for by in (jump, -jump)
        )
        quiet = (1 - stepping) * _normal(x, y, xx, yy, xy)
        density = quiet + stepping * (up + down) / 2
        density += _OUTLIERS * _normal(x, y, xx + wild, yy + wild, xy) + 1e-12
        return density, quiet / density, colour

    every = np.arange(early.size)
    some = every[:: early.size // _MOST_PAIRS + 1]
    lit = light > 0.3
    variance = max(np.median(changes.sum(axis=0)[lit if lit.any() else every] ** 2), 1e-6)
    least = _least_pedestal(values[usable, :2])
    # A step is told from noise only if it is larger than that.
    least_step = min(variance / _MEDIAN_SQUARE / 2, 0.05)
    lows = np.log([1e-5, *least, 1e-7, least_step, 0.05, 1e-3])
    highs = np.log([10, _MOST_PEDESTAL, _MOST_PEDESTAL, 1, 0.5, 0.6, 0.6])
    theta = np.log([1.5 * variance, 0.2, 0.2, variance / 10, 0.05, 0.3, 0.05]).clip(lows, highs)

    def cost(theta: Floats, factors: Floats) -> float:
        return -float(np.log(scored(theta, factors, some)[0]).mean())

    factors, traces = np.ones(owners[-1] + 1), owners[early]
    for again in (True, False):
        theta = scipy.optimize.minimize(
            cost,
            theta,
            (factors[traces],),
            method="L-BFGS-B",
            bounds=list(zip(lows, highs, strict=True)),
            options={"ftol": 1e-6},
        ).x
        for _ in range(3 * again):
            _, quiet, colour = scored(theta, factors[traces], every)
            pairs = np.bincount(traces, quiet * lit, factors.size) + 1
            own = factors * (np.bincount(traces, quiet * lit * colour, factors.size) + 1) / pairs
            factors = _shrunk(own, pairs)
    return _Noise(float(np.exp(theta[0])), np.exp(theta[1:3]), factors)


def _normal(x: Floats, y: Floats, xx: Floats, yy: Floats, xy: Floats) -> Floats:
    """2π times the density at (x, y), with these variances and this covariance."""
    det = xx * yy - xy**2
    return np.exp(-(x * x * yy - 2 * x * y * xy + y * y * xx) / (2 * det)) / np.sqrt(det)


def _shrunk(factors: Floats, pairs: Numbers) -> Floats:
    """Towards their mean, which becomes 1, by as much as chance explains their scatter."""
    logs, errors = np.log(factors), 3 / pairs
    logs -= np.average(logs, weights=pairs)
    scatter = max(np.average(logs**2 - errors, weights=pairs), 0.0)
    return np.exp(logs * scatter / (scatter + errors))


def _unclipped(values: Floats, clipped: Flags, noise: _Noise, offsets: Ints) -> Floats:
    """Values that were raised to zero, drawn anew from the noise below it."""
    means = np.column_stack([_smoothed(column, offsets) for column in values.T]).clip(0)
    pedestals = noise.pedestals[np.arange(values.shape[1]).clip(0, 1)]
    widths = np.sqrt(noise.gain * noise.factors[_owners(offsets), None] * (means + pedestals))
    below = scipy.special.ndtr(-means / widths) * np.random.default_rng(0).random(values.shape)
    drawn = means + widths * scipy.special.ndtri(below.clip(1e-300))
    return np.where(clipped, drawn.clip(None, 0), values)


def _evening_factors(direct: Floats, light: Floats, offsets: Ints) -> Floats:
    """Two lasers light a field of view unequally. That difference between molecules is no state."""
    direct, light = _smoothed(direct, offsets), _smoothed(light, offsets)
    both = (direct > 0.3 * max(_bright(direct), 0.1)) & (light > 0.3)
    ratios = np.full(offsets.size - 1, np.nan)
    for trace, (start, stop) in enumerate(pairwise(offsets)):
        if (rows := start + np.flatnonzero(both[start:stop])).size >= 5:
            ratios[trace] = direct[rows].sum() / light[rows].sum()
    if np.isnan(ratios).all():
        return np.ones(ratios.size)
    return np.nan_to_num(np.nanmedian(ratios) / ratios, nan=1.0)


def _pedestal_of(values: Floats, gain: float) -> float:
    """For a further channel, with the gain of the first two."""
    means, squares = (values[1:] + values[:-1]) / 2, np.diff(values) ** 2 / 2
    lit = means >= 0.5 * _bright(means)
    if not lit.any():
        return 0.0
    pedestal = np.median(squares[lit]) / _MEDIAN_SQUARE / gain - means[lit].mean()
    return float(np.clip(pedestal, _least_pedestal(values), 2 * _MOST_PEDESTAL))


def _dark_bins(totals: Floats, gains: Floats, pedestal: float, offsets: Ints) -> Flags:
    """After bleaching, or in a blink of the donor. Their colour is that of the noise."""
    smooth = _smoothed(totals, offsets)
    own = np.array([_bright(each) for each in np.split(smooth, offsets[1:-1])])[_owners(offsets)]
    limit = np.maximum(np.minimum(2 * np.sqrt(gains * pedestal), 0.4), _DARK * own)
    dip = smooth - 4 * np.sqrt(gains * (smooth.clip(0) + pedestal))
    dark = (smooth < limit) | (totals < np.minimum(limit, dip))
    # Noise lifts a few bins of a long darkness over the limit.
    lone = scipy.ndimage.uniform_filter1d(dark.astype(float), 15) > 0.6
    return dark | (lone & (smooth < 2 * limit))
