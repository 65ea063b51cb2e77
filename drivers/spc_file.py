"""Becker & Hickl .spc files, alone or as the pair that two cards record."""

import logging
import re
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from pathlib import Path

from ..analysis.errors import InputError
from ..analysis.photons import PhotonChunk
from .merge import CardMerger, first_ticks
from .records import SPC150, RecordDecoder
from .set_file import SetFile, read_set
from .source import SourceInfo
from .spc_header import SAMPLE_BYTES, exact_clock_s, identify

_log = logging.getLogger(__name__)
_BLOCK_BYTES = 12 << 16  # Whole records of either size, and small enough for the CPU's cache.


def open_spc(
    path: str | Path,
    format: str | None = None,
    *,
    laser_rate_hz: float | None = None,
    second_card_offset_ticks: int = 0,
) -> "SpcRecording":
    """Open a .spc file. Either of `name_m1.spc` and `name_m2.spc` opens both, merged.

    `format` (spc150, spc630-256, spc630-4096, spcqc-x04, spcqc-x06) is for what cannot be told.
    Give `laser_rate_hz` if the card counted laser pulses as its clock, since the header rounds
    their period to 0.1 ns. `second_card_offset_ticks` is added to the second card's times.
    """
    files = [_CardFile(one, format) for one in _card_files(Path(path))]
    return SpcRecording(files, laser_rate_hz, second_card_offset_ticks)


def distinct_measurements(paths: Iterable[Path]) -> list[Path]:
    """Keep one file of each two-card pair, so that naming both does not count them twice."""
    kept: list[Path] = []
    partners: set[Path] = set()
    for path in paths:
        if path.resolve() not in partners:
            kept.append(path)
            partners |= {one.resolve() for one in _card_files(path)} - {path.resolve()}
    return kept


def beside(path: Path, name: str) -> Path | None:
    """Find a file in the same folder, in any letter case."""
    if (exact := path.with_name(name)).is_file():
        return exact
    if not path.parent.is_dir():
        return None
    alike = (one for one in path.parent.iterdir() if one.name.casefold() == name.casefold())
    return min((one for one in alike if one.is_file()), default=None)


def _card_files(path: Path) -> list[Path]:
    if match := re.fullmatch(r"(.*_m)([12])(\.spc)", path.name, re.IGNORECASE):
        is_first = match[2] == "1"
        if partner := beside(path, f"{match[1]}{2 if is_first else 1}{match[3]}"):
            return [path, partner] if is_first else [partner, path]
    return [path]


class _CardFile:
    """One card's file. `notes` lists what is odd about it."""

    def __init__(self, path: Path, format: str | None) -> None:
        if not path.is_file():
            raise InputError(f"There is no file {path}. Check its name and folder.")
        self.path = path
        self.notes: list[str] = []
        self.settings = self._read_settings()
        with path.open("rb") as file:
            self.start = file.read(SAMPLE_BYTES)
        self.header = identify(path, self.start, format, self.settings)
        self.layout = self.header.layout
        self.size = path.stat().st_size
        self.stray_bytes = self.size % self.layout.record_bytes
        if not self.header.valid:
            self.notes.append(
                f"{path.name} has no SPC-630 header. Its first record is skipped, and the "
                "card's fixed tick of 50 ns is used."
            )
        if self.stray_bytes:
            self.notes.append(
                f"{path.name} is cut off in mid-record. Its whole records are read, and the last "
                f"{self.stray_bytes} of its bytes ignored."
            )

    def _read_settings(self) -> SetFile | None:
        found = beside(self.path, self.path.stem + ".set")
        try:
            return read_set(found) if found else None
        except (InputError, OSError) as error:
            self.notes.append(f"The photons are read without their .set file. {error}")
            return None

    @property
    def nanotime_s(self) -> float | None:
        window_s = self.settings and self.settings.tac_window_s
        return window_s / self.layout.nanotime_bins if window_s else None

    def pulses_per_tick(self) -> int | None:
        """Laser pulses in a tick, if the .set file shows that they were the clock."""
        if self.settings is None or self.layout is not SPC150:
            return None
        source = self.settings.number("SP_MTCLK")
        if source not in (1, 2, 3, 4) or self.settings.number("SP_SYN_FD") != 1:
            return None
        return 2 ** (int(source) - 1)

    def highest_early_routing(self) -> int:
        decoder = RecordDecoder(self.layout, raw=self.header.raw)
        chunks = decoder.feed(self.start[self.layout.record_bytes :]), decoder.finish()
        return max(int(chunk.detectors.max(initial=0)) for chunk in chunks)

    def chunks(self, decoder: RecordDecoder) -> Iterator[PhotonChunk]:
        with self.path.open("rb") as file:
            file.seek(self.layout.record_bytes)
            # A file that is still being recorded is read as far as it went when it was opened.
            while (left := self.size - file.tell()) > 0:
                if not (block := file.read(min(left, _BLOCK_BYTES))):
                    break
                try:
                    yield decoder.feed(block)
                except InputError as error:
                    raise InputError(f"{self.path}: {error}") from None
        yield decoder.finish()


class SpcRecording:
    """A recording in .spc files. Oddities are logged as warnings, and listed in `notes`."""

    def __init__(
        self, files: list[_CardFile], laser_rate_hz: float | None, offset_ticks: int
    ) -> None:
        first, last = files[0], files[-1]
        if (first.layout, first.header.clock_s) != (last.layout, last.header.clock_s):
            raise InputError(
                f"{first.path} and {last.path.name} differ in format or clock, so they are not "
                "two cards' halves of one measurement. Rename one to read them separately."
            )
        self._files = files
        self._first_ticks = first_ticks(len(files), offset_ticks)
        self._decoders: list[RecordDecoder] = []
        self._second_detector = 8 if len(files) == 1 or first.highest_early_routing() < 8 else 16
        self.entries = sum(file.size // file.layout.record_bytes for file in files)
        self.complete = not any(file.stray_bytes for file in files)
        self.notes: list[str] = []
        for file in files:
            self._note(*file.notes)
        if first.nanotime_s != last.nanotime_s:
            self._note("The two cards' nanotime bins differ or are unknown, so no width is given.")
        self.info = self._describe(laser_rate_hz)

    @property
    def record_counts(self) -> dict[str, int]:
        """The kinds of record that the latest pass of `chunks` has met, over all cards."""
        counts = [asdict(decoder.counts) for decoder in self._decoders]
        return {kind: sum(one[kind] for one in counts) for kind in counts[0]} if counts else {}

    def chunks(self) -> Iterator[PhotonChunk]:
        decoders = self._decoders = [
            RecordDecoder(file.layout, raw=file.header.raw, first_tick=tick)
            for file, tick in zip(self._files, self._first_ticks, strict=True)
        ]
        streams = [file.chunks(one) for file, one in zip(self._files, decoders, strict=True)]
        for chunk in streams[0] if len(streams) == 1 else self._merge(dict(enumerate(streams))):
            yield chunk
        self._check_duration(chunk.until_tick * self.info.clock_s)
        for file, decoder in zip(self._files, decoders, strict=True):
            if undefined := decoder.counts.undefined:
                self._note(f"{file.path.name} has {undefined} undefined records, now left out.")
            if len(decoders) > 1 and decoder.first_gap_tick is not None:
                self._note(
                    f"The FIFO overflowed in {file.path.name}. The two cards may be out of step "
                    f"after {decoder.first_gap_tick * self.info.clock_s:.3f} s: do not trust "
                    "bursts or correlations from then on."
                )

    def _check_duration(self, duration_s: float) -> None:
        """A run can be stopped before its timer, but cannot outlast it."""
        settings = self._files[0].settings
        timer_s = settings and settings.number("SP_STOPT") and settings.number("SP_COL_T")
        if timer_s and 0 < 1.25 * timer_s < duration_s - 0.05:
            self._note(
                f"{self._files[0].path.name} spans {duration_s:.4g} s, but its .set file stops the "
                f"card after {timer_s:.4g} s. Either that is another run's, or the clock is wrong."
            )

    def _merge(self, streams: dict[int, Iterator[PhotonChunk]]) -> Iterator[PhotonChunk]:
        merger = CardMerger(2, self._second_detector)
        while streams:
            card = min(streams, key=lambda one: merger.reached_ticks[one])
            if (chunk := next(streams[card], None)) is None:
                del streams[card]
                continue
            if card == 0 and chunk.detectors.max(initial=0) >= self._second_detector:
                self._note(
                    f"{self._files[0].path.name} has routing values of 8 or more, which share "
                    "their detector numbers with the second card."
                )
            merger.add(card, chunk)
            yield merger.take_before(min(merger.reached_ticks[one] for one in streams))
        yield merger.take_all()

    def _note(self, *notes: str) -> None:
        for note in notes:
            if note not in self.notes:
                self.notes.append(note)
                _log.warning(note)

    def _describe(self, laser_rate_hz: float | None) -> SourceInfo:
        first, last = self._files[0], self._files[-1]
        clock_s = first.header.clock_s
        internal_clock = first.settings is not None and first.settings.number("SP_MTCLK") == 0
        if laser_rate_hz is not None and first.layout is SPC150 and not internal_clock:
            clock_s = exact_clock_s(clock_s, laser_rate_hz)
        elif laser_rate_hz is None and (pulses := first.pulses_per_tick()):
            laser_rate_hz = pulses / clock_s
        names = " and ".join(file.path.name for file in self._files)
        return SourceInfo(
            description=f"Becker & Hickl recording {names}",
            clock_s=clock_s,
            nanotime_bins=first.layout.nanotime_bins,
            nanotime_s=first.nanotime_s if first.nanotime_s == last.nanotime_s else None,
            laser_rate_hz=laser_rate_hz,
            metadata={
                "format": first.layout.name,
                "notes": list(self.notes),
                "cards": [
                    {
                        "file": file.path.name,
                        "first_detector": card * self._second_detector,
                        "set_file": file.settings and asdict(file.settings),
                    }
                    for card, file in enumerate(self._files)
                ],
            },
        )
