"""Throughput and peak memory of a whole run through a fake card library.

    python benchmarks/live_throughput.py             2 x 2 MHz for 6 s and for 60 s
    python benchmarks/live_throughput.py --highest   the highest rate that holds
    python benchmarks/live_throughput.py --card multiharp-t3   the same on another card

Memory is the sum of the resident sizes of all four processes, up to the end of the command.
A rate holds if every photon is in the archive, and the archive is closed within a second of the
run's end, so that no backlog was building up. A minute at 2 x 2 MHz needs 2.7 GB of disk.
"""

import argparse
import contextlib
import json
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import psutil
from fake_microscope import CARDS, live_runs, start, verified_seconds, write_setup

RATES_MHZ = (2, 3, 4, 5, 6, 7.5, 9, 11, 13)


@dataclass(frozen=True)
class Trial:
    photons: int
    holds: bool
    peak_mb: float


def trial(folder: Path, card: str, rate_mhz: float, seconds: float) -> Trial:
    archive = folder / "run.h5"
    with start(write_setup(folder, rate_mhz * 1e6, card=card), archive, seconds) as process:
        live_runs.address_of(process)
        began_s = closed_s = time.monotonic()
        stages = live_runs.stages_of(process)
        everyone = {"command": process, **stages}
        starting_s = {name: sum(each.cpu_times()[:2]) for name, each in everyone.items()}
        peak_bytes, cpu_s = 0, {}
        while process.poll() is None:
            resident = 0
            for name, each in everyone.items():
                with contextlib.suppress(psutil.Error):
                    resident += each.memory_info().rss
                    cpu_s[name] = sum(each.cpu_times()[:2]) - starting_s[name]
            peak_bytes = max(peak_bytes, resident)
            if not live_runs.is_gone(stages["archiving"]):
                closed_s = time.monotonic()
            time.sleep(0.05)
        printed, complaints = process.communicate()
    assert process.returncode == 0, complaints
    run, late_s = json.loads(printed), closed_s - began_s - seconds
    verified_s = 0 if run["gaps"] else verified_seconds(archive, rate_mhz * 1e6, card)
    whole = abs(verified_s - seconds) < 1e-6
    archive.unlink()
    shed = any("cannot keep up" in notice for notice in run["notices"])
    print(
        f"{card}, 2 x {rate_mhz:g} MHz for {seconds:g} s: {run['photons']:,} photons, "
        f"{'each verified' if whole else 'SOME LOST'}; archive closed {late_s:.1f} s later; "
        f"peak {peak_bytes / 1e6:.0f} MB; live analysis {'shed load' if shed else 'kept up'}; CPU "
        + ", ".join(f"{name} {used:.1f} s" for name, used in cpu_s.items()),
        flush=True,
    )
    return Trial(run["photons"], whole and late_s < 1, peak_bytes / 1e6)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.add_argument("--card", choices=CARDS, default=CARDS[0])
    parser.add_argument("--highest", action="store_true")
    parser.add_argument("--seconds", type=float, nargs="+", help="the length of each run")
    parser.add_argument("--mhz", type=float, nargs="+", help="the rate of each card or input")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        if options.highest:
            best = 0.0
            for rate_mhz in options.mhz or RATES_MHZ:
                if not trial(
                    Path(name), options.card, rate_mhz, (options.seconds or [10])[0]
                ).holds:
                    break
                best = rate_mhz
            print(f"Highest rate that held: {2 * best:g} million photons a second")
            return
        rate_mhz = (options.mhz or [2])[0]
        trials = [
            trial(Path(name), options.card, rate_mhz, seconds)
            for seconds in options.seconds or (6, 60)
        ]
    print(f"Peak memory, last run over first: {trials[-1].peak_mb / trials[0].peak_mb:.2f}")
    if not all(each.holds for each in trials):
        raise SystemExit("The rate did not hold.")


if __name__ == "__main__":
    main()
