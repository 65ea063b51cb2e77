"""An analysis in words and tables, for the terminal and the report alike."""

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ...analysis.sample.wording import reading_of
from ..jobs.origin import PARTLY_SIMULATED

Table = list[list[str]]
"""Rows of cells. The first row is the heading."""

SIMULATED = "These data were simulated."
METHOD_NAMES = {
    "photon": "HMM with background",
    "beta": "binned HMM with Beta densities, as published",
    "gaussian": "binned HMM with Gaussian densities",
}
_VIEW_NAMES = {
    "histogram": "histogram of E",
    "stoichiometry": "histogram of S",
    "covariance": "covariance of colour",
    "dwells": "survival of dwells",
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
# JSON key: its label, and the factor to the label's unit.
_SAMPLE_ROWS = {
    "donor_only_share": ("Molecules without an acceptor / %", 100),
    "donor_only_level": ("Level of a donor alone", 1),
    "acceptor_only_share": ("Molecules without a donor / %", 100),
    "idle_share": ("Idle, of those with both dyes / %", 100),
    "acceptor_blink_per_s": ("Acceptor blinks / (1/s)", 1),
    "acceptor_dark_ms": ("Acceptor is dark for / ms", 1),
    "acceptor_other_blink_per_s": ("Acceptor blinks in a second way / (1/s)", 1),
    "acceptor_other_dark_ms": ("It is then dark for / ms", 1),
    "donor_blink_per_s": ("Donor blinks / (1/s)", 1),
    "donor_dark_ms": ("Donor is dark for / ms", 1),
    "acceptor_bleach_per_s": ("Acceptor bleaches / (1/s)", 1),
    "donor_bleach_per_s": ("Donor bleaches / (1/s)", 1),
    "takeover_per_s": ("Another molecule takes over / (1/s)", 1),
    "pair_share": ("Time with two molecules at once / %", 100),
}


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


def is_sample(summary: Mapping[str, Any]) -> bool:
    return summary["model"] == "sample"


def has_rates(summary: Mapping[str, Any]) -> bool:
    """Those of a static sample are zero by its verdict, which says more than a table of them."""
    several = len(summary["states"]) > 1
    return several and (not is_sample(summary) or any(map(any, summary["rates_per_s"])))


def overview(summary: Mapping[str, Any], *, traces: bool = False) -> list[str]:
    """The bursts and how they were found and, for a free HMM, how its size was chosen.

    The values of binned `traces` may be a camera's, and so are never called photons.
    """
    background = ", ".join(
        f"{name.replace('_', '-')} {rate / 1e3:.2f} {'per ms' if traces else 'kHz'}"
        for name, rate in summary["background_hz"].items()
    )
    if not any(summary["background_hz"].values()):
        background = "taken as zero"
    bursts = _counted(summary["bursts"], "trace" if traces and not summary["search"] else "burst")
    light = _counted(summary["burst_photons"], "photon")
    if traces:
        light = f"a total of {summary['burst_photons']:,} in the files' own units"
    lines = [f"{bursts} with {light}. Background: {background}."]
    if summary["search_choice"]:
        lines.insert(0, summary["search_choice"]["sentence"])
    if is_sample(summary):
        return lines
    n_states, tried = len(summary["states"]), [model["n_states"] for model in summary["models"]]
    choice = f"chosen by BIC among {', '.join(map(str, tried))}" if len(tried) > 1 else "as asked"
    return [*lines, f"{_counted(n_states, 'state')}, {choice} ({METHOD_NAMES[summary['method']]})."]


def state_table(summary: Mapping[str, Any], *, viterbi: bool = True) -> Table | None:
    """None if there is no conformation."""
    if not (states := summary["states"]):
        return None

    def estimates(key: str, decimals: int | None = None) -> list[str]:
        return [with_interval(state[key], state[f"{key}_ci"], decimals) for state in states]

    def shares(key: str) -> list[str]:
        return [f"{state[key]:.0%}" for state in states]

    columns = {
        "State": [str(state + 1) for state in range(len(states))],
        "Level, uncorrected": estimates("level", 3),
    }
    if not is_sample(summary):
        columns["Dwell / ms"] = estimates("dwell_ms")
        if viterbi:
            columns["Viterbi dwell / ms"] = [number(s["viterbi_dwell_ms"]) for s in states]
        columns["Share"] = shares("occupancy")
    elif has_rates(summary):
        columns |= {"Dwell / ms": estimates("dwell_ms"), "Signal": shares("occupancy")}
    elif len(states) > 1:
        columns["Bursts"] = shares("burst_share")
    if any(state.get("spread_r0") for state in states):
        columns["Spread / R0"] = estimates("spread_r0", 3)
    if "stoichiometry" in states[0]:
        columns["S, uncorrected"] = [number(s["stoichiometry"], 3) for s in states]
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def sample_table(summary: Mapping[str, Any]) -> Table | None:
    """The parts beside the conformations that the data called for."""
    sample, rows = dict(summary["sample"] or {}), []
    if not sample.get("donor_only_share"):  # Blinks alone hardly fix that level.
        sample.pop("donor_only_level", None)
    for key, (label, factor) in _SAMPLE_ROWS.items():
        if (sample.get(key) or 0) > (5e-4 if factor == 100 else 0):
            limits = [end and factor * end for end in sample[f"{key}_ci"] or (None, None)]
            decimals = 1 if factor == 100 else None
            rows.append([label, with_interval(factor * sample[key], limits, decimals)])
    return [["Beside the conformations", "Estimate"], *rows] if rows else None


def result_tables(summary: Mapping[str, Any], *, viterbi: bool = True) -> list[Table]:
    """The table of the states first, then those that the result has something for."""
    rates = rate_table(summary) if has_rates(summary) else None
    return list(filter(None, (state_table(summary, viterbi=viterbi), dye_table(summary), rates)))


def caveat(summary: Mapping[str, Any]) -> list[str]:
    """What must stand above the tables of an undecided sample."""
    undecided = summary["bursts_needed"] and summary["states"]
    return ["The best fit so far, which is not to be quoted:"] * bool(undecided)


def dye_table(summary: Mapping[str, Any]) -> Table | None:
    """One row for each state, or None if there is nothing but levels to tell."""
    states = summary["states"]
    shown = [row for row in _DYE_ROWS if states and row[0] in states[0]]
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
    if is_sample(summary):
        return [["Levels tried", "At", "Why"]] + [
            [
                str(model["n_states"]),
                ", ".join(number(level, 2) for level in model["levels"]),
                model.get("why", ""),
            ]
            for model in models
        ]
    return [["States", "Log-likelihood", "BIC - best", "ICL - best", ""]] + [
        [
            str(model["n_states"]),
            number(model["log_likelihood"], 1),
            *(number(None if model[n] is None else model[n] - best[n], 1) for n in best),
            "" if model["converged"] else "not converged" if is_best(model) else "stopped early",
        ]
        for model in models
    ]


def other_readings(summary: Mapping[str, Any]) -> list[str]:
    """One that differs in neither levels nor dynamics needs only its reason."""
    own = [state["level"] for state in summary.get("states", ())], summary.get("dynamics")
    return [
        f"In doubt: {each['why'][0].lower()}{each['why'][1:]}"
        if (list(each["levels"]), each["dynamics"]) == own
        else f"Also possible: {reading_of(each['levels'], each['dynamics']).lower()}. {each['why']}"
        for each in summary.get("alternatives", ())
    ]


def findings(summary: Mapping[str, Any]) -> list[str]:
    """What else was seen, the order of steps, and the check of the fit."""
    lines = list(summary["notes"])
    if (cycle := summary["cycle"]) is not None:
        order = " > ".join(str(state + 1) for state in [*cycle["order"], cycle["order"][0]])
        ratio = with_interval(cycle["forward_to_backward"], cycle["forward_to_backward_ci"])
        lines.append(
            f"The prevailing order of steps is {order}, with forward : backward = {ratio}."
            if cycle["directed"]
            else f"No order of steps prevails: round {order}, forward : backward = {ratio}."
        )
    if (check := summary["check"]) is not None:
        views = check.get("views", ())
        failed = [view["sentence"] for view in views if not view["passed"]]
        verdict = "passed" if check["passed"] else "FAILED"
        names = ", ".join(_VIEW_NAMES[view["name"]] for view in views) or "histogram of E"
        lines.append(
            f"Check of the fit ({names}): {verdict}{': ' * bool(failed)}{'; '.join(failed)}."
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


def analysis_text(summary: Mapping[str, Any], *, traces: bool = False) -> str:
    """The answer, its tables, what else there is to know, and what to do about any doubt."""
    opening = [summary["sentence"], *origin(summary["simulated"], summary["warnings"])]
    opening = opening if is_sample(summary) else opening[::-1]
    tables = result_tables(summary)
    if not is_sample(summary) and len(summary["models"]) > 1:
        tables.append(model_table(summary))
    if not summary["bursts_needed"] and summary["states"] and (beside := sample_table(summary)):
        tables.append(beside)
    notes = findings(summary) + overview(summary, traces=traces)
    if any(state["level_ci"][0] is not None for state in summary["states"]):
        notes.append("Intervals are 95 %.")
    warnings = [f"Warning: {warning}" for warning in summary["warnings"]]
    parts = [wrapped(opening, ""), *caveat(summary), *map(aligned, tables)]
    parts += map(wrapped, (other_readings(summary), notes, warnings))
    return "\n\n".join(filter(None, parts))
