"""Tables 1 and 2 and the FCS check: as records for JSON and CSV, and as text."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..files.spreadsheet import Columns
from ..jobs.paper.published import PUBLISHED, TRUE_DWELL_MS
from ..jobs.paper.study import Study
from .analysis_text import Table, number, with_interval

Record = dict[str, Any]
SOURCES = {
    "truth": "Truth",
    "published": "Published",
    "beta": "Its method, our run",
    "photon": "Substep's free HMM",
}


def _table_1(study: Study) -> Iterator[Record]:
    names = "levels", "dwell_ms", "viterbi_dwell_ms", "viterbi_dwell_error_ms", "states_chosen"
    for system, paper in PUBLISHED.items():
        size = len(paper.true_levels)
        levels, dwells_ms = zip(*paper.models[size], strict=True)
        printed = paper.viterbi_dwell_ms, paper.viterbi_dwell_error_ms, paper.states_chosen
        rows: dict[str, tuple[Any, ...]] = {
            "truth": (paper.true_levels, TRUE_DWELL_MS, None, None, size),
            "published": (levels, float(np.mean(dwells_ms)), *printed),
        }
        for run in study.runs:
            if run.system == system:
                fit = run.true_size
                found = tuple(fit.levels.tolist()), float(fit.dwells_ms.mean())
                rows[fit.method] = (*found, *run.viterbi_dwell_ms, run.chosen.n_states)
        for source, values in rows.items():
            yield {"system": system, "source": source, **dict(zip(names, values, strict=True))}


def _table_2(study: Study) -> Iterator[Record]:
    for system, paper in PUBLISHED.items():
        for size, states in paper.models.items():
            rows = {"published": tuple(zip(*sorted(states), strict=True))}
            for run in study.runs:
                for model in run.chosen.models:
                    if run.system == system and model.n_states == size:
                        rows[run.chosen.method] = model.levels, model.dwells_ms
            for source, (levels, dwells_ms) in rows.items():
                key = {"system": system, "n_states": size, "source": source}
                yield key | {"levels": levels, "dwells_ms": dwells_ms}


def records(study: Study) -> dict[str, list[Record]]:
    return {
        "table1": list(_table_1(study)),
        "table2": list(_table_2(study)),
        "criteria": [
            {"system": run.system, "source": run.chosen.method}
            | {name: getattr(model, name) for name in ("n_states", "log_likelihood", "bic", "icl")}
            for run in study.runs
            for model in run.chosen.models
        ],
        "fcs": [
            {
                "case": check.name,
                "true_tau_diff_ms": check.true_tau_diff_ms,
                "tau_diff_ms": check.fit.tau_diff_ms,
                "tau_diff_low_ms": check.fit.intervals["tau_diff_ms"][0],
                "tau_diff_high_ms": check.fit.intervals["tau_diff_ms"][1],
                "molecules": check.fit.molecules,
            }
            for check in study.fcs_checks
        ],
    }


def as_columns(rows: Sequence[Record]) -> Columns:
    """A list in a record, such as its levels, becomes one column for each state."""
    headings = {"levels": "level_{}", "dwells_ms": "dwell_{}_ms"}
    columns = {}
    for name in rows[0]:
        if name not in headings:
            columns[name] = [row[name] for row in rows]
            continue
        for state in range(max(len(row[name]) for row in rows)):
            cells = [row[name][state] if state < len(row[name]) else None for row in rows]
            columns[headings[name].format(state + 1)] = cells
    return columns


def table_1_text(rows: Sequence[Record]) -> Table:
    def viterbi(row: Record) -> str:
        mean, error = row["viterbi_dwell_ms"], row["viterbi_dwell_error_ms"]
        return "" if mean is None else f"{mean:.1f} ± {error:.1f}"

    return [["System", "", "Levels", "Dwell / ms", "Viterbi / ms", "States"]] + [
        [
            row["system"] if row["source"] == "truth" else "",
            SOURCES[row["source"]],
            ", ".join(f"{level:.3g}" for level in row["levels"]),
            number(row["dwell_ms"]),
            viterbi(row),
            str(row["states_chosen"]),
        ]
        for row in rows
    ]


def table_2_text(rows: Sequence[Record], system: str) -> Table:
    widest = max(row["n_states"] for row in rows)
    table = [["States", system, *(f"State {state + 1}" for state in range(widest))]]
    for row in rows:
        if row["system"] == system:
            cells = [
                f"{level:.2f} / {number(dwell_ms, 1 if dwell_ms > 0.1 else 2)}"
                for level, dwell_ms in zip(row["levels"], row["dwells_ms"], strict=True)
            ]
            size = str(row["n_states"]) if row["source"] == "published" else ""
            table.append([size, SOURCES[row["source"]], *cells, *[""] * (widest - len(cells))])
    return table


def fcs_text(rows: Sequence[Record]) -> Table:
    return [["FCS of the donor", "True τD / ms", "Fitted τD / ms", "Molecules"]] + [
        [
            row["case"],
            number(row["true_tau_diff_ms"]),
            with_interval(row["tau_diff_ms"], (row["tau_diff_low_ms"], row["tau_diff_high_ms"])),
            number(row["molecules"]),
        ]
        for row in rows
    ]
