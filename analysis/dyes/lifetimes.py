"""Decay histograms, and the donor's lifetime in each state."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize

from ..arrays import Floats, Ints, Words
from ..bursts.data import Bursts
from ..calibration import Calibration
from ..errors import InputError
from ..hmm.results import HmmFit
from ..photons import DONOR, DetectorMap, PhotonChunk, Photons
from .anisotropy import polarised_detectors
from .state_photons import GROUPS, reach_95, sure_photons

MOST_BINS = 512
LEAST_PHOTONS = 100
# The end of the range is left out, where converters roll off and the next pulse may rise.
USED_RANGE = 0.95


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Decays:
    """Raw histograms of the delay after the laser pulse, one for each detector with photons."""

    times_ns: Floats
    """The middles of the bins."""
    detectors: tuple[int, ...]
    counts: Ints


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Lifetimes:
    """One exponential for each state, with its 95 % interval. NaN where there is no decay."""

    ns: Floats
    ns_ci: Floats
    reduced_chi2: Floats
    times_ns: Floats
    """Since the peak of the decay."""
    counts: Floats
    """(states, times): all donor detectors, brought into step. Perpendicular ones count 2G-fold."""
    model: Floats
    """(states, times): NaN before the fitted tail."""


def decay_histograms(
    photons: Photons | PhotonChunk | Bursts, nanotime_s: float | None = None
) -> Decays:
    """Histogram the nanotimes. Photons know their `nanotime_s`; bursts and chunks need it given."""
    nanotimes, detectors, _, bin_ns = _binned(
        photons, nanotime_s or getattr(photons, "nanotime_s", None)
    )
    bins = int(nanotimes.max(initial=0)) + 1
    counts = np.bincount(detectors * bins + nanotimes, minlength=256 * bins).reshape(256, bins)
    present = np.flatnonzero(counts.any(axis=1))
    return Decays(
        times_ns=(np.arange(bins) + 0.5) * bin_ns,
        detectors=tuple(present.tolist()),
        counts=counts[present],
    )


def _binned(
    photons: Photons | PhotonChunk | Bursts, nanotime_s: float | None
) -> tuple[Words, Ints, int, float]:
    """Nanotimes in wider bins, detectors, and the bins' width in the old ones and in ns."""
    if photons.nanotimes is None or photons.detectors is None or not nanotime_s:
        raise InputError(
            "Decays need nanotimes and the width of their bins. Record with a pulsed laser, and "
            "keep a .spc file's .set file beside it."
        )
    width = 1 << (int(photons.nanotimes.max(initial=0)) // MOST_BINS).bit_length()
    detectors = photons.detectors.astype(np.int64)
    return photons.nanotimes // width, detectors, width, 1e9 * nanotime_s * width


def state_lifetimes(
    bursts: Bursts,
    fit: HmmFit,
    detector_map: DetectorMap,
    nanotime_s: float | None,
    calibration: Calibration | None = None,
) -> Lifetimes:
    """Fit the tail of each state's donor decay, above a flat background.

    There is no deconvolution, so a lifetime must be well above the instrument's response time.
    """
    nanotimes, detectors, width, bin_ns = _binned(bursts, nanotime_s)
    sure = sure_photons(bursts, fit, DONOR)
    cells, nanotimes, detectors = sure.cells, nanotimes[sure.chosen], detectors[sure.chosen]
    pulses = {}
    for detector in np.flatnonzero(np.bincount(detectors) >= LEAST_PHOTONS):
        histogram = np.bincount(nanotimes[detectors == detector])
        if pulse := _find_pulse(histogram, detector_map, width):
            pulses[detector] = pulse
    if not pulses:
        raise InputError("The donor's nanotimes show no decay. Lifetimes need a pulsed laser.")

    before = max(rise for _, rise, _ in pulses.values())
    lags = np.arange(-2 * before, min(length for _, _, length in pulses.values()))
    weights, peaks = np.zeros(256), np.zeros(256, np.int64)
    for detector, (peak, _, _) in pulses.items():
        weights[detector], peaks[detector] = 1, peak
    # This sum of the two polarisations is free of the molecule's rotation.
    g_factor = (calibration or Calibration()).g_factor
    weights[polarised_detectors(detector_map, DONOR)[1]] *= 2 * g_factor
    columns = nanotimes - peaks[detectors] - lags[0]
    inside = (columns >= 0) & (columns < lags.size)
    places, weights = (cells * lags.size + columns)[inside], weights[detectors[inside]]
    counts = np.bincount(places, weights, fit.n_states * GROUPS * lags.size)
    counts = counts.reshape(fit.n_states, GROUPS, lags.size)
    noise = np.sum(weights**2) / np.sum(weights)

    tail = lags >= before
    rows, model = np.full((fit.n_states, 4), np.nan), np.full((fit.n_states, lags.size), np.nan)
    for state, grouped in enumerate(counts[:, :, tail]):
        if grouped.sum() >= LEAST_PHOTONS * noise and (found := _fit_tail(grouped)):
            rows[state], model[state, tail] = found
    return Lifetimes(
        ns=rows[:, 0] * bin_ns,
        ns_ci=rows[:, 1:3] * bin_ns,
        reduced_chi2=rows[:, 3] / noise,
        times_ns=lags.astype(float) * bin_ns,
        counts=counts.sum(axis=1),
        model=model,
    )


def _find_pulse(
    histogram: Ints, detector_map: DetectorMap, width: int
) -> tuple[int, int, int] | None:
    """The bin of the peak, the bins that the response takes to die away, and the usable ones."""
    smooth = ndimage.gaussian_filter1d(histogram.astype(np.float64), 1.5)
    peak, floor = int(smooth.argmax()), np.median(smooth[histogram > 0])
    if smooth[peak] < 1.5 * floor + 4 * np.sqrt(floor):
        return None
    low = np.flatnonzero(smooth[:peak] < (smooth[peak] + floor) / 2)
    rise = peak - int(low[-1]) if low.size else peak
    end = histogram.size
    alternation = detector_map.alternation
    if alternation and alternation.kind == "pie" and alternation.donor_window[1] // width > peak:
        end = min(end, alternation.donor_window[1] // width)
    # In a range longer than the laser's period, the next pulse ends the decay.
    fallen = np.minimum.accumulate(smooth[peak:end])
    again = np.flatnonzero(smooth[peak:end] > 1.5 * fallen + 6 * np.sqrt(fallen + 1))
    length = int(USED_RANGE * (again[0] - 2 * rise if again.size else end - peak))
    return (peak, max(rise, 1), length) if length >= rise + 10 else None


def _fit_tail(grouped: Floats) -> tuple[tuple[float, ...], Floats] | None:
    """Poisson maximum likelihood: the lifetime in bins, its limits and χ², and the model."""
    counts, bins = grouped.sum(axis=0), np.arange(grouped.shape[1])

    def shape(x: Floats) -> tuple[Floats, Floats]:
        """The density over the bins, and its slopes with log(lifetime) and the flat share."""
        scaled = bins * np.exp(-x[0])
        decay = np.exp(-scaled) / np.exp(-scaled).sum()
        slopes = [(1 - x[1]) * decay * (scaled - scaled @ decay), 1 / bins.size - decay]
        return (1 - x[1]) * decay + x[1] / bins.size, np.array(slopes)

    def misfit(x: Floats) -> tuple[float, Floats]:
        density, slopes = shape(x)
        return -np.log(density) @ shares, -slopes @ (shares / density)

    shares = counts / counts.sum()
    first = min(
        ((np.log(bins.size / part), flat) for part in (3, 10, 30) for flat in (0.1, 0.7)),
        key=lambda x: misfit(np.array(x))[0],
    )
    limits = [(0, np.log(3 * bins.size)), (1e-6, 1 - 1e-6)]
    x = optimize.minimize(misfit, first, jac=True, bounds=limits, tol=1e-12).x
    density, slopes = shape(x)
    information = counts.sum() * (slopes / density) @ slopes.T
    inverse = np.linalg.pinv(information)
    moves = inverse[0] @ (slopes / density) @ grouped.T
    filled = grouped.any(axis=1)
    reach = reach_95(moves[filled] - moves[filled].mean(), filled.sum())
    # Beyond a factor of two there is no decay to speak of.
    if not (np.sqrt(inverse[0, 0]) < 0.35 and limits[0][0] < x[0] < limits[0][1]):
        return None
    model = counts.sum() * density
    chi2 = np.mean((counts - model) ** 2 / np.maximum(model, 1))
    return (*np.exp(x[0] + np.array([0, -reach, reach])), chi2), model
