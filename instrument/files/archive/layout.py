"""Where Substep's own data stand in an archive, and how values are stored."""

import json
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import DTypeLike, NDArray

from ....analysis.errors import InputError
from ...plain import plain

FORMAT_VERSION = 1
OWN = "/user/substep"
GAPS = f"{OWN}/gaps"
LOGS = f"{OWN}/logs"
RESULTS = f"{OWN}/results"
# Photon-HDF5 forbids nanotimes beside µs-ALEX, but a TCSPC card delivers them all the same.
SPARE_NANOTIMES = f"{OWN}/nanotimes"

# The oldest structures: every reader knows them, and they have no "open for writing" flag
# that would lock readers out after a kill.
LIBVER = ("earliest", "v110")


@cache
def software_version() -> str:
    return version("substep")


def is_archive(h5: h5py.File, path: Path) -> bool:
    """Tell whether Substep wrote this file. One that is too new to understand is refused."""
    if f"{OWN}/format_version" not in h5:
        return False
    found = int(h5[f"{OWN}/format_version"][()])
    if found > FORMAT_VERSION:
        raise InputError(
            f"{path} has archive format version {found}, and Substep {software_version()} reads "
            f"only up to version {FORMAT_VERSION}. Install a newer Substep."
        )
    return True


def put(group: h5py.Group, name: str, value: Any) -> h5py.Dataset:
    """Store a value in the form that PyTables and tttrlib both read."""
    if isinstance(value, str):
        dataset = group.create_dataset(name, data=np.bytes_(value.encode(errors="replace")))
        dataset.attrs["FLAVOR"] = np.bytes_(b"python")
        return dataset
    return group.create_dataset(name, data=np.uint8(value) if isinstance(value, bool) else value)


def text_of(value: Any) -> str:
    """Read a string of fixed or variable length, alone or as an array of one."""
    item = np.ravel(value)[0] if np.size(value) else ""
    return item.decode(errors="replace") if isinstance(item, bytes) else str(item)


def to_json(value: Any) -> str:
    """Strict JSON, with null for what is not finite."""
    return json.dumps(plain(value), allow_nan=False, default=str)


def create_table(
    group: h5py.Group, name: str, dtype: DTypeLike, *, row: tuple[int, ...] = (), block: int
) -> h5py.Dataset:
    """An empty dataset that grows by rows, `block` of them at a time on disk."""
    return group.create_dataset(
        name, (0, *row), dtype, maxshape=(None, *row), chunks=(block, *row), fill_time="never"
    )


def extend(table: h5py.Dataset, rows: NDArray[Any]) -> None:
    if len(rows):
        start = table.shape[0]
        table.resize(start + len(rows), axis=0)
        table[start:] = rows
