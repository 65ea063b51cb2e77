"""Opens the real card that a setup names, whichever driver serves it."""

import importlib
import logging
from collections.abc import Iterator, Sequence
from typing import Protocol

from ..analysis.errors import InputError
from .errors import HardwareError
from .findings import Finding
from .settings import MODELS, CardSettings
from .source import PhotonSource

_log = logging.getLogger(__name__)


class Card(PhotonSource, Protocol):
    """What a driver's `card.connect(settings)` returns."""

    @property
    def remarks(self) -> Sequence[Finding]:
        """What setting it up brought to light. An error among them forbids a measurement."""

    def examine(self, seconds: float) -> Iterator[Finding]:
        """Count for so long, without waiting for a trigger, and judge what came."""


def connect(settings: CardSettings) -> Card:
    """Claim and program the card, and leave its remarks to the caller."""
    if not settings.is_real:
        raise InputError('model is "simulated". Name a real card in [card], or use SimulatedCard.')
    driver = importlib.import_module(f".{MODELS[settings.model].driver}.card", __package__)
    card: Card = driver.connect(settings)
    return card


def open_card(settings: CardSettings) -> Card:
    """Claim and program the real card that `settings` names. Close it when done."""
    card = connect(settings)
    if fault := next((remark for remark in card.remarks if remark.level == "error"), None):
        card.close()
        raise HardwareError(fault.message, fault.remedy or "")
    for remark in card.remarks:
        _log.warning("%s", f"{remark.message} {remark.remedy or ''}".strip())
    return card
