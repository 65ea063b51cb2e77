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
from substep.simulator import Dyes, PhotonStream, Simulation, Species, simulate

SETTINGS = [(kind, lasers) for lasers in ("us-alex", "pie") for kind in ("small", "liposome")]
LIFETIMES_NS = np.array([4.0, 1.5, 0.4])
ANISOTROPIES = (0.08, 0.18, 0.3)
# Blinks that follow no law of the simulator, each as the channels that go dark, the dark shares of
# the low and the high population, the length in µs, and whether all are of that very length.
ODD_BLINKS = [
    [((1, 2), (0.15, 0.3), 30, False)],  # A dark acceptor goes on quenching.
    [((1, 2), (0.15, 0.3), 3, False)],
    [((0, 1), (0.05, 0.25), 10, True)],  # The donor blinks most where it shines least.
    [((0, 1), (0.25, 0.08), 3, False), ((0, 1), (0.25, 0.08), 40, False)],
    [((0, 1, 2), (0.2, 0.2), 3, False)],  # Both dyes go dark together.
]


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
    seed, populations, seconds, without = task
    simulation = mixture(seed, populations, without)
    return factor_rows(simulation, simulate(simulation, seconds, seed), populations)


def odd_blink_run(task: tuple[int, float]) -> list[tuple]:
    """The blinks are cut out of the photons. Crosstalk is left out, since it would go with them."""
    seed, seconds = task
    simulation = mixture(seed, 2, ["donor_blinks", "acceptor_blinks", "detectors"])
    dyes = replace(simulation.dyes, leakage=0, direct_excitation=0)
    simulation, rng = replace(simulation, dyes=dyes), np.random.default_rng(seed)
    photons = simulate(simulation, seconds, seed)
    species = PhotonStream(simulation, seed).advance(seconds).extras["truth/species"]
    channels, kept = photons.detector_map.channels(photons), np.ones(species.size, bool)
    for darkened, shares, length_us, fixed in ODD_BLINKS[seed % len(ODD_BLINKS)]:
        for population, share in enumerate(shares):
            # One pattern of ten seconds, over and over.
            dark = rng.exponential(length_us, int(10e6 * share / length_us))
            dark = np.full_like(dark, length_us) if fixed else dark
            bright = rng.exponential(length_us * (1 - share) / share, dark.size)
            switches_us = np.column_stack([bright, dark]).cumsum()
            own = np.flatnonzero((species == population) & np.isin(channels, darkened))
            times_us = 1e6 * photons.clock_s * photons.ticks[own] % switches_us[-1]
            kept[own] &= np.searchsorted(switches_us, times_us) % 2 == 0
    columns = {name: getattr(photons, name) for name in ("ticks", "detectors", "nanotimes")}
    photons = replace(photons, **{n: each[kept] for n, each in columns.items() if each is not None})
    rows = factor_rows(simulation, photons, 2)
    return [
        (f"{name}, odd blinks", *row) for name, *row in rows if name not in ("leakage", "delta")
    ]


def factor_rows(simulation: Simulation, photons: analysis.Photons, populations: int) -> list[tuple]:
    """Rows of a name, the truth, the value and its two limits."""
    dyes = simulation.dyes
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
    parser.add_argument(
        "--only", choices=["populations", "one-population", "odd-blinks", "lifetimes"]
    )
    parser.add_argument("--without", nargs="*", default=[], choices=rough_samples.IMPERFECTIONS)
    parser.add_argument("--each", action="store_true", help="print every run")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.runs)
    seconds, without = 60 * options.minutes, options.without
    studies = {
        "populations": (factor_run, [(seed, 2, seconds, without) for seed in seeds]),
        "one-population": (factor_run, [(seed, 1, seconds, without) for seed in seeds]),
        "odd-blinks": (odd_blink_run, [(seed, seconds) for seed in seeds]),
        "lifetimes": (lifetime_run, [(seed, 100) for seed in seeds]),
    }
    found = defaultdict(list)
    with task_map() as map_tasks:
        for study, (run, tasks) in studies.items():
            if options.only not in (None, study):
                continue
            for seed, rows in zip(seeds, map_tasks(run, tasks), strict=True):
                for name, *numbers in rows:
                    found[name].append(numbers)
                    if options.each:
                        print(seed, name, np.round(numbers, 4), flush=True)
    print("| Quantity | Bias | Root mean square error | Worst error | Intervals that hold |")
    print("|---|---|---|---|---|")
    print(*(table_row(name, rows) for name, rows in found.items()), sep="\n")


if __name__ == "__main__":
    main()
