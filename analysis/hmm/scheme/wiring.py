"""What a scheme is.

A hidden state is a place, a mode and a lane. The conformational generator, `kinetics`, moves among
places, within blocks that it never leaves. The photophysical one switches among modes meanwhile, or
drops to one of three *sinks*, which have no place, or to *gone*, from which everything starts
afresh. A lane is a quadrature node: it is kept until a sink is reached, but for a chance to wander.

So the full rate matrix is a Kronecker sum in each block, plus terms of rank one. A time bin costs
the sum of the two chains' costs and not their product, and the lanes ride in one vector. Within a
bin the photophysics comes first, and then the kinetics.
"""

from typing import NamedTuple

from ...arrays import Flags, Floats, Ints, Numbers

SINKS = 3
OUTLETS = SINKS + 1
"""The sinks, and gone."""


class Scheme(NamedTuple):
    """A model, or the gradient with respect to one. All may have the same leading axes.

    A row is a mode at a place (mode · places + place); the sinks' rows come last.
    """

    kinetics: Numbers
    """(1 or 2, blocks, size, size): rates per second. A second set is the last mode's own."""
    photophysics: Numbers
    """(3, groups, modes + OUTLETS, the same): rates that are steady, that grow in proportion to
    the light, and that act only where it is dim. The sinks' own rates are taken from group 0."""
    emission: Numbers
    """(1 or 2, emitters, channels, lanes): in the usual light, and what twice that would add."""
    first: Numbers
    """(rows,): where a sequence begins."""
    entry: Numbers
    """(rows,): where what is gone comes back."""
    wander: Numbers
    """(modes,): the chance that the lane is drawn anew, at the bins that allow it. Sinks have the
    first mode's."""
    background_scale: Numbers


class Wiring(NamedTuple):
    """What is fixed about a scheme."""

    modes: int
    moves: Flags
    """(blocks, size, size): the moves that one bin can make, staying put included."""
    groups: Ints
    """(places,): which photophysics each follows."""
    emitters: Ints
    """(rows,). A sink that is not in use has the number of emitters, and emits nothing."""
    weights: Floats
    """(lanes,)."""
    wanders: bool = False

    @property
    def places(self) -> int:
        return self.groups.size
