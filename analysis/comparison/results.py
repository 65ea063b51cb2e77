"""What a comparison returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import get_args

from ..arrays import Flags, Floats
from ..criteria import Confidence
from ..rotor.results import RotorFit
from ..sample.results import SampleFit
from .contrasts import CHANCES, Family, Quantity, adjusted_p_values


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Comparison:
    """Ratios are to the first condition. Conformations are numbered by rising level."""

    names: Sequence[str]
    fits: Sequence[SampleFit] | Sequence[RotorFit]
    """A sample's has only the conformations that are present in it."""
    present: Flags
    """(conditions, conformations)."""
    quantities: Sequence[Quantity]
    shared: Sequence[str] = ()
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()

    @property
    def confidence(self) -> Confidence:
        """In the conditions' models, on which the comparison rests: that of the least sure."""
        return max((fit.confidence for fit in self.fits), key=get_args(Confidence).index)

    @cached_property
    def p_values(self) -> Floats:
        """Of each quantity, corrected for the others of its family. NaN if it is not tested."""
        return adjusted_p_values(self.quantities)

    @property
    def differing(self) -> list[Quantity]:
        """The surest first."""
        pairs = zip(self.p_values, self.quantities, strict=True)
        found = [(p, each) for p, each in pairs if p < CHANCES[each.family]]
        return [each for _, each in sorted(found, key=lambda pair: pair[0])]

    @property
    def family_p_values(self) -> dict[Family, float]:
        """Of the families that could be tested."""
        least: dict[Family, float] = {}
        for p, each in zip(self.p_values.tolist(), self.quantities, strict=True):
            if p <= least.get(each.family, 1):
                least[each.family] = p
        return {family: least[family] for family in CHANCES if family in least}

    @property
    def differs(self) -> list[Family]:
        return [family for family, p in self.family_p_values.items() if p < CHANCES[family]]
