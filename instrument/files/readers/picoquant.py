"""PicoQuant .ptu and HydraHarp .ht3 files, whose records ptufile decodes."""

import io
import struct
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from ptufile import PtuFile, PtuRecordType

from ....analysis.errors import InputError
from ....analysis.photons import PhotonChunk
from ....drivers.source import SourceInfo
from .notes import note
from .order import in_time_order

PIECE_RECORDS = 1 << 20
MAX_HEADER_BYTES = 1 << 24
SYNC_DETECTOR = 64
"""The SYNC input in T2 mode: the top seven bits of its records, and beyond any other input."""

_LAST_TAG = b"Header_End".ljust(48, b"\0")

# Places in a .ht3 header. The block for each input has 20 bytes.
_HT3_MODE, _HT3_RESOLUTION, _HT3_INPUTS, _HT3_FIRST_INPUT = 340, 352, 664, 696
_HT3_RECORD_TYPES = {b"1.0": PtuRecordType.HydraHarpT3, b"2.0": PtuRecordType.HydraHarp2T3}


def open_ptu(path: Path) -> "PicoQuantReader":
    # tttrlib leaves stray bytes in the last tag, so ptufile gets a clean one.
    header, found, _ = _header_bytes(path).partition(b"Header_End\0")
    if not found:
        raise _damaged(path, "it has no end")
    try:
        # From memory, a tag that claims to be huge can ask for no more than is there.
        ptu = PtuFile(io.BytesIO(header + _LAST_TAG))
        # ptufile stops at a tag that it does not know, and would take the rest for photons.
        if ptu.record_offset != len(header + _LAST_TAG):
            raise _damaged(path, "a tag is of no known type")
        return PicoQuantReader(path, ptu, ptu.tags, ptu.record_offset)
    except InputError:
        raise
    except KeyError as error:
        raise _damaged(path, f"it lacks {error}") from error
    except (ValueError, TypeError, NameError, OverflowError) as error:
        raise _damaged(path, error) from error


def open_ht3(path: Path) -> "PicoQuantReader":
    header = _header_bytes(path)
    version = header[16:22].rstrip(b"\0")
    try:
        (mode,) = struct.unpack_from("<i", header, _HT3_MODE)
        (resolution_ps,) = struct.unpack_from("<d", header, _HT3_RESOLUTION)
        (inputs,) = struct.unpack_from("<I", header, _HT3_INPUTS)
        tail = _HT3_FIRST_INPUT + 20 * inputs
        sync_hz, _, _, image_words, records = struct.unpack_from("<iiiIq", header, tail)
    except struct.error as error:
        raise _damaged(path, "it ends too early") from error
    if version not in _HT3_RECORD_TYPES or mode != 3:
        raise InputError(
            f"{path} is a HydraHarp file of version {version.decode('latin-1')!r} in mode {mode}, "
            "and only T3 files of version 1.0 and 2.0 are read. Save it as .ptu."
        )
    tags = {
        "Measurement_Mode": 3,
        "TTResultFormat_TTTRRecType": int(_HT3_RECORD_TYPES[version]),
        "TTResult_NumberOfRecords": records,
        "MeasDesc_GlobalResolution": 1 / sync_hz if sync_hz else 0.0,
        "MeasDesc_Resolution": resolution_ps * 1e-12,
        "File_Comment": header[72:328].partition(b"\0")[0].decode("cp1252", "replace"),
        "File_CreatingTime": header[52:70].partition(b"\0")[0].decode("cp1252", "replace"),
    }
    # The records are those of a .ptu file, so an empty one with these tags decodes them.
    ptu = PtuFile(io.BytesIO(b"PQTTTR\0\x001.0.00\0\0" + _LAST_TAG))
    ptu.tags.update(tags)
    return PicoQuantReader(path, ptu, tags, tail + 24 + 4 * image_words)


def _header_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(MAX_HEADER_BYTES)


def _damaged(path: Path, cause: object) -> InputError:
    return InputError(f"The header of {path} is damaged ({cause}). Copy or export the file again.")


class PicoQuantReader:
    """Detectors are numbered from 0, as ptufile does. Markers become side tables."""

    def __init__(self, path: Path, ptu: PtuFile, tags: dict[str, Any], offset: int) -> None:
        self.path, self._ptu, self._offset = path, ptu, offset
        self.notes: list[str] = []
        record_type = PtuRecordType(tags["TTResultFormat_TTTRRecType"])
        self._is_t3 = record_type.name.endswith("T3")
        ptu.tags.setdefault("Measurement_Mode", 3 if self._is_t3 else 2)
        if self._is_t3 != ptu.is_t3:
            raise _damaged(path, "its mode and its record type disagree")
        picoharp_t3 = record_type is PtuRecordType.PicoHarpT3
        # A photon at time 0 of the current overflow period. PicoHarp T3 counts channels from 1.
        self._probe = 1 << 28 if picoharp_t3 else 0
        self._has_sync_records = not self._is_t3 and record_type is not PtuRecordType.PicoHarpT2
        clock_s = float(tags["MeasDesc_GlobalResolution"])
        if not 1e-15 <= clock_s < 1:
            raise _damaged(path, f"a tick is said to last {clock_s:g} s")
        self._count_records(tags.get("TTResult_NumberOfRecords"))
        width_s = float(tags.get("MeasDesc_Resolution", 0))
        self.info = SourceInfo(
            description=f"PicoQuant recording {path.name}",
            clock_s=clock_s,
            nanotime_bins=(1 << 12 if picoharp_t3 else 1 << 15) if self._is_t3 else None,
            nanotime_s=width_s if self._is_t3 and 0 < width_s < 1 else None,
            laser_rate_hz=1 / clock_s if self._is_t3 else None,
            metadata={
                "format": record_type.name,
                "tags": {name: _plain_tag(value) for name, value in tags.items()},
            },
        )

    def _count_records(self, announced: int | None) -> None:
        present, rest = divmod(self.path.stat().st_size - self._offset, 4)
        if present < 0:
            raise _damaged(self.path, "it is longer than the file")
        promised = present if announced is None else int(announced)
        self.entries = min(promised, present) if promised > 0 else present
        # The count is filled in when a recording ends, so a crash leaves it at 0.
        self.complete = 0 < promised <= present or present == rest == promised == 0
        if announced is None and rest:
            self.complete = False
            note(
                self.notes,
                f"{self.path.name} is cut off in mid-record. Its whole records are read.",
            )
        if promised != present:
            note(
                self.notes,
                f"{self.path.name} announces {promised:,} records and holds {present:,}. "
                f"The first {self.entries:,} are read.",
            )

    def chunks(self) -> Iterator[PhotonChunk]:
        return in_time_order(self._pieces(), self.path, self.info.clock_s, self.notes)

    def _pieces(self) -> Iterator[PhotonChunk]:
        base = 0
        with self.path.open("rb") as file:
            file.seek(self._offset)
            for start in range(0, max(self.entries, 1), PIECE_RECORDS):
                block = file.read(4 * min(PIECE_RECORDS, self.entries - start))
                records = np.frombuffer(block, "<u4", len(block) // 4)
                # ptufile starts each call at time 0. The probe's time tells where this one ended.
                decoded = self._ptu.decode_records(np.append(records, np.uint32(self._probe)))
                ticks = decoded["time"].astype(np.int64) + base
                base, ticks, decoded = int(ticks[-1]), ticks[:-1], decoded[:-1]
                if self._has_sync_records:  # ptufile takes them for photons on the first input.
                    decoded["channel"][records >> 25 == SYNC_DETECTOR] = SYNC_DETECTOR
                photon, marked = decoded["channel"] >= 0, decoded["marker"] > 0
                markers: dict[str, Any] = {
                    "markers/ticks": ticks[marked],
                    "markers/inputs": decoded["marker"][marked].astype(np.uint8),
                }
                yield PhotonChunk(
                    ticks=ticks[photon],
                    detectors=decoded["channel"][photon].astype(np.uint8),
                    nanotimes=decoded["dtime"][photon].astype(np.uint16) if self._is_t3 else None,
                    extras=markers if marked.any() else {},
                    until_tick=0,
                )


def _plain_tag(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_plain_tag(item) for item in value]
    if isinstance(value, bytes):
        return value.hex()
    return value.isoformat() if isinstance(value, datetime) else value
