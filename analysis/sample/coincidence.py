"""The light of two molecules at once, at each quadrature node.

It follows from the sample's own conformations. With anything free, a pair could pass for a level.
"""

from collections.abc import Callable

import numpy as np

from ..arrays import Numbers
from .conformations import OFFSETS, WEIGHTS, Values
from .parts import ACCEPTOR_ONLY, DONOR_ONLY

# Two that are about as bright: the level of those with both dyes, in standard deviations
# of the sample's levels, and the shares of the light from one without acceptor and without donor.
_PAIRS = np.array(
    [
        [1.2, -1.2, 1.0, -1.0, 0.0, 1.0, -1.0, 0.4, -0.4, 0.0, -1.0, 1.0, 0.0, 0.0, 0.0, 0.0],
        [0.0, 0.0, 0.0, 0.0, 0.0, 0.3, 0.3, 0.0, 0.0, 0.55, 0.7, 0.55, 0.0, 0.85, 0.65, 0.35],
        [0.0, 0.0, 0.4, 0.4, 0.7, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.35, 0.65],
    ]
)
# The same for a dimmer molecule, with first its light, as a share of the most that it has.
_COMPANY = np.array(
    [
        [1.0, 1.0, 0.7, 1.0, 0.6, 1.0, 0.6, 0.25, 0.25, 0.6, 1.0, 0.6, 1.0, 0.3, 0.7, 1.0],
        [0.0, 0.0, 0.0, 0.0, 0.0, 1.2, -1.2, 1.2, -1.2, 1.2, -1.2, 0.0, 0.0, 0.0, 0.0, 0.0],
        [0.0, 1.0, 0.0, 1.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0],
        [1.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 1.0],
    ]
)
_NOTICEABLE = 0.02


class Coincidence:
    """Emissions are (..., emitters, channels, nodes)."""

    def __init__(
        self,
        values: Values,
        levels: Numbers,
        shares: Numbers,
        bright: Callable[[Numbers], Numbers],
        one_dye: tuple[Numbers, Numbers],
    ) -> None:
        """`bright` gives a level's emission. `one_dye` has those without acceptor and donor."""
        self._values, self._bright, self._one_dye = values, bright, one_dye
        mean, square = (np.sum(levels**n @ WEIGHTS * shares, -1)[..., None, None] for n in (1, 2))
        self._angle = np.arcsin(np.sqrt(mean))
        self._width = np.sqrt((square - mean**2) / (4 * mean * (1 - mean) + 1e-3) + 1e-6)

    def pair(self) -> Numbers:
        return self._mixed(*_PAIRS)

    def beside_a_dimmer_one(self, emission: Numbers) -> Numbers:
        shares = self._values["company_light"][..., None, None, None] * _COMPANY[0]
        return emission + shares * (self._mixed(*_COMPANY[1:]) - emission)

    def with_one_dye(self) -> list[Numbers]:
        """A molecule that lacks a dye is seldom quite alone either.

        The nodes on one side add a molecule with both dyes, and those on the other one with the
        dye that it lacks. Such a pair would pass for a low level.
        """
        whole, single = (
            self._values[name][..., None, None, None] * (sign * OFFSETS).clip(0) ** power
            for name, sign, power in (("admixture", 1, 2), ("complement", -1, 1.5))
        )
        usual = self._bright(np.sin(self._angle) ** 2)
        return [
            own + whole * (usual - own) + single * (other - own)
            for own, other in (self._one_dye, self._one_dye[::-1])
        ]

    def _mixed(self, deviates: Numbers, *lacking: Numbers) -> Numbers:
        mixed = whole = self._bright(np.sin(self._angle + self._width * deviates) ** 2)
        kinds = (self._values[kind][..., None, None, None] for kind in (DONOR_ONLY, ACCEPTOR_ONLY))
        for share, there, emission in zip(lacking, kinds, self._one_dye, strict=True):
            # Molecules that lack a dye mix in only as far as there are any.
            mixed = mixed + share * there / (there + _NOTICEABLE) * (emission - whole)
        return mixed
