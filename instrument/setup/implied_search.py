"""The burst search that applies when the user names none. It depends on what is fitted."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from ...analysis.bursts.settings import BurstSearch

THRESHOLD_KEYS = ("bin_ms", "start_khz", "edge_khz", "max_dip_ms")
WINDOW_KEYS = ("window_photons", "window_us", "window_factor")


class Implied(str):
    """A kind of search that nobody asked for. To all other code it is the plain word.

    Unlike a flag beside the search, it is gone once `replace` gives the search a kind.
    """

    for_sample = "auto"


def _implied(kind: str, for_sample: str) -> Any:
    marked = Implied(kind)
    marked.for_sample = for_sample
    return marked


def left_open(search: BurstSearch | None = None, given: Collection[str] = ()) -> BurstSearch:
    """Mark the search's kind as implied, unless the `given` keys ask for it."""
    search = search or BurstSearch()
    if any(key in given for key in ("kind", *THRESHOLD_KEYS)):
        return search
    for_sample = "window" if any(key in given for key in WINDOW_KEYS) else "auto"
    return replace(search, kind=_implied(search.kind, for_sample))


def search_for(search: BurstSearch, *, sample_model: bool) -> BurstSearch:
    """The sample model's search chooses itself. All other fits keep the published thresholds."""
    if not isinstance(kind := search.kind, Implied):
        return search

    def varied(keys: Collection[str]) -> bool:
        return any(getattr(search, key) != getattr(BurstSearch(), key) for key in keys)

    chosen = "window" if varied(WINDOW_KEYS) else kind.for_sample
    if not sample_model or varied(THRESHOLD_KEYS):
        chosen = "threshold"
    return replace(search, kind=_implied(chosen, kind.for_sample))
