"""An experiment as the user describes it, and as the simulator needs it."""

import math
from dataclasses import dataclass, replace

from ....analysis.calibration import Calibration
from ....analysis.errors import InputError
from ....simulator.model import Simulation
from ....simulator.sample import Dyes, Ring, Species, require_within

_PAPER = Simulation()
# Molecules in the effective volume π^1.5·w0²·z0 when the paper's box holds one.
_PAPER_MOLECULES = math.pi**1.5 * _PAPER.waist_um**2 * _PAPER.axial_um / math.prod(_PAPER.box_um)
_STEPS_PER_DIFFUSION_TIME = 100
_FLAWS = {
    "idle_share": "idle molecules",
    "donor_only_share": "donor-only molecules",
    "spread_nm": "spread in distance",
    "phase_spread_deg": "spread in phase",
    "speed_spread": "spread in speed",
    "blink_share": "blinking",
    "bleach_photons": "bleaching",
    "molecules": "crowding",
}
# Times the paper's concentration.
_CROWDED = 1.5


@dataclass(frozen=True, slots=True, kw_only=True)
class Conditions:
    """By default those of Zarrabi et al., with a dwell of 15 ms."""

    peak_khz: float = 100.0
    """The count rate of a molecule at the centre of the focus."""
    background_khz: tuple[float, float] = (3.0, 3.0)
    dwell_ms: float = 15.0
    """Between two steps, whatever their size."""
    diffusion_time_ms: float = 26.0
    molecules: float = round(_PAPER_MOLECULES, 3)
    """The mean number in the focus, as FCS gives it."""
    near_nm: float = 4.2
    far_nm: float = 7.5
    forster_radius_nm: float = 5.5
    forward_to_backward: float = 20.0
    idle_share: float = 0.0
    donor_only_share: float = 0.0
    spread_nm: float = 0.0
    phase_spread_deg: float = 0.0
    speed_spread: float = 0.0
    """These three are standard deviations between molecules. That of the speed is relative."""
    blink_share: float = 0.0
    """The share of the time for which the acceptor is dark."""
    blink_ms: float = 2.0
    bleach_photons: float | None = None
    """The mean number of photons detected from an acceptor before it bleaches."""

    def __post_init__(self) -> None:
        require_within(self, 0.1, 1e4, "peak_khz")
        require_within(self, 0, 1e3, "background_khz")
        require_within(self, 0.01, 1e5, "dwell_ms")
        require_within(self, 0.05, 1e4, "diffusion_time_ms")
        require_within(self, 1e-4, 10, "molecules")
        require_within(self, 0.5, 30, "near_nm", "far_nm", "forster_radius_nm")
        require_within(self, 1, 1e6, "forward_to_backward")
        require_within(self, 0, 1, "idle_share", "donor_only_share")
        require_within(self, 0, 2, "spread_nm", "speed_spread")
        require_within(self, 0, 180, "phase_spread_deg")
        require_within(self, 0, 0.9, "blink_share")
        require_within(self, 1e-3, 1e4, "blink_ms")
        require_within(self, 1, 1e12, "bleach_photons")
        if self.near_nm >= self.far_nm:
            raise InputError(
                f"near_nm ({self.near_nm:g}) is not less than far_nm ({self.far_nm:g}). Swap them."
            )
        if self.idle_share + self.donor_only_share >= 1:
            raise InputError("idle_share and donor_only_share leave none to turn. Lower them.")

    def without_each_flaw(self) -> dict[str, "Conditions"]:
        """By its name, for each imperfection that there is: the same conditions without it."""
        ideal = Conditions()
        cured = {name: replace(self, **{key: getattr(ideal, key)}) for key, name in _FLAWS.items()}
        if self.molecules < _CROWDED * ideal.molecules:
            del cured[_FLAWS["molecules"]]
        return {name: each for name, each in cured.items() if each != self}

    def simulation(self, positions: int, phase_deg: float, calibration: Calibration) -> Simulation:
        ring = Ring(
            positions=positions,
            near_nm=self.near_nm,
            far_nm=self.far_nm,
            forster_radius_nm=self.forster_radius_nm,
            phase_deg=phase_deg,
            phase_spread_deg=self.phase_spread_deg,
        )
        kinds = (
            Species(
                ring=ring,
                dwell_ms=self.dwell_ms,
                forward_to_backward=self.forward_to_backward,
                spread_nm=self.spread_nm,
                speed_spread=self.speed_spread,
                share=1 - self.idle_share - self.donor_only_share,
            ),
            Species(ring=ring, spread_nm=self.spread_nm, share=self.idle_share),
            Species(donor_only=True, share=self.donor_only_share),
        )
        # The box grows to hold a whole number of molecules at this concentration.
        count = math.ceil(self.molecules / _PAPER_MOLECULES - 0.01)
        count = max(count, 1)
        stretch = (count * _PAPER_MOLECULES / self.molecules) ** (1 / 3)
        x, y, z = (stretch * side for side in _PAPER.box_um)
        donor_khz, acceptor_khz = self.background_khz
        return Simulation(
            species=tuple(
                replace(kind, diffusion_time_ms=self.diffusion_time_ms)
                for kind in kinds
                if kind.share
            ),
            molecules=count,
            renew=bool(self.without_each_flaw().keys() - {"crowding", "blinking"}),
            box_um=(x, y, z),
            time_step_s=min(
                _PAPER.time_step_s, self.diffusion_time_ms / 1e3 / _STEPS_PER_DIFFUSION_TIME
            ),
            peak_hz=1e3 * self.peak_khz,
            background_hz=(1e3 * donor_khz, 1e3 * acceptor_khz),
            dyes=Dyes(
                gamma=calibration.gamma,
                leakage=calibration.leakage,
                direct_excitation=calibration.direct_excitation,
                blink_share=self.blink_share,
                blink_ms=self.blink_ms,
                bleach_photons=self.bleach_photons,
            ),
        )
