"""Sorting photons by the dyes that were shining: the donor, the acceptor, or both.

A hidden chain runs through each burst, so a blink, a bleached dye or a second molecule takes out
only the photons that it touches. Its states with both dyes lie on one line in the E-S plane.
"""

from dataclasses import dataclass, replace

import numba
import numpy as np

from ..arrays import Floats, Ints
from ..bursts.data import Bursts
from ..bursts.selection import signal_counts
from ..photons import ACCEPTOR_EXCITED
from .brief_blinks import Blinks, blinks_of
from .neighbours import RECOVERY_S, Chain, Surroundings
from .state_photons import GROUPS

# The last is BOTH again, without the guard against brief blinks.
DONOR_ALONE, ACCEPTOR_ALONE, BOTH, UNGUARDED = range(4)
LEVELS = 12
# A second molecule that lacks a dye is looked for with this share of the light.
SECOND_SHARE = 0.35
# A photon's weight falls by e for each 1 / STRICTNESS of its light that may be of another class.
STRICTNESS = 60
MOST_LEAKAGE, MOST_DELTA, MOST_BACKGROUND = 0.5, 0.4, 0.35
# The standard error of the running background, as a share of all of it.
BACKGROUND_ERROR = 0.05
# The numbers of terms and of values in a table of moments.
MOMENTS = 7, 8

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
    blinks: Blinks | None = None

    @classmethod
    def of(cls, photons: Surroundings, chances: Floats, colours: Floats) -> "Sorted":
        foreign = (np.arange(3)[:, None] != _CLASSES) * 1.0
        foreign[BOTH, _CLASSES > BOTH] = SECOND_SHARE
        contrast = np.clip(1 - photons.noise.sum(axis=1) / MOST_BACKGROUND, 0, 1)
        weights = np.exp(-STRICTNESS * (foreign @ chances.T)) * contrast
        weights *= (photons.gaps_s > RECOVERY_S) & (photons.next_gaps_s > 0) & (weights > 0.01)
        return cls(photons, weights[[DONOR_ALONE, ACCEPTOR_ALONE, BOTH, BOTH]], chances, colours)

    def guarded(self, together: bool) -> "Sorted":
        """Against brief blinks, which takes two lasers. Those of PIE act `together`."""
        both, weights = _CLASSES == BOTH, self.weights.copy()
        bright = self.chances[:, both] + 1e-12
        bright = bright @ self.colours[both] / bright.sum(axis=1, keepdims=True)
        blinks = blinks_of(self.photons, bright, self.colours[:BOTH], weights[BOTH] > 0, together)
        weights[BOTH] *= blinks.guard
        return replace(self, weights=weights, blinks=blinks)

    @property
    def background(self) -> Floats:
        """(photons, channels): its share of each, judged by gaps that had no say in its weight."""
        photons = self.photons
        return photons.bursts.background_hz[photons.owners] * photons.spare_gaps_s[:, None]

    def moments(self, first_burst: int = 0) -> Floats:
        """(classes, GROUPS, *MOMENTS): weighted sums of terms times values.

        The terms depend on the neighbours alone: 1, their level, and their share of background.
        The values are the photon's own DD, DA and AA, less what background and other classes are
        expected to give, and all its background. For BOTH, four of each follow for the blinks.
        """
        photons, bursts = self.photons, self.photons.bursts
        n_channels, noise = bursts.n_channels, photons.noise.sum(axis=1)
        background = self.background
        own = np.eye(n_channels)[bursts.channels] - background
        both = _CLASSES == BOTH
        levels = both * self.colours[:, 1] / self.colours[:, :2].sum(axis=1)
        level = self.chances @ levels / (self.chances @ both + 1e-12)
        terms = np.array([np.ones(noise.size), level, noise])
        values = np.zeros((4, noise.size))
        values[3] = background.sum(axis=1)
        table = np.zeros((4, GROUPS, *MOMENTS))
        groups = (photons.owners + first_burst) % GROUPS
        for kind, weights in enumerate(self.weights):
            others = (self.colours.T * (min(kind, BOTH) != _CLASSES)) @ self.chances.T
            values[:n_channels] = own.T - others * (1 - noise)
            if kind != BOTH or self.blinks is None:
                _add_products(groups, weights, terms, values, table[kind])
                continue
            for more, factors in zip(self.blinks.instruments, self.blinks.factors, strict=True):
                longer = np.vstack([terms, more]), np.vstack([values, factors * values[[0, 2] * 2]])
                _add_products(groups, weights / 2, *longer, table[kind])
        return table

    def donor_sources(self) -> Floats:
        """(2, photons): the donor photons to be expected from a donor alone, and from both dyes."""
        signal = 1 - self.photons.noise.sum(axis=1)
        sources = np.array([_CLASSES == DONOR_ALONE, _CLASSES >= BOTH]) * self.colours[:, 0]
        return sources @ self.chances.T * signal


@numba.njit(cache=True, nogil=True)
def _add_products(
    groups: Ints, weights: Floats, terms: Floats, values: Floats, table: Floats
) -> None:
    for photon in np.flatnonzero(weights):
        sums = table[groups[photon]]
        for term in range(len(terms)):
            weight = weights[photon] * terms[term, photon]
            for value in range(len(values)):
                sums[term, value] += weight * values[value, photon]


def regress(
    sums: Floats, target: int, causes: list[int], *, surplus: float = 0.0, blinks: int = 0
) -> Floats:
    """One colour as a multiple of one or two others, from the moments of a class.

    The neighbours' terms are the instruments, so shot noise biases nothing. With the first
    few terms for `blinks`, the multiples are those of bright dyes, and a slope with each follows.
    Last comes how much more of the target the background gives than was thought, as a share of
    all of it. That shows in the dim photons, and otherwise stays near `surplus`.
    """
    rows, columns = [0, 1][: len(causes)], list(causes)
    rows, columns = [*rows, *range(3, 3 + blinks)], [*columns, *range(4, 4 + blinks)]
    matrix, right = sums[np.ix_([*rows, 2], [*columns, 3])], sums[[*rows, 2], target]
    variance = max(sums[0, target] + 0.5 * sums[0, 3], 1) / max(sums[0, :4].sum(), 1)
    matrix[-1, -1] += variance / BACKGROUND_ERROR**2
    right[-1] += variance / BACKGROUND_ERROR**2 * surplus
    return np.linalg.lstsq(matrix, right)[0].astype(float)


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
