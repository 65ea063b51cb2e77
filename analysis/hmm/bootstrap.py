"""Intervals from refitting bursts drawn with replacement."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from ..arrays import Floats
from ..bursts.camera import CameraCounts
from ..bursts.data import BinnedBursts, Bursts
from ..tasks import MapTasks, Progress
from .free_model import levels_of
from .likelihood import Likelihood, Parameters
from .parameters import BACKGROUND_ERROR
from .results import AnyFit, HmmFit
from .search import free_climb

_REPLICAS_PER_TASK = 10

Refit = TypeVar("Refit")


def run_replicas(
    refit: Callable[[range], list[Refit]], replicas: int, progress: Progress, map_tasks: MapTasks
) -> list[Refit]:
    """`refit` seeds each replica by its number, so it does not matter where it runs."""
    firsts = range(0, replicas, _REPLICAS_PER_TASK)
    refits: list[Refit] = []
    for some in map_tasks(refit, [range(replicas)[n : n + _REPLICAS_PER_TASK] for n in firsts]):
        refits += some
        progress(len(refits) / replicas)
    return refits


def bootstrapped(
    fit: HmmFit,
    bursts: Bursts | BinnedBursts,
    shares: Floats,
    start: Parameters,
    *,
    replicas: int,
    seed: int,
    progress: Progress,
    map_tasks: MapTasks,
) -> HmmFit:
    """The fit with percentile intervals in place of those from the curvature."""
    refit = partial(_refit, bursts, shares, start, seed)
    models = run_replicas(refit, replicas, progress, map_tasks)
    return with_percentiles(fit, [(levels_of(each.emission), each.kinetics) for each in models])


def with_percentiles(fit: AnyFit, refits: list[tuple[Floats, Floats]]) -> AnyFit:
    """From the levels and rates of each refit."""

    def limits(values: list[Floats]) -> Floats:
        return np.moveaxis(np.quantile(values, [0.025, 0.975], axis=0, method="weibull"), 0, -1)

    rates = [each for _, each in refits]
    rates_ci, exits_ci = limits(rates), limits([each.sum(axis=1) for each in rates])
    # A climb stops near a rate of zero, never on it.
    rates_ci[..., 0] *= rates_ci[..., 0] > 1e-3 * rates_ci[..., 1]
    exits_ci[..., 0] *= exits_ci[..., 0] > 1e-3 * exits_ci[..., 1]
    with np.errstate(divide="ignore"):
        return replace(
            fit,
            levels_ci=limits([levels for levels, _ in refits]),
            rates_per_s_ci=rates_ci,
            dwells_ms_ci=1e3 / exits_ci[:, ::-1],
        )


def _refit(
    bursts: Bursts | BinnedBursts, shares: Floats, start: Parameters, seed: int, replicas: range
) -> list[Parameters]:
    shares_by_burst = np.split(shares, bursts.offsets[1:-1])
    doubt = 0.0 if isinstance(bursts, CameraCounts) else BACKGROUND_ERROR
    models = []
    for replica in replicas:
        rng = np.random.default_rng([seed, replica])
        drawn = rng.integers(len(bursts), size=len(bursts))
        # The background is uncertain too, so each replica is told a slightly different one.
        error = rng.lognormal(0, doubt, bursts.n_channels)
        sample = bursts[drawn]
        background_hz = sample.background_hz * error
        growth = background_hz.sum(axis=1) / sample.background_hz.sum(axis=1).clip(1e-300)
        likelihood = Likelihood.of(
            replace(sample, background_hz=background_hz),
            np.concatenate([shares_by_burst[i] * g for i, g in zip(drawn, growth, strict=True)]),
        )
        guess = start._replace(background_scale=start.background_scale / error)
        climb = free_climb(likelihood, guess).advance(200, 2e-3)
        models.append(climb.parameters.sorted_by_level())
    return models
