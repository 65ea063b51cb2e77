"""Why a card's stream has a gap."""

import logging
from collections import Counter

_log = logging.getLogger(__name__)

FIFO_FULL = "The card's FIFO overflowed: lower the count rate, or close other programs."
STOOD_STILL = "The card's clock stood still for a while: check the SYNC signal."


class Losses:
    """Counts gaps by their cause, and tells the user of each cause once."""

    def __init__(self) -> None:
        self._causes: Counter[str] = Counter()

    def add(self, cause: str) -> None:
        if cause not in self._causes:
            _log.warning("%s", cause)
        self._causes[cause] += 1

    @property
    def overflows(self) -> int:
        return self._causes[FIFO_FULL]
