"""The simulated samples of study_rotor.py."""

from dataclasses import dataclass, replace

import numpy as np
from substep.analysis import BurstSearch, find_bursts
from substep.simulator import Dyes, Ring, Simulation, Species, preset, simulate


@dataclass(frozen=True)
class Case:
    seconds: float
    simulation: Simulation
    candidates: tuple[int, ...] | None = None
    """None lets 3 compete with 8 to 17."""
    watched: bool = False
    """Looked at again and again, and stopped once settled, as by `--until-decided`."""

    @property
    def moving(self):
        return self.simulation.species[0]

    @property
    def positions(self):
        """None for a sample that is no rotor."""
        return self.moving.ring and self.moving.ring.positions

    def bursts(self, seed):
        """At a random phase."""
        phase_deg = np.random.default_rng([seed, 1]).uniform(0, 360)
        species = tuple(
            replace(each, ring=replace(each.ring, phase_deg=phase_deg)) if each.ring else each
            for each in self.simulation.species
        )
        photons = simulate(replace(self.simulation, species=species), self.seconds, seed)
        return find_bursts(photons, BurstSearch(kind="auto"))


def rotor(positions, seconds, *, mixed=False, substeps=(), moving=None, **more):
    ring = Ring(positions=positions, substeps_deg=substeps)
    species = [Species(ring=ring, share=0.4, **{"dwell_ms": 15.0} | (moving or {}))]
    if mixed:
        species += [Species(ring=ring, share=0.35), Species(donor_only=True, share=0.25)]
    more.setdefault("renew", mixed or "spread_nm" in (moving or {}))
    return Case(seconds, Simulation(species=tuple(species), **more))


def no_rotor(seconds, **species):
    renew = "rates_per_s" not in species
    return Case(seconds, Simulation(species=(Species(**species),), renew=renew))


def roughened(case, seconds):
    """With the idle and donor-only molecules, spreads and dyes of the preset rough-120."""
    rough, levels = preset("rough-120"), case.moving.levels
    moving, idle, donor_only = rough.species
    moving = replace(
        moving, ring=None, levels=levels, dwell_ms=None, rates_per_s=case.moving.rates_per_s
    )
    species = moving, replace(idle, ring=None, levels=levels), donor_only
    return Case(seconds, replace(rough, species=species))


CHAIN_RATES = tuple(map(tuple, 33.0 * (np.eye(4, k=1) + np.eye(4, k=-1))))
CHAIN = no_rotor(60, levels=(0.2, 0.4, 0.6, 0.8), rates_per_s=CHAIN_RATES)
STATIC = no_rotor(60, levels=(0.2, 0.45, 0.8))
# What a ring of 3 looks like at its worst phases, but for the shape of its dwells.
TWO_STATES = no_rotor(30, levels=(0.2, 0.8), rates_per_s=((0, 33.3), (66.7, 0)))
FADING = {"dyes": Dyes(bleach_photons=3000, blink_share=0.05), "renew": True}
CROWDED = {"molecules": 3, "box_um": (2.6, 2.6, 13.2), "renew": True}
SPREAD = {"spread_nm": 0.1}

REAL = {
    "rough ring of 3, 180 s": Case(180, preset("rough-120")),
    "rough ring of 10, 180 s": Case(180, preset("rough-36")),
    **{f"crowded ring of {n}, 60 s": rotor(n, 60, **CROWDED) for n in (3, 10)},
    **{f"ring of {n}, 0.1 nm of spread, 90 s": rotor(n, 90, moving=SPREAD) for n in range(8, 18)},
    **{
        f"substeps of {angle}° + {120 - angle}°, 90 s": rotor(
            3, 90, substeps=(angle,), moving={"dwell_ms": (10.0, 5.0)}
        )
        for angle in (80, 85)
    },
    "ring of 3, two reactions, unequal dwells, 60 s": rotor(
        3, 60, moving={"dwell_ms": (12.0, 14.0, 19.0), "second_reaction_share": 0.4}
    ),
    "ring of 10, two reactions, 60 s": rotor(10, 60, moving={"second_reaction_share": 0.4}),
    **{f"held ring of {n}, 20 s": rotor(n, 20, moving=SPREAD, held_s=1.0) for n in (3, 10)},
    "rough chain of four, 90 s": roughened(CHAIN, 90),
    "rough two states, 180 s": roughened(TWO_STATES, 180),
    "rough static mixture, 90 s": roughened(STATIC, 90),
}
_IDEAL = {
    **{f"{n} positions, 30 s": rotor(n, 30) for n in (3, 10)},
    **{
        f"{n} positions, 40 kHz, 9 ms, 60 s": rotor(n, 60, moving={"dwell_ms": 9.0}, peak_hz=40e3)
        for n in (3, 10)
    },
    "8 among 3, 8 and 10, 30 s": replace(rotor(8, 30), candidates=(3, 8, 10)),
    **{f"{n} positions, mixed sample, 90 s": rotor(n, 90, mixed=True) for n in (3, 10)},
    "steps of 36°, 108° and 144°, 150 s": rotor(
        10, 150, moving={"step_shares": (0.6, 0.0, 0.25, 0.15)}
    ),
    **{f"{n} positions, bleaching and blinking, 20 s": rotor(n, 20, **FADING) for n in (3, 10)},
    "linear chain of four, 60 s": CHAIN,
    "static mixture of three, 60 s": STATIC,
    "two states with dwells of 15 and 30 ms, 30 s": TWO_STATES,
    **{f"{n} positions, 1 s": rotor(n, 1) for n in (3, 10)},
    **{f"{n} positions, mixed sample, 1 s": rotor(n, 1, mixed=True) for n in (3, 10)},
    **{f"watched: {n} positions": replace(rotor(n, 60), watched=True) for n in (3, 10)},
    **{
        f"watched: {n} positions, mixed sample": replace(rotor(n, 90, mixed=True), watched=True)
        for n in (3, 10)
    },
    "watched: linear chain": replace(CHAIN, watched=True),
    "watched: static mixture": replace(STATIC, watched=True),
}
IDEAL = {name: replace(c, candidates=c.candidates or (3, 10)) for name, c in _IDEAL.items()}
