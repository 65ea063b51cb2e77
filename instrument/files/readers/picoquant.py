"""PicoQuant's files of photons: .ptu, and the older .ht2, .ht3, .pt2, .pt3 and .t3r."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from ptufile import PtuRecordType

from ....analysis.errors import InputError
from ....analysis.photons import PhotonChunk
from ....drivers.source import SourceInfo
from .notes import note
from .order import in_time_order
from .picoquant_headers import TIMEHARP_200, damaged, read_header
from .picoquant_records import (
    SYNC_DETECTOR,
    Decoder,
    Layout,
    PtuDecoder,
    Records,
    TimeHarp200Decoder,
    overflow_counts,
)
from .witness import Claims, witnessed

PIECE_RECORDS = 1 << 20
_SAMPLE_RECORDS = 1 << 14
# No device has a longer tick in T2 mode, and none takes a SYNC of so short a period.
_LONGEST_T2_TICK_S = 1.5e-9


class PicoQuantReader:
    """Detectors are numbered from 0, as ptufile does. Markers become side tables."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.notes: list[str] = []
        header = self._header = read_header(path)
        for text in header.oddities:
            self._note(text)
        self._count_records(header.tags.get("TTResult_NumberOfRecords"))
        clock_s = header.positive("MeasDesc_GlobalResolution")
        sync_hz = header.positive("TTResult_SyncRate")
        self._layout: Layout | None = None
        if header.tags.get("TTResultFormat_TTTRRecType") == TIMEHARP_200:
            name, bins, laser_rate_hz = "TimeHarp200", 1 << 12, sync_hz
        else:
            layout, clock_s = self._mode_of_records(self._labelled_layout(), clock_s, sync_hz)
            layout = self._layout = self._overflows_of_records(layout)
            name, bins, laser_rate_hz = layout.record_type.name, None, None
            if layout.mode == 3:
                clock_s = self._sync_period_s(clock_s, sync_hz)
                bins, laser_rate_hz = (
                    1 << (12 if layout.is_picoharp else 15),
                    clock_s and 1 / clock_s,
                )
        if clock_s is None or not 1e-15 <= clock_s < 1:
            raise damaged(path, f"a tick is said to last {clock_s or 0:g} s")
        width_s = header.positive("MeasDesc_Resolution")
        self.info = SourceInfo(
            description=f"PicoQuant recording {path.name}",
            clock_s=clock_s,
            nanotime_bins=bins,
            nanotime_s=width_s if bins and width_s and width_s < 1 else None,
            laser_rate_hz=laser_rate_hz,
            metadata={"format": name, "tags": header.tags},
        )

    def chunks(self) -> Iterator[PhotonChunk]:
        about = self.path, self.info.clock_s, self.notes
        return witnessed(in_time_order(self._pieces(), *about), self._claims(), *about)

    def _pieces(self) -> Iterator[PhotonChunk]:
        decoder: Decoder = PtuDecoder(self._layout) if self._layout else TimeHarp200Decoder()
        yield from map(decoder.feed, self._records(PIECE_RECORDS))
        if lost := decoder.lost_overflows:
            self._note(f"lacks an overflow record at {lost:,} places. Each is taken for one.")

    def _records(self, at_once: int) -> Iterator[Records]:
        with self.path.open("rb") as file:
            file.seek(self._header.size)
            for start in range(0, max(self.entries, 1), at_once):
                block = file.read(4 * min(at_once, self.entries - start))
                yield np.frombuffer(block, "<u4", len(block) // 4)

    def _note(self, text: str) -> None:
        note(self.notes, f"{self.path.name} {text}")

    def _count_records(self, announced: object) -> None:
        present, rest = divmod(self.path.stat().st_size - self._header.size, 4)
        if present < 0:
            raise damaged(self.path, "it is longer than the file")
        promised = announced if isinstance(announced, int) else present
        self.entries = min(promised, present) if promised > 0 else present
        # The count is filled in when a recording ends, so a crash leaves it at 0.
        self.complete = 0 < promised <= present or present == rest == promised == 0
        if rest and not isinstance(announced, int):
            self.complete = False
            self._note("is cut off in mid-record. Its whole records are read.")
        if promised != present:
            self._note(
                f"announces {promised:,} records and holds {present:,}. "
                f"The first {self.entries:,} are read."
            )

    def _labelled_layout(self) -> Layout:
        number = self._header.tags.get("TTResultFormat_TTTRRecType")
        if number is None:
            raise damaged(self.path, "it lacks 'TTResultFormat_TTTRRecType'")
        if number not in list(PtuRecordType):
            raise damaged(self.path, f"its record type, {str(number)[:20]}, is none that is known")
        return Layout(PtuRecordType(number))

    def _mode_of_records(
        self, labelled: Layout, clock_s: float | None, sync_hz: float | None
    ) -> tuple[Layout, float | None]:
        """Read in the wrong mode, time runs backwards between every other pair of neighbours."""
        stated = self._header.tags.get("Measurement_Mode")
        labels = {labelled.mode, stated if stated in (2, 3) else labelled.mode}
        sample = next(self._records(_SAMPLE_RECORDS))
        times = {mode: PtuDecoder(labelled.in_mode(mode)).feed(sample).ticks for mode in (2, 3)}
        faults = {mode: np.count_nonzero(np.diff(ticks) < 0) for mode, ticks in times.items()}
        clock_mode = clock_s and (2 if clock_s < _LONGEST_T2_TICK_S else 3)
        mode = min(faults, key=faults.__getitem__)
        if max(faults.values()) < 20 * min(faults.values()) + (20 if len(labels) == 1 else 3):
            if len(labels) == 1:
                return labelled, clock_s
            if not clock_mode or faults[clock_mode] > min(faults.values()):
                raise self._ambiguous("its mode and its record type disagree")
            mode = clock_mode
        if labels == {mode}:
            return labelled, clock_s
        if clock_mode != mode:
            clock_s = self._header.t2_tick_s if mode == 2 else sync_hz and 1 / sync_hz
            if not clock_s:
                raise self._ambiguous(
                    f"its records are T{mode}, and it gives no tick for that mode"
                )
        self._note(f"is labelled T{5 - mode}, but its records are T{mode}, and are read as such.")
        return labelled.in_mode(mode), clock_s

    def _ambiguous(self, cause: str) -> InputError:
        return InputError(
            f"{self.path} cannot be read as either T2 or T3: {cause}. Export it again from the "
            "program that recorded it."
        )

    def _overflows_of_records(self, layout: Layout) -> Layout:
        """Version 1 has a record for each overflow, but some programs put a count into them."""
        if layout.record_type not in (PtuRecordType.HydraHarpT2, PtuRecordType.HydraHarpT3):
            return layout
        tally = np.zeros(3, np.int64)
        for records in self._records(PIECE_RECORDS):
            tally += np.bincount(overflow_counts(records).clip(max=2), minlength=3)
        zeros, ones, more = tally.tolist()
        # Counts vary. One value throughout, or a stray one, is no count.
        if min(zeros, ones + more) < 3 and min(ones, more) < 3 and more < 20:
            return layout
        second_version = Layout(PtuRecordType(layout.record_type | 1 << 24))
        # Version 2 never counts 0, whereas a count of further overflows is 0 more often than 1.
        if layout.mode == 2 or (zeros == 0 and ones >= 10):
            self._note("is labelled version 1, but counts its overflows as version 2 does.")
            return second_version
        self._note(
            "has counts in its overflow records, which version 1 does not provide for. Each "
            "record is read as one overflow and that many more, as compressing programs mean it."
        )
        return Layout(layout.record_type, counts_more_overflows=True)

    def _sync_period_s(self, clock_s: float | None, sync_hz: float | None) -> float | None:
        if sync_hz and not clock_s:
            self._note(f"gives no length of a tick, so its SYNC rate of {sync_hz:,.0f} Hz is used.")
            return 1 / sync_hz
        # A divider makes a tick a power of two periods long.
        if sync_hz and clock_s and all(abs(clock_s * sync_hz / 2**n - 1) > 0.05 for n in range(5)):
            self._note(
                f"gives a tick of {clock_s * 1e9:.5g} ns, but a SYNC period of "
                f"{1e9 / sync_hz:.5g} ns. The tick is used: check it against the laser's rate."
            )
        return clock_s

    def _claims(self) -> Claims:
        header, layout = self._header, self._layout
        ran_ms = header.positive("TTResult_StopAfter")
        stated_ms = ran_ms or header.positive("MeasDesc_AcquisitionTime")
        stopped_early = not ran_ms and bool(header.positive("TTResult_StopReason"))
        rate_hz = header.positive("TTResult_InputRate")
        if rate_hz and layout and layout.record_type is PtuRecordType.PicoHarpT2:
            rate_hz += header.positive("TTResult_SyncRate") or 0  # Its first detector.
        return Claims(
            duration_s=stated_ms and stated_ms / 1e3,
            may_end_early=stopped_early or not self.complete,
            rate_hz=rate_hz,
            no_detector=SYNC_DETECTOR if layout and layout.mode == 2 else None,
        )
