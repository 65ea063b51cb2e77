"""Ready-made simulations: the ideal ones of Zarrabi et al., and some as rough as a lab's."""

import math
from dataclasses import replace

from ..analysis.errors import InputError
from .model import Simulation
from .sample import Dyes, Ring, Species

_BLINKING = Dyes(acceptor_blink_photons=1000.0, acceptor_dark_us=2000.0)


def _rough_rotor(positions: int) -> Simulation:
    ring = Ring(positions=positions, phase_spread_deg=round(math.degrees(0.2), 2))
    return Simulation(
        species=(
            Species(share=0.5, ring=ring, dwell_ms=15.0, spread_nm=0.15, speed_spread=0.4),
            Species(share=0.3, ring=ring, spread_nm=0.15),
            Species(share=0.2, donor_only=True),
        ),
        renew=True,
        dyes=replace(_BLINKING, bleach_photons=10_000.0),
    )


def _rough_dna(labelled: Species, lasers: Simulation) -> Simulation:
    """Small molecules in a tight focus, of which 40 % lack a dye."""
    species = (
        replace(labelled, share=0.6),
        Species(share=0.25, donor_only=True),
        Species(share=0.15, acceptor_only=True),
    )
    return replace(
        lasers,
        species=tuple(replace(kind, diffusion_time_ms=0.8) for kind in species),
        molecules=3,
        renew=True,
        dyes=Dyes(
            gamma=0.9,
            leakage=0.06,
            direct_excitation=0.05,
            beta=0.8,
            bleach_photons=2000.0,
            donor_bleach_photons=5000.0,
            acceptor_blink_photons=60.0,
            acceptor_dark_us=20.0,
            donor_blink_photons=100.0,
            donor_dark_us=5.0,
        ),
        waist_um=0.35,
        axial_um=1.75,
        box_um=(2.8, 2.8, 14.0),
        time_step_s=20e-6,
        background_hz=(1200.0, 800.0),
        dead_time_ns=50.0,
        afterpulse_chance=0.005,
    )


PRESETS = {
    "three-level": Simulation(),
    "five-level": Simulation(species=(Species(levels=(0.2, 0.35, 0.5, 0.65, 0.8), dwell_ms=20.0),)),
    "rotor-120": Simulation(species=(Species(ring=Ring(positions=3), dwell_ms=15.0),)),
    "rotor-36": Simulation(species=(Species(ring=Ring(positions=10), dwell_ms=15.0),)),
    # For FCS: a dye behind a 50:50 splitter, at the same concentration in a box ten radii wide.
    "free-dye": Simulation(
        species=(Species(levels=(0.5,), diffusion_time_ms=0.26),),
        molecules=37,
        box_um=(6.5, 6.5, 33.0),
        time_step_s=5e-6,
    ),
    "rough-static": _rough_dna(
        Species(levels=(0.5,), spread_nm=0.2), Simulation(excitation="pie", peak_hz=200e3)
    ),
    "rough-hairpin": _rough_dna(
        Species(levels=(0.2, 0.7), rates_per_s=((0.0, 1000.0), (600.0, 0.0)), spread_nm=0.12),
        Simulation(excitation="us-alex", peak_hz=450e3),
    ),
    "rough-three-level": Simulation(
        species=(
            Species(share=0.8, levels=(0.3, 0.5, 0.7), dwell_ms=20.0, spread_nm=0.12),
            Species(share=0.2, donor_only=True),
        ),
        renew=True,
        dyes=_BLINKING,
    ),
    "rough-120": _rough_rotor(3),
    "rough-36": _rough_rotor(10),
}


def preset(name: str) -> Simulation:
    """Return a ready-made simulation. `dataclasses.replace` varies it."""
    if name not in PRESETS:
        raise InputError(f"There is no preset {name!r}. Choose one of {', '.join(PRESETS)}.")
    return PRESETS[name]
