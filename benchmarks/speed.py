"""Every kernel beside its fastest peer, on the same data in one run. Answers must agree.

python benchmarks/speed.py [JOB ...]    JOB is the NAME of a speed_NAME.py; by default all
"""

import os
import platform
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

if __name__ == "__main__":
    # The peers read these when they load.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    import llvmlite.binding

    scripts = sorted(Path(__file__).parent.glob("speed_*.py"))
    packages = ("numpy", "numba", "H2MM_C", "hmmlearn", "tttrlib", "fretbursts")
    print(
        f"{llvmlite.binding.get_host_cpu_name()}, {os.cpu_count()} cores, {platform.system()}, "
        f"Python {platform.python_version()}, "
        + ", ".join(f"{name} {version(name)}" for name in packages)
    )
    print("| Job | Peer | Substep | Peer, same unit | Ratio | Target |\n|---|---|---|---|---|---|")
    for job in sys.argv[1:] or [script.stem.removeprefix("speed_") for script in scripts]:
        # A process each: tttrlib's correlator has been seen to damage its heap.
        rows = f"import speed_{job} as job; print(*job.compare(), sep=chr(10))"
        sys.stdout.flush()
        subprocess.run([sys.executable, "-c", rows], cwd=Path(__file__).parent, check=True)
