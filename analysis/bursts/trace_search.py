"""The published burst search on traces that were binned elsewhere."""

from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints
from ..errors import InputError
from ..photons import DetectorMap, Photons
from .data import BinnedBursts, offsets_of
from .finder import find_bursts
from .settings import BurstSearch

TICKS_IN_BIN = 1024
MOST_COUNTS = 5e7


def _as_photons(counts: Floats, bin_s: float) -> Photons:
    """Scatter each bin's counts over it, which keeps the statistics that the background needs."""
    if counts.sum() > MOST_COUNTS:
        raise InputError(
            f"A trace holds {counts.sum():.2g} counts, and a burst search takes {MOST_COUNTS:.0e}. "
            "Cut it into shorter files, or leave out the search."
        )
    whole = np.rint(counts[:, :2]).astype(np.int64).clip(0)
    bins, detectors = np.divmod(np.repeat(np.arange(whole.size), whole.ravel()), 2)
    ticks = bins * TICKS_IN_BIN + np.random.default_rng(0).integers(TICKS_IN_BIN, size=bins.size)
    order = np.argsort(ticks, kind="stable")
    return Photons(
        ticks=ticks[order],
        detectors=detectors[order],
        clock_s=bin_s / TICKS_IN_BIN,
        detector_map=DetectorMap(),
    )


def search_traces(traces: BinnedBursts, search: BurstSearch) -> tuple[BinnedBursts, Ints]:
    """The bursts in the traces, at their own bin width, and the trace that each is from."""
    if search.kind == "auto":
        search = replace(search, kind="threshold")
    if search.kind != "threshold":
        raise InputError(
            f"The {search.kind} search needs the time of each photon, and traces have only bins. "
            "Use the threshold search."
        )
    # The upper limits apply to whole bursts, so only after the pieces of long ones are joined.
    unselected = replace(search, max_photons=None, max_length_ms=None, e_range=None)
    unselected = replace(unselected, bin_ms=1e3 * traces.bin_s)
    counts, lengths, backgrounds, origins = [], [], [], []
    for number, trace in enumerate(np.split(traces.counts, traces.offsets[1:-1])):
        found = find_bursts(_as_photons(trace, traces.bin_s), unselected)
        starts, stops = found.start_ticks // TICKS_IN_BIN, -(-found.stop_ticks // TICKS_IN_BIN)
        apart = starts > np.append(-1, stops[:-1])[: starts.size]
        for start, stop in zip(starts[apart], stops[np.roll(apart, -1)], strict=True):
            counts.append(trace[start:stop])
            lengths.append(stop - start)
            origins.append(number)
        backgrounds.append(found.background_hz[apart])
    bursts = BinnedBursts(
        counts=np.concatenate([traces.counts[:0], *counts]),
        offsets=offsets_of(lengths),
        bin_s=traces.bin_s,
        background_hz=np.concatenate(backgrounds),
    )
    kept = search.selected(bursts)
    return bursts[kept], np.array(origins, np.int64)[kept]
