"""What the online stage adds up for the viewers, each in a fixed amount of memory."""

from collections import deque
from typing import TYPE_CHECKING

import numpy as np

from ...analysis.bursts.data import Bursts
from ...analysis.bursts.selection import proximity_factors, stoichiometries
from ...analysis.errors import InputError
from ...analysis.fcs.correlator import Correlator
from ...analysis.fcs.settings import FcsSettings
from ...analysis.photons import PhotonChunk
from ...drivers.source import SourceInfo
from .wire import Message

if TYPE_CHECKING:
    from ..jobs.fcs import FcsResult

EDGES = np.linspace(-0.1, 1.1, 61)
RECENT_BURSTS = 2000
DECAY_BINS = 1024


class BurstTally:
    """The histogram of all bursts so far, and the places of the latest."""

    def __init__(self, alternating: bool) -> None:
        self.count = 0
        self._counts = np.zeros((EDGES.size - 1,) * (1 + alternating), np.int64)
        self._recent = np.empty((0, 3))

    def add(self, bursts: Bursts) -> None:
        columns = [proximity_factors(bursts)]
        if self._counts.ndim == 2:
            columns.append(stoichiometries(bursts))
        self._counts += np.histogramdd(columns, [EDGES] * len(columns))[0].astype(np.int64)
        spans_s = np.column_stack([bursts.start_ticks, bursts.stop_ticks]) * bursts.clock_s
        rows = np.column_stack([spans_s, columns[0]])
        self._recent = np.concatenate([self._recent, rows])[-RECENT_BURSTS:]
        self.count += len(bursts)

    def snapshots(self) -> list[Message]:
        arrays = {"edges": EDGES, "e": self._counts.reshape(EDGES.size - 1, -1).sum(axis=1)}
        if self._counts.ndim == 2:
            arrays["e_s"] = self._counts.copy()
        recent = {"spans_s": self._recent[:, :2], "e": self._recent[:, 2]}
        data = {"bursts": self.count}
        return [Message("histogram", data, arrays), Message("bursts", data, recent)]


class RecentBursts:
    """The latest bursts, up to a number of photons."""

    def __init__(self, max_photons: int) -> None:
        self._max_photons = max_photons
        self._parts: deque[Bursts] = deque()
        self._held = 0
        self.photons_seen = 0

    def add(self, bursts: Bursts) -> None:
        self.photons_seen += bursts.ticks.size
        if bursts.ticks.size > self._max_photons:
            first = np.searchsorted(bursts.offsets, bursts.ticks.size - self._max_photons)
            bursts = bursts[min(int(first), len(bursts) - 1) :]
        self._parts.append(bursts)
        self._held += bursts.ticks.size
        while self._held > self._max_photons and len(self._parts) > 1:
            self._held -= self._parts.popleft().ticks.size

    def parts(self) -> list[Bursts]:
        return list(self._parts)


class Decays:
    """A histogram of nanotimes for each detector."""

    def __init__(self, info: SourceInfo) -> None:
        assert info.nanotime_bins is not None
        self._pooled = -(-info.nanotime_bins // DECAY_BINS)
        self._bins = -(-info.nanotime_bins // self._pooled)
        self._bin_s = info.nanotime_s and info.nanotime_s * self._pooled
        self._counts = np.zeros((256, self._bins), np.int64)

    def add(self, chunk: PhotonChunk) -> None:
        if chunk.nanotimes is None or not chunk.ticks.size:
            return
        bins = np.minimum(chunk.nanotimes // self._pooled, self._bins - 1)
        counts = np.bincount(chunk.detectors.astype(np.intp) * self._bins + bins)
        self._counts.reshape(-1)[: counts.size] += counts

    def snapshot(self) -> Message:
        used = np.flatnonzero(self._counts.any(axis=1))
        data = {"detectors": used, "bin_s": self._bin_s}
        return Message("decays", data, {"counts": self._counts[used]})


class LiveFcs:
    """The correlation of the whole run so far, with its fit once there is a decay to fit."""

    def __init__(self, info: SourceInfo, settings: FcsSettings) -> None:
        self._settings, self._simulated = settings, info.simulated
        self._correlator = Correlator(info.clock_s, info.detector_map, settings)

    def add(self, chunk: PhotonChunk) -> None:
        self._correlator.feed(chunk)

    def snapshot(self, *, last: bool = False) -> Message | None:
        # The fit's libraries take half a second to load, which the first bursts need not wait for.
        from ..jobs.fcs import analyze_correlation

        try:
            curve = self._correlator.finish() if last else self._correlator.curve()
            result = analyze_correlation(curve, self._settings, simulated=self._simulated)
        except InputError:  # Too few photons so far.
            return None
        return fcs_message(result)


def fcs_message(result: "FcsResult") -> Message:
    arrays = result.arrays()
    data = {key: value for key, value in result.summary().items() if key not in arrays}
    if result.fit:
        arrays |= {"fit_lag_s": result.fit.lag_s, "fit_g": result.fit.g}
    return Message("fcs", data, arrays)
