"""What the step-size analysis returns. Intervals are 95 %."""

from dataclasses import dataclass, field
from typing import Any

from ..arrays import Bytes, Floats
from ..bursts.data import BinnedBursts, Bursts
from ..criteria import Alternative, Confidence
from ..hmm.results import FitCheck
from .decoding import Staircase
from .thresholds import RULED_OUT
from .verdict import Verdict

Interval = tuple[float, float]

# Looks at a run in progress come when its burst photons have grown by this factor, and may
# end it at this multiple of the usual evidence. The two were tested together.
GROWTH_BETWEEN_LOOKS = 1.3
EVIDENCE_TO_STOP = 2.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Step:
    """Jumps of one size, in both directions together."""

    degrees: float
    share: float
    share_ci: Interval


@dataclass(frozen=True, slots=True, kw_only=True)
class Substep:
    """One part of a step of 120°, and the wait that comes before it."""

    degrees: float
    degrees_ci: Interval
    dwell_ms: float
    dwell_ms_ci: Interval


@dataclass(frozen=True, slots=True, kw_only=True)
class Competitor:
    name: str
    log_likelihood: float
    parameters: int
    bic: float
    why: str = ""
    """The reason that it was or was not taken."""


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Rotor:
    """The ring that won, fitted with the other parts of the sample beside it."""

    dwell_ms: float
    """From one position to the next, at the molecules' mean speed. Substeps share it."""
    dwell_ms_ci: Interval
    turns_per_s: float
    """Net, of a molecule that turns. Half turns count for neither way."""
    turns_per_s_ci: Interval
    steps: tuple[Step, ...]
    substeps: tuple[Substep, ...]
    second_reaction_share: float | None
    """If a dwell is seen to be two reactions in a row: the quicker one's share of it."""
    second_reaction_share_ci: Interval | None
    prevailing_share: float
    """Of the steps that have a direction. Whether that is clockwise cannot be known."""
    prevailing_share_ci: Interval
    turning_share: float
    """Of all molecules seen, those without an acceptor included."""
    turning_share_ci: Interval
    idle_share: float
    donor_only_share: float
    near_level: float
    """The proximity factor at the ring's nearest point, where there need be no stop."""
    near_level_ci: Interval
    far_level: float
    far_level_ci: Interval
    near_r0: float
    """The distance in Förster radii."""
    near_r0_ci: Interval
    far_r0: float
    far_r0_ci: Interval
    angles_deg: Floats
    """Of each stop from the nearest point, in the order in which they are mostly visited."""
    levels: Floats
    stop_dwells_ms: Floats
    spread: dict[str, Any]
    """Standard deviations between molecules: `distance_r0`, `phase_deg`, and `speed` as a share."""
    sample: dict[str, Any]
    """The dyes and other molecules, as in `SampleFit`."""
    path: Bytes
    """For each photon or bin: one of the S stops, that plus S if idle, or 2·S if none is seen."""
    staircase: Staircase
    check: FitCheck | None


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class RotorFit:
    verdict: Verdict
    positions: int | None
    """None unless the verdict is "rotor"."""
    sentence: str
    evidence: float
    """The weakest margin behind the verdict, as a multiple of what it must be."""
    models: tuple[Competitor, ...]
    """The best first."""
    rotor: Rotor | None
    """None unless the verdict is "rotor", and details were asked for."""
    bursts: Bursts | BinnedBursts
    warnings: tuple[str, ...] = ()
    ring_lags: dict[int, float] = field(default_factory=dict)
    """By positions: how far that ring is behind the best, in 2·log L."""
    confidence: Confidence = "open"
    """Open if undecided, on too few molecules, or if the ring fails the check of the fit."""
    alternatives: tuple[Alternative, ...] = ()
    """The other readings that the data allow."""

    @property
    def positions_plausible(self) -> tuple[int, ...]:
        """Every ring that the data allow. Empty unless the verdict is "rotor"."""
        return tuple(n for n, lag in self.ring_lags.items() if self.positions and lag < RULED_OUT)

    @property
    def settled(self) -> bool:
        """Whether a run that is looked at again and again may stop here."""
        return self.confidence != "open" and weakest_margin(self) >= EVIDENCE_TO_STOP

    def __repr__(self) -> str:
        return f"<{self.sentence}>"


def weakest_margin(fit: RotorFit) -> float:
    """The evidence for the verdict, or for this very ring among its neighbours if that is less."""
    lags = [lag for n, lag in fit.ring_lags.items() if fit.positions not in (n, None)]
    return min([fit.evidence, *(lag / RULED_OUT for lag in lags)])
