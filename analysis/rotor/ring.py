"""The ring, as the conformations of a sample."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

import numpy as np
import scipy.special

from ..arrays import Floats, Numbers
from ..criteria import PHOTONS_WORTH_A_MOLECULE
from ..hmm.parameters import FACTOR, PLAIN, SHARES, Parameter, between
from ..sample.conformations import OFFSETS, WEIGHTS, Values
from ..sample.prepared import Scales
from .thresholds import LEAST_STEP_SHARE

Form = Literal["plain", "two reactions", "substeps"]

# Bounds on the share of the steps that go forward.
ANY_WAY, UNDRIVEN = (0.0, 1.0), (0.5, 0.5)
_WIDEST_PHASE_RAD, _WIDEST_LOG_SPEED = 0.6, 0.9
# Without these two bounds a stop could vanish, and a ring of 3 be two states.
_MOST_UNEVEN, _LEAST_SECOND_SHARE = 0.45, 0.05
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(kw_only=True)
class Ring:
    """Stops 0 to N - 1 are the positions. Unless it is plain, a second wait at each follows them.

    A molecule's offset in distance goes with its lane, its speed with its sheet, and its phase
    with both.
    """

    positions: int
    near_r0: float | None = None
    far_r0: float | None = None
    phase_rad: float | None = None
    """These three are fitted unless they are given."""
    form: Form = "plain"
    uneven: bool = False
    """Whether the dwell changes round the ring."""
    long_steps: bool = False
    """Whether a step may pass stops by."""
    forward: tuple[float, float] = ANY_WAY
    least_span_r0: float = 0.0
    """Between near and far."""
    turns: bool = True
    sheets: int = 1
    speeds_differ: bool = False

    def __post_init__(self) -> None:
        n, stops = self.positions, np.arange(self.positions * (1 + (self.form != "plain")))
        self.sizes = n // 2 if self.long_steps else 1
        self.kinds = 3 if n == 3 and self.uneven else 1
        self._position, self._is_second = stops % n, stops >= n
        self._angles = 2 * np.pi * self._position / n
        # Dyes blink by how much energy is transferred, so near, middle and far stops differ.
        thirds = np.argsort(np.argsort(np.cos(2 * np.pi * (np.arange(n) + 0.4) / n))) * 3 // n
        self.groups = thirds[self._position]

        ahead = np.array([np.roll(np.eye(n), size + 1, axis=1) for size in range(self.sizes)])
        none, stay = 0 * ahead, 0 * ahead + np.eye(n)
        self._forth, self._back = ahead, ahead.mT
        if self.form != "plain":
            self._forth = np.block([[none, stay], [ahead, none]])
            corners = (ahead.mT, stay) if self.form == "substeps" else (stay, ahead.mT)
            self._back = np.block([[none, corners[0]], [corners[1], none]])
        # Moves that need more steps at once than these are too rare to be worth their cost.
        forth, back = (
            each.any(axis=0) & self.turns | np.eye(stops.size, dtype=bool)
            for each in (self._forth, self._back)
        )
        self.moves = forth @ forth @ forth | (forth | back) @ (forth | back)

    def parameters(self, scales: Scales) -> Iterator[Parameter]:
        for name, known, factor in (
            ("near", self.near_r0, 600),
            ("far", self.far_r0, 600),
            ("phase", self.phase_rad, 60),
        ):
            yield Parameter(name, PLAIN, known or 0.0, _by_bursts(factor), fitted=known is None)
        widest = min(_WIDEST_PHASE_RAD, 2.2 / self.positions)
        yield Parameter("phase_spread", between(0, widest, power=1), 0.05, _by_bursts(3), 2.0)
        pace_per_s = 2 / scales.burst_s
        yield Parameter(
            "pace", FACTOR, pace_per_s, _by_bursts(2), 0.1, np.log(pace_per_s), fitted=self.turns
        )
        low, high = self.forward
        yield Parameter(
            "forward",
            between(low, high + 1e-9),
            max(low, high - 0.08),
            _by_bursts(5 * (high - low)),
            fitted=self.turns and low < high,
        )
        if self.sizes > 1:
            yield Parameter("single_steps", between(LEAST_STEP_SHARE, 1), 0.85, _by_bursts(4))
            longer = np.ones(self.sizes - 1)
            centre = SHARES.free(longer)
            yield Parameter("longer", SHARES, longer, _by_bursts(1), 1.0, centre, self.sizes > 2)
        if self.uneven:
            tilt = between(0, _MOST_UNEVEN, power=1)
            yield Parameter("uneven", tilt, np.zeros(2), _by_bursts(0.3), 1.0)
        if self.form != "plain":
            most = 1 - _LEAST_SECOND_SHARE if self.form == "substeps" else 0.5
            yield Parameter("second_share", between(_LEAST_SECOND_SHARE, most), 0.3, _by_bursts(2))
        if self.form == "substeps":
            step = 2 * np.pi / self.positions
            yield Parameter("substep", between(0, step), 2 * step / 3, _by_bursts(60))
        if self.speeds_differ:
            spread = between(0, _WIDEST_LOG_SPEED, power=1)
            yield Parameter("speed_spread", spread, 0.25, _by_bursts(0.3), 2.0)

    def size_shares(self, values: Values) -> Numbers:
        """(sizes,): of the steps by 1, 2, ... positions."""
        if self.sizes == 1:
            return np.ones((*values["pace"].shape, 1))
        single = values["single_steps"][..., None]
        return np.concatenate([single, (1 - single) * values["longer"]], axis=-1)

    def speeds(self, values: Values) -> Numbers:
        """(sheets,), with a mean of 1."""
        nodes = np.arange(self.sheets) - (self.sheets - 1) / 2
        spread = values["speed_spread"] if self.speeds_differ else 0 * values["pace"]
        speeds = np.exp(spread[..., None] * nodes / (nodes.std() or 1))
        return speeds / speeds.mean(axis=-1, keepdims=True)

    def first(self, values: Values) -> Numbers:
        shares = np.ones((*values["pace"].shape, self._angles.size))
        if self.uneven:
            shares = np.exp(values["uneven"] @ [np.cos(self._angles), np.sin(self._angles)])
        if self.form != "plain":
            second = values["second_share"][..., None]
            shares = shares * np.where(self._is_second, second, 1 - second)
        return shares / shares.sum(axis=-1, keepdims=True)

    def dwells_s(self, values: Values) -> Numbers:
        """(stops,). Those of one position add up, on average, to the inverse of the pace."""
        return self.first(values) * self.positions / values["pace"][..., None]

    def rates(self, values: Values) -> Numbers:
        shares, forward = self.size_shares(values), values["forward"][..., None]
        ways = np.concatenate([shares * forward, shares * (1 - forward)], axis=-1)
        rates = np.tensordot(ways, np.concatenate([self._forth, self._back]), 1)
        rates = rates * (self.turns / self.dwells_s(values))[..., None]
        return rates[..., None, :, :] * self.speeds(values)[..., None, None]

    def angles(self, values: Values) -> Numbers:
        """(stops,): from the nearest point."""
        angles = values["phase"][..., None] + self._angles
        if self.form == "substeps":
            return angles + values["substep"][..., None] * self._is_second
        return angles

    def distances(self, values: Values, widths_r0: Numbers) -> Numbers:
        near, far, spread = (
            values[k][..., None, None, None] for k in ("near", "far", "phase_spread")
        )
        if self.least_span_r0:
            far = near + ((far - near) ** 8 + self.least_span_r0**8) ** (1 / 8)
        angles, turned = self.angles(values)[..., None, :, None], spread * _phases(self.sheets)
        # The sum is taken apart, since complex cosines are slow.
        cosines = np.cos(angles) * np.cos(turned) - np.sin(angles) * np.sin(turned)
        centres = np.sqrt((far**2 + near**2) / 2 - (far**2 - near**2) / 2 * cosines)
        return centres + widths_r0[..., None, self._position % self.kinds, None] * OFFSETS


def _by_bursts(factor: float) -> Callable[[Any], float]:
    return lambda seen: factor * max(seen.n_sequences, seen.n_photons / PHOTONS_WORTH_A_MOLECULE)


@cache
def _phases(sheets: int) -> Floats:
    """(sheets, 1, lanes): normal deviates that fill the plane evenly, together with the offsets."""
    lanes, rows = np.arange(OFFSETS.size) - (OFFSETS.size - 1) / 2, np.arange(sheets)[:, None]
    within = (0.5 + _GOLDEN * lanes) % 1
    # Each sheet takes low and high phases in turn, so that speed does not go with phase.
    nodes = scipy.special.ndtri(((rows + np.arange(OFFSETS.size)) % sheets + within) / sheets)
    nodes -= (nodes @ WEIGHTS).mean()
    nodes -= (nodes @ (WEIGHTS * OFFSETS)).mean() * OFFSETS
    return (nodes / np.sqrt((nodes**2 @ WEIGHTS).mean()))[:, None, :]
