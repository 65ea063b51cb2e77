"""What stands between photon counts and the molecule: dye and detector factors."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Floats
from .errors import InputError
from .intervals import widened


@dataclass(frozen=True, slots=True, kw_only=True)
class Calibration:
    """Correction factors of the dye pair and the detectors. By default nothing is corrected."""

    gamma: float = 1.0
    """Quantum yield times detection efficiency: the acceptor's over the donor's."""
    leakage: float = 0.0
    """Acceptor counts over donor counts, for a molecule with only a donor."""
    direct_excitation: float = 0.0
    """The acceptor's absorption over the donor's, both under the donor's laser."""
    beta: float = 1.0
    """With ALEX or PIE: the acceptor's excitation by its own laser over the donor's by its own."""
    forster_radius_nm: float | None = None
    """Distances are given only if this is set."""
    g_factor: float = 1.0
    """The sensitivity to parallel light over that to perpendicular light."""
    background_parallel: float = 0.5
    """The share of a colour's background that falls on its parallel detectors."""
    donor_lifetime_ns: float | None = None
    """Without an acceptor. It fixes the static line of E against lifetime."""
    irf_file: str | None = None
    """The instrument's response: a recording of a scatterer, or a table of ns and counts."""
    gamma_error: float = 0.0
    """The standard error of gamma. It and the next ones widen the intervals of E and distances."""
    leakage_error: float = 0.0
    direct_excitation_error: float = 0.0
    forster_radius_error_nm: float = 0.0

    def __post_init__(self) -> None:
        for name, low, high in (
            ("gamma", 0.01, 100),
            ("leakage", 0, 1),
            ("direct_excitation", 0, 1),
            ("beta", 0.01, 100),
            ("forster_radius_nm", 0.5, 20),
            ("g_factor", 0.1, 10),
            ("background_parallel", 0, 1),
            ("donor_lifetime_ns", 0.01, 1000),
            ("gamma_error", 0, 100),
            ("leakage_error", 0, 1),
            ("direct_excitation_error", 0, 1),
            ("forster_radius_error_nm", 0, 2),
        ):
            value = getattr(self, name)
            if value is not None and not low <= value <= high:
                unit = "in nm, not Å" if name.endswith("_nm") else "as a ratio, not in per cent"
                unit = "in ns" if name.endswith("_ns") else unit
                raise InputError(f"{name} is {value:g}. Give it {unit}: from {low:g} to {high:g}.")

    @property
    def corrects(self) -> bool:
        """Whether efficiencies differ from proximity factors."""
        return (self.gamma, self.leakage, self.direct_excitation) != (1, 0, 0)

    def efficiency(self, proximity: ArrayLike) -> Floats:
        """The corrected FRET efficiency of a proximity factor that is free of background."""
        acceptor = np.asarray(proximity, np.float64)
        donor = self.gamma * (1 - acceptor)
        acceptor = acceptor - self.leakage * (1 - acceptor)
        with np.errstate(divide="ignore", invalid="ignore"):
            efficiency = (acceptor - self.direct_excitation * donor) / (acceptor + donor)
        # Noise can carry a proximity factor past the pole, which must not flip its side.
        return np.where(acceptor + donor <= 0, np.where(donor > 0, -np.inf, np.inf), efficiency)

    def proximity(self, efficiency: ArrayLike) -> Floats:
        """The proximity factor that this efficiency gives."""
        # No cast, since the rotor model differentiates through this by a complex step.
        e = np.asarray(efficiency)
        acceptor = self.gamma * (e + self.direct_excitation) + self.leakage * (1 - e)
        return acceptor / (acceptor + 1 - e)

    def efficiency_error(self, efficiency: ArrayLike) -> Floats:
        """The standard error that the factors' own errors give to a corrected efficiency."""
        e, d = np.clip(efficiency, -1, 2), self.direct_excitation
        by_gamma = self.gamma_error * (e + d) * (1 - e) / ((1 + d) * self.gamma)
        by_leakage = self.leakage_error * (1 - e) ** 2 / ((1 + d) * self.gamma)
        by_direct = self.direct_excitation_error * (1 - e) / (1 + d)
        return np.sqrt(by_gamma**2 + by_leakage**2 + by_direct**2)

    def with_errors(self, efficiencies: Floats) -> tuple[Floats, Floats]:
        """Widen rows of (value, low, high) by the factors' errors, and give them in nm too.

        The distances' limits also take R0's error. Without an R0 they are NaN.
        """
        rows, nm = efficiencies.copy(), np.full_like(efficiencies, np.nan)
        rows[:, 1:] = widened(rows[:, 0], rows[:, 1:], self.efficiency_error(rows[:, 0]))
        if self.forster_radius_nm is not None:
            nm = self.distance_nm(rows[:, [0, 2, 1]])
            if relative := self.forster_radius_error_nm / self.forster_radius_nm:
                with np.errstate(divide="ignore"):
                    nm[:, 1:] = np.exp(widened(np.log(nm[:, 0]), np.log(nm[:, 1:]), relative))
        return rows, nm

    def stoichiometry(self, signal: ArrayLike) -> Floats:
        """The corrected S of (..., 3) counts that are free of background."""
        donor, acceptor, excited = np.moveaxis(np.asarray(signal, np.float64), -1, 0)
        total = ((self.gamma - self.leakage) * donor + acceptor) / (1 + self.direct_excitation)
        with np.errstate(divide="ignore", invalid="ignore"):
            return total / (total + excited / self.beta)

    def distance_nm(self, efficiency: ArrayLike) -> Floats:
        """Infinite for an efficiency of 0 or less, and 0 for one of 1 or more."""
        if self.forster_radius_nm is None:
            raise InputError(
                "A distance needs the dye pair's Förster radius. Set forster_radius_nm."
            )
        with np.errstate(divide="ignore"):
            return self.forster_radius_nm * (1 / (np.clip(efficiency, 0, 1) + 0.0) - 1) ** (1 / 6)
