"""Rates and 95 % intervals for the binned HMMs. The intervals show scatter, not bias."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .likelihood import BinnedLikelihood, BinnedModel

Z_95 = 1.959964


class Intervals(NamedTuple):
    levels: Floats
    rates_per_s: Floats
    dwells_ms: Floats


def rates_of(transition: Floats, bin_s: float) -> tuple[Floats, Floats]:
    """Rates per second and dwells in ms, by the published k_ii = exp(-bin / dwell)."""
    steps = transition * (1 - np.eye(len(transition)))
    leaving = steps.sum(axis=1)
    exit_rates = -np.log1p(-leaving.clip(0, 1 - 1e-12)) / bin_s
    with np.errstate(divide="ignore"):
        return steps * (exit_rates / np.maximum(leaving, 1e-300))[:, None], 1e3 / np.abs(exit_rates)


def bootstrap_intervals(refits: Sequence[BinnedModel], bin_s: float) -> Intervals:
    samples = []
    for density, transition, _ in refits:
        order = np.argsort(density[0])
        samples.append((density[0, order], *rates_of(transition[np.ix_(order, order)], bin_s)))
    limits = (
        np.quantile(values, [0.025, 0.975], axis=0, method="nearest")
        for values in zip(*samples, strict=True)
    )
    return Intervals(*(np.moveaxis(each, 0, -1) for each in limits))


def _covariance(likelihood: BinnedLikelihood, model: BinnedModel, free: np.ndarray) -> Floats:
    """Of the density's parameters and then the `free` chances, from differences of gradients."""
    split = model.density.size

    def gradient(values: Floats) -> Floats:
        density, transition = values[:split].reshape(model.density.shape), model.transition.copy()
        transition[free] = values[split:]
        transition += np.diag(1 - transition.sum(axis=1))
        expected = likelihood.expect(BinnedModel(density, transition, model.first))
        d_steps = expected.d_transition - np.diag(expected.d_transition)[:, None]
        return np.append(likelihood.density.gradient(density, expected.moments), d_steps[free])

    best = np.append(model.density, model.transition[free])
    slope, nudges = gradient(best), -1e-5 * np.maximum(best, 1e-6)
    hessian = (
        np.array([gradient(best + nudge) - slope for nudge in np.diag(nudges)]) / nudges[:, None]
    )
    information = -(hessian + hessian.T) / 2
    if not np.isfinite(information).all() or np.linalg.eigvalsh(information)[0] <= 0:
        return np.full(information.shape, np.nan)
    return np.linalg.inv(information)


def curvature_intervals(
    likelihood: BinnedLikelihood, model: BinnedModel, bin_s: float
) -> Intervals:
    """From the curvature of the likelihood. A step that is hardly seen gets only an upper limit."""
    n_states, split = model.first.size, model.density.size
    steps_seen = model.transition * likelihood.expect(model).d_transition
    off_diagonal = ~np.eye(n_states, dtype=np.bool_)
    free = off_diagonal & (steps_seen > 1)
    covariance = _covariance(likelihood, model, free)
    errors, signs = Z_95 * np.sqrt(np.diag(covariance)), np.array([-1, 1])
    levels = (model.density[0, :, None] + errors[:n_states, None] * signs).clip(0, 1)

    def limits(rates: Floats, relative_errors: Floats) -> Floats:
        errors = relative_errors[:, None]
        factors = np.where(errors > 1, (1 + errors) * [0, 1], np.exp(errors.clip(0, 1) * signs))
        return rates[:, None] * factors

    rates, _ = rates_of(model.transition, bin_s)
    # Fewer than 3 events are expected, at 95 %, where none was seen.
    unseen = (steps_seen + 3) / np.maximum(steps_seen.sum(axis=1, keepdims=True) * bin_s, 1e-300)
    rate_limits = np.stack([np.zeros_like(rates), unseen * off_diagonal], axis=-1)
    rate_limits[free] = limits(rates[free], errors[split:] / model.transition[free])

    of_state = np.nonzero(free)[0] == np.arange(n_states)[:, None]
    leaving_errors = Z_95 * np.sqrt(np.diag(of_state @ covariance[split:, split:] @ of_state.T))
    exit_rates = rates.sum(axis=1)
    exit_errors = leaving_errors / (np.diag(model.transition) * bin_s)
    exit_limits = limits(exit_rates, exit_errors / np.maximum(exit_rates, 1e-300))
    never_left = ~free.any(axis=1)
    exit_limits[never_left] = rate_limits[never_left].sum(axis=1)
    with np.errstate(divide="ignore"):
        return Intervals(levels, rate_limits, 1e3 / exit_limits[:, ::-1])
