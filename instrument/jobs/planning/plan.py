"""A plan: the forecast for the user's conditions and, on request, for those around them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

from ....analysis.tasks import MapTasks
from ...files.data_set import DataSet
from ...plain import plain
from ...setup import Setup
from .conditions import Conditions
from .costs import costs_of_flaws
from .pilot import measure_pilot
from .trials import GOAL, Cell, Forecast, forecast

_PEAK_FACTORS = (0.3, 1.0, 2.0)
_DWELL_FACTORS = (1 / 15, 0.2, 1.0, 5.0)
# A smaller factor on the time is within the noise of the few runs behind it.
_NOTICEABLE = 1.2


@dataclass(frozen=True, slots=True, kw_only=True)
class Plan:
    own: Forecast
    around: tuple[Forecast, ...]
    """The map over brightness and dwell, `own` included. Empty unless it was asked for."""
    max_seconds: float
    notes: tuple[str, ...] = ()
    costs: Mapping[str, float] = field(default_factory=dict)
    """The factor by which each imperfection lengthens the measurement, the costliest first."""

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
                "costs": [{"flaw": name, "time_factor": f} for name, f in self.costs.items()],
                "notes": self.notes,
            }
        )

    def sentence(self) -> str:
        if not self.costs:
            return self._of_the_time()
        name, factor = next(iter(self.costs.items()))
        if factor < _NOTICEABLE:
            return f"{self._of_the_time()} No one imperfection costs much time."
        return (
            f"{self._of_the_time()} The costliest imperfection is {name}: without it, about "
            f"{1 / factor:.0%} of the time would do."
        )

    def _of_the_time(self) -> str:
        last_cells = {cell.positions: cell for cell in self.own.cells}.values()
        if self.own.seconds_needed is not None:
            runs = min(cell.runs for cell in last_cells)
            promise = (
                f"In simulation the verdict is then right in at least {GOAL:.0%} of runs, "
                "whichever ring is true."
                if runs * (1 - GOAL) >= 1
                else f"That is a rough guide: so few runs of each ring cannot show {GOAL:.0%}."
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


def run_plan(
    given: Mapping[str, Any],
    setup: Setup,
    pilot: DataSet | None = None,
    *,
    repeats: int,
    max_seconds: float,
    with_map: bool,
    seed: int,
    map_tasks: MapTasks,
    on_cell: Callable[[Cell], None],
) -> Plan:
    """The fields of `Conditions` that are not `given` come from the pilot, if there is one."""
    measured, notes = measure_pilot(pilot, setup) if pilot else ({}, [])
    conditions = Conditions(**{**measured, **given})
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
            setup,
            repeats=repeats,
            max_seconds=max_seconds,
            seed=seed,
            map_tasks=map_tasks,
            on_cell=on_cell,
            only_the_time=each != conditions,
        )
        for each in grid
    )
    own = forecasts[grid.index(conditions)]
    return Plan(
        own=own,
        costs=costs_of_flaws(own, setup, repeats, seed, map_tasks),
        around=forecasts if with_map else (),
        max_seconds=max_seconds,
        notes=tuple(notes),
    )
