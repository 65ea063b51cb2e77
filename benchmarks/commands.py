"""Wall time of whole commands: a first run, warm runs, and growth with ten times the data.

python benchmarks/commands.py
"""

import os
import subprocess
import sys
import tempfile
import time


def seconds(folder, command, **environment):
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "substep.instrument", *command.split()],
        cwd=folder,
        env=os.environ | environment,
        capture_output=True,
        check=True,
    )
    return time.perf_counter() - start


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        cold = seconds(folder, "measure", NUMBA_CACHE_DIR=f"{folder}/empty cache")
        print(f"{cold:6.1f} s  measure, with nothing compiled", flush=True)
        samples = ("three-level", "five-level", "rough-three-level")
        for name, length in (*((name, 100) for name in samples), ("three-level", 1000)):
            seconds(
                folder,
                f"simulate --preset {name} --seconds {length} --seed 1 --out {name}-{length}.h5",
            )
        seconds(folder, "rotor three-level-100.h5")
        for command in (
            "--help",
            "analyze rough-three-level-100.h5",
            "analyze three-level-100.h5 --states 1-8",
            "analyze five-level-100.h5 --states 1-8",
            "analyze three-level-1000.h5 --states 1-8",
            "rotor three-level-100.h5",
            "rotor five-level-100.h5",
            "reproduce --out paper",
            "plan",
        ):
            print(f"{seconds(folder, command):6.2f} s  {command}", flush=True)
