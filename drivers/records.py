"""A streaming decoder for Becker & Hickl's FIFO record formats.

docs/record-formats.md has the layouts.
"""

from dataclasses import dataclass, replace

import numba
import numpy as np

from ..analysis.arrays import Bytes, Ints, Words
from ..analysis.errors import InputError
from ..analysis.photons import PhotonChunk
from .chunks import empty_chunk, split_chunk
from .qc_records import as_spc150


@dataclass(frozen=True, slots=True)
class RecordFormat:
    name: str
    record_bytes: int
    period_bits: int
    """The macro time wraps round after 2 ** period_bits ticks."""
    nanotime_bins: int
    input_bits: int = 0
    """An SPC-QC card has several inputs, and so many bits name one."""


SPC150 = RecordFormat("spc150", 4, 12, 4096)
SPC630_256 = RecordFormat("spc630-256", 4, 17, 256)
SPC630_4096 = RecordFormat("spc630-4096", 6, 24, 4096)
FORMATS = {layout.name: layout for layout in (SPC150, SPC630_256, SPC630_4096)}
QC_X04 = RecordFormat("spcqc-x04", 4, 12, 4096, input_bits=2)
QC_X06 = RecordFormat("spcqc-x06", 4, 12, 4096, input_bits=3)
FILE_FORMATS = FORMATS | {layout.name: layout for layout in (QC_X04, QC_X06)}
"""Substep reads the files of SPC-QC cards, but drives none."""


@dataclass(frozen=True, slots=True, kw_only=True)
class RecordCounts:
    """What a decoder has met so far."""

    records: int
    photons: int
    invalid: int
    """Events that the card rejected. An overflow-count record is not one."""
    markers: int
    undefined: int
    """Records whose flags the format does not allow."""
    swapped: int
    """Photons that came after a later one, and were put in order."""
    gaps: int


# The flags of a record, in the order that the 32-bit formats have them.
_INVALID, _OVERFLOW, _GAP, _MARK = 8, 4, 2, 1
# The kernel's state between calls.
_BASE, _LATEST, _GAP_START, _N_INVALID, _N_UNDEFINED, _N_SWAPPED = range(6)
# A photon may come this late and still count as swapped. Only the 48-bit format has a longer
# period; there, waiting for a whole one would delay every photon by up to 0.84 s.
_SWAP_TICKS = 1 << 17
_LAST_TICK = 1 << 60
_MOST_HELD_PHOTONS = 1 << 21


def _record_kinds(*, counts_overflows: bool) -> Ints:
    """A row for each value of the flags, since the compiler turns comparisons into branches.

    It holds a mask that is all ones for a photon, the mask of the overflow count, the single
    overflow, and 1 for a rejected event.
    """
    kinds = np.zeros((16, 4), np.int64)
    for flags in range(16):
        kind, overflow = flags & (_INVALID | _MARK), bool(flags & _OVERFLOW)
        if kind == _INVALID and overflow and counts_overflows:
            kinds[flags] = 0, 0xFFFFFFF, 0, 0
        else:
            kinds[flags] = -(kind == 0), 0, overflow, kind == _INVALID
    return kinds


@numba.njit(cache=True, nogil=True)
def _decode(
    words: Words,
    period_bits: int,
    kinds: Ints,
    state: Ints,
    ticks: Ints,
    detectors: Bytes,
    nanotimes: Words,
    markers: Ints,
    gaps: Ints,
) -> tuple[int, int, int]:
    """Decode whole records, and return how many photons, markers and gaps were written.

    Photons and overflow records alternate at random, so the common path has no branch: each
    record is written as a photon, and the output advances only if it was one.
    """
    base, latest, gap_start = state[_BASE], state[_LATEST], state[_GAP_START]
    stride = 3 if period_bits == 24 else 2
    n_photons = n_markers = n_gaps = n_invalid = 0
    for record in range(words.size // stride):
        # Unsigned indices spare Numba's test for negative ones.
        at = np.uint64(record * stride)
        word = np.int64(words[at]) | np.int64(words[at + np.uint64(1)]) << 16
        if period_bits == 12:
            flags, macro = word >> 28, word & 0xFFF
            routing, nanotime = word >> 12 & 0xF, ~word >> 16 & 0xFFF
        elif period_bits == 17:
            flags, macro = word >> 28, word >> 8 & 0x1FFFF
            routing, nanotime = word >> 25 & 0x7, ~word & 0xFF
        else:
            flags = word >> 9 & 8 | word >> 11 & 4 | word >> 13 & 2 | word >> 15 & 1
            macro = word & 0xFF0000 | np.int64(words[at + np.uint64(2)])
            routing, nanotime = word >> 24, ~word & 0xFFF

        kind = np.uint64(flags)
        photon_mask, count_mask = kinds[kind, 0], kinds[kind, 1]
        periods = kinds[kind, 2] + (word & count_mask)
        old_base = base
        base = min(base + (periods << period_bits), _LAST_TICK)
        tick = base + macro
        n_invalid += kinds[kind, 3]
        advance = (tick - latest) & photon_mask

        # Negative for a flag that needs care, a photon out of order, or an open gap.
        if (-(flags & (_GAP | _MARK)) | advance | ~gap_start) < 0:
            is_photon = photon_mask != 0
            if gap_start < 0 and (flags & _GAP or (is_photon and latest - tick > _SWAP_TICKS)):
                gap_start = max(latest, old_base)
            if gap_start >= 0 and (is_photon or base > old_base):
                if is_photon and tick < gap_start:  # An overflow was lost with the photons.
                    base += 1 << period_bits
                    tick += 1 << period_bits
                gaps[n_gaps, 0] = gap_start
                gaps[n_gaps, 1] = tick if is_photon else base
                n_gaps += 1
                gap_start = -1
            if is_photon and tick < latest:
                state[_N_SWAPPED] += 1
            elif flags & _MARK and flags & _INVALID and period_bits == 12:
                markers[n_markers, 0] = tick
                markers[n_markers, 1] = routing
                n_markers += 1
            elif flags & _MARK:
                state[_N_UNDEFINED] += 1
            advance = max(tick - latest, 0) & photon_mask

        slot = np.uint64(n_photons)
        ticks[slot], detectors[slot], nanotimes[slot] = tick, routing, nanotime
        n_photons -= photon_mask
        latest += advance

    state[_BASE], state[_LATEST], state[_GAP_START] = base, latest, gap_start
    state[_N_INVALID] += n_invalid
    return n_photons, n_markers, n_gaps


class RecordDecoder:
    """Turns one card's bytes into chunks. Where the bytes are cut never changes the result.

    The newest photons are held back until no earlier one can follow. Markers become the extras
    `markers/ticks` and `markers/inputs` (a mask of the inputs that fired).
    """

    def __init__(self, layout: RecordFormat, *, raw: bool = False, first_tick: int = 0) -> None:
        """`raw` is for the vendor's diagnostic streams, which have no overflow-count records."""
        self._layout = layout
        self._kinds = _record_kinds(counts_overflows=layout.record_bytes == 4 and not raw)
        self._state = np.array([first_tick, first_tick, -1, 0, 0, 0], np.int64)
        self._held = empty_chunk(first_tick)
        self._partial_record = np.empty(0, np.uint8)
        self._events = np.empty((2, 0, 2), np.int64)
        self._records = self._photons = self._markers = self._gaps = 0
        self._first_gap_tick: int | None = None

    @property
    def counts(self) -> RecordCounts:
        return RecordCounts(
            records=self._records,
            photons=self._photons,
            invalid=int(self._state[_N_INVALID]),
            markers=self._markers,
            undefined=int(self._state[_N_UNDEFINED]),
            swapped=int(self._state[_N_SWAPPED]),
            gaps=self._gaps,
        )

    @property
    def first_gap_tick(self) -> int | None:
        """Where the first gap starts, known as soon as its flag is seen."""
        if self._first_gap_tick is None and self._state[_GAP_START] >= 0:
            return int(self._state[_GAP_START])
        return self._first_gap_tick

    def feed(self, data: bytes | Bytes) -> PhotonChunk:
        """Decode the next bytes, which the caller may reuse afterwards."""
        swapped_before = self._state[_N_SWAPPED]
        chunk = self._after_held(self._whole_records(data))
        if self._state[_N_SWAPPED] > swapped_before:
            order = np.argsort(chunk.ticks, kind="stable")
            for column in (chunk.ticks, chunk.detectors, chunk.nanotimes):
                assert column is not None
                column[:] = column[order]

        base, latest, gap_start = self._state[[_BASE, _LATEST, _GAP_START]].tolist()
        settled = max(base, latest - _SWAP_TICKS)
        ready, self._held = split_chunk(
            chunk, settled if gap_start < 0 else min(settled, gap_start)
        )
        if base >= _LAST_TICK or self._held.ticks.size > _MOST_HELD_PHOTONS:
            raise InputError(
                f"Read as {self._layout.name}, the first {self._records:,} records give times that "
                "no card can produce. They are damaged or in another format: check --format."
            )
        return ready

    def finish(self) -> PhotonChunk:
        """Return what was held back. The bytes of an unfinished record are ignored."""
        base, latest, gap_start = self._state[[_BASE, _LATEST, _GAP_START]].tolist()
        last = replace(self._held, until_tick=max(base, latest))
        self._held = empty_chunk(last.until_tick)
        if gap_start < 0:
            return last
        self._first_gap_tick = self.first_gap_tick
        self._state[_GAP_START] = -1
        self._gaps += 1
        return replace(last, gaps=np.vstack([last.gaps, [gap_start, last.until_tick]]))

    def _whole_records(self, data: bytes | Bytes) -> Words:
        octets = np.frombuffer(data, np.uint8)
        if self._partial_record.size:
            octets = np.concatenate([self._partial_record, octets])
        whole = octets.size - octets.size % self._layout.record_bytes
        self._partial_record = octets[whole:].copy()
        words = np.require(octets[:whole].view("<u2"), np.uint16, ["C", "A"])
        words.flags.writeable = False  # So that the kernel is compiled for one kind of array.
        return words

    def _after_held(self, words: Words) -> PhotonChunk:
        """Return the held photons followed by the new ones, as the card ordered them."""
        held, n_held = self._held, self._held.ticks.size
        n_records = words.nbytes // self._layout.record_bytes
        ticks = np.empty(n_held + n_records, np.int64)
        detectors = np.empty(ticks.size, np.uint8)
        nanotimes = np.empty(ticks.size, np.uint16)
        ticks[:n_held], detectors[:n_held] = held.ticks, held.detectors
        assert held.nanotimes is not None
        nanotimes[:n_held] = held.nanotimes
        if self._events.shape[1] < n_records:
            self._events = np.empty((2, n_records, 2), np.int64)
        markers, gaps = self._events
        qc_detectors = None
        if self._layout.input_bits:
            words, qc_detectors = as_spc150(words, self._layout.input_bits)

        n_photons, n_markers, n_gaps = _decode(
            words,
            self._layout.period_bits,
            self._kinds,
            self._state,
            ticks[n_held:],
            detectors[n_held:],
            nanotimes[n_held:],
            markers,
            gaps,
        )
        if qc_detectors is not None:
            detectors[n_held : n_held + n_photons] = qc_detectors
        self._records += n_records
        self._photons += n_photons
        self._markers += n_markers
        self._gaps += n_gaps
        if n_gaps and self._first_gap_tick is None:
            self._first_gap_tick = int(gaps[0, 0])
        extras: dict[str, np.ndarray] = {
            "markers/ticks": markers[:n_markers, 0].copy(),
            "markers/inputs": markers[:n_markers, 1].astype(np.uint8),
        }
        used = slice(n_held + n_photons)
        return PhotonChunk(
            ticks=ticks[used],
            detectors=detectors[used],
            nanotimes=nanotimes[used],
            gaps=np.concatenate([held.gaps, gaps[:n_gaps]]),
            extras=extras if n_markers else {},
            until_tick=held.until_tick,
        )
