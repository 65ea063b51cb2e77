"""Photon-HDF5 0.4 and 0.5: Substep's archives, also while they grow, and other programs' files."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ....analysis.errors import InputError
from ....analysis.photons import DetectorMap, PhotonChunk, no_gaps
from ....drivers.source import SourceInfo
from ..archive.layout import GAPS, OWN, SPARE_NANOTIMES, is_archive, text_of
from ..archive.reading import read_hdf5
from ..archive.standard import SAMPLE_FIELDS
from . import hdf5_fields as fields
from .notes import note
from .order import in_time_order
from .witness import Claims, witnessed

PIECE_PHOTONS = 1 << 20
# HDF5 unpacks a compressed block whole, so its size is a bound on memory.
MAX_BLOCK_PHOTONS = 1 << 25
_MAX_NANOTIME_BINS = 1 << 16


def _is_list(node: object) -> bool:
    """Whether it is a flat array, or a matrix of one row or one column."""
    shape = (node.shape or ()) if isinstance(node, h5py.Dataset) else ()
    return len(shape) == 1 or (len(shape) == 2 and min(shape) <= 1)


def _part(dataset: h5py.Dataset, start: int, stop: int) -> NDArray[Any]:
    is_row = dataset.ndim == 2 and dataset.shape[0] == 1
    return (dataset[0, start:stop] if is_row else dataset[start:stop]).ravel()


class PhotonHdf5Reader:
    """The file is open only during each read. One that grows is read as it was when opened."""

    def __init__(self, path: Path, spot: int | None = None) -> None:
        self.path = path
        self.notes: list[str] = []
        self.complete = True
        self.columns: dict[str, str] = {}
        """The dataset of each of timestamps, detectors and nanotimes that the file has."""
        self._gaps, self._end_tick = no_gaps(), 0
        self._renumbered: dict[int, int] = {}
        read_hdf5(path, partial(self._inspect, spot=spot))

    def chunks(self) -> Iterator[PhotonChunk]:
        about = self.path, self.info.clock_s, self.notes
        stream = witnessed(in_time_order(self._pieces(), *about), self._claims, *about)
        gaps_sent = until = 0
        for chunk in stream:
            until = chunk.until_tick
            gaps_due = int(np.searchsorted(self._gaps[:, 0], until, "right"))
            yield replace(chunk, gaps=self._gaps[gaps_sent:gaps_due])
            gaps_sent = gaps_due
        yield PhotonChunk(
            ticks=np.empty(0, np.int64),
            detectors=np.empty(0, np.uint8),
            nanotimes=np.empty(0, np.uint16) if "nanotimes" in self.columns else None,
            gaps=self._gaps[gaps_sent:],
            until_tick=max(until, self._end_tick),
        )

    def _note(self, text: str) -> None:
        note(self.notes, f"{self.path.name} {text}")

    def _inspect(self, h5: h5py.File, spot: int | None) -> None:
        self.is_archive = is_archive(h5, self.path)
        group = fields.spot_group(h5, self.path, spot)
        self._check_version(h5)
        self._find_columns(h5, group)
        self._markers = fields.marker_ids(group)
        self._renumber(group)
        clock_s = fields.positive(group, "timestamps_specs/timestamps_unit")
        if clock_s is None or not 1e-15 <= clock_s < 1:
            raise InputError(
                f"{self.path} gives no usable length of a tick. Set timestamps_specs/"
                "timestamps_unit to it, in seconds."
            )
        bins = width_s = None
        if "nanotimes" in self.columns:
            specs = h5[self.columns["nanotimes"]].parent.get("nanotimes_specs")
            bins, width_s = fields.nanotime_specs(specs, h5)
            bins = min(bins or _MAX_NANOTIME_BINS, _MAX_NANOTIME_BINS)
            if np.any(fields.field(h5, "setup/detectors/tcspc_offset") != 0):
                self._note(
                    "gives its detectors a tcspc_offset. Lifetimes take each detector's offset "
                    "from its own decay, but PIE windows are the same for all: check them in the "
                    "report's decays."
                )
        self.info = SourceInfo(
            description=fields.text(h5, "description"),
            clock_s=clock_s,
            simulated="particles" in group,
            detector_map=self._detector_map(group),
            nanotime_bins=bins,
            nanotime_s=width_s,
            laser_rate_hz=fields.positive(
                group, "measurement_specs/laser_repetition_rate", "/setup/laser_repetition_rates"
            ),
        )
        self.software = " ".join(
            fields.text(h5, f"identity/{name}") for name in ("software", "software_version")
        ).strip()
        found = {name: fields.text(h5, place) for name, place in SAMPLE_FIELDS.items()}
        self.sample: dict[str, Any] = {name: text for name, text in found.items() if text}
        self.setup: dict[str, Any] | None = None
        self.stored_markers = 0
        self._claims = Claims()
        if self.is_archive:
            self._inspect_own(h5)
        else:
            self._claims = Claims(
                duration_s=fields.positive(h5, "acquisition_duration"),
                rounding_s=1.0,
                may_end_early=not self.complete,
                photons=fields.counted_photons(h5, group) if self.complete else None,
            )

    def _inspect_own(self, h5: h5py.File) -> None:
        own = h5[OWN]
        self.complete = bool(own["complete"][()])
        self._end_tick = int(own["end_tick"][()])
        gaps = h5[GAPS]
        self._check_stored(gaps)
        self._gaps = gaps[...]
        folders = [h5["user"], *h5.get("user/sources", {}).values()]
        self.stored_markers = sum(len(folder.get("markers/ticks", ())) for folder in folders)
        self.sample = json.loads(fields.text(own, "sample"))
        self.setup = json.loads(fields.text(own, "setup"))
        self.info = replace(
            self.info,
            simulated=bool(own["simulated"][()]),
            metadata=json.loads(fields.text(own, "source")),
        )

    def _check_version(self, h5: h5py.File) -> None:
        version = text_of(h5.attrs.get("format_version", ""))
        version = version or fields.text(h5, "identity/format_version")
        if version and not version.startswith(("0.4", "0.5")):
            self._note(f"is Photon-HDF5 {version}, and is read as if it were 0.5.")

    def _detector_map(self, group: h5py.Group) -> DetectorMap | None:
        try:
            return fields.detector_map(group, self._renumbered, self._note)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None

    def _find_columns(self, h5: h5py.File, group: h5py.Group) -> None:
        for name in ("timestamps", "detectors", "nanotimes"):
            if name in group:
                self.columns[name] = group[name].name
        if self.is_archive and SPARE_NANOTIMES in h5:
            self.columns["nanotimes"] = SPARE_NANOTIMES
        if "timestamps" not in self.columns:
            raise InputError(f"{self.path} has no {group.name}/timestamps. Export it again.")
        datasets = [h5[name] for name in self.columns.values()]
        for one in datasets:
            if not _is_list(one) or one.dtype.kind not in "iubf":
                raise InputError(f"{self.path}: {one.name} is no list of numbers. Export it again.")
            self._check_stored(one)
        if shapes := [one.shape for one in datasets if one.ndim == 2]:
            self._note(
                f"has arrays of shape {shapes[0]}, as MATLAB writes. They are read as lists."
            )
        self.entries = min(one.size for one in datasets)
        if any(one.size != self.entries for one in datasets):
            self.complete = False
            sizes = ", ".join(f"{h5[place].size:,} {name}" for name, place in self.columns.items())
            self._note(f"has {sizes}. Only the first {self.entries:,} photons are read.")
        block = max(
            math.prod(one.chunks) if one.chunks and one.compression else 1 for one in datasets
        )
        if block > MAX_BLOCK_PHOTONS:
            raise InputError(
                f"{self.path} is compressed in blocks of {block:,} photons, and the limit is "
                f"{MAX_BLOCK_PHOTONS:,}. Store it in smaller ones, as h5repack can."
            )
        # Each read opens the file anew. The first is short, as the look for lasers ends there.
        self._first_piece = block * (PIECE_PHOTONS // 3 // block + 1)
        self._piece = block * max(2 * PIECE_PHOTONS // block, 1)

    def _check_stored(self, dataset: h5py.Dataset) -> None:
        """HDF5 makes up zeros for whatever a header promises and the file lacks."""
        if dataset.id.get_create_plist().get_nfilters():
            whole = dataset.id.get_num_chunks() * math.prod(dataset.chunks) >= dataset.size
        else:
            whole = self.path.stat().st_size >= dataset.nbytes
        if not whole:
            raise InputError(
                f"{self.path} is damaged: {dataset.name} claims {dataset.size:,} entries, more "
                "than the file holds. Export or copy it again."
            )

    def _renumber(self, group: h5py.Group) -> None:
        """Give each detector whose number does not fit into a byte the lowest free one."""
        ids = fields.listed_ids(group)
        detectors = group.get("detectors")
        if detectors is not None and detectors.dtype != np.uint8:
            for start in range(0, self.entries, self._piece):
                piece = self._whole("detectors", _part(detectors, start, start + self._piece))
                ids.update(np.unique(piece).tolist())
                if len(ids) > 256 + len(self._markers):
                    break
        ids.difference_update(self._markers)
        if len(ids) > 256:
            raise InputError(f"{self.path} has more than 256 detectors. Export fewer of them.")
        free = (number for number in range(256) if number not in ids)
        self._renumbered = {old: next(free) for old in sorted(ids) if not 0 <= old < 256}
        if self._renumbered:
            pairs = ", ".join(f"{old} as {new}" for old, new in self._renumbered.items())
            self._note(f"has detector numbers outside 0 to 255. Substep reads {pairs}.")
        # Without a detectors array there is one detector, which the file may still name.
        self._only_detector = min(ids, default=0)
        if detectors is None and len(ids) > 1:
            self._note(
                f"names {len(ids)} detectors, but has no detectors array to tell their photons "
                "apart. All are read as one detector's: export it again with that array."
            )

    def _whole(self, name: str, values: NDArray[Any]) -> NDArray[Any]:
        if values.dtype.kind != "f":
            return values
        if not np.all((np.abs(values) < 2.0**62) & (values == np.rint(values))):
            raise InputError(
                f"The {name} of {self.path} are not whole numbers, as Photon-HDF5 demands. "
                "Export them as integers."
            )
        return values.astype(np.int64)

    def _read(self, h5: h5py.File, start: int, stop: int) -> Sequence[NDArray[Any]]:
        datasets = [h5[name] for name in self.columns.values()]
        if any(one.size < self.entries for one in datasets):
            raise InputError(f"{self.path} was replaced while it was read. Start again.")
        return [_part(one, start, stop) for one in datasets]

    def _pieces(self) -> Iterator[PhotonChunk]:
        starts = (0, *range(self._first_piece, self.entries, self._piece))
        for start, stop in pairwise((*starts, self.entries) if self.entries else ()):
            arrays = read_hdf5(self.path, partial(self._read, start=start, stop=stop))
            for first in range(0, stop - start, PIECE_PHOTONS):
                yield self._photons([one[first : first + PIECE_PHOTONS] for one in arrays])

    def _photons(self, arrays: Sequence[NDArray[Any]]) -> PhotonChunk:
        read = {n: self._whole(n, one) for n, one in zip(self.columns, arrays, strict=True)}
        ticks = read["timestamps"].astype(np.int64, copy=False)
        ids = read["detectors"] if "detectors" in read else np.full(ticks.size, self._only_detector)
        nanotimes = read.get("nanotimes")
        extras = {}
        if self._markers and (marked := np.isin(ids, self._markers)).any():
            extras = {"markers/ticks": ticks[marked], "markers/ids": ids[marked].astype(np.int64)}
            ticks, ids = ticks[~marked], ids[~marked]
            nanotimes = None if nanotimes is None else nanotimes[~marked]
        detectors = ids.astype(np.uint8, copy=bool(self._renumbered))
        for old, new in self._renumbered.items():
            detectors[ids == old] = new
        if nanotimes is not None and nanotimes.dtype != np.uint16:
            if nanotimes.min(initial=0) < 0 or int(nanotimes.max(initial=0)) >= _MAX_NANOTIME_BINS:
                raise InputError(
                    f"{self.path} has nanotimes outside 0 to {_MAX_NANOTIME_BINS - 1}. "
                    "Export it with wider nanotime bins."
                )
            nanotimes = nanotimes.astype(np.uint16)
        return PhotonChunk(
            ticks=ticks, detectors=detectors, nanotimes=nanotimes, extras=extras, until_tick=0
        )
