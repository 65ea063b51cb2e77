"""The whole simulated experiment: sample, focus, light and detectors."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ..analysis.errors import InputError
from ..analysis.photons import Alternation, DetectorMap
from .sample import Dyes, Species, require_within

CLOCK_S = 10e-9
NANOTIME_BINS = 4096
MAX_SPECIES = 15
# The share of the µs-ALEX period for which each laser shines.
ALEX_DUTY = 0.45


@dataclass(frozen=True, slots=True, kw_only=True)
class Simulation:
    """Molecules diffusing through a Gaussian focus in a periodic box.

    The defaults are the three-level simulation of Zarrabi et al.
    """

    species: tuple[Species, ...] = (Species(levels=(0.3, 0.5, 0.7), dwell_ms=20.0),)
    molecules: int = 1
    renew: bool = False
    """Whether a molecule that leaves the box comes back as a new one, of any species."""
    held_s: float | None = None
    """Trapped or immobilised molecules: each stays at the centre this long on average."""
    held_gap_s: float = 0.5
    """The mean wait from one held molecule to the next, which is a new one."""
    dyes: Dyes = field(default_factory=Dyes)
    waist_um: float = 0.65
    """The lateral 1/e² radius of the focus."""
    axial_um: float = 3.3
    """Its axial 1/e² radius."""
    box_um: tuple[float, float, float] = (1.95, 1.95, 9.9)
    time_step_s: float = 100e-6
    """Of the diffusion alone. Kinetics and photons run in continuous time."""
    peak_hz: float = 100e3
    """The count rate of a molecule at the centre of the focus."""
    background_hz: tuple[float, float] = (3e3, 3e3)
    """Donor and acceptor channel."""
    background_course: tuple[tuple[float, float], ...] = ()
    """Points (seconds, factor on the background), joined by straight lines."""
    excitation: Literal["cw", "pulsed", "us-alex", "pie"] = "cw"
    alex_period_us: float = 50.0
    pulse_rate_hz: float = 20e6
    response_ns: float = 0.1
    """The standard deviation of the Gaussian instrument response."""
    detectors: int = 2
    """0 is the donor's, 1 the acceptor's. 2 and 3 take their perpendicular light."""
    g_factor: float = 1.0
    """The sensitivity to parallel light over that to perpendicular light."""
    dead_time_ns: float = 0.0
    """How long a detector is blind after each count."""
    afterpulse_chance: float = 0.0
    """The chance that a count causes a false one in the same detector."""
    afterpulse_us: float = 0.5
    """The mean delay of an afterpulse, from the end of the dead time."""

    def __post_init__(self) -> None:
        require_within(self, 0, 100_000, "molecules")
        require_within(self, 0.01, 1e4, "waist_um", "axial_um", "box_um")
        require_within(self, CLOCK_S, 0.01, "time_step_s")
        require_within(self, 0, 1e8, "peak_hz", "background_hz")
        require_within(self, 0, 1e9, "background_course")
        require_within(self, 1, 1e4, "alex_period_us")
        require_within(self, 1e5, 1e9, "pulse_rate_hz")
        require_within(self, 0, 10, "response_ns")
        require_within(self, 2, 4, "detectors")
        require_within(self, 0.1, 10, "g_factor")
        require_within(self, self.time_step_s, 1e9, "held_s")
        require_within(self, 0, 1e9, "held_gap_s")
        require_within(self, 0, 1e6, "dead_time_ns")
        require_within(self, 0, 0.5, "afterpulse_chance")
        require_within(self, 0.01, 1e3, "afterpulse_us")
        if self.excitation not in ("cw", "pulsed", "us-alex", "pie"):
            raise InputError(
                f"excitation is {self.excitation!r}. Choose cw, pulsed, us-alex or pie."
            )
        present = sum(species.share > 0 for species in self.species)
        if not present or len(self.species) > MAX_SPECIES:
            raise InputError(f"Give 1 to {MAX_SPECIES} species, at least one with a share above 0.")
        if not self.renew and self.held_s is None and 0 < self.molecules < present:
            raise InputError(
                f"{self.molecules} molecule(s) cannot stand for {present} species. "
                "Set renew = true, or raise molecules."
            )
        if np.any(np.diff([seconds for seconds, _ in self.background_course]) < 0):
            raise InputError("The times of background_course run backwards. Sort its points.")

    @property
    def clock_s(self) -> float:
        return CLOCK_S

    @property
    def laser_rate_hz(self) -> float | None:
        return self.pulse_rate_hz if self.excitation in ("pulsed", "pie") else None

    @property
    def nanotime_bins(self) -> int | None:
        return None if self.laser_rate_hz is None else NANOTIME_BINS

    @property
    def nanotime_s(self) -> float | None:
        return None if self.laser_rate_hz is None else 1 / (self.pulse_rate_hz * NANOTIME_BINS)

    @property
    def detector_map(self) -> DetectorMap:
        perpendicular = tuple(range(2, self.detectors))
        return DetectorMap(
            donor=tuple(range(0, self.detectors, 2)),
            acceptor=tuple(range(1, self.detectors, 2)),
            parallel=tuple(number - 2 for number in perpendicular),
            perpendicular=perpendicular,
            alternation=self._alternation(),
        )

    def _alternation(self) -> Alternation | None:
        if self.excitation == "pie":
            half = NANOTIME_BINS // 2
            return Alternation(donor_window=(0, half), acceptor_window=(half, NANOTIME_BINS))
        if self.excitation != "us-alex":
            return None
        period = round(self.alex_period_us * 1e-6 / CLOCK_S)
        half, lit = period // 2, round(ALEX_DUTY * period)
        return Alternation(
            donor_window=(0, lit), acceptor_window=(half, half + lit), period_ticks=period
        )
