"""Getting bytes from the system's cache onto the disk, where a power cut leaves them."""

import os
import sys
from contextlib import suppress
from io import FileIO
from pathlib import Path


def sync(file: FileIO) -> None:
    """Return once the disk holds all that was written to the file."""
    if sys.platform == "darwin":
        import fcntl

        # There fsync leaves the drive's own cache unflushed. Not every disk knows this call.
        with suppress(OSError):
            fcntl.fcntl(file, fcntl.F_FULLFSYNC)
            return
    os.fsync(file.fileno())


def sync_folder(folder: Path) -> None:
    """Make new names last. Windows has no such call, and saves a name along with its file."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def release(file: FileIO, start: int, stop: int) -> None:
    """Have Linux begin to write what of a range is unsaved, and free the memory of the rest."""
    if sys.platform == "linux":
        with suppress(OSError):  # It is only advice.
            os.posix_fadvise(file.fileno(), start, stop - start, os.POSIX_FADV_DONTNEED)
