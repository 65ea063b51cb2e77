"""Opens the disk states that a power cut could leave, from the recorded writes and syncs of runs.

    python benchmarks/study_power_cuts.py [--states 400]

Each state must open, hold an exact prefix of the photons that is at most 5 s short, keep its logs
and results whole, and be marked complete only if it is. Every tenth must also take a new result,
and then open in plain HDF5. tests/power_cuts.py describes the disk, and the made-up clock.
"""

import argparse
import importlib
import sys
import tempfile
from collections import Counter
from pathlib import Path

import h5py
from substep.instrument import load
from substep.instrument.files.archive.results import add_result

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
power_cuts = importlib.import_module("power_cuts")

# The fast runs pass 64 blocks of photons, where HDF5 splits the first node of an index.
RUNS = (
    {"rate_hz": 2e4, "seconds": 20, "sync_s": 0.01},
    {"rate_hz": 2e4, "seconds": 20, "sync_s": 0.1},
    {"rate_hz": 2e4, "seconds": 20, "sync_s": 1.0},
    {"rate_hz": 5e5, "seconds": 3, "sync_s": 0.01},
    {"rate_hz": 2e5, "seconds": 8, "sync_s": 0.5},
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.add_argument("--states", type=int, default=400, help="for each of five runs")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    fates = Counter[str]()
    print("| Photons a second | A sync takes | Writes | Syncs | States | Short by at most |")
    for run in RUNS:
        with tempfile.TemporaryDirectory() as name:
            tape, path = power_cuts.record(Path(name, "run.h5"), **run), Path(name, "cut.h5")
            worst_s = 0.0
            for number, cut in enumerate(power_cuts.cuts(tape, options.states, options.seed)):
                worst_s = max(worst_s, power_cuts.seconds_lost(tape, path, cut))
                fates[str(cut.fate)] += 1
                if number % 10 == 0 and cut.image is not None:
                    ticks = load(path).ticks
                    add_result(path, "later", {}, {})
                    with h5py.File(path) as h5:
                        assert (h5["photon_data/timestamps"][:] == ticks).all()
        assert worst_s <= 5, f"{worst_s:.2f} s are lost"
        kinds = Counter(event[1] for event in tape.events)
        print(
            f"| {run['rate_hz']:,.0f} | {run['sync_s']:g} s | {kinds['write']} | {kinds['sync']} "
            f"| {options.states} | {worst_s:.2f} s |"
        )
    print(f"All {fates.total()} states are exact prefixes. Unsynced writes were: {dict(fates)}.")


if __name__ == "__main__":
    main()
