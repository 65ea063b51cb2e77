"""A simulation's settings, turned into the numbers that the kernel works with."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..analysis.arrays import Floats
from . import kernel
from .model import Simulation
from .sample import Species

BLOCK_S = 10e-3
# Where in its window a laser pulse falls, as a share of the period.
PULSE_DELAY = 0.04


def constants(simulation: Simulation) -> kernel.Constants:
    dyes, clock_s = simulation.dyes, simulation.clock_s
    step_ticks = round(simulation.time_step_s / clock_s)
    alternation = simulation.detector_map.alternation
    bins = simulation.nanotime_bins or 0
    bins_per_ns = 1e-9 * simulation.pulse_rate_hz * bins
    return kernel.Constants(
        step_ticks=step_ticks,
        block_steps=max(round(BLOCK_S / clock_s / step_ticks), 1),
        half_x=simulation.box_um[0] / 2,
        half_y=simulation.box_um[1] / 2,
        half_z=simulation.box_um[2] / 2,
        waist=float(simulation.waist_um),
        axial=float(simulation.axial_um),
        renew=bool(simulation.renew),
        held_steps=(simulation.held_s or 0) / (step_ticks * clock_s),
        gap_steps=simulation.held_gap_s / (step_ticks * clock_s),
        gamma=float(dyes.gamma),
        leakage=float(dyes.leakage),
        direct_excitation=float(dyes.direct_excitation),
        beta=float(dyes.beta),
        bleach_chance=_per_photon(dyes.bleach_photons),
        donor_bleaches=_per_photon(dyes.donor_bleach_photons),
        donor_blinks=_per_photon(dyes.donor_blink_photons),
        acceptor_blinks=_per_photon(dyes.acceptor_blink_photons),
        donor_dark_ticks=dyes.donor_dark_us * 1e-6 / clock_s,
        acceptor_dark_ticks=dyes.acceptor_dark_us * 1e-6 / clock_s,
        blink_share=float(dyes.blink_share),
        blink_relaxation=dyes.blink_ms * 1e-3 * (1 - dyes.blink_share) / clock_s,
        triplet_share=float(dyes.triplet_share),
        triplet_relaxation=dyes.triplet_us * 1e-6 / clock_s,
        alex_period=int(alternation.period_ticks or 0) if alternation else 0,
        alex_lit=alternation.donor_window[1] if alternation else 0,
        pie=simulation.excitation == "pie",
        nanotime_bins=bins,
        pulse_delay=PULSE_DELAY * bins,
        response=simulation.response_ns * bins_per_ns,
        donor_lifetime=dyes.donor_lifetime_ns * bins_per_ns,
        acceptor_lifetime=dyes.acceptor_lifetime_ns * bins_per_ns,
        acceptor_parallel=float(_parallel_share(dyes.acceptor_anisotropy, simulation.g_factor)),
        detectors=int(simulation.detectors),
    )


def species_table(simulation: Simulation, step_s: float) -> Floats:
    table = np.zeros((len(simulation.species), kernel.SPECIES_COLUMNS))
    for row, species in zip(table, simulation.species, strict=True):
        mobility = _mobility(species)
        brightest, fastest_ms = np.max(species.brightness), np.min(species.diffusion_time_ms)
        row[kernel.PEAK] = _ceiling(simulation, species) * brightest * simulation.peak_hz * step_s
        row[kernel.SPREAD] = simulation.waist_um * np.sqrt(500 * step_s / fastest_ms)
        row[kernel.STATES] = mobility.size
        row[kernel.HAS_DONOR] = not species.acceptor_only
        row[kernel.HAS_ACCEPTOR] = not species.donor_only
        row[kernel.UNEVEN_DIFFUSION] = mobility.min() < 1
        row[kernel.SECOND_REACTION] = species.second_reaction_share
        row[kernel.DISTANCE_WIDTH] = species.spread_nm / (species.ring or species).forster_radius_nm
        row[kernel.PHASE_WIDTH] = np.radians(species.ring.phase_spread_deg if species.ring else 0)
        row[kernel.SPEED_WIDTH] = np.sqrt(np.log1p(species.speed_spread**2))
        row[kernel.OWN_OFFSETS] = species.spread_per_state
        # Fast molecules cross the walls more often, so must enter more often to keep their share.
        crossings = row[kernel.SPREAD] * np.average(np.sqrt(mobility), weights=species.occupancy)
        row[kernel.ARRIVAL] = species.share * (crossings if simulation.held_s is None else 1)
    table[:, kernel.ARRIVAL] = _cumulative(table[:, kernel.ARRIVAL])
    return table


def state_table(simulation: Simulation) -> Floats:
    most = max(species.efficiencies.size for species in simulation.species)
    table = np.ones((len(simulation.species), most, kernel.JUMP + most))
    for whole, species in zip(table, simulation.species, strict=True):
        rates = species.rate_matrix
        rows = whole[: len(rates)]
        brightness = np.resize(species.brightness, len(rates))
        rows[:, kernel.EFFICIENCY] = species.efficiencies
        with np.errstate(divide="ignore", invalid="ignore"):
            rows[:, kernel.DWELL] = 1 / (rates.sum(axis=1) * simulation.clock_s)
            rows[:, kernel.CEILING] = _ceiling(simulation, species) * (
                brightness.max() / brightness
            )
            rows[:, kernel.NEAR] = np.cbrt(1 / species.efficiencies - 1)
        rows[:, kernel.SPAN] = 0
        if ring := species.ring:
            rows[:, kernel.NEAR] = (ring.near_nm / ring.forster_radius_nm) ** 2
            rows[:, kernel.SPAN] = (ring.far_nm**2 - ring.near_nm**2) / ring.forster_radius_nm**2
            rows[:, kernel.ANGLE] = np.radians(ring.angles_deg)
        rows[:, kernel.PARALLEL] = _parallel_share(species.donor_anisotropy, simulation.g_factor)
        rows[:, kernel.MOBILITY] = _mobility(species)
        rows[:, kernel.OCCUPANCY] = _cumulative(species.occupancy)
        rows[:, kernel.ENTRY] = _cumulative(species.occupancy * np.sqrt(_mobility(species)))
        for row, leaving in zip(rows, rates, strict=True):
            if leaving.any():
                row[kernel.JUMP : kernel.JUMP + len(rates)] = _cumulative(leaving)
    return table


def _ceiling(simulation: Simulation, species: Species) -> float:
    """The most events that a molecule can have, photons and dyes going dark, per brightness."""
    dyes = simulation.dyes
    varies = species.spread_nm or (species.ring and species.ring.phase_spread_deg)
    efficiency = np.array([0.0, 1.0]) if varies else species.efficiencies
    lit = (1 - efficiency) * (1 + dyes.leakage)
    lit += dyes.gamma * (efficiency + dyes.direct_excitation)
    if simulation.excitation == "pie":
        lit += dyes.gamma * dyes.beta
    own_laser = dyes.gamma * dyes.beta if simulation.excitation == "us-alex" else 0
    darkenings = max(
        _per_photon(dyes.donor_bleach_photons) + _per_photon(dyes.donor_blink_photons),
        _per_photon(dyes.acceptor_blink_photons),
    )
    return max(lit.max(), 1 + dyes.leakage, own_laser) * (1 + darkenings)


def _mobility(species: Species) -> Floats:
    times_ms = np.resize(species.diffusion_time_ms, species.efficiencies.size)
    return times_ms.min() / times_ms


def _per_photon(photons: float | None) -> float:
    return 0.0 if photons is None else 1 / photons


def first_molecules(simulation: Simulation, rng: np.random.Generator) -> NDArray[np.void]:
    """Scatter the molecules over the box, with the species as near their shares as can be."""
    count = simulation.molecules
    molecules = np.zeros(count, kernel.MOLECULE)
    for axis, length in zip("xyz", simulation.box_um, strict=True):
        molecules[axis] = rng.uniform(-length / 2, length / 2, count)
    places = (np.arange(count) + (rng.random() if simulation.renew else 0.5)) / max(count, 1)
    molecules["species"] = np.searchsorted(_cumulative(_shares(simulation)), places, side="right")
    molecules["dose_left"] = rng.standard_exponential(count)
    molecules["fresh"] = True
    return molecules


def _shares(simulation: Simulation) -> Floats:
    return np.array([species.share for species in simulation.species], np.float64)


def _cumulative(weights: Floats) -> Floats:
    """Ends in exactly 1, so that a search with a draw below 1 always stops."""
    sums = np.cumsum(weights)
    return sums / sums[-1]


def _parallel_share(anisotropy: ArrayLike, g_factor: float) -> Floats:
    r = np.asarray(anisotropy, np.float64)
    return (1 + 2 * r) / (1 + 2 * r + (1 - r) / g_factor)
