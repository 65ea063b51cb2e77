"""Count rates and brightness, to be read from across the room."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent
from PySide6.QtWidgets import QComboBox, QGridLayout, QHBoxLayout, QPushButton, QWidget

from ..live.wire import Message
from ..show.analysis_text import number
from .panel import Latest, plain_label
from .plot import PlotPanel, fit_range, new_plot
from .theme import CHANNEL_COLOURS, CHANNEL_NAMES

HISTORIES_S = {"Last 30 s": 30.0, "Last 2 min": 120.0, "Last 10 min": 600.0}
# Readings are means over a second, and so are the history and the peak.
MEAN_S = 1.0


class Readout(QWidget):
    """One number as large as fits, with a bar that reaches to the right edge at its peak."""

    def __init__(self, name: str, colour: str) -> None:
        super().__init__()
        self._name, self._colour = name, QColor(colour)
        self.value_khz = self.peak_khz = np.nan
        self.setMinimumSize(180, 100)

    def set(self, value_khz: float, peak_khz: float) -> None:
        self.value_khz, self.peak_khz = value_khz, peak_khz
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        width, height, align = self.width(), self.height(), Qt.AlignmentFlag.AlignCenter
        lines = (
            (f"{self._name} / kHz", 0.02, 0.16, self.palette().text().color()),
            (_khz(self.value_khz), 0.14, 0.62, self._colour),
            (f"peak {_khz(self.peak_khz)}", 0.74, 0.18, self.palette().text().color()),
        )
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), self.palette().base())
            for text, top, share, colour in lines:
                font = self.font()
                font.setBold(share > 0.5)
                fitting = 1.45 * width / max(len(text), 5)
                font.setPixelSize(max(int(min(0.8 * share * height, fitting)), 8))
                painter.setFont(font)
                painter.setPen(colour)
                painter.drawText(QRectF(0, top * height, width, share * height), align, text)
            if self.peak_khz > 0:
                length = width * self.value_khz / self.peak_khz
                painter.fillRect(QRectF(0, 0.94 * height, length, 0.06 * height), self._colour)


def _khz(value: float) -> str:
    return number(value, 2 if value < 10 else 1 if value < 1000 else 0)


class HistoryPanel(PlotPanel):
    topics = ("history",)
    quantity: str

    def __init__(self, label: str) -> None:
        super().__init__(new_plot("Time / s", f"{label} / kHz"))
        self.curves = [
            self.add(pg.PlotCurveItem(pen=pg.mkPen(c, width=2))) for c in CHANNEL_COLOURS
        ]
        self.readouts = [
            Readout(f"{name} {label.lower()}", colour)
            for name, colour in zip(CHANNEL_NAMES[:2], CHANNEL_COLOURS, strict=False)
        ]
        self.length_s = 30.0
        self.reset_peak(0.0)

    def reset_peak(self, since_s: float) -> None:
        self._since_s, self._peaks_khz = since_s, np.zeros(2)
        for readout in self.readouts:
            readout.set(np.nan, np.nan)

    def has_data(self, latest: Latest) -> bool:
        return "history" in latest and len(latest["history"].arrays[self.quantity]) > 0

    def values_khz(self, history: Message) -> np.ndarray:
        """(bins, channels)."""
        return history.arrays[self.quantity].astype(float) / 1e3

    def follow(self, history: Message) -> tuple[np.ndarray, np.ndarray]:
        """Keep the peak, which must not depend on the page being in view."""
        values = self.values_khz(history)
        times_s = history.data["start_s"] + history.data["bin_s"] * np.arange(1, len(values) + 1)
        counted = values[times_s >= self._since_s + MEAN_S, :2]
        self._peaks_khz = np.maximum(self._peaks_khz, counted.max(axis=0, initial=0))
        return times_s, values

    def draw(self, latest: Latest) -> None:
        times_s, values = self.follow(latest["history"])
        for readout, value, peak in zip(self.readouts, values[-1], self._peaks_khz, strict=False):
            readout.set(value, max(peak, value))
        shown = times_s >= times_s[-1] - self.length_s
        times_s, values = times_s[shown], values[shown]
        names = CHANNEL_NAMES[: values.shape[1]]
        for channel, curve in enumerate(self.curves):
            curve.setVisible(channel < len(names))
            if channel < len(names):
                curve.setData(times_s, values[:, channel])
        stop_s = max(times_s[-1], self.length_s)
        fit_range(self.plot, (stop_s - self.length_s, stop_s), (0, 1.1 * values.max() or 1))
        self.set_key(list(zip(names, CHANNEL_COLOURS, strict=False)))
        self.columns = {"time_s": times_s} | {
            f"{name.lower()}_khz": column for name, column in zip(names, values.T, strict=True)
        }


class RateHistory(HistoryPanel):
    title, quantity = "Count rate", "rates_hz"

    def values_khz(self, history: Message) -> np.ndarray:
        values, bins = super().values_khz(history), round(MEAN_S / history.data["bin_s"])
        sums = np.cumsum(values, axis=0)
        sums[bins:] -= sums[:-bins].copy()
        return sums / np.minimum(np.arange(1, len(values) + 1), bins)[:, None]


class BrightnessHistory(HistoryPanel):
    title, quantity = "Brightness per molecule", "brightness_hz"


class AlignmentPage(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.rates, self.brightness = RateHistory("Rate"), BrightnessHistory("Brightness")
        self.panels = (self.rates, self.brightness)
        self.length, self.reset = QComboBox(), QPushButton("Reset peaks")
        self.length.addItems(list(HISTORIES_S))
        self.length.currentTextChanged.connect(lambda _: self.refresh(self._latest, ""))
        self.reset.clicked.connect(self._reset_peaks)
        self._latest: Latest = {}
        advice = "Align for the highest brightness. The rate also rises with stray light."
        footer = QHBoxLayout()
        footer.addWidget(plain_label(advice, faint=True), 1)
        footer.addWidget(self.length)
        footer.addWidget(self.reset)
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 4, 4)
        grid.setSpacing(4)
        for column, panel in enumerate(self.panels):
            for row, widget in enumerate((*panel.readouts, panel)):
                grid.addWidget(widget, row, column)
                grid.setRowStretch(row, 1)
            grid.setColumnStretch(column, 1)
        grid.addLayout(footer, 3, 0, 1, 2)

    def refresh(self, latest: Latest, awaited: str) -> None:
        self._latest = latest
        for panel in self.panels:
            panel.length_s = HISTORIES_S[self.length.currentText()]
            if not panel.has_data(latest):
                panel.reset_peak(0.0)
                panel.wait_for(awaited or panel.waiting.text())
            elif self.isVisible():
                panel.refresh(latest)
            else:
                panel.follow(latest["history"])

    def _reset_peaks(self) -> None:
        if history := self._latest.get("history"):
            now_s = history.data["start_s"] + history.data["bin_s"] * len(
                history.arrays["rates_hz"]
            )
            for panel in self.panels:
                panel.reset_peak(now_s)
            self.refresh(self._latest, "")
