"""How often is the step-size verdict right? Against simulated truth, at random phases.

python benchmarks/study_rotor.py [--runs 20] [--first-seed 9000] [--only PATTERN] [--serial]

Each run is printed when it ends, and the table's rows after the last run.
"""

import argparse
import re
import time
from collections import Counter, defaultdict
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np
from rotor_cases import IDEAL, REAL
from substep.analysis import RotorSettings, fit_rotor
from substep.analysis.rotor.results import GROWTH_BETWEEN_LOOKS
from substep.instrument.workers import task_map

CASES = REAL | IDEAL


class Run(NamedTuple):
    outcome: str
    tallies: dict[str, bool]
    """What else is counted among the right ones."""
    figures: dict[str, float]
    """And what is given as a median."""
    sentence: str


def watch(bursts, settings):
    looked_at = 0
    for seen, photons in enumerate(bursts.offsets[1:], start=1):
        if photons >= GROWTH_BETWEEN_LOOKS * max(looked_at, 1000) or seen == len(bursts):
            fit, looked_at = fit_rotor(bursts[:seen], settings, details=False), photons
            if fit.settled:
                break
    return fit


def run(task):
    """A verdict of "rotor" is right if the true ring is among those that it allows."""
    case, seed = CASES[task[0]], task[1]
    bursts, settings = case.bursts(seed), RotorSettings(positions=case.candidates)
    if len(bursts) == 0:
        return Run("undecided", {}, {}, "No bursts.")
    started = time.process_time()
    fit = watch(bursts, settings) if case.watched else fit_rotor(bursts, settings)
    figures = {"CPU s": time.process_time() - started}
    if case.watched:
        figures["stops after s"] = fit.bursts.stop_ticks[-1] * bursts.clock_s
    right = case.positions in fit.positions_plausible if case.positions else not fit.positions
    outcome = "undecided" if fit.verdict == "undecided" else "right" if right else "wrong"
    tallies = {"firm": fit.confidence == "firm"} if outcome == "right" else {}
    if (rotor := fit.rotor) and right and case.seconds > 1:
        moving, (low, high) = case.moving, rotor.dwell_ms_ci
        dwell_ms = np.mean(moving.dwell_ms) * (1 + len(moving.ring.substeps_deg))
        figures["dwell error %"] = 100 * (rotor.dwell_ms / dwell_ms - 1)
        tallies["dwell within 20 %"] = abs(figures["dwell error %"]) <= 20
        tallies["in its interval"] = low <= dwell_ms <= high
        if case.positions > 3 and case.candidates is None:
            tallies["best size true"] = fit.positions == case.positions
            tallies["at most 4 allowed"] = len(fit.positions_plausible) <= 4
        if moving.ring.substeps_deg:
            error = (
                rotor.substeps[0].degrees - moving.ring.substeps_deg[0] if rotor.substeps else 99
            )
            tallies["angle within 10°"] = abs(error) <= 10
        elif case.positions == 3:
            tallies["false substeps"] = bool(rotor.substeps)
        if len(moving.step_shares) > 1:
            errors = np.subtract([step.share for step in rotor.steps], [*moving.step_shares, 0])
            tallies["shares within 0.08"] = np.abs(errors).max() <= 0.08
    return Run(outcome, {key: bool(value) for key, value in tallies.items()}, figures, fit.sentence)


def row(name, runs):
    counts, notes = Counter(each.outcome for each in runs), []
    for key in {key: None for each in runs for key in each.tallies}:
        notes.append(f"{key} in {sum(each.tallies.get(key, 0) for each in runs)}")
    for key in {key: None for each in runs for key in each.figures}:
        notes.append(f"{key} {np.median([e.figures[key] for e in runs if key in e.figures]):.0f}")
    tally = " | ".join(str(counts[outcome]) for outcome in ("right", "wrong", "undecided"))
    return f"| {name} | {tally} | {'; '.join(notes)} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=9000)
    parser.add_argument("--only", default="")
    parser.add_argument("--serial", action="store_true", help="Stay in this process.")
    arguments = parser.parse_args()
    # Each case has seeds of its own, or all would share their phases.
    tasks = [
        (name, arguments.first_seed + 1000 * number + repeat)
        for repeat in range(arguments.runs)
        for number, name in enumerate(CASES)
        if re.search(arguments.only, name)
    ]
    results = defaultdict(list)
    with nullcontext(map) if arguments.serial else task_map() as map_tasks:
        for (name, seed), result in zip(tasks, map_tasks(run, tasks), strict=True):
            results[name].append(result)
            print(f"{name}, seed {seed}: {result}", flush=True)
    print("| Truth | Right | Wrong | Undecided | Among the right ones; medians |")
    print(*(row(name, runs) for name, runs in results.items()), sep="\n")
