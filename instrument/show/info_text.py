"""What a recording holds, for the terminal."""

from typing import Any

_ODD_RECORDS = ("invalid", "undefined", "swapped")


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
        parts += [
            f"{laser} window {alternation[f'{laser}_window']}" for laser in ("donor", "acceptor")
        ]
        parts += ["found from the photons"] * summary["lasers_found"]
    return ", ".join(parts)
