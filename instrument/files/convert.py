"""Copying recordings into one archive, with everything that they hold."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...analysis.errors import InputError
from ...analysis.photons import PhotonChunk
from ...analysis.tasks import Progress, no_progress, part_of
from ...drivers.source import SourceInfo, joint_origin
from ..paths import PathLike, expand_paths, refuse_existing, replacing, same_file, user_path
from ..plain import plain
from ..setup.sections import Setup, as_setup
from .archive.reading import read_hdf5
from .archive.writer import ArchiveWriter
from .compress import compress as compress_archive
from .data_set import DataSet, alike
from .readers import PhotonFile
from .readers.detectors import Numbers
from .readers.notes import note
from .readers.photon_hdf5 import PhotonHdf5Reader

# Other programs know nothing of gaps. A pause keeps their bursts from spanning two files too.
PAUSE_S = 1.0
_ATTOSECOND = 1e-18
_FINEST_SHARED_CLOCK_S = 1e-12


@dataclass(frozen=True, slots=True, kw_only=True)
class Converted:
    photons: int
    gaps: int
    complete: bool
    notes: list[str]


def convert_files(
    files: PathLike | Sequence[PathLike],
    out: PathLike,
    setup: Setup | PathLike | None = None,
    *,
    force: bool = False,
    donor: Numbers = None,
    acceptor: Numbers = None,
    format: str | None = None,
    spot: int | None = None,
    progress: Progress = no_progress,
    compress: bool = False,
) -> Converted:
    """Copy recordings into one new archive. The arguments are those of `analyze_files`.

    With `compress` it takes about a third of the room, and longer to write and read.
    """
    setup, out = as_setup(setup), user_path(out)
    refuse_existing(out, force)
    data = DataSet(expand_paths(files), donor=donor, acceptor=acceptor, format=format, spot=spot)
    return _write_archive(data.open(setup), out, setup, progress, compress)


def _write_archive(
    files: Sequence[PhotonFile], out: Path, setup: Setup, progress: Progress, compress: bool
) -> Converted:
    """Write the files one after another, with a gap between each two.

    A file at `out` is replaced, but only once all has gone well.
    """
    if any(same_file(out, file.path) for file in files):
        raise InputError(f"{out} is both an input and the output. Choose another name for --out.")
    notes: list[str] = []
    info, factors = _joint_info(files, notes)
    given = {name: value for name, value in plain(setup.sample).items() if value}
    sample = {**getattr(files[0].reader, "sample", {}), **given}
    with replacing(out) as target:
        writer = ArchiveWriter(
            target, info, setup=setup.as_table(), sample=sample, keep_cached=False
        )
        try:
            with writer:
                _copy(files, factors, writer, part_of(progress, 0, 0.2 if compress else 1))
                complete = all(file.complete for file in files)
                writer.finish(complete=complete)
        except InputError:
            target.unlink()
            raise
        if compress:
            compress_archive(target, part_of(progress, 0.2, 1))
    for file in files:
        if not file.complete:
            note(notes, f"{file.path.name} was cut short, so {out.name} is incomplete.")
    notes = [text for file in files for text in file.notes] + notes
    return Converted(photons=writer.photons, gaps=writer.gaps, complete=complete, notes=notes)


def _copy(
    files: Sequence[PhotonFile], factors: list[int], writer: ArchiveWriter, progress: Progress
) -> None:
    end_tick = 0
    for number, (file, factor) in enumerate(zip(files, factors, strict=True)):
        offset = _start_after(end_tick, writer.info) if number else 0
        if number:
            writer.append(_gap(end_tick, offset))
        chunks = file.chunks(part_of(progress, number / len(files), (number + 1) / len(files)))
        prefix = f"sources/{number}/" if len(files) > 1 else ""
        end_tick = offset
        for chunk in _placed(chunks, writer.info, factor, offset, prefix):
            writer.append(chunk)
            end_tick = chunk.until_tick
        writer.log("sources", _whereabouts(file, factor, offset, end_tick))
        if isinstance(file.reader, PhotonHdf5Reader):
            _keep_the_rest(file.reader, writer, f"sources/{number}/original")


def _joint_info(files: Sequence[PhotonFile], notes: list[str]) -> tuple[SourceInfo, list[int]]:
    """What holds for all the files, and the joint ticks in one tick of each."""
    first = files[0]
    if len(files) == 1:
        return first.info, [1]
    for file in files[1:]:
        if file.info.detector_map != first.info.detector_map:
            raise InputError(
                f"{first.path} and {file.path} differ in their detectors or their alternation. "
                "Name the detectors with --donor and --acceptor, or convert each on its own."
            )
    clocks_s = alike([file.info.clock_s for file in files])
    if drift := max(
        abs(s / file.info.clock_s - 1) for s, file in zip(clocks_s, files, strict=True)
    ):
        note(
            notes,
            f"The files' clocks are up to {drift * 1e6:.2g} ppm apart, as readings of one clock "
            "are. Their ticks are kept, and taken to be equally long.",
        )
    clock_s, factors = _shared_clock(files, clocks_s)
    if max(factors) > 1:
        note(notes, f"The clocks differ. Times are kept exactly, in ticks of {clock_s:g} s.")
    widths_s = alike([file.info.nanotime_s for file in files])
    rates_hz = alike([file.info.laser_rate_hz for file in files])
    timings = set(zip([file.info.nanotime_bins for file in files], widths_s, rates_hz, strict=True))
    bins, width_s, rate_hz = timings.pop() if len(timings) == 1 else (None, None, None)
    alternation = first.info.detector_map and first.info.detector_map.alternation
    if alternation and (max(factors) > 1 if alternation.period_ticks else bins is None):
        raise InputError(
            "These files differ in their clocks or nanotimes, so one alternation cannot hold for "
            "all. Convert each on its own; `substep analyze` takes them together."
        )
    if bins is None and any(file.info.nanotime_bins for file in files):
        note(notes, "The files' nanotimes differ in kind, so each's are kept under /user/sources.")
    info = SourceInfo(
        description=f"{len(files)} recordings, {first.path.name} to {files[-1].path.name}",
        clock_s=clock_s,
        detector_map=first.info.detector_map,
        nanotime_bins=bins,
        nanotime_s=width_s,
        laser_rate_hz=rate_hz,
        **joint_origin([file.info for file in files]),
    )
    if info.partly_simulated:
        info = replace(info, description=f"{info.description}, some of them simulated")
    return info, factors


def _shared_clock(files: Sequence[PhotonFile], clocks: list[float]) -> tuple[float, list[int]]:
    """The longest tick that divides every file's, so that no time needs rounding."""
    lengths = [round(clock / _ATTOSECOND) for clock in clocks]
    shared = math.gcd(*lengths)
    factors = [length // shared for length in lengths]
    if min(factors) > 1 and shared * _ATTOSECOND < _FINEST_SHARED_CLOCK_S * 0.999:
        other = next(file for file, s in zip(files, clocks, strict=True) if s != clocks[0])
        raise InputError(
            f"{files[0].path} ticks every {clocks[0]:.9g} s and {other.path} every "
            f"{other.info.clock_s:.9g} s, so one clock cannot hold both exactly. "
            "Convert each on its own; `substep analyze` takes them together."
        )
    return clocks[0] / factors[0], factors


def _start_after(end_tick: int, info: SourceInfo) -> int:
    """Where the next file's tick 0 goes: at a whole period, which keeps the lasers' phase."""
    alternation = info.detector_map and info.detector_map.alternation
    period = (alternation and alternation.period_ticks) or 1
    return round(-(-(end_tick + math.ceil(PAUSE_S / info.clock_s)) // period) * period)


def _gap(start: int, stop: int) -> PhotonChunk:
    return PhotonChunk(
        ticks=np.empty(0, np.int64),
        detectors=np.empty(0, np.uint8),
        gaps=np.array([[start, stop]], np.int64),
        until_tick=stop,
    )


def _placed(
    chunks: Iterator[PhotonChunk], info: SourceInfo, factor: int, offset: int, prefix: str
) -> Iterator[PhotonChunk]:
    """Move one file's chunks to their place in the joint time. Side tables keep their own."""
    for chunk in chunks:
        until_tick = int(chunk.until_tick) * factor + offset
        if until_tick >= 1 << 62:
            raise InputError(
                "The joint times do not fit into 64 bits. Convert fewer files at once."
            )
        extras = dict(chunk.extras)
        if info.nanotime_bins is None and chunk.nanotimes is not None:
            extras["nanotimes"] = chunk.nanotimes
        yield replace(
            chunk,
            ticks=chunk.ticks if (factor, offset) == (1, 0) else chunk.ticks * factor + offset,
            nanotimes=None if info.nanotime_bins is None else chunk.nanotimes,
            gaps=chunk.gaps * factor + offset,
            until_tick=until_tick,
            extras={prefix + name: rows for name, rows in extras.items()},
        )


def _whereabouts(file: PhotonFile, factor: int, offset: int, end_tick: int) -> dict[str, Any]:
    return {
        "file": file.path.name,
        "photons": int(file.counts.sum()),
        "start_tick": offset,
        "end_tick": end_tick,
        "tick_factor": factor,
        "complete": file.complete,
        "notes": file.notes,
        "records": getattr(file.reader, "record_counts", None),
        "source": file.reader.info,
    }


def _keep_the_rest(reader: PhotonHdf5Reader, writer: ArchiveWriter, place: str) -> None:
    """Copy all of an HDF5 file but photons: its descriptions, truth, logs and results."""

    def others(group: h5py.Group) -> Iterator[str]:
        for name in group:
            if not isinstance(group.get(name, getlink=True), h5py.HardLink):
                continue
            node = group[name]
            if node.name in photons:
                continue
            if any(column.startswith(f"{node.name}/") for column in photons):
                yield from others(node)
            elif not (group.name == "/" and name.startswith("photon_data")):  # Other spots.
                yield node.name

    photons = set(reader.columns.values())
    for name in read_hdf5(reader.path, lambda h5: list(others(h5))):
        writer.adopt(place + name, reader.path, name)
