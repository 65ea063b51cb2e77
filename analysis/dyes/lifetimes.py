"""Decay histograms, and the donor's lifetime in each state."""

from dataclasses import dataclass
from functools import reduce
from typing import Literal

import numpy as np
from scipy import fft

from ..arrays import Floats, Ints
from ..bursts.data import Bursts, tally
from ..bursts.selection import share
from ..calibration import Calibration
from ..errors import InputError
from ..hmm.results import HmmFit
from ..photons import DONOR, DetectorMap, PhotonChunk, Photons
from .reconvolution import LEAST_PHOTONS, DecayFit, DecayGrid, decay_spectra, fit_decays
from .response import Response, bin_ns_of
from .state_photons import photon_states, reach_95, refined_background_hz, sure_with_mixing

MOST_BINS = 512
LEAST_BURST_PHOTONS = 15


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
    """Since the laser pulse."""
    counts: Floats
    """(states, times): all donor detectors, brought into step. Perpendicular ones count 2G-fold."""
    model: Floats
    """(states, times)."""
    response_origin: Literal["file", "scatter", "edge"]
    response_width_ns: float
    """At half its height, on the first detector."""
    offsets_ns: dict[int, float]
    """How much later than the first each donor detector sees the pulse."""
    donor_alone_ns: float
    """Where the acceptor is dark or missing. NaN if that is too rare."""
    burst_ns: Floats
    """Each burst's mean lifetime, weighted by intensity. NaN with few donor photons."""
    burst_levels: Floats
    """Each burst's proximity factor, over the same stretches."""


def decay_histograms(
    photons: Photons | PhotonChunk | Bursts, nanotime_s: float | None = None
) -> Decays:
    """Histogram the nanotimes. Photons know their `nanotime_s`; bursts and chunks need it given."""
    nanotime_s = nanotime_s or getattr(photons, "nanotime_s", None)
    bin_ns = bin_ns_of(nanotime_s, None if photons.detectors is None else photons.nanotimes)
    assert photons.nanotimes is not None
    assert photons.detectors is not None
    width = 1 << (int(photons.nanotimes.max(initial=0)) // MOST_BINS).bit_length()
    nanotimes, detectors = photons.nanotimes // width, photons.detectors.astype(np.int64)
    bins = int(nanotimes.max(initial=0)) + 1
    counts = np.bincount(detectors * bins + nanotimes, minlength=256 * bins).reshape(256, bins)
    present = np.flatnonzero(counts.any(axis=1))
    return Decays(
        times_ns=(np.arange(bins) + 0.5) * bin_ns * width,
        detectors=tuple(present.tolist()),
        counts=counts[present],
    )


def state_lifetimes(
    bursts: Bursts,
    fit: HmmFit,
    detector_map: DetectorMap,
    nanotime_s: float | None,
    calibration: Calibration | None = None,
    *,
    response: Response | None = None,
    laser_rate_hz: float | None = None,
) -> Lifetimes:
    """Fit each state's donor decay by reconvolution, above dark counts and scatter.

    Without a `response`, it is a Gaussian fitted to the rising edge. Without `laser_rate_hz`,
    the nanotimes are taken to span one period.
    """
    calibration = calibration or Calibration()
    grid = DecayGrid.of(bursts, detector_map, nanotime_s, laser_rate_hz, calibration.g_factor)
    sure, mixing = sure_with_mixing(bursts, fit, DONOR, calibration)
    places = grid.places(bursts)
    counts = grid.histograms(places[sure.chosen], sure.cells, len(mixing))
    rows = np.flatnonzero(counts.sum(axis=(1, 2, 3)) >= LEAST_PHOTONS)
    if rows.size == 0:
        raise InputError("No state has enough donor photons for a lifetime. Measure for longer.")
    mixing = mixing[np.ix_(rows, rows)]
    mixing /= mixing.sum(axis=1, keepdims=True)
    background = sure.background.sum(axis=1)[rows]
    found = fit_decays(grid, counts[rows], mixing, background, response)

    table = np.full((fit.n_states + 1, 3), np.nan)
    for row, ns, moves, error in zip(
        rows, found.ns, found.moves, found.response_errors, strict=True
    ):
        filled = counts[row].any(axis=(1, 2))
        reach = np.hypot(reach_95(moves[filled] - moves[filled].mean(), filled.sum()), 2 * error)
        table[row] = ns * np.exp([0, -reach, reach])

    arrivals = _arrivals(found.pulses)
    model = np.zeros_like(counts[:, 0])
    model[rows] = found.model
    lags, (data, model, variance) = _in_step(
        grid, arrivals, counts.sum(axis=1), model, model * grid.weights[:, None]
    )
    with np.errstate(invalid="ignore"):
        chi2 = np.mean((data - model) ** 2 / np.maximum(variance, 1), axis=1)
    states = slice(fit.n_states)
    known = np.isfinite(table[states, 0])
    burst_ns, burst_levels = _of_bursts(bursts, fit, grid, found, places, arrivals)
    return Lifetimes(
        ns=table[states, 0],
        ns_ci=table[states, 1:],
        reduced_chi2=np.where(known, chi2[states], np.nan),
        times_ns=lags * grid.bin_ns,
        counts=data[states],
        model=np.where(known[:, None], model[states], np.nan),
        response_origin=found.origin,
        response_width_ns=_width(found.pulses[0]) * grid.bin_ns,
        offsets_ns=dict(
            zip(
                grid.detectors.tolist(),
                ((arrivals - arrivals[0]) * grid.bin_ns).tolist(),
                strict=True,
            )
        ),
        donor_alone_ns=table[-1, 0],
        burst_ns=burst_ns,
        burst_levels=burst_levels,
    )


def _arrivals(pulses: Floats) -> Floats:
    """The bin, with its fraction, at which each detector sees the middle of the pulse."""
    period = pulses.shape[1]
    turns = pulses @ np.exp(2j * np.pi * (np.arange(period) + 0.5) / period)
    return np.unwrap(np.angle(turns) % (2 * np.pi)) * period / (2 * np.pi)


def _width(pulse: Floats) -> float:
    """The full width at half height, in bins."""
    fine = np.interp(np.arange(0, pulse.size, 0.05), np.arange(pulse.size), pulse)
    return 0.05 * float(np.sum(fine > pulse.max() / 2))


def _lags(grid: DecayGrid, arrivals: Floats) -> Floats:
    """(detectors, usable bins): the bins since the pulse, from a little before it."""
    lead = grid.period // 10
    return (np.flatnonzero(grid.usable) + 0.5 - arrivals[:, None] + lead) % grid.period - lead


def _in_step(grid: DecayGrid, arrivals: Floats, *tables: Floats) -> tuple[Floats, list[Floats]]:
    """The lags that all detectors have, and the weighted sum over detectors of each table."""
    lags = np.floor(_lags(grid, arrivals)).astype(np.int64)
    shared = reduce(np.intersect1d, lags)
    columns = [np.intersect1d(shared, own, return_indices=True)[2] for own in lags]
    return shared + 0.5, [
        np.sum([table[:, row, own] * grid.weights[row] for row, own in enumerate(columns)], axis=0)
        for table in tables
    ]


def _of_bursts(
    bursts: Bursts, fit: HmmFit, grid: DecayGrid, found: DecayFit, places: Ints, arrivals: Floats
) -> tuple[Floats, Floats]:
    """Each burst's lifetime, from its photons' mean delay, and its proximity factor."""
    lit = photon_states(bursts, fit) < fit.n_states
    owners = np.repeat(np.arange(len(bursts)), bursts.sizes)
    gaps_s = np.diff(bursts.ticks, prepend=0) * bursts.clock_s
    gaps_s[bursts.offsets[:-1]] = 0
    background = refined_background_hz(bursts, fit)[:, :2]
    background *= np.bincount(owners, gaps_s * lit)[:, None]
    counts = tally(owners[lit], bursts.channels[lit], len(bursts), bursts.n_channels)[:, :2]
    signal = counts - background

    # Later photons are nearly all background, and would only add noise.
    longest = np.nanmax(found.ns, initial=0.5) / grid.bin_ns
    lags, bins = _lags(grid, arrivals), np.flatnonzero(grid.usable) % grid.period
    weights = grid.weights[:, None] * (lags < 5 * longest + 3 * _width(found.pulses[0]))
    terms = np.array([weights, weights * lags])
    taus = np.geomspace(0.3, 3 * longest, 100)
    decays = fft.irfft(
        decay_spectra(taus, grid.period)[:, None] * fft.rfft(found.pulses), grid.period
    )
    brightness = found.model.sum(axis=(0, 2))[:, None]
    moments = np.einsum("tdb,mdb->mt", decays[..., bins] * brightness, terms)
    used = lit & (places >= 0)
    count, delay = (
        np.bincount(owners[used], term.ravel()[places[used]], len(bursts))
        - background[:, DONOR] * np.sum(term * found.noise)
        for term in terms
    )
    means = np.maximum.accumulate(moments[1] / moments[0])
    ns = np.interp(share(delay, count), means, taus * grid.bin_ns)
    ns[signal[:, DONOR] < LEAST_BURST_PHOTONS] = np.nan
    return ns, share(signal[:, 1], signal.sum(axis=1))
