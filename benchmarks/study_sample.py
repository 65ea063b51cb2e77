"""How right is the sample model, with no options? Against the truth of samples drawn at random.

python benchmarks/study_sample.py [--runs 20] [--first-seed 1000] [--only KIND] [--odd] [--log F]

Each kind of molecule and lasers gets `--runs` samples from `rough_samples.py`, which cycle through
1 to 5 conformations and static mixtures of 2 and 3. With `--odd` they have 1 to 3, and each breaks
the model in one of the ways of `odd_samples.py`. With `--log`, runs are kept as they finish, and a
study that was cut off goes on from there.
"""

import argparse
import json
import time
from itertools import product
from pathlib import Path

import numpy as np
from odd_samples import ODDITIES, draw_odd
from rough_samples import KINDS, LASERS, draw
from substep.analysis import BurstSearch, find_bursts, fit_sample
from substep.instrument.workers import task_map
from substep.simulator import simulate

# Conformations, and whether they are a static mixture.
CYCLE = [(1, False), (2, False), (3, False), (2, True), (4, False), (1, False), (2, False)]
CYCLE += [(3, False), (3, True), (5, False)]


def held(limits, true):
    return ((limits[..., 0] <= true) & (true <= limits[..., 1])).tolist()


def run(task):
    kind, lasers, seed, odd = task
    if odd:
        oddity, (size, static) = list(ODDITIES)[seed % 5], CYCLE[(seed + LASERS.index(lasers)) % 4]
        simulation, seconds, truth = draw_odd(oddity, kind, lasers, size, seed, static)
    else:
        size, static = CYCLE[seed % len(CYCLE)]
        simulation, seconds, truth = draw(kind, lasers, size, seed, static)
    size = truth.levels.size
    bursts = find_bursts(simulate(simulation, seconds, seed), BurstSearch(kind="auto"))
    started = time.process_time()
    fit = fit_sample(bursts)
    result = {
        "task": list(task),
        "size": size,
        "dynamic": truth.dynamic,
        "found": fit.n_states,
        "verdict": fit.dynamics,
        "right": (fit.n_states, fit.dynamics) == (size, "dynamic" if truth.dynamic else "static"),
        "confidence": fit.confidence,
        "imperfections": truth.imperfections,
        "cpu_s": time.process_time() - started,
        "check": fit.check is None or fit.check.passed,
        "words": [fit.sentence, *(each.why for each in fit.alternatives), *fit.notes],
    }
    if fit.n_states == size:
        result["level"] = (fit.levels - truth.levels).tolist()
        result["level held"] = held(fit.levels_ci, truth.levels)
    if fit.n_states == size and truth.dynamic and fit.dynamics == "dynamic":
        exits, real = truth.rates_per_s.sum(axis=1), truth.rates_per_s > 0
        result["exit"] = (fit.rates_per_s.sum(axis=1) / exits - 1).tolist()
        result["dwell held"] = held(fit.dwells_ms_ci, 1e3 / exits)
        result["rate held"] = held(fit.rates_per_s_ci[real], truth.rates_per_s[real])
    return result


def row(name, results):
    def pooled(key):
        return np.concatenate([[], *(result.get(key, []) for result in results)])

    def count(among, test):
        return f"{sum(map(test, among))}/{len(among)}"

    static = [result for result in results if not result["dynamic"]]
    dynamic = [result for result in results if result["dynamic"]]
    level, exits = pooled("level"), pooled("exit")
    cells = [
        name,
        count(results, lambda r: r["right"]),
        count([r for r in results if r["right"]], lambda r: r["confidence"] == "firm"),
        count([r for r in results if r["confidence"] == "firm"], lambda r: not r["right"]),
        count(static, lambda r: r["verdict"] == "dynamic"),
        count(dynamic, lambda r: r["verdict"] == "static"),
        count(results, lambda r: r["verdict"] == "undecided"),
        f"{level.mean():+.4f} ± {level.std():.4f}",
        f"{exits.mean():+.1%} ± {exits.std():.0%}" if exits.size else "",
        *(
            f"{pooled(key).mean():.0%}" if pooled(key).size else ""
            for key in ("level held", "dwell held", "rate held")
        ),
    ]
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--log", type=Path)
    parser.add_argument("--only", choices=KINDS)
    parser.add_argument("--odd", action="store_true")
    arguments = parser.parse_args()
    log, kinds = arguments.log, [arguments.only] if arguments.only else KINDS
    results = list(map(json.loads, log.read_text().splitlines())) if log and log.exists() else []
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.runs)
    tasks = [[*rest, seed, arguments.odd] for seed, *rest in product(seeds, kinds, LASERS)]
    results = [result for result in results if result["task"] in tasks]
    done = [result["task"] for result in results]
    with task_map() as map_tasks:
        for result in map_tasks(run, [task for task in tasks if task not in done]):
            results.append(result)
            if log:
                with log.open("a") as file:
                    print(json.dumps(result), file=file)
    print(
        "| Sample | Right | Right and firm | Firm and wrong | Static called dynamic "
        "| Dynamic called static | Undecided "
        "| Error of levels | Error of rates | Levels held | Dwells held | Rates held |"
    )
    for kind, lasers in product(kinds, LASERS):
        print(row(f"{kind}, {lasers}", [r for r in results if r["task"][:2] == [kind, lasers]]))
    for size in sorted({result["size"] for result in results}):
        print(row(f"{size} conformation(s)", [r for r in results if r["size"] == size]))
    for oddity in ODDITIES if arguments.odd else ():
        print(row(oddity, [r for r in results if oddity in r["imperfections"]]))
    print(row("all", results))
