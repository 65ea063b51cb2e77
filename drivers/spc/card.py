"""The photon source for one SPC card, or for two as a pair."""

import contextlib
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from itertools import zip_longest
from typing import Any

import numpy as np

from ...analysis.errors import InputError
from ...analysis.photons import DetectorMap, PhotonChunk
from ..errors import HardwareError
from ..findings import Finding
from ..losses import FIFO_FULL, STOOD_STILL, Losses
from ..merge import CardMerger, first_ticks
from ..records import SPC150, RecordDecoder
from ..settings import CardSettings
from ..source import SourceInfo
from ..trial import run_trial
from .check import ROUTING_VALUES, judge_setup, judge_trial
from .fifo import BUFFER_WORDS, FifoReader
from .library import Parameter, Spcm, State
from .modules import MODULE_TYPES, card_name, choose_modules
from .parameters import TRIGGER_INPUT_BITS
from .setup import ReadyCard, program_cards

_POLL_S = 0.008
_TRIGGER_BUS_S = 1.0
# Polls that empty the largest FIFO, of 4 M words, twice over.
_DRAIN_POLLS = 2 * (4 << 20) // BUFFER_WORDS + 2
_RATES = ("sync_hz", "cfd_hz", "tac_hz", "adc_hz")


def connect(settings: CardSettings) -> "SpcCard":
    spcm = Spcm(settings.library, MODULE_TYPES[settings.model][0] * settings.dll_simulation)
    try:
        modules = choose_modules(spcm, settings)
        spcm.keep_only([module.number for module in modules])
        cards, remarks = program_cards(spcm, settings, modules)
        _compile_kernels()
        return SpcCard(spcm, settings, cards, remarks)
    except BaseException:
        spcm.close()
        raise


def _compile_kernels() -> None:
    """Compiling takes longer than a FIFO lasts, so it has to be over before the start."""
    merger = CardMerger(2, 8)
    for card in range(2):
        decoder = RecordDecoder(SPC150)
        decoder.feed(np.zeros(4, np.uint8))
        merger.add(card, decoder.feed(np.array([0, 0, 0, 0, 1, 0, 0, 0xC0], np.uint8)))
    merger.take_all()


def _describe(spcm: Spcm, settings: CardSettings, cards: list[ReadyCard]) -> SourceInfo:
    first, last = cards[0], cards[-1]
    # The SYNC may be a mere pulse generator, so only as the clock is it taken for a laser.
    pulsed = settings.laser_rate_hz or first.counts_sync
    laser_rate_hz = first.sync_rate.hz if first.sync_rate and pulsed else settings.laser_rate_hz
    names = " and ".join(card_name(card.module) for card in cards)
    return SourceInfo(
        description=f"The SPCM DLL's simulation of {names}" if settings.dll_simulation else names,
        clock_s=first.tick.seconds,
        simulated=settings.dll_simulation,
        detector_map=DetectorMap(acceptor=(settings.second_card_detector if cards[1:] else 1,)),
        nanotime_bins=first.layout.nanotime_bins,
        nanotime_s=first.nanotime_s if first.nanotime_s == last.nanotime_s else None,
        laser_rate_hz=laser_rate_hz,
        metadata={
            "format": first.layout.name,
            "library": str(spcm.path),
            "tick": first.tick.metadata(),
            "cards": [card.metadata() for card in cards],
        },
    )


class SpcCard:
    """Runs one card, or two as one stream, until it is stopped.

    A full FIFO loses clock overflows with its photons, which would leave two cards out of step
    for good. So after an overflow the cards start again together, and the time between is a gap.
    """

    def __init__(
        self, spcm: Spcm, settings: CardSettings, cards: list[ReadyCard], remarks: list[Finding]
    ) -> None:
        self.spcm = spcm
        self.remarks = remarks
        self.cards = cards
        self.info = _describe(spcm, settings, cards)
        self._settings = settings
        self._merger = CardMerger(len(cards), settings.second_card_detector)
        self._readers: list[FifoReader] = []
        self._running = self._ended = False
        self._failure: HardwareError | None = None
        self._zero_time_s = self._next_poll_s = self._triggered_s = 0.0
        self._out_of_step = False
        self._losses = Losses()
        self._highest_fills = [0.0 for _ in cards]
        self._earlier_counts: list[Counter[str]] = [Counter() for _ in cards]
        self._rates_hz: list[list[float] | None] = [None for _ in cards]

    def start(self) -> None:
        self._arm(0)
        self._zero_time_s = self._triggered_s

    def read(self, *, timeout_s: float) -> PhotonChunk | None:
        if self._running:
            time.sleep(min(max(self._next_poll_s - time.monotonic(), 0), timeout_s))
            try:
                return self._advance()
            except HardwareError as error:
                # The photons that were read come first, and the error with the next call.
                self._failure = error
                self.stop()
        if not self._ended:
            self._ended = True
            return self._last_chunk()
        if self._failure:
            raise self._failure
        return None

    def stop(self) -> None:
        if not self._running:
            return
        self._running = False
        # Whether stopping empties the FIFO is not known, so drain on both sides of it.
        for step in (self._drain, self._halt, self._drain_to_the_end):
            try:
                step()
            except HardwareError as error:
                self._failure = self._failure or error

    def status(self) -> Mapping[str, Any]:
        cards = [self._card_status(index) for index in range(len(self.cards))]
        return {
            "overflows": self._losses.overflows,
            "fifo_fill": max(card["fifo_fill"] or 0.0 for card in cards),
            "sync": next((card["sync"] for card in cards if card["sync"] != "ok"), "ok"),
            "waiting_for_trigger": any(reader.waiting_for_trigger for reader in self._readers),
            "cards": cards,
        }

    def examine(self, seconds: float) -> Iterator[Finding]:
        yield from judge_setup(self.cards)
        if seconds > 0:
            self._forget_trigger()
            self._merger = CardMerger(len(self.cards), ROUTING_VALUES)
            trial = run_trial(self, seconds)
            yield from judge_trial(trial, self.cards, self._settings, self.status())

    def close(self) -> None:
        if self._running:
            self._running = False
            with contextlib.suppress(HardwareError):
                self._halt()
        self.spcm.close()

    def _arm(self, tick: int) -> None:
        ticks = first_ticks(len(self.cards), self._settings.second_card_offset_ticks)
        self._readers = [
            FifoReader(self.spcm, card, tick + first, self.info.clock_s)
            for card, first in zip(self.cards, ticks, strict=True)
        ]
        self._running = True
        slave_first = self._settings.synchronised_start == "slave-first"
        for card in reversed(self.cards) if slave_first else self.cards:
            self.spcm.call("start_measurement", card.module.number)
            if slave_first and card is not self.cards[0] and not self._settings.dll_simulation:
                self._await_slave(card)
        self._triggered_s = time.monotonic()

    def _await_slave(self, card: ReadyCard) -> None:
        deadline_s = time.monotonic() + _TRIGGER_BUS_S
        while State.WAITING_FOR_TRIGGER not in self.spcm.state(card.module.number):
            if time.monotonic() > deadline_s:
                raise _bus_error(f"The {card_name(card.module)} does not wait for its master.")
            time.sleep(0.001)

    def _forget_trigger(self) -> None:
        trigger = int(self.cards[0].values[Parameter.TRIGGER]) & ~TRIGGER_INPUT_BITS
        self.spcm.call("set_parameter", self.cards[0].module.number, Parameter.TRIGGER, trigger)

    def _halt(self) -> None:
        """Stop every card, even if one of them fails."""
        with contextlib.ExitStack() as stack:
            for card in self.cards:
                stack.callback(self.spcm.call, "stop_measurement", card.module.number)

    def _collect(self, index: int, chunk: PhotonChunk) -> None:
        # A silent card was taken to have passed a time that it had not: its clock stood still.
        self._out_of_step |= bool(chunk.ticks.size and chunk.ticks[0] < self._merger.until_tick)
        if not self._out_of_step:
            self._merger.add(index, chunk)

    def _poll(self) -> int:
        """Read each card once, and return the most words that one gave."""
        for index, reader in enumerate(self._readers):
            try:
                self._collect(index, reader.poll())
            except InputError as error:
                raise HardwareError(
                    f"The {card_name(reader.card.module)} sends records that make no sense.",
                    "Try it in the vendor's SPCM program, in FIFO mode.",
                ) from error
            self._highest_fills[index] = max(self._highest_fills[index], reader.fill)
        return max(reader.words_read for reader in self._readers)

    def _drain(self) -> None:
        """Catch up with cards that are still counting. The second short poll takes the rest."""
        short_polls = 0
        for _ in range(_DRAIN_POLLS):
            short_polls += self._poll() < BUFFER_WORDS // 2
            if short_polls == 2:
                return

    def _drain_to_the_end(self) -> None:
        for _ in range(100 * _DRAIN_POLLS):
            if not self._poll():
                return

    def _loss_tick(self) -> int | None:
        if self._out_of_step:
            return self._merger.until_tick
        ticks = [tick for reader in self._readers if (tick := reader.loss_tick) is not None]
        return max(min(ticks), self._merger.until_tick) if ticks else None

    def _advance(self) -> PhotonChunk:
        began_s = time.monotonic()
        furthest_tick = max(reader.reached_tick for reader in self._readers)
        behind = self._poll() > BUFFER_WORDS // 2
        self._next_poll_s = began_s if behind else began_s + _POLL_S
        if self._loss_tick() is not None:
            return self._restart()
        self._check_states(began_s)
        passed = min(reader.passed_tick(furthest_tick) for reader in self._readers)
        return self._merger.take_before(passed)

    def _check_states(self, polled_s: float) -> None:
        if self._readers[0].waiting_for_trigger:
            self._zero_time_s = self._triggered_s = time.monotonic()
        for reader in self._readers:
            name = card_name(reader.card.module)
            if not reader.state & (State.ARMED | State.WAITING_FOR_TRIGGER):
                raise HardwareError(
                    f"The {name} stopped by itself (state {int(reader.state):#x}).",
                    "Check that no other program took it, then run `substep check`.",
                )
            if reader.waiting_for_trigger and polled_s - self._triggered_s > _TRIGGER_BUS_S:
                raise _bus_error(f"The {name} was not started by its master.")

    def _flush(self) -> None:
        for index, reader in enumerate(self._readers):
            self._collect(index, reader.flush())

    def _chunk_before_gap(self, stop_tick: int) -> PhotonChunk:
        """Release all that is whole. What was read after the loss cannot be placed in time."""
        start_tick = self._loss_tick()
        assert start_tick is not None
        chunk = self._merger.take_before(start_tick + 1)
        self._merger.discard_waiting()
        self._losses.add(STOOD_STILL if self._out_of_step else FIFO_FULL)
        self._out_of_step = False
        return replace(chunk, gaps=np.array([[start_tick, stop_tick]], np.int64))

    def _tick_now(self) -> int:
        by_clock = int((time.monotonic() - self._zero_time_s) / self.info.clock_s)
        reached = (reader.reached_tick for reader in self._readers)
        return max(by_clock, self._merger.until_tick, *reached) + 1

    def _restart(self) -> PhotonChunk:
        self._drain()
        self._halt()
        self._drain_to_the_end()
        self._flush()
        # The external trigger has come already, and must not be waited for again.
        self._forget_trigger()
        tick = self._tick_now()
        chunk = self._chunk_before_gap(tick)
        for counts, reader in zip(self._earlier_counts, self._readers, strict=True):
            counts.update(asdict(reader.decoder.counts))
        try:
            self._arm(tick)
        except HardwareError as error:
            self._failure = error
            self.stop()
        return chunk

    def _last_chunk(self) -> PhotonChunk:
        self._flush()
        if self._loss_tick() is None:
            return self._merger.take_all()
        tick = self._tick_now()
        return replace(self._chunk_before_gap(tick), until_tick=tick)

    def _card_status(self, index: int) -> dict[str, Any]:
        module = self.cards[index].module
        records = self._earlier_counts[index].copy()
        if self._readers:
            records.update(asdict(self._readers[index].decoder.counts))
        status: dict[str, Any] = {"serial": module.serial, "sync": "unknown", "fifo_fill": None}
        # A card that has failed says so in `read`, after its last photons.
        with contextlib.suppress(HardwareError):
            status["sync"] = self.spcm.sync(module.number)
            status["fifo_fill"] = max(
                self._highest_fills[index], self.spcm.fifo_fill(module.number)
            )
            self._highest_fills[index] = 0.0
            self._rates_hz[index] = self.spcm.rates_hz(module.number) or self._rates_hz[index]
        rates = zip_longest(_RATES, self._rates_hz[index] or ())
        return status | dict(rates) | {"records": dict(records)}


def _bus_error(problem: str) -> HardwareError:
    return HardwareError(
        problem,
        "Check the cable between the two cards and the order of serial_numbers, or try another "
        "synchronised_start in [card].",
    )
