"""The published method over many seeds, beside Table 1; and the bias of the running background.

python benchmarks/study_published.py [--seeds N] [--choose]
"""

import argparse
from collections import Counter
from dataclasses import replace

import numpy as np
from substep.analysis import find_bursts, fit_hmm
from substep.analysis.bursts.finder import BurstFinder
from substep.instrument.jobs.paper.published import PUBLISHED
from substep.simulator import PhotonStream, Simulation, preset, simulate


def published_method(system: str, seeds: range, choose: bool) -> None:
    paper = PUBLISHED[system]
    size = len(paper.true_levels)
    levels, dwells_ms, sizes, chosen = [], [], [], Counter()
    for seed in seeds:
        bursts = find_bursts(simulate(system, 100, seed))
        fit = fit_hmm(bursts, size, method="beta")
        levels.append(fit.levels)
        dwells_ms.append(1e3 * fit.dwells.durations_s[fit.dwells.intermediary].mean())
        sizes.append((len(bursts), bursts.ticks.size))
        if choose:
            chosen[fit_hmm(bursts, method="beta").n_states] += 1
    misses = np.abs(np.array(levels) - [level for level, _ in paper.models[size]])
    mean_bursts, mean_photons = np.mean(sizes, axis=0)
    within = sum(14 <= dwell <= 18 for dwell in dwells_ms)
    print(
        f"{system}: {mean_bursts:.0f} bursts, {mean_photons:,.0f} photons\n"
        f"  levels {np.mean(levels, axis=0).round(3)}, at worst {misses.max():.3f} from Table 1\n"
        f"  Viterbi dwell {np.mean(dwells_ms):.1f} ms ({min(dwells_ms):.1f} to "
        f"{max(dwells_ms):.1f}), from 14 to 18 ms in {within} of {len(seeds)} runs"
    )
    if choose:
        print(f"  states chosen: {dict(sorted(chosen.items()))}")


def background(name: str, simulation: Simulation, seeds: range) -> None:
    ratios = []
    for seed in seeds:
        stream = PhotonStream(simulation, seed)
        finder = BurstFinder(simulation.clock_s, simulation.detector_map)
        finder.feed(stream.advance(2))
        course = np.transpose(simulation.background_course or [(0, 1)])
        for second in range(3, 101):
            finder.feed(stream.advance(1))
            truth_hz = np.interp(second, *course) * np.array(simulation.background_hz)
            ratios.append(finder.background_hz / truth_hz)
    print(f"Background, {name}: bias {np.mean(ratios) - 1:+.1%}, scatter {np.std(ratios):.1%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=50)
    parser.add_argument("--choose", action="store_true", help="also fit 1 to 8 states")
    arguments = parser.parse_args()
    for system in PUBLISHED:
        published_method(system, range(arguments.seeds), arguments.choose)
    liposome, few = preset("three-level"), range(min(arguments.seeds, 5))
    fast = replace(liposome.species[0], diffusion_time_ms=0.5)
    small = replace(liposome, species=(fast,), box_um=(3.9, 3.9, 19.8), time_step_s=2e-5)
    background("buffer", replace(liposome, molecules=0), few)
    background("the paper's liposomes", liposome, few)
    background("those, doubling", replace(liposome, background_course=((0, 1), (100, 2))), few)
    background("small molecules", small, few)
