"""The parts of a burst's path that belong to no conformation."""

import numpy as np

from ...analysis.arrays import Bytes, Floats
from ...analysis.bursts.data import BinnedBursts, Bursts
from ...analysis.hmm.paths import dwells_of
from ...analysis.hmm.results import HmmFit
from ...analysis.sample.results import SampleFit


def dark_stretches(
    bursts: Bursts | BinnedBursts, fit: HmmFit | None, index: int
) -> tuple[Floats, Bytes]:
    """Start and stop of each, in seconds into the burst, and NO_ACCEPTOR, NO_DONOR or OTHER."""
    if not isinstance(fit, SampleFit):
        return np.empty((0, 2)), np.empty(0, np.uint8)
    first, stop = bursts.offsets[index % len(bursts) :][:2]
    visits = dwells_of(bursts[index], fit.path[first:stop])
    dark = visits.states >= fit.n_states
    spans_s = np.column_stack([visits.starts_s, visits.starts_s + visits.durations_s])
    return spans_s[dark], visits.states[dark] - np.uint8(fit.n_states)
