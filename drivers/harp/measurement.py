"""Reads a device from one start to the next stop, and hands on only what is known to be whole."""

import contextlib
import itertools
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...analysis.photons import PhotonChunk
from ..chunks import empty_chunk, split_chunk
from ..errors import HardwareError
from ..losses import FIFO_FULL, STOOD_STILL
from .library import Flag, Harp, Records
from .records import HarpDecoder
from .setup import ReadyHarp

SYNC_LOST = "The SYNC was lost or changed its rate: check the laser and the SYNC cable."
COUNTS_DROPPED = "The card dropped counts ahead of its FIFO: lower the count rate."
TIME_OVER = "The card ended its measurement, as it does after 100 hours, and was started again."

# Records can follow an empty read. The vendor's examples believe the sixth.
_EMPTY_READS = 6
# Photons keep coming, so a read as short as this has to count as having caught up.
_SHORT_READ_RECORDS = 256
_BATCH_RECORDS, _BATCH_S = 1 << 18, 0.02
# After a stop is asked for, so many polls may try to catch up before the device is halted.
_LAST_POLLS = 32
# No record is assumed to take longer than this from the detector to the PC.
_LATENCY_S = 0.25
_SYNC_RATE_EVERY_S = 0.25
_NO_RECORDS: Records = np.empty(0, np.uint32)


class Measurement:
    """No record marks a loss. Only the flags tell of one, and not where in the stream it lies.

    So they are read on both sides of each batch of records, and the first loss ends the stream.
    """

    def __init__(self, harp: Harp, ready: ReadyHarp, first_tick: int, *, triggered: bool) -> None:
        """The device has just been started, at `first_tick`."""
        self._harp, self._ready, self._first_tick = harp, ready, first_tick
        self.decoder = HarpDecoder(t3=ready.t3, first_tick=first_tick)
        self.until_tick = first_tick
        self.waiting_for_trigger = triggered
        self.behind = False
        self.loss: str | None = None
        self.failure: HardwareError | None = None
        self._started_s = self._sync_counted_s = self._quiet_since_s = time.monotonic()
        self._empty_reads = 0
        self._time_over = self._fifo_full = self._out_of_step = False
        self._stop_tick: int | None = None
        self._last_polls = 0
        # How far the device had come when its flags were last clean, and whether that is the end.
        self._sound_tick = first_tick
        self._unsound = False

    def tick_now(self) -> int:
        """By the PC's clock, but after all that was read."""
        return max(self._tick_at(time.monotonic()), self.decoder.reached_tick, self.until_tick) + 1

    def stop(self) -> None:
        """Whether stopping empties the FIFO is not known, so `chunks` catches up first."""
        if self._stop_tick is None:
            self._stop_tick, self._empty_reads = self._tick_at(time.monotonic()), 0

    def chunks(self) -> Iterator[PhotonChunk]:
        """When they end the device is stopped, and `loss` or `failure` may say why."""
        try:
            batch = _NO_RECORDS
            while self._flags_are_clean() and not self._is_over():
                asked_s, batch = time.monotonic(), self._read_batch()
                if not self._flags_are_clean():
                    break
                yield self._take(batch, asked_s)
                batch = _NO_RECORDS
            self._harp.call("StopMeas")
            self.behind = True
            yield from self._drain(batch)
        except HardwareError as error:
            self.failure = error
            with contextlib.suppress(HardwareError):
                self._harp.call("StopMeas")
        yield self._release(self.decoder.finish())

    def _tick_at(self, moment_s: float, pace: float = 1.0) -> int:
        elapsed_s = 0 if self.waiting_for_trigger else moment_s - self._started_s
        return self._first_tick + int(pace * elapsed_s / self._ready.tick.seconds)

    def _is_over(self) -> bool:
        emptied = self._empty_reads >= _EMPTY_READS
        if self._time_over and emptied:
            self.loss = TIME_OVER
        if self.loss or self._stop_tick is None:
            return bool(self.loss)
        passed = self.decoder.reached_tick >= self._stop_tick
        # A backlog from before the stop is read whole, however long that takes.
        self._last_polls += passed or not self.behind
        caught_up = passed and not self.behind and self._last_polls > 1
        return emptied or caught_up or self._last_polls > _LAST_POLLS

    def _flags_are_clean(self) -> bool:
        asked_s, flags = time.monotonic(), self._harp.flags()
        self._fifo_full = Flag.FIFO_FULL in flags
        if flags & (Flag.HARDWARE_FAULT | Flag.REFERENCE_LOST):
            self.failure = HardwareError(
                f"The {self._ready.name} reports a hardware fault (flags {int(flags):#x}).",
                "Switch it off and on, and try it in PicoQuant's software.",
            )
        elif self._ready.t3 and (Flag.SYNC_LOST in flags or self._sync_has_changed(asked_s)):
            self.loss = SYNC_LOST
        elif Flag.COUNTS_DROPPED in flags:
            self.loss = COUNTS_DROPPED
        elif self._fifo_full:
            self.loss = FIFO_FULL
            return False
        else:
            # The two clocks may differ a little.
            self._sound_tick = self._tick_at(asked_s, 0.999)
            return True
        self._unsound = True
        self._sound_tick = max(self._sound_tick, self.decoder.reached_tick, self.until_tick)
        return False

    def _sync_has_changed(self, now_s: float) -> bool:
        if now_s - self._sync_counted_s < _SYNC_RATE_EVERY_S:
            return False
        self._sync_counted_s = now_s
        return not self._ready.is_its_sync(self._harp.integer("GetSyncRate"))

    def _read_batch(self) -> Records:
        began_s, reads = time.monotonic(), []
        self.behind = False
        while not self.behind:
            reads.append(self._harp.read_fifo())
            if reads[-1].size < _SHORT_READ_RECORDS:
                break
            size = sum(read.size for read in reads)
            self.behind = size >= _BATCH_RECORDS or time.monotonic() - began_s > _BATCH_S
        return np.concatenate(reads)

    def _take(self, batch: Records, asked_s: float) -> PhotonChunk:
        now_s = time.monotonic()
        if batch.size:
            chunk = self.decoder.feed(batch)
            self._empty_reads = 0
            if self.waiting_for_trigger:
                self.waiting_for_trigger = False
                since_ticks = self.decoder.reached_tick - self._first_tick
                self._started_s = now_s - since_ticks * self._ready.tick.seconds
            return self._release(chunk)
        if not (self.waiting_for_trigger or self._time_over) and self._harp.integer("CTCStatus"):
            self._time_over, self._empty_reads = True, 0
        self._empty_reads += 1
        if self._empty_reads <= _EMPTY_READS or self.waiting_for_trigger:
            self._quiet_since_s = now_s
        return self._release(self._silence(asked_s - self._quiet_since_s - _LATENCY_S))

    def _silence(self, quiet_s: float) -> PhotonChunk:
        """A device may keep its overflows until the next photon. Time must go on all the same."""
        if quiet_s <= 0:
            return self._nothing()
        passed = self.decoder.reached_tick + int(0.99 * quiet_s / self._ready.tick.seconds)
        return replace(self.decoder.finish(), until_tick=passed)

    def _drain(self, batch: Records) -> Iterator[PhotonChunk]:
        """Decode the batch after which a flag was seen, and what the stopped device still holds.

        Once a FIFO is full, later records get in only where a read makes room. So no more than
        the batch's size can lie behind the loss, and that many are left off the end.
        """
        doubtful = batch.size if self._fifo_full else 0
        waiting = _NO_RECORDS
        for records in itertools.chain([batch], self._last_reads()):
            waiting = np.concatenate([waiting, records])
            whole, waiting = np.split(waiting, [max(waiting.size - doubtful, 0)])
            yield self._release(self.decoder.feed(whole))

    def _last_reads(self) -> Iterator[Records]:
        empty_reads = 0
        # Whether a stopped device can be read at all is not known.
        with contextlib.suppress(HardwareError):
            while empty_reads < _EMPTY_READS:
                records = self._harp.read_fifo()
                empty_reads = 0 if records.size else empty_reads + 1
                if records.size:
                    yield records

    def _release(self, chunk: PhotonChunk) -> PhotonChunk:
        # The device was taken to have passed a time that it had not.
        self._out_of_step |= bool(chunk.ticks.size and chunk.ticks[0] < self.until_tick)
        if self._out_of_step:
            self.loss = self.loss or STOOD_STILL
            return self._nothing()
        if self._unsound and chunk.until_tick > self._sound_tick:
            chunk, _ = split_chunk(chunk, self._sound_tick)
        self.until_tick = max(self.until_tick, chunk.until_tick)
        return replace(chunk, until_tick=self.until_tick)

    def _nothing(self) -> PhotonChunk:
        return empty_chunk(self.until_tick, nanotimes=self._ready.t3)
