"""An analysis in words and tables, for the terminal and the report alike."""

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ..jobs.origin import PARTLY_SIMULATED

Table = list[list[str]]
"""Rows of cells. The first row is the heading."""

SIMULATED = "These data were simulated."
METHOD_NAMES = {
    "photon": "HMM with background",
    "beta": "binned HMM with Beta densities, as published",
    "gaussian": "binned HMM with Gaussian densities",
}
# JSON key, heading and decimals.
_DYE_ROWS = (
    ("efficiency", "E, corrected", 3),
    ("distance_nm", "Distance / nm", 2),
    ("ml_distance_nm", "Distance by ML / nm", 2),
    ("donor_lifetime_ns", "Donor lifetime / ns", 2),
    ("donor_anisotropy", "Donor anisotropy", 3),
    ("acceptor_anisotropy", "Acceptor anisotropy", 3),
)


def number(value: float | None, decimals: int | None = None) -> str:
    """Three significant digits without an exponent, or so many decimals. Unknown is a dash."""
    if value is None or not math.isfinite(value):
        return "-"
    if decimals is None and abs(value) < 5e-5:
        return "0"
    if decimals is None:
        magnitude = math.floor(math.log10(abs(value)))
        decimals = min(max(2 - magnitude, 0), 4)
    return f"{value:.{decimals}f}"


def with_interval(
    value: float | None, interval: Sequence[float | None], decimals: int | None = None
) -> str:
    """As in "0.301 (0.297 to 0.305)". An interval with one end says "over" or "under"."""
    text, low, high = (number(each, decimals) for each in (value, *interval))
    if high == "-":
        return text if low == "-" else f"{text} (over {low})"
    return f"{text} (under {high})" if low == "-" else f"{text} ({low} to {high})"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def origin(simulated: bool, warnings: Sequence[str]) -> list[str]:
    """The line that marks simulated data. A mixture has a warning in its place."""
    return [SIMULATED] * (simulated and PARTLY_SIMULATED not in warnings)


def overview(summary: Mapping[str, Any]) -> list[str]:
    background = ", ".join(
        f"{name.replace('_', '-')} {rate / 1e3:.2f} kHz"
        for name, rate in summary["background_hz"].items()
    )
    if not any(summary["background_hz"].values()):
        background = "taken as zero"
    bursts = _counted(summary["bursts"], "burst")
    photons = _counted(summary["burst_photons"], "photon")
    n_states, tried = len(summary["states"]), [model["n_states"] for model in summary["models"]]
    choice = f"chosen by BIC among {', '.join(map(str, tried))}" if len(tried) > 1 else "as asked"
    return [
        f"{bursts} with {photons}. Background: {background}.",
        f"{_counted(n_states, 'state')}, {choice} ({METHOD_NAMES[summary['method']]}).",
    ]


def state_table(summary: Mapping[str, Any]) -> Table:
    states = summary["states"]
    columns = {
        "State": [str(state + 1) for state in range(len(states))],
        "Level, uncorrected": [with_interval(s["level"], s["level_ci"], 3) for s in states],
        "Dwell / ms": [with_interval(s["dwell_ms"], s["dwell_ms_ci"]) for s in states],
        "Viterbi dwell / ms": [number(s["viterbi_dwell_ms"]) for s in states],
        "Share": [f"{s['occupancy']:.0%}" for s in states],
    }
    if "stoichiometry" in states[0]:
        columns["S, uncorrected"] = [number(s["stoichiometry"], 3) for s in states]
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def dye_table(summary: Mapping[str, Any]) -> Table | None:
    """One row for each state, or None if there is nothing but levels to tell."""
    states = summary["states"]
    shown = [row for row in _DYE_ROWS if row[0] in states[0]]
    table = [["State", *(heading for _, heading, _ in shown)]] + [
        [str(number), *(with_interval(s[key], s[f"{key}_ci"], digits) for key, _, digits in shown)]
        for number, s in enumerate(states, start=1)
    ]
    if len(shown) > 3 and len(states) < len(shown):
        # Turned on its side, it fits a terminal better.
        return [list(row) for row in zip(*table, strict=True)]
    return table if shown else None


def rate_table(summary: Mapping[str, Any]) -> Table:
    rates, intervals = summary["rates_per_s"], summary["rates_per_s_ci"]
    states = range(len(rates))
    if len(rates) <= 3:
        return [["Rates / (1/s)", *(f"to {j + 1}" for j in states)]] + [
            [f"from {i + 1}"]
            + ["" if i == j else with_interval(rates[i][j], intervals[i][j]) for j in states]
            for i in states
        ]
    # A wider matrix with its intervals would not fit a terminal.
    steps = [
        [f"{i + 1} to {j + 1}", with_interval(rates[i][j], intervals[i][j])]
        for i in states
        for j in states
        if i != j
    ]
    half = len(steps) // 2
    return [["Step", "Rate / (1/s)"] * 2] + [steps[n] + steps[half + n] for n in range(half)]


def model_table(summary: Mapping[str, Any]) -> Table:
    def is_best(model: Mapping[str, Any]) -> bool:
        return model["n_states"] == len(summary["states"])

    models = summary["models"]
    best = {
        name: min((m[name] for m in models if m[name] is not None), default=math.nan)
        for name in ("bic", "icl")
    }
    return [["States", "Log-likelihood", "BIC - best", "ICL - best", ""]] + [
        [
            str(model["n_states"]),
            number(model["log_likelihood"], 1),
            *(number(None if model[n] is None else model[n] - best[n], 1) for n in best),
            "" if model["converged"] else "not converged" if is_best(model) else "stopped early",
        ]
        for model in models
    ]


def findings(summary: Mapping[str, Any]) -> list[str]:
    """What is to be said of the order of steps, and of the check of the fit."""
    lines = []
    if (cycle := summary["cycle"]) is not None:
        order = " > ".join(str(state + 1) for state in [*cycle["order"], cycle["order"][0]])
        ratio = with_interval(cycle["forward_to_backward"], cycle["forward_to_backward_ci"])
        lines.append(
            f"The prevailing order of steps is {order}, with forward : backward = {ratio}."
            if cycle["directed"]
            else f"No order of steps prevails: round {order}, forward : backward = {ratio}."
        )
    if (check := summary["check"]) is not None:
        verdict = "passed" if check["passed"] else "FAILED"
        lines.append(
            f"Check of the fit, against photons recoloured by the model: {verdict} "
            f"(p = {check['p_value']:.2g})."
        )
    return lines


def aligned(table: Table) -> str:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join(
        "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        for row in table
    )


def wrapped(paragraphs: Iterable[str], indent: str = "  ") -> str:
    return "\n".join(textwrap.fill(each, 100, subsequent_indent=indent) for each in paragraphs)


def analysis_text(summary: Mapping[str, Any]) -> str:
    opening = origin(summary["simulated"], summary["warnings"]) + overview(summary)
    parts = ["\n".join(opening), aligned(state_table(summary))]
    if from_dyes := dye_table(summary):
        parts.append(aligned(from_dyes))
    if len(summary["states"]) > 1:
        parts.append(aligned(rate_table(summary)))
    if len(summary["models"]) > 1:
        parts.append(aligned(model_table(summary)))
    notes = findings(summary)
    if any(state["level_ci"][0] is not None for state in summary["states"]):
        notes.insert(0, "Intervals are 95 %.")
    notes += [f"Warning: {warning}" for warning in summary["warnings"]]
    return "\n\n".join([*parts, wrapped(notes)]).rstrip()
