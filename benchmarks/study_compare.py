"""How often does `compare` find a difference? On pairs of rough samples, 100 s each.

python benchmarks/study_compare.py [--runs 18] [--first-seed 7002] [--kinds liposome small]
python benchmarks/study_compare.py --cost | --growth

Each run draws a sample of 2 or 3 conformations from `rough_samples.py`. It is recorded twice as it
is, and twice with all rates greater by half. That gives two equal pairs and two that differ. Each
recording is analysed alone once, and serves in one pair of either kind. So pairs of one kind share
no photons, but the results for the two kinds are not independent of each other.
`--cost` times sixteen conditions against one, and `--growth` ten times the photons.
"""

import argparse
import time
import tracemalloc
from dataclasses import replace

import numpy as np
import scipy.stats
from rough_samples import KINDS, LASERS, draw
from substep.analysis import Bursts, BurstSearch, find_bursts, fit_sample
from substep.analysis.comparison.contrasts import CHANCES
from substep.analysis.comparison.samples import compare_samples
from substep.analysis.hmm.layout import limited_threads
from substep.instrument.workers import task_map
from substep.simulator import simulate

FACTOR = 1.5
FACTORS = (1, 1, FACTOR, FACTOR)
PAIRS = ((0, 1), (2, 3), (0, 2), (1, 3))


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


def remembering():
    """A `map` that analyses each recording alone only once."""
    alone = {}

    def map_tasks(work, tasks):
        if not all(isinstance(each, Bursts) for each in tasks):
            return map(work, tasks)
        alone.update({id(each): work(each) for each in tasks if id(each) not in alone})
        return [alone[id(each)] for each in tasks]

    return map_tasks


def judged(comparison, factor, size):
    """Ratios are checked where the conformations are the true ones. The mean rate always is."""
    right = comparison.present.all() and comparison.present.shape[1] == size
    kinds = ("pace", "rate" if size == 2 else "exit", "level", "share") if right else ("pace",)
    held, error, power, ratio = [], np.nan, 0.0, ""
    for each in comparison.quantities:
        if each.kind not in kinds or not each.weight or not each.known.all():
            continue
        value, (low, high) = each.ratio(1, 0)
        truth = factor if each.family == "rates" else 1
        held.append((each.family, bool(low <= truth <= high)))
        if each.kind == "pace":
            # The chance that a test of this ratio alone finds the factor, given its error.
            error = np.log(high / max(low, 1e-9)) / 4
            needed = scipy.stats.norm.isf(CHANCES["rates"] / 3)
            power = scipy.stats.norm.cdf(np.log(FACTOR) / error - needed)
            ratio = f", ratio {value:.2f} ({low:.2f} to {high:.2f})"
    p_values = " ".join(f"{family} {p:.2g}" for family, p in comparison.family_p_values.items())
    return {
        "equal": factor == 1,
        "differs": comparison.differs,
        "right": right,
        "held": held,
        "error": error,
        "power": power,
        "words": f"{comparison.differs} {comparison.present.sum(axis=1)} {p_values}{ratio}",
    }


def run(task):
    kind, seconds, seed = task
    lasers, size = LASERS[seed % 3], 2 + seed // 3 % 2
    simulation, _, truth = draw(kind, lasers, size, seed)
    found, map_tasks, pairs = recorded(simulation, FACTORS, seconds, seed), remembering(), []
    for one, other in PAIRS:
        comparison = compare_samples({"a": found[one], "b": found[other]}, map_tasks=map_tasks)
        pairs.append({"kind": kind} | judged(comparison, FACTORS[other] / FACTORS[one], size))
    exits = truth.rates_per_s.sum(axis=1).round()
    return f"{seed} {kind}, {lasers}, left at {exits} per s, {len(found[0])} bursts", pairs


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


def growth(kind, seconds, seed):
    """Memory is the most that the comparison takes beyond the bursts."""
    simulation = draw(kind, "cw", 2, seed)[0]
    with limited_threads(1):
        for times in (1, 10):
            found = recorded(simulation, (1, FACTOR), times * seconds, seed)
            fit_sample(found[0][:40], 2)  # Loads the kernels.
            conditions, photons = dict(enumerate(found)), sum(each.ticks.size for each in found)
            started = time.process_time()
            compare_samples(conditions)
            took_s = time.process_time() - started
            tracemalloc.start()
            compare_samples(conditions)
            each = tracemalloc.get_traced_memory()[1] / photons
            tracemalloc.stop()
            print(f"{photons:,} photons in bursts: {took_s:.1f} s of CPU, {each:.0f} bytes each.")


def report(title, pairs):
    def count(flags):
        return f"{sum(flags)} of {len(flags)}"

    equal = [each for each in pairs if each["equal"]]
    unequal = [each for each in pairs if not each["equal"]]
    rows = {
        "Equal, any difference": count([bool(each["differs"]) for each in equal]),
        "Faster, rates differ": count(["rates" in each["differs"] for each in unequal]),
        "  expected from the errors": f"{sum(each['power'] for each in unequal):.1f}",
        "Faster, levels or shares differ": count(
            [bool({*each["differs"]} - {"rates"}) for each in unequal]
        ),
        "Right conformations": count([each["right"] for each in pairs]),
        "Error of the mean rate's ratio, least, median and greatest": np.nanpercentile(
            [each["error"] for each in pairs], [0, 50, 100], method="nearest"
        ).round(3),
    }
    for family in CHANCES:
        held = [holds for each in pairs for of, holds in each["held"] if of == family]
        rows[f"Ratios of {family} held"] = count(held)
    print(title, *(f"  {name}: {value}" for name, value in rows.items()), sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=18)
    parser.add_argument("--first-seed", type=int, default=7002)
    parser.add_argument("--seconds", type=float, default=100)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--cost", action="store_true")
    parser.add_argument("--growth", action="store_true")
    arguments = parser.parse_args()
    kinds, first_seed = arguments.kinds, arguments.first_seed
    if arguments.cost or arguments.growth:
        (cost if arguments.cost else growth)(kinds[0], arguments.seconds, first_seed)
    else:
        seeds, results = range(first_seed, first_seed + arguments.runs), []
        tasks = [
            (kinds[(seed + seed // 6) % len(kinds)], arguments.seconds, seed) for seed in seeds
        ]
        with task_map() as map_tasks:
            for sample, pairs in map_tasks(run, tasks):
                results += pairs
                print(sample)
                for each in pairs:
                    print("  equal: " if each["equal"] else "  faster:", each["words"], flush=True)
        for kind in dict.fromkeys(each["kind"] for each in results):
            report(kind, [each for each in results if each["kind"] == kind])
        report("All", results)
