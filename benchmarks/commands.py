"""Wall time of whole commands: a first run, warm runs, and growth with ten times the data.

python benchmarks/commands.py [first] [jobs] [growth]    by default all three
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

ACTR = Path(__file__).resolve().parents[2] / "shared/data/dynamics/actr_ncbd_10ms.npz"


def run(command, **environment):
    """Its seconds, and the most memory of all its processes together, in MB."""
    start, peak = time.perf_counter(), 0
    with tempfile.TemporaryFile() as errors:
        process = psutil.Popen(
            [sys.executable, "-m", "substep.instrument", *command.split()],
            env=os.environ | environment,
            stdout=subprocess.DEVNULL,
            stderr=errors,
        )
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
                process.wait(0.1)
        errors.seek(0)
        assert process.returncode == 0, errors.read().decode()
    return time.perf_counter() - start, peak / 1e6


def recording(preset, seconds, seed=1):
    name = f"{preset}-{seconds}-{seed}.h5"
    if not Path(name).exists():
        run(f"simulate --preset {preset} --seconds {seconds} --seed {seed} --out {name}")
    return name


def actr_traces():
    traces = np.load(ACTR)
    counts = np.column_stack([traces["donor"], traces["acceptor"]])
    for number, trace in enumerate(np.split(counts, np.cumsum(traces["lengths"])[:-1])):
        np.savetxt(f"actr-{number}.txt", trace, "%d", header="donor acceptor", comments="")
    return "actr-*.txt --bin-ms 10"


def first():
    seconds = run("measure", NUMBA_CACHE_DIR=str(Path("empty cache").resolve()))[0]
    print(f"{seconds:6.1f} s  measure, with nothing compiled", flush=True)


def jobs():
    commands = [
        "--help",
        f"analyze {recording('rough-three-level', 100)}",
        *([f"analyze {actr_traces()}"] if ACTR.exists() else []),
        f"analyze {recording('three-level', 100)} --states 1-8",
        f"rotor {recording('three-level', 100)}",
        f"rotor {recording('rough-36', 180)}",
        "reproduce --out paper",
        "plan",
    ]
    for command in commands:
        print(f"{run(command)[0]:6.2f} s  {command}", flush=True)


def growth():
    for name, preset, seconds in (
        ("analyze", "rough-three-level", 100),
        ("rotor", "rough-120", 60),
        ("calibrate", "rough-static", 60),
        ("compare", "rough-three-level", 50),
    ):
        results = []
        for length in (seconds, 10 * seconds):
            files = recording(preset, length)
            if name == "compare":
                files = f"one={files} other={recording(preset, length, 2)}"
            results.append(run(f"{name} {files}"))
        (short_s, short_mb), (long_s, long_mb) = results
        print(
            f"| `{name}` | {seconds} s of `{preset}` | {short_s:.1f} s, {short_mb:.0f} MB | "
            f"{long_s:.1f} s, {long_mb:.0f} MB | {long_s / short_s:.1f}× |",
            flush=True,
        )


if __name__ == "__main__":
    parts, before = {each.__name__: each for each in (first, jobs, growth)}, Path.cwd()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for part in sys.argv[1:] or parts:
            parts[part]()
        os.chdir(before)
