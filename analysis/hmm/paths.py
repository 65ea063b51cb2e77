"""From a Viterbi path to its visits."""

import numpy as np

from ..arrays import Bytes
from ..bursts.data import BinnedBursts, Bursts
from .results import Dwells


def dwells_of(bursts: Bursts | BinnedBursts, path: Bytes) -> Dwells:
    """Cut a path of one state for each photon, or bin, into visits.

    Between photons, a step is placed midway.
    """
    rows = np.union1d(np.flatnonzero(path[1:] != path[:-1]) + 1, bursts.offsets[:-1])
    owners = np.searchsorted(bursts.offsets, rows, side="right") - 1
    lengths = np.diff(rows, append=path.size)
    opens, closes = rows == bursts.offsets[owners], rows + lengths == bursts.offsets[owners + 1]
    if isinstance(bursts, Bursts):
        origins = bursts.start_ticks[owners]
        midway = (bursts.ticks[rows] - origins + bursts.ticks[rows - 1] - origins) / 2
        starts_s = np.where(opens, 0.0, midway * bursts.clock_s)
        stops_s = np.where(closes, bursts.durations_s[owners], np.roll(starts_s, -1))
        channels = [bursts.channels == channel for channel in range(bursts.n_channels)]
        counts = np.column_stack([np.add.reduceat(each, rows, dtype=float) for each in channels])
    else:
        starts_s = (rows - bursts.offsets[owners]) * bursts.bin_s
        stops_s = starts_s + lengths * bursts.bin_s
        counts = np.add.reduceat(bursts.counts, rows)
    return Dwells(
        bursts=owners,
        states=path[rows],
        first_rows=rows,
        lengths=lengths,
        starts_s=starts_s,
        durations_s=stops_s - starts_s,
        counts=counts,
        intermediary=~(opens | closes),
    )
