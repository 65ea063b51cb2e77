"""The files that a job is given, and how the user wants them read."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..setup import Setup
from .readers import PhotonFile, open_recordings
from .readers.detectors import Numbers
from .readers.inputs import data_files

# A card measures its laser's rate anew for each file, and no two readings are quite alike.
_SAME_READING = 1e-4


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

    def flags(self, *, traces: bool = False) -> tuple[str, ...]:
        """The same options as a command takes them."""
        given = self.reading
        if traces:
            given = {
                "bin-ms": self.trace_bin_ms,
                "search": "threshold" if self.search_in_traces else None,
            }
        return tuple(
            word
            for name, value in given.items()
            if value is not None
            for word in (f"--{name}", ",".join(map(str, np.atleast_1d(value))))
        )

    def open(self, setup: Setup) -> list[PhotonFile]:
        """The files of photons, with all that the setup knows of their detectors and cards."""
        notes: list[str] = []
        paths = data_files(self.paths, self.format, notes)
        files = open_recordings(paths, detectors=setup.detectors, card=setup.card, **self.reading)
        if files:
            files[0].notes.extend(notes)
        return files


def alike(readings: Sequence[float | None]) -> list[Any]:
    """Put for each reading the first that differs from it by no more than readings do."""
    kinds: list[float | None] = []
    result = []
    for reading in readings:
        same = (
            k for k in kinds if k and reading and math.isclose(k, reading, rel_tol=_SAME_READING)
        )
        result.append(next(same, reading))
        if result[-1] not in kinds:
            kinds.append(reading)
    return result
