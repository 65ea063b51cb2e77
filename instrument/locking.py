"""One writer at a time. The system drops the lock when its holder dies."""

import errno
import sys
import time
from io import FileIO
from pathlib import Path

from ..analysis.errors import SubstepError


class ArchiveError(SubstepError):
    """An archive cannot be written."""


if sys.platform == "win32":
    import msvcrt

    def _lock(file: FileIO) -> None:
        # Windows keeps readers out of a locked range, so lock a byte that no file reaches.
        file.seek(1 << 43)
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
else:
    import fcntl

    def _lock(file: FileIO) -> None:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def open_locked(path: Path, *, patience_s: float) -> FileIO:
    """Open a file for changing, once no other writer has it."""
    file = FileIO(path, "r+")
    deadline = time.monotonic() + patience_s
    while True:
        try:
            _lock(file)
        except OSError as error:
            if error.errno not in (errno.EAGAIN, errno.EACCES):
                return file  # Some network drives have no locks.
        else:
            return file
        if time.monotonic() >= deadline:
            file.close()
            raise ArchiveError(
                f"{path} is being recorded, or is open in another program. "
                "Wait for the run to end, or close the file there."
            )
        time.sleep(0.02)
