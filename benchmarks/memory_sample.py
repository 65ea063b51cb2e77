"""The most memory that the sample model takes, beyond the bursts, for each of their photons.

python benchmarks/memory_sample.py [SECONDS ...]
"""

import sys
import tracemalloc

from substep.analysis import find_bursts, fit_sample
from substep.simulator import preset, simulate

if __name__ == "__main__":
    sample = preset("rough-three-level")
    # Compiling takes memory too, and is no part of a fit.
    fit_sample(find_bursts(simulate(sample, 6, 0)))
    for seconds in map(float, sys.argv[1:] or [100]):
        bursts = find_bursts(simulate(sample, seconds, 1))
        tracemalloc.start()
        fit = fit_sample(bursts)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"{seconds:g} s, {bursts}: {peak / bursts.ticks.size:.0f} bytes a photon. {fit}")
