"""The compiled loop that moves molecules and draws their photons. Times are in clock ticks."""

import math
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from ..analysis.arrays import Floats, Ints
from ..analysis.lanes import inner, kernel

# A photon is one integer, so that one sort of plain numbers orders a whole batch.
TICK_SHIFT, DETECTOR_SHIFT, NANOTIME_SHIFT, DARK_SHIFT, SPECIES_SHIFT = 27, 25, 13, 12, 8
NO_SPECIES, NO_STATE = 15, 255

# Beyond this many radii the light is under 2e-9 of its peak, and counts as none.
LIT_RADII = math.sqrt(10)
# Steps in the dark are taken together, as long as their spread stays this many times
# short of the light.
SAFE_SPREADS = 5.0

MOLECULE = np.dtype(
    [
        *[(name, "f8") for name in ("x", "y", "z", "dose_left", "next_jump", "last_seen")],
        *[(name, "f8") for name in ("slowness", "donor_back", "acceptor_back", "steps_left")],
        *[(name, "i8") for name in ("species", "state")],
        *[(name, "?") for name in ("fresh", "blinked", "shelved", "held")],
    ],
    align=True,
)

# The ways in which a photon comes about.
DONOR_LIGHT, LEAKED, TRANSFERRED, DIRECT, OWN_LASER = range(5)


class Constants(NamedTuple):
    """A simulation's single numbers. Lengths are in µm, and delays in nanotime bins."""

    step_ticks: int
    block_steps: int
    half_x: float
    half_y: float
    half_z: float
    waist: float
    axial: float
    renew: bool
    held_steps: float
    gap_steps: float
    gamma: float
    leakage: float
    direct_excitation: float
    beta: float
    bleach_chance: float
    # Times that a dye goes dark, for each photon that is detected from it.
    donor_bleaches: float
    donor_blinks: float
    acceptor_blinks: float
    donor_dark_ticks: float
    acceptor_dark_ticks: float
    blink_share: float
    blink_relaxation: float
    triplet_share: float
    triplet_relaxation: float
    alex_period: int
    alex_lit: int
    pie: bool
    nanotime_bins: int
    pulse_delay: float
    response: float
    donor_lifetime: float
    acceptor_lifetime: float
    acceptor_parallel: float
    detectors: int


# Columns of the table of species. SPREAD is the step of its fastest state, PEAK the rate of
# candidates in its brightest, and the three widths are those between its molecules.
SPREAD, PEAK, ARRIVAL, STATES, HAS_DONOR, HAS_ACCEPTOR, UNEVEN_DIFFUSION, SECOND_REACTION = range(8)
DISTANCE_WIDTH, PHASE_WIDTH, SPEED_WIDTH, OWN_OFFSETS, SPECIES_COLUMNS = range(8, 13)
# Columns of the table of their states. MOBILITY is a share of the fastest state's diffusion
# coefficient. In Förster radii, a distance is sqrt(NEAR + SPAN·(1 - cos ANGLE)/2).
EFFICIENCY, DWELL, PARALLEL, OCCUPANCY, ENTRY, CEILING, MOBILITY, NEAR, SPAN, ANGLE = range(10)
JUMP = 10


@inner
def _is_dark(was_dark: bool, share: float, relaxations: float, draw: float) -> bool:
    """Carry a two-state switch across any stretch of time, exactly."""
    return draw < share + (was_dark - share) * math.exp(-relaxations)


@inner
def _wrapped(position: float, half: float, stretch: float) -> float:
    if abs(position) <= half:
        return position
    position = math.copysign(half + stretch * (abs(position) - half), position)
    return position - 2 * half * math.floor(position / (2 * half) + 0.5)


@inner
def _chosen(cumulative: Floats, draw: float) -> int:
    choice = 0
    while draw >= cumulative[choice]:
        choice += 1
    return choice


@inner
def _begin_life(
    rng: np.random.Generator,
    m: Any,
    kind: Floats,
    states: Floats,
    shares: np.int64,
    time: float,
    levels: Floats,
) -> None:
    """Draw a new molecule's state, by the column `shares`, and all that sets it apart."""
    m.state, m.fresh, m.last_seen = _chosen(states[:, shares], rng.random()), False, -math.inf
    m.donor_back = -math.inf if kind[HAS_DONOR] else math.inf
    m.acceptor_back = -math.inf if kind[HAS_ACCEPTOR] else math.inf
    m.slowness = 1.0
    width, second = kind[SPEED_WIDTH], kind[SECOND_REACTION]
    if width > 0:
        m.slowness = math.exp(width * (width / 2 + rng.standard_normal()))

    left = rng.standard_exponential()
    if second > 0:
        left *= second
        if rng.random() >= second:
            left += (1 - second) * rng.standard_exponential()
    m.next_jump = time + left * states[m.state, DWELL] * m.slowness

    if kind[DISTANCE_WIDTH] + kind[PHASE_WIDTH] == 0:
        for state in range(int(kind[STATES])):
            levels[state] = states[state, EFFICIENCY]
        return
    turn, offset = kind[PHASE_WIDTH] * rng.standard_normal(), 0.0
    for state in range(int(kind[STATES])):
        if state == 0 or kind[OWN_OFFSETS] > 0:
            offset = kind[DISTANCE_WIDTH] * rng.standard_normal()
        swing = states[state, SPAN] * (1 - math.cos(states[state, ANGLE] + turn)) / 2
        levels[state] = 1 / (1 + max(math.sqrt(states[state, NEAR] + swing) + offset, 0.0) ** 6)


@numba.njit(inline="always")
def _jump(rng: np.random.Generator, m: Any, kind: int, species: Floats, states: Floats) -> float:
    """Take the jump that is due. Returns the change in mobility."""
    draw, state = rng.random(), 0
    while draw >= states[kind, m.state, JUMP + state]:
        state += 1
    change = states[kind, state, MOBILITY] - states[kind, m.state, MOBILITY]
    dwell = rng.standard_exponential()
    if species[kind, SECOND_REACTION] > 0:
        dwell += species[kind, SECOND_REACTION] * (rng.standard_exponential() - dwell)
    m.state = state
    m.next_jump += dwell * states[kind, state, DWELL] * m.slowness
    return change


@inner
def _darken(
    rng: np.random.Generator,
    c: Constants,
    m: Any,
    time: float,
    draw: float,
    donor_light: float,
    acceptor_light: float,
) -> None:
    """Let a candidate that gave no photon switch a dye off, in proportion to that dye's light."""
    donor = donor_light * (c.donor_bleaches + c.donor_blinks)
    if draw < donor_light * c.donor_bleaches:
        m.donor_back = math.inf
    elif draw < donor:
        m.donor_back = time + c.donor_dark_ticks * rng.standard_exponential()
    elif draw < donor + acceptor_light * c.acceptor_blinks:
        m.acceptor_back = time + c.acceptor_dark_ticks * rng.standard_exponential()


@kernel
def run_blocks(
    rng: np.random.Generator,
    c: Constants,
    species: Floats,
    states: Floats,
    molecules: NDArray[np.void],
    levels: Floats,
    first_tick: int,
    background: Floats,
    block_room: int,
    out: Ints,
) -> tuple[int, int]:
    """Run one block for each row of `background` (photons a tick), while `out` has room.

    Returns the numbers of blocks and of photons. Ticks in `out` count from `first_tick`.
    Shares in the tables are cumulative. Nothing depends on how blocks are grouped into calls.
    `levels` holds each molecule's own efficiencies.
    """
    count = 0
    block_ticks = c.block_steps * c.step_ticks
    lateral, axial = 2 / c.waist**2, 2 / c.axial**2
    switching = c.blink_share > 0 or c.triplet_share > 0
    light_darkens = c.donor_bleaches + c.donor_blinks + c.acceptor_blinks > 0
    holding = c.held_steps > 0
    # As constants, each would have `_begin_life` compiled for itself.
    occupancy, entry = np.int64(OCCUPANCY), np.int64(ENTRY)
    for block in range(background.shape[0]):
        if count + block_room > out.size:
            return block, count
        origin = block * block_ticks
        for number in range(molecules.size):
            m = molecules[number]
            x, y, z, dose_left, kind = m.x, m.y, m.z, m.dose_left, m.species
            step = 0
            while step < c.block_steps:
                spread = species[kind, SPREAD]
                radial = x * x + y * y
                depth = lateral * radial + axial * z * z
                taken, dose = 1, 0.0
                if holding:
                    while m.steps_left < 1:
                        m.held, m.fresh = not m.held, True
                        kind = _chosen(species[:, ARRIVAL], rng.random())
                        mean_steps = c.held_steps if m.held else c.gap_steps
                        m.steps_left += mean_steps * rng.standard_exponential()
                    m.steps_left -= 1
                    dose = species[kind, PEAK] if m.held else 0.0
                elif depth < 2 * LIT_RADII**2:
                    dose = species[kind, PEAK] * math.exp(-depth)
                else:
                    room = max(
                        math.sqrt(radial) - LIT_RADII * c.waist, abs(z) - LIT_RADII * c.axial, 0.0
                    )
                    if c.renew:
                        room = min(room, c.half_x - abs(x), c.half_y - abs(y), c.half_z - abs(z))
                    safe = (room / (SAFE_SPREADS * spread)) ** 2
                    if safe >= 2:
                        taken = int(min(safe, c.block_steps - step))
                        spread *= math.sqrt(taken)

                # A state is followed only from photon to photon, unless the diffusion needs it.
                uneven = species[kind, UNEVEN_DIFFUSION] > 0
                end, travel = (step + taken) * c.step_ticks, 0.0
                if uneven:
                    if m.fresh:
                        time = float(step * c.step_ticks)
                        _begin_life(
                            rng, m, species[kind], states[kind], occupancy, time, levels[number]
                        )
                    travel = states[kind, m.state, MOBILITY] * taken * c.step_ticks

                # Candidates come at the brightest state's rate, and are thinned to the true one.
                while dose_left < dose:
                    time = (step + dose_left / dose) * c.step_ticks
                    dose_left += rng.standard_exponential()
                    tick = origin + min(int(time), block_ticks - 1)
                    if m.fresh:
                        _begin_life(
                            rng, m, species[kind], states[kind], occupancy, time, levels[number]
                        )
                    while m.next_jump <= time:
                        travel += (end - m.next_jump) * _jump(rng, m, kind, species, states)
                    if switching:
                        waited, m.last_seen = time - m.last_seen, time
                        m.blinked = _is_dark(
                            m.blinked, c.blink_share, waited / c.blink_relaxation, rng.random()
                        )
                        m.shelved = _is_dark(
                            m.shelved, c.triplet_share, waited / c.triplet_relaxation, rng.random()
                        )
                        if m.shelved:
                            continue

                    dark = m.blinked or time < m.acceptor_back
                    efficiency = 0.0 if dark else levels[number, m.state]
                    gamma = 0.0 if dark else c.gamma
                    donor_laser, own_laser = 1.0, 1.0 if c.pie else 0.0
                    if c.alex_period:
                        phase = (first_tick + tick) % c.alex_period
                        donor_laser = 1.0 if phase < c.alex_lit else 0.0
                        own_laser = 1.0 if 0 <= phase - c.alex_period // 2 < c.alex_lit else 0.0
                    excited = 0.0 if time < m.donor_back else donor_laser
                    donor = excited * (1 - efficiency)
                    leaked = donor * (1 + c.leakage)
                    transferred = leaked + excited * gamma * efficiency
                    direct = transferred + donor_laser * gamma * c.direct_excitation
                    light = direct + own_laser * gamma * c.beta
                    draw = rng.random() * states[kind, m.state, CEILING]
                    if draw >= light:
                        if light_darkens:
                            _darken(rng, c, m, time, draw - light, leaked, light - leaked)
                        continue
                    way = (draw >= donor) + (draw >= leaked) + (draw >= transferred)
                    way += draw >= direct

                    detector = min(way, 1)
                    if detector + 2 < c.detectors:
                        parallel = c.acceptor_parallel
                        if way <= LEAKED:
                            parallel = states[kind, m.state, PARALLEL]
                        detector += 2 * (rng.random() >= parallel)
                    nanotime = 0
                    if c.nanotime_bins:
                        delay = c.pulse_delay + c.response * rng.standard_normal()
                        if way <= TRANSFERRED:
                            lifetime = c.donor_lifetime * (1 - efficiency)
                            delay += lifetime * rng.standard_exponential()
                        if way >= TRANSFERRED:
                            delay += c.acceptor_lifetime * rng.standard_exponential()
                        if way == OWN_LASER:
                            delay += c.nanotime_bins / 2
                        nanotime = math.floor(delay) % c.nanotime_bins
                    if c.bleach_chance > 0 and way >= TRANSFERRED:
                        m.acceptor_back = math.inf if rng.random() < c.bleach_chance else -math.inf
                    out[min(count, out.size - 1)] = (
                        (tick << TICK_SHIFT | detector << DETECTOR_SHIFT)
                        | (nanotime << NANOTIME_SHIFT | dark << DARK_SHIFT)
                        | (kind << SPECIES_SHIFT | m.state)
                    )
                    count += 1

                dose_left -= dose
                step += taken
                if holding:
                    continue
                mobility = 1.0
                if uneven:
                    while m.next_jump <= end:
                        travel += (end - m.next_jump) * _jump(rng, m, kind, species, states)
                    mobility = max(travel / (taken * c.step_ticks), 1e-30)
                    spread *= math.sqrt(mobility)
                x += spread * rng.standard_normal()
                y += spread * rng.standard_normal()
                z += spread * rng.standard_normal()
                if abs(x) > c.half_x or abs(y) > c.half_y or abs(z) > c.half_z:
                    stretch = 1 / species[kind, SPREAD]
                    if c.renew:
                        stretch /= math.sqrt(mobility)
                        draw, kind, m.fresh = rng.random(), 0, True
                        while draw >= species[kind, ARRIVAL]:
                            kind += 1
                        if species[kind, UNEVEN_DIFFUSION]:
                            _begin_life(
                                rng,
                                m,
                                species[kind],
                                states[kind],
                                entry,
                                float(end),
                                levels[number],
                            )
                            stretch *= math.sqrt(states[kind, m.state, MOBILITY])
                    # A newcomer enters as deep as its own steps would carry it.
                    stretch *= species[kind, SPREAD]
                    x = _wrapped(x, c.half_x, stretch)
                    y = _wrapped(y, c.half_y, stretch)
                    z = _wrapped(z, c.half_z, stretch)
            m.x, m.y, m.z, m.dose_left, m.species = x, y, z, dose_left, kind
            m.next_jump -= block_ticks
            m.last_seen -= block_ticks
            m.donor_back -= block_ticks
            m.acceptor_back -= block_ticks

        for detector in range(c.detectors):
            gap = 1 / background[block, detector]
            time = gap * rng.standard_exponential()
            while time < block_ticks:
                nanotime = int(rng.random() * c.nanotime_bins) if c.nanotime_bins else 0
                out[min(count, out.size - 1)] = (
                    (origin + int(time)) << TICK_SHIFT
                    | (detector << DETECTOR_SHIFT | nanotime << NANOTIME_SHIFT)
                    | (NO_SPECIES << SPECIES_SHIFT | NO_STATE)
                )
                count += 1
                time += gap * rng.standard_exponential()
    return background.shape[0], count
