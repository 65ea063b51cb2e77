"""The job `calibrate`: the correction factors, from one mixture or from several files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...analysis.bursts.data import Bursts, retimed
from ...analysis.bursts.finder import BurstFinder, join_recordings
from ...analysis.bursts.selection import signal_counts
from ...analysis.bursts.settings import BurstSearch
from ...analysis.dyes.corrections import FACTORS, SEARCH, Corrections, measure_corrections
from ...analysis.errors import InputError, NoBurstsError
from ...analysis.photons import DetectorMap
from ...analysis.tasks import MapTasks, Progress, no_progress
from ...drivers.source import SourceInfo, joint_origin
from ..files.data_set import DataSet
from ..files.readers import PhotonFile
from ..files.readers.notes import note, notes_unsaid
from ..plain import plain
from ..setup import Setup
from .agreement import require_same_instrument
from .dye_analysis import response_for
from .origin import PARTLY_SIMULATED, Origin
from .search_files import Steps, unwatched

# A file that shows one laser can be of a PIE series if its bursts have under this share of
# their light in one of the two dyes' own channels, and this much in the acceptor's otherwise.
_MOST_TRACE, _MOST_CROSSTALK = 0.05, 0.25


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class CalibrationResult:
    bursts: Bursts
    corrections: Corrections
    setup: Setup
    """The one that was given, with the measured factors. Pass it on to an analysis."""
    given: Setup
    """The one that was given, as it was."""
    search: BurstSearch
    source: SourceInfo
    origins: Sequence[Origin]

    def summary(self) -> dict[str, Any]:
        """The result as strict JSON. A factor that the data do not give is None."""
        found = self.corrections
        values: dict[str, Any] = {}
        for name in (*FACTORS, "donor_lifetime_ns"):
            estimate = getattr(found, name)
            values |= {name: estimate and estimate.value, f"{name}_ci": estimate and estimate.ci}
        return plain(
            {
                "simulated": self.source.simulated,
                **values,
                "gamma_from": found.gamma_from,
                "missing": found.missing,
                "bursts": len(self.bursts),
                "photons": found.photons,
                "calibration": found.calibration,
                "warnings": [PARTLY_SIMULATED] * self.source.partly_simulated + [*found.warnings],
            }
        )


def run_calibration(
    data: DataSet,
    setup: Setup,
    steps: Steps = unwatched,
    *,
    known: Mapping[str, float] | None = None,
    map_tasks: MapTasks = map,
) -> CalibrationResult:
    """`known` are factors from elsewhere, beside those that the setup sets."""
    if not data.paths:
        raise InputError("There is nothing to calibrate with. Give at least one file.")
    recordings = data.open(setup)
    borrowers = _borrow_windows(recordings)
    require_same_instrument(recordings)
    detectors = recordings[0].require_detector_map()
    response = response_for(setup, recordings)
    # Other searches, and any selection, would pass over the molecules that lack a dye.
    own = setup.bursts
    search = replace(
        SEARCH, background_hz=own.background_hz, background_window_s=own.background_window_s
    )

    parts = _searched(
        recordings, data, replace(setup, bursts=search), steps("Finding bursts"), map_tasks
    )
    for recording, bursts in zip(recordings, parts, strict=True):
        if len(bursts) == 0:
            note(recording.notes, f"{recording.path.name} has no bursts.")
        elif recording in borrowers:
            _require_one_dye(recording, bursts, recordings)
    bursts = join_recordings([*map(partial(_in_phase, detectors), recordings, parts)])
    if len(bursts) == 0:
        raise NoBurstsError(
            "No bursts stand clear of the background. Calibrating needs single molecules that "
            "pass the focus one by one."
        )
    source = replace(recordings[0].info, **joint_origin([each.info for each in recordings]))
    corrections = measure_corrections(
        bursts,
        setup.calibration,
        known=known,
        detector_map=detectors,
        nanotime_s=source.nanotime_s,
        laser_rate_hz=source.laser_rate_hz,
        response=response,
        progress=steps("Sorting photons"),
        map_tasks=map_tasks,
    )
    given, flags = setup, data.flags()
    for name, value in (known or {}).items():
        flags += (f"--{name.replace('_', '-')}", str(value))
    if data.donor is not None or data.acceptor is not None:
        stated = setup.detectors.alternation if setup.detectors else None
        setup = replace(
            setup,
            detectors=replace(detectors, alternation=stated),
        )
    return CalibrationResult(
        bursts=bursts,
        corrections=corrections,
        setup=replace(setup, calibration=corrections.calibration),
        given=given,
        search=search,
        source=source,
        origins=[
            Origin(
                each.path, each.info.description, tuple(each.notes), int(each.counts.sum()), flags
            )
            for each in recordings
        ],
    )


def _in_phase(first: DetectorMap, recording: PhotonFile, bursts: Bursts) -> Bursts:
    """Under µs-ALEX each file may start at another phase. Shift its times to that of the first."""
    ours, theirs = recording.require_detector_map().alternation, first.alternation
    if not (ours and theirs and ours.period_ticks and theirs.period_ticks):
        return bursts
    scale = theirs.period_ticks / ours.period_ticks
    times: dict[str, Any] = {
        name: retimed(getattr(bursts, name) - ours.offset_ticks, scale) + theirs.offset_ticks
        for name in ("ticks", "start_ticks", "stop_ticks")
    }
    return replace(bursts, **times)


def _borrow_windows(recordings: Sequence[PhotonFile]) -> list[PhotonFile]:
    """With one dye, PIE looks like one laser. Such files take the windows found in another."""
    lender = next((each for each in recordings if each.lasers_found), None)
    shown = lender and lender.info.detector_map
    if not (lender and shown and shown.alternation and shown.alternation.kind == "pie"):
        return []
    borrowers = []
    for each in recordings:
        own = each.info.detector_map or replace(shown, alternation=None)
        if each.info.nanotime_bins and not (own.alternation or own.one_laser):
            each.info = replace(each.info, detector_map=replace(own, alternation=shown.alternation))
            note(
                each.notes, f"{each.path.name} is given the lasers' windows of {lender.path.name}."
            )
            borrowers.append(each)
    return borrowers


def _require_one_dye(recording: PhotonFile, bursts: Bursts, others: Sequence[PhotonFile]) -> None:
    donor, transferred, excited = (signal := signal_counts(bursts).sum(axis=0)) / signal.sum()
    if min(donor, excited) > _MOST_TRACE or transferred > _MOST_CROSSTALK:
        lender = next(each for each in others if each.lasers_found)
        raise InputError(
            f"{lender.path} and {recording.path} differ in their lasers: the first shows PIE, the "
            "second FRET under one laser. Take only files that were recorded alike."
        )


def _searched(
    recordings: Sequence[PhotonFile],
    data: DataSet,
    setup: Setup,
    tell: Progress,
    map_tasks: MapTasks,
) -> list[Bursts]:
    if len(recordings) == 1:
        return [_bursts_of(recordings[0], setup.bursts, tell)]
    tasks = [(each.path, each.require_detector_map()) for each in recordings]
    parts = []
    for recording, (bursts, counts, notes) in zip(
        recordings, map_tasks(partial(_search_file, data, setup), tasks), strict=True
    ):
        recording.counts = counts
        for text in notes:
            note(recording.notes, text)
        parts.append(bursts)
        tell(len(parts) / len(tasks))
    return parts


def _bursts_of(recording: PhotonFile, search: BurstSearch, tell: Progress = no_progress) -> Bursts:
    finder = BurstFinder(recording.info.clock_s, recording.require_detector_map(), search)
    return Bursts.concatenate([*map(finder.feed, recording.chunks(tell)), finder.finish()])


def _search_file(
    data: DataSet, setup: Setup, task: tuple[Path, DetectorMap]
) -> tuple[Bursts, np.ndarray, list[str]]:
    path, detectors = task
    with notes_unsaid():
        (recording,) = replace(data, paths=[path]).open(setup)
        recording.info = replace(recording.info, detector_map=detectors)
        recording.notes.clear()
        return _bursts_of(recording, setup.bursts), recording.counts, recording.notes
