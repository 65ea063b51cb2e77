"""Compressing a finished archive, in the one way that every Photon-HDF5 reader opens."""

import os
from collections.abc import Callable
from pathlib import Path

import h5py

from ...analysis.tasks import Progress, no_progress
from ..locking import ArchiveError
from ..paths import replacing
from .archive.layout import LIBVER
from .archive.transaction import write_failure

# Large enough to pack well, and small enough to unpack for a glance at a few photons.
_BLOCK_BYTES = 1 << 18
_BLOCKS_AT_ONCE = 32
_SMALLEST_PACKED_BYTES = 1 << 12


def compress(path: Path, progress: Progress = no_progress) -> None:
    """Write the file anew with gzip and shuffle. It stays as it is unless all goes well."""
    total_bytes, done_bytes = path.stat().st_size, 0

    def advance(size: int) -> None:
        nonlocal done_bytes
        done_bytes += size
        progress(min(done_bytes / total_bytes, 1.0))

    try:
        with replacing(path) as draft:
            with h5py.File(path, "r") as plain, h5py.File(draft, "w", libver=LIBVER) as packed:
                _copy_group(plain, packed, advance)
            with draft.open("r+b") as file:
                os.fsync(file.fileno())
    except (OSError, RuntimeError) as error:  # HDF5 raises the latter if closing fails.
        cause = error if isinstance(error, OSError) else OSError(str(error))
        raise ArchiveError(write_failure(path, cause)) from error


def _copy_group(group: h5py.Group, copy: h5py.Group, advance: Callable[[int], None]) -> None:
    _copy_attributes(group, copy)
    for name in group:
        if not isinstance(link := group.get(name, getlink=True), h5py.HardLink):
            copy[name] = link
        elif isinstance(node := group[name], h5py.Group) and not _has_other_names(node):
            _copy_group(node, copy.create_group(name), advance)
        elif _is_worth_packing(node):
            _pack(node, copy, name, advance)
        else:
            group.copy(node, copy, name)


def _has_other_names(group: h5py.Group) -> bool:
    """Another program's group may be linked from several places, even from within itself."""
    return bool(h5py.h5o.get_info(group.id).rc > 1)


def _is_worth_packing(node: h5py.HLObject) -> bool:
    if not isinstance(node, h5py.Dataset) or not node.shape or node.dtype.kind not in "iubf":
        return False
    # A table that can grow takes whole blocks on the disk, however few its rows.
    return node.size > 0 and (node.chunks is not None or node.nbytes >= _SMALLEST_PACKED_BYTES)


def _pack(
    table: h5py.Dataset, group: h5py.Group, name: str, advance: Callable[[int], None]
) -> None:
    length, row = table.shape[0], table.shape[1:]
    block = min(max(_BLOCK_BYTES * length // table.nbytes, 1), length)
    packed = group.create_dataset(
        name,
        table.shape,
        table.dtype,
        maxshape=(None, *row),
        chunks=(block, *row),
        compression="gzip",
        shuffle=True,
    )
    _copy_attributes(table, packed)
    for start in range(0, length, block * _BLOCKS_AT_ONCE):
        rows = table[start : start + block * _BLOCKS_AT_ONCE]
        packed[start : start + len(rows)] = rows
        advance(rows.nbytes)


def _copy_attributes(node: h5py.HLObject, copy: h5py.HLObject) -> None:
    for name, value in node.attrs.items():
        copy.attrs.create(name, value, dtype=node.attrs.get_id(name).dtype)
