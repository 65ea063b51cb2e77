"""What a user is told about a device, by `substep check` or before a run."""

from dataclasses import dataclass
from typing import Literal

from .errors import HardwareError

Level = Literal["ok", "warning", "error"]


@dataclass(frozen=True, slots=True)
class Finding:
    device: Literal["card", "laser", "shutter"]
    level: Level
    message: str
    remedy: str | None = None


def card_warning(message: str, remedy: str | None = None) -> Finding:
    return Finding("card", "warning", message, remedy)


def card_fault(error: HardwareError, *, fatal: bool) -> Finding:
    return Finding("card", "error" if fatal else "warning", error.problem, error.remedy)
