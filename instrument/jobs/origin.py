"""What a result keeps of the files that it came from."""

from dataclasses import dataclass
from pathlib import Path

PARTLY_SIMULATED = "Some of these data were simulated, and some measured."


@dataclass(frozen=True, slots=True)
class Origin:
    path: Path
    description: str
    notes: tuple[str, ...]
    """What is odd about the file. It belongs beside the result, which it may overturn."""
    photons: int = 0
    """0 if they were not all counted."""
    flags: tuple[str, ...] | None = ()
    """Those that read it as it was read. None if only a part of it was taken."""
