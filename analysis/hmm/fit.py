"""Levels and rates from bursts."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from ..arrays import Floats
from ..bursts.data import BinnedBursts, Bursts
from ..errors import InputError, NoBurstsError
from ..tasks import MapTasks, Progress, no_progress, part_of
from .bootstrap import bootstrapped
from .cycle import prevailing_cycle
from .doubts import doubts
from .free_model import levels_of, off_diagonal
from .layout import plain_blas
from .likelihood import Parameters
from .optimise import Optimiser, Uncertainty
from .parameters import share_limits, square_limits
from .paths import dwells_of
from .recolour import check_fit
from .results import AnyFit, Candidate, HmmFit
from .search import Search, bic_of

MAX_STATES = 16
AUTOMATIC_STATES = range(1, 9)
_LEAST_REPLICAS = 40
# A state that is expected to be left less often than this in all the data has no dwell.
_LEAST_EXITS = 0.1


def fit_free(
    bursts: Bursts | BinnedBursts,
    sizes: list[int],
    stop_early: bool,
    bootstrap: int,
    seed: int,
    progress: Progress,
    map_tasks: MapTasks,
) -> HmmFit:
    searched = 0.1 if bootstrap else 0.85
    search = Search(bursts, seed)
    climbs = search.run(sizes, stop_early=stop_early, progress=part_of(progress, 0, searched))
    resolved = {size: climb for size, climb in climbs.items() if _is_resolved(climb)} or climbs
    best = min(resolved.values(), key=bic_of)
    errors = best.finish()
    parameters = best.parameters.sorted_by_level()
    fit = _with_intervals(_describe(bursts, search, best), best, errors)
    fit = replace(
        fit,
        models=tuple(
            fit.models[0] if climb is best else _candidate(climb)
            for _, climb in sorted(climbs.items())
        ),
        check=check_fit(bursts, search.shares, parameters, seed),
    )
    if bootstrap:
        fit = bootstrapped(
            fit,
            bursts,
            search.shares,
            parameters,
            replicas=bootstrap,
            seed=seed,
            progress=part_of(progress, searched, 1),
            map_tasks=map_tasks,
        )
    progress(1.0)
    rivals = tuple(each for each in fit.models if each.n_states in resolved or each.bic > fit.bic)
    warnings = [*search.warnings, *doubts(replace(fit, models=rivals), parameters.background_scale)]
    if len(rivals) < len(fit.models):
        warnings.append(
            "Models with a lower BIC were passed over, since they have a state that lasts less "
            "than a bin. Steps within a bin look like that."
        )
    return replace(fit, warnings=tuple(warnings))


def _is_resolved(climb: Optimiser) -> bool:
    """Whether every state outlasts a bin, if there are bins."""
    return bool(climb.parameters.kinetics.sum(axis=1).max() * (climb.likelihood.step_s or 0) <= 1)


@plain_blas()
def refit_hmm(
    bursts: Bursts | BinnedBursts,
    n_states: int | Iterable[int] | None,
    previous: HmmFit | None,
    progress: Progress = no_progress,
) -> HmmFit:
    """A quick fit for a live display, without the check.

    It goes on from the previous fit only where that had the one size asked for and was
    sound, so that an early guess from a few bursts cannot stick.
    """
    sizes = checked_sizes(n_states)
    check_request(bursts)
    search = Search(bursts, 0)
    if previous and sizes == [previous.n_states] and previous.converged and not previous.warnings:
        ones = np.ones(bursts.n_channels)
        best = search.refine(
            Parameters(previous.rates_per_s, previous.emission, previous.first_state, ones)
        )
    else:
        best = min(search.run(sizes, stop_early=True, progress=progress).values(), key=bic_of)
    errors = best.finish()
    fit = _with_intervals(_describe(bursts, search, best), best, errors)
    return replace(fit, warnings=(*search.warnings, *doubts(fit, best.parameters.background_scale)))


def checked_sizes(n_states: Any) -> list[int]:
    if n_states is None:
        return list(AUTOMATIC_STATES)
    several = isinstance(n_states, Iterable) and not isinstance(n_states, str)
    sizes = list(n_states) if several else [n_states]
    if not sizes or not all(isinstance(n, Integral) and 1 <= int(n) <= MAX_STATES for n in sizes):
        raise InputError(
            f"The number of states is {n_states!r}. Give a whole number from 1 to {MAX_STATES}, "
            "or several, such as range(1, 9)."
        )
    return sorted({int(size) for size in sizes})


def check_request(bursts: Any, bootstrap: int = 0, seed: int = 0) -> None:
    if not isinstance(bursts, Bursts | BinnedBursts):
        raise InputError(
            f"A fit needs bursts, not {type(bursts).__name__}. Get them from find_bursts() "
            "or Bursts.from_arrays()."
        )
    if len(bursts) == 0 or (isinstance(bursts, BinnedBursts) and not bursts.counts.any()):
        raise NoBurstsError(
            "There are no bursts to fit. Check which detectors are donor and acceptor, lower "
            "the burst thresholds, or measure for longer."
        )
    if seed < 0:
        raise InputError(f"The seed is {seed}. Give a whole number from 0 up.")
    if bootstrap and bootstrap < _LEAST_REPLICAS:
        raise InputError(
            f"A bootstrap of {bootstrap} refits cannot give 95 % intervals. Ask for at least "
            f"{_LEAST_REPLICAS}; 200 is usual."
        )
    if bootstrap and len(bursts) < 10:
        raise InputError(
            f"A bootstrap resamples bursts, and there are only {len(bursts)}. Leave it out, "
            "or give at least 10."
        )


def dwells_ms_of(rates_per_s: Floats, duration_s: float) -> Floats:
    exits_per_s = rates_per_s.sum(axis=1)
    seen = exits_per_s * duration_s / len(exits_per_s) >= _LEAST_EXITS
    return np.where(seen, 1e3 / exits_per_s.clip(1e-100), np.inf)


def _candidate(climb: Optimiser) -> Candidate:
    parameters, bic = climb.parameters.sorted_by_level(), bic_of(climb)
    path_log_likelihood = climb.likelihood.viterbi(parameters)[0]
    return Candidate(
        n_states=parameters.first.size,
        log_likelihood=climb.log_likelihood,
        bic=bic,
        icl=bic + 2 * (climb.log_likelihood - path_log_likelihood),
        converged=climb.converged,
        levels=tuple(levels_of(parameters.emission).tolist()),
        dwells_ms=tuple(dwells_ms_of(parameters.kinetics, climb.likelihood.duration_s).tolist()),
    )


def _describe(bursts: Bursts | BinnedBursts, search: Search, climb: Optimiser) -> HmmFit:
    """The fit without its intervals."""
    parameters = climb.parameters.sorted_by_level()
    candidate, states, path = _candidate(climb), parameters.first.size, search.path(parameters)
    # Each state's expected photons. The Viterbi path would overlook a brief state.
    slopes = climb.likelihood.gradient(parameters)[1].emission
    signal = np.sum(slopes * parameters.emission, axis=1).clip(1e-100)
    return HmmFit(
        method="photon",
        levels=np.array(candidate.levels),
        levels_ci=np.full((states, 2), np.nan),
        rates_per_s=parameters.kinetics,
        rates_per_s_ci=np.full((states, states, 2), np.nan),
        dwells_ms=np.array(candidate.dwells_ms),
        dwells_ms_ci=np.full((states, 2), np.nan),
        emission=parameters.emission,
        first_state=parameters.first,
        occupancy=signal / signal.sum(),
        background_hz=bursts.background_hz.mean(axis=0) * parameters.background_scale,
        log_likelihood=candidate.log_likelihood,
        bic=candidate.bic,
        icl=candidate.icl,
        converged=candidate.converged,
        path=path,
        bin_s=climb.likelihood.step_s,
        dwells=dwells_of(bursts, path),
        models=(candidate,),
    )


def _with_intervals(fit: HmmFit, climb: Optimiser, errors: Uncertainty) -> HmmFit:
    free, order = climb.model.free, climb.parameters.level_order()

    def rate_roots(theta: Any) -> Any:
        return off_diagonal(free(theta, "rates"), order.size)[..., order, :][..., order]

    levels_ci = share_limits(errors.interval(lambda t: free(t, "emission")[..., order, 0]))
    return with_rate_intervals(replace(fit, levels_ci=levels_ci), rate_roots, errors)


def with_rate_intervals(
    fit: AnyFit, rate_roots: Callable[[Any], Any], errors: Uncertainty
) -> AnyFit:
    """Also with the dwells' intervals and the cycle. `rate_roots` maps theta to a matrix."""

    def exit_roots(theta: Any) -> Any:
        return np.sqrt(np.sum(rate_roots(theta) ** 2, axis=-1))

    rates_ci = square_limits(errors.interval(rate_roots))
    exits_ci = square_limits(errors.interval(exit_roots))
    # A sum of rates near zero has no one slope, so it is at least as open as each of them.
    exits_ci[:, 1] = np.maximum(exits_ci[:, 1], rates_ci[..., 1].max(axis=1))
    with np.errstate(divide="ignore"):
        dwells_ms_ci = 1e3 / exits_ci[:, ::-1]
    return replace(
        fit,
        rates_per_s_ci=rates_ci,
        dwells_ms_ci=dwells_ms_ci,
        cycle=prevailing_cycle(lambda t: rate_roots(t) ** 2, fit.occupancy, rates_ci, errors),
    )
