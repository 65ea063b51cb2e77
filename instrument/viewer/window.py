"""The window: three pages, a side bar, a banner for what went wrong, and the status line."""

import gc
from functools import partial
from pathlib import Path
from typing import Any

from pyqtgraph.util.garbage_collector import GarbageCollector
from PySide6.QtCore import QByteArray, QSettings, Qt
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent, QGuiApplication
from PySide6.QtWidgets import (
    QHBoxLayout,
    QMainWindow,
    QSplitter,
    QStackedWidget,
    QTabWidget,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from ..live.plan import RunPlan
from . import dialogs
from .live_page import LivePage
from .menus import Entry, fill, fill_recording_menu
from .panel import Panel, plain_label
from .plot import PlotPanel
from .recording_page import RecordingPage
from .theme import ALARM_STYLE, THEMES, apply_palette

USUAL_SIZE = (1600, 900)
_NEWS_STYLE = "background: #1f6fa8; color: white; padding: 2px 8px;"


class Banner(QWidget):
    """Unlike a dialog, it stops nothing, and stays until it is dismissed or outdated."""

    def __init__(self) -> None:
        super().__init__()
        self.label, dismiss = plain_label(wrap=True), QToolButton()
        self.label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        dismiss.setText("Dismiss")
        dismiss.clicked.connect(self.hide)
        row = QHBoxLayout(self)
        row.setContentsMargins(4, 2, 4, 2)
        row.addWidget(self.label, 1)
        row.addWidget(dismiss)
        self.hide()

    def tell(self, text: str, style: str = _NEWS_STYLE) -> None:
        self.label.setText(text)
        self.label.setStyleSheet(style)
        self.setVisible(bool(text))

    def alarm(self, text: str) -> None:
        self.tell(text, ALARM_STYLE)


class Window(QMainWindow):
    """`plan` fills the controls. `memory` keeps the layout and the theme from one day to the next.

    `keeps_settings` holds the plan's analysis against the one that an archive was last given.
    """

    def __init__(
        self,
        plan: RunPlan,
        memory: QSettings | None = None,
        *,
        controls_runs: bool = True,
        keeps_settings: bool = False,
    ) -> None:
        super().__init__()
        # Python would otherwise collect garbage in any thread, and Qt's objects may die only here.
        self._collector = GarbageCollector()
        self.controls_runs, self._keeps_settings = controls_runs, keeps_settings
        self._memory, self._folder = memory, plan.setup.measurement.folder
        self.live, self.recording = LivePage(plan), RecordingPage(plan.setup)
        self.banner, self.tabs, self._sides = Banner(), QTabWidget(), QStackedWidget()
        self._arrange()
        self._build_menus()
        for failed in (
            self.live.failed,
            self.recording.failed,
            *(p.failed for p in self.findChildren(Panel)),
        ):
            failed.connect(self.banner.alarm)
        self.recording.informed.connect(self.banner.tell)
        self.recording.form.open.clicked.connect(self.ask_to_open)
        self.live.review_wanted.connect(self.open)
        self.live.started.connect(self._run_started)
        self.tabs.currentChanged.connect(self._page_changed)
        self.setAcceptDrops(True)
        self.resize(*USUAL_SIZE)
        dark = QGuiApplication.styleHints().colorScheme() == Qt.ColorScheme.Dark
        self.set_theme("dark" if dark else "light")
        self._recall()
        self._page_changed()

    def _arrange(self) -> None:
        self.tabs.setDocumentMode(True)
        self.tabs.tabBar().setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.tabs.addTab(self.live.board, "Live")
        self.tabs.addTab(self.live.alignment, "Alignment")
        self.tabs.addTab(self.recording.board, "Recording")
        self._sides.addWidget(self.live.side_bar)
        self._sides.addWidget(self.recording.form.side_bar)
        self._sides.setFixedWidth(self.live.side_bar.maximumWidth())
        self.setCentralWidget(central := QWidget())
        column, row = QVBoxLayout(central), QHBoxLayout()
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(0)
        column.addWidget(self.banner)
        column.addLayout(row, 1)
        row.addWidget(self._sides)
        row.addWidget(self.tabs, 1)
        self.statusBar().addWidget(self.live.status_line, 1)

    def _build_menus(self) -> None:
        bar, run, page = self.menuBar(), self.live.form, self.recording
        files = bar.addMenu("&File")
        fill(files, [("&Open…", "Ctrl+O", self.ask_to_open)])
        files.addActions([page.store_action, page.report_action])
        page.store_action.setShortcut("Ctrl+S")
        fill(files, [("&Quit", "Ctrl+Q", self.close)])
        if self.controls_runs:
            starters: list[Entry] = [
                ("&Record", "F5", run.record.click),
                ("&Align", "F6", run.align.click),
                ("&Stop", "F7", run.stop.click),
            ]
            fill(bar.addMenu("&Run"), starters)
        self._recording_actions = fill_recording_menu(bar.addMenu("R&ecording"), page)
        views: list[Entry] = [
            (self.tabs.tabText(n), f"Ctrl+{n + 1}", partial(self.tabs.setCurrentIndex, n))
            for n in range(self.tabs.count())
        ]
        views += [
            ("Light or &dark", "Ctrl+D", self.toggle_theme),
            ("&Full screen", "F11", self.toggle_full_screen),
            ("&Reset the layout", "", self.reset_layout),
        ]
        fill(bar.addMenu("&View"), views)

    def open(self, path: Path, reading: dict[str, Any] | None = None) -> None:
        """A run that is going on is not disturbed."""
        self._folder = str(path.parent)
        self.recording.open(path, reading or {}, adopts_settings=not self._keeps_settings)
        self.tabs.setCurrentWidget(self.recording.board)
        self._page_changed()

    def watch(self, address: str, key: Path | None = None) -> None:
        self.live.watch(address, key)
        self._page_changed()

    def ask_to_open(self) -> None:
        if path := dialogs.choose_recording(self, self._folder):
            self.open(path)

    def set_theme(self, name: str) -> None:
        self.theme = name
        apply_palette(THEMES[name])
        for panel in self.findChildren(PlotPanel):
            panel.restyle(THEMES[name])

    def toggle_theme(self) -> None:
        self.set_theme("dark" if self.theme == "light" else "light")

    def toggle_full_screen(self) -> None:
        self.setWindowState(self.windowState() ^ Qt.WindowState.WindowFullScreen)

    def reset_layout(self) -> None:
        for board in (self.live.board, self.recording.board):
            board.reset_layout()

    def shut_down(self) -> None:
        """End this window's run, with its archive complete, and all other work, unasked."""
        if not self._collector.timer.isActive():
            return
        self._remember()
        self.live.close()
        self.recording.close()
        self._collector.timer.stop()
        gc.enable()

    def closeEvent(self, event: QCloseEvent) -> None:
        question = (
            "A run is being recorded or analysed. Closing ends it now. The photons so far stay in "
            "its archive, without the final analysis."
        )
        if self._collector.timer.isActive() and not (
            self.recording.may_drop_marks()
            and (not self.live.is_recording or dialogs.confirm(self, question, "Stop and close"))
        ):
            event.ignore()
        else:
            self.shut_down()

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if any(url.isLocalFile() for url in event.mimeData().urls()):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        files = [url.toLocalFile() for url in event.mimeData().urls() if url.isLocalFile()]
        # A .spc file is often dragged along with its .set file.
        self.open(Path(min(files, key=lambda name: name.lower().endswith(".set"))))

    def _run_started(self, saved: bool) -> None:
        self.banner.tell("")
        self.tabs.setCurrentWidget(self.live.board if saved else self.live.alignment)
        self._page_changed()

    def _page_changed(self, *_: object) -> None:
        reviewing = self.tabs.currentWidget() is self.recording.board
        self._sides.setCurrentIndex(int(reviewing))
        self._sides.setVisible(reviewing or self.controls_runs)
        for action in self._recording_actions:
            action.setEnabled(reviewing)
        run, feed = self.live.run, self.live.feed
        subject: object = feed and feed.watcher.address
        if reviewing:
            subject = self.recording.path
            self.recording.trace.canvas.setFocus()  # A text field would take the keys for itself.
        else:
            self.live.redraw()
            if run:
                subject = f"{run.plan.out or 'Not saved'}, at {run.address}"
        self.setWindowTitle(f"{subject} – Substep" if subject else "Substep")

    def _recall(self) -> None:
        if (memory := self._memory) is None:
            return
        available = self.screen().availableSize() * 0.92
        self.resize(self.size().boundedTo(available))
        if (theme := str(memory.value("theme"))) in THEMES:
            self.set_theme(theme)
        self._folder = self._folder or str(memory.value("folder", ""))
        restorers = {part.objectName(): part.restoreState for part in self.findChildren(QSplitter)}
        for key, restore in (restorers | {"geometry": self.restoreGeometry}).items():
            if isinstance(state := memory.value(key), QByteArray):
                restore(state)

    def _remember(self) -> None:
        if (memory := self._memory) is None:
            return
        memory.setValue("theme", self.theme)
        memory.setValue("folder", self._folder)
        memory.setValue("geometry", self.saveGeometry())
        for splitter in self.findChildren(QSplitter):
            memory.setValue(splitter.objectName(), splitter.saveState())
        memory.sync()
