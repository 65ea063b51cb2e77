"""The sample model, fitted to several conditions together."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Flags
from ..bursts.data import BinnedBursts, Bursts
from ..calibration import Calibration
from ..criteria import (
    FALSE_PART,
    LEAST_SETS,
    LEAST_SHARE,
    STRETCHES,
    needed_deviance,
    times_too_few,
)
from ..errors import InputError
from ..hmm.fit import check_request, checked_sizes
from ..hmm.layout import plain_blas
from ..hmm.optimise import Optimiser
from ..hmm.scheme.likelihood import SchemeLikelihood
from ..sample.answer import Answer
from ..sample.corrections import corrected
from ..sample.dynamics import Exchange
from ..sample.estimates import describe
from ..sample.fit import judged
from ..sample.fits import TOLERANCE, Fit
from ..sample.model import SampleModel
from ..sample.prepared import PreparedData
from ..sample.results import SampleFit
from ..sample.wording import listed
from ..tasks import MapTasks, Progress, no_progress
from .choice import Alone, Layout, common_layouts, common_size, look_alone, with_fewer
from .quantities import Measured, measured, quantities_of
from .results import Comparison
from .sharing import Peak, Tied, peak_of, tie

_BINS_TO_START = 50_000


@dataclass(frozen=True, slots=True)
class _Fitted:
    fit: SampleFit
    present: Flags
    measured: Measured


class _TiedFit(Fit):
    """A climb of a condition's own parameters. Its curvature lets no shared one move."""

    def __init__(self, data: PreparedData, layout: Layout, tied: Tied) -> None:
        self.data, self._look = data, False
        self._first_inverse = tied.own.root @ tied.own.root.T
        model = SampleModel(layout.levels, layout.parts, data.scales)
        likelihood = SchemeLikelihood(data.bins, model.wiring)
        Optimiser.__init__(self, likelihood, model, tied.own.theta, self._first_inverse)

    def _restart(self) -> None:
        self.inverse = self._first_inverse


def compare_samples(
    conditions: Mapping[str, Bursts | BinnedBursts],
    conformations: Sequence[int] | None = None,
    *,
    calibration: Calibration | None = None,
    seed: int = 0,
    progress: Progress = no_progress,
    map_tasks: MapTasks = map,
) -> Comparison:
    """Each condition has its own levels, rates and kinds of molecule. The dyes are shared."""
    names, bursts = list(conditions), list(conditions.values())
    sizes = None if conformations is None else checked_sizes(conformations)
    calibration = calibration or Calibration()
    for name, each in conditions.items():
        check_request(each, 0, seed)
        if (times := times_too_few(len(each), _photons(each))) > 1:
            raise InputError(
                f"{name} has {len(each)} burst(s), too few to compare. Measure at least "
                f"{np.ceil(times):.0f} times as long, or leave it out."
            )

    def for_each(work: Callable[[Any], Any], tasks: Sequence[Any], *span: float) -> list[Any]:
        results = []
        for result in map_tasks(work, tasks):
            results.append(result)
            progress(float(np.interp(len(results), [0, len(tasks)], span)))
        return results

    alone = for_each(partial(look_alone, calibration, sizes), bursts, 0, 0.6)
    if dark := [name for name, each in zip(names, alone, strict=True) if not each.main.size]:
        raise InputError(
            f"No molecule of {listed(dark)} has both dyes, so there is no FRET to compare. Leave "
            "that out. `substep analyze` says what it holds."
        )
    found = [each.main.size for each in alone]
    size = max(found) if sizes else common_size(found, [each.clear for each in alone])
    richer = [number for number, each in enumerate(alone) if each.main.size > size]
    fewer = for_each(partial(with_fewer, size), [alone[k] for k in richer], 0.6, 0.6)
    for number, each in zip(richer, fewer, strict=True):
        alone[number] = each
    alone = [replace(each, selection=None) for each in alone]
    tasks: list[Any] = list(zip(bursts, alone, common_layouts(alone), strict=True))
    climbed = for_each(partial(_peak, calibration), tasks, 0.6, 0.85)
    data, layouts, peaks = zip(*climbed, strict=True)
    ties, shared, apart = tie(peaks)
    tasks = list(zip(data, layouts, ties, strict=True))
    fitted: list[_Fitted] = for_each(partial(_fit_tied, seed), tasks, 0.85, 1)

    present = np.array([each.present for each in fitted])
    notes = [f"Each condition keeps its own value of {each}, which differs." for each in apart]
    if richer:
        notes.append(
            f"A further conformation shows weakly in {listed([names[k] for k in richer])}, and not "
            f"in the other conditions, so it is left out. To compare it, ask for {size + 1}."
        )
    if any(layout.mean_rates for layout in layouts):
        notes.append("Idle molecules cannot be told from slow ones, so rates are the mean of all.")
    still = [
        name
        for name, each in zip(names, fitted, strict=True)
        if each.fit.dynamics != "dynamic" and each.fit.rates_per_s.any()
    ]
    if still:
        notes.append(f"No steps are proven in {listed(still)}, so rates there are upper limits.")
    if lone := [name for name, each in conditions.items() if len(each) < LEAST_SETS]:
        notes.append(f"There are too few molecules in {listed(lone)} to show how they differ.")
    sets = min([STRETCHES, *(len(each) for each in bursts if len(each) >= LEAST_SETS)])
    return Comparison(
        names=names,
        fits=[each.fit for each in fitted],
        present=present,
        quantities=quantities_of([each.measured for each in fitted], present, sets),
        shared=shared,
        notes=[*notes, *_notes_on_states(names, layouts, present)],
    )


def _photons(bursts: Bursts | BinnedBursts) -> float:
    return float(bursts.ticks.size if isinstance(bursts, Bursts) else bursts.counts.sum())


@plain_blas()
def _peak(
    calibration: Calibration, task: tuple[Bursts | BinnedBursts, Alone, Layout]
) -> tuple[PreparedData, Layout, Peak]:
    bursts, alone, layout = task
    data = PreparedData(bursts, calibration, layout.bin_s)
    data.scales = replace(data.scales, burst_s=layout.burst_s, shortest_s=layout.bin_s)
    some = data.sample_of(_BINS_TO_START)
    start = layout.start
    trial = Fit(data, layout.levels, layout.parts, start, some, like=alone.trial).settled()
    if layout.second_start:
        needed = trial.value + needed_deviance(1, FALSE_PART) / 2
        rival = Fit(data, layout.levels, layout.second_parts, layout.second_start, some)
        in_order = np.all(np.diff(rival.settled(needed, 0.5).levels[layout.states]) > 0)
        if rival.value > needed and in_order:
            trial, layout, start = rival, replace(layout, parts=layout.second_parts), {}
    errors = trial.finish(TOLERANCE / 2, rounds=2)
    fine = data.refined(layout.fine_bin_s)
    if fine is not data or some.size < data.bins.owners.size:
        # Only the curvature comes from some bursts. The fit alone is nearer to the maximum of all.
        near = start if trial.size == alone.trial.size else {}
        trial = Fit(fine, layout.levels, layout.parts, near, like=trial)
        root = np.linalg.cholesky((trial.inverse + trial.inverse.T) / 2)
        errors = trial.advance(40, 3 * TOLERANCE).uncertainty(root)
    return fine, layout, peak_of(trial.model, errors)


@plain_blas()
def _fit_tied(seed: int, task: tuple[PreparedData, Layout, Tied]) -> _Fitted:
    data, layout, tied = task
    trial = _TiedFit(data, layout, tied)
    trial.advance(40, 3 * TOLERANCE)
    shares = trial.photon_shares()[layout.states]
    present = shares >= LEAST_SHARE / 2 * shares.sum()
    moving = float(layout.moving and present.sum() > 1)
    answer = Answer(
        trial=trial,
        main=layout.states[present],
        errors=tied.whole(trial.theta),
        exchange=Exchange(moving, moving),
        mean_rates=layout.mean_rates,
    )
    raw, brightness = describe(answer, data.bursts)
    fit = corrected(raw, trial, brightness)
    numbers = measured(trial, layout, tied, present, raw, fit)
    # With the dyes known from the other conditions, transitions may be plain that were not alone.
    plain = answer.dynamic and fit.dwells_ms_ci.max() < 1e3 * layout.burst_s
    # "Static" would need the search for what is ruled out, which `fit_sample` makes.
    seen = min(layout.exchange) >= 1 or plain
    fit = replace(
        fit, dynamics="dynamic" if seen else "undecided", alternatives=layout.alternatives
    )
    return _Fitted(judged(fit, answer, seed), present, numbers)


def _notes_on_states(
    names: Sequence[str], layouts: Sequence[Layout], present: Flags
) -> Iterator[str]:
    borrowed = np.array([each.levels.borrowed[each.states] for each in layouts])
    for state in range(present.shape[1]):
        if lacking := [names[int(k)] for k in np.flatnonzero(~present[:, state])]:
            yield f"Conformation {state + 1} is not seen in {listed(lacking)}."
        if helped := [names[int(k)] for k in np.flatnonzero((present & borrowed)[:, state])]:
            yield (
                f"Conformation {state + 1} is not resolved in {listed(helped)} alone, so its level "
                "there is held near that of the other conditions."
            )
