"""What real detectors make of the photons: dead time, and afterpulses."""

import heapq

import numpy as np

from ..analysis.arrays import Ints
from ..analysis.lanes import kernel
from .kernel import DETECTOR_SHIFT, NANOTIME_SHIFT, NO_SPECIES, NO_STATE, SPECIES_SHIFT, TICK_SHIFT
from .model import Simulation


class Detectors:
    """Turns successive batches of the kernel's sorted photons into counts."""

    def __init__(self, simulation: Simulation, seed: int) -> None:
        self._simulation = simulation
        # Its own generator is drawn from in the photons' order, however they are batched.
        self._rng = np.random.Generator(np.random.SFC64([seed, 1]))
        self._ready_ticks = np.zeros(simulation.detectors, np.int64)
        self._afterpulses = np.zeros(0, np.int64)

    def counts(self, photons: Ints, batch_ticks: int) -> Ints:
        simulation = self._simulation
        if not (simulation.dead_time_ns or simulation.afterpulse_chance):
            return photons
        counts, afterpulses = _count(
            self._rng,
            photons,
            batch_ticks << TICK_SHIFT,
            self._afterpulses,
            self._ready_ticks,
            round(simulation.dead_time_ns * 1e-9 / simulation.clock_s),
            float(simulation.afterpulse_chance),
            simulation.afterpulse_us * 1e-6 / simulation.clock_s,
            simulation.nanotime_bins or 0,
        )
        self._afterpulses = afterpulses - (batch_ticks << TICK_SHIFT)
        self._ready_ticks -= batch_ticks
        return counts


@kernel
def _count(
    rng: np.random.Generator,
    photons: Ints,
    end: int,
    afterpulses: Ints,
    ready_ticks: Ints,
    dead_ticks: int,
    chance: float,
    delay_ticks: float,
    nanotime_bins: int,
) -> tuple[Ints, Ints]:
    """The counts before `end`, and the heap of the afterpulses that are still to come."""
    due, counts = list(afterpulses), list(photons[:0])
    index = 0
    while True:
        pulse = photons[index] if index < photons.size else end
        if len(due) and due[0] < pulse:
            pulse = heapq.heappop(due)
        elif pulse == end:
            return np.array(counts), np.array(due)
        else:
            index += 1
        tick, detector = pulse >> TICK_SHIFT, pulse >> DETECTOR_SHIFT & 3
        if tick < ready_ticks[detector]:
            continue
        ready_ticks[detector] = tick + dead_ticks
        counts.append(pulse)
        if rng.random() < chance:
            tick += max(dead_ticks, 1) + int(delay_ticks * rng.standard_exponential())
            nanotime = int(rng.random() * nanotime_bins)
            heapq.heappush(
                due,
                (tick << TICK_SHIFT | detector << DETECTOR_SHIFT | nanotime << NANOTIME_SHIFT)
                | (NO_SPECIES << SPECIES_SHIFT | NO_STATE),
            )
