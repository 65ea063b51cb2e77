"""A simulation as an endless, seeded stream of photons."""

import math

import numpy as np

from ..analysis.arrays import Floats, Ints
from ..analysis.errors import InputError
from ..analysis.photons import PhotonChunk, Photons
from . import kernel, tables
from .detection import Detectors
from .model import Simulation
from .presets import preset

# A batch is sorted while it is still in the processor's cache.
BATCH_PHOTONS = 1 << 15
BATCH_BLOCKS = 256
MAX_BLOCK_PHOTONS = 1 << 27


class PhotonStream:
    """The photons of a simulation. How the stream is cut never changes them.

    Each chunk's `extras` hold the truth of every photon: `truth/species` and `truth/state`
    (both 255 for background and afterpulses) and `truth/acceptor_dark`.
    """

    def __init__(self, simulation: Simulation, seed: int = 0) -> None:
        if seed < 0:
            raise InputError(f"The seed is {seed}. Give a whole number from 0 up.")
        self.simulation = simulation
        self._rng = np.random.Generator(np.random.SFC64(seed))
        self._constants = tables.constants(simulation)
        step_ticks, block_steps = self._constants.step_ticks, self._constants.block_steps
        self._block_ticks = step_ticks * block_steps
        self._species = tables.species_table(simulation, step_ticks * simulation.clock_s)
        self._states = tables.state_table(simulation)
        self._molecules = tables.first_molecules(simulation, self._rng)
        self._levels = np.zeros((simulation.molecules, self._states.shape[1]))
        self._detectors = Detectors(simulation, seed)
        self._course = np.array(simulation.background_course or [(0, 1)], np.float64)
        colours = np.arange(simulation.detectors) % 2
        per_detector = np.array(simulation.background_hz)[colours] / np.bincount(colours)[colours]
        self._background_per_tick = per_detector * simulation.clock_s

        most = simulation.molecules * self._species[:, kernel.PEAK].max() * block_steps
        most += self._background_per_tick.sum() * self._course[:, 1].max() * self._block_ticks
        if most > MAX_BLOCK_PHOTONS:
            raise InputError(
                f"This simulation could give {most / tables.BLOCK_S:.1e} photons a second. "
                "Lower molecules, peak_hz or the background."
            )
        self._block_room = int(most + 12 * math.sqrt(most) + 100)
        self._buffer = np.empty(self._block_room + BATCH_PHOTONS, np.int64)
        self._packed = self._buffer[:0]
        self._packed_from_tick = self._simulated_ticks = 0
        self._seconds = 0.0

    def advance(self, seconds: float) -> PhotonChunk:
        """Return the photons of the next `seconds`."""
        ticks, details, until = self._take(seconds)
        species = (details >> kernel.SPECIES_SHIFT).astype(np.uint8) & kernel.NO_SPECIES
        species[species == kernel.NO_SPECIES] = kernel.NO_STATE
        return PhotonChunk(
            ticks=ticks,
            detectors=_detectors(details),
            nanotimes=_nanotimes(details, self.simulation),
            until_tick=until,
            extras={
                "truth/species": species,
                "truth/state": details.astype(np.uint8),
                "truth/acceptor_dark": (details >> kernel.DARK_SHIFT).astype(np.uint8) & 1,
            },
        )

    def _take(self, seconds: float) -> tuple[Ints, np.ndarray, int]:
        """The next photons' ticks and other bits, and the tick that has been reached."""
        if not 0 <= seconds < math.inf:
            raise InputError(f"Cannot simulate {seconds} seconds. Give a time from 0 up.")
        self._seconds += seconds
        until = round(self._seconds / self.simulation.clock_s)
        ticks, details = [], []
        while True:
            packed = self._packed
            if until < self._simulated_ticks:
                end = (until - self._packed_from_tick) << kernel.TICK_SHIFT
                packed = packed[: np.searchsorted(packed, end)]
            self._packed = self._packed[packed.size :]
            ticks.append((packed >> kernel.TICK_SHIFT) + self._packed_from_tick)
            details.append(packed.astype(np.uint32))
            if until <= self._simulated_ticks:
                return np.concatenate(ticks), np.concatenate(details), until
            self._run_batch(until)

    def _run_batch(self, until: int) -> None:
        first = self._simulated_ticks
        blocks, count = kernel.run_blocks(
            self._rng,
            self._constants,
            self._species,
            self._states,
            self._molecules,
            self._levels,
            first,
            self._background(first, min(-((first - until) // self._block_ticks), BATCH_BLOCKS)),
            self._block_room,
            self._buffer,
        )
        if count > self._buffer.size:
            raise OverflowError("A block held twelve standard deviations more photons than can be.")
        self._buffer[:count].sort()
        self._packed = self._detectors.counts(self._buffer[:count], blocks * self._block_ticks)
        self._packed_from_tick = first
        self._simulated_ticks += blocks * self._block_ticks

    def _background(self, first_tick: int, blocks: int) -> Floats:
        """Photons a tick for each block and detector."""
        middles = first_tick + (np.arange(blocks) + 0.5) * self._block_ticks
        factors = np.interp(middles * self.simulation.clock_s, *self._course.T)
        return np.outer(factors, self._background_per_tick)


def _detectors(details: np.ndarray) -> np.ndarray:
    return (details >> kernel.DETECTOR_SHIFT).astype(np.uint8) & 3


def _nanotimes(details: np.ndarray, simulation: Simulation) -> np.ndarray | None:
    if simulation.nanotime_bins is None:
        return None
    return (details >> kernel.NANOTIME_SHIFT).astype(np.uint16) & (simulation.nanotime_bins - 1)


def simulate(simulation: Simulation | str, seconds: float, seed: int = 0) -> Photons:
    """Simulate a whole recording, from settings or the name of a preset."""
    if isinstance(simulation, str):
        simulation = preset(simulation)
    ticks, details, until = PhotonStream(simulation, seed)._take(seconds)
    return Photons(
        ticks=ticks,
        detectors=_detectors(details),
        clock_s=simulation.clock_s,
        detector_map=simulation.detector_map,
        nanotimes=_nanotimes(details, simulation),
        nanotime_s=simulation.nanotime_s,
        laser_rate_hz=simulation.laser_rate_hz,
        end_tick=until,
    )
