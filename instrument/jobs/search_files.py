"""The bursts of one or more files, found while the files stream by."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from ...analysis.bursts.data import BinnedBursts, Bursts
from ...analysis.bursts.finder import BurstFinder, join_recordings
from ...analysis.bursts.settings import BurstSearch
from ...analysis.bursts.trace_search import search_traces
from ...analysis.errors import InputError, NoBurstsError
from ...analysis.tasks import Progress, no_progress, part_of
from ...drivers.source import SourceInfo, joint_origin
from ..files.readers import PhotonFile, open_recordings
from ..files.readers.text_traces import TraceFile, are_traces, read_traces
from ..setup import Setup

FIT_BYTES_PER_PHOTON = 100


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class FoundBursts:
    bursts: Bursts
    source: SourceInfo
    """What holds for all the recordings. It is `simulated` if any of them is."""
    recordings: list[PhotonFile]


def search_files(
    paths: Sequence[Path],
    setup: Setup,
    *,
    progress: Progress = no_progress,
    **reading: Any,
) -> FoundBursts:
    """Raises NoBurstsError if there are none. `reading` goes to `open_recording`."""
    recordings = open_recordings(paths, detectors=setup.detectors, card=setup.card, **reading)
    finders = [
        BurstFinder(recording.info.clock_s, recording.require_detector_map(), setup.bursts)
        for recording in recordings
    ]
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
        raise NoBurstsError(_why_none(recordings, setup.bursts))
    return FoundBursts(bursts=bursts, source=_common_source(recordings), recordings=recordings)


def bursts_of_files(
    paths: Sequence[Path],
    setup: Setup,
    *,
    trace_bin_ms: float | None = None,
    search_in_traces: bool = False,
    progress: Progress = no_progress,
    **reading: Any,
) -> tuple[Bursts | BinnedBursts, SourceInfo | None, Sequence[PhotonFile | TraceFile]]:
    """As `search_files`, but for text traces too. Those have no source, and a file a burst."""
    if not paths:
        raise InputError("There is nothing to analyse. Give at least one file.")
    if not are_traces(paths, reading.get("format")):
        found = search_files(paths, setup, progress=progress, **reading)
        return found.bursts, found.source, found.recordings
    if given := [name for name, value in reading.items() if value is not None]:
        raise InputError(
            f"--{given[0]} is for files of photons. A text trace's columns are time, donor and "
            "acceptor, unless its header names them otherwise."
        )
    traces, files = read_traces(paths, trace_bin_ms)
    known_hz = setup.bursts.background_hz
    if not search_in_traces:
        if known_hz is not None:
            traces = replace(traces, background_hz=np.tile(known_hz[:2], (len(traces), 1)))
        return traces, None, files
    bursts, origins = search_traces(traces, setup.bursts)
    if len(bursts) == 0:
        raise NoBurstsError(
            "No bursts were found in the traces. Lower --start-khz, or leave out the flags of the "
            "burst search to take each trace whole."
        )
    return bursts, None, [files[origin] for origin in origins]


def _common_source(recordings: Sequence[PhotonFile]) -> SourceInfo:
    infos = [recording.info for recording in recordings]
    differing: dict[str, Any] = {
        name: None
        for name in ("detector_map", "nanotime_bins", "nanotime_s", "laser_rate_hz")
        if len({getattr(info, name) for info in infos}) > 1
    }
    return replace(infos[0], **joint_origin(infos), **differing)


def _why_none(recordings: Sequence[PhotonFile], search: BurstSearch) -> str:
    where = recordings[0].path if len(recordings) == 1 else f"the {len(recordings)} files"
    photons = sum(int(recording.counts.sum()) for recording in recordings)
    if photons == 0:
        return f"There are no bursts in {where}, and no photons at all. Check the file."
    if search.kind == "threshold":
        cause = (
            f"Nothing rises {search.start_khz:g} kHz above the background and lasts "
            f"{search.shortest_ms:g} ms. Lower --start-khz or --min-length-ms or, for small, fast "
            "molecules, use --search window."
        )
    else:
        cause = (
            f"No run of {search.fewest_photons} photons is dense enough. Lower --min-photons or "
            "widen --window-us."
        )
    if search.e_range or search.s_range or search.max_photons or search.max_length_ms:
        cause = "None is both bright enough and within the selection. Widen the selection."
    return f"No bursts were found among the {photons:,} photons of {where}. {cause}"
