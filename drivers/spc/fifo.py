"""Reads and decodes the FIFO of one running card."""

import time

import numpy as np

from ...analysis.photons import PhotonChunk
from ..records import RecordDecoder
from .library import Spcm, State
from .setup import ReadyCard

BUFFER_WORDS = 6 << 16  # Whole records of either size.
# Photons keep coming, so a read as short as this has to count as having emptied the FIFO.
_SHORT_READ_WORDS = 600
_READS_PER_POLL = 16
# No record is assumed to take longer than this from the detector to the FIFO.
_LATENCY_S = 0.25


class FifoReader:
    """One card from a start until the next. Its times count from `first_tick`."""

    def __init__(self, spcm: Spcm, card: ReadyCard, first_tick: int, clock_s: float) -> None:
        self._spcm = spcm
        self._clock_s = clock_s
        self._words = np.empty(BUFFER_WORDS, np.uint16)
        self._heard_s = self._asked_s = time.monotonic()
        self.card = card
        self.decoder = RecordDecoder(card.layout, raw=card.raw, first_tick=first_tick)
        self.reached_tick = first_tick
        self.state = State.ARMED
        self.words_read = 0
        self.fill = 0.0
        """The share of the FIFO that was in use before the last poll emptied it."""
        self._overflowed = False

    def poll(self) -> PhotonChunk:
        """Decode what the FIFO holds, up to a buffer full."""
        module = self.card.module.number
        self._asked_s = time.monotonic()
        self.state = self._spcm.state(module)
        self._overflowed |= State.FIFO_OVERFLOW in self.state
        self.fill = self._spcm.fifo_fill(module)
        self.words_read = 0
        for _ in range(_READS_PER_POLL):
            count = self._spcm.read_fifo(module, self._words[self.words_read :])
            self.words_read += count
            whole_records = self.words_read * 2 % self.card.layout.record_bytes == 0
            if count < _SHORT_READ_WORDS or self.words_read == BUFFER_WORDS or not whole_records:
                break
        if self.words_read or self.waiting_for_trigger:
            self._heard_s = time.monotonic()
        if self._silent:
            # No swapped partner can still come for the photons that the decoder holds back.
            return self.flush()
        chunk = self.decoder.feed(self._words[: self.words_read].view(np.uint8))
        self.reached_tick = max(self.reached_tick, chunk.until_tick)
        return chunk

    def flush(self) -> PhotonChunk:
        chunk = self.decoder.finish()
        self.reached_tick = max(self.reached_tick, chunk.until_tick)
        return chunk

    @property
    def waiting_for_trigger(self) -> bool:
        return State.WAITING_FOR_TRIGGER in self.state

    @property
    def _silent(self) -> bool:
        return self._asked_s - self._heard_s > _LATENCY_S

    def passed_tick(self, other_card_tick: int) -> int:
        """A tick before which this card will deliver nothing more.

        Overflow records normally tell it. If even those stay away, an empty FIFO shows that the
        card has kept up with the wall clock, and with what the other card had reached before.
        """
        if not self._silent:
            return self.reached_tick
        # The stated tick may be 0.4 % off.
        by_clock = self.reached_tick + 0.99 * (self._asked_s - self._heard_s) / self._clock_s
        passed = max(by_clock, other_card_tick) - _LATENCY_S / self._clock_s
        return max(int(passed), self.reached_tick)

    @property
    def loss_tick(self) -> int | None:
        """If the FIFO has overflowed, the tick up to which its photons are known to be whole."""
        if (tick := self.decoder.first_gap_tick) is not None:
            return tick
        return self.reached_tick if self._overflowed else None
