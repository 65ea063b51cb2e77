"""What to fit to the bursts."""

import re
from dataclasses import dataclass
from typing import get_args

from ...analysis.errors import InputError
from ...analysis.hmm.results import Method

MAX_STATES, MAX_CONFORMATIONS = 16, 8
LEAST_BOOTSTRAP, MAX_BOOTSTRAP = 40, 10_000


@dataclass(frozen=True, slots=True, kw_only=True)
class AnalysisSettings:
    """What is fitted to the bursts: the sample model, unless states or a binned method is set."""

    method: Method = "photon"
    """The "photon" method models the background; "beta" and "gaussian" are as published."""
    conformations: int | str | None = None
    """The size of the sample model: 2, or a range such as "1-3". Unset, the data decide."""
    states: int | str | None = None
    """Fit a free HMM in its place, with so many states: 3, a range such as "1-8", or "auto"."""
    bin_ms: float = 1.0
    """The bin width of the methods "beta" and "gaussian"."""
    bootstrap: int = 0
    """Take the intervals from this many resamplings of the bursts. 0 uses the likelihood."""
    seed: int = 0
    """Seeds the starts of the fit, its check and the bootstrap."""

    def __post_init__(self) -> None:
        if self.method not in get_args(Method):
            raise InputError(f"method is {self.method!r}. Use photon, beta or gaussian.")
        _parse_sizes("states", self.states, MAX_STATES)
        _parse_sizes("conformations", self.conformations, MAX_CONFORMATIONS)
        if self.conformations is not None and not self.fits_sample:
            other = "states" if self.states is not None else f"method {self.method}"
            raise InputError(
                f"conformations is for the sample model, and {other} asks for a free HMM. "
                "Leave one out."
            )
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
        return _parse_sizes("states", self.states, MAX_STATES)

    @property
    def n_conformations(self) -> tuple[int, ...] | None:
        return _parse_sizes("conformations", self.conformations, MAX_CONFORMATIONS)

    @property
    def fits_sample(self) -> bool:
        return self.states is None and self.method == "photon"


def _parse_sizes(name: str, sizes: int | str | None, most: int) -> tuple[int, ...] | None:
    text = str(sizes).strip().lower()
    if sizes is None or text == "auto":
        return None
    numbers: set[int] = set()
    for part in re.split(r"[,\s]+", re.sub(r"\s*[-–]\s*", "-", text)):
        match = re.fullmatch("([0-9]{1,4})(?:-([0-9]{1,4}))?", part)
        low, high = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        if not 1 <= low <= high <= most:
            raise InputError(
                f"{name} is {sizes!r}. Give a number from 1 to {most}, a range such as 1-8, "
                "or auto."
            )
        numbers.update(range(low, high + 1))
    return tuple(sorted(numbers))
