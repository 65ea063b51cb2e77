"""The published densities of a bin's proximity factor P, and their Baum-Welch updates.

Both have log f = linear[q]·x + quadratic[q]·x² + table[key, q] + a constant, where each bin has
its x and its key. An empty bin has x = 0 and key 0, and so the density 1 in every state.
A density's parameters are (rows, states), and the first row holds the levels.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import digamma, expit, gammaln, logit

from ..arrays import Floats, Ints

LEAST_LEVEL = 1e-4


class Moments(NamedTuple):
    """Sums over the bins, weighted by each state's posterior."""

    x: Floats
    x_squared: Floats
    by_key: Floats
    """(keys, states)."""


def _observed(counts: Floats) -> tuple[Floats, Floats]:
    """Each bin's total and proximity factor. Both are 0 where it is empty."""
    totals = counts[:, :2].sum(axis=1).clip(0)
    return totals, np.divide(counts[:, 1], totals, out=np.zeros(totals.size), where=totals > 0)


class BetaDensity:
    """P follows Beta(level·I, (1 - level)·I) in a bin of I counts.

    That is zero or infinite at P = 0 and 1, so P is kept 1/(2(I + 1)) away from both.
    """

    def __init__(self, counts: Floats) -> None:
        totals, factors = _observed(counts)
        margin = np.minimum(0.5 / (totals + 1), 0.499)
        factors = factors.clip(margin, 1 - margin)
        distinct, keys = np.unique(np.append(0.0, totals), return_inverse=True)
        self._totals = distinct[1:, None]
        self.keys: Ints = keys[1:]
        self.x: Floats = totals * logit(factors)
        total, factor = totals[totals > 0], factors[totals > 0]
        self.constant = float(
            np.sum(gammaln(total) + (total - 1) * np.log1p(-factor) - np.log(factor))
        )

    def start(self, levels: Floats) -> Floats:
        return self.bounded(levels[None])

    def bounded(self, parameters: Floats) -> Floats:
        return parameters.clip(LEAST_LEVEL, 1 - LEAST_LEVEL)

    def terms(self, parameters: Floats) -> tuple[Floats, Floats, Floats]:
        levels = parameters[0]
        table = np.zeros((len(self._totals) + 1, levels.size))
        table[1:] = -gammaln(self._totals * levels) - gammaln(self._totals * (1 - levels))
        return levels.copy(), np.zeros(levels.size), table

    def gradient(self, parameters: Floats, moments: Moments) -> Floats:
        a, b = self._totals * parameters[0], self._totals * (1 - parameters[0])
        expected = moments.by_key[1:] * self._totals * (digamma(a) - digamma(b))
        return (moments.x - expected.sum(axis=0))[None]

    def updated(self, parameters: Floats, moments: Moments) -> Floats:
        """The best levels have no closed form, so Newton's method finds them."""
        weights = moments.by_key[1:] * self._totals**2
        for _ in range(20):
            levels = parameters[0]
            # The trigamma function to 2 %, which changes the route but not its end.
            trigammas = sum(
                1 / shape**2 + 1 / (shape + 0.5)
                for shape in (self._totals * levels, self._totals * (1 - levels))
            )
            curvature = (weights * trigammas).sum(axis=0) * levels * (1 - levels) + 1e-300
            step = (self.gradient(parameters, moments) / curvature).clip(-1, 1)
            parameters = self.bounded(expit(logit(parameters) + step))
            if np.abs(parameters[0] - levels).max() < 1e-4:
                break
        return parameters


class GaussianDensity:
    """P is normal, with a mean and a width for each state, whatever the bin's counts."""

    def __init__(self, counts: Floats) -> None:
        totals, self.x = _observed(counts)
        self.keys: Ints = (totals > 0).astype(np.int64)
        self.constant = 0.0
        mean_total = max(totals[totals > 0].mean(), 1.0)
        self._usual_width = 0.5 / np.sqrt(mean_total)
        # P is a ratio of whole numbers. A narrower state would collapse onto one of its values.
        self._least_width = min(0.5 / mean_total, 0.05)

    def start(self, levels: Floats) -> Floats:
        return self.bounded(np.stack([levels, np.full(levels.size, self._usual_width)]))

    def bounded(self, parameters: Floats) -> Floats:
        return np.stack([parameters[0].clip(0, 1), parameters[1].clip(self._least_width)])

    def terms(self, parameters: Floats) -> tuple[Floats, Floats, Floats]:
        levels, widths = parameters
        offsets = -0.5 * (levels / widths) ** 2 - np.log(np.sqrt(2 * np.pi) * widths)
        return levels / widths**2, -0.5 / widths**2, np.stack([np.zeros(levels.size), offsets])

    def gradient(self, parameters: Floats, moments: Moments) -> Floats:
        (levels, widths), bins = parameters, moments.by_key[1]
        squares = moments.x_squared - 2 * levels * moments.x + levels**2 * bins
        return np.stack([moments.x - levels * bins, squares / widths - bins * widths]) / widths**2

    def updated(self, parameters: Floats, moments: Moments) -> Floats:
        bins = moments.by_key[1] + 1e-300
        levels = moments.x / bins
        return self.bounded(
            np.stack([levels, np.sqrt((moments.x_squared / bins - levels**2).clip(0))])
        )


DENSITIES: dict[str, type[BetaDensity | GaussianDensity]] = {
    "beta": BetaDensity,
    "gaussian": GaussianDensity,
}
