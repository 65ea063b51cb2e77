"""How often does `compare` find a difference? On pairs of rough samples, 100 s each.

python benchmarks/study_compare.py [--runs 20] [--first-seed 2000] [--kinds liposome small]
python benchmarks/study_compare.py --cost

Each run draws a sample of 2 or 3 conformations from `rough_samples.py`. It is recorded twice as it
is, and once with all rates greater by half. `--cost` times sixteen conditions against one.
"""

import argparse
import time
from dataclasses import replace

import numpy as np
from rough_samples import KINDS, LASERS, draw
from substep.analysis import BurstSearch, find_bursts, fit_sample
from substep.analysis.comparison.samples import compare_samples
from substep.analysis.hmm.layout import limited_threads
from substep.instrument.workers import task_map
from substep.simulator import simulate

FACTOR = 1.5


def faster(simulation, factor):
    def sped_up(species):
        if species.rates_per_s is None:
            return species
        rates = factor * np.array(species.rates_per_s)
        return replace(species, rates_per_s=tuple(map(tuple, rates.tolist())))

    return replace(simulation, species=tuple(map(sped_up, simulation.species)))


def recorded(simulation, factors, seconds, seed):
    """As in the command, the first recording chooses the search for all."""
    search, found = BurstSearch(kind="auto"), []
    for number, factor in enumerate(factors):
        photons = simulate(faster(simulation, factor), seconds, 100 * seed + number)
        found.append(find_bursts(photons, search))
        search = found[0].search
    return found


def remembering(first):
    """A `map` that looks at the first recording alone only once for both of its pairs."""
    kept = []

    def map_tasks(work, tasks):
        if tasks[0] is not first:
            return map(work, tasks)
        kept[:] = kept or [work(first)]
        return [*kept, *map(work, tasks[1:])]

    return map_tasks


def run(task):
    kind, seconds, seed = task
    lasers, size = LASERS[seed % 3], 2 + seed // 3 % 2
    simulation = draw(kind, lasers, size, seed)[0]
    first, *others = recorded(simulation, (1, 1, FACTOR), seconds, seed)
    map_tasks = remembering(first)
    result = {"sample": f"{seed} {kind}, {lasers}, {size} conformations"}
    for name, other, factor in zip(("equal", "faster"), others, (1, FACTOR), strict=True):
        comparison = compare_samples({"first": first, name: other}, map_tasks=map_tasks)
        rates = [each for each in comparison.quantities if each.kind in ("rate", "exit")]
        rates = [each for each in rates if size == 2 or each.kind == "exit"]
        limits = [each.ratio(1, 0)[1] for each in rates if each.known.all()]
        paces = [each.ratio(1, 0) for each in comparison.quantities if each.kind == "pace"]
        result[name] = {
            "differs": comparison.differs,
            "held": [bool(low <= factor <= high) for low, high in limits],
            "words": f"{comparison.present.sum(axis=1)} "
            + " ".join(f"{family} {p:.2g}" for family, p in comparison.family_p_values.items())
            + "".join(f", ratio {ratio:.2f} {ends.round(2)}" for ratio, ends in paces),
        }
    return result


def cost(kind, seconds, seed):
    simulation = draw(kind, "cw", 2, seed)[0]
    found = recorded(simulation, np.geomspace(0.7, 1.4, 16), seconds, seed)
    with limited_threads(1):
        fit_sample(found[0][:40], 2)  # Loads the kernels.
        started = time.process_time()
        for bursts in found[1::4]:
            fit_sample(bursts)
        one_s = (time.process_time() - started) / 4
        started = time.process_time()
        compare_samples({str(number): bursts for number, bursts in enumerate(found)})
        all_s = time.process_time() - started
    print(f"One: {one_s:.1f} s of CPU. Sixteen: {all_s:.1f} s, or {all_s / one_s:.1f} times that.")


def report(results):
    def count(name, test):
        return f"{sum(test(each[name]['differs']) for each in results)} of {len(results)}"

    held = [one for each in results for name in ("equal", "faster") for one in each[name]["held"]]
    print(f"Equal conditions, any difference: {count('equal', bool)}")
    print(f"Rates greater by half, rates differ: {count('faster', lambda d: 'rates' in d)}")
    print(f"The same, levels or shares differ: {count('faster', lambda d: bool({*d} - {'rates'}))}")
    print(f"Intervals of the ratios that hold: {sum(held)} of {len(held)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=2000)
    parser.add_argument("--seconds", type=float, default=100)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--cost", action="store_true")
    arguments = parser.parse_args()
    kinds, first_seed = arguments.kinds, arguments.first_seed
    if arguments.cost:
        cost(kinds[0], arguments.seconds, first_seed)
    else:
        seeds, results = range(first_seed, first_seed + arguments.runs), []
        tasks = [(kinds[seed // 6 % len(kinds)], arguments.seconds, seed) for seed in seeds]
        with task_map() as map_tasks:
            for result in map_tasks(run, tasks):
                results.append(result)
                print(result["sample"])
                for name in ("equal", "faster"):
                    print(
                        f"  {name}: {result[name]['differs']} {result[name]['words']}", flush=True
                    )
        report(results)
