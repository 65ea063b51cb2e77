"""Follows the stream of a run: bursts, fits, FCS and decays, as snapshots for the viewers."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...analysis.bursts.data import Bursts
from ...analysis.bursts.settings import BurstSearch
from ...analysis.errors import InputError
from ...analysis.photons import PhotonChunk
from ...drivers.source import SourceInfo
from .finding import LiveFinder
from .fitting import LiveLevels, Refitter
from .panels import BurstTally, Decays, LiveFcs
from .plan import RunPlan
from .wire import Message, chunk_of

QUICK_EVERY_S, SLOW_EVERY_S = 0.25, 1.0
SHEDDING = (
    "The live analysis cannot keep up, and skips some photons. The archive gets them all, "
    "and so does the final analysis."
)


class Follower:
    def __init__(self, plan: RunPlan, info: SourceInfo, notice: Callable[[str], None]) -> None:
        self._plan, self._info, self._notice = plan, info, notice
        self._until_tick = self._skipped_ticks = 0
        self._quick_due_s = self._slow_due_s = 0.0
        self._decays = Decays(info) if info.nanotime_bins else None
        self._fcs: LiveFcs | None = None
        try:
            self._fcs = LiveFcs(info, plan.setup.fcs)
        except InputError as error:
            notice(f"There is no live FCS. {error}")
        self._fitters: list[Refitter] = []
        self.search(plan.setup.bursts)

    def search(self, search: BurstSearch) -> None:
        """Start the bursts and their fits afresh. What other thresholds found is dropped."""
        assert self._info.detector_map is not None
        self._finder = LiveFinder(self._info.clock_s, self._info.detector_map, search)
        self._fitting = True
        self._start_afresh()

    def _start_afresh(self) -> None:
        assert self._info.detector_map is not None
        self._tally = BurstTally(self._info.detector_map.alternation is not None)
        if not self._fitting:
            return
        self._cancel_fits()
        self._fitters = [LiveLevels(self._plan.setup, self._info, self._notice)]
        if self._plan.rotor:
            from .evidence import LiveRotor

            self._fitters.append(LiveRotor(self._plan, self._info, self._notice))

    def stop_fitting(self) -> None:
        self._fitting = False
        self._cancel_fits()

    def _cancel_fits(self) -> None:
        for fitter in self._fitters:
            fitter.cancel()
        self._fitters = []

    def feed(self, message: Message) -> None:
        chunk = chunk_of(message)
        if (from_tick := message.data["from_tick"]) > self._until_tick:
            chunk = self._after_shedding(chunk, from_tick)
        self._until_tick = chunk.until_tick
        self._take(*self._finder.feed(chunk))
        for panel in (self._decays, self._fcs):
            if panel:
                panel.add(chunk)

    def _after_shedding(self, chunk: PhotonChunk, from_tick: int) -> PhotonChunk:
        """What was shed is a gap here, so that no burst or correlation spans it."""
        if not self._skipped_ticks and self._plan.real_time:
            self._notice(SHEDDING)
        self._skipped_ticks += from_tick - self._until_tick
        # A card's own gap may have begun in what was shed, and reach to the next photon.
        resumed = int(chunk.ticks[0]) if chunk.ticks.size else chunk.until_tick
        resumed = min([resumed, *chunk.gaps[:, 0]])
        return replace(chunk, gaps=np.vstack([[self._until_tick, resumed], chunk.gaps]))

    def _take(self, bursts: Bursts, afresh: bool) -> None:
        if afresh:
            self._start_afresh()
        if len(bursts):
            self._tally.add(bursts)
            for fitter in self._fitters:
                fitter.add(bursts)

    def snapshots(self) -> list[Message]:
        """Those that are due."""
        messages = [
            fitter.messages.get()
            for fitter in self._fitters
            for _ in range(fitter.messages.qsize())
        ]
        if time.monotonic() >= self._quick_due_s:
            messages += self._quick_snapshots()
            self._quick_due_s = time.monotonic() + QUICK_EVERY_S
        if (began_s := time.monotonic()) >= self._slow_due_s:
            messages += self._slow_snapshots(last=False)
            took_s = time.monotonic() - began_s
            self._slow_due_s = time.monotonic() + min(max(SLOW_EVERY_S, 10 * took_s), 5.0)
        return messages

    def finish(self, seconds: float) -> list[Message]:
        """End a run of that length, whose last photons may have been shed too."""
        self._skipped_ticks += max(round(seconds / self._info.clock_s) - self._until_tick, 0)
        self.stop_fitting()
        self._take(*self._finder.finish())
        return self._quick_snapshots() + self._slow_snapshots(last=True)

    def _quick_snapshots(self) -> list[Message]:
        progress = {
            "bursts": self._tally.count,
            "background_hz": self._finder.background_hz,
            "analysed_s": self._until_tick * self._info.clock_s,
            "skipped_s": self._skipped_ticks * self._info.clock_s,
        }
        return [Message("status", progress), *self._tally.snapshots()]

    def _slow_snapshots(self, *, last: bool) -> list[Message]:
        messages = (
            self._fcs and self._fcs.snapshot(last=last),
            self._decays and self._decays.snapshot(),
        )
        return [message for message in messages if message]
