"""Writing an archive while its photons arrive."""

import os
import time
from collections.abc import Mapping
from io import BufferedWriter, BytesIO, FileIO
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np
from numpy.typing import NDArray

from ....analysis.errors import InputError
from ....analysis.photons import PhotonChunk
from ....drivers.source import SourceInfo
from ...locking import ArchiveError, open_locked
from . import disk, layout
from .interrupts import interrupts_deferred
from .layout import OWN, create_table, extend, put, to_json
from .reading import read_hdf5
from .standard import UNSORTED_DETECTORS, has_standard_nanotimes, write_standard_fields
from .transaction import Transaction, write_failure

COMMIT_EVERY_S = 0.25
_BLOCK_PHOTONS = 1 << 16
_SIDE_BLOCK_BYTES = 1 << 14


class ArchiveWriter:
    """A new archive, which is valid Photon-HDF5 from the start and after every commit.

    `append` and `log` commit by themselves, and a commit waits for the disk. A live stream calls
    `idle` whenever nothing is waiting. After an ArchiveError the file is closed, and holds all
    that was committed.
    As a context manager it finishes the file, as incomplete if an exception passes.
    Without `keep_cached`, a large file is written faster, but is slower to read right afterwards.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        info: SourceInfo,
        *,
        setup: Mapping[str, Any],
        sample: Mapping[str, Any] | None = None,
        force: bool = False,
        keep_cached: bool = True,
    ) -> None:
        self.path = Path(path)
        self.info = info
        self.counts = np.zeros(256, np.int64)
        """Photons so far on each detector."""
        self.gaps = 0
        self._until_tick = self._last_tick = 0
        self._tables: dict[str, h5py.Dataset] = {}
        self._unsaved = self._complete = False
        self._keep_cached = keep_cached
        with interrupts_deferred():
            _publish(self.path, _empty_archive(info, setup, sample or {}), force=force)
            self._transaction = Transaction(self.path, patience_s=2.0)
        self._commit_began_s = self._commit_ended_s = time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if self._transaction.is_open:
            self.finish(complete=kind is None)

    @property
    def photons(self) -> int:
        return int(self.counts.sum())

    def append(self, chunk: PhotonChunk) -> None:
        self._check(chunk)
        tables = {f"/user/{name}": np.asarray(rows) for name, rows in chunk.extras.items()}
        tables["/photon_data/timestamps"] = chunk.ticks
        tables["/photon_data/detectors"] = chunk.detectors
        tables[layout.GAPS] = chunk.gaps
        if chunk.nanotimes is not None and chunk.ticks.size:
            tables[_nanotimes_name(self.info)] = chunk.nanotimes
        with self._transaction.changing() as h5:
            for name, rows in tables.items():
                self._extend(h5, name, rows)
            self.counts += np.bincount(chunk.detectors, minlength=256)
            self.gaps += len(chunk.gaps)
            if chunk.ticks.size:
                self._last_tick = int(chunk.ticks[-1])
            self._until_tick = max(self._until_tick, int(chunk.until_tick), self._last_tick)
        self._changed()

    def log(self, name: str, row: Mapping[str, Any]) -> None:
        """Add one row to a time series, such as the laser's power. It should hold its time."""
        line = np.frombuffer(f"{to_json(row)}\n".encode(), np.uint8)
        with self._transaction.changing() as h5:
            self._extend(h5, f"{layout.LOGS}/{name}", line)
        self._changed()

    def adopt(self, name: str, source: Path, node: str) -> None:
        """Copy a group or dataset of another HDF5 file to /user/`name`."""
        place = f"/user/{name}"

        def copy(other: h5py.File) -> None:
            h5.pop(place, None)  # Left by an attempt that a growing source cut short.
            h5.copy(other[node], place)

        with self._transaction.changing() as h5:
            read_hdf5(source, copy)
        self._changed()

    def flush(self) -> None:
        """Commit: all that was appended now survives a kill or a power cut."""
        if not self._unsaved:
            return
        self._commit_began_s = time.monotonic()
        with self._transaction.changing() as h5:
            _write_totals(h5, self.info, self.counts, self._until_tick)
        self._transaction.commit(keep_cached=self._keep_cached)
        self._unsaved = False
        self._commit_ended_s = time.monotonic()

    def idle(self) -> None:
        """Use a pause of the stream for a commit, if one is due."""
        if time.monotonic() - self._commit_began_s >= COMMIT_EVERY_S:
            self.flush()

    @property
    def commit_s(self) -> float:
        """How long the latest commit took."""
        return self._commit_ended_s - self._commit_began_s

    def finish(self, complete: bool = True) -> None:
        """Commit and close. Nothing is copied, so the file's size does not matter."""
        if not self._transaction.is_open and (self._complete or not complete):
            return
        with self._transaction.changing() as h5:
            _write_totals(h5, self.info, self.counts, self._until_tick)
            h5[f"{OWN}/complete"][()] = complete
        self._transaction.commit_and_close()
        self._unsaved, self._complete = False, complete

    def _changed(self) -> None:
        self._unsaved = True
        # However slow the disk, half of the time is left for catching up.
        if time.monotonic() - self._commit_ended_s >= max(COMMIT_EVERY_S, self.commit_s):
            self.flush()

    def _check(self, chunk: PhotonChunk) -> None:
        ticks = chunk.ticks
        expected = 0 if self.info.nanotime_bins is None else ticks.size
        nanotimes = 0 if chunk.nanotimes is None else chunk.nanotimes.size
        if chunk.detectors.size != ticks.size or nanotimes != expected:
            raise InputError(
                f"A chunk of {ticks.size} photons has {chunk.detectors.size} detectors and "
                f"{nanotimes} nanotimes, where {self.path} needs {ticks.size} and {expected}."
            )
        if ticks.size and (ticks[0] < self._last_tick or np.any(ticks[1:] < ticks[:-1])):
            raise InputError(
                f"Timestamps run backwards after photon {self.photons} of {self.path}. "
                "Sort the photons by time first."
            )
        if any(name.split("/")[0] in ("", "substep") for name in chunk.extras):
            raise InputError(f"Side tables cannot be named {list(chunk.extras)}. Rename them.")

    def _extend(self, h5: h5py.File, name: str, rows: NDArray[Any]) -> None:
        if name not in self._tables:
            if name not in h5:
                row_bytes = rows.itemsize * int(np.prod(rows.shape[1:]))
                block = max(_SIDE_BLOCK_BYTES // row_bytes, 1)
                create_table(h5, name, rows.dtype, row=rows.shape[1:], block=block)
            self._tables[name] = h5[name]
        extend(self._tables[name], rows)


def _nanotimes_name(info: SourceInfo) -> str:
    return "/photon_data/nanotimes" if has_standard_nanotimes(info) else layout.SPARE_NANOTIMES


def _write_totals(h5: h5py.File, info: SourceInfo, counts: NDArray[Any], until_tick: int) -> None:
    listed = counts > 0
    if info.detector_map:
        listed[[*info.detector_map.donor, *info.detector_map.acceptor]] = True
    lists = {"setup/detectors/id": np.flatnonzero(listed), "setup/detectors/counts": counts[listed]}
    if info.detector_map is None:
        lists |= dict.fromkeys(UNSORTED_DETECTORS, np.flatnonzero(listed))
    for name, values in lists.items():
        table = h5[name]
        table.resize(values.shape)
        table[:] = values
    h5["/setup/num_pixels"][()] = listed.sum()
    h5["/acquisition_duration"][()] = until_tick * info.clock_s
    h5[f"{OWN}/end_tick"][()] = until_tick


def _empty_archive(info: SourceInfo, setup: Mapping[str, Any], sample: Mapping[str, Any]) -> bytes:
    alternation = info.detector_map and info.detector_map.alternation
    if alternation and alternation.kind == "pie" and info.nanotime_bins is None:
        raise InputError(
            "Pulsed interleaved excitation needs nanotimes, and these photons have none. "
            "For µs-ALEX, give period_ticks."
        )
    image = BytesIO()
    with h5py.File(image, "w", libver=layout.LIBVER) as h5:
        create_table(h5, "/photon_data/timestamps", np.int64, block=_BLOCK_PHOTONS)
        create_table(h5, "/photon_data/detectors", np.uint8, block=_BLOCK_PHOTONS)
        if info.nanotime_bins is not None:
            create_table(h5, _nanotimes_name(info), np.uint16, block=_BLOCK_PHOTONS)
        create_table(h5, "/setup/detectors/id", np.uint8, block=256)
        create_table(h5, "/setup/detectors/counts", np.int64, block=256)
        create_table(h5, layout.GAPS, np.int64, row=(2,), block=256)
        own = {
            "format_version": layout.FORMAT_VERSION,
            "complete": False,
            "simulated": bool(info.simulated),
            "end_tick": 0,
            "setup": to_json(setup),
            "source": to_json(info.metadata),
            "sample": to_json(sample),
        }
        for name, value in own.items():
            put(h5, f"{OWN}/{name}", value)
        write_standard_fields(h5, info, sample)
        _write_totals(h5, info, np.zeros(256, np.int64), 0)
    return image.getvalue()


def _publish(path: Path, image: bytes, *, force: bool) -> None:
    """Make the file appear whole or not at all. It is closed while it gets its name."""
    if not path.parent.is_dir():
        raise ArchiveError(f"The folder {path.parent} does not exist. Create it, or name another.")
    if path.exists() and not path.is_file():
        raise ArchiveError(f"{path} is a folder or a device. Name a file, such as run.h5.")
    draft = path.with_name(f".{os.urandom(4).hex()}.new")
    try:
        with FileIO(draft, "x") as file, BufferedWriter(file) as buffered:
            buffered.write(image)
            buffered.flush()
            disk.sync(file)
        if force:
            if path.exists():
                open_locked(path, patience_s=0).close()
            draft.replace(path.resolve())
        else:
            _claim(draft, path)
    except FileExistsError:
        raise ArchiveError(f"{path} exists. Choose another name, or give --force.") from None
    except OSError as error:
        raise ArchiveError(write_failure(path, error)) from error
    finally:
        if draft.exists():
            draft.unlink()
    disk.sync_folder(path.resolve().parent)


def _claim(draft: Path, path: Path) -> None:
    try:
        # Unlike renaming, linking fails if another run has just taken the name.
        path.hardlink_to(draft)
    except OSError:
        if path.exists():
            raise FileExistsError from None
        draft.rename(path)  # FAT and some network drives have no links.
