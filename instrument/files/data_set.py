"""The files that a job is given, and how the user wants them read."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any

from ..setup import Setup
from .readers import PhotonFile, open_recordings
from .readers.detectors import Numbers


@dataclass(frozen=True, slots=True)
class DataSet:
    """The first two options are for text traces. The others are those of `open_recording`."""

    paths: Sequence[Path]
    _: KW_ONLY
    trace_bin_ms: float | None = None
    search_in_traces: bool = False
    donor: Numbers = None
    acceptor: Numbers = None
    format: str | None = None
    spot: int | None = None

    @property
    def reading(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("donor", "acceptor", "format", "spot")}

    def open(self, setup: Setup) -> list[PhotonFile]:
        """The files of photons, with all that the setup knows of their detectors and cards."""
        return open_recordings(
            self.paths, detectors=setup.detectors, card=setup.card, **self.reading
        )
