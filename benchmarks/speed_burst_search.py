"""The sliding-window search beside tttrlib's: from photon times to the bursts' first and last."""

import json

import numpy as np
import tttrlib
from substep.analysis import BurstSearch, DetectorMap, Photons, find_bursts
from substep.analysis.bursts.window_search import dense_runs
from timing import Comparison, best_seconds

CLOCK_S, SECONDS = 12.5e-9, 600
WINDOW_PHOTONS, WINDOW_S, LEAST_PHOTONS = 10, 500e-6, 30


def bursty_ticks(seconds: int) -> np.ndarray:
    """3 kHz of background, and 20 bursts a second of 100 photons on average."""
    rng = np.random.default_rng(1)
    centres = np.repeat(rng.uniform(1, seconds, 20 * seconds), rng.geometric(0.01, 20 * seconds))
    times = np.append(rng.normal(centres, 5e-4), rng.uniform(0, seconds, 3000 * seconds))
    return np.sort(times / CLOCK_S).astype(np.int64)


def compare() -> list[Comparison]:
    ticks = bursty_ticks(SECONDS)
    peer, zeros = tttrlib.TTTR(), np.zeros(ticks.size, np.int8)
    peer.append_events(ticks.astype(np.uint64), zeros.astype(np.uint16), zeros, zeros)
    clock = {"name": "MeasDesc_GlobalResolution", "idx": -1, "type": 0x20000008, "value": CLOCK_S}
    peer.header.set_json(json.dumps({"tags": [clock]}))

    def ours() -> np.ndarray:
        runs = dense_runs(ticks, WINDOW_PHOTONS, round(WINDOW_S / CLOCK_S))
        return runs[runs[:, 1] - runs[:, 0] >= LEAST_PHOTONS]

    def theirs() -> object:
        return peer.burst_search(LEAST_PHOTONS, WINDOW_PHOTONS, WINDOW_S)

    np.testing.assert_array_equal(ours() - [0, 1], np.reshape(theirs(), (-1, 2)))
    times = best_seconds(ours, 10), best_seconds(theirs, 10)
    return [Comparison("Window burst search", "tttrlib", *times, ticks.size, "photon", 1)]


if __name__ == "__main__":
    print(*compare(), sep="\n")
    times = bursty_ticks(SECONDS)
    photons = Photons(ticks=times, detectors=times % 2, clock_s=CLOCK_S, detector_map=DetectorMap())
    for kind in ("threshold", "window", "dual"):
        search = BurstSearch(kind=kind)
        seconds = best_seconds(lambda search=search: find_bursts(photons, search), 2)
        print(f"All of find_bursts, {kind}: {1e9 * seconds / times.size:.0f} ns/photon")
