"""Reading any HDF5 file, with a message instead of the library's error if it is damaged."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import h5py

from ....analysis.errors import InputError, SubstepError
from .journal import read_committed

T = TypeVar("T")


def read_hdf5(path: Path, read: Callable[[h5py.File], T]) -> T:
    try:
        return read_committed(path, read)
    except (SubstepError, FileNotFoundError, PermissionError):
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        if "truncated file" in str(error):
            raise InputError(
                f"{path} is cut off: it is shorter than its HDF5 header says. "
                "If it is a copy, copy it again."
            ) from error
        raise InputError(
            f"{path} is damaged, or is not laid out as Photon-HDF5 ({error}). "
            "If it is a copy, copy it again."
        ) from error
