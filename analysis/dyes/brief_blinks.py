"""The colours of a molecule while both its dyes are bright, however briefly they blink.

Each dye's dark share grows with its own light, so it differs between populations, and tilts the
line that gives gamma. But a transferred photon F shows both dyes bright, and AA the acceptor. So as
the lag of the pair goes to 0, the triples (F, DD | AA), (F, F | AA) and (AA, AA | F) stand as
DD : F : AA of bright dyes, whatever makes them blink. This follows their curves to that lag.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from .triples import LAG_BINS, Lags, Triples

# The channels of the pair and the third photon. The first and last only help to fix the shapes.
_CURVES = np.array([[0, 0, 2], [0, 1, 2], [1, 1, 2], [2, 2, 1], [2, 2, 0]])
_COLOURS = slice(1, 4)
# Each half of the levels has its curves.
_SHAPE = 2, len(_CURVES), LAG_BINS

# What is expected before the data are seen. Sizes are standard deviations in a curve's logarithm.
# The briefest blinks of the donor and the acceptor. Afterpulses hide the acceptor's for longer.
_BRIEFEST_S = 1.5e-6, 4e-6
# The odds on no blinks, against those of one length, and the size of a blink.
_STEADY_ODDS, _BLINK = 10, 0.2
# Multiples of that length come with it, at this share of the size.
_SLOWER, _SLOWER_SHARE = (3, 9), 0.3
# How far one half may stray from a dark share that goes with the dye's own light.
_OWN_SHARE = 0.25
# Over a whole slot: the diffusion, and long blinks.
_DIFFUSION, _LONG_BLINK = 0.5, 0.05
# The chance of an afterpulse in a bin. Beyond this lag it falls as the cube.
_AFTERPULSES, _AFTERPULSE_S = 0.01, 0.8e-6
# Exponentials describe no curve better than this.
_MISFIT = 0.002


@dataclass(frozen=True, slots=True, eq=False)
class BrightColours:
    """DD, F and AA, for the lower and the upper half of the levels. Each half has its own scale.

    F is DA less direct excitation. It still holds the leakage.
    """

    values: Floats
    """(halves, 3)."""
    without: Floats
    """(GROUPS, halves, 3): with each group of bursts left out."""
    doubts: Floats
    """(any, halves, 3): each moved by one standard error that the groups do not show."""
    blinking: Floats
    """(halves, 3): at the longest lag, so much as if brief blinks were ignored."""
    spread: float
    """The standard deviation of the proximity factor between the halves."""


def bright_colours(triples: Triples, lags: Lags, delta: float) -> BrightColours | None:
    """None if there are too few triples."""
    halves = _halves(triples.counts.sum(axis=0))
    less_direct = np.eye(3) - delta * np.outer([0, 1, 0], [0, 0, 1])
    picked = np.einsum("ci,cj,ck->cijk", *less_direct[_CURVES.T])
    groups = np.einsum("hl,glbijk,cijk->ghcb", halves, triples.counts, picked, optimize=True)
    variances = np.einsum("hl,lbijk,cijk->hcb", halves, triples.variances, picked**2)
    echoes = np.einsum("hl,lijk,cijk->hc", halves, triples.echoes, picked)
    # Of a flat curve. A bin's own few pairs would weigh it by its luck.
    weights = lags.shares / lags.shares.sum()
    flat_variances = (variances @ weights**2)[..., None]
    if not flat_variances.all():
        return None
    curves = groups.sum(axis=0)
    means = np.maximum((curves @ weights)[..., None], np.sqrt(flat_variances))
    parts = _Parts(lags, means[:, 3, 0] / means[:, 3:, 0].sum(axis=1))
    fitted = np.broadcast_to(means, _SHAPE)
    # Curves multiply, so this fits their logarithms, each round linear about the last.
    for _ in range(3):
        about = fitted
        noise = flat_variances / weights / means / about + _MISFIT**2
        logs = (np.log(about) + curves / about - 1).ravel()
        afterpulses = parts.afterpulses(echoes[..., None] / about)
        to_zero, model, doubts = _averaged(parts, afterpulses, logs, noise.ravel())
        fitted = np.clip(np.exp(model).reshape(_SHAPE), means / 5, means * 5)

    def colours(logarithms: Floats) -> Floats:
        return np.exp(logarithms).reshape(*logarithms.shape[:-1], *_SHAPE[:2])[..., _COLOURS]

    at_zero, moves = to_zero @ logs, (groups / about).reshape(len(groups), -1) @ to_zero.T
    values, light = colours(at_zero), means[:, 3:].sum(axis=(1, 2))
    apart = np.ptp(values[:, 1] / values[:, :2].sum(axis=1))
    return BrightColours(
        values,
        colours(at_zero - moves + moves.mean(axis=0)),
        colours(at_zero + doubts),
        fitted[:, _COLOURS, -1],
        float(apart * np.sqrt(light.prod()) / light.sum()),
    )


def _halves(counts: Floats) -> Floats:
    """(2, levels): 1 for those of each half, cut where they differ most. A lone one is in both."""
    weights = counts[:, -1, 2, 2, :2].sum(axis=1).clip(1e-12)
    levels = np.arange(weights.size)
    below = weights.cumsum()[:-1] / weights.sum()
    moved = (weights * (levels - np.average(levels, weights=weights))).cumsum()[:-1]
    upper = levels > np.argmax(moved**2 / (below * (1 - below) + 1e-9))
    halves = np.array([~upper, upper], float)
    return halves if min(halves @ weights) > 0.01 * weights.sum() else np.ones_like(halves)


@dataclass(frozen=True, slots=True)
class _Parts:
    """What may bend the curves. Each gives rows of flattened curves, of the size to be expected."""

    lags: Lags
    levels: Floats

    def donor(self, time_s: float) -> Floats:
        """A dark donor takes DD and F alike."""
        shares = 1 - self.levels
        halves = np.vstack([shares, _OWN_SHARE * np.diag(np.sqrt(shares))])
        return self._rows(halves, [[1, 1, 1, 0, 0]], time_s)

    def acceptor(self, time_s: float) -> Floats:
        """A dark acceptor takes AA and F. It gives F's light to DD, unless it goes on quenching."""
        odds = np.clip(self.levels / (1 - self.levels), 0.1, 5)[:, None]
        # Of DD·DD and DD·F, which grow more slowly than the odds for a usual dark share of 0.1.
        sizes = np.hstack([10 * np.log1p(0.1 * odds ** [2, 1]), np.ones((2, 3))])
        halves = np.vstack([(1 + self.levels) / 2, _OWN_SHARE * np.eye(2)])
        usual = [[0, 0, 0, 1, 1], sizes * [0.7, -0.7, 0.7, 0, 0]]
        free = sizes * np.diag([0.3, 0.3, 0.3, 0, 0.1])[[0, 1, 2, 4], None]
        return np.vstack([self._rows(halves, usual, time_s), self._rows(np.eye(2), free, time_s)])

    def slow(self) -> Floats:
        halves, rows = np.vstack([[1, 1], _OWN_SHARE * np.eye(2)]), []
        for time_s in (self.lags.slot_s / 2, 2 * self.lags.slot_s):
            rows.append(_DIFFUSION * self._rows(halves, [1], time_s))
            rows += [_LONG_BLINK * self.donor(time_s), _LONG_BLINK * self.acceptor(time_s)]
        return np.vstack(rows)

    def afterpulses(self, echoes: Floats) -> Floats:
        """Any number, for each channel and each bin that they can reach."""
        chances = _AFTERPULSES * np.minimum(_AFTERPULSE_S / self.lags.edges_s[:-1], 1) ** 3
        bins = np.diag(chances / self.lags.shares)[chances > 1e-3 * _AFTERPULSES]
        own = (np.arange(3)[:, None, None] == _CURVES[:, :2]).all(axis=2)
        return np.einsum("hcb,kc,nb->knhcb", echoes, own, bins).reshape(-1, echoes.size)

    def _rows(self, halves: Floats, patterns: Iterable[ArrayLike], time_s: float) -> Floats:
        edges = self.lags.edges_s / time_s
        decay = -np.diff(np.exp(-edges)) / np.diff(edges) - 1
        curves = np.array([np.broadcast_to(each, _SHAPE[:2]) for each in patterns])
        return np.einsum("nh,phc,b->nphcb", halves, curves, decay).reshape(-1, np.prod(_SHAPE))


def _averaged(
    parts: _Parts, afterpulses: Floats, logs: Floats, noise: Floats
) -> tuple[Floats, Floats, Floats]:
    """Bayesian linear fits for all lengths of either dye's blinks, averaged by their evidence.

    Returns the matrix that takes `logs` to lag 0, the fitted curves, and rows that are independent
    errors at lag 0: from what the data leave open, beside their own noise.
    """
    heights = np.repeat(np.eye(logs.size // LAG_BINS), LAG_BINS, axis=1)
    always, n = np.vstack([heights, parts.slow(), afterpulses]), len(heights)
    choices = []
    for dye, briefest_s in zip((parts.donor, parts.acceptor), _BRIEFEST_S, strict=True):
        times_s = briefest_s * 2 ** np.arange(0, np.log2(parts.lags.slot_s / briefest_s), 0.5)
        sized = [(1, _BLINK), *((factor, _BLINK * _SLOWER_SHARE) for factor in _SLOWER)]
        blinks = [np.vstack([size * dye(k * time_s) for k, size in sized]) for time_s in times_s]
        choices.append([(always[:0], np.log(_STEADY_ODDS)), *((each, 0) for each in blinks)])

    fits = []
    for (donor, odds), (acceptor, more_odds) in product(*choices):
        rows = np.vstack([always, donor, acceptor])
        prior = (np.arange(len(rows)) >= n) * 1.0
        information = rows / noise @ rows.T + np.diag(prior)
        inverse = np.linalg.inv(information)
        sizes = inverse @ (rows @ (logs / noise))
        model = sizes @ rows
        misfit = (model - logs) ** 2 @ (1 / noise) + prior @ sizes**2
        evidence = odds + more_odds - (misfit + np.linalg.slogdet(information)[1]) / 2
        unseen = inverse[:n] * prior @ inverse[:, :n]
        fits.append((evidence, inverse[:n] @ rows / noise, model, unseen))
    evidence, to_zero, models, unseen = map(np.array, zip(*fits, strict=True))
    chances = np.exp(evidence - evidence.max())
    chances /= chances.sum()
    apart = to_zero @ logs - chances @ (to_zero @ logs)
    variances, axes = np.linalg.eigh(apart.T * chances @ apart + np.tensordot(chances, unseen, 1))
    return np.tensordot(chances, to_zero, 1), chances @ models, (axes * variances.clip(0) ** 0.5).T
