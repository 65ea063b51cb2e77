"""An HDF5 file that is open for changes, which count only once they are committed."""

import errno
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import h5py

from ...locking import ArchiveError, open_locked
from .interrupts import interrupts_deferred
from .journal import JournaledFile
from .layout import LIBVER


def write_failure(path: Path, error: OSError) -> str:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return f"The disk is full, so {path} cannot be written. Free some space, or use another."
    if error.errno == errno.EFBIG:
        return f"{path} has reached the largest size that its disk allows. Use another disk."
    return f"{path} cannot be written: {error.strerror or error}. Check the folder and its disk."


def _discard(h5: h5py.File, file: JournaledFile) -> None:
    file.stop_writing()
    with suppress(Exception):
        h5.close()
    with suppress(OSError):
        file.close()


class Transaction:
    def __init__(self, path: Path, *, patience_s: float) -> None:
        self.path = path
        locked = open_locked(path, patience_s=patience_s)
        try:
            self._file = JournaledFile(locked)
            # Without a cache, photons go from their arrays straight to the file.
            self._h5 = h5py.File(self._file, "r+", libver=LIBVER, rdcc_nbytes=0)
        except BaseException:
            locked.close()
            raise
        # Also at exit: HDF5 would otherwise call into a Python that is gone.
        self._release = weakref.finalize(self, _discard, self._h5, self._file)

    @property
    def is_open(self) -> bool:
        return self._release.alive

    @contextmanager
    def changing(self) -> Iterator[h5py.File]:
        """Any failure in here closes the file, in the state of its last commit."""
        if not self.is_open:
            raise ArchiveError(f"{self.path} is closed, and takes no more data.")
        with interrupts_deferred():
            try:
                yield self._h5
                if self.is_open:
                    self._file.check()
            except OSError as error:
                self._release()
                raise ArchiveError(
                    f"{write_failure(self.path, error)} What was saved before can still be read."
                ) from error
            except BaseException:
                self._release()
                raise

    def commit(self, *, keep_cached: bool = True) -> None:
        with self.changing() as h5:
            h5.flush()
            self._file.commit()
            if not keep_cached:
                self._file.release_cache()

    def commit_and_close(self) -> None:
        with self.changing() as h5:
            h5.close()
            self._file.commit(last=True)
            self._file.sync()  # So that no journal comes back after another program's changes.
            self._release()
