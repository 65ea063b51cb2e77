"""The headers of PicoQuant's files, each put into the tags of a .ptu file."""

import math
import struct
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from ....analysis.errors import InputError

MAX_HEADER_BYTES = 1 << 24
TIMEHARP_200 = -1
"""Stands for the record type of a .t3r file, which no .ptu file has."""

_TAG = struct.Struct("<32siI8s")
_EMPTY, _BOOL, _FLOAT, _DATE = 0xFFFF0008, 0x00000008, 0x20000008, 0x21000008
_FLOATS, _TEXT, _WIDE_TEXT = 0x2001FFFF, 0x4001FFFF, 0x4002FFFF
# The lower half of a tag's type tells whether its 8 bytes are the value or the value's length.
_IN_PLACE, _FOLLOWING = 0x0008, 0xFFFF


@dataclass(frozen=True, slots=True, kw_only=True)
class Header:
    tags: dict[str, Any]
    size: int
    """Where the records begin."""
    t2_tick_s: float | None = None
    """The device's own tick, where the file's kind tells it."""
    oddities: list[str] = field(default_factory=list)

    def positive(self, name: str) -> float | None:
        """A tag's number, or the sum of its list. Writers put 0 for what they do not know."""
        value = self.tags.get(name)
        values: list[Any] = value if isinstance(value, list) else [value]
        total = sum(one for one in values if type(one) in (int, float))
        return total if 0 < total < math.inf else None


def damaged(path: Path, cause: object) -> InputError:
    return InputError(f"The header of {path} is damaged ({cause}). Copy or export the file again.")


def read_header(path: Path) -> Header:
    with path.open("rb") as file:
        start = file.read(MAX_HEADER_BYTES)
    read = {b"PQTT": _ptu, b"Hydr": _hydraharp, b"Pico": _picoharp, b"Time": _timeharp}[start[:4]]
    try:
        return read(path, start)
    except struct.error as error:
        raise damaged(path, "it ends too early") from error


def _ptu(path: Path, start: bytes) -> Header:
    """ptufile's own parser refuses a file for one odd value, and logs about harmless ones."""
    tags: dict[str, Any] = {}
    unreadable, at = {}, 16
    while True:
        label, index, kind, content = _TAG.unpack_from(start, at)
        name, at = _text(label), at + _TAG.size
        if name == "Header_End":
            break
        if kind & 0xFFFF == _FOLLOWING:
            length = int.from_bytes(content, "little")
            if at + length > len(start):
                raise damaged(path, f"its tag {name!r} is longer than the header")
            content, at = start[at : at + length], at + length
        elif kind & 0xFFFF != _IN_PLACE:
            raise damaged(path, "a tag is of no known type")
        value = _value(kind, content)
        if kind == _DATE and not isinstance(value, str):
            unreadable[name] = value
        if index < 0:
            tags[name] = value
        elif index == 0 or not isinstance(tags.get(name), list):
            tags[name] = [value]
        else:
            tags[name].append(value)
    tags.pop("Fast_Load_End", None)
    oddities = [
        f"has a date that is none: {name} is {value:.10g} days after 1899. Nothing depends on it."
        for name, value in list(unreadable.items())[:3]
    ]
    return Header(tags=tags, size=at, oddities=oddities)


def _value(kind: int, content: bytes) -> Any:
    """What JSON can hold. A date that is out of range stays a number."""
    if kind in (_FLOAT, _DATE):
        (number,) = struct.unpack("<d", content)
        if kind == _DATE and 0 <= number < 2e6:
            return (datetime(1899, 12, 30) + timedelta(days=number)).isoformat()
        return number
    if kind == _FLOATS:
        return list(struct.unpack_from(f"<{len(content) // 8}d", content))
    if kind == _TEXT:
        return _text(content)
    if kind == _WIDE_TEXT:
        return content.decode("utf-16-le", "replace").rstrip("\0")
    if kind & 0xFFFF == _FOLLOWING:
        return content.hex()
    if kind == _EMPTY:
        return None
    return any(content) if kind == _BOOL else int.from_bytes(content, "little", signed=True)


def _text(content: bytes) -> str:
    return content.partition(b"\0")[0].decode("cp1252", "replace")


def _common_tags(
    path: Path, start: bytes, mode: int, versions: tuple[str, ...], modes: tuple[int, ...]
) -> dict[str, Any]:
    """What begins each of the older formats. Their histogram files begin in the same way."""
    device, version = _text(start[:16]), _text(start[16:22])
    if version not in versions:
        raise InputError(
            f"{path} is a {device} file of version {version!r}, and Substep reads "
            f"{' and '.join(versions)}. Save it as .ptu with PicoQuant's software."
        )
    if mode not in modes:
        raise InputError(
            f"{path} is a {device} file in mode {mode}, which keeps histograms and no single "
            "photons. Record in a time-tagged mode, T2 or T3."
        )
    return {"HW_Type": device, "File_FormatVersion": version}


def _remarks(start: bytes, at: int) -> dict[str, str]:
    date, comment = struct.unpack_from("18s2x256s", start, at)
    return {"File_CreatingTime": _text(date), "File_Comment": _text(comment)}


def _seconds(single_ns: float) -> float:
    """Without the digits that single precision makes up."""
    return float(f"{single_ns * 1e-9:.7g}")


def _hydraharp(path: Path, start: bytes) -> Header:
    mode, resolution_ps, asked_ms = struct.unpack_from("<i8xd4xi", start, 340)
    tags = _common_tags(path, start, mode, ("1.0", "2.0"), (2, 3)) | _remarks(start, 52)
    (inputs,) = struct.unpack_from("<I", start, 664)
    rates_at = 696 + 16 * inputs
    tail = rates_at + 4 * inputs
    sync_hz, ran_ms, reason, image_words, records = struct.unpack_from("<iiiIq", start, tail)
    # T2 mode has no binning. Version 1.0 counts half picoseconds, and says so here.
    t2_tick_s = 0.5e-12 if resolution_ps == 0.5 else 1e-12
    second_version = 1 << 24 if tags["File_FormatVersion"] == "2.0" else 0
    tags |= {
        "Measurement_Mode": mode,
        "TTResultFormat_TTTRRecType": second_version | 0x10004 | mode << 8,
        "MeasDesc_GlobalResolution": t2_tick_s if mode == 2 else sync_hz and 1 / sync_hz,
        "MeasDesc_Resolution": resolution_ps * 1e-12,
        "TTResult_InputRate": list(struct.unpack_from(f"<{inputs}i", start, rates_at)),
        **_results(asked_ms, sync_hz, ran_ms, reason, records),
    }
    return Header(tags=tags, size=tail + 24 + 4 * image_words, t2_tick_s=t2_tick_s)


def _picoharp(path: Path, start: bytes) -> Header:
    mode, asked_ms = struct.unpack_from("<i12xi", start, 348)
    tags = _common_tags(path, start, mode, ("2.0",), (2, 3)) | _remarks(start, 52)
    (resolution_ns,) = struct.unpack_from("<f", start, 584)
    sync_hz, rate_hz, ran_ms, reason, records, image_words = struct.unpack_from("<4i2I", start, 704)
    tags |= {
        "Measurement_Mode": mode,
        "TTResultFormat_TTTRRecType": 0x10003 | mode << 8,
        "MeasDesc_GlobalResolution": 4e-12 if mode == 2 else sync_hz and 1 / sync_hz,
        "MeasDesc_Resolution": _seconds(resolution_ns),
        "TTResult_InputRate": rate_hz,
        **_results(asked_ms, sync_hz, ran_ms, reason, records),
    }
    return Header(tags=tags, size=728 + 4 * image_words, t2_tick_s=4e-12)


def _timeharp(path: Path, start: bytes) -> Header:
    version = _text(start[16:22])
    # Version 6.0 names the program and the board at more length than those before it.
    remarks_at, resolution_at = (52, 584) if version == "6.0" else (28, 536)
    mode, asked_ms = struct.unpack_from("<i12xi", start, remarks_at + 300)
    tags = _common_tags(path, start, mode, ("3.0", "5.0", "6.0"), (2,))
    results = struct.Struct("<fi24x4iI")
    resolution_ns, tick_ns, sync_hz, rate_hz, ran_ms, reason, records = results.unpack_from(
        start, resolution_at
    )
    size = resolution_at + results.size
    if version != "3.0":
        size += 4 + 4 * struct.unpack_from("<I", start, size)[0]
    tags |= {
        **_remarks(start, remarks_at),
        "Measurement_Mode": 3,
        "TTResultFormat_TTTRRecType": TIMEHARP_200,
        "MeasDesc_GlobalResolution": (tick_ns or 100) / 1e9,
        "MeasDesc_Resolution": _seconds(resolution_ns),
        "TTResult_InputRate": rate_hz,
        **_results(asked_ms, sync_hz, ran_ms, reason, records),
    }
    return Header(tags=tags, size=size)


def _results(asked_ms: int, sync_hz: int, ran_ms: int, reason: int, records: int) -> dict[str, int]:
    return {
        "MeasDesc_AcquisitionTime": asked_ms,
        "TTResult_SyncRate": sync_hz,
        "TTResult_StopAfter": ran_ms,
        "TTResult_StopReason": reason,
        "TTResult_NumberOfRecords": records,
    }
