"""A plan as a page."""

import numpy as np
from matplotlib.colors import LogNorm

from ..jobs.planning.plan import Plan
from ..jobs.planning.trials import GOAL
from . import drawing
from .page import Notice, Plot, Section
from .plan_text import cell_table, conditions_table, cost_table, map_table

_OUTCOMES = {"right": "#0072b2", "undecided": drawing.DATA_COLOUR, "wrong": "#d55e00"}


def plan_sections(plan: Plan) -> list[Section]:
    sections = [
        Section(
            "Time needed",
            [Notice(plan.sentence()), *plan.notes, _verdicts(plan), cell_table(plan)],
        ),
        Section("Conditions", [conditions_table(plan)]),
    ]
    if plan.costs:
        sections.insert(1, Section("What the imperfections cost", [cost_table(plan)]))
    if plan.around:
        sections.insert(1, Section("Other brightnesses and dwells", [_map(plan)]))
    return sections


def _verdicts(plan: Plan) -> Plot:
    rings = sorted({cell.positions for cell in plan.own.cells})
    figure, axes = drawing.panels(len(rings), columns=2)
    for panel, positions in zip(axes, rings, strict=True):
        cells = [cell for cell in plan.own.cells if cell.positions == positions]
        labels, below = [f"{cell.seconds:g}\n({cell.runs})" for cell in cells], np.zeros(len(cells))
        for outcome, colour in _OUTCOMES.items():
            shares = 100 * np.array([getattr(cell, outcome) for cell in cells])
            panel.bar(labels, shares, bottom=below, color=colour, label=outcome)
            below += shares
        panel.axhline(
            100 * GOAL, color=drawing.MODEL_COLOUR, linestyle="--", linewidth=1, label="goal"
        )
        panel.set(xlabel="Measuring time / s (runs)", ylabel="Verdicts / %", ylim=(0, 100))
        panel.set_title(f"True steps of {360 / positions:.3g}°", fontsize=10)
    drawing.legend_above(figure, axes[0])
    return Plot("verdicts", figure, "Simulated measurements at random phases, and their verdicts.")


def _map(plan: Plan) -> Plot:
    (_, *dwells), *rows = map_table(plan)
    seconds = np.array([each.seconds_needed or np.nan for each in plan.around]).reshape(
        len(rows), -1
    )
    figure, (panel,) = drawing.panels(1, columns=1, inches=4.2)
    figure.set_figwidth(6.5)
    scale = LogNorm(1, max(plan.max_seconds, 2))
    panel.set_facecolor("#e4e4e4")
    image = panel.imshow(seconds, cmap="viridis", norm=scale, origin="lower", aspect="auto")
    for (row, column), value in np.ndenumerate(seconds):
        dark = np.isfinite(value) and scale(value) < 0.6
        panel.text(
            column, row, rows[row][column + 1], ha="center", va="center", color="w" if dark else "k"
        )
    panel.set_xticks(range(len(dwells)), dwells)
    panel.set_yticks(range(len(rows)), [row[0] for row in rows])
    panel.set(xlabel="Dwell", ylabel="Peak brightness")
    figure.colorbar(image, label=f"Time for {GOAL:.0%} right verdicts / s")
    return Plot("map", figure, "Grey conditions were not decided within the longest time tried.")
