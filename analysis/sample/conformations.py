"""The part of a sample that is the biology."""

from collections.abc import Iterator, Mapping
from typing import Any, Protocol

import numpy as np

from ..arrays import Flags, Floats, Ints, Numbers
from ..hmm.parameters import SHARES, Parameter, between
from ..lanes import WIDTH
from .prepared import Scales

Values = Mapping[str, Any]

# Offsets in standard deviations. They are 0.4 apart, which is finer than a burst's shot noise.
OFFSETS = np.linspace(-3.05, 3.05, WIDTH)
WEIGHTS = np.exp(-(OFFSETS**2) / 2) / np.exp(-(OFFSETS**2) / 2).sum()
OFFSETS /= np.sqrt(WEIGHTS @ OFFSETS**2)
EFFICIENCY = between(0.005, 0.995)


class Conformations(Protocol):
    """Stops, and the moves among them. Arrays may have leading axes, and may be complex.

    Molecules differ lane by lane, and where 16 kinds are too few, sheet by sheet as well.
    """

    kinds: int
    """How many have a width, and a share among idle molecules, of their own."""
    sheets: int
    moves: Flags
    """(stops, stops): what one time bin can hold, staying put included."""
    groups: Ints
    """(stops,): those of one group have dyes that blink alike."""

    def parameters(self, scales: Scales) -> Iterator[Parameter]: ...

    def rates(self, values: Values) -> Numbers:
        """(sheets, stops, stops)."""

    def first(self, values: Values) -> Numbers:
        """(stops,)."""

    def distances(self, values: Values, widths_r0: Numbers) -> Numbers:
        """(sheets, stops, lanes), in Förster radii."""


def distance_r0(efficiency: Numbers) -> Numbers:
    return (1 / efficiency - 1) ** (1 / 6)


def fastest_per_s(scales: Scales) -> float:
    """Faster transitions than this show only as their average."""
    return min(1.5 / scales.shortest_s, scales.photon_rate_hz)


class Levels:
    """Any levels. The `free` rates among them are fitted, and the others are as `fixed_per_s`."""

    sheets = 1

    def __init__(
        self, size: int, free: Flags | bool = True, fixed_per_s: Floats | float = 0.0
    ) -> None:
        beside = ~np.eye(size, dtype=bool)
        self.kinds, self.free, self._fixed_per_s = size, beside & free, beside * fixed_per_s
        direct = self.free | (self._fixed_per_s > 0) | ~beside
        self.moves = np.linalg.matrix_power(direct, size)
        self.groups = np.arange(size)

    def parameters(self, scales: Scales) -> Iterator[Parameter]:
        n, most_per_s = self.kinds, fastest_per_s(scales)
        evenly = (np.arange(n) + 1) / (n + 1)
        yield Parameter("efficiencies", EFFICIENCY, evenly, lambda s: 2 * max(s.n_photons, 1) / n)
        yield Parameter("first", SHARES, np.ones(n), lambda s: 4 * s.n_sequences, fitted=n > 1)
        start = np.full(self.free.sum(), min(1 / scales.burst_s, most_per_s / 2))
        yield Parameter(
            "rates",
            between(0, most_per_s),
            start,
            lambda seen: 2 * most_per_s * seen.duration_s / n,
            fitted=start.size > 0,
        )

    def rates(self, values: Values) -> Numbers:
        rates = np.zeros((*values["rates"].shape[:-1], 1, *self.free.shape), values["rates"].dtype)
        rates[..., 0, self.free] = values["rates"]
        return rates + self._fixed_per_s

    def first(self, values: Values) -> Numbers:
        return values["first"]

    def distances(self, values: Values, widths_r0: Numbers) -> Numbers:
        centres = distance_r0(values["efficiencies"])
        return (centres[..., None] + widths_r0[..., None] * OFFSETS)[..., None, :, :]
