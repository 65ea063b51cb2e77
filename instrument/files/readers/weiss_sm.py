"""The .sm files of the Weiss lab's LabVIEW programs. All numbers are big-endian."""

import io
import math
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ....analysis.errors import InputError
from ....analysis.photons import PhotonChunk
from ....drivers.source import SourceInfo
from .notes import note
from .order import in_time_order

PIECE_RECORDS = 1 << 20
USUAL_TICK_S = 12.5e-9

_RECORD = np.dtype([("tick", ">i8"), ("detector", ">u4")])
_MAX_HEADER_BYTES = 1 << 16
# The section that follows the photons begins with its name.
_LAST_SECTION = b"\0\0\0\x0aEnd Of Run"


class SmReader:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.notes: list[str] = []
        size = path.stat().st_size
        with path.open("rb") as file:
            start = io.BytesIO(file.read(_MAX_HEADER_BYTES))
            file.seek(max(size - _MAX_HEADER_BYTES, 0))
            tail = file.read(_MAX_HEADER_BYTES)
        try:
            metadata, stated_end = _read_header(start)
        except struct.error as error:
            raise InputError(
                f"The header of {path} is damaged, or is not that of a .sm file of photons. "
                "Copy or export the file again."
            ) from error
        self._offset = start.tell()
        found_at = tail.rfind(_LAST_SECTION)
        self._count_records(size, size - len(tail) + found_at if found_at >= 0 else 0, stated_end)
        self.info = SourceInfo(
            description=f"Weiss lab recording {path.name}",
            clock_s=self._tick_s(metadata["columns"]),
            metadata=metadata,
        )

    def chunks(self) -> Iterator[PhotonChunk]:
        return in_time_order(self._pieces(), self.path, self.info.clock_s, self.notes)

    def _note(self, text: str) -> None:
        note(self.notes, f"{self.path.name} {text}")

    def _count_records(self, size: int, found_end: int, stated_end: int) -> None:
        stated, rest = divmod(stated_end - self._offset, _RECORD.itemsize)
        if found_end < self._offset:
            found_end = stated_end if stated > 0 and not rest and stated_end <= size else 0
        self.complete = found_end > 0
        self.entries = ((found_end or size) - self._offset) // _RECORD.itemsize
        if not self.complete:
            self._note(f"is cut off before its end. Its {self.entries:,} whole records are read.")
        elif stated > 0 and abs(stated - self.entries) > 2:
            self._note(f"announces {stated:,} records and holds {self.entries:,}. All are read.")

    def _tick_s(self, columns: list[dict[str, Any]]) -> float:
        """A time has two columns, its upper and its lower 32 bits."""
        for column in (columns[1], columns[0]):
            if 1e-12 <= column["resolution"] <= 1e-5:
                stated_s = column["resolution"]
                return (
                    USUAL_TICK_S if math.isclose(stated_s, USUAL_TICK_S, rel_tol=1e-6) else stated_s
                )
        self._note("gives no usable length of a tick, so the usual 12.5 ns is taken.")
        return USUAL_TICK_S

    def _pieces(self) -> Iterator[PhotonChunk]:
        undefined = 0
        with self.path.open("rb") as file:
            file.seek(self._offset)
            for start in range(0, max(self.entries, 1), PIECE_RECORDS):
                block = file.read(_RECORD.itemsize * min(PIECE_RECORDS, self.entries - start))
                records = np.frombuffer(block, _RECORD, len(block) // _RECORD.itemsize)
                photons = records[records["detector"] < 256]
                undefined += records.size - photons.size
                if undefined > 2 + self.entries // 100:
                    raise InputError(
                        f"{self.path} is damaged: many of its records name a detector beyond 255. "
                        "Copy the file again."
                    )
                yield PhotonChunk(
                    ticks=photons["tick"].astype(np.int64),
                    detectors=photons["detector"].astype(np.uint8),
                    until_tick=0,
                )
        if undefined:
            self._note(f"has {undefined:,} records of a detector beyond 255, now left out.")


def _read_header(start: io.BytesIO) -> tuple[dict[str, Any], int]:
    """What the header says, and where by its word the photons end."""

    def number(code: str = ">I") -> Any:
        return struct.unpack(code, start.read(struct.calcsize(code)))[0]

    def text() -> str:
        if (length := number()) > _MAX_HEADER_BYTES:
            raise struct.error("a text is longer than any header")
        return number(f"{length}s").decode("cp1252", "replace")

    metadata = {"format": "sm", "version": number(), "comment": text(), "kind": text()}
    number()  # Where the file's last section points back from.
    metadata["section"], section_bytes = text(), number()
    stated_end = start.tell() + section_bytes
    number()  # The number of columns.
    columns = [{"name": text(), "resolution": number(">d"), "offset": number(">d")}]
    for _ in range(2):
        number()  # A time has no named values.
        columns.append({"name": text(), "resolution": number(">d"), "offset": number(">d")})
    metadata |= {"columns": columns, "detector_names": [text() for _ in range(number())]}
    return metadata, stated_end
