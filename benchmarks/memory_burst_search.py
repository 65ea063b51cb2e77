"""Time and peak memory of the burst search on a long stream, whose bursts are counted and dropped.

python benchmarks/memory_burst_search.py [--millions 500] [--kind threshold|window|dual]
"""

import argparse
import time

import psutil
from substep.analysis import BurstSearch
from substep.analysis.bursts.finder import BurstFinder
from substep.analysis.photons import PhotonChunk
from substep.simulator import simulate

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--millions", type=float, default=500)
    parser.add_argument("--kind", default="threshold")
    arguments = parser.parse_args()
    piece = simulate("three-level", 75, seed=1)
    finder = BurstFinder(piece.clock_s, piece.detector_map, BurstSearch(kind=arguments.kind))
    repeats, bursts, peak, start = round(1e6 * arguments.millions / len(piece)), 0, 0, time.time()
    for repeat in range(repeats):
        ticks = piece.ticks + repeat * piece.end_tick
        chunk = PhotonChunk(ticks=ticks, detectors=piece.detectors, until_tick=int(ticks[-1]))
        bursts += len(finder.feed(chunk))
        peak = max(peak, psutil.Process().memory_info().rss)
    print(
        f"{repeats * len(piece):,} photons, {bursts + len(finder.finish()):,} bursts: "
        f"{time.time() - start:.1f} s, {peak / 1e6:.0f} MB"
    )
