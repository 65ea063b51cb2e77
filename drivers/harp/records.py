"""A streaming decoder for the T2 and T3 records that a MultiHarp and a HydraHarp share."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from ...analysis.photons import PhotonChunk
from ..chunks import empty_chunk, join_chunks, split_chunk
from .library import Records

NANOTIME_BINS = 1 << 15
SYNC_DETECTOR = 64
"""The SYNC input in T2 mode, numbered as in a .ptu file."""
# A record's top seven bits: an input below 64, then the SYNC, 15 masks of markers, and this.
_LAST_MARKER, _OVERFLOW = 79, 127


class HarpDecoder:
    """Turns records into chunks. Where they are cut never changes the result.

    Inputs may come out of order, so photons are held back until the next overflow, before which
    no later record can lie. Markers become the extras `markers/ticks` and `markers/inputs`.
    """

    def __init__(self, *, t3: bool, first_tick: int = 0) -> None:
        self._t3 = t3
        self._time_bits = 10 if t3 else 25
        self._base = first_tick
        self._held = empty_chunk(first_tick, nanotimes=t3)
        self.reached_tick = first_tick
        self.counts = Counter(records=0, photons=0, markers=0, undefined=0)

    def feed(self, records: Records) -> PhotonChunk:
        kinds = (records >> 25).astype(np.uint8)
        times = records & (1 << self._time_bits) - 1
        overflows = np.flatnonzero(kinds == _OVERFLOW)
        # Each record takes the base of the last overflow before it. A count of 0 means 1.
        periods = np.maximum(times[overflows], 1).astype(np.int64)
        bases = self._base + (np.cumsum(np.r_[0, periods]) << self._time_bits)
        ticks = np.repeat(bases, np.diff(np.r_[0, overflows, records.size])) + times
        self._base = int(bases[-1])

        photons = np.flatnonzero(kinds < SYNC_DETECTOR + (not self._t3))
        markers = np.flatnonzero((kinds > SYNC_DETECTOR) & (kinds <= _LAST_MARKER))
        self.counts.update(
            records=records.size,
            photons=photons.size,
            markers=markers.size,
            undefined=records.size - photons.size - markers.size - overflows.size,
        )
        extras: dict[str, Any] = {
            "markers/ticks": ticks[markers],
            "markers/inputs": kinds[markers] - np.uint8(SYNC_DETECTOR),
        }
        nanotimes = (
            (records[photons] >> 10 & NANOTIME_BINS - 1).astype(np.uint16) if self._t3 else None
        )
        new = PhotonChunk(
            ticks=ticks[photons],
            detectors=kinds[photons],
            nanotimes=nanotimes,
            extras=extras if markers.size else {},
            until_tick=self._base,
        )
        chunk = _in_order(join_chunks(self._held, new))
        self.reached_tick = int(chunk.ticks[-1:].max(initial=max(self._base, self.reached_tick)))
        ready, self._held = split_chunk(chunk, self._base)
        return ready

    def finish(self) -> PhotonChunk:
        """Return what was held back."""
        last = replace(self._held, until_tick=self.reached_tick)
        self._held = empty_chunk(self.reached_tick, nanotimes=self._t3)
        return last


def _in_order(chunk: PhotonChunk) -> PhotonChunk:
    if not np.any(chunk.ticks[1:] < chunk.ticks[:-1]):
        return chunk
    order = np.argsort(chunk.ticks, kind="stable")
    return replace(
        chunk,
        ticks=chunk.ticks[order],
        detectors=chunk.detectors[order],
        nanotimes=None if chunk.nanotimes is None else chunk.nanotimes[order],
    )
