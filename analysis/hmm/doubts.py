"""The reasons not to trust a fit, in plain words."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from .results import Candidate, HmmFit

# On the usual scale of evidence, a BIC difference under 10 is not "very strong".
_CLOSE_BIC = 10.0
_LEAST_PHOTONS_PER_VISIT = 20
_LEAST_VISITS = 10
_LEAST_OCCUPANCY = 0.01
# In mean lengths of a burst. Steps this rare are no commoner than a second molecule may be.
_LONGEST_DWELL = 4
_ODD_BACKGROUND_FACTOR = 1.35


def doubts(fit: HmmFit, background_scale: Floats) -> tuple[str, ...]:
    """States are numbered from 1, as in the tables."""
    return (*doubts_of_any_method(fit), *_of_the_states(fit), *_of_the_whole(fit, background_scale))


def with_reasons(fit: HmmFit) -> HmmFit:
    """With the `why` of each model."""

    def why(model: Candidate) -> str:
        if model.n_states == fit.n_states:
            return "Taken: it has the lowest BIC." if len(fit.models) > 1 else "Taken, as asked."
        if model.bic < fit.bic:
            return "Not taken: it has a state that lasts less than a bin."
        return f"Not taken: its BIC is {model.bic - fit.bic:.0f} higher."

    return replace(fit, models=tuple(replace(each, why=why(each)) for each in fit.models))


def close_models(fit: HmmFit) -> list[Candidate]:
    """The others that BIC hardly tells from the one taken, or that ICL prefers."""
    best_icl = min(model.icl for model in fit.models)
    others = (model for model in fit.models if model.n_states != fit.n_states)
    return [each for each in others if each.bic - fit.bic < _CLOSE_BIC or each.icl == best_icl]


def doubts_of_any_method(fit: HmmFit) -> Iterator[str]:
    if not fit.converged:
        yield "The fit did not converge, so its values and intervals may be off. Try fewer states."
    if len(fit.models) < 2:
        return
    by_icl = min(fit.models, key=lambda model: model.icl).n_states
    if by_icl != fit.n_states:
        yield (
            f"The criteria disagree: BIC prefers {_states(fit.n_states)} and ICL {by_icl}. ICL "
            "also asks that the states be told apart along the path, so the others may be "
            "blinking, or one level wider than shot noise. The number of states is not settled."
        )
    if fit.n_states == max(model.n_states for model in fit.models):
        yield (
            f"The best model is the largest tried ({_states(fit.n_states)}), so a larger one may "
            "fit better still. Try more states."
        )
    second = sorted(fit.models, key=lambda model: model.bic)[1]
    if second.bic - fit.bic < _CLOSE_BIC:
        yield (
            f"The model with {_states(second.n_states)} is almost as good: its BIC is only "
            f"{second.bic - fit.bic:.1f} higher. More data would decide."
        )


def _of_the_states(fit: HmmFit) -> Iterator[str]:
    if fit.n_states == 1:
        return
    visits = np.bincount(fit.dwells.states, minlength=fit.n_states)
    photon_rate_hz = fit.dwells.counts.sum() / fit.dwells.durations_s.sum()
    for state, level in enumerate(fit.levels):
        name = f"State {state + 1} (level {level:.2f})"
        photons = photon_rate_hz * fit.dwells_ms[state] / 1e3
        if photons < _LEAST_PHOTONS_PER_VISIT:
            yield (
                f"{name} is too brief to trust: its dwell of {fit.dwells_ms[state]:.2g} ms holds "
                f"about {photons:.0f} photons."
            )
        if visits[state] < _LEAST_VISITS or fit.occupancy[state] < _LEAST_OCCUPANCY:
            yield (
                f"{name} is too rare to trust: {_counted(visits[state], 'visit')}, with "
                f"{100 * fit.occupancy[state]:.1f} % of the data."
            )
        alike = state > 0 and fit.levels_ci[state, 0] < fit.levels_ci[state - 1, 1]
        if alike and fit.emission.shape[1] == 2:
            yield f"{name} cannot be told from state {state} by its level."
    burst_ms = 1e3 * fit.dwells.durations_s.sum() / (fit.dwells.bursts[-1] + 1)
    slow = np.flatnonzero(np.isfinite(fit.dwells_ms) & (fit.dwells_ms > _LONGEST_DWELL * burst_ms))
    if slow.size:
        yield (
            f"The dwell of state {', '.join(map(str, slow + 1))} far outlasts a burst "
            f"({burst_ms:.3g} ms on average), so it is only a lower limit. A second molecule "
            "within a burst looks like a step: these molecules may not step at all."
        )
    bounded = np.argwhere((fit.rates_per_s_ci[..., 0] == 0) & ~np.eye(fit.n_states, dtype=bool))
    if len(bounded):
        yield (
            "These rates are only bounded, and may be zero: "
            + ", ".join(f"{origin + 1} to {target + 1}" for origin, target in bounded)
            + ". Quote the upper limit of each interval, not the rate."
        )


def _of_the_whole(fit: HmmFit, background_scale: Floats) -> Iterator[str]:
    if fit.check is not None and not fit.check.passed:
        faults = "; ".join(view.sentence for view in fit.check.views if not view.passed)
        yield (
            f"The model fails the check of the fit: {faults}. A state may be missing, or levels "
            "may vary between molecules. The intervals assume that the model is right."
        )
    factor = max(background_scale, key=lambda scale: abs(np.log(scale)))
    if abs(np.log(factor)) > np.log(_ODD_BACKGROUND_FACTOR):
        yield (
            f"The colours ask for {factor:.2f} times the background that was measured between "
            "bursts. The model may be wrong, or dim molecules may differ from bright ones."
        )


def _states(count: int) -> str:
    return _counted(count, "state")


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}" + "s" * int(count != 1)
