"""The data as seen through a fit's Viterbi paths."""

import numpy as np

from ..arrays import Floats
from ..bursts.data import BinnedBursts, Bursts
from ..bursts.selection import share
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
    totals = bins.counts[:, :2].sum(axis=1)
    lit = totals >= 1
    trials = np.tile(totals[lit].round().astype(np.int64), repeats)
    drawn = np.random.default_rng(0).binomial(trials, np.tile(fit.levels[states[lit]], repeats))
    measured = np.histogram((bins.counts[lit, 1] / totals[lit]).clip(0, 1), edges)[0]
    return edges, measured.astype(np.float64), np.histogram(drawn / trials, edges)[0] / repeats
