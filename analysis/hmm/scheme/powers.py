"""exp(K·t) for gaps of 1, 2, 3, 4, 6, 8, 12, ... bins, and its gradient.

Each is a product of two earlier ones. No eigenbasis is needed, so equal or vanishing rates, which
structured models are full of, do no harm.
"""

import math

import numpy as np

from ...arrays import Floats, Ints

_TERMS = 5
_SERIES_REACH = 0.05


def gap_lengths(count: int) -> Ints:
    """The first `count` gaps, in bins."""
    return np.array([1 if n == 0 else (2 + (n + 1) % 2) << (n - 1) // 2 for n in range(count)])


class Powers:
    """`values[n]` carries a state over gap n. Rates may have any leading axes."""

    def __init__(self, rates_per_s: Floats, bin_s: float, count: int) -> None:
        self._eye = eye = np.eye(rates_per_s.shape[-1])
        rates = rates_per_s * (1 - eye)
        exits = rates.sum(axis=-1, keepdims=True)
        halvings = max(math.ceil(math.log2(exits.max() * bin_s / _SERIES_REACH + 1e-9)), 0)
        self._time_s = bin_s / 2**halvings
        self._small = (rates - exits * eye) * self._time_s
        self._series = [eye + self._small / _TERMS]
        for term in range(_TERMS - 1, 0, -1):
            self._series.append(eye + self._small @ self._series[-1] / term)

        # Gap 2 is two of gap 1, gap 3 is 1 and 2, and each later one twice the last but one.
        factors = [(0, 0), (0, 1), *((n - 2, n - 2) for n in range(3, count))][: count - 1]
        self._factors = [(n, n) for n in range(halvings)]
        self._factors += [(left + halvings, right + halvings) for left, right in factors]
        self._products = [self._series[-1]]
        for left, right in self._factors:
            self._products.append(self._products[left] @ self._products[right])
        self.values = np.stack(self._products[halvings:])

    def rate_gradient(self, slopes: Floats) -> Floats:
        """From the gradient in `values`, with one more axis after the first, to that in rates."""
        back = [np.zeros(slopes.shape[1:]) for _ in range(len(self._products) - len(slopes))]
        back += list(slopes)
        for left, right in reversed(self._factors):
            slope = back.pop()
            back[left] += slope @ self._products[right].mT
            back[right] += self._products[left].mT @ slope
        slope, total = back[0], np.zeros_like(back[0])
        for term in range(1, _TERMS):
            total += slope @ self._series[_TERMS - 1 - term].mT / term
            slope = self._small.mT @ slope / term
        total = (total + slope / _TERMS) * self._time_s
        return total - np.diagonal(total, axis1=-2, axis2=-1)[..., None]
