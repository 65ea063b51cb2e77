"""Going through a recording: its bursts, refits, regions, marks, and saving."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from PySide6.QtCore import QObject, QTimer, Signal
from PySide6.QtWidgets import QMenu

from ...analysis.errors import InputError
from ...analysis.hmm.marks import Mark, add_mark
from ..files.overview import Overview
from ..files.readers import PhotonFile
from ..live.wire import Message
from ..setup import Setup
from . import dialogs
from . import recording_work as work
from .board import Board
from .job import Job
from .recording_form import NO_REGION, RecordingForm
from .status_line import clock_text
from .trace_panel import RecordedTrace

if TYPE_CHECKING:
    from .review import Correlated, Findings, Review

COLLECT_MS = 30
# Stepping to a burst shows at most this much of the trace around it.
AROUND_BURST_S = 4.0
_ON_REQUEST = {
    "rotor": "Tick “Weigh the step size”, and press Refit.",
    "marks": "Press M, choose a level with the keys 1 to 9, and drag across a dwell in the burst.",
    "notices": "Nothing is odd about this file.",
}


class RecordingPage(QObject):
    failed = Signal(str)
    informed = Signal(str)

    def __init__(self, setup: Setup) -> None:
        super().__init__()
        self.trace = RecordedTrace()
        self.board = Board("recording", self.trace, with_marks=True)
        self.form = form = RecordingForm(setup)
        self._setup = setup
        self.job: Job | None = None
        self._last_job: Job | None = None
        self._saving = False
        self._opening: work.Opening | None = None
        self._named: dict[str, Any] = {}
        self._timer = QTimer(self, interval=COLLECT_MS)
        self._timer.timeout.connect(self._collect)
        menu = QMenu(form.save)
        self.store_action = menu.addAction("Store the results in the archive", self.store)
        self.report_action = menu.addAction("Write a report with tables…", self.write_report)
        form.save.setMenu(menu)
        for plot in self.board.burst.plots:
            plot.vb.selectable = True
            plot.vb.spanned.connect(self.mark)
            form.mark.toggled.connect(plot.vb.set_selecting)
        for signal, slot in (
            (form.refit.clicked, self.refit),
            (form.cancel.clicked, self.cancel),
            (form.correlate.clicked, self.correlate),
            (form.clear.clicked, lambda: self.trace.select(0, 0)),
            (form.select.toggled, self.trace.box.set_selecting),
            (self.trace.region.sigRegionChanged, lambda _: self._region_changed()),
            (self.trace.box.spanned, lambda *_: form.select.setChecked(False)),
            (self.trace.canvas.scene().sigMouseClicked, self._clicked),
            (form.previous.clicked, lambda: self.step(-1)),
            (form.next.clicked, lambda: self.step(1)),
            (form.burst.valueChanged, lambda number: self.go_to(number - 1)),
            (form.undo.clicked, self.undo_mark),
            (form.donor.returnPressed, self._reopen),
            (form.acceptor.returnPressed, self._reopen),
        ):
            signal.connect(slot)
        self._forget()
        self.redraw()

    def _forget(self) -> None:
        self.review: Review | None = None
        self.findings: Findings | None = None
        self.correlated: Correlated | None = None
        self.latest: dict[str, Message] = {}
        self.index = 0
        self.marks: list[Mark] = []
        self._saved_marks: list[Mark] = []
        self._earlier_marks: list[list[Mark]] = []
        self._lacks: dict[str, str] = {}
        self._recording: PhotonFile | None = None
        self._is_archive, self._news = False, ""
        self.trace.set_overview(None)
        self.board.burst.show_marks([])
        self.form.burst.setRange(0, 0)

    @property
    def path(self) -> Path | None:
        return self._opening.path if self._opening else None

    def open(self, path: Path, reading: dict[str, Any], *, adopts_settings: bool) -> None:
        if self._saving:
            self.informed.emit("The results are still being saved. Open the next file after that.")
            return
        if not self.may_drop_marks():
            return
        if reading.get("donor") and reading.get("acceptor"):
            self._named = {role: reading[role] for role in ("donor", "acceptor")}
        self._opening = work.Opening(
            path=path,
            setup=self._setup,
            reading=reading,
            fallback=self._named,
            adopts_settings=adopts_settings,
        )
        self._forget()
        self.form.about.setText(path.name)
        self._begin(partial(work.open_and_analyse, self._opening, self))

    def may_drop_marks(self) -> bool:
        question = "Your marks have not been saved. Discard them?"
        return self.marks == self._saved_marks or dialogs.confirm(self.board, question, "Discard")

    def refit(self) -> None:
        if (review := self.review) is None:
            return
        try:
            setup = self.form.fit.setup()
        except InputError as error:
            self.failed.emit(str(error))
            return
        # These carry over to the next file. A calibration out of this one's archive must not.
        self._setup = replace(setup, calibration=self._setup.calibration)
        region_s, rotor = self.trace.region_s, self.form.fit.rotor.isChecked()
        lacking = {topic: topic not in self.latest for topic in ("fit", "fcs", "decays")}

        def run(job: Job) -> None:
            work.fit(review, setup, region_s, self, job, rotor=rotor, bursts_first=lacking["fit"])
            work.complete(review, setup, self, job, fcs=lacking["fcs"], decays=lacking["decays"])

        for topic in ("burst", "histogram", "fit"):
            self._lacks.pop(topic, None)
        self._begin(run)

    def correlate(self) -> None:
        if self.review:
            self._begin(
                partial(work.correlate, self.review, self._setup, self.trace.region_s, self)
            )

    def cancel(self) -> None:
        if self.job and not self._saving:
            self.job.cancel()
            self._collect()

    def step(self, by: int) -> None:
        self.go_to(self.index + by)

    def go_to(self, index: int, *, follow: bool = True) -> None:
        if self.findings is None:
            return
        self.index = min(max(index, 0), len(self.findings.bursts) - 1)
        burst = self.latest["burst"] = self.findings.burst(self.index)
        self.form.burst.blockSignals(True)
        self.form.burst.setRange(1, len(self.findings.bursts))
        self.form.burst.setValue(self.index + 1)
        self.form.burst.blockSignals(False)
        if follow:
            start_s, stop_s = self.trace.span_s
            length_s = burst.data["duration_s"]
            half_s = max(min(stop_s - start_s, AROUND_BURST_S), 1.5 * length_s) / 2
            middle_s = burst.data["start_s"] + length_s / 2
            self.trace.show_span(middle_s - half_s, middle_s + half_s)
        self.redraw({"burst"})

    def mark(self, start_ms: float, stop_ms: float) -> None:
        """Mark this stretch of the burst in view."""
        if self.findings:
            origin_s, label = self.latest["burst"].data["start_s"], self.form.label.value()
            span_s = origin_s + start_ms / 1e3, origin_s + stop_ms / 1e3
            try:
                marks = add_mark(self.marks, self.findings.bursts[self.index], *span_s, label)
            except InputError as error:
                self.informed.emit(str(error))
                return
            self._earlier_marks.append(self.marks)
            self._set_marks(marks)
            self.board.texts.setCurrentWidget(self.board.marks)

    def undo_mark(self) -> None:
        self._set_marks(self._earlier_marks.pop() if self._earlier_marks else self.marks[:-1])

    def store(self) -> None:
        if review := self.review:
            store = partial(review.store, self.findings, self.correlated, self.marks)
            self._save(lambda: f"Stored in {review.recording.path.name} as {', '.join(store())}.")

    def write_report(self) -> None:
        if (review := self.review) is None:
            return
        proposal = str(review.recording.path.with_suffix(".html"))
        if page := dialogs.choose_target(self.board, "Report", proposal, {".html": "Web page"}):
            write = partial(review.write_report, page, self.findings, self.correlated, self.marks)
            self._save(lambda: f"Wrote {' and '.join(map(str, write()))}.")

    def close(self) -> None:
        self._timer.stop()
        if self._last_job:
            self._last_job.cancel()
            self._last_job.join(60.0 if self._saving else 2.0)

    def redraw(self, changed: set[str] | None = None) -> None:
        self.board.display(self.latest, changed, self._awaited)
        form, ready = self.form, self.review is not None and not self._saving
        form.refit.setEnabled(ready)
        for stepper in (form.previous, form.next, form.burst, form.mark, form.label):
            stepper.setEnabled(self.findings is not None)
        for control in (form.correlate, form.save, self.report_action):
            control.setEnabled(ready and self.job is None)
        self.store_action.setEnabled(form.save.isEnabled() and self._is_archive)
        form.select.setEnabled(self.trace.overview is not None)
        form.undo.setEnabled(bool(self.marks))
        form.cancel.setEnabled(self.job is not None and not self._saving)
        if self.job is None:
            form.progress.setValue(0)
            form.progress.setFormat("")

    def take_overview(self, recording: PhotonFile, overview: Overview) -> None:
        self._recording = recording
        self.trace.set_overview(overview)
        self.form.show_detectors(recording.require_detector_map())
        about = [f"{overview.photons:,} photons in {clock_text(overview.span_s[1])}"]
        if recording.info.simulated:
            about.append("partly simulated" if recording.info.partly_simulated else "simulated")
        about += ["incomplete"] * (not recording.complete)
        self.form.about.setText(f"{recording.path.name}\n{', '.join(about)}")
        self.form.about.setToolTip(str(recording.path))
        if gaps := len(overview.gaps_s):
            self.failed.emit(f"Photons were lost at {gaps} place(s), which the trace shows in red.")
        if not recording.info.nanotime_bins:
            self._lacks["decays"] = "This recording has no nanotimes."
        self.redraw()

    def take_review(self, review: "Review", setup: Setup) -> None:
        self.review, self._is_archive = review, review.is_archive
        self.form.fit.load(setup)
        self._saved_marks = review.stored_marks()
        if rotor := review.stored_rotor():
            self.latest["rotor"] = rotor
        self._set_marks(self._saved_marks)

    def take_findings(self, findings: "Findings", messages: list[Message]) -> None:
        at_s = self.latest["burst"].data["start_s"] if "burst" in self.latest else None
        self.findings, bursts = findings, findings.bursts
        self.latest.pop("fit", None)
        if "rotor" in self.latest and "stored" not in self.latest["rotor"].data:
            del self.latest["rotor"]
        self.latest |= {message.topic: message for message in messages}
        if at_s is None:  # The largest burst of all often lacks its acceptor, and shows no path.
            index = bursts.counts[:, :2].min(axis=1).argmax()
        else:
            index = abs(bursts.start_ticks * bursts.clock_s - at_s).argmin()
        self.go_to(int(index), follow=False)
        self._set_marks(self.marks)

    def take_correlation(self, correlated: "Correlated") -> None:
        self.correlated = correlated
        self.take_message(correlated.message())

    def take_message(self, message: Message) -> None:
        self.latest[message.topic] = message
        self.redraw({message.topic})

    def take_news(self, text: str) -> None:
        self._news = text
        self.redraw(set())

    def take_lack(self, topics: tuple[str, ...], reason: str) -> None:
        # The long reason stands once, in the widest of the panels.
        self._lacks |= dict.fromkeys(topics, "Levels and dwells says why this is empty.") | {
            topics[-1]: reason
        }
        self.redraw(set())

    def _awaited(self, topic: str) -> str:
        if self._opening is None:
            return (
                "Open a recording, or drop its file here." if topic == "trace" else "No recording"
            )
        if self._recording is None:
            return "Reading the file…" if self.job else "The file is not open."
        if reason := _ON_REQUEST.get(topic) or self._lacks.get(topic):
            return reason
        return f"Being worked out. {self._news}" if self.job else "Press Refit."

    def _set_marks(self, marks: list[Mark]) -> None:
        from .review import mark_tables

        self.marks = marks
        self.latest.pop("marks", None)
        if marks:
            self.latest["marks"] = Message("marks", mark_tables(marks, self.findings))
        self.board.burst.show_marks(marks)
        self.redraw()

    def _region_changed(self) -> None:
        region_s = self.trace.region_s
        self.form.region.setText("{:.3f} to {:.3f} s".format(*region_s) if region_s else NO_REGION)
        self.form.refit.setText("Fit the region" if region_s else "Refit")
        self.form.clear.setEnabled(region_s is not None)

    def _clicked(self, event: Any) -> None:
        if event.double():
            self.trace.show_all()
        elif self.findings:
            bursts = self.findings.bursts
            tick = self.trace.box.mapSceneToView(event.scenePos()).x() / bursts.clock_s
            away = (bursts.start_ticks - tick).clip(0) + (tick - bursts.stop_ticks).clip(0)
            self.go_to(int(away.argmin()), follow=False)

    def _reopen(self) -> None:
        if opening := self._opening:
            try:
                reading = opening.reading | self.form.detectors()
            except InputError as error:
                self.failed.emit(str(error))
                return
            self.open(opening.path, reading, adopts_settings=opening.adopts_settings)

    def _save(self, save: Callable[[], str]) -> None:
        marks = self.marks

        def saved(text: str) -> None:
            self._saved_marks = marks
            self.informed.emit(text)

        def run(job: Job) -> None:
            job.step("Saving")
            job.deliver(partial(saved, save()))

        self._begin(run, saving=True)

    def _begin(self, run: Callable[[Job], None], *, saving: bool = False) -> None:
        if self.job:
            self.job.cancel()
        self.informed.emit("")
        self.job = self._last_job = Job(run, self._last_job)
        self._saving = saving
        self._timer.start()
        self.redraw(set())

    def _collect(self) -> None:
        if (job := self.job) is None:
            return
        self.form.progress.setValue(round(100 * job.share))
        self.form.progress.setFormat(f"{job.label} %p %")
        if job.collect():
            self._timer.stop()
            self.job, self._saving = None, False
            if self._recording and self._recording.notes:
                self.latest["notices"] = Message("notices", {"texts": [*self._recording.notes]})
            self.redraw({"notices"})
            if job.error and not job.cancelled:
                kept = " The results shown are the earlier ones." * ("fit" in self.latest)
                self.failed.emit(job.error + kept)
