"""How right are levels, dwells and intervals on ideal samples? Against simulated truth.

python benchmarks/study_levels.py [--seeds 50] [--hard-seeds 10] [--first-seed 0] [--only NAME]
    [--free]

It fits the sample model, or with `--free` the free HMM.
"""

import argparse

import numpy as np
from substep.analysis import find_bursts, fit_hmm, fit_sample
from substep.instrument.workers import task_map
from substep.simulator import Simulation, Species, preset, simulate

THREE_LEVELS = preset("three-level").species[0]
# Name: simulation, seconds.
PRESETS = {name: (preset(name), 100) for name in ("three-level", "five-level")}
BRIEF = {
    "three levels in 10 s": (preset("three-level"), 10),
    "five levels in 20 s": (preset("five-level"), 20),
}
HARD = {
    "one state": (Simulation(species=(Species(levels=(0.35,)),)), 60),
    "two states of 1.5 ms": (Simulation(species=(Species(levels=(0.3, 0.7), dwell_ms=1.5),)), 60),
    "four uneven levels, 4 and 1.5 kHz": (
        Simulation(
            species=(Species(levels=(0.15, 0.4, 0.55, 0.85), dwell_ms=12.0),),
            background_hz=(4e3, 1.5e3),
        ),
        100,
    ),
    "background doubles": (Simulation(background_course=((0, 1), (100, 2))), 100),
    "30 % donor-only": (
        Simulation(
            species=(
                Species(levels=THREE_LEVELS.levels, dwell_ms=THREE_LEVELS.dwell_ms, share=0.7),
                Species(donor_only=True, share=0.3),
            ),
            renew=True,
        ),
        100,
    ),
}


def truth(simulation, free):
    """Levels, and the rate matrix with NaN where a state has no kinetics of its own."""
    kinds = [species for species in simulation.species if free or not species.donor_only]
    levels = np.concatenate([species.efficiencies for species in kinds])
    rates = np.full((levels.size, levels.size), np.nan)
    moving = simulation.species[0]
    if moving.dwell_ms:
        rates[: len(moving.levels), : len(moving.levels)] = moving.rate_matrix
    order = np.argsort(levels)
    return levels[order], rates[np.ix_(order, order)]


def run(task):
    simulation, seconds, seed, free = task
    fit = (fit_hmm if free else fit_sample)(find_bursts(simulate(simulation, seconds, seed)))
    levels, rates = truth(simulation, free)
    if fit.n_states != levels.size:
        return None
    moving = np.nansum(rates, axis=1) > 0
    dwells_ms, real = 1e3 / np.nansum(rates, axis=1)[moving], rates > 0

    def held(limits, true):
        return (limits[..., 0] <= true + 1e-9) & (true <= limits[..., 1])

    return {
        "level": fit.levels - levels,
        "dwell": fit.dwells_ms[moving] / dwells_ms - 1,
        "level held": held(fit.levels_ci, levels),
        "dwell held": held(fit.dwells_ms_ci[moving], dwells_ms),
        "rate held": held(fit.rates_per_s_ci[real], rates[real]),
        "passed": fit.check.passed,
        "firm": getattr(fit, "confidence", "") == "firm",
    }


def row(name, results):
    right = [result for result in results if result]
    of = {key: np.array([result[key] for result in right]) for key in right[0]}
    moving = of["dwell"].size > 0
    cells = [
        name,
        f"{len(right)}/{len(results)}",
        f"{np.abs(of['level'].mean(axis=0)).max():.4f}",
        f"{np.abs(of['level']).max():.4f}",
        f"{of['dwell'].mean():+.1%}" if moving else "",
        f"{np.abs(of['dwell']).max():.0%}" if moving else "",
        *(
            f"{of[k].mean():.0%}" if of[k].size else ""
            for k in ("level held", "dwell held", "rate held")
        ),
        *(f"{of[key].sum()}/{len(right)}" for key in ("passed", "firm")),
    ]
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=50)
    parser.add_argument("--hard-seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--only", default="")
    parser.add_argument("--free", action="store_true")
    arguments = parser.parse_args()
    print(
        "| Case | Right number | Level bias | Worst level | Dwell bias | Worst dwell "
        "| Levels held | Dwells held | Rates held | Check passed | Firm |"
    )
    with task_map() as map_tasks:
        for cases, seeds in ((BRIEF | PRESETS, arguments.seeds), (HARD, arguments.hard_seeds)):
            for name, case in cases.items():
                if arguments.only in name:
                    tasks = [
                        (*case, arguments.first_seed + k, arguments.free) for k in range(seeds)
                    ]
                    print(row(name, list(map_tasks(run, tasks))), flush=True)
