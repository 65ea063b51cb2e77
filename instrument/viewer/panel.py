"""What all panels share: a title, a line that says what is awaited, and export."""

import html
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QMouseEvent, QPalette
from PySide6.QtWidgets import (
    QFrame,
    QHBoxLayout,
    QLabel,
    QSizePolicy,
    QStackedWidget,
    QTextBrowser,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from ..files.spreadsheet import write_csv
from ..live.wire import Message
from ..show.analysis_text import Table
from . import dialogs

Latest = Mapping[str, Message]


def plain_label(text: str = "", *, wrap: bool = False, faint: bool = False) -> QLabel:
    """A label that never widens the window, and never takes a file's words for markup."""
    label = QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(wrap)
    policy = label.sizePolicy()
    policy.setHorizontalPolicy(QSizePolicy.Policy.Ignored)
    label.setSizePolicy(policy)
    if faint:
        label.setForegroundRole(QPalette.ColorRole.PlaceholderText)
    return label


def stretch_text(data: Mapping[str, Any]) -> str:
    """The region of a recording that a result is of. It is empty for a whole one, or a run."""
    return "{:.2f} to {:.2f} s".format(*data["region_s"]) if data.get("region_s") else ""


class Panel(QFrame):
    """Shows the messages of its `topics`, once the first of them has come."""

    title: ClassVar[str]
    topics: ClassVar[tuple[str, ...]]
    kinds: ClassVar[dict[str, str]] = {".csv": "Table"}
    enlarged = Signal()
    failed = Signal(str)

    def __init__(self, body: QWidget) -> None:
        super().__init__()
        self.setBackgroundRole(QPalette.ColorRole.Base)
        self.setAutoFillBackground(True)
        self.setMinimumSize(200, 130)
        self.columns: dict[str, Any] = {}
        """What is shown, for export."""
        self.heading, self.detail = QLabel(f"<b>{self.title}</b>"), plain_label(faint=True)
        self.heading.setToolTip("Double-click to enlarge this panel, and again to go back")
        self.waiting = plain_label(wrap=True, faint=True)
        self.waiting.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.waiting.setMargin(12)
        self.export_button = QToolButton()
        self.export_button.setText("Export")
        self.export_button.setAutoRaise(True)
        self.export_button.clicked.connect(self._ask_to_export)
        self.header = QHBoxLayout()
        self.header.setSpacing(8)
        self.header.addWidget(self.heading)
        self.header.addWidget(self.detail, 1)
        self.header.addWidget(self.export_button)
        self._pages = QStackedWidget()
        self._pages.addWidget(self.waiting)
        self._pages.addWidget(body)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(8, 2, 4, 2)
        layout.setSpacing(0)
        layout.addLayout(self.header)
        layout.addWidget(self._pages, 1)
        self.wait_for("")

    @property
    def is_waiting(self) -> bool:
        return self._pages.currentIndex() == 0

    def wait_for(self, text: str) -> None:
        self.waiting.setText(text)
        self.detail.clear()
        self._show_body(False)

    def has_data(self, latest: Latest) -> bool:
        return self.topics[0] in latest

    def refresh(self, latest: Latest) -> None:
        self._show_body(True)
        self.draw(latest)

    def draw(self, latest: Latest) -> None:
        raise NotImplementedError

    def export(self, path: Path) -> None:
        write_csv(path, self.columns)

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        if event.position().y() <= self.header.geometry().bottom():
            self.enlarged.emit()

    def _show_body(self, shown: bool) -> None:
        self._pages.setCurrentIndex(int(shown))
        self.export_button.setEnabled(shown)

    def _ask_to_export(self) -> None:
        name = self.title.lower().replace(" ", "-")
        if path := dialogs.choose_target(self, f"Export: {self.title}", name, self.kinds):
            try:
                self.export(path)
            except OSError as error:
                self.failed.emit(f"{path} could not be written: {error.strerror or error}.")


class TextPanel(Panel):
    def __init__(self) -> None:
        self.text = QTextBrowser()
        self.text.setFrameShape(QFrame.Shape.NoFrame)
        self.text.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.text.document().setDocumentMargin(0)
        super().__init__(self.text)
        self._markup = ""

    def write(self, *parts: str) -> None:
        if (markup := "".join(parts)) != self._markup:
            self._markup, bar = markup, self.text.verticalScrollBar()
            place = bar.value()
            self.text.setHtml(markup)
            bar.setValue(place)


def paragraph(text: str, lead: str = "") -> str:
    return f'<p style="margin: 3px 0">{lead}{html.escape(text)}</p>'


def headline(text: str) -> str:
    return f'<p style="margin: 3px 0; font-weight: 600">{html.escape(text)}</p>'


def warning(text: str) -> str:
    return paragraph(text, '<b style="color: #d55e00">Warning: </b>')


def table_markup(table: Table, colours: list[str] | None = None) -> str:
    """`colours` puts a swatch before each row."""
    rows = ["".join(f'<th align="left">{html.escape(cell)}</th>' for cell in table[0])]
    for number, row in enumerate(table[1:]):
        cells = [html.escape(cell) for cell in row]
        if colours:
            cells[0] = f'<span style="color: {colours[number]}">■</span> {cells[0]}'
        rows.append("".join(f"<td>{cell}</td>" for cell in cells))
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return f'<table width="99%" cellspacing="0" cellpadding="2">{body}</table>'
