"""What the step-size analysis returns. Intervals are 95 %."""

from dataclasses import dataclass

from ..arrays import Bytes, Floats
from ..bursts.data import BinnedBursts, Bursts
from ..hmm.results import FitCheck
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
class Competitor:
    name: str
    log_likelihood: float
    parameters: int
    bic: float


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Rotor:
    """The ring that won, fitted with idle and donor-only molecules beside it."""

    dwell_ms: float
    dwell_ms_ci: Interval
    turns_per_s: float
    """Net, of a molecule that turns. Half turns count for neither way."""
    turns_per_s_ci: Interval
    steps: tuple[Step, ...]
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
    path: Bytes
    """For each photon or bin: a position, that plus N if idle, or 2·N if the acceptor is dark."""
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
    """What was fitted: the bursts without any photons under the acceptor's own laser."""
    warnings: tuple[str, ...] = ()

    @property
    def settled(self) -> bool:
        """Whether a run that is looked at again and again may stop here."""
        return self.verdict != "undecided" and self.evidence >= EVIDENCE_TO_STOP

    def __repr__(self) -> str:
        return f"<{self.sentence}>"
