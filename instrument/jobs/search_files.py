"""The bursts of one or more files, found while the files stream by."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np
import psutil

from ...analysis.bursts.choice import choose_search
from ...analysis.bursts.data import BinnedBursts, Bursts
from ...analysis.bursts.finder import BurstFinder, join_recordings
from ...analysis.bursts.settings import RANGES, BurstSearch, SearchChoice
from ...analysis.bursts.trace_search import search_traces
from ...analysis.errors import InputError, NoBurstsError
from ...analysis.tasks import Progress, no_progress, part_of
from ...drivers.source import SourceInfo, joint_origin
from ..files.data_set import DataSet, alike
from ..files.readers import PhotonFile
from ..files.readers.text_traces import are_traces, read_traces
from ..setup import Setup
from .origin import Origin

Span = tuple[float, float]
Steps = Callable[[str], Progress]
"""Is told the name of a job's next step, and returns what takes that step's progress."""
Kind = TypeVar("Kind", bound=Bursts | BinnedBursts, covariant=True)
FIT_BYTES_PER_PHOTON = 100
# By then the search has handed out every burst that ended before.
READ_BEYOND_S = 10.0


@dataclass(frozen=True, eq=False)
class Found(Generic[Kind]):
    """A job takes this in place of its files, so that several jobs can share one search."""

    bursts: Kind
    source: SourceInfo | None
    """What holds for all the recordings. It is `simulated` if any of them is. Traces have none."""
    origins: Sequence[Origin] = ()
    """One for each recording or, for text traces, for each burst."""
    recordings: Sequence[PhotonFile] = ()
    trace_search: BurstSearch | None = None
    """What found the bursts within text traces. Bursts of photons know their own search."""


Data = DataSet | Found[Bursts | BinnedBursts]


def unwatched(_step: str) -> Progress:
    return no_progress


def search_recordings(
    recordings: Sequence[PhotonFile],
    setup: Setup,
    progress: Progress = no_progress,
    flags: tuple[str, ...] = (),
) -> Found[Bursts]:
    """Raises NoBurstsError if there are none. `flags` are those that opened the recordings."""
    streams = [(each.info.clock_s, each.require_detector_map(), each.chunks) for each in recordings]
    chosen = choose_search(streams, setup.bursts)
    finders = [BurstFinder(clock_s, detector_map, chosen) for clock_s, detector_map, _ in streams]
    found, held, room = [], 0, psutil.virtual_memory().available // FIT_BYTES_PER_PHOTON
    for index, (recording, finder) in enumerate(zip(recordings, finders, strict=True)):
        share = part_of(progress, index / len(recordings), (index + 1) / len(recordings))
        parts = []
        for part in filter(len, map(finder.feed, recording.chunks(share))):
            parts.append(part)
            if (held := held + part.ticks.size) > room:
                raise InputError(
                    f"The bursts hold more than the {room:,} photons that can be fitted in this "
                    "computer's free memory. Take fewer files, or select bursts with --min-photons."
                )
        found.append(Bursts.concatenate([*parts, finder.finish()]))
    bursts = join_recordings(found)
    if len(bursts) == 0:
        raise NoBurstsError(_why_none(recordings, chosen))
    origins = [_origin(each, int(each.counts.sum()), flags) for each in recordings]
    return Found(bursts, _common_source(recordings), origins, recordings)


def search_files(data: Data, setup: Setup, steps: Steps) -> Found[Bursts | BinnedBursts]:
    """The bursts in files of photons, or in text traces."""
    if isinstance(data, Found):
        return data
    if not data.paths:
        raise InputError("There is nothing to analyse. Give at least one file.")
    if not are_traces(data.paths, data.format):
        return search_recordings(data.open(setup), setup, steps("Finding bursts"), data.flags())
    if given := [name for name, value in data.reading.items() if value is not None]:
        raise InputError(
            f"--{given[0]} is for files of photons. A text trace's columns are time, donor and "
            "acceptor, unless its header names them otherwise."
        )
    traces, files = read_traces(data.paths, data.trace_bin_ms)
    flags = data.flags(traces=True)
    origins = [Origin(file.path, "binned trace", tuple(file.notes), 0, flags) for file in files]
    if not data.search_in_traces:
        if (known_hz := setup.bursts.background_hz) is not None:
            each_hz = (*known_hz, 0.0)[: traces.n_channels]
            traces = replace(traces, background_hz=np.tile(each_hz, (len(traces), 1)))
        return Found(traces, None, origins)
    # The search estimates the background of the donor's laser only.
    traces = replace(traces, counts=traces.counts[:, :2], background_hz=traces.background_hz[:, :2])
    bursts, numbers = search_traces(traces, setup.bursts)
    if len(bursts) == 0:
        raise NoBurstsError(
            "No bursts were found in the traces. Lower --start-khz, or leave out the flags of the "
            "burst search to take each trace whole."
        )
    used = replace(setup.bursts, kind="threshold", bin_ms=1e3 * traces.bin_s)
    return Found(bursts, None, [origins[number] for number in numbers], trace_search=used)


def search_span(
    recording: PhotonFile, setup: Setup, span_s: Span, whole: Found[Bursts] | None, tell: Progress
) -> Found[Bursts]:
    """The bursts that a search of the `whole` recording has there. Without one, less is read."""
    start, stop = np.divide(span_s, recording.info.clock_s)
    parts = [whole.bursts] if whole else _stream(recording, setup, span_s[1] + READ_BEYOND_S, tell)
    bursts = Bursts.concatenate(
        [part[(part.start_ticks >= start) & (part.stop_ticks <= stop)] for part in parts]
    )
    if len(bursts) == 0:
        raise NoBurstsError(
            f"No whole burst lies from {span_s[0]:.3f} to {span_s[1]:.3f} s. Select a longer "
            "region, or lower the thresholds."
        )
    photons = whole.origins[0].photons if whole else 0
    return Found(bursts, recording.info, [_origin(recording, photons, None)])


def _stream(recording: PhotonFile, setup: Setup, stop_s: float, tell: Progress) -> Iterator[Bursts]:
    clock_s, detector_map = recording.info.clock_s, recording.require_detector_map()
    chosen = choose_search([(clock_s, detector_map, recording.chunks)], setup.bursts)
    finder = BurstFinder(clock_s, detector_map, chosen)
    for chunk in recording.chunks():
        yield finder.feed(chunk)
        if (reached_s := chunk.until_tick * recording.info.clock_s) > stop_s:
            return
        tell(reached_s / stop_s)
    yield finder.finish()


def _origin(recording: PhotonFile, photons: int, flags: tuple[str, ...] | None) -> Origin:
    return Origin(
        recording.path, recording.info.description, tuple(recording.notes), photons, flags
    )


def _common_source(recordings: Sequence[PhotonFile]) -> SourceInfo:
    infos = [recording.info for recording in recordings]
    differing: dict[str, Any] = {
        name: None
        for name, values in (
            ("detector_map", [info.detector_map for info in infos]),
            ("nanotime_bins", [info.nanotime_bins for info in infos]),
            ("nanotime_s", alike([info.nanotime_s for info in infos])),
            ("laser_rate_hz", alike([info.laser_rate_hz for info in infos])),
        )
        if len(set(values)) > 1
    }
    return replace(infos[0], **joint_origin(infos), **differing)


def _why_none(recordings: Sequence[PhotonFile], chosen: BurstSearch | SearchChoice) -> str:
    where = recordings[0].path if len(recordings) == 1 else f"the {len(recordings)} files"
    photons = sum(int(recording.counts.sum()) for recording in recordings)
    if photons == 0:
        return f"There are no bursts in {where}, and no photons at all. Check the file."
    search = chosen.search if isinstance(chosen, SearchChoice) else chosen
    if isinstance(chosen, SearchChoice) and chosen.molecules == "unseen":
        cause = (
            "No molecule stands out from the background. Check the sample, the focus and which "
            "detector is which. `substep fcs` shows whether anything diffuses."
        )
    elif search.kind == "threshold":
        cause = (
            f"Nothing rises {search.start_khz:g} kHz above the background and lasts "
            f"{search.shortest_ms:g} ms. Lower --start-khz or --min-length-ms"
        ) + ("." if chosen is not search else " or, for small, fast molecules, use --search auto.")
    else:
        cause = (
            f"No run of {search.fewest_photons} photons is dense enough. Lower --min-photons or "
            "widen --window-us."
        )
    if any(getattr(search, name) for name in (*RANGES, "max_photons", "max_length_ms")):
        cause = "None is both bright enough and within the selection. Widen the selection."
    elif isinstance(chosen, SearchChoice) and chosen.molecules != "unseen":
        cause = f"{chosen.sentence} {cause}"
    return f"No bursts were found among the {photons:,} photons of {where}. {cause}"
