"""How often the search chooses itself rightly, and how soon, on samples drawn at random."""

import argparse
from collections import Counter
from dataclasses import replace

import numpy as np
from rough_samples import LASERS, draw
from substep.analysis import BurstSearch
from substep.analysis.bursts.choice import SearchChooser
from substep.simulator import PhotonStream


def sample(expected, seed):
    kind = "small" if expected == "fast" else "liposome"
    simulation, _, _ = draw(kind, LASERS[seed % 3], 1 + seed % 5, seed)
    diffusion_ms = np.mean(simulation.species[0].diffusion_time_ms)
    if expected != "held":
        return simulation, diffusion_ms
    held_s, gap_s, dimming = np.exp(np.random.default_rng(seed).uniform([-3, -2.3, -2], [2, 1, 0]))
    peak_hz = simulation.peak_hz * dimming
    return replace(
        simulation, molecules=1, held_s=held_s, held_gap_s=gap_s, peak_hz=peak_hz
    ), np.nan


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    for expected in ("slow", "fast", "held"):
        choices, waits_s, ratios = Counter(), [], []
        for seed in range(arguments.first_seed, arguments.first_seed + arguments.seeds):
            simulation, diffusion_ms = sample(expected, seed)
            stream, chooser = (
                PhotonStream(simulation, seed),
                SearchChooser(BurstSearch(kind="auto")),
            )
            chooser.begin_recording(simulation.clock_s, simulation.detector_map)
            waits_s.append(0.0)
            while not chooser.done:
                waits_s[-1] += 0.5 * (chooser.choice is None)
                chooser.feed(stream.advance(0.5 if chooser.choice is None else 10))
            choice = chooser.finish()
            choices[choice.molecules] += 1
            ratios.append((choice.diffusion_time_ms or np.nan) / diffusion_ms)
            if choice.molecules != expected:
                print(f"  seed {seed}, after {waits_s[-1]} s: {choice.sentence}")
        print(f"{expected}: {dict(choices)}")
        print("  seconds to choose (median, 90 %, most):", np.quantile(waits_s, [0.5, 0.9, 1]))
        if expected != "held":
            print("  τD over the truth (5, 50, 95 %):", np.nanquantile(ratios, [0.05, 0.5, 0.95]))


if __name__ == "__main__":
    main()
