"""Whether a quantity differs between conditions, and by how much."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy.special

from ..arrays import Flags, Floats
from ..criteria import STRETCHES

Family = Literal["levels", "rates", "shares"]

CHANCES: dict[Family, float] = {"levels": 0.005, "rates": 0.035, "shares": 0.005}
"""Of claiming a difference between equal conditions. Together they stay under 5 %."""


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Quantity:
    """One number in each condition, on a scale on which its error is nearly Gaussian.

    That is the root of a rate, the angle whose squared sine is a share, and a level itself.
    """

    family: Family
    kind: Literal["level", "pace", "exit", "rate", "share", "idle", "step"]
    """A pace is a weighted geometric mean of the exits, the rates of leaving each conformation."""
    states: tuple[int, ...]
    scaled: Floats
    """NaN where a condition does not have it."""
    covariance: Floats
    """Between conditions. Errors that are the same in all of them are left out."""
    weight: float = 1.0
    """Its part of the family's chance of a false difference. With 0 it is not tested."""
    sets: int = STRETCHES
    """The fewest independent parts that a condition's error rests on."""

    @property
    def _reach(self) -> float:
        return float(scipy.special.stdtrit(2 * (self.sets - 1), 0.975))

    @property
    def known(self) -> Flags:
        return np.isfinite(self.scaled) & np.isfinite(np.diag(self.covariance))

    @property
    def values(self) -> Floats:
        return self.unscaled(self.scaled)

    @property
    def values_ci(self) -> Floats:
        reach = self._reach * np.sqrt(np.diag(self.covariance))
        return self.unscaled(self.scaled[:, None] + reach[:, None] * [-1, 1])

    def unscaled(self, scaled: Floats) -> Floats:
        if self.family == "shares":
            return np.sin(scaled.clip(0, np.pi / 2)) ** 2
        return scaled.clip(0) ** 2 if self.family == "rates" else scaled

    def p_value(self) -> float:
        """Wald's test that all the conditions that have it are equal."""
        known = np.flatnonzero(self.known)
        if known.size < 2:
            return np.nan
        contrast = np.diff(np.eye(known.size), axis=0)
        gaps, covariance = contrast @ self.scaled[known], self.covariance[np.ix_(known, known)]
        chi2 = gaps @ np.linalg.solve(contrast @ covariance @ contrast.T, gaps)
        degrees = (self.sets - 1) * known.size
        return float(scipy.special.fdtrc(gaps.size, degrees, chi2 / gaps.size))

    def difference(self, condition: int, reference: int) -> tuple[float, Floats]:
        """On its scale, with the 95 % interval."""
        pair = [condition, reference]
        (one, both), (_, other) = self.covariance[np.ix_(pair, pair)]
        gap = float(self.scaled[condition] - self.scaled[reference])
        return gap, gap + self._reach * np.sqrt(one + other - 2 * both) * np.array([-1, 1])

    def ratio(self, condition: int, reference: int) -> tuple[float, Floats]:
        """With Fieller's 95 % interval, which has no upper end if the reference may be zero."""
        pair = [condition, reference]
        if not self.known[pair].all():
            return np.nan, np.full(2, np.nan)
        roots, covariance = self.scaled[pair], self.covariance[np.ix_(pair, pair)]
        if self.family == "shares":
            roots, covariance = np.sin(roots), covariance * np.outer(*[np.cos(roots)] * 2)
        (above, both), (_, below) = np.outer(roots, roots) - self._reach**2 * covariance
        root = np.sqrt(max(both**2 - above * below, 0))
        low = above / (both + root) if above > 0 else 0.0
        high = (both + root) / below if below > 0 else np.inf
        power = 1 if self.family == "levels" else 2
        return float(roots[0] / max(roots[1], 1e-30)) ** power, np.array([low, high]) ** power


def adjusted_p_values(quantities: Sequence[Quantity]) -> Floats:
    """Each corrected for the other tests of its family, by Bonferroni's weighted rule."""
    p_values = np.array([each.p_value() if each.weight else np.nan for each in quantities])
    weights = np.array([each.weight for each in quantities]) * np.isfinite(p_values)
    families = np.array([each.family for each in quantities])
    totals = (families[:, None] == families) @ weights
    return np.minimum(p_values * totals / weights.clip(1e-30), 1)
