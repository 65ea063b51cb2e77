"""What the fit of a sample returns."""

from dataclasses import dataclass
from typing import Any

from ..arrays import Floats
from ..criteria import Alternative, Confidence, Dynamics
from ..hmm.results import HmmFit
from .dynamics import RuledOut

NO_ACCEPTOR, NO_DONOR, OTHER = range(3)
"""What a path's values from `n_states` on mean."""


@dataclass(frozen=True, slots=True, kw_only=True, eq=False, repr=False)
class SampleFit(HmmFit):
    """A fitted sample. What it has of an `HmmFit` describes the conformations alone.

    There may be none, if no molecule has both dyes. In `path`, `n_states` stands for a dark or
    missing acceptor, `n_states + 1` for the same of the donor, and `n_states + 2` for two
    molecules at once or a level too rare to be a conformation. `dwells` leaves those stretches out.
    """

    sentence: str
    """The answer."""
    dynamics: Dynamics
    spreads_r0: Floats
    """Each distance's standard deviation between molecules, in Förster radii."""
    spreads_r0_ci: Floats
    brightness: Floats
    """Of each conformation, relative to the others. All 1 unless they differ significantly."""
    brightness_ci: Floats
    sample: dict[str, Any]
    """Shares of kinds of molecule and the dyes' rates, each with its interval under `name_ci`."""
    parts: tuple[str, ...]
    """Those that the data called for."""
    ruled_out: RuledOut | None = None
    """If static: the exchange that would have shown."""
    bursts_needed: int | None = None
    """If undecided: about how many would decide."""
    notes: tuple[str, ...] = ()
    """What else was seen, but is no conformation."""
    confidence: Confidence = "open"
    """It is "firm" if no other reading is left, and "likely" if one is. It is "open" if there are
    too few data, or if they contradict the model."""
    alternatives: tuple[Alternative, ...] = ()

    def __repr__(self) -> str:
        return f"<{self.sentence}>"
