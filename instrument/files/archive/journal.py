"""All-or-nothing changes to an HDF5 file, and reading while it changes.

HDF5 rewrites its indexes in place, so a kill or a power cut can ruin a whole file. Here h5py
works through file objects that prevent it. Bytes beyond the committed end go straight to the file,
since nothing points at them yet. Changes to committed bytes wait in memory, and a commit

1. waits until the disk has the new bytes, or if they are few, copies them into the journal,
2. appends the changes to the file as a checksummed journal, and waits for the disk,
3. makes them in place, the superblock first, and waits for the disk, and
4. cuts the journal off. Should a power cut undo this, the journal only repeats what is there.

Outside step 3 the file is plain HDF5. A reader that finds a whole journal lays it over what it
reads, and one that sees the superblock change starts again, so the writer never waits.
"""

import os
import struct
import time
import zlib
from collections.abc import Callable
from io import FileIO
from pathlib import Path
from typing import Any, TypeVar

import h5py

from ...locking import ArchiveError
from . import disk
from .interrupts import interrupts_deferred

T = TypeVar("T")
Patches = list[tuple[int, bytes]]

_MAGIC = b"SUBSTEPJ"
_PATCH = struct.Struct("<QQ")  # offset, length
_FOOTER = struct.Struct("<QI8s")  # the journal's length, its CRC-32, _MAGIC
_MAX_JOURNAL_BYTES = 1 << 29
# To write this much twice is quicker than to wait for the disk once more.
_FEW_BYTES = 1 << 20
# The disk starts on new bytes in lots of this size, so that a commit has little to wait for.
_LOT_BYTES = 8 << 20
_SUPERBLOCK_BYTES = 96
_VERSION_0 = b"\x89HDF\r\n\x1a\n\0"
# A spare word of the version 0 superblock counts the commits of an open recording, so that each
# one shows. It is zero again in a finished file, where every change moves the end of the file.
_COMMIT_COUNT = slice(76, 80)
_READ_PATIENCE_S = 30.0
_BULK_BYTES = 1 << 14


def _read_at(file: FileIO, offset: int, size: int) -> bytes:
    file.seek(offset)
    return file.read(size)


def _write_at(file: FileIO, offset: int, data: bytes | memoryview) -> None:
    file.seek(offset)
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]


def _find_journal(file: FileIO) -> tuple[Patches, int]:
    """The changes of an interrupted commit, if any, and the file's length without them."""
    size = file.seek(0, os.SEEK_END)
    footer = _read_at(file, max(size - _FOOTER.size, 0), _FOOTER.size)
    if len(footer) < _FOOTER.size or not footer.endswith(_MAGIC):
        return [], size
    length, checksum, _ = _FOOTER.unpack(footer)
    start = size - _FOOTER.size - length
    if start < 0 or length > _MAX_JOURNAL_BYTES:
        return [], size
    journal = _read_at(file, start, length)
    if zlib.crc32(journal) != checksum:
        return [], size
    patches, at = [], 0
    while at + _PATCH.size <= length:
        offset, count = _PATCH.unpack_from(journal, at)
        at += _PATCH.size + count
        patches.append((offset, journal[at - count : at]))
    return patches, start


class _PatchedFile:
    """What h5py needs in order to read a file with some of its bytes replaced."""

    def __init__(self, file: FileIO) -> None:
        self._file = file
        self._position = 0
        self._patches, self._size = _find_journal(file)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def tell(self) -> int:
        return self._position

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        size = len(view)
        start, stop = self._position, self._position + size
        self._file.seek(start)
        done = self._file.readinto(view)
        while done < size and (count := self._file.readinto(view[done:])):
            done += count
        if done < size:
            view[done:] = bytes(size - done)
        for offset, data in self._patches:
            low, high = max(offset, start), min(offset + len(data), stop)
            if low < high:
                view[low - start : high - start] = data[low - offset : high - offset]
        self._position = stop
        return size

    def read(self, size: int) -> bytes:
        buffer = bytearray(size)
        self.readinto(buffer)
        return bytes(buffer)


class JournaledFile(_PatchedFile):
    """A file that changes only by whole commits. It takes over `file`."""

    def __init__(self, file: FileIO) -> None:
        super().__init__(file)
        self._committed = self._released = self._size
        self._commits = 0
        self._failure: OSError | None = None
        self._unapplied = bool(self._patches)
        if self._unapplied:
            self._apply()

    def write(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        start = self._position
        held = min(max(self._committed - start, 0), len(view))
        if held < len(view) and self._failure is None:
            try:
                _write_at(self._file, start + held, view[held:])
            except OSError as error:
                # HDF5 cannot close a file after a failed write, so it never hears of one.
                self._failure = error
        if self._failure is not None:
            held = len(view)
        if held:
            self._patches.append((start, bytes(view[:held])))
        self._position += len(view)
        self._size = max(self._size, self._position)
        if self._size - self._released > _LOT_BYTES:
            disk.release(self._file, self._released, self._size)
            self._released = self._size
        return len(view)

    def truncate(self, size: int) -> int:
        self._size = size
        return size

    def flush(self) -> None:
        """Only `commit` publishes."""

    def check(self) -> None:
        """Raise the error of a write that failed."""
        if self._failure is not None:
            raise self._failure

    def commit(self, *, last: bool = False) -> None:
        """Publish what HDF5 has flushed, and return once it would survive a power cut."""
        self.check()
        copied = self._secure_new_bytes()
        self._commits += 1
        self.seek(0)
        superblock = bytearray(self.read(_SUPERBLOCK_BYTES))
        if superblock.startswith(_VERSION_0):
            superblock[_COMMIT_COUNT] = struct.pack("<I", 0 if last else self._commits)
        self._patches = [(0, bytes(superblock))] + [
            (max(offset, _SUPERBLOCK_BYTES), data[max(_SUPERBLOCK_BYTES - offset, 0) :])
            for offset, data in self._patches
        ]
        entries = copied + self._patches
        journal = b"".join(_PATCH.pack(at, len(data)) + data for at, data in entries)
        footer = _FOOTER.pack(len(journal), zlib.crc32(journal), _MAGIC)
        _write_at(self._file, max(self._file.seek(0, os.SEEK_END), self._size), journal + footer)
        self._unapplied = True
        self._apply()

    def _secure_new_bytes(self) -> Patches:
        """A journal must not reach the disk without the bytes that it makes HDF5 point at."""
        count = max(self._size - self._committed, 0)
        if count > _FEW_BYTES:
            self.sync()
            return []
        self.seek(self._committed)
        return [(self._committed, self.read(count))] if count else []

    def _apply(self) -> None:
        self.sync()
        for offset, data in self._patches:
            _write_at(self._file, offset, data)
        self.sync()
        self._committed = self._released = self._size
        self._file.truncate(self._size)
        self._patches, self._unapplied = [], False

    def sync(self) -> None:
        disk.sync(self._file)

    def release_cache(self) -> None:
        """Have the system reuse the memory that holds what is committed."""
        disk.release(self._file, 0, self._committed)

    def stop_writing(self) -> None:
        """Keep all further writes in memory, where closing discards them."""
        self._failure = self._failure or OSError("the file was abandoned")

    def close(self) -> None:
        """Drop whatever was not committed. A journal that is only partly applied stays."""
        with self._file:
            if not self._unapplied:
                self._file.truncate(self._committed)


class _Snapshot(_PatchedFile):
    """One committed state of a file. Reading its layout fails once a later commit has begun."""

    def __init__(self, file: FileIO) -> None:
        self._superblock = _read_at(file, 0, _SUPERBLOCK_BYTES)
        super().__init__(file)

    def outdated(self) -> bool:
        return _read_at(self._file, 0, _SUPERBLOCK_BYTES) != self._superblock

    def readinto(self, buffer: Any) -> int:
        count = super().readinto(buffer)
        # HDF5 follows the addresses in a small read at once. Photons can wait for the last check.
        if count < _BULK_BYTES and self.outdated():
            raise OSError("the file changed while it was read")
        return count


def read_committed(path: Path, read: Callable[[h5py.File], T]) -> T:
    """Call `read` on one consistent state of any HDF5 file, again if a commit gets in between.

    The file is closed on return, so nothing keeps it from being written, moved or deleted.
    """
    deadline = time.monotonic() + _READ_PATIENCE_S
    with FileIO(path) as file:
        while time.monotonic() < deadline:
            snapshot = _Snapshot(file)
            try:
                with interrupts_deferred(), h5py.File(snapshot, "r", rdcc_nbytes=0) as h5:
                    result = read(h5)
            except Exception:
                if not snapshot.outdated():
                    raise
            else:
                # h5py answers some questions with "no" when a read fails.
                if not snapshot.outdated():
                    return result
    raise ArchiveError(f"{path} changes too fast to be read. Try again when its run has ended.")
