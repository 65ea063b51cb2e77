"""Sharing the dyes and the instrument, at a cost that is linear in the conditions.

Each condition's likelihood is quadratic about its own maximum. Their sum gives the shared
parameters, and how each condition's own ones follow these.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.special

from ..arrays import Floats, Ints
from ..hmm.optimise import Uncertainty
from ..hmm.parameters import Model
from ..sample import parts

# What is shared, and how the names of its parameters begin.
_SHARED = {
    "the acceptor's blinking": (parts.ACCEPTOR_BLINKS, parts.LONG_BLINKS, "partial_"),
    "the donor's blinking": (parts.DONOR_BLINKS,),
    "the acceptor's bleaching": (parts.ACCEPTOR_BLEACHING,),
    "the donor's bleaching": (parts.DONOR_BLEACHING,),
    "the light of a donor alone": ("dark_",),
    "the light of an acceptor alone": ("donorless_",),
    "the balance of the lasers": ("excited",),
}
# To share what truly differs would push that difference into the levels and rates.
_CHANCE_OF_FALSE_CLASH = 1e-3


@dataclass(frozen=True, slots=True)
class Peak:
    """A condition's own maximum."""

    errors: Uncertainty
    places: Mapping[str, int]
    """Where in `theta` each parameter is that could be shared."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Tied:
    """A condition's parameters, once the shared ones have their common values."""

    own: Uncertainty
    """Were the shared ones exact. It is independent of that of the other conditions."""
    common_root: Floats
    common_pulls: Floats
    """How the errors of the shared ones move `theta`, as in an `Uncertainty`."""

    def whole(self, theta: Floats) -> Uncertainty:
        root = np.hstack([self.own.root, self.common_root])
        pulls = np.vstack([self.own.pulls, self.common_pulls])
        return Uncertainty(theta, root, pulls, self.own.systematic)


def peak_of(model: Model, errors: Uncertainty) -> Peak:
    """Many angles give one value, so each is folded into the first quarter turn."""
    beginnings = tuple(each for names in _SHARED.values() for each in names)
    places = {name: at.start for name, at in model.places.items() if name.startswith(beginnings)}
    angles = [at for name, at in places.items() if model.parameters[name].transform.angular]
    theta, signs = errors.theta.copy(), np.ones(model.size)
    signs[angles] = np.where(np.sin(2 * theta[angles]) < 0, -1, 1)
    theta[angles] = np.arcsin(np.abs(np.sin(theta[angles])))
    root, pulls = signs[:, None] * errors.root, errors.pulls * signs
    return Peak(Uncertainty(theta, root, pulls, errors.systematic * signs), places)


def tie(peaks: Sequence[Peak]) -> tuple[list[Tied], list[str], list[str]]:
    """Also returns, in words, what is shared and what differs too much for that."""
    everywhere = [name for name in peaks[0].places if all(name in each.places for each in peaks)]
    names: list[str] = []
    shared, apart = [], []
    for words, beginnings in _SHARED.items():
        group = [name for name in everywhere if name.startswith(beginnings)]
        if any(_clashes(peaks, name) for name in group):
            apart.append(words)
        elif group:
            shared.append(words)
            names += group
    places = [np.array([each.places[name] for name in names], np.int64) for each in peaks]
    return _tied([each.errors for each in peaks], places), shared, apart


def _clashes(peaks: Sequence[Peak], name: str) -> bool:
    values, weights = np.empty((2, len(peaks)))
    for number, peak in enumerate(peaks):
        errors, at = peak.errors, peak.places[name]
        variance = max(np.sum(errors.root[at] ** 2), np.sum(errors.pulls[:, at] ** 2))
        values[number], weights[number] = (
            errors.theta[at],
            1 / (variance + errors.systematic[at] ** 2),
        )
    chi2 = weights @ (values - np.average(values, weights=weights)) ** 2
    return bool(scipy.special.chdtrc(len(peaks) - 1, chi2) < _CHANCE_OF_FALSE_CLASH)


def _tied(peaks: Sequence[Uncertainty], places: Sequence[Ints]) -> list[Tied]:
    pairs = list(zip(peaks, places, strict=True))
    weights = [np.linalg.inv(each.root[at] @ each.root[at].T) for each, at in pairs]
    covariance = np.linalg.inv(np.sum(weights, axis=0))
    says = [covariance @ weight for weight in weights]
    common = sum(say @ each.theta[at] for say, (each, at) in zip(says, pairs, strict=True))
    pulls = np.vstack([e.pulls[:, at] @ say.T for say, (e, at) in zip(says, pairs, strict=True)])
    root = np.linalg.cholesky((covariance + covariance.T) / 2)
    tied = []
    for weight, (each, at) in zip(weights, pairs, strict=True):
        follows = each.root @ each.root[at].T @ weight
        follows[at] = np.eye(at.size)
        own = Uncertainty(
            each.theta + follows @ (common - each.theta[at]),
            each.root - follows @ each.root[at],
            each.pulls - each.pulls[:, at] @ follows.T,
            each.systematic,
        )
        tied.append(Tied(own=own, common_root=follows @ root, common_pulls=pulls @ follows.T))
    return tied
