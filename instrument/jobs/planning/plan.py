"""A plan: the forecast for the user's conditions and, on request, for those around them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from ....analysis.tasks import MapTasks
from ...plain import plain
from ...setup import Setup
from ...show.analysis_text import Table, aligned
from .conditions import Conditions
from .trials import GOAL, Cell, Forecast, forecast

_PEAK_FACTORS = (0.3, 1.0, 2.0)
_DWELL_FACTORS = (1 / 15, 0.2, 1.0, 5.0)


@dataclass(frozen=True, slots=True, kw_only=True)
class Plan:
    own: Forecast
    around: tuple[Forecast, ...]
    """The map over brightness and dwell, `own` included. Empty unless it was asked for."""
    max_seconds: float
    notes: tuple[str, ...] = ()

    def summary(self) -> dict[str, Any]:
        return plain(
            {
                "seconds_needed": self.own.seconds_needed,
                "conditions": self.own.conditions,
                "cells": [cell for each in self.around or [self.own] for cell in each.cells],
                "map": [
                    {
                        "peak_khz": each.conditions.peak_khz,
                        "dwell_ms": each.conditions.dwell_ms,
                        "seconds_needed": each.seconds_needed,
                    }
                    for each in self.around
                ],
                "notes": self.notes,
            }
        )

    def sentence(self) -> str:
        last_cells = {cell.positions: cell for cell in self.own.cells}.values()
        if self.own.seconds_needed is not None:
            runs = min(cell.runs for cell in last_cells)
            promise = (
                f"In simulation the verdict is then right in at least {GOAL:.0%} of runs, "
                "whichever ring is true."
                if runs * (1 - GOAL) >= 1
                else f"That is a rough guide: {runs} runs of each ring cannot show {GOAL:.0%}."
            )
            return f"Measure for {self.own.seconds_needed:g} s. {promise}"
        if all(cell.right >= GOAL for cell in last_cells):
            return (
                f"{self.max_seconds:g} s may be just enough, but no longer time confirms it. "
                "Raise --max-seconds."
            )
        return (
            f"Even {self.max_seconds:g} s is not enough for {GOAL:.0%} right verdicts. "
            "It takes more brightness, less background, slower steps or a larger --max-seconds."
        )

    def conditions_table(self) -> Table:
        return [["Condition", "Value"]] + [
            [
                name,
                ", ".join(
                    f"{each:.3g}" for each in (value if isinstance(value, list) else [value])
                ),
            ]
            for name, value in plain(self.own.conditions).items()
        ]

    def cell_table(self) -> Table:
        return [["True step", "Seconds", "Runs", "Right", "Wrong", "Undecided"]] + [
            [f"{360 / cell.positions:.3g}°", f"{cell.seconds:g}", str(cell.runs)]
            + [f"{share:.0%}" for share in (cell.right, cell.wrong, cell.undecided)]
            for cell in self.own.cells
        ]

    def map_table(self) -> Table:
        """Seconds needed: a row for each brightness, and a column for each dwell."""
        rows: dict[float, list[str]] = {}
        for each in self.around:
            needed = each.seconds_needed
            cell = f"> {self.max_seconds:g} s" if needed is None else f"{needed:g} s"
            rows.setdefault(each.conditions.peak_khz, []).append(cell)
        dwells_ms = sorted({each.conditions.dwell_ms for each in self.around})
        heading = ["Peak \\ dwell", *(f"{dwell_ms:.3g} ms" for dwell_ms in dwells_ms)]
        return [heading] + [[f"{peak:.3g} kHz", *cells] for peak, cells in rows.items()]

    def text(self) -> str:
        tables = [self.conditions_table(), self.cell_table()]
        tables += [self.map_table()] if self.around else []
        return "\n\n".join([*map(aligned, tables), "\n".join([*self.notes, self.sentence()])])


def plan(
    conditions: Conditions | None = None,
    setup: Setup | None = None,
    *,
    repeats: int = 20,
    max_seconds: float = 300.0,
    with_map: bool = False,
    seed: int = 0,
    notes: Sequence[str] = (),
    map_tasks: MapTasks = map,
    on_cell: Callable[[Cell], None] = lambda cell: None,
) -> Plan:
    """Simulate each ring of `setup.rotor`, and find how long it takes to tell them apart.

    `map_tasks` may be a parallel `map`, such as an executor's. It changes no result.
    """
    conditions = conditions or Conditions()
    factors = list(product(_PEAK_FACTORS, _DWELL_FACTORS)) if with_map else [(1.0, 1.0)]
    grid = [
        replace(
            conditions, peak_khz=conditions.peak_khz * peak, dwell_ms=conditions.dwell_ms * dwell
        )
        for peak, dwell in factors
    ]
    forecasts = tuple(
        forecast(
            each,
            setup or Setup(),
            repeats=repeats,
            max_seconds=max_seconds,
            seed=seed,
            map_tasks=map_tasks,
            on_cell=on_cell,
            only_the_time=each != conditions,
        )
        for each in grid
    )
    return Plan(
        own=forecasts[grid.index(conditions)],
        around=forecasts if with_map else (),
        max_seconds=max_seconds,
        notes=tuple(notes),
    )
