"""Simulated measurements, judged by the real analysis."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from ....analysis.bursts.finder import find_bursts
from ....analysis.errors import InputError
from ....analysis.rotor.fit import fit_rotor
from ....analysis.rotor.results import RotorFit
from ....analysis.tasks import MapTasks
from ....simulator.stream import simulate
from ...setup import Setup
from .conditions import Conditions

Outcome = Literal["right", "wrong", "undecided"]
Task = tuple[Conditions, int, float, Sequence[int]]
"""The conditions, the true positions, the seconds and a seed."""

GOAL = 0.95
_LENGTHS_S = (1, 2, 4, 7, 12, 20, 30, 50, 80, 120, 200, 300, 500, 800, 1200, 2000, 3600)
# If too many have failed for the goal after so many runs, no more follow.
_CHECKS = (4, 8, 12)


@dataclass(frozen=True, slots=True, kw_only=True)
class Cell:
    """The verdicts on one true ring at one length. The three shares sum to 1."""

    peak_khz: float
    dwell_ms: float
    positions: int
    seconds: float
    runs: int
    right: float
    wrong: float
    undecided: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Forecast:
    conditions: Conditions
    cells: tuple[Cell, ...]
    seconds_needed: float | None
    """None if the longest time tried was too short."""


def judged(setup: Setup, task: Task) -> RotorFit | None:
    """One measurement of a ring with so many positions, at a random phase. None without bursts."""
    conditions, positions, seconds, seed = task
    rng = np.random.default_rng(seed)
    phase_deg = (
        rng.uniform(0, 360) if setup.rotor.phase_deg is None else setup.rotor.phase_deg % 360
    )
    simulation = conditions.simulation(positions, phase_deg, setup.calibration)
    bursts = find_bursts(simulate(simulation, seconds, int(rng.integers(2**31))), setup.bursts)
    if len(bursts) == 0:
        return None
    rings = setup.rotor.or_step_size()
    return fit_rotor(bursts, rings, calibration=setup.calibration, details=False)


def trial(setup: Setup, task: Task) -> Outcome:
    """It is right once the true ring is the only one that the data allow."""
    fit, positions = judged(setup, task), task[1]
    if fit is None or fit.verdict == "undecided":
        return "undecided"
    if positions not in fit.positions_plausible:
        return "wrong"
    return "right" if len(fit.positions_plausible) == 1 else "undecided"


def for_simulation(setup: Setup) -> Setup:
    """The geometry is the truth here. An analysis that fixed it would flatter the plan."""
    return replace(
        setup,
        rotor=replace(setup.rotor.or_step_size(), near_nm=None, far_nm=None),
        bursts=replace(setup.bursts, background_hz=None, s_range=None),
    )


def forecast(
    conditions: Conditions,
    setup: Setup,
    *,
    repeats: int,
    max_seconds: float,
    seed: int,
    map_tasks: MapTasks = map,
    on_cell: Callable[[Cell], None] = lambda cell: None,
    only_the_time: bool = False,
) -> Forecast:
    """Lengthen the measurement until every ring is recognised often enough.

    With few runs, the first length to reach the goal is often a lucky one. So the goal must
    be met at two lengths in a row, and the second is the one recommended. With
    `only_the_time`, runs that cannot change it are left out.
    """
    if not (repeats >= 1 and 1 <= max_seconds <= _LENGTHS_S[-1]):
        raise InputError(
            f"Give at least 1 repeat, and a longest time from 1 to {_LENGTHS_S[-1]} s."
        )
    setup = for_simulation(setup)
    if len(setup.rotor.rings) < 2:
        raise InputError(
            "A plan compares rings. Give at least two numbers of positions, as in 3,10."
        )
    lengths = [length for length in _LENGTHS_S if length < max_seconds] + [max_seconds]
    cells: list[Cell] = []
    needed: list[float] = []
    for positions in reversed(setup.rotor.rings):

        def outcomes(seconds: float, runs: range, positions: int = positions) -> Counter[Outcome]:
            seeds = ([seed, positions, round(seconds * 1e3), run] for run in runs)
            tasks = [(conditions, positions, seconds, each) for each in seeds]
            return Counter(map_tasks(partial(trial, setup), tasks))

        streak = 0
        for seconds in lengths:
            counts: Counter[Outcome] = Counter()
            for stop in (*_CHECKS, repeats):
                counts += outcomes(seconds, range(counts.total(), min(stop, repeats)))
                if counts.total() - counts["right"] > (1 - GOAL) * repeats + 1e-9:
                    break
            runs = counts.total()
            cells.append(
                Cell(
                    peak_khz=conditions.peak_khz,
                    dwell_ms=conditions.dwell_ms,
                    positions=positions,
                    seconds=seconds,
                    runs=runs,
                    right=counts["right"] / runs,
                    wrong=counts["wrong"] / runs,
                    undecided=counts["undecided"] / runs,
                )
            )
            on_cell(cells[-1])
            streak = streak + 1 if cells[-1].right >= GOAL else 0
            if streak == 2:
                needed.append(seconds)
                break
        if only_the_time:
            # The next ring matters only if it needs longer than this one.
            lengths = lengths[lengths.index(seconds) - 1 :] if streak == 2 else []
    reached = len(needed) == len(setup.rotor.rings)
    return Forecast(
        conditions=conditions, cells=tuple(cells), seconds_needed=max(needed) if reached else None
    )
