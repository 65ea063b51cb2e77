"""The numbered results and the logs that an archive holds beside its photons."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ....analysis.errors import InputError
from ...locking import ArchiveError
from .layout import LOGS, RESULTS, is_archive, put, software_version, text_of, to_json
from .reading import read_hdf5
from .transaction import Transaction, write_failure


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class StoredResult:
    name: str
    """Its number, as in "0001"."""
    kind: str
    created: str
    software_version: str
    summary: dict[str, Any]
    arrays: dict[str, NDArray[Any]]


def require_archive(path: Path) -> None:
    if not (h5py.is_hdf5(path) and read_hdf5(path, lambda h5: is_archive(h5, path))):
        raise InputError(
            f"{path} is not one of Substep's archives, and other files are never changed. "
            "`substep convert` makes an archive of it."
        )


def add_result(
    path: str | os.PathLike[str],
    kind: str,
    summary: Mapping[str, Any],
    arrays: Mapping[str, ArrayLike],
) -> str:
    """Store a result under the next free number, wholly or not at all, and return the number."""
    path = Path(path)
    require_archive(path)
    try:
        transaction = Transaction(path, patience_s=5.0)
    except OSError as error:
        raise ArchiveError(write_failure(path, error)) from error
    with transaction.changing() as h5:
        results = h5.require_group(RESULTS)
        name = f"{max(_numbers(results), default=0) + 1:04d}"
        result = results.create_group(name)
        put(result, "kind", kind)
        put(result, "created", datetime.now().astimezone().isoformat(timespec="seconds"))
        put(result, "software_version", software_version())
        put(result, "summary", to_json(summary))
        group = result.create_group("arrays")
        for key, values in arrays.items():
            array = np.asarray(values)
            group[key] = np.char.encode(array, "utf-8") if array.dtype.kind == "U" else array
    transaction.commit_and_close()
    return name


def read_results(path: str | os.PathLike[str], *, arrays: bool = True) -> list[StoredResult]:
    """The results in a Photon-HDF5 file, oldest first; without their arrays if so asked."""

    def read(h5: h5py.File) -> list[StoredResult]:
        if not is_archive(h5, Path(path)) or RESULTS not in h5:
            return []
        return [_result(h5[f"{RESULTS}/{n:04d}"], arrays) for n in sorted(_numbers(h5[RESULTS]))]

    return read_hdf5(Path(path), read)


def read_logs(path: str | os.PathLike[str]) -> dict[str, list[dict[str, Any]]]:
    """The rows of each time series in an archive."""

    def read(h5: h5py.File) -> dict[str, list[dict[str, Any]]]:
        if not is_archive(h5, Path(path)) or LOGS not in h5:
            return {}
        return {
            name: [json.loads(line) for line in text.tobytes().splitlines()]
            for name, text in _arrays(h5[LOGS]).items()
        }

    return read_hdf5(Path(path), read)


def _numbers(results: h5py.Group) -> list[int]:
    return [int(name) for name in results if name.isdecimal()]


def _result(group: h5py.Group, with_arrays: bool) -> StoredResult:
    return StoredResult(
        name=group.name.rpartition("/")[2],
        kind=text_of(group["kind"][()]),
        created=text_of(group["created"][()]),
        software_version=text_of(group["software_version"][()]),
        summary=json.loads(text_of(group["summary"][()])),
        arrays=_arrays(group["arrays"]) if with_arrays else {},
    )


def _arrays(group: h5py.Group) -> dict[str, NDArray[Any]]:
    names: list[str] = []
    group.visit(names.append)
    found = {name: group[name][...] for name in names if isinstance(group[name], h5py.Dataset)}
    return {
        name: np.char.decode(array, "utf-8") if array.dtype.kind == "S" else array
        for name, array in found.items()
    }
