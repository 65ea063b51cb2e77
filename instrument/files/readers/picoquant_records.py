"""PicoQuant's records as photons: ptufile's reading, put right where it is wrong."""

import io
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from ptufile import PtuFile, PtuRecordType

from ....analysis.arrays import Ints
from ....analysis.photons import PhotonChunk

SYNC_DETECTOR = 64
"""The SYNC input in T2 mode: the top seven bits of its records, and beyond any other input."""

Records = NDArray[np.uint32]

_EMPTY_PTU = b"PQTTTR\0\x001.0.00\0\0" + b"Header_End".ljust(48, b"\0")
_OVERFLOW = 127


class Decoder(Protocol):
    lost_overflows: int

    def feed(self, records: Records) -> PhotonChunk:
        """The next records' photons, in the file's order. Markers become side tables."""


@dataclass(frozen=True, slots=True)
class Layout:
    """A .ptu record type, and whether an overflow record tells how many more it stands for."""

    record_type: PtuRecordType
    counts_more_overflows: bool = False

    @property
    def mode(self) -> int:
        return self.record_type >> 8 & 0xFF

    @property
    def is_picoharp(self) -> bool:
        return self.record_type in (PtuRecordType.PicoHarpT2, PtuRecordType.PicoHarpT3)

    def in_mode(self, mode: int) -> "Layout":
        return Layout(PtuRecordType(self.record_type & ~0xFF00 | mode << 8))


def overflow_counts(records: Records) -> Ints:
    """What the overflow records of a HydraHarp carry. In version 1 that should be nothing."""
    return (records[records >> 25 == _OVERFLOW] & 0xFFFFFF).astype(np.int64)


class PtuDecoder:
    lost_overflows = 0

    def __init__(self, layout: Layout) -> None:
        self._layout, self._base = layout, 0
        self._ptu = PtuFile(io.BytesIO(_EMPTY_PTU))
        self._ptu.tags["TTResultFormat_TTTRRecType"] = int(layout.record_type)
        self._ptu.tags["Measurement_Mode"] = layout.mode

    def feed(self, records: Records) -> PhotonChunk:
        layout = self._layout
        # ptufile starts each call at time 0. One more photon's time tells where this one ended.
        records = np.append(
            records, np.uint32(1 << 28 if layout.is_picoharp and layout.mode == 3 else 0)
        )
        skipped_ticks = _take_out_long_waits(records, layout)
        decoded = self._ptu.decode_records(records)
        ticks = decoded["time"].astype(np.int64) + (self._base + skipped_ticks)
        self._base, ticks, records, decoded = int(ticks[-1]), ticks[:-1], records[:-1], decoded[:-1]
        photon = decoded["channel"] >= 0
        # ptufile merges a PicoHarp's higher channels, and the SYNC input with the first one.
        if layout.is_picoharp:
            detectors = (records[photon] >> 28) + (15 if layout.mode == 3 else 0) & 15
        else:
            detectors = records[photon] >> 25
        nanotimes = decoded["dtime"][photon] if layout.mode == 3 else None
        return _chunk(ticks, photon, detectors, nanotimes, decoded["marker"])


def _take_out_long_waits(records: Records, layout: Layout) -> Ints | int:
    """The ticks by which ptufile's time will be behind at each record."""
    if layout.counts_more_overflows:
        more = np.where(records >> 25 == _OVERFLOW, records & 0xFFFFFF, 0)
        return np.cumsum(more, dtype=np.int64) << 10
    if layout.mode == 3 or layout.is_picoharp or layout.record_type is PtuRecordType.HydraHarpT2:
        return 0
    # ptufile multiplies a T2 count in 32 bits, and so loses each 128 overflows in a row.
    first_of_kind = np.uint32(_OVERFLOW << 25 | 1)
    more = np.where(records > first_of_kind, records - first_of_kind, 0)
    np.minimum(records, first_of_kind, out=records)
    return np.cumsum(more, dtype=np.int64) << 25


class TimeHarp200Decoder:
    """Bits 0-15 are the time, 16-27 the data, 28-29 the route, and bit 30 is set for a photon."""

    def __init__(self) -> None:
        self._periods = self._latest = self.lost_overflows = 0

    def feed(self, records: Records) -> PhotonChunk:
        photon, data = records >> 30 & 1 == 1, records >> 16 & 0xFFF
        overflow = ~photon & (data >= 0x800)
        times = np.where(overflow, 0, records & 0xFFFF).astype(np.int64)
        # The time can fall by more than half of its range only if an overflow went unrecorded.
        lost = ~overflow & (np.diff(times, prepend=self._latest) < -(1 << 15))
        periods = self._periods + np.cumsum(overflow | lost)
        if records.size:
            self._periods, self._latest = int(periods[-1]), int(times[-1])
        self.lost_overflows += int(lost.sum())
        # The photon starts the timer, and the next laser pulse stops it.
        nanotimes, markers = 0xFFF - data[photon], np.where(photon, 0, data & 7)
        return _chunk(
            (periods << 16) + times, photon, records[photon] >> 28 & 3, nanotimes, markers
        )


def _chunk(
    ticks: Ints,
    photon: NDArray[np.bool_],
    detectors: NDArray[Any],
    nanotimes: NDArray[Any] | None,
    markers: NDArray[Any],
) -> PhotonChunk:
    marked = markers > 0
    extras: dict[str, Any] = {
        "markers/ticks": ticks[marked],
        "markers/inputs": markers[marked].astype(np.uint8),
    }
    return PhotonChunk(
        ticks=ticks[photon],
        detectors=detectors.astype(np.uint8),
        nanotimes=None if nanotimes is None else nanotimes.astype(np.uint16),
        extras=extras if marked.any() else {},
        until_tick=0,
    )
