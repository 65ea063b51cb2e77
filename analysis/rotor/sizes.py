"""Fitting a ring of one size from that of another. Each fit is a task, which may run elsewhere."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..hmm.layout import plain_blas
from ..sample.fits import Fit
from ..tasks import MapTasks
from . import guesses
from .guesses import Start, ring_of
from .optimising import (
    CLOSELY,
    FAR_BEHIND,
    ROUGHLY,
    may_reach,
    penalised,
    raced,
    scored,
    unless_hopeless,
)


def fitted_apart(
    map_tasks: MapTasks, fit: Callable[..., Fit], tasks: Sequence[tuple[Fit, Any]]
) -> Iterator[Fit]:
    """`fit` of each trial with what goes with it. The photons stay here."""
    sent = [(copy(trial), given) for trial, given in tasks]
    for trial, _ in sent:
        trial.data = trial.data.without_photons()
    for (trial, _), result in zip(tasks, map_tasks(partial(_run, fit), sent), strict=True):
        result.data = trial.data
        yield result


def _run(fit: Callable[..., Fit], task: tuple[Fit, Any]) -> Fit:
    with plain_blas():
        return fit(*task)


def glanced_at(nearest: Fit, positions: int) -> Fit:
    return scored(nearest, _starts(nearest, positions)[:1])[0]


def resized(nearest: Fit, positions: int, *, needed: float, few: Any) -> Fit:
    starts = _starts(nearest, positions)
    if nearest.value > needed and abs(positions - ring_of(nearest).positions) == 1:
        return on_its_best_hill(scored(nearest, starts), needed)
    # The likelihood is rugged in N, so each still gets its own geometry.
    part = scored(nearest, starts, few)[0].advance(4, ROUGHLY)
    start = {name: part.values[name] for name in ("near", "far", "phase")}
    look = scored(nearest, [(ring_of(part), starts[0][1] | start)])
    return on_its_best_hill(look, needed) if may_reach(look[0], needed) else look[0]


def refined_like(richer: Fit, start: Start, *, needed: float) -> Fit:
    return unless_hopeless(richer.varied(conformations=start[0], **start[1]), needed)


def on_its_best_hill(starts: list[Fit], needed: float) -> Fit:
    """The mirror image of the best phase is a second hill, of nearly the same height."""
    trial, ring = raced(starts[:1], needed, CLOSELY), ring_of(starts[0])
    if ring.phase_rad is None:
        mirror = ring, {"phase": 2 * np.pi / ring.positions - trial.values["phase"]}
    else:
        mirror = replace(ring, phase_rad=-ring.phase_rad), {}
    if not may_reach(trial, needed):
        return trial
    mirrored = scored(trial, [mirror])[0]
    if mirrored.value > trial.value - FAR_BEHIND / 2:
        unless_hopeless(mirrored, trial.value)
    return max(trial, mirrored, key=penalised)


def _starts(nearest: Fit, positions: int) -> list[Start]:
    return list(guesses.like(replace(ring_of(nearest), positions=positions), nearest))
