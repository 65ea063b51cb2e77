"""A plan in words and tables."""

from dataclasses import asdict

import numpy as np

from ..jobs.planning.plan import Plan
from .analysis_text import Table, aligned


def conditions_table(plan: Plan) -> Table:
    return [["Condition", "Value"]] + [
        [name, ", ".join(f"{each:.3g}" for each in np.atleast_1d(value))]
        for name, value in asdict(plan.own.conditions).items()
        if value is not None
    ]


def cost_table(plan: Plan) -> Table:
    return [["Imperfection", "Factor on the time"]] + [
        [name, f"{factor:.1f}"] for name, factor in plan.costs.items()
    ]


def cell_table(plan: Plan) -> Table:
    return [["True step", "Seconds", "Runs", "Right", "Wrong", "Undecided"]] + [
        [f"{360 / cell.positions:.3g}°", f"{cell.seconds:g}", str(cell.runs)]
        + [f"{share:.0%}" for share in (cell.right, cell.wrong, cell.undecided)]
        for cell in plan.own.cells
    ]


def map_table(plan: Plan) -> Table:
    """Seconds needed: a row for each brightness, and a column for each dwell."""
    rows: dict[float, list[str]] = {}
    for each in plan.around:
        needed = each.seconds_needed
        cell = f"> {plan.max_seconds:g} s" if needed is None else f"{needed:g} s"
        rows.setdefault(each.conditions.peak_khz, []).append(cell)
    dwells_ms = sorted({each.conditions.dwell_ms for each in plan.around})
    heading = ["Peak \\ dwell", *(f"{dwell_ms:.3g} ms" for dwell_ms in dwells_ms)]
    return [heading] + [[f"{peak:.3g} kHz", *cells] for peak, cells in rows.items()]


def plan_text(plan: Plan) -> str:
    tables = [conditions_table(plan), cell_table(plan)]
    tables += [cost_table(plan)] if plan.costs else []
    tables += [map_table(plan)] if plan.around else []
    return "\n\n".join([*map(aligned, tables), "\n".join([*plan.notes, plan.sentence()])])
