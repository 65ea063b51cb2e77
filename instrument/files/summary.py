"""What a recording holds, found by reading all of it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..plain import plain
from .archive.results import read_results
from .readers import PhotonFile
from .readers.photon_hdf5 import PhotonHdf5Reader

_ODD_RECORDS = ("invalid", "undefined", "swapped")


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


def describe(summary: dict[str, Any]) -> str:
    rows = [("File", summary["file"]), ("Description", summary["description"])]
    rows.append(("Written by", summary["software"]))
    if summary["simulated"]:
        mixed = summary["partly_simulated"]
        rows.append(("Origin", "partly SIMULATED" if mixed else "SIMULATED, not measured"))
    rows += [
        (f"Sample {name}", ", ".join(value) if isinstance(value, list) else value)
        for name, value in summary["sample"].items()
    ]
    rows += [
        ("Complete", "yes" if summary["complete"] else "NO: cut short, or still being recorded"),
        ("Photons", f"{summary['photons']:,} in {summary['duration_s']:.3f} s"),
        *(_detector_row(summary, int(number)) for number in summary["per_detector"]),
        ("Excitation", _excitation(summary)),
        ("Clock", f"{summary['clock_s'] * 1e9:.6g} ns"),
    ]
    if summary["photons"]:
        rows.append(("Ticks", f"{summary['first_tick']:,} to {summary['last_tick']:,}"))
    if bins := summary["nanotime_bins"]:
        width = f"{summary['nanotime_s'] * 1e12:.5g} ps" if summary["nanotime_s"] else None
        rows.append(("Nanotimes", f"{bins} bins of {width or 'unknown width'}"))
    rows += [("Gaps", str(summary["gaps"])), ("Markers", summary["markers"])]
    records = (summary["records"] or {}).items()
    odd = [f"{n:,} {kind}" for kind, n in records if n and kind in _ODD_RECORDS]
    rows.append(("Odd records", ", ".join(odd)))
    rows += [(f"Result {r['name']}", f"{r['kind']}, {r['created']}") for r in summary["results"]]
    lines = [f"{name:<14} {value}" for name, value in rows if value]
    if summary["detectors"] is None:
        lines.append("The file does not say which detector is which: give --donor and --acceptor.")
    return "\n".join(lines)


def _detector_row(summary: dict[str, Any], number: int) -> tuple[str, str]:
    count, known = summary["per_detector"][str(number)], summary["detectors"] or {}
    parts = [f"{count:,}"]
    if summary["duration_s"] > 0:
        parts.append(f"{count / summary['duration_s'] / 1e3:.4g} kHz")
    roles = ("donor", "acceptor", "parallel", "perpendicular")
    parts += [role for role in roles if number in known.get(role, ())]
    return f"  detector {number}", ", ".join(parts)


def _excitation(summary: dict[str, Any]) -> str:
    rate_hz = summary["laser_rate_hz"]
    parts = [f"pulsed at {rate_hz / 1e6:.6g} MHz"] if rate_hz else []
    if alternation := (summary["detectors"] or {}).get("alternation"):
        period = alternation["period_ticks"]
        parts.append(
            f"µs-ALEX, period {period * summary['clock_s'] * 1e6:g} µs" if period else "PIE"
        )
    return ", ".join(parts)
