"""Measured correction factors in words and tables."""

from collections.abc import Mapping
from typing import Any

from ..files.spreadsheet import Columns
from .analysis_text import Table, aligned, origin, with_interval, wrapped

# JSON key, name and decimals.
_ROWS = (
    ("leakage", "leakage", 4),
    ("delta", "delta", 4),
    ("direct_excitation", "direct excitation", 4),
    ("gamma", "gamma", 3),
    ("beta", "beta", 3),
    ("donor_lifetime_ns", "donor's lifetime / ns", 2),
)
_SOURCES = {
    "leakage": "donors alone",
    "delta": "acceptors alone",
    "direct_excitation": "delta × beta",
    "beta": "molecules with both dyes",
    "donor_lifetime_ns": "donors alone",
    "populations": "S against E",
    "lifetime": "the donor's lifetime",
}


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def calibration_sentence(summary: Mapping[str, Any]) -> str:
    factors = [(key, name) for key, name, _ in _ROWS[:5]]
    found = [f"{name} {summary[key]:.3f}" for key, name in factors if summary[key] is not None]
    if not found:
        return "These data give no correction factor."
    return f"These data give {'only ' * bool(summary['missing'])}{_listed(found)}."


def factor_table(summary: Mapping[str, Any]) -> Table:
    return [["Factor", "Value (95 %)", "From"]] + [
        [
            name,
            with_interval(summary[key], summary[f"{key}_ci"], decimals),
            _SOURCES[summary["gamma_from"] if key == "gamma" else key],
        ]
        for key, name, decimals in _ROWS
        if summary[key] is not None
    ]


def calibration_findings(summary: Mapping[str, Any]) -> list[str]:
    photons = summary["photons"]
    lines = [
        f"Of {summary['bursts']:,} bursts, {photons['donor_only']:,} photons counted for a donor "
        f"alone, {photons['acceptor_only']:,} for an acceptor alone, and "
        f"{photons['both_dyes']:,} for both dyes."
    ]
    names = {key: name for key, name, _ in _ROWS}
    for sample in dict.fromkeys(summary["missing"].values()):
        lacking = [names[key] for key, needs in summary["missing"].items() if needs == sample]
        lines.append(f"For {_listed(lacking)}, measure {sample}.")
    return lines


def calibration_text(summary: Mapping[str, Any]) -> str:
    opening = [calibration_sentence(summary), *origin(summary["simulated"], summary["warnings"])]
    table = factor_table(summary)
    notes = calibration_findings(summary) + [f"Warning: {each}" for each in summary["warnings"]]
    return "\n\n".join([wrapped(opening), *[aligned(table)] * (len(table) > 1), wrapped(notes)])


def factor_columns(summary: Mapping[str, Any]) -> dict[str, Columns]:
    keys = [key for key, _, _ in _ROWS if summary[key] is not None]
    columns = {"factor": keys, "value": [summary[key] for key in keys]}
    for end, name in enumerate(("low", "high")):
        columns[name] = [summary[f"{key}_ci"][end] for key in keys]
    return {"factors": columns}
