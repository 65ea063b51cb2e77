"""Does `plan` keep its promise? Fresh simulations of the length that it recommends.

python benchmarks/study_plan.py [--runs 50]
"""

import argparse
import time
from collections import Counter
from functools import partial

from substep.instrument import plan
from substep.instrument.jobs.planning.trials import trial
from substep.instrument.setup import Setup
from substep.instrument.workers import task_map

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=50)
    runs = parser.parse_args().runs
    with task_map() as map_tasks:
        start = time.perf_counter()
        own = plan(map_tasks=map_tasks).own
        print(f"{own.seconds_needed} s recommended, found in {time.perf_counter() - start:.0f} s")
        for positions in Setup().rotor.or_step_size().rings:
            tasks = [(own.conditions, positions, own.seconds_needed, [99, n]) for n in range(runs)]
            print(f"{positions} positions:", Counter(map_tasks(partial(trial, Setup()), tasks)))
