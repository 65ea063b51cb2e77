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
from .neighbours import RECOVERY_S, Chain, Surroundings
from .state_photons import GROUPS
from .triples import Slots, Triples

DONOR_ALONE, ACCEPTOR_ALONE, BOTH = range(3)
LEVELS = 12
# A second molecule that lacks a dye is looked for with this share of the light.
SECOND_SHARE = 0.35
# A photon's weight falls by e for each 1 / STRICTNESS of its light that may be of another class.
STRICTNESS = 60
MOST_LEAKAGE, MOST_DELTA, MOST_BACKGROUND = 0.5, 0.4, 0.35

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
    """(classes, photons)."""
    chances: Floats
    colours: Floats

    @classmethod
    def of(cls, photons: Surroundings, chances: Floats, colours: Floats) -> "Sorted":
        foreign = (np.arange(3)[:, None] != _CLASSES) * 1.0
        foreign[BOTH, _CLASSES > BOTH] = SECOND_SHARE
        weights = np.exp(-STRICTNESS * (foreign @ chances.T))
        contrast = np.clip(1 - (1 - photons.signal) / MOST_BACKGROUND, 0, 1)
        counted = (photons.gaps_s > RECOVERY_S) & (photons.next_gaps_s > 0) & (weights > 0.01)
        return cls(photons, weights * contrast * counted, chances, colours)

    @property
    def background(self) -> Floats:
        """(photons, channels): its share of each, judged by gaps that had no say in its weight."""
        photons = self.photons
        return photons.bursts.background_hz[photons.owners] * photons.spare_gaps_s[:, None]

    def moments(self, first_burst: int = 0) -> Floats:
        """(GROUPS, classes, 2, 4): weighted sums of values, and of those times the level around.

        The values are a photon's own DD, DA and AA, less what background and other classes are
        expected to give, and all its background.
        """
        photons, bursts = self.photons, self.photons.bursts
        both, n_channels = _CLASSES == BOTH, bursts.n_channels
        levels = both * self.colours[:, 1] / self.colours[:, :2].sum(axis=1)
        signal, background = photons.signal, self.background
        table = np.zeros((GROUPS, 3, 2, 4))
        for kind, weights in enumerate(self.weights):
            rows = np.flatnonzero(weights)
            chances, values = self.chances[rows], np.zeros((rows.size, 4))
            others = chances @ (self.colours.T * (kind != _CLASSES)).T * signal[rows, None]
            own = np.eye(n_channels)[bursts.channels[rows]]
            values[:, :n_channels] = own - (unlit := background[rows]) - others
            values[:, 3] = unlit @ np.ones(n_channels)
            groups = (photons.owners[rows] + first_burst) % GROUPS
            level = chances @ levels / (chances @ both + 1e-12)
            for term, factors in enumerate([weights[rows], weights[rows] * level]):
                sums = [np.bincount(groups, factors * each, GROUPS) for each in values.T]
                table[:, kind, term] = np.transpose(sums)
        return table

    def donor_sources(self) -> Floats:
        """(2, photons): the donor photons to be expected from a donor alone, and from both dyes."""
        sources = np.array([_CLASSES == DONOR_ALONE, _CLASSES >= BOTH]) * self.colours[:, 0]
        return sources @ self.chances.T * self.photons.signal


def triples_of_both(slots: Slots, chances: Floats, first_burst: int) -> Triples:
    """Of molecules with both dyes, at each of the LEVELS. `chances` are those of the slots."""
    levels, seconds = chances[:, _CLASSES == BOTH], chances @ (_CLASSES > BOTH)
    # One dye alone makes no triples, so only a second molecule calls for strictness.
    weights = levels.sum(axis=1) ** 3 * np.exp(-STRICTNESS * SECOND_SHARE * seconds)
    return slots.triples(weights * (weights > 0.01), levels, first_burst)


def ratio(sums: Floats, channel: int, to: int) -> float:
    """Of two colours, from the moments of a class."""
    return float(sums[0, channel] / max(sums[0, to], 1e-9))


def level_spread(sums: Floats) -> float:
    """The standard deviation of the proximity factor among a class's photons, beyond shot noise."""
    total = max(sums[0, :2].sum(), 1e-9)
    return float(np.sqrt(max(sums[1, 1] - sums[1, :2].sum() * sums[0, 1] / total, 0) / total))


def fitted_chain(photons: Surroundings, rounds: int = 24) -> Chain:
    """Expectation-maximisation of the chain's rates and ratios."""
    n_channels = photons.bursts.n_channels
    ratios = _first_ratios(photons.bursts)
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
                ratios, Sorted.of(photons, chances, chain.colours).moments().sum(axis=0)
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
        leakage = ratio(sums[DONOR_ALONE], 1, 0)
        ratios = replace(ratios, leakage=float(np.clip(leakage, 1e-3, MOST_LEAKAGE)))
    if enough[ACCEPTOR_ALONE]:
        delta = ratio(sums[ACCEPTOR_ALONE], 1, 2)
        ratios = replace(ratios, delta=float(np.clip(delta, 1e-3, MOST_DELTA)))
    if enough[BOTH] and ratios.by_donor:
        line = np.full(2, sums[BOTH, 0, 2] / sums[BOTH, 0, :2].sum())
        if level_spread(sums[BOTH]) > 0.04:
            # The neighbours' level is the instrument, so shot noise does not flatten the line.
            line = np.linalg.solve(sums[BOTH, :, :2], sums[BOTH, :, 2])
        by_donor, by_acceptor = line.clip(0.08, 8).tolist()
        ratios = replace(ratios, by_donor=by_donor, by_acceptor=by_acceptor)
    return ratios
