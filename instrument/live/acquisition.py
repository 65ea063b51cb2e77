"""Acquisition's process: it reads the source, and hands the photons on.

In real time it waits for nobody, unless the archive is far behind. Then reading pauses, and
whatever a card loses meanwhile is recorded as a gap.
"""

import contextlib
import signal
import time
from dataclasses import asdict

import psutil
import zmq

from ...analysis.photons import PhotonChunk
from ...drivers.chunks import split_chunk
from ...drivers.source import PhotonSource, SourceInfo
from ..setup.schema import restore
from .links import Outlet
from .plan import RunPlan
from .sources import open_source
from .stage import STOP_SIGNALS, Dismissed, Stage
from .trace import Trace
from .wire import Message, chunk_message

# How far these receivers may fall behind.
ONLINE_BACKLOG_BYTES = 24 << 20
VIEWERS_BACKLOG_BYTES = 1 << 20
TRACE_EVERY_S, STATUS_EVERY_S, LOG_EVERY_S = 0.025, 0.25, 1.0
# A card whose clock stands still ends a timed run this much later, by the PC's clock.
OVERTIME_S = 3.0
GAPS_ANNOUNCED = 5


def work(stage: Stage, context: zmq.Context) -> None:
    for number in set(STOP_SIGNALS) - {signal.SIGINT}:
        signal.signal(number, lambda *_: stage.order("stop"))
    plan: RunPlan = restore(RunPlan, stage.await_order("begin")["plan"])

    with contextlib.ExitStack() as stack:
        stack.enter_context(stage.reporting_compilation())
        source, info = open_source(plan)
        stack.callback(source.close)
        stage.tell("opened", info=info)
        addresses = stage.await_order("connect")
        outlets = {name: Outlet(context, where) for name, where in addresses.items() if where}
        acquisition = _Acquisition(stage, plan, source, info, outlets)
        acquisition.greet_archive()
        complete = False
        try:
            stage.tell("armed")
            stage.await_order("start")
            complete = acquisition.record()
        finally:
            acquisition.end(complete)
    stage.tell("done")


def _archive_backlog_bytes(plan: RunPlan) -> int:
    """A card cannot wait for the disk, so its photons may fill a quarter of the free memory."""
    if plan.uses_hardware:
        return max(256 << 20, psutil.virtual_memory().available // 4)
    return 16 << 20


class _Acquisition:
    def __init__(
        self,
        stage: Stage,
        plan: RunPlan,
        source: PhotonSource,
        info: SourceInfo,
        outlets: dict[str, Outlet],
    ) -> None:
        assert info.detector_map is not None
        self._stage, self._plan, self._source, self._info = stage, plan, source, info
        self._archive, self._online = outlets.get("archive"), outlets.get("online")
        self._viewers, self._light = outlets["viewers"], outlets.get("light")
        self._archive_backlog_bytes = _archive_backlog_bytes(plan)
        self._trace = Trace(info.clock_s, info.detector_map)
        self._photons = self._gaps = self._until_tick = 0
        self._started_s = 0.0
        self._due_s = dict.fromkeys(("trace", "status", "log"), 0.0)
        self._stopping = self._cut_short = False

    def greet_archive(self) -> None:
        """Return once the file exists. Only then may the first photon be counted."""
        if not self._archive:
            return
        head = {
            "file": self._plan.out,
            "force": self._plan.force,
            "info": asdict(self._info),
            "setup": self._plan.setup.as_table(),
            "sample": asdict(self._plan.setup.sample),
        }
        self._archive.send(Message("begin", head))
        while self._archive.backlog_bytes(wait_s=0.05):
            if self._stage.dismissed.is_set():
                raise Dismissed

    def record(self) -> bool:
        """Read until the source ends. Return whether the recording is complete."""
        seconds = self._plan.seconds
        last_tick = None if seconds is None else round(seconds / self._info.clock_s)
        self._source.start()
        self._started_s = time.monotonic()
        self._stage.tell("recording")
        while True:
            self._obey()
            if self._must_wait():
                continue
            if (chunk := self._source.read(timeout_s=0.02)) is None:
                break
            if last_tick is not None and chunk.until_tick > last_tick:
                self._hand_on(split_chunk(chunk, last_tick)[0])
                self._stop()
                break
            self._hand_on(chunk)
            self._report()
        self._due_s = dict.fromkeys(self._due_s, 0.0)
        self._report()
        return not self._cut_short

    def end(self, complete: bool) -> None:
        """Closing a socket loses what it still holds, so wait for the archive's last word."""
        if self._light:
            self._light.send(Message("end"))
        self._stage.tell("recorded", status=self._counts())
        if not self._archive:
            return
        self._archive.send(Message("end", {"complete": complete}))
        backlog, moved_s = self._archive.backlog_bytes(), time.monotonic()
        while backlog:
            if (now := self._archive.backlog_bytes(wait_s=0.05)) < backlog:
                backlog, moved_s = now, time.monotonic()
            elif self._stage.dismissed.is_set() and time.monotonic() - moved_s > 1:
                return

    def _obey(self) -> None:
        for kind, details in self._stage.orders():
            if kind == "stop":
                self._cut_short |= details.get("cut_short", False)
                self._stop()
            elif kind == "log":
                self._log(details["name"], details["row"])
        if self._stage.dismissed.is_set() and not self._stopping:
            self._cut_short = True
            self._stop()
        seconds = self._plan.seconds
        if seconds and self._plan.uses_hardware and self._plan.setup.card.trigger == "none":
            # The stated tick may be 0.4 % short, which in an hour is far more than OVERTIME_S.
            late = time.monotonic() - self._started_s > 1.01 * seconds + OVERTIME_S
            if late:
                self._stop()

    def _stop(self) -> None:
        if not self._stopping:
            self._stopping = True
            self._source.stop()

    def _must_wait(self) -> bool:
        limits = [(self._archive, self._archive_backlog_bytes)]
        if self._plan.waits_for_looks:
            limits.append((self._online, 0))
        return not self._stopping and any(
            outlet and outlet.backlog_bytes() > limit and outlet.backlog_bytes(0.02) > limit
            for outlet, limit in limits
        )

    def _hand_on(self, chunk: PhotonChunk) -> None:
        if self._archive:
            self._archive.send(chunk_message(chunk, with_extras=True))
        if self._online:
            message = chunk_message(chunk, with_extras=False)
            # By `from_tick` the online stage sees what was shed.
            data = {**message.data, "from_tick": self._until_tick}
            self._online.offer(Message("photons", data, message.arrays), ONLINE_BACKLOG_BYTES)
        self._trace.add(chunk)
        for start_s, stop_s in (
            chunk.gaps[: max(GAPS_ANNOUNCED - self._gaps, 0)] * self._info.clock_s
        ):
            self._stage.notice(
                f"Photons are missing from {start_s:.3f} s to {stop_s:.3f} s, which is "
                "recorded as a gap.",
            )
        if len(chunk.gaps):
            self._due_s["status"] = 0.0
        self._photons += chunk.ticks.size
        self._gaps += len(chunk.gaps)
        self._until_tick = chunk.until_tick

    def _is_due(self, what: str, every_s: float) -> bool:
        now_s, due_s = time.monotonic(), self._due_s[what]
        due = now_s >= due_s
        if due:
            # Reads come at their own pace. Counting from now would round each period up to it.
            self._due_s[what] = (due_s if now_s - due_s < every_s else now_s) + every_s
        return due

    def _counts(self) -> dict[str, object]:
        return {
            "elapsed_s": self._until_tick * self._info.clock_s,
            "photons": self._photons,
            "gaps": self._gaps,
            "rates_hz": self._trace.rates_hz(),
            "brightness_hz": self._trace.brightness_hz(),
        }

    def _report(self) -> None:
        if self._is_due("trace", TRACE_EVERY_S):
            self._viewers.offer(self._trace.snapshot(), VIEWERS_BACKLOG_BYTES)
        if self._is_due("status", STATUS_EVERY_S):
            device = self._source.status() if self._plan.uses_hardware else {}
            status = Message("status", {**self._counts(), "device": device})
            for message in (status, self._trace.history()):
                self._viewers.offer(message, VIEWERS_BACKLOG_BYTES)
            if device and self._is_due("log", LOG_EVERY_S):
                self._log("card", dict(device))

    def _log(self, name: str, row: dict[str, object]) -> None:
        if self._archive:
            time_s = round(time.monotonic() - self._started_s, 3)
            self._archive.send(Message(name, {"time_s": time_s, **row}))
