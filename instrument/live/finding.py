"""A run's bursts, also while a search that chooses itself has yet to choose."""

from dataclasses import replace

from ...analysis.arrays import Floats
from ...analysis.bursts.data import Bursts
from ...analysis.bursts.finder import BurstFinder
from ...analysis.bursts.settings import BurstSearch
from ...analysis.photons import DetectorMap, PhotonChunk


class LiveFinder:
    """The choice can take minutes, and until then the published thresholds stand in.

    `feed` and `finish` return bursts, and whether those replace all that came before.
    """

    def __init__(self, clock_s: float, detector_map: DetectorMap, search: BurstSearch) -> None:
        self._finder = BurstFinder(clock_s, detector_map, search)
        self._stand_in: BurstFinder | None = None
        if search.kind == "auto":
            # The thresholds' usual shortest burst must not lie above the longest.
            shortest_ms = 0.0 if (search.max_length_ms or 5) < 5 else search.min_length_ms
            self._thresholds = replace(search, kind="threshold", min_length_ms=shortest_ms)
            self._stand_in = BurstFinder(clock_s, detector_map, self._thresholds)

    @property
    def background_hz(self) -> Floats:
        return (self._stand_in or self._finder).background_hz

    def feed(self, chunk: PhotonChunk) -> tuple[Bursts, bool]:
        provisional = self._stand_in.feed(chunk) if self._stand_in else None
        return self._either(self._finder.feed(chunk), provisional)

    def finish(self) -> tuple[Bursts, bool]:
        provisional = self._stand_in.finish() if self._stand_in else None
        return self._either(self._finder.finish(), provisional)

    def _either(self, own: Bursts, provisional: Bursts | None) -> tuple[Bursts, bool]:
        if provisional is None:
            return own, False
        if (choice := self._finder.choice) is None:
            return provisional, False
        self._stand_in = None
        # The same search has found the same bursts, so the fits that are under way can go on.
        if choice.search == self._thresholds:
            return replace(provisional, choice=choice), False
        return own, True
