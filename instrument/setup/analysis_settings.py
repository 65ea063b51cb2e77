"""What to fit to the bursts."""

import re
from dataclasses import dataclass
from typing import get_args

from ...analysis.errors import InputError
from ...analysis.hmm.results import Method

MAX_STATES = 16
LEAST_BOOTSTRAP, MAX_BOOTSTRAP = 40, 10_000


@dataclass(frozen=True, slots=True, kw_only=True)
class AnalysisSettings:
    """The hidden Markov model that is fitted to the bursts."""

    method: Method = "photon"
    """The "photon" method models the background; "beta" and "gaussian" are as published."""
    states: int | str = "auto"
    """The number of states: 3, a range to choose from such as "1-8", or "auto"."""
    bin_ms: float = 1.0
    """The bin width of the methods "beta" and "gaussian"."""
    bootstrap: int = 0
    """Take the intervals from this many resamplings of the bursts. 0 uses the likelihood."""
    seed: int = 0
    """Seeds the starts of the fit, its check and the bootstrap."""

    def __post_init__(self) -> None:
        if self.method not in get_args(Method):
            raise InputError(f"method is {self.method!r}. Use photon, beta or gaussian.")
        parse_states(self.states)
        if not 1e-3 <= self.bin_ms <= 1e5:
            raise InputError(f"bin_ms is {self.bin_ms:g}. Give a width from 0.001 to 100000 ms.")
        if self.bootstrap and not LEAST_BOOTSTRAP <= self.bootstrap <= MAX_BOOTSTRAP:
            raise InputError(
                f"bootstrap is {self.bootstrap}. Give 0 for none, or {LEAST_BOOTSTRAP} to "
                f"{MAX_BOOTSTRAP} resamplings. 200 are usual."
            )
        if self.seed < 0:
            raise InputError(f"seed is {self.seed}. Give a whole number from 0 up.")

    @property
    def n_states(self) -> tuple[int, ...] | None:
        """The numbers of states to try, or None to leave them to the fit."""
        return parse_states(self.states)


def parse_states(states: int | str) -> tuple[int, ...] | None:
    text = str(states).strip().lower()
    if text == "auto":
        return None
    numbers: set[int] = set()
    for part in re.split(r"[,\s]+", re.sub(r"\s*[-–]\s*", "-", text)):
        match = re.fullmatch("([0-9]{1,4})(?:-([0-9]{1,4}))?", part)
        low, high = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        if not 1 <= low <= high <= MAX_STATES:
            raise InputError(
                f"states is {states!r}. Give a number from 1 to {MAX_STATES}, a range such as "
                "1-8, or auto."
            )
        numbers.update(range(low, high + 1))
    return tuple(sorted(numbers))
