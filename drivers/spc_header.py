"""Tells a .spc file's record format and clock, which its header does not fully state."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..analysis.errors import InputError
from .records import (
    FILE_FORMATS,
    QC_X04,
    QC_X06,
    SPC150,
    SPC630_256,
    SPC630_4096,
    RecordDecoder,
    RecordFormat,
)
from .set_file import SetFile

SAMPLE_BYTES = 12 << 12
SPC630_TICK = 500
_CHOICES = "--format " + ", ".join(FILE_FORMATS)


@dataclass(frozen=True, slots=True, kw_only=True)
class Header:
    """The start of a file, read as one format. The tick is in the header's unit."""

    layout: RecordFormat
    tick: int
    valid: bool
    raw: bool
    units_in_s: float = 1e10

    @property
    def has_fixed_clock(self) -> bool:
        return self.layout in (SPC630_256, SPC630_4096)

    @property
    def clock_s(self) -> float:
        return (SPC630_TICK if self.has_fixed_clock else self.tick) / self.units_in_s


def exact_clock_s(rounded_s: float, laser_rate_hz: float) -> float:
    """Undo the header's rounding to 0.1 ns, if the tick is 1, 2, 4 or 8 laser periods."""
    if not 1e3 <= laser_rate_hz <= 1e9:
        raise InputError(f"laser_rate_hz is {laser_rate_hz}. Give it in hertz, such as 80e6.")
    ticks_s = (pulses / laser_rate_hz for pulses in (1, 2, 4, 8))
    return next((tick_s for tick_s in ticks_s if abs(tick_s - rounded_s) < 1e-10), rounded_s)


def _header(start: bytes, layout: RecordFormat) -> Header:
    word = int.from_bytes(start[:4], "little")
    if layout is SPC630_4096:
        valid = word & 0xF0FF == 0x1000 and word >> 16 == SPC630_TICK and start[4:6] == b"\0\0"
        return Header(layout=layout, tick=word >> 16, valid=valid, raw=False)
    if layout.input_bits:
        tick, units_in_s = word & 0x3FFFFF, 1e15 if word >> 24 & 1 else 1e10
        # In units of 0.1 ns the header could be any card's, but only these have bare overflows.
        is_qc = units_in_s == 1e15 or start.count(b"\0\0\0\x80" * 2) > 0
        valid = word >> 31 == 1 and is_qc and 1e-10 <= tick / units_in_s <= 1e-6
        return Header(layout=layout, tick=tick, valid=valid, raw=False, units_in_s=units_in_s)
    tick = word & 0xFFFFFF
    likely_tick = 10 <= tick <= 1_000_000 if layout is SPC150 else tick == SPC630_TICK
    valid = word >> 31 == 1 and likely_tick
    return Header(layout=layout, tick=tick, valid=valid, raw=valid and bool(word >> 26 & 1))


@dataclass(frozen=True, slots=True, kw_only=True)
class _Trial:
    """How the first records fare in one format. A wrong one makes time jump about."""

    header: Header
    records: int
    faults: int
    close_pairs: int
    """Neighbours within one overflow period: only those can come out of order."""

    @property
    def possible(self) -> bool:
        has_clock = self.header.valid or self.header.has_fixed_clock
        return has_clock and self.faults <= 8 + self.records // 10

    @property
    def convincing(self) -> bool:
        """The header fits, or the records leave no doubt without it."""
        return self.possible and (self.header.valid or self.close_pairs >= 100 * (self.faults + 2))


def _try(start: bytes, layout: RecordFormat) -> _Trial:
    header = _header(start, layout)
    decoder = RecordDecoder(layout, raw=header.raw)
    try:
        chunk = decoder.feed(start[layout.record_bytes :])
    except InputError:
        return _Trial(header=header, records=0, faults=len(start), close_pairs=0)
    ticks = np.concatenate([chunk.ticks, decoder.finish().ticks])
    counts = decoder.counts
    # Merged cards can share a tick, but most photons do not.
    repeats = max(int(np.sum(ticks[1:] == ticks[:-1])) - ticks.size // 2, 0)
    return _Trial(
        header=header,
        records=counts.records,
        faults=counts.swapped + counts.gaps + counts.undefined + repeats,
        close_pairs=int(np.sum(np.diff(ticks >> layout.period_bits) == 0)),
    )


def identify(path: Path, start: bytes, format: str | None, settings: SetFile | None) -> Header:
    """Choose the format: the one asked for, or the .set file's, or the only one that fits."""
    if format is not None and format not in FILE_FORMATS:
        raise InputError(f"There is no record format {format!r}. Choose from {_CHOICES}.")
    if len(start) < 4:
        raise InputError(
            f"{path} is empty: it has not even a header. Check that it was saved or copied whole."
        )
    trials = {name: _try(start, layout) for name, layout in FILE_FORMATS.items()}
    # The two SPC-QC formats agree on the first four inputs. The header has a bit to tell them.
    unlikely = QC_X04 if start[2] >> 7 else QC_X06
    fitting = [t for t in trials.values() if t.convincing and t.header.layout is not unlikely]
    fitting.sort(key=lambda trial: trial.faults)
    if len(fitting) > 1 and fitting[1].faults >= 10 * fitting[0].faults + 8:
        del fitting[1:]
    named = format or _format_in(settings, trials[SPC630_4096.name].header.valid, start)
    if named and trials[named].possible and (trials[named].header.valid or not fitting):
        return trials[named].header
    if named and any(trial is trials[named] for trial in fitting):
        return trials[named].header
    if not fitting:
        raise InputError(
            f"{path} is not a Becker & Hickl photon file, or is damaged: its header and records "
            "fit no FIFO format. Other programs also use the ending .spc, for spectra."
        )
    names = " or ".join(f"--format {trial.header.layout.name}" for trial in fitting)
    if named:
        origin = "" if format else ", which its .set file implies"
        raise InputError(f"{path} does not fit the format {named}{origin}. Try {names}.")
    if len(fitting) > 1:
        raise InputError(
            f"The record format of {path} cannot be told from its content. "
            f"Put its .set file beside it, or give {names}."
        )
    return fitting[0].header


def _format_in(settings: SetFile | None, has_wide_header: bool, start: bytes) -> str | None:
    if settings is None or settings.card is None:
        return None
    if settings.card.startswith("SPC-QC"):
        model = re.search(r"SPC-QC-\d0([46])", f"{settings.card} {settings.identification}")
        return model and (QC_X04 if model[1] == "4" else QC_X06).name
    if not settings.card.startswith("SPC-6"):
        return SPC150.name
    # The two SPC-630 headers differ, and are better evidence than the ADC's width.
    if has_wide_header:
        return SPC630_4096.name
    if _header(start, SPC630_256).valid or settings.adc_bits == 8:
        return SPC630_256.name
    return SPC630_4096.name if settings.adc_bits == 12 else None
