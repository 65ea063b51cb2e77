"""The data as seen through a fit's Viterbi paths."""

from contextlib import suppress

import numpy as np

from ..arrays import Floats
from ..bursts.camera import CameraCounts, as_counts
from ..bursts.data import BinnedBursts, Bursts
from ..bursts.selection import share
from ..errors import InputError
from .results import HmmFit


def dwell_background(bursts: Bursts | BinnedBursts, fit: HmmFit) -> Floats:
    """(dwells, channels): the background counts expected in each Viterbi dwell."""
    return bursts.background_hz[fit.dwells.bursts] * fit.dwells.durations_s[:, None]


def dwell_levels(bursts: Bursts | BinnedBursts, fit: HmmFit) -> Floats:
    """Each Viterbi dwell's measured proximity factor, less background if the fit's levels are."""
    signal = fit.dwells.counts - dwell_background(bursts, fit) * (fit.method == "photon")
    return share(signal[:, 1], signal[:, :2].sum(axis=1))


def binned_histogram(bursts: Bursts | BinnedBursts, fit: HmmFit) -> tuple[Floats, Floats, Floats]:
    """Edges, and the bins' acceptor shares as measured and as drawn from their Viterbi levels."""
    repeats, edges = 5, np.linspace(0, 1, 32)
    bins = bursts.binned(fit.bin_s or 1e-3) if isinstance(bursts, Bursts) else bursts
    states = fit.path
    if isinstance(bursts, Bursts) and fit.bin_s is None:
        states = np.zeros(len(bins.counts), np.uint8)
        states[bursts.bin_numbers(bins.bin_s)[0]] = fit.path
    pedestals = np.zeros((len(bins.counts), 2))
    with suppress(InputError):  # The published methods also fit what has no noise to measure.
        bins = as_counts(bins) if bins is bursts else bins
    if isinstance(bins, CameraCounts):
        pedestals = np.repeat(bins.background_hz[:, :2], np.diff(bins.offsets), axis=0) * bins.bin_s
    signal = bins.counts[:, :2] - pedestals
    lit = (signal.sum(axis=1) >= 1) & (states < fit.n_states)
    light, pedestals = signal[lit].sum(axis=1), pedestals[lit]
    totals = light + pedestals.sum(axis=1)
    chances = (light * fit.levels[states[lit]] + pedestals[:, 1]) / totals
    trials = totals.round().astype(np.int64)
    drawn = np.random.default_rng(0).binomial(trials, chances, (repeats, trials.size))
    drawn = (drawn * (totals / trials) - pedestals[:, 1]) / light
    measured, predicted = (
        np.histogram(each.clip(0, 1), edges)[0] for each in (signal[lit, 1] / light, drawn)
    )
    return edges, measured.astype(np.float64), predicted / repeats
