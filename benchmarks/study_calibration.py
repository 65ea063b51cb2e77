"""How well `calibrate` and the lifetimes give back what was simulated, on rough samples.

Run as `python benchmarks/study_calibration.py [--runs N] [--first-seed S] [--only ...]`.
"""

import argparse
from collections import defaultdict
from dataclasses import replace

import numpy as np
import rough_samples
from substep import analysis
from substep.analysis.dyes.corrections import SEARCH
from substep.instrument.workers import task_map
from substep.simulator import Dyes, Simulation, Species, simulate

SETTINGS = [(kind, lasers) for lasers in ("us-alex", "pie") for kind in ("small", "liposome")]
LIFETIMES_NS = np.array([4.0, 1.5, 0.4])
ANISOTROPIES = (0.08, 0.18, 0.3)


def mixture(seed: int, populations: int, without: list[str]) -> Simulation:
    """A rough static mixture, which always has crosstalk and molecules that lack either dye."""
    kind, lasers = SETTINGS[seed % 4] if populations > 1 else SETTINGS[2 + seed % 2]
    rough = rough_samples.draw(kind, lasers, populations, seed, static=True, without=without)[0]
    rng = np.random.default_rng(seed)
    labelled = [species for species in rough.species if species.levels]
    levels = [rng.uniform(0.15, 0.35), rng.uniform(0.6, 0.85)]
    levels = levels if populations > 1 else [rng.uniform(0.3, 0.7)]
    time_ms = labelled[0].diffusion_time_ms
    return replace(
        rough,
        species=(
            *(
                replace(species, levels=(level,), share=0.6 / populations)
                for species, level in zip(labelled, levels, strict=True)
            ),
            Species(donor_only=True, share=0.25, diffusion_time_ms=time_ms),
            Species(acceptor_only=True, share=0.15, diffusion_time_ms=time_ms),
        ),
        dyes=replace(
            rough.dyes,
            gamma=rng.uniform(0.6, 1.4),
            leakage=rng.uniform(0.03, 0.12),
            direct_excitation=rng.uniform(0.02, 0.08),
        ),
    )


def factor_run(task: tuple[int, int, float, list[str]]) -> list[tuple]:
    """Rows of a name, the truth, the value and its two limits."""
    seed, populations, seconds, without = task
    simulation = mixture(seed, populations, without)
    photons, dyes = simulate(simulation, seconds, seed), simulation.dyes
    found = analysis.measure_corrections(
        analysis.find_bursts(photons, SEARCH),
        detector_map=photons.detector_map,
        nanotime_s=photons.nanotime_s,
        laser_rate_hz=photons.laser_rate_hz,
    )
    truths = {"gamma": dyes.gamma, "beta": dyes.beta, "leakage": dyes.leakage}
    truths["delta"] = dyes.direct_excitation / dyes.beta
    suffix = "" if populations > 1 else ", one population and its lifetime"
    rows = [
        (name + suffix, truth, *((each.value, *each.ci) if each else [np.nan] * 3))
        for name, truth in truths.items()
        for each in [getattr(found, name)]
    ]
    # The exact proximity factor of each population, corrected by the measured factors.
    exact = analysis.Calibration(
        gamma=dyes.gamma, leakage=dyes.leakage, direct_excitation=dyes.direct_excitation
    )
    for species in simulation.species[:populations]:
        e = found.calibration.efficiency(exact.proximity(species.levels))
        widened = found.calibration.with_errors(np.repeat(e[:, None], 3, axis=1))[0]
        known = 1 if found.gamma else np.nan
        rows.append(("corrected E" + suffix, species.levels[0], *widened[0] * known))
    return rows


def lifetime_run(task: tuple[int, float]) -> list[tuple]:
    """Three states that step, under a response 0.35 ns wide and unequal cables."""
    seed, seconds = task
    stepping = Species(
        levels=tuple(1 - LIFETIMES_NS / 5), dwell_ms=20, donor_anisotropy=ANISOTROPIES
    )
    factors = {"gamma": 0.8, "leakage": 0.06, "direct_excitation": 0.04}
    simulation = Simulation(
        species=(stepping,),
        dyes=Dyes(**factors, donor_lifetime_ns=5),
        excitation=("pulsed", "pie")[seed % 2],
        pulse_rate_hz=(40e6, 20e6)[seed % 2],
        response_ns=0.35 / 2.355,
        detectors=4,
        g_factor=1.2,
    )
    photons = simulate(simulation, seconds, seed)
    late = (photons.nanotimes + np.uint16(37) * (photons.detectors == 2)) % 4096
    bursts = analysis.find_bursts(replace(photons, nanotimes=late))
    fit, calibration = analysis.fit_hmm(bursts, 3), analysis.Calibration(**factors, g_factor=1.2)
    lifetimes = analysis.state_lifetimes(
        bursts, fit, photons.detector_map, photons.nanotime_s, calibration
    )
    r = analysis.state_anisotropies(bursts, fit, photons.detector_map, calibration)
    return [
        (f"lifetime of {truth:g} ns", truth, value, *limits)
        for truth, value, limits in zip(LIFETIMES_NS, lifetimes.ns, lifetimes.ns_ci, strict=True)
    ] + [("anisotropy", *row) for row in np.column_stack([ANISOTROPIES, r.values, r.values_ci])]


def table_row(name: str, rows: list[tuple]) -> str:
    truth, value, low, high = np.array(rows).T
    relative = name.startswith(("gamma", "beta", "lifetime"))
    errors = (value - truth) / (truth if relative else 1)
    style = "+.1%" if relative else "+.4f"
    figures = np.nanmean(errors), np.sqrt(np.nanmean(errors**2)), np.nanmax(np.abs(errors))
    bias, scatter, worst = (format(each, style) for each in figures)
    held, given = np.sum((low <= truth) & (truth <= high)), np.isfinite(value).sum()
    refused = f"; {len(rows) - given} null" * bool(given < len(rows))
    return f"| {name} | {bias} | {scatter[1:]} | {worst[1:]} | {held} of {given}{refused} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=8)
    parser.add_argument("--first-seed", type=int, default=2000)
    parser.add_argument("--minutes", type=float, default=15, help="of each mixture")
    parser.add_argument("--only", choices=["populations", "one-population", "lifetimes"])
    parser.add_argument("--without", nargs="*", default=[], choices=rough_samples.IMPERFECTIONS)
    parser.add_argument("--each", action="store_true", help="print every run")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.runs)
    seconds, without = 60 * options.minutes, options.without
    studies = {
        "populations": (factor_run, [(seed, 2, seconds, without) for seed in seeds]),
        "one-population": (factor_run, [(seed, 1, seconds, without) for seed in seeds]),
        "lifetimes": (lifetime_run, [(seed, 100) for seed in seeds]),
    }
    found = defaultdict(list)
    with task_map() as map_tasks:
        for study, (run, tasks) in studies.items():
            for rows in map_tasks(run, tasks) if options.only in (None, study) else ():
                for name, *numbers in rows:
                    found[name].append(numbers)
                    if options.each:
                        print(name, np.round(numbers, 4))
    print("| Quantity | Bias | Root mean square error | Worst error | Intervals that hold |")
    print("|---|---|---|---|---|")
    print(*(table_row(name, rows) for name, rows in found.items()), sep="\n")


if __name__ == "__main__":
    main()
