"""The photon source for a MultiHarp or a HydraHarp, in T2 or T3 mode."""

import contextlib
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...analysis.photons import DetectorMap, PhotonChunk
from ..chunks import empty_chunk
from ..errors import HardwareError
from ..findings import Finding, card_warning
from ..losses import Losses
from ..settings import CardSettings, one_of
from ..source import SourceInfo
from ..timebase import megahertz
from ..trial import judge_rates, judge_stream, run_trial
from .library import FAMILIES, Harp
from .measurement import SYNC_LOST, Measurement
from .records import NANOTIME_BINS
from .setup import ReadyHarp, program

_POLL_S = 0.008
_LONGEST_MS = 360_000_000
_BY_SOFTWARE, _BY_C1 = 0, 2
# A SYNC that comes back is counted short at first.
OTHER_SYNC_S = 1.0
# No SYNC, no counts on some input, a needless divider: judged here, or harmless.
_IDLE_WARNINGS = 0x1 | 0x10 | 0x200


def connect(settings: CardSettings) -> "HarpCard":
    harp = Harp(FAMILIES[settings.model], settings.library, one_of(settings.serial_numbers, 0))
    try:
        return HarpCard(harp, settings, program(harp, settings))
    except BaseException:
        harp.close()
        raise


def _describe(harp: Harp, settings: CardSettings, ready: ReadyHarp) -> SourceInfo:
    donor, acceptor = ready.inputs[:2] if len(ready.inputs) > 1 else (0, 1)
    return SourceInfo(
        description=f"{ready.name} in {settings.mode.upper()} mode",
        clock_s=ready.tick.seconds,
        detector_map=DetectorMap(donor=(donor,), acceptor=(acceptor,)),
        nanotime_bins=NANOTIME_BINS if ready.t3 else None,
        nanotime_s=ready.nanotime_s,
        laser_rate_hz=ready.sync_rate.hz if ready.sync_rate else None,
        metadata={
            "format": f"{settings.model}-{settings.mode}",
            "library": harp.path,
            "library_version": harp.library_version,
            "tick": ready.tick.metadata(),
            "cards": [ready.metadata],
        },
    )


class HarpCard:
    """Runs until it is stopped. After a loss it starts again, and the time between is a gap."""

    def __init__(self, harp: Harp, settings: CardSettings, ready: ReadyHarp) -> None:
        self.info = _describe(harp, settings, ready)
        self.remarks = ready.remarks
        self._harp, self._settings, self._ready = harp, settings, ready
        self._trigger = settings.trigger
        self._measurement: Measurement | None = None
        self._chunks: Iterator[PhotonChunk] = iter(())
        self._stopping = self._awaiting_sync = False
        self._next_poll_s = 0.0
        self._losses = Losses()
        self._earlier_counts: Counter[str] = Counter()

    def start(self) -> None:
        self._stopping = False
        self._chunks = self._stream(self._begin(None))

    def read(self, *, timeout_s: float) -> PhotonChunk | None:
        if self._measurement and (self._awaiting_sync or not self._measurement.behind):
            time.sleep(min(max(self._next_poll_s - time.monotonic(), 0), timeout_s))
        self._next_poll_s = time.monotonic() + _POLL_S
        return next(self._chunks, None)

    def stop(self) -> None:
        self._stopping = True
        if self._measurement:
            self._measurement.stop()

    def status(self) -> Mapping[str, Any]:
        measurement, records = self._measurement, self._earlier_counts.copy()
        if measurement:
            records.update(measurement.decoder.counts)
        card: dict[str, Any] = {"serial": self._harp.serial, "sync_hz": None, "input_hz": None}
        sync = "unknown"
        # A device that has failed says so in `read`, after its last photons.
        with contextlib.suppress(HardwareError):
            card["sync_hz"] = self._harp.integer("GetSyncRate")
            card["input_hz"] = self._input_rates_hz()
            sync = "none" if self._ready.t3 and not card["sync_hz"] else "ok"
        return {
            "overflows": self._losses.overflows,
            "fifo_fill": None,  # The libraries do not tell it.
            "sync": sync,
            "waiting_for_trigger": bool(measurement and measurement.waiting_for_trigger),
            "cards": [card | {"records": dict(records)}],
        }

    def examine(self, seconds: float) -> Iterator[Finding]:
        name = self._ready.name
        if seconds > 0:
            self._trigger = "none"
            trial = run_trial(self, seconds)
            yield judge_rates(name, trial.rates_hz, "input_threshold_mv")
            for number in self._settings.inputs if trial.rates_hz else ():
                if number not in trial.rates_hz:
                    yield card_warning(
                        f"The {name} counts nothing on input {number}, not even dark counts.",
                        f"Switch that detector on, and check the socket labelled {number + 1}.",
                    )
            yield from judge_stream(trial, self._losses.overflows)
        self.status()  # The library bases its warnings on the rates that were read last.
        if bits := self._harp.integer("GetWarnings") & ~_IDLE_WARNINGS:
            yield card_warning(f"The {name} warns: {self._harp.warnings_text(bits)}")

    def close(self) -> None:
        self._chunks = iter(())
        self._harp.close()

    def _input_rates_hz(self) -> list[int]:
        return [self._harp.integer("GetCountRate", one) for one in range(self._ready.n_inputs)]

    def _begin(self, earlier: Measurement | None) -> Measurement:
        # An external trigger that has come already must not be waited for again.
        triggered = self._trigger != "none" and (earlier is None or earlier.waiting_for_trigger)
        control = _BY_C1 if triggered else _BY_SOFTWARE
        self._harp.call("SetMeasControl", control, int(self._trigger != "low"), 1)
        self._harp.call("StartMeas", _LONGEST_MS)
        if earlier:
            self._earlier_counts.update(earlier.decoder.counts)
        first_tick = earlier.tick_now() if earlier else 0
        self._measurement = Measurement(self._harp, self._ready, first_tick, triggered=triggered)
        return self._measurement

    def _stream(self, measurement: Measurement) -> Iterator[PhotonChunk]:
        """The photons that were read come first, and an error with the next call."""
        while True:
            yield from measurement.chunks()
            if measurement.failure:
                raise measurement.failure
            if not measurement.loss:
                return
            self._losses.add(measurement.loss)
            nothing = empty_chunk(measurement.until_tick, nanotimes=self._ready.t3)
            if measurement.loss == SYNC_LOST:
                yield from self._await_sync(nothing)
            if self._stopping:
                yield _with_gap(nothing, measurement.tick_now())
                return
            measurement = self._begin(measurement)
            yield _with_gap(nothing, measurement.until_tick)

    def _await_sync(self, nothing: PhotonChunk) -> Iterator[PhotonChunk]:
        self._awaiting_sync = True
        absent_s = time.monotonic()
        while not self._stopping:
            if self._ready.is_its_sync(sync_hz := self._harp.integer("GetSyncRate")):
                break
            if not sync_hz:
                absent_s = time.monotonic()
            elif time.monotonic() - absent_s > OTHER_SYNC_S:
                raise HardwareError(
                    f"The SYNC of the {self._ready.name} went from "
                    f"{megahertz(1 / self.info.clock_s)} to {megahertz(sync_hz)}, and a run in "
                    "T3 mode has but one tick.",
                    "Check the laser and sync_threshold_mv, then start a new run.",
                )
            yield nothing
        self._awaiting_sync = False


def _with_gap(nothing: PhotonChunk, stop_tick: int) -> PhotonChunk:
    gaps = np.array([[nothing.until_tick, stop_tick]], np.int64)
    return replace(nothing, gaps=gaps, until_tick=stop_tick)
