"""What a recording holds, found by reading all of it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..plain import plain
from .archive.results import read_results
from .readers import PhotonFile
from .readers.photon_hdf5 import PhotonHdf5Reader


def summarise(file: PhotonFile, progress: Callable[[float], None] | None = None) -> dict[str, Any]:
    first_tick = last_tick = None
    gaps = markers = end_tick = 0
    for chunk in file.chunks(progress):
        if chunk.ticks.size:
            first_tick = int(chunk.ticks[0]) if first_tick is None else first_tick
            last_tick = int(chunk.ticks[-1])
        gaps += len(chunk.gaps)
        markers += len(chunk.extras.get("markers/ticks", ()))
        end_tick = chunk.until_tick
    info = file.info
    hdf5 = file.reader if isinstance(file.reader, PhotonHdf5Reader) else None
    results = read_results(file.path, arrays=False) if hdf5 else []
    return {
        "file": str(file.path),
        "description": info.description,
        "software": hdf5.software if hdf5 else None,
        "simulated": info.simulated,
        "partly_simulated": info.partly_simulated,
        "complete": file.complete,
        "photons": int(file.counts.sum()),
        "per_detector": {str(n): int(file.counts[n]) for n in np.flatnonzero(file.counts)},
        "detectors": plain(info.detector_map),
        "lasers_found": file.lasers_found,
        "clock_s": info.clock_s,
        "first_tick": first_tick,
        "last_tick": last_tick,
        "duration_s": end_tick * info.clock_s,
        "gaps": gaps,
        "markers": markers + (hdf5.stored_markers if hdf5 else 0),
        "records": getattr(file.reader, "record_counts", None),
        "nanotime_bins": info.nanotime_bins,
        "nanotime_s": info.nanotime_s,
        "laser_rate_hz": info.laser_rate_hz,
        "sample": hdf5.sample if hdf5 else {},
        "results": [{"name": r.name, "kind": r.kind, "created": r.created} for r in results],
        "notes": file.notes,
    }
