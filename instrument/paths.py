"""The care that a user's files get: none is replaced by mistake, or by a write that fails."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..analysis.errors import InputError
from .locking import open_locked

PathLike = str | os.PathLike[str]

_VENDOR_ENDINGS = (".spc", ".set", ".ptu", ".ht2", ".ht3", ".pt2", ".pt3", ".t3r", ".sm")
_HDF5_ENDINGS = (".h5", ".hdf5", ".hdf")


def user_path(path: PathLike) -> Path:
    """Expand a leading ~ that the shell left. A name such as ~run.txt is no home folder."""
    path = Path(path)
    return path.expanduser() if path.parts[:1] == ("~",) else path


def expand_paths(patterns: PathLike | Iterable[PathLike]) -> list[Path]:
    """Expand the wildcards that Windows and notebooks leave. Each file is taken once."""
    paths: dict[Path, Path] = {}
    for pattern in [patterns] if isinstance(patterns, str | os.PathLike) else patterns:
        path = user_path(pattern)
        matches = [path]
        if not path.exists() and re.search(r"[*?\[]", str(path)):
            # A bracket is more often part of a folder's name than a wildcard.
            literal_brackets = str(path).replace("[", "[[]")
            found = glob.glob(literal_brackets) or glob.glob(str(path))  # noqa: PTH207
            matches = sorted(map(Path, found), key=_counting_order)
            if not matches:
                raise InputError(f"No file matches {pattern}. Check the folder and the pattern.")
        for match in matches:
            paths.setdefault(match.resolve(), match)
    return list(paths.values())


def _counting_order(path: Path) -> list[Any]:
    """Sort run2 before run10."""
    parts = re.split("([0-9]+)", str(path).casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def same_file(one: Path, other: Path) -> bool:
    """Comparing names is not enough where letter case does not count, as on macOS."""
    if one.exists() and other.exists():
        return one.samefile(other)
    return one.resolve() == other.resolve()


def refuse_recording(path: Path, *, for_archive: bool = False) -> None:
    """An option that lacks its value takes the first file of a wildcard, as in --report *.h5."""
    ending = path.suffix.lower()
    if path.is_file() and (
        ending in _VENDOR_ENDINGS or (ending in _HDF5_ENDINGS and not for_archive)
    ):
        raise InputError(
            f"{path} is a recording, and not even --force replaces one by a file of another "
            "kind. Give the output a name of its own."
        )


def refuse_existing(path: Path, force: bool) -> None:
    """Check, before any long work, that a file may be written at `path`."""
    refuse_recording(path, for_archive=True)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if path.exists() and not force:
        raise InputError(f"{path} exists. Choose another name, or add --force to replace it.")
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist. Make it, or choose another.")


def try_writing(folder: Path) -> None:
    """Raise OSError unless a file can be made. Refused on Windows, `tempfile` tries for hours."""
    probe = _beside(folder / "substep", "probe")
    probe.touch(exist_ok=False)
    probe.unlink()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield the name to write to. A file at `path` stays as it is unless the block succeeds."""
    if not path.is_file():
        yield path
        return
    path = _not_in_use(path)
    draft = _beside(path, "part")
    try:
        yield draft
        draft.replace(_not_in_use(path))
    finally:
        draft.unlink(missing_ok=True)


def write_whole(path: Path, content: bytes) -> None:
    with replacing(path) as target:
        target.write_bytes(content)


class SetAside:
    """An old file that has made way for a recording, which needs its name from the start."""

    def __init__(self, path: Path) -> None:
        self._origin = _not_in_use(path)
        self.path = self._origin.rename(_beside(self._origin, "old"))

    def restore(self) -> None:
        self.path.replace(self._origin)


def _beside(path: Path, ending: str) -> Path:
    # Shortened, since a name may already be as long as the system allows.
    return path.with_name(f"{path.name[:50]}.{os.urandom(3).hex()}.{ending}")


def _not_in_use(path: Path) -> Path:
    """The file behind any link. One that a run is writing is refused."""
    open_locked(path, patience_s=0).close()
    return path.resolve()
