"""The instrument's response to a laser pulse: from a scatterer, or from scatter between bursts."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import ndimage

from ..arrays import Flags, Floats
from ..bursts.lasers import burst_weights
from ..errors import InputError
from ..photons import DetectorMap, Photons

LEAST_PHOTONS = 1000
MOST_BINS = 4096
# Scatter is looked for from this long before the steepest rise until this long after it.
SCATTER_NS = (-1.0, 2.0)


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Response:
    """Histograms of light that has no lifetime. Only their shapes count, not where they lie."""

    origin: Literal["file", "scatter"]
    bin_ns: float
    signals: dict[int, Floats]
    """By detector, less any background."""
    variances: dict[int, Floats]


def bin_ns_of(nanotime_s: float | None, nanotimes: object) -> float:
    if nanotimes is None or not nanotime_s:
        raise InputError(
            "Decays need nanotimes and the width of their bins. Record with a pulsed laser, and "
            "keep a .spc file's .set file beside it."
        )
    return 1e9 * nanotime_s


def _histograms(photons: Photons, *weights: Floats | Flags | None) -> tuple[float, list[Floats]]:
    """The width of a bin, and (256, bins) for each kind of weight, under the donor's laser."""
    bin_ns = bin_ns_of(photons.nanotime_s, photons.nanotimes)
    assert photons.nanotimes is not None
    width = max(int(0.02 / bin_ns), int(photons.nanotimes.max(initial=0)) // MOST_BINS + 1)
    size = int(photons.nanotimes.max(initial=0)) // width + 1
    cells = photons.detectors.astype(np.int64) * size + photons.nanotimes // width
    lit = np.ones(cells.size)
    if windows := photons.detector_map and photons.detector_map.alternation:
        lit *= windows.excited(photons.ticks, photons.nanotimes)[0]
    return bin_ns * width, [
        np.bincount(cells, lit * (1 if each is None else each), 256 * size)
        .reshape(256, size)
        .astype(float)
        for each in weights
    ]


def response_from_counts(counts: dict[int, Floats], bin_ns: float) -> Response:
    """From histograms of a scatterer. Each is cut to its largest peak, and its floor taken off."""
    signals, variances = {}, {}
    for detector, row in counts.items():
        smooth = ndimage.uniform_filter1d(row, max(row.size // 200, 3), mode="wrap")
        filled = np.flatnonzero(row)
        if filled.size == 0:
            continue
        peak, floor = int(smooth.argmax()), float(np.median(smooth[filled[0] : filled[-1] + 1]))
        # A table may hold the peak alone, with no floor on either side.
        floor = floor if floor < 0.1 * smooth[peak] else float(smooth.min())
        high = np.roll(smooth > floor + 1e-3 * (smooth[peak] - floor), -peak)
        if high.all() or smooth[peak] < 3 * floor:
            continue
        kept = (peak + np.arange(-int(high[::-1].argmin()), int(high.argmin()))) % row.size
        if np.sum(row[kept] - floor) >= LEAST_PHOTONS:
            signals[detector], variances[detector] = row[kept] - floor, row[kept]
    if not signals:
        raise InputError(
            f"No detector shows a peak of {LEAST_PHOTONS} counts or more. The response is "
            "recorded from water or a scatterer, with the pulsed laser."
        )
    return Response(origin="file", bin_ns=bin_ns, signals=signals, variances=variances)


def response_of_scatterer(photons: Photons, detectors: DetectorMap | None = None) -> Response:
    """From a recording of water, buffer or a scatterer. `detectors` gives the lasers' windows."""
    photons = replace(photons, detector_map=detectors or photons.detector_map)
    bin_ns, (counts,) = _histograms(photons, None)
    return response_from_counts(dict(enumerate(counts)), bin_ns)


def response_between_bursts(photons: Photons) -> Response | None:
    """From the scatter in a recording of molecules. None if there is too little of it.

    The quiet stretches hold scatter, dark counts, and the light of distant molecules. The last
    has the shape of the bursts' decay, and its amount shows after the scatter has ended.
    """
    if len(photons) < LEAST_PHOTONS or not (weights := burst_weights(photons)).std():
        return None
    quiet = weights <= max(np.quantile(weights, 0.2), 0.1)
    bin_ns, tables = _histograms(
        photons, quiet, weights * ~quiet, weights**2 * ~quiet, weights * quiet
    )
    signals, variances = {}, {}
    for detector in np.flatnonzero(tables[0].sum(axis=1) >= LEAST_PHOTONS).tolist():
        counts, decay, noise, rest = (table[detector] for table in tables)
        decay = decay + rest
        rise = ndimage.gaussian_filter1d(counts, max(0.1 / bin_ns, 1), order=1, mode="wrap")
        early, late = (round(time / bin_ns) for time in SCATTER_NS)
        peak = (int(rise.argmax()) + np.arange(early, late)) % counts.size
        outside = ndimage.minimum_filter1d(ndimage.uniform_filter1d(counts, 9), 19) > 1e-9
        outside[peak] = False
        if outside.sum() < peak.size:
            continue
        # The decay's own noise would shrink its share, unless a smooth copy is the yardstick.
        terms = np.array([np.ones(counts.size), decay])
        tools = np.array([terms[0], ndimage.uniform_filter1d(decay * outside, 15)])[:, outside]
        amounts = np.linalg.lstsq(tools @ terms[:, outside].T, tools @ counts[outside])[0]
        signal = (counts - amounts @ terms)[peak]
        variance = (counts + amounts[1] ** 2 * noise)[peak]
        # What is left of a decay with another lifetime must not pass for scatter.
        if signal.sum() > max(30 * np.sqrt(variance.sum()), abs(amounts[1] * decay[peak].sum())):
            signals[detector], variances[detector] = signal, variance
    if not signals:
        return None
    return Response(origin="scatter", bin_ns=bin_ns, signals=signals, variances=variances)
