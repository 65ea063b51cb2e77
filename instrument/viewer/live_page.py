"""Watching a run and, in the window that started it, controlling it."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from PySide6.QtCore import QObject, Qt, QTimer, Signal

from ...analysis.errors import SubstepError
from ..live.plan import Outcome, RunError, RunPlan, archive_path
from ..live.run import Run
from ..live.stage import explain
from . import dialogs
from .alignment import AlignmentPage
from .board import Board
from .fit_form import FitForm
from .forms import button, side_bar
from .live_feed import LiveFeed
from .run_form import LightForm, RunForm
from .status_line import StatusLine
from .trace_panel import LiveTrace

POLL_MS = 8
_IDLE = {
    "trace": "Press Record to start a run, or Align to watch without saving.\n"
    "To go through a recording, drop its file on this window.",
    "history": "Press Align to start.",
    "burst": "The latest burst of a run, with its path",
    "histogram": "The E of a run's bursts, with the fitted levels",
    "rotor": "A run's evidence on the step size",
    "fit": "The levels and dwells of a run, with their intervals",
    "fcs": "The correlation of a run, with its fit",
    "decays": "The decays of a run with a pulsed laser",
    "notices": "What a run has to say",
}


class LivePage(QObject):
    """Its own run reaches it over ZeroMQ too, so that every viewer shows the same."""

    failed = Signal(str)
    started = Signal(bool)
    """Whether the run is saved."""
    review_wanted = Signal(Path)

    def __init__(self, plan: RunPlan) -> None:
        super().__init__()
        self.trace = LiveTrace()
        self.board = Board("live", self.trace, with_marks=False)
        self.alignment, self.status_line = AlignmentPage(), StatusLine()
        self.form, self.light = RunForm(plan), LightForm(plan.setup)
        self.fit_form = FitForm(plan.setup)
        self.fit_form.rotor.setChecked(plan.rotor)
        tip = "The live bursts start afresh. The final analysis takes the last thresholds."
        self.apply = button("Apply the thresholds now", self._apply_search, tip)
        self.fit_form.add("", self.apply)
        self.side_bar = side_bar(self.form, self.light, self.fit_form)
        self.form.record.clicked.connect(lambda: self._start_from_form(save=True))
        self.form.align.clicked.connect(lambda: self._start_from_form(save=False))
        self.form.stop.clicked.connect(self.stop)
        self.form.review.clicked.connect(self._review)
        self.light.shutter.clicked.connect(self._toggle_shutter)
        self.light.set_power.clicked.connect(self._set_power)
        self.trace.hold.toggled.connect(self.redraw)
        self.run: Run | None = None
        self.feed: LiveFeed | None = None
        self.busy = False
        """Whether a run of this window is recording or analysing."""
        self.ended: list[tuple[Run, Outcome | RunError]] = []
        """The runs of `run_series`, as they ended."""
        self._queued: list[RunPlan] = []
        self._in_series = False
        self._timer = QTimer(self, interval=POLL_MS, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._poll)
        self._show_state()
        self.redraw()

    @property
    def is_recording(self) -> bool:
        """Whether closing would cut an archive, or its analysis, short."""
        return self.busy and self.run is not None and self.run.plan.save

    def watch(self, address: str, key: str | os.PathLike[str] | None = None) -> None:
        feed = LiveFeed(address, key)
        if self.feed:
            self.feed.watcher.close()
        self.feed = feed
        self.trace.hold.setChecked(False)
        self._timer.start()
        self._show_state()
        self.redraw()

    def run_series(self, plans: Sequence[RunPlan]) -> str:
        """Run these one after the other, and return the first one's address."""
        address = self._start(plans[0]).address
        self._queued, self._in_series = list(plans[1:]), True
        return address

    def stop(self) -> None:
        """End the recording or, if that has ended, skip its analysis."""
        if self.run and self.busy:
            self._queued = []
            # What counts is the state that the user saw: a timed run may have ended a moment ago.
            if self._shown_state == "analysing":
                self.run.skip_analysis()
            self.run.stop()

    def close(self) -> None:
        self._timer.stop()
        self._queued = []
        if self.run:
            self.run.close()
            self._note_end(self.run)
        if self.feed:
            self.feed.watcher.close()

    def redraw(self, *_: object) -> None:
        self._draw(None)

    def _start(self, plan: RunPlan) -> Run:
        if self.run:
            archive_path(plan)  # A bad name must not end the alignment.
            self.run.close()
            self._note_end(self.run)
        self.run = run = Run(plan)
        self.busy, self._in_series = True, False
        self.watch(run.address)
        self.started.emit(plan.save)
        return run

    def _start_from_form(self, *, save: bool) -> None:
        def start() -> None:
            setup, rotor = self.fit_form.setup(), self.fit_form.rotor.isChecked()
            if power_mw := self.light.power.value():
                setup = replace(setup, laser=replace(setup.laser, power_mw=power_mw))
            plan = self.form.plan(setup, rotor=rotor, save=save)
            if plan.out and plan.out.is_file():
                if not dialogs.may_write(self.form, plan.out):
                    return
                plan = replace(plan, force=True)
            self._start(plan)

        self._attempt(start)

    def _attempt(self, action: Callable[[], object]) -> None:
        try:
            action()
        except (SubstepError, OSError) as error:
            self.failed.emit(explain(error))

    def _apply_search(self) -> None:
        if run := self.run:
            self._attempt(lambda: run.set_burst_search(self.fit_form.setup().bursts))

    def _toggle_shutter(self) -> None:
        if run := self.run:
            self._attempt(lambda: run.set_shutter(run.status["light"].get("shutter_open") is False))

    def _set_power(self) -> None:
        if (run := self.run) and (power_mw := self.light.power.value()):
            self._attempt(lambda: run.set_laser_power(power_mw))

    def _review(self) -> None:
        if self.run and self.run.plan.out:
            self.review_wanted.emit(self.run.plan.out)

    def _poll(self) -> None:
        assert self.feed is not None
        try:
            changed = self.feed.poll()
        except SubstepError as error:
            self.failed.emit(str(error))
            return
        if changed:
            self._draw(changed)
        ended = self.run is not None and self._note_end(self.run)
        if ended or "status" in changed or self.feed.is_lost:
            self._show_state()
        if ended and self._queued:
            self._attempt(lambda: self.run_series(self._queued))

    def _note_end(self, run: Run) -> bool:
        if not self.busy:
            return False
        result: Outcome | RunError | None
        try:
            result = run.wait(0)
        except RunError as error:
            result = error
            self.failed.emit(str(error))
        if result is None:
            return False
        self.busy = False
        if self._in_series:
            self.ended.append((run, result))
        if isinstance(result, RunError) or result.stopped:
            self._queued = []
        return True

    def _draw(self, changed: set[str] | None) -> None:
        latest = self.feed.latest if self.feed else {}
        awaited = self.feed.awaited if self.feed else lambda topic: _IDLE.get(topic, "")
        if changed is None or self.board.isVisible():
            self.board.display(latest, changed, awaited)
        if changed is None or "history" in changed or "history" not in latest:
            self.alignment.refresh(latest, awaited("history"))

    def _show_state(self) -> None:
        feed, run = self.feed, self.run
        status = feed.status if feed else None
        if status is None:
            self.status_line.show_status(None, "Waiting for the run" if feed else "No run")
        else:
            self.status_line.show_status(status, "NO CONTACT" if feed and feed.is_lost else "")
            if status["error"] and run is None:
                self.failed.emit(status["error"])
        self._shown_state = state = status["state"] if status and self.busy else ""
        # Record goes straight on from an alignment.
        self.form.set_locked(self.is_recording)
        self.form.align.setEnabled(not self.busy)
        self.form.stop.setEnabled(self.busy)
        self.form.stop.setText("Skip" if state == "analysing" else "Stop")
        self.form.stop.setToolTip("End the recording or, after that, skip its analysis (F7)")
        saved = run is not None and run.plan.out is not None and not self.busy
        self.form.review.setEnabled(saved)
        self.apply.setEnabled(state == "recording")
        for widget in (self.fit_form.method, self.fit_form.states, self.fit_form.rotor):
            widget.setEnabled(not self.is_recording)
        light = status["light"] if status and state == "recording" else {}
        self.light.shutter.setEnabled("shutter_open" in light)
        # A shutter that does not answer may be open.
        closed = light.get("shutter_open", False) is False
        self.light.shutter.setText(f"{'Open' if closed else 'Close'} the shutter")
        self.light.set_power.setEnabled("laser_on" in light)
