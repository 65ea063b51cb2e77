"""What is in the droplet: kinds of molecule, their kinetics, and their dyes."""

import math
from dataclasses import dataclass

import numpy as np

from ..analysis.arrays import Floats
from ..analysis.errors import InputError

MAX_STATES = 64
MAX_RATE_PER_S = 1e7


def require_within(owner: object, low: float, high: float, *names: str) -> None:
    """Refuse a field, or an entry of one, that is set and lies outside these limits."""
    for name in names:
        value = getattr(owner, name)
        if value is not None and not all(low <= entry <= high for entry in np.ravel(value)):
            raise InputError(f"{name} is {value}. Give a value from {low:g} to {high:g}.")


@dataclass(frozen=True, slots=True, kw_only=True)
class Ring:
    """An acceptor on a ring. Position 0 lies `phase_deg` from the point nearest the donor."""

    positions: int = 10
    near_nm: float = 4.2
    far_nm: float = 7.5
    forster_radius_nm: float = 5.5
    phase_deg: float = 25.0
    phase_spread_deg: float = 0.0
    """The standard deviation of the phase between molecules."""
    substeps_deg: tuple[float, ...] = ()
    """Further stops, this far beyond each position. (80,) splits 120° into 80° and 40°."""

    def __post_init__(self) -> None:
        require_within(self, 2, MAX_STATES, "positions")
        require_within(self, 0.1, 100, "near_nm", "forster_radius_nm")
        require_within(self, self.near_nm, 100, "far_nm")
        require_within(self, -360, 360, "phase_deg")
        require_within(self, 0, 360, "phase_spread_deg")
        if not np.all(np.diff([0, *self.substeps_deg, 360 / self.positions]) > 0):
            raise InputError(
                f"substeps_deg is {list(self.substeps_deg)}. Give rising angles that lie within "
                f"one step, between 0 and {360 / self.positions:g}."
            )

    @property
    def angles_deg(self) -> Floats:
        """Of every stop: each position, followed by its substeps."""
        positions = self.phase_deg + 360 * np.arange(self.positions) / self.positions
        return np.add.outer(positions, (0, *self.substeps_deg)).ravel()

    @property
    def distances_nm(self) -> Floats:
        span = self.far_nm**2 - self.near_nm**2
        return np.sqrt(self.near_nm**2 + span * (1 - np.cos(np.radians(self.angles_deg))) / 2)


@dataclass(frozen=True, slots=True, kw_only=True)
class Species:
    """One kind of molecule. Its states are `levels`, a `ring`, or it has only one dye.

    It steps round its states if it has a `dwell_ms`, or by any `rates_per_s`. With neither,
    each molecule stays in one state, drawn at random: a static sample, or an idle rotor.

    `dwell_ms`, `diffusion_time_ms` and `brightness` take one value, one for each state, or a
    shorter list that repeats round the states.
    """

    share: float = 1.0
    levels: tuple[float, ...] = ()
    """FRET efficiencies. They equal the proximity factors while the dyes are ideal."""
    ring: Ring | None = None
    donor_only: bool = False
    acceptor_only: bool = False
    dwell_ms: float | tuple[float, ...] | None = None
    second_reaction_share: float = 0.0
    """Makes each dwell two reactions in a row, of which the second takes this share."""
    forward_to_backward: float = 20.0
    step_shares: tuple[float, ...] = (1.0,)
    """The shares of steps that go 1, 2, 3, ... positions far."""
    rates_per_s: tuple[tuple[float, ...], ...] | None = None
    """[from][to]. The diagonal is ignored."""
    diffusion_time_ms: float | tuple[float, ...] = 26.0
    brightness: float | tuple[float, ...] = 1.0
    """As a multiple of the simulation's `peak_hz`."""
    donor_anisotropy: tuple[float, ...] = (0.0,)
    """One value for all states, or one for each."""
    spread_nm: float = 0.0
    """The standard deviation of an offset in distance, which a molecule keeps for life."""
    spread_per_state: bool = False
    """Whether each state of a molecule has an offset of its own. Otherwise they share one."""
    forster_radius_nm: float = 5.5
    """Turns `levels` into distances, for `spread_nm`. A ring has its own."""
    speed_spread: float = 0.0
    """The relative standard deviation of a molecule's factor on all rates: log-normal, mean 1."""

    def __post_init__(self) -> None:
        kinds = (len(self.levels) > 0, self.ring is not None, self.donor_only, self.acceptor_only)
        if sum(kinds) != 1:
            raise InputError(
                "Give each species exactly one of levels, ring, donor_only and acceptor_only."
            )
        require_within(self, 0, 1, "levels", "second_reaction_share")
        require_within(self, 0, 5, "spread_nm", "speed_spread")
        require_within(self, 0.1, 100, "forster_radius_nm")
        require_within(self, 0, 1e9, "share", "forward_to_backward", "step_shares")
        require_within(self, 0, 1e3, "brightness")
        require_within(self, 1e3 / MAX_RATE_PER_S, 1e12, "dwell_ms", "diffusion_time_ms")
        require_within(self, -0.2, 0.4, "donor_anisotropy")
        states = self.efficiencies.size
        if states > MAX_STATES:
            raise InputError(f"There are {states} levels. Give at most {MAX_STATES}.")
        for name in ("dwell_ms", "diffusion_time_ms", "brightness"):
            given = np.size(getattr(self, name))
            if given == 0 or states % given:
                raise InputError(
                    f"{name} has {given} values for {states} state(s). Give one, one for each "
                    "state, or a list that repeats a whole number of times."
                )
        if len(self.donor_anisotropy) not in (1, states):
            raise InputError(f"Give one donor_anisotropy, or one for each of {states} states.")
        if sum(self.step_shares) == 0 or len(self.step_shares) > max(states - 1, 1):
            raise InputError(
                f"step_shares is {list(self.step_shares)}. Give the shares of steps by 1, 2, ... "
                f"positions, at most {max(states - 1, 1)} of them and not all zero."
            )
        if self.rates_per_s is None:
            return
        if self.dwell_ms is not None:
            raise InputError("A species has both dwell_ms and rates_per_s. Keep one of the two.")
        if [len(row) for row in self.rates_per_s] != [states] * states:
            raise InputError(f"rates_per_s needs {states} rows of {states}, one for each level.")
        if not np.all((self.rate_matrix >= 0) & (self.rate_matrix <= MAX_RATE_PER_S)):
            raise InputError(f"Give rates_per_s from 0 to {MAX_RATE_PER_S:g}.")

    @property
    def efficiencies(self) -> Floats:
        """The true FRET efficiency of each state, in a molecule without any offset."""
        if self.ring is not None:
            return 1 / (1 + (self.ring.distances_nm / self.ring.forster_radius_nm) ** 6)
        return np.array(self.levels, np.float64) if len(self.levels) else np.zeros(1)

    @property
    def rate_matrix(self) -> Floats:
        """The true rates per second, [from, to], with a diagonal of zero."""
        states = self.efficiencies.size
        rates = np.zeros((states, states))
        if self.rates_per_s is not None:
            rates += self.rates_per_s
        elif self.dwell_ms is not None:
            forward = self.forward_to_backward / (1 + self.forward_to_backward)
            for size, share in enumerate(self.step_shares, start=1):
                step = np.roll(np.eye(states), size, axis=1)
                rates += share * (forward * step + (1 - forward) * step.T)
            dwells_ms = np.resize(self.dwell_ms, (states, 1))
            rates *= 1e3 / dwells_ms / math.fsum(self.step_shares)
        np.fill_diagonal(rates, 0)
        return rates

    @property
    def occupancy(self) -> Floats:
        """The share of molecules in each state, in the steady state."""
        rates = self.rate_matrix
        flow = (rates - np.diag(rates.sum(axis=1))).T / max(rates.max(), 1e-300)
        # Of several steady states the shortest vector is taken: without rates, the even one.
        system = np.vstack([flow, np.ones(len(rates))])
        shares = np.linalg.lstsq(system, np.eye(len(system))[-1])[0].clip(0)
        return shares / shares.sum()


@dataclass(frozen=True, slots=True, kw_only=True)
class Dyes:
    """The dye pair as the detectors see it. By default it is ideal.

    At efficiency E the donor channel gets 1 - E of the brightness, and the acceptor channel
    gamma·(E + direct_excitation) + leakage·(1 - E). A dark acceptor leaves E = 0, and a
    dark donor only the light that the acceptor absorbs itself.
    """

    gamma: float = 1.0
    leakage: float = 0.0
    direct_excitation: float = 0.0
    beta: float = 1.0
    """Under its own laser the acceptor gives beta·gamma of the brightness."""
    bleach_photons: float | None = None
    """The mean number of photons detected from an acceptor before it bleaches."""
    donor_bleach_photons: float | None = None
    """The same for the donor."""
    acceptor_blink_photons: float | None = None
    """The mean number of photons detected from an acceptor between two blinks that light causes."""
    acceptor_dark_us: float = 100.0
    """The mean length of such a blink."""
    donor_blink_photons: float | None = None
    """The same for the donor."""
    donor_dark_us: float = 100.0
    blink_share: float = 0.0
    """The share of the time for which the acceptor is dark, whatever the light."""
    blink_ms: float = 1.0
    """The mean length of such a dark period."""
    triplet_share: float = 0.0
    """The share of the time for which the whole molecule is dark."""
    triplet_us: float = 5.0
    """The relaxation time, as FCS shows it."""
    donor_lifetime_ns: float = 4.0
    """Without an acceptor."""
    acceptor_lifetime_ns: float = 3.0
    acceptor_anisotropy: float = 0.0

    def __post_init__(self) -> None:
        require_within(self, 0.01, 100, "gamma", "beta")
        require_within(self, 0, 1, "leakage", "direct_excitation")
        require_within(self, 1, 1e12, "bleach_photons", "donor_bleach_photons")
        require_within(self, 0.1, 1e12, "acceptor_blink_photons", "donor_blink_photons")
        require_within(self, 1e-2, 1e9, "acceptor_dark_us", "donor_dark_us")
        require_within(self, 0, 0.99, "blink_share", "triplet_share")
        require_within(self, 1e-3, 1e6, "blink_ms", "triplet_us")
        require_within(self, 1e-3, 1e3, "donor_lifetime_ns", "acceptor_lifetime_ns")
        require_within(self, -0.2, 0.4, "acceptor_anisotropy")
