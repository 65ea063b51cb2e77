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

    def __post_init__(self) -> None:
        require_within(self, 0.1, 1e4, "peak_khz")
        require_within(self, 0, 1e3, "background_khz")
        require_within(self, 0.01, 1e5, "dwell_ms")
        require_within(self, 0.05, 1e4, "diffusion_time_ms")
        require_within(self, 1e-4, 10, "molecules")
        require_within(self, 0.5, 30, "near_nm", "far_nm", "forster_radius_nm")
        require_within(self, 1, 1e6, "forward_to_backward")
        require_within(self, 0, 1, "idle_share", "donor_only_share")
        if self.near_nm >= self.far_nm:
            raise InputError(
                f"near_nm ({self.near_nm:g}) is not less than far_nm ({self.far_nm:g}). Swap them."
            )
        if self.idle_share + self.donor_only_share >= 1:
            raise InputError("idle_share and donor_only_share leave none to turn. Lower them.")

    def simulation(self, positions: int, phase_deg: float, calibration: Calibration) -> Simulation:
        ring = Ring(
            positions=positions,
            near_nm=self.near_nm,
            far_nm=self.far_nm,
            forster_radius_nm=self.forster_radius_nm,
            phase_deg=phase_deg,
        )
        kinds = (
            Species(
                ring=ring,
                dwell_ms=self.dwell_ms,
                forward_to_backward=self.forward_to_backward,
                share=1 - self.idle_share - self.donor_only_share,
            ),
            Species(ring=ring, share=self.idle_share),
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
            renew=self.idle_share + self.donor_only_share > 0,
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
            ),
        )
