"""The published method: an HMM on binned proximity factors, by Baum-Welch and Viterbi."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Bytes, Floats
from ..bursts.data import BinnedBursts
from ..errors import NoBurstsError
from ..hmm.bootstrap import run_replicas
from ..hmm.doubts import doubts_of_any_method
from ..hmm.paths import dwells_of
from ..hmm.results import Candidate, HmmFit, Method
from ..tasks import MapTasks, Progress, no_progress, part_of
from .intervals import bootstrap_intervals, curvature_intervals, rates_of
from .likelihood import BinnedLikelihood, BinnedModel

# Each start gets a few rounds, and the best goes on until a round gains less than the tolerance.
TRIAL_ROUNDS, MOST_ROUNDS, TOLERANCE = 4, 300, 1e-4
LEAST_CHANCE = 1e-12


class _Climb(NamedTuple):
    log_likelihood: float
    model: BinnedModel
    converged: bool


def _normalised(chances: Floats) -> Floats:
    chances = np.maximum(chances, LEAST_CHANCE)
    return chances / chances.sum(axis=-1, keepdims=True)


def baum_welch_step(likelihood: BinnedLikelihood, model: BinnedModel) -> tuple[float, BinnedModel]:
    """The log-likelihood of a model, and a better model."""
    expected = likelihood.expect(model)
    return expected.log_likelihood, BinnedModel(
        likelihood.density.updated(model.density, expected.moments),
        _normalised(model.transition * expected.d_transition),
        _normalised(model.first * expected.d_first),
    )


def _climb(likelihood: BinnedLikelihood, model: BinnedModel, rounds: int) -> _Climb:
    """Baum-Welch, which leaps ahead after every two steps (SQUAREM) if that is a gain."""
    previous, reach = -np.inf, 4.0
    for _ in range(rounds):
        score, once = baum_welch_step(likelihood, model)
        if score - previous < TOLERANCE:
            return _Climb(score, model, True)
        previous = score
        score_once, twice = baum_welch_step(likelihood, once)
        # Square roots of the chances stay valid however far they are carried.
        a, b, c = (
            (m.density, np.sqrt(m.transition), np.sqrt(m.first)) for m in (model, once, twice)
        )
        steps = [y - x for x, y in zip(a, b, strict=True)]
        bends = [z - y - step for y, z, step in zip(b, c, steps, strict=True)]
        lengths = [sum(np.sum(part**2) for part in parts) + 1e-300 for parts in (steps, bends)]
        stride = np.clip(np.sqrt(lengths[0] / lengths[1]), 1, reach)
        density, transition, first = (
            x + 2 * stride * step + stride**2 * bend
            for x, step, bend in zip(a, steps, bends, strict=True)
        )
        leap = BinnedModel(
            likelihood.density.bounded(density), _normalised(transition**2), _normalised(first**2)
        )
        score_leap, settled = baum_welch_step(likelihood, leap)
        gained = score_leap >= score_once
        model, reach = (settled, 2 * reach) if gained else (twice, max(stride / 2, 1.0))
    return _Climb(likelihood.expect(model).log_likelihood, model, False)


def _starts(
    bins: BinnedBursts, n_states: int, smaller: Floats | None, rng: np.random.Generator
) -> Iterator[Floats]:
    """Levels to start from: evenly spread, drawn by chance, and splits of a smaller model."""
    runs = np.add.reduceat(bins.counts[:, :2], np.arange(0, len(bins.counts), 3))
    runs = runs[runs.sum(axis=1) > 0] if np.any(runs.sum(axis=1) > 0) else np.ones((1, 2))
    seen = (runs[:, 1] / runs.sum(axis=1)).clip(0.01, 0.99)
    places = (np.arange(n_states) + 0.5) / n_states
    yield np.quantile(seen, places)
    if n_states > 1:
        yield np.interp(places, [0, 1], np.quantile(seen, [0.01, 0.99]))
        yield np.quantile(seen, rng.random(n_states))
    if smaller is not None and smaller.size == n_states - 1:
        # Dim bins and steps within a bin make a state of their own, in the middle.
        yield np.append(smaller, smaller.mean())
        for state, level in enumerate(smaller):
            yield np.append(np.delete(smaller, state), [level - 0.04, level + 0.04])


def _best_of(likelihood: BinnedLikelihood, starts: Iterator[Floats]) -> _Climb:
    trials = []
    for levels in starts:
        n_states = levels.size
        # Equal levels would never part.
        levels = np.sort(levels).clip(0.01, 0.98) + np.linspace(0, 0.01, n_states)
        transition = 0.9 * np.eye(n_states) + 0.1 / n_states
        start = BinnedModel(likelihood.density.start(levels), transition, transition.mean(axis=0))
        trials.append(_climb(likelihood, start, TRIAL_ROUNDS))
    leader = max(trials, key=lambda trial: trial.log_likelihood)
    best = _climb(likelihood, leader.model, MOST_ROUNDS)
    density, transition, first = best.model
    order = np.argsort(density[0])
    return best._replace(
        model=BinnedModel(density[:, order], transition[np.ix_(order, order)], first[order])
    )


def _scored(
    likelihood: BinnedLikelihood, bins: BinnedBursts, climb: _Climb
) -> tuple[Candidate, Bytes]:
    """The published BIC counts Q² + 1 parameters, and takes the Viterbi dwells as the sample."""
    log_joint, path = likelihood.viterbi(climb.model)
    begins = np.append(True, path[1:] != path[:-1])
    begins[bins.offsets[:-1]] = True
    n_states = climb.model.first.size
    penalty = (n_states**2 + 1) * float(np.log(begins.sum()))
    return Candidate(
        n_states=n_states,
        log_likelihood=climb.log_likelihood,
        bic=penalty - 2 * climb.log_likelihood,
        icl=penalty - 2 * log_joint,
        converged=climb.converged,
        levels=tuple(climb.model.density[0].tolist()),
        dwells_ms=tuple(rates_of(climb.model.transition, bins.bin_s)[1].tolist()),
    ), path


def _warnings(bins: BinnedBursts, fit: HmmFit) -> Iterator[str]:
    background = bins.background_hz[:, :2].sum(axis=1) @ np.diff(bins.offsets) * bins.bin_s
    if (share := background / bins.counts[:, :2].sum()) > 0.02:
        yield (
            f"This method takes the background ({share:.0%} of the photons) for signal, which "
            "biases levels, dwells and the number of states. The intervals do not include that "
            "bias. The default method models the background."
        )
    if np.isnan(fit.levels_ci).any():
        yield "The data do not fix every level and rate, so intervals are missing."
    yield from doubts_of_any_method(fit)
    for state, dwell_ms in enumerate(fit.dwells_ms):
        if dwell_ms < 2e3 * bins.bin_s:
            yield f"State {state + 1} lasts under two bins, which is too brief to trust."


def _refit(
    bins: BinnedBursts, method: Method, start: BinnedModel, seed: int, replicas: range
) -> list[BinnedModel]:
    draws = (np.random.default_rng([seed, n]).integers(len(bins), size=len(bins)) for n in replicas)
    return [_climb(BinnedLikelihood(bins[d], method), start, MOST_ROUNDS).model for d in draws]


def fit_binned(
    bins: BinnedBursts,
    n_states: Sequence[int],
    *,
    method: Method = "beta",
    seed: int = 0,
    progress: Progress | None = None,
    bootstrap: int = 0,
    map_tasks: MapTasks = map,
) -> HmmFit:
    """Fit each number of states to the raw donor and acceptor counts; return the best by BIC."""
    if not np.any(bins.counts[:, :2].sum(axis=1) > 0):
        raise NoBurstsError("There are no counts to fit. Check the burst search and the channels.")
    report = progress or no_progress
    sizes, likelihood = sorted(set(n_states)), BinnedLikelihood(bins, method)
    rng = np.random.default_rng(seed)
    search_share, effort = 0.2 if bootstrap else 1.0, np.cumsum(np.square([0, *sizes]))
    climbs: list[_Climb] = []
    for index, size in enumerate(sizes):
        report(search_share * effort[index] / effort[-1])
        smaller = climbs[-1].model.density[0] if climbs else None
        climbs.append(_best_of(likelihood, _starts(bins, size, smaller, rng)))
    models, paths = zip(*(_scored(likelihood, bins, climb) for climb in climbs), strict=True)
    choice = int(np.argmin([model.bic for model in models]))
    best, model, path = models[choice], climbs[choice].model, paths[choice]

    if bootstrap:
        refit = partial(_refit, bins, method, model, seed)
        refits = run_replicas(refit, bootstrap, part_of(report, search_share, 1), map_tasks)
        intervals = bootstrap_intervals(refits, bins.bin_s)
    else:
        intervals = curvature_intervals(likelihood, model, bins.bin_s)
    report(1.0)
    levels = model.density[0]
    rates_per_s, dwells_ms = rates_of(model.transition, bins.bin_s)
    fit = HmmFit(
        method=method,
        levels=levels,
        levels_ci=intervals.levels,
        rates_per_s=rates_per_s,
        rates_per_s_ci=intervals.rates_per_s,
        dwells_ms=dwells_ms,
        dwells_ms_ci=intervals.dwells_ms,
        emission=np.column_stack([1 - levels, levels]),
        first_state=model.first,
        occupancy=np.bincount(path, minlength=levels.size) / path.size,
        background_hz=bins.background_hz.mean(axis=0),
        log_likelihood=best.log_likelihood,
        bic=best.bic,
        icl=best.icl,
        converged=best.converged,
        path=path,
        bin_s=bins.bin_s,
        dwells=dwells_of(bins, path),
        models=models,
    )
    return replace(fit, warnings=tuple(_warnings(bins, fit)))
