"""Kills one process of a run, or all, at random moments, and checks what is left.

    python benchmarks/live_kills.py [--kills 100]

A third of the moments fall round the end of the recording, where the file is finished and results
are added. Each archive must open, hold an exact prefix of the photons that is short by at most a
second, and be marked complete only if it is. No process may be left, and while any vital process
survives, the shutter must close. Each kill takes about five seconds.
"""

import argparse
import contextlib
import importlib
import random
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import Any

import psutil
from fake_microscope import live_runs, start, verified_seconds, write_setup
from substep.instrument import Watcher
from substep.instrument.files.archive.results import read_results

RATE_HZ, SECONDS = 2e5, 3.0
VICTIMS = ("command", "acquisition", "archiving", "online", "illumination", "all")


def kill_once(setup: Path, victim: str, moment_s: float, shutter: Any) -> tuple[bool, float]:
    """Return whether the archive is complete, and by how many seconds it is short."""
    archive = setup.with_name("run.h5")
    with start(setup, archive, SECONDS) as process:
        with Watcher(live_runs.address_of(process)) as watcher:
            # The card's clock is ahead of every report of it, so its start is the earliest guess.
            zero_s = time.monotonic()
            everyone = {**live_runs.stages_of(process), "command": process}
            while time.monotonic() < zero_s + moment_s:
                if trace := watcher.poll(0.002).get("trace"):
                    traced_s = (
                        trace.data["start_s"] + len(trace.arrays["counts"]) * trace.data["bin_s"]
                    )
                    zero_s = min(zero_s, time.monotonic() - traced_s)
            counted_s = min(time.monotonic() - zero_s, SECONDS)
            for name, each in everyone.items():
                with contextlib.suppress(psutil.NoSuchProcess):
                    if victim in (name, "all"):
                        each.kill()
        _, complaints = process.communicate(timeout=120)
    live_runs.wait_until(lambda: all(map(live_runs.is_gone, everyone.values())), patience_s=5)
    assert "Traceback" not in complaints, complaints
    assert victim == "all" or not shutter.is_open, "the shutter was left open"

    held_s = verified_seconds(archive, RATE_HZ)
    complete = live_runs.substep_json("info", archive)["complete"]
    read_results(archive)
    assert counted_s - held_s <= 1, f"{counted_s - held_s:.2f} s are lost"
    assert not complete or held_s > SECONDS - 1e-6, "a short file is marked complete"
    assert complete or victim != "online", "the death of the analysis ended the recording"
    return complete, max(counted_s - held_s, 0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng, tally, worst_s = random.Random(options.seed), Counter[bool](), 0.0
    emulators = importlib.import_module("serial_emulators")
    with tempfile.TemporaryDirectory() as name, emulators.Sc10Emulator() as shutter:
        more = f"[shutter]\nport = '{shutter.port}'\n[analysis]\nstates = 1\n"
        setup = write_setup(Path(name), RATE_HZ, more)
        for number in range(options.kills):
            victim = VICTIMS[number % len(VICTIMS)]
            late = rng.random() < 1 / 3
            moment_s = SECONDS + rng.uniform(-0.05, 0.5) if late else rng.uniform(0, SECONDS)
            print(f"{number + 1}: {victim} at {moment_s:.2f} s", end=": ", flush=True)
            complete, short_s = kill_once(setup, victim, moment_s, shutter)
            print("complete" if complete else f"incomplete, short by {short_s:.2f} s")
            tally[complete] += 1
            worst_s = max(worst_s, short_s)
    print(
        f"All {options.kills} archives are exact prefixes: {tally[True]} complete, {tally[False]} "
        f"marked incomplete, the worst short by {worst_s:.2f} s. No process was left."
    )


if __name__ == "__main__":
    main()
