"""The levels, rates and shares that are compared, with the errors that do not cancel."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Flags, Floats, Numbers
from ..hmm.optimise import Uncertainty
from ..intervals import Z95
from ..sample.conformations import distance_r0
from ..sample.estimates import reported_rates
from ..sample.fits import Fit
from ..sample.parts import IDLE, PAIRS, TAKEOVER
from ..sample.reading import rates_among
from ..sample.results import SampleFit
from .choice import Layout
from .contrasts import Family, Quantity
from .sharing import Tied

# Systematic errors of a sample's fit are mostly common to the conditions. These parts are not:
# of a level and of the shares' angles; of a rate, relative to it; and of the background's effect.
_OWN_ERRORS = {"level": 0.001, "share": 0.005, "idle": 0.04}
_OWN_RATE_ERROR, _OWN_SHARE_OF_BACKGROUND = 0.012, 0.5
# How far other molecules may bias a level, for all the time in pairs, and a rate, for their own.
_LEVEL_BIAS_OF_PAIRS, _RATE_BIAS_OF_OTHERS = 0.03, 0.4
_FAMILIES: dict[str, Family] = {"level": "levels", "share": "shares", "idle": "shares"}


@dataclass(frozen=True, slots=True, kw_only=True)
class Measured:
    """One condition's quantities, in the order of `_labels`, each on its scale."""

    scaled: Floats
    own_errors: Floats
    common: Floats
    """(quantities, shared parameters): how the errors of those move them."""
    doubtful: Floats
    """What corrections moved them by, and what other molecules may have."""


def _labels(size: int) -> Iterator[tuple[Any, tuple[int, ...]]]:
    for kind in ("level", "share", "exit"):
        yield from ((kind, (state,)) for state in range(size))
    yield from (("rate", pair) for pair in np.ndindex(size, size))
    yield from (("pace", ()), ("idle", ()))


def measured(
    trial: Fit, layout: Layout, tied: Tied, present: Flags, raw: SampleFit, fit: SampleFit
) -> Measured:
    """`raw` and `fit` have the `present` conformations, before and after the corrections."""
    model, states, size = trial.model, layout.states, present.size
    placed = np.eye(size)[present]
    rises = (fit.levels - raw.levels) @ placed
    factors = (fit.rates_per_s + 1e-100) / (raw.rates_per_s + 1e-100)
    # A rate that rests on few steps would otherwise blur the mean of them all.
    weights = layout.shares_of_steps[present] / layout.shares_of_steps[present].sum()

    def scaled(theta: Any, rises: Any = rises, factors: Any = factors, more: Any = 0) -> Numbers:
        values = model.values(theta)
        levels = model.level_of(values["efficiencies"])[..., states] + rises
        rates = reported_rates(model, theta, states[present], of_all=layout.mean_rates)
        rates = placed.T @ (rates * factors + more) @ placed + 1e-100
        exits = rates.sum(axis=-1)
        pace = np.exp(np.log(exits[..., present]) @ weights)[..., None]
        roots = np.sqrt(np.concatenate([exits, rates.reshape(*exits.shape[:-1], -1), pace], -1))
        shares = np.concatenate([_shares(trial, layout, values), values[IDLE][..., None]], -1)
        angles = np.arcsin(np.sqrt(shares * (1 - 2e-12) + 1e-12))
        return np.concatenate([levels, angles[..., :-1], roots, angles[..., -1:]], axis=-1)

    theta, own = trial.theta, tied.own
    systematic = _OWN_SHARE_OF_BACKGROUND * own.systematic
    limits = Uncertainty(theta, own.root, own.pulls, systematic).interval(scaled)
    others_per_s = _RATE_BIAS_OF_OTHERS * float(trial.values[PAIRS] + trial.values[TAKEOVER] / 3)
    biased = scaled(
        theta,
        rises + _LEVEL_BIAS_OF_PAIRS * fit.sample["pair_share"],
        more=others_per_s * fit.first_state * (1 - np.eye(fit.n_states)),
    )

    def is_known(kind: str, about: tuple[int, ...]) -> bool:
        if kind == "idle":
            return IDLE in trial.parts and not layout.mean_rates
        if kind == "share":
            return size > 1
        there = present[list(about)].all() and len(set(about)) == len(about)
        return bool(there and (kind == "level" or (layout.moving and present.sum() > 1)))

    known = [is_known(*label) for label in _labels(size)]
    errors = np.ptp(limits, axis=-1) / (2 * Z95)
    # However long their traces, a few molecules fix a level no better than their spread allows.
    slopes = 6 * fit.levels * (1 - fit.levels) / distance_r0(fit.levels.clip(0.01, 0.99))
    of_few = (slopes * fit.spreads_r0) @ placed / np.sqrt(trial.likelihood.n_sequences)
    errors[:size] = np.maximum(errors[:size], of_few)
    return Measured(
        scaled=np.where(known, limits.mean(axis=-1), np.nan),
        own_errors=errors,
        common=scaled(theta + 1e-30j * tied.common_root.T).imag.T / 1e-30
        if tied.common_root.size
        else np.empty((len(known), 0)),
        doubtful=biased - scaled(theta, 0, 1),
    )


def _shares(trial: Fit, layout: Layout, values: Any) -> Numbers:
    """Of the time within bursts: what molecules enter with, relaxed by their steps."""
    first = values["first"][..., layout.states]
    rates = rates_among(trial.model.conformations.rates(values)[..., 0, :, :], layout.states)
    bins, unit = rates * layout.burst_s, np.eye(layout.states.size)
    stays = np.linalg.inv(unit * (1 + bins.sum(axis=-1))[..., None] - bins)
    shares = (first[..., None, :] @ stays)[..., 0, :]
    if layout.mean_rates:
        idle = values[IDLE][..., None]
        shares = (1 - idle) * shares + idle * values["idle_first"][..., layout.states]
    return shares / shares.sum(axis=-1, keepdims=True)


def quantities_of(conditions: Sequence[Measured], present: Flags, sets: int) -> list[Quantity]:
    """`present` is (conditions, conformations)."""
    size, quantities = present.shape[1], []
    for row, (kind, states) in enumerate(_labels(size)):
        scaled, errors, common, doubtful = (
            np.array([getattr(each, name)[row] for each in conditions])
            for name in ("scaled", "own_errors", "common", "doubtful")
        )
        known = np.isfinite(scaled)
        # A mean over different conformations is not one quantity. Of two, an exit is a rate.
        unlike = kind == "pace" and (present != present[0]).any()
        if not known.any() or unlike or (kind == "exit" and size == 2):
            continue
        systematic = _OWN_ERRORS.get(kind, _OWN_RATE_ERROR / 2 * scaled)
        # A correction applies only where it is significant. That must not make a difference.
        variances = errors**2 + systematic**2 + (doubtful - doubtful[known].mean()) ** 2
        # The pace shows best that all rates changed alike, so it weighs twice as much as all of
        # them. Of two shares, one tells all.
        of_rates = size * (1 + (size > 2))
        weight = {"pace": 2 * of_rates, "rate": 1 / (size - 1 or 1), "idle": 0.5}.get(kind, 1.0)
        quantities.append(
            Quantity(
                family=_FAMILIES.get(kind, "rates"),
                kind=kind,
                states=states,
                scaled=scaled,
                covariance=np.diag(variances) + common @ common.T,
                weight=0.0 if (kind, states, size) == ("share", (0,), 2) else weight,
                sets=sets,
            )
        )
    return quantities
