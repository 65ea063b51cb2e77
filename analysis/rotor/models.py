"""The ring and the static mixture, as rate matrices with tied parameters."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Floats, Numbers
from ..calibration import Calibration
from ..hmm.likelihood import Parameters
from ..hmm.parameters import BACKGROUND, PLAIN, RATE, SHARE, SHARES, Model, Parameter, background

# How far above the leakage a molecule without an acceptor may seem to be.
_MOST_DARK_LEVEL = 0.15
_LEAST_SHARE = 1e-9

RingNumbers = dict[str, Any]
"""A ring's free numbers by name, with "jumps" for each of the N - 1 sizes even if they are tied."""


def _exchange(most_per_s: float, *, fitted: bool = True) -> Parameter:
    """A new molecule takes over within a burst, at this share of the greatest rate.

    Where all molecules turn, that looks just like a step. The prior leans towards the step.
    """
    return Parameter(
        "exchange", SHARE, 0.0, lambda seen: 4 * seen.duration_s * most_per_s, 4.0, fitted=fitted
    )


@dataclass(kw_only=True)
class RingModel(Model):
    """States 0 to N - 1 turn. If `mixed`, N more stand idle, and state 2·N has no acceptor.

    If also `blinking`, the first 2·N follow once more, with their acceptor dark for a while.
    """

    positions: int
    most_exchange_per_s: float
    calibration: Calibration
    known: tuple[float | None, float | None, float | None]
    """Near and far in Förster radii, and the phase, where they are not to be fitted."""
    mixed: bool = False
    blinking: bool = False
    directed: bool = True
    """If not, each jump is as likely back as forth."""

    def __post_init__(self) -> None:
        jumps, mixed = np.arange(1, self.positions), self.mixed
        self._rate_of_jump = (jumps if self.directed else np.minimum(jumps, jumps[::-1])) - 1
        uses = np.bincount(self._rate_of_jump)

        def geometry(name: str, known: float | None, photons: int) -> Parameter:
            free = known is None
            return Parameter(name, PLAIN, known or 0, lambda s: s.n_photons / photons, fitted=free)

        super().__init__(
            [
                *map(geometry, ("near", "far", "phase"), self.known, (1, 1, 10)),
                Parameter("jumps", RATE, 0 * uses, lambda seen: 4 * seen.duration_s * uses),
                # Turning, idle and donor-only molecules.
                Parameter("classes", SHARES, [1, 0, 0], lambda s: 4 * s.n_sequences, fitted=mixed),
                Parameter("dark_level", SHARE, 0, lambda s: s.n_photons / 50, 1.0, fitted=mixed),
                _exchange(self.most_exchange_per_s, fitted=mixed),
                Parameter("bleach", RATE, 0, lambda seen: 4 * seen.duration_s, fitted=mixed),
                Parameter("darken", RATE, 0, lambda seen: seen.duration_s, fitted=self.blinking),
                Parameter("recover", RATE, 0, lambda s: s.duration_s / 20, fitted=self.blinking),
                background(2),
            ]
        )

    def numbers(self, theta: Numbers) -> RingNumbers:
        free = {name: self.free(theta, name) for name in self.parameters}
        return free | {"jumps": free["jumps"][..., self._rate_of_jump]}

    def theta_of(self, numbers: RingNumbers) -> Floats:
        sizes = self._rate_of_jump
        tied = np.bincount(sizes, numbers["jumps"] ** 2) / np.bincount(sizes)
        return self.pack({}, **numbers | {"jumps": np.sqrt(tied)})

    def level_at(self, squared_distance: Numbers) -> Numbers:
        efficiency = 1 / (1 + squared_distance**3)
        return self.calibration.proximity(efficiency) if self.calibration.corrects else efficiency

    def ring_levels(self, values: RingNumbers) -> Numbers:
        angles = values["phase"][..., None] + 2 * np.pi * np.arange(self.positions) / self.positions
        near, far = values["near"][..., None] ** 2, values["far"][..., None] ** 2
        return self.level_at(near + (far - near) * (1 - np.cos(angles)) / 2)

    def unpack(self, theta: Numbers) -> Parameters:
        values, n = self.values(theta), self.positions
        ring = np.arange(n)
        turning = values["jumps"][..., self._rate_of_jump[(ring - ring[:, None] - 1) % n % (n - 1)]]
        levels, scale = self.ring_levels(values), values[BACKGROUND]
        if not self.mixed:
            return Parameters(
                _parted(turning), _two_colours(levels), np.full_like(levels, 1 / n), scale
            )

        first = np.repeat((values["classes"] + _LEAST_SHARE) / [n, n, 1], [n, n, 1], axis=-1)
        bleach, darken, recover = (
            values[name][..., None] + 1e-3 for name in ("bleach", "darken", "recover")
        )
        lit = np.arange(2 * n)
        if self.blinking:
            blinked = first[..., lit] * darken / (darken + recover)
            first = np.concatenate([first[..., lit] - blinked, first[..., -1:], blinked], axis=-1)
        rates = _to_newcomers(first, values["exchange"], self.most_exchange_per_s)
        rates[..., :n, :n] += turning
        rates[..., lit, 2 * n] += bleach
        if self.blinking:
            rates[..., -2 * n : -n, -2 * n : -n] += turning
            rates[..., lit, lit - 2 * n] += darken
            rates[..., lit - 2 * n, lit] += recover
        leakage = self.calibration.leakage / (1 + self.calibration.leakage)
        dark = leakage + _MOST_DARK_LEVEL * values["dark_level"][..., None]
        levels = np.concatenate(
            [levels, levels, dark.repeat(first.shape[-1] - 2 * n, axis=-1)], axis=-1
        )
        return Parameters(_parted(rates), _two_colours(levels), first, scale)

    def undirected(self) -> "RingModel":
        return replace(self, directed=False)


class StaticModel(Model):
    """Each molecule keeps one level. A level changes only when a new molecule takes over."""

    def __init__(self, free: Parameters, most_exchange_per_s: float) -> None:
        self._most_per_s, n = most_exchange_per_s, free.first.size
        emission, first = 0.998 * free.emission + 0.001, 0.9 * free.first + 0.1 / n
        super().__init__(
            [
                Parameter("emission", SHARES, emission, lambda seen: 4 * seen.n_photons / n),
                Parameter("first", SHARES, first, lambda seen: 4 * seen.n_sequences),
                _exchange(most_exchange_per_s),
                background(2),
            ]
        )
        self.start = self.pack({BACKGROUND: free.background_scale}, exchange=0.5)

    def unpack(self, theta: Numbers) -> Parameters:
        values = self.values(theta)
        rates = _to_newcomers(values["first"], values["exchange"], self._most_per_s)
        return Parameters(_parted(rates), values["emission"], values["first"], values[BACKGROUND])


def _to_newcomers(first: Numbers, share: Numbers, most_per_s: float) -> Numbers:
    """Rates to a new molecule. They are bounded, or could stand in for steps of the same one."""
    per_s = most_per_s * (share + 1e-4)
    return per_s[..., None, None] * first[..., None, :] * np.ones((first.shape[-1], 1))


def _parted(rates: Numbers) -> Numbers:
    """Symmetry makes eigenvalues equal. Parting them here is cheaper than in the likelihood."""
    return rates * (1 + 1e-4 * np.linspace(-1, 1, rates.shape[-1])[:, None])


def _two_colours(levels: Numbers) -> Numbers:
    return np.stack([1 - levels, levels], axis=-1)
