"""A comparison in words and tables, for the terminal, the report and CSV alike."""

from collections.abc import Mapping
from typing import Any

from ...analysis.comparison.wording import LEAST_RATIO
from ..files.spreadsheet import Columns
from .analysis_text import Table, aligned, origin, other_readings, with_interval, wrapped

Summary = Mapping[str, Any]

# A curve with a smaller p-value does not fit.
_POOR_FIT = 0.01
# JSON key, heading and decimals.
_STATE_COLUMNS = (
    ("level", "Level", 3),
    ("efficiency", "E, corrected", 3),
    ("distance_nm", "Distance / nm", 2),
    ("share", "Share", 2),
    ("dwell_ms", "Dwell / ms", None),
)
_CURVES = {
    "line": ("straight line", {"slope": "slope / (1/s per {})", "intercept_per_s": "at 0 / (1/s)"}),
    "michaelis_menten": ("Michaelis-Menten", {"vmax_per_s": "Vmax / (1/s)", "km": "Km / {}"}),
}


def _cell(entry: Summary, key: str, decimals: int | None = None) -> str:
    return with_interval(entry[key], entry[f"{key}_ci"] or (None, None), decimals)


def _p(value: float | None) -> str:
    if value is None:
        return "-"
    return "< 0.0001" if value < 1e-4 else f"{value:.2g}"


def condition_table(summary: Summary) -> Table:
    conditions = summary["conditions"]
    if summary["model"] == "rotor":
        return [["Condition", "Bursts", "Verdict", "Positions", "Dwell / ms"]] + [
            [
                each["name"],
                f"{each['bursts']:,}",
                each["rotor"]["verdict"],
                str(each["rotor"]["positions"] or "-"),
                _cell(each["rotor"], "dwell_ms"),
            ]
            for each in conditions
        ]
    states = [state for each in conditions for state in each["states"]]
    columns = [each for each in _STATE_COLUMNS if any(state.get(each[0]) for state in states)]
    return [["Condition", "Bursts", "State", *(heading for _, heading, _ in columns)]] + [
        [
            *([each["name"], f"{each['bursts']:,}"] if state == 1 else ["", ""]),
            str(state),
            *(_cell(entry, key, decimals) for key, _, decimals in columns),
        ]
        for each in conditions
        for state, entry in enumerate(each["states"], start=1)
    ]


def ratio_table(summary: Summary) -> Table:
    """For a level, the difference says more than the ratio."""
    rows = [["Quantity", "Differs", "p", "Condition", f"Against {summary['reference']}"]]
    for each in summary["quantities"]:
        verdict = "" if each["p_value"] is None else "yes" if each["differs"] else "no"
        opening = [
            "dwell" if each["kind"] == "step" else each["name"],
            verdict,
            _p(each["p_value"]),
        ]
        for ratio in each["ratios"]:
            rows.append([*opening, ratio["condition"], _change(each["kind"], ratio)])
            opening = ["", "", ""]
    return rows


def _change(kind: str, ratio: Summary) -> str:
    if ratio["ratio"] is None:
        return "-"
    if kind == "level":
        return "+" * (ratio["difference"] >= 0) + _cell(ratio, "difference", 3)
    key = "dwell_ratio" if kind == "step" else "ratio"
    low, high = ratio[f"{key}_ci"]
    if high is not None:
        return "× " + _cell(ratio, key, 2)
    return f"× over {low:.2f}" if low and low >= LEAST_RATIO else "not determined"


def series_tables(summary: Summary) -> list[Table]:
    series, tables = summary["series"], []
    for key, (title, columns) in _CURVES.items() if series else ():
        headings = [heading.format(series["unit"]) for heading in columns.values()]
        rows = [
            [each["name"], *(_cell(each[key], name) for name in columns), _verdict(each[key])]
            for each in series["fits"]
            if each[key]
        ]
        tables += [[[title[0].upper() + title[1:], *headings, "Fits"], *rows]] * bool(rows)
    return tables


def _verdict(curve: Summary) -> str:
    if (p_value := curve["p_value"]) is None:
        return "untested"
    return f"{'no' if p_value < _POOR_FIT else 'yes'} (p {'= ' * (p_value >= 1e-4)}{_p(p_value)})"


def comparison_findings(summary: Summary) -> list[str]:
    lines = [f"Shared by all conditions: {', '.join(summary['shared'])}."] * bool(summary["shared"])
    lines += summary["notes"]
    for each in summary["conditions"]:
        if each["confidence"] != "firm":
            others = " ".join(other_readings(each))
            lines.append(f"The reading of {each['name']} is {each['confidence']}. {others}".strip())
    if summary["differs"]:
        lines.append(
            "The test is of these recordings. To rule out a difference between days or "
            "preparations, give repeats of one condition names of their own."
        )
    return lines


def comparison_text(summary: Summary) -> str:
    opening = [summary["sentence"], *origin(summary["simulated"], summary["warnings"])]
    tables = [condition_table(summary), ratio_table(summary), *series_tables(summary)]
    notes = comparison_findings(summary) + [f"Warning: {each}" for each in summary["warnings"]]
    return "\n\n".join(filter(None, [wrapped(opening), *map(aligned, tables), wrapped(notes)]))


def comparison_columns(summary: Summary) -> dict[str, Columns]:
    names = [each["name"] for each in summary["conditions"]]
    values, ratios, curves = [], [], []
    for each in summary["quantities"]:
        unit = "1/s" if each["family"] == "rates" else ""
        for name, value, limits in zip(names, each["values"], each["values_ci"], strict=True):
            values.append([name, each["name"], unit, value, *limits])
        for one in each["ratios"]:
            about = [one["condition"], summary["reference"], each["name"], one["ratio"]]
            ratios.append([*about, *one["ratio_ci"], each["p_value"], each["differs"]])
    series = summary["series"]
    for each in series["fits"] if series else ():
        for key, (title, columns) in _CURVES.items():
            for name in columns if (curve := each[key]) else ():
                numbers = [curve[name], *curve[f"{name}_ci"], curve["p_value"]]
                curves.append([each["name"], title, name, series["unit"], *numbers])
    tables = {
        "conditions": ("condition quantity unit value low high", values),
        "ratios": ("condition reference quantity ratio low high p_value differs", ratios),
        "series": ("quantity curve parameter amount_unit value low high p_value", curves),
    }
    return {
        name: dict(zip(headings.split(), zip(*rows, strict=True), strict=True))
        for name, (headings, rows) in tables.items()
        if rows
    }
