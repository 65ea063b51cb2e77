"""Sorting photons by the dyes that were shining: the donor, the acceptor, or both.

A hidden chain runs through each burst, so a blink, a bleached dye or a second molecule takes out
only the photons that it touches. Its states with both dyes lie on one line in the E-S plane.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..bursts.data import Bursts
from ..bursts.selection import signal_counts
from ..photons import ACCEPTOR_EXCITED, DONOR
from .neighbours import Chain, Surroundings
from .state_photons import GROUPS

# The last is BOTH again, without the guard against brief blinks.
DONOR_ALONE, ACCEPTOR_ALONE, BOTH, UNGUARDED = range(4)
LEVELS = 12
# A second molecule that lacks a dye is looked for with this share of the light.
SECOND_SHARE = 0.35
# A photon's weight falls by e for each 1 / STRICTNESS of its light that may be of another class.
STRICTNESS = 60
MOST_LEAKAGE, MOST_DELTA, MOST_BACKGROUND = 0.5, 0.4, 0.35
# A photon counts only this long after the last, when dead time and afterpulses are over.
RECOVERY_S = 2e-6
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
    """(4, photons)."""
    chances: Floats
    colours: Floats

    @classmethod
    def of(cls, photons: Surroundings, chances: Floats, colours: Floats) -> "Sorted":
        foreign = (np.arange(3)[:, None] != _CLASSES) * 1.0
        foreign[BOTH, _CLASSES > BOTH] = SECOND_SHARE
        contrast = np.clip(1 - photons.noise.sum(axis=1) / MOST_BACKGROUND, 0, 1)
        weights = np.exp(-STRICTNESS * (foreign @ chances.T)) * contrast
        weights *= (photons.gaps_s > RECOVERY_S) & (photons.next_gaps_s > 0)
        weights = weights[[DONOR_ALONE, ACCEPTOR_ALONE, BOTH, BOTH]]
        if photons.bursts.n_channels > ACCEPTOR_EXCITED:
            weights[BOTH] *= _vouched(photons)
        return cls(photons, weights, chances, colours)

    @property
    def background(self) -> Floats:
        """(photons, channels): its share of each, judged by a gap that had no say in its weight."""
        photons = self.photons
        return photons.bursts.background_hz[photons.owners] * photons.next_gaps_s[:, None]

    def moments(self, first_burst: int = 0) -> Floats:
        """(classes, GROUPS, 5, 6): weighted sums of five terms times six values.

        The terms depend on the neighbours alone: 1, their level, their share of background,
        their light, and light times level. The values are the photon's own DD, DA and AA, less
        what background and other classes are expected to give; all its background; and DD and
        DA times the light.
        """
        photons, bursts = self.photons, self.photons.bursts
        n_channels, noise = bursts.n_channels, photons.noise.sum(axis=1)
        background = self.background
        own = np.eye(n_channels)[bursts.channels] - background
        both = _CLASSES == BOTH
        levels = both * self.colours[:, 1] / self.colours[:, :2].sum(axis=1)
        level = self.chances @ levels / (self.chances @ both + 1e-12)
        light, again = 1e-5 * (photons.rates_hz - bursts.background_hz.sum(axis=1)[photons.owners])
        terms = np.array([np.ones(noise.size), level, noise, light, light * level])
        values = np.zeros((6, noise.size))
        values[3] = background.sum(axis=1)
        table = np.zeros((4, GROUPS, 5, 6))
        groups = (np.arange(len(bursts)) + first_burst) % GROUPS
        for kind, weights in enumerate(self.weights):
            others = (self.colours.T * (min(kind, BOTH) != _CLASSES)) @ self.chances.T
            values[:n_channels] = own.T - others * (1 - noise)
            values[4:] = values[:2] * again
            sums = np.add.reduceat((terms * weights)[:, None] * values, bursts.offsets[:-1], axis=2)
            np.add.at(table[kind], groups, np.moveaxis(sums, 2, 0))
        return table

    def donor_sources(self) -> Floats:
        """(2, photons): the donor photons to be expected from a donor alone, and from both dyes."""
        signal = 1 - self.photons.noise.sum(axis=1)
        sources = np.array([_CLASSES == DONOR_ALONE, _CLASSES >= BOTH]) * self.colours[:, 0]
        return sources @ self.chances.T * signal


def _vouched(photons: Surroundings) -> Floats:
    """A weight that is 1 where the very next photons on both sides show that both dyes shine.

    That guards against blinks of a few photons, which the chain does not see.
    """
    channels, here = np.pad(photons.bursts.channels, 3), np.arange(photons.owners.size) + 3
    weights = np.ones(here.size)
    # A photon that follows at once may be this one's afterpulse.
    for nearest, step in ((here - 1, -1), (here + 1 + (photons.next_gaps_s < RECOVERY_S), 1)):
        weights *= np.where(channels[nearest] == ACCEPTOR_EXCITED, 0.1, 1)
        weights *= np.where(
            (channels[nearest] == DONOR) & (channels[nearest + step] == DONOR), 0.3, 1
        )
    return weights


def regress(
    sums: Floats, target: int, causes: list[int], *, surplus: float = 0.0, saturating: bool = False
) -> Floats:
    """One colour as a multiple of one or two others, from the moments of a class.

    The neighbours' terms are the instruments, so shot noise biases nothing. If the dyes are
    `saturating`, the multiples are those at vanishing light, and their slopes with it follow.
    Last comes how much more of the target the background gives than was thought, as a share of
    all of it. That shows in the dim photons, and otherwise stays near `surplus`.
    """
    rows, columns = [0, 1][: len(causes)], list(causes)
    if saturating:
        rows, columns = rows + [row + 3 for row in rows], columns + [cause + 4 for cause in causes]
    matrix, right = sums[np.ix_([*rows, 2], [*columns, 3])], sums[[*rows, 2], target]
    variance = max(sums[0, target] + 0.5 * sums[0, 3], 1) / max(sums[0, :4].sum(), 1)
    matrix[-1, -1] += variance / BACKGROUND_ERROR**2
    right[-1] += variance / BACKGROUND_ERROR**2 * surplus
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
