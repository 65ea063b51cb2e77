"""Sorting photons by the dyes that were shining: the donor, the acceptor, or both.

A hidden chain runs through each burst, so a blink, a bleached dye or a second molecule takes out
only the photons that it touches. Its states with both dyes lie on one line in the E-S plane.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..bursts.data import Bursts
from ..bursts.selection import signal_counts
from ..photons import ACCEPTOR_EXCITED
from .neighbours import Chain, Surroundings
from .state_photons import GROUPS

DONOR_ALONE, ACCEPTOR_ALONE, BOTH = range(3)
LEVELS = 12
# A second molecule that lacks a dye is looked for with this share of the light.
SECOND_SHARE = 0.35
# A photon's weight falls by e for each 1 / STRICTNESS of its light that may be of another class.
STRICTNESS = 30
MOST_LEAKAGE, MOST_DELTA = 0.5, 0.4
# The standard error of the running background, as a share of all of it.
BACKGROUND_ERROR = 0.05

_COARSE = np.arange(1, LEVELS, 4)
_CLASSES = np.repeat(np.arange(5), [1, 1, LEVELS, _COARSE.size, _COARSE.size])


@dataclass(frozen=True, slots=True, kw_only=True)
class Ratios:
    """Of counts without background: DD, DA and AA, by excitation and then emission."""

    leakage: float = 0.06
    """DA / DD of a donor alone."""
    delta: float = 0.06
    """DA / AA of an acceptor alone."""
    by_donor: float = 0.0
    by_acceptor: float = 0.0
    """With both dyes, at any efficiency, AA = by_donor·DD + by_acceptor·DA."""

    def colours(self, n_channels: int) -> Floats:
        alone = np.array([[1, self.leakage, 0], [0, self.delta, 1]])
        # With one laser, only a gap tells a low level from a missing acceptor.
        lowest = self.leakage / (1 + self.leakage) + (0.02 if n_channels > 2 else 0.12)
        levels = np.linspace(lowest, 0.99, LEVELS)
        both = np.array(
            [1 - levels, levels, self.by_donor * (1 - levels) + self.by_acceptor * levels]
        ).T
        alone, both = (each / each.sum(axis=1, keepdims=True) for each in (alone, both))
        pairs = [SECOND_SHARE * each + (1 - SECOND_SHARE) * both[_COARSE] for each in alone]
        return np.vstack([alone, both, *pairs])[:, :n_channels].clip(1e-4)


@dataclass(frozen=True, slots=True, eq=False)
class Sorted:
    """Photons with their weight in each of the three classes."""

    photons: Surroundings
    weights: Floats
    """(3, photons)."""
    chances: Floats
    colours: Floats

    @classmethod
    def of(cls, photons: Surroundings, chances: Floats, colours: Floats) -> "Sorted":
        foreign = (np.arange(3)[:, None] != _CLASSES) * 1.0
        foreign[BOTH, _CLASSES > BOTH] = SECOND_SHARE
        signal = 1 - photons.noise.sum(axis=1)
        weights = np.exp(-STRICTNESS * (foreign @ chances.T)) * np.clip(2 * signal - 1, 0, 1)
        weights[:, photons.bursts.offsets[:-1]] = 0
        return cls(photons, weights, chances, colours)

    def moments(self, first_burst: int = 0) -> Floats:
        """(classes, GROUPS, 3, 5): weighted sums of three terms times five values.

        The terms depend on the neighbours alone: 1, their level, and their share of background.
        The values are the photon's own DD, DA and AA, less what background and other classes
        are expected to give; all the background that its gap holds; and its level term.
        """
        photons, bursts = self.photons, self.photons.bursts
        n_channels, noise = bursts.n_channels, photons.noise.sum(axis=1)
        background = bursts.background_hz[photons.owners] * photons.gaps_s[:, None]
        own = np.eye(n_channels)[bursts.channels] - background
        both = _CLASSES == BOTH
        levels = self.colours[both, 1] / self.colours[both, :2].sum(axis=1)
        level = self.chances[:, both] @ levels / (self.chances[:, both].sum(axis=1) + 1e-12)
        terms = np.column_stack([np.ones(noise.size), level, noise])
        values = np.zeros((noise.size, 5))
        values[:, 3], values[:, 4] = background.sum(axis=1), level
        table = np.zeros((3, GROUPS, 3, 5))
        groups = (photons.owners + first_burst) % GROUPS
        members = [np.flatnonzero(groups == group) for group in range(GROUPS)]
        for kind, weights in enumerate(self.weights):
            others = self.chances @ (self.colours * (kind != _CLASSES)[:, None])
            values[:, :n_channels] = own - others * (1 - noise)[:, None]
            weighted = terms * weights[:, None]
            table[kind] = [weighted[rows].T @ values[rows] for rows in members]
        return table

    def donor_sources(self) -> Floats:
        """(2, photons): the donor photons to be expected from a donor alone, and from both dyes."""
        signal = 1 - self.photons.noise.sum(axis=1)
        sources = np.array([_CLASSES == DONOR_ALONE, _CLASSES >= BOTH]) * self.colours[:, 0]
        return sources @ self.chances.T * signal


def regress(sums: Floats, target: int, causes: list[int], *, surplus: float = 0.0) -> Floats:
    """One colour as a multiple of others, from a class's (3, 5) moments, with the background.

    The neighbours' terms are the instruments, so shot noise biases nothing. The last number is
    how much more of the target the background gives than was thought, as a share of all of it.
    It shows in how colours change with brightness, and otherwise stays near `surplus`.
    """
    rows = [0, 1, 2] if len(causes) > 1 else [0, 2]
    matrix, right = sums[np.ix_(rows, [*causes, 3])], sums[rows, target]
    photons = sums[0, :3].sum() + sums[0, 3]
    stiffness = max(sums[0, target] + 0.5 * sums[0, 3], 1) / max(photons, 1) / BACKGROUND_ERROR**2
    matrix[-1, -1] += stiffness
    right[-1] += stiffness * surplus
    return np.linalg.lstsq(matrix, right)[0]


def level_spread(sums: Floats) -> float:
    """The standard deviation of the proximity factor among a class's photons, beyond shot noise."""
    total = max(sums[0, :2].sum(), 1e-9)
    return float(np.sqrt(max(sums[1, 1] - sums[1, :2].sum() * sums[0, 1] / total, 0) / total))


def fitted_chain(bursts: Bursts, rounds: int = 24) -> Chain:
    """Expectation-maximisation of the chain's rates and ratios."""
    n_channels, photons = bursts.n_channels, Surroundings.of(bursts)
    ratios = _first_ratios(bursts)
    allowed = np.isin(_CLASSES, range(5) if n_channels > 2 else [DONOR_ALONE, BOTH])
    even = allowed / np.bincount(_CLASSES)[_CLASSES]
    # Rates start at one jump in some hundred photons. Second molecules join once the line is near.
    single = even * (_CLASSES <= BOTH)
    jumps_per_s = 0.003 / max(float(photons.usual_gaps_s.mean()), 1e-9)
    chain = Chain(
        colours=ratios.colours(n_channels),
        classes=_CLASSES,
        rates_per_s=jumps_per_s * np.outer([3, 3, 1, 1, 1], single),
        first=single / single.sum(),
    )
    for done in range(rounds):
        if done == rounds // 3:
            pairs = even - single
            chain = replace(
                chain,
                rates_per_s=chain.rates_per_s + 0.05 * jumps_per_s * pairs,
                first=chain.first + 0.01 * pairs,
            )
            chain.rates_per_s[BOTH + 1 :] += jumps_per_s * single
        chances, chain = chain.chances(photons)
        if done % 2 == 0 or done < rounds // 3:
            ratios = _improved(
                ratios, Sorted.of(photons, chances, chain.colours).moments().sum(axis=1)
            )
            chain = replace(chain, colours=ratios.colours(n_channels))
    return chain


def _first_ratios(bursts: Bursts) -> Ratios:
    if bursts.n_channels <= ACCEPTOR_EXCITED:
        return Ratios()
    signal = signal_counts(bursts)
    ratios = signal[:, 2] / signal[:, :2].sum(axis=1).clip(1)
    middle = np.append(ratios[(ratios > 0.15) & (ratios < 4)], 1)
    return Ratios(by_donor=float(np.median(middle)), by_acceptor=float(np.median(middle)))


def _improved(ratios: Ratios, sums: Floats) -> Ratios:
    """A class without photons keeps its ratio, and none may drift to where another belongs."""
    enough = sums[:, 0, :3].sum(axis=1) > 200
    if enough[DONOR_ALONE]:
        leakage = regress(sums[DONOR_ALONE], 1, [0])[0]
        ratios = replace(ratios, leakage=float(np.clip(leakage, 1e-3, MOST_LEAKAGE)))
    if enough[ACCEPTOR_ALONE]:
        delta = regress(sums[ACCEPTOR_ALONE], 1, [2])[0]
        ratios = replace(ratios, delta=float(np.clip(delta, 1e-3, MOST_DELTA)))
    if enough[BOTH] and ratios.by_donor:
        line = np.full(2, sums[BOTH, 0, 2] / sums[BOTH, 0, :2].sum())
        if level_spread(sums[BOTH]) > 0.04:
            line = regress(sums[BOTH], 2, [0, 1])[:2]
        by_donor, by_acceptor = line.clip(0.08, 8).tolist()
        ratios = replace(ratios, by_donor=by_donor, by_acceptor=by_acceptor)
    return ratios
