"""On a computer's first run, compiles the analysis while the source opens and records.

Left to the first photons, most of that would come after the recording. Made-up photons go through
the same calls as the run's will, in the same order, and the results are dropped.
"""

import threading

import numpy as np

from ...analysis.bursts.finder import find_bursts
from ...analysis.bursts.settings import BurstSearch
from ...analysis.fcs.correlator import Correlator
from ...analysis.fitting import fit_hmm
from ...analysis.hmm.layout import limited_threads
from ...analysis.hmm.results import HmmFit
from ...analysis.photons import DetectorMap, Photons
from ...analysis.sample.fit import fit_sample
from ..runtime import on_first_compile
from ..setup import Setup

_CLOCK_S, _SECONDS, _BURSTS, _BURST_PHOTONS, _BURST_S = 1e-8, 3.0, 20, 300, 0.01


def rehearse_if_cold(setup: Setup) -> None:
    """The first kernel that a run needs tells whether the cache is empty."""
    photons, cold = made_up_photons(), threading.Event()
    with on_first_compile(cold.set):
        correlator = Correlator(photons.clock_s, photons.detector_map)
        for chunk in photons.chunks():
            correlator.feed(chunk)
    if cold.is_set():
        rehearse_fit(photons, setup)


def rehearse_fit(photons: Photons, setup: Setup) -> HmmFit:
    if setup.bursts.kind != "threshold":
        find_bursts(photons, BurstSearch(kind="window"))
    bursts = find_bursts(photons)
    with limited_threads(1):
        return fit_sample(bursts, 1) if setup.analysis.fits_sample else fit_hmm(bursts, 2)


def made_up_photons() -> Photons:
    """Bursts of one colour on a little background."""
    rng = np.random.default_rng(0)
    starts_s = np.repeat(np.linspace(0, _SECONDS, _BURSTS, endpoint=False), _BURST_PHOTONS)
    lit_s = starts_s + rng.uniform(0, _BURST_S, starts_s.size)
    times_s = np.sort(np.append(lit_s, rng.uniform(0, _SECONDS, starts_s.size)))
    return Photons(
        ticks=(times_s / _CLOCK_S).astype(np.int64),
        detectors=rng.integers(2, size=times_s.size, dtype=np.uint8),
        clock_s=_CLOCK_S,
        detector_map=DetectorMap(),
    )
