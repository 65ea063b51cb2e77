"""The state of the run in one line. Whatever means lost photons is red."""

from collections.abc import Mapping
from typing import Any

from PySide6.QtWidgets import QHBoxLayout, QLabel, QWidget

from .panel import plain_label
from .theme import ALARM_STYLE

FULL_FIFO, LOW_DISK_MB = 0.5, 1000


def clock_text(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return (
        f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"
    )


def facts(status: Mapping[str, Any]) -> list[str]:
    """What only held while the photons came is left out afterwards."""
    donor_hz, acceptor_hz, *_ = status["rates_hz"]
    recording = status["state"] == "recording"
    time = clock_text(status["elapsed_s"])
    if recording and status["seconds"]:
        time += f", {clock_text(max(status['seconds'] - status['elapsed_s'], 0))} left"
    parts = [time] + [f"D {donor_hz / 1e3:.1f}, A {acceptor_hz / 1e3:.1f} kHz"] * recording
    parts.append(f"{status['photons']:,} photons")
    if recording and (fill := status["device"].get("fifo_fill")) is not None:
        parts.append(f"FIFO {fill:.0%}")
    # Nobody reads the light after a run. After a failure its last state may still matter.
    light = {} if status["state"] == "finished" else status["light"]
    if "laser_on" in light:
        power = "on" if light.get("power_mw") is None else f"{light['power_mw']:.1f} mW"
        parts.append("Laser " + {True: power, False: "off", None: "silent"}[light["laser_on"]])
    if "shutter_open" in light:
        words = {True: "OPEN", False: "closed", None: "silent"}
        parts.append(f"Shutter {words[light['shutter_open']]}")
    if status["file"] is None:
        parts.append("NOT SAVED")
    elif recording and status["disk_free_mb"] is not None:
        parts.append(f"Disk {status['disk_free_mb'] / 1e3:,.1f} GB free")
    if status["skipped_s"]:
        parts.append(f"Live analysis skipped {status['skipped_s']:.0f} s")
    return parts + ["Simulated"] * status["simulated"]


def alarms(status: Mapping[str, Any]) -> list[str]:
    device, gaps, disk_mb = status["device"], status["gaps"], status["disk_free_mb"]
    device = device if status["state"] == "recording" else {}
    found = {
        f"PHOTONS LOST: {gaps} gap{'s' * (gaps > 1)}": gaps > 0,
        "RUN FAILED": status["state"] == "failed",
        "FIFO FILLING": (device.get("fifo_fill") or 0) >= FULL_FIFO,
        f"SYNC {device.get('sync')}".upper(): device.get("sync") in ("none", "overload"),
        "DISK NEARLY FULL": disk_mb is not None and disk_mb < LOW_DISK_MB,
        "NO LIVE ANALYSIS": status["state"] == "recording" and not status["live_analysis"],
    }
    return [text for text, holds in found.items() if holds]


class StatusLine(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.state, self.facts, self.alarm = QLabel(), plain_label(), QLabel()
        font = self.state.font()
        font.setBold(True)
        self.state.setFont(font)
        self.alarm.setStyleSheet(ALARM_STYLE)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(6, 0, 0, 0)
        layout.setSpacing(14)
        for widget, stretch in ((self.state, 0), (self.alarm, 0), (self.facts, 1)):
            layout.addWidget(widget, stretch)
        self.show_status(None, "No run")

    def show_status(self, status: Mapping[str, Any] | None, otherwise: str = "") -> None:
        """With a status, `otherwise` is a further alarm."""
        state, warnings = otherwise, []
        if status:
            state, warnings = status["state"].capitalize(), alarms(status)
            warnings += [otherwise] * bool(otherwise)
            if status["state"] == "analysing":
                state += f" {status['progress']:.0%}"
            elif status["state"] == "recording" and status["file"] is None:
                state = "Watching"
        self.state.setText(state)
        self.facts.setText("  |  ".join(facts(status)) if status else "")
        self.alarm.setText(", ".join(warnings))
        self.alarm.setVisible(bool(warnings))
