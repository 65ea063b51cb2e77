"""The conformations of a real sample, beside everything else that changes its colours."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Floats, Ints
from ..bursts.data import BinnedBursts, Bursts
from ..calibration import Calibration
from ..criteria import Dynamics, confidence_of
from ..hmm.binned import within_resolution
from ..hmm.bootstrap import run_replicas, with_percentiles
from ..hmm.fit import check_request, checked_sizes
from ..hmm.layout import plain_blas
from ..tasks import MapTasks, Progress, no_progress, part_of
from .alternatives import alternatives_by_views, alternatives_of, contradicts, why_of
from .answer import Answer, answer_of
from .check import checked
from .conformations import Conformations, Values
from .corrections import corrected
from .estimates import candidate_of, describe, reported_rates
from .fits import Fit
from .prepared import PreparedData
from .reading import as_given
from .results import SampleFit
from .selection import Selection
from .wording import capital, doubts_of, listed, notes_of, sentence_of

_TOLERANCE = 0.02


@plain_blas()
def fit_sample(
    bursts: Bursts | BinnedBursts,
    conformations: int | Iterable[int] | None = None,
    *,
    calibration: Calibration | None = None,
    bootstrap: int = 0,
    seed: int = 0,
    progress: Progress | None = None,
    map_tasks: MapTasks = map,
) -> SampleFit:
    """Find a sample's conformations and their rates. The result's `sentence` is the answer.

    Its `confidence` says how sure that is, and `alternatives` what else the data allow.
    Spread between molecules, idle molecules, missing, blinking and bleaching dyes, and other
    molecules in the focus are fitted beside them, each only where the data call for it.

    Args:
        conformations: One number, or several to choose from. By default 1 to 8.
        calibration: Levels stay proximity factors, but their spread becomes one of true distance.
        bootstrap: If not 0, take the intervals of levels and rates from this many resamplings.
        seed: Of the check and the bootstrap.
        progress: Called with the share that is done.
        map_tasks: A parallel `map` for the bootstrap, such as an executor's.
    """
    sizes = None if conformations is None else checked_sizes(conformations)
    check_request(bursts, bootstrap, seed)
    whole = progress or no_progress
    progress = part_of(whole, 0, 0.3 if bootstrap else 1)
    data = PreparedData(bursts, calibration or Calibration())
    selection = Selection(data, sizes, part_of(progress, 0, 0.6))
    answer = answer_of(selection, part_of(progress, 0.6, 0.85))
    trial, main = answer.trial, answer.main
    fit, brightness = describe(answer, bursts)
    if answer.times_needed > 1:
        fit = replace(fit, bursts_needed=_rounded_up(answer.times_needed * len(bursts)))
    else:
        verdict: Dynamics = "dynamic" if answer.dynamic else "static"
        fit = replace(fit, dynamics=verdict, ruled_out=answer.ruled_out)
    if not answer.dynamic and main.size > 1:
        fit = _with_slowest_dwells(fit)
    rungs = selection.rungs.values()
    models = tuple(candidate_of(each.reading.trial, why_of(each, selection)) for each in rungs)
    fit = replace(fit, models=models, alternatives=alternatives_of(answer, selection))
    if bootstrap and main.size:
        model = trial.model.conformations, trial.parts, dict(trial.values)
        refit = partial(_refit, trial.data, *model, main, answer.mean_rates, seed)
        refits = run_replicas(refit, bootstrap, part_of(whole, 0.3, 1), map_tasks)
        drawn = with_percentiles(fit, refits)
        fit = drawn if answer.dynamic else replace(fit, levels_ci=drawn.levels_ci)

    fit = judged(corrected(fit, trial, brightness), answer, seed)
    whole(1.0)
    return fit


def judged(fit: SampleFit, answer: Answer, seed: int) -> SampleFit:
    """With the plain views, the confidence, and the words."""
    data, check = answer.trial.data, checked(answer.trial, seed, answer.main)
    failed = [view for view in (check.views if check else ()) if not view.passed]
    against = [view.sentence for view in failed if contradicts(view, fit)]
    details = [f"{capital(view.sentence)}." for view in failed if view.name == "dwells"]
    alternatives = (*fit.alternatives, *alternatives_by_views(check, fit))
    weakest = as_given(answer.trial, answer.main).weakest if fit.n_states else None
    decided = not (fit.bursts_needed or against or (weakest and weakest.margin < 1))
    warnings = [*data.warnings, *doubts_of(fit, data.scales)]
    if against and not fit.bursts_needed:
        warnings.append(f"The data contradict this reading: {listed(against)}. Do not quote it.")
    fit = replace(
        fit,
        check=check,
        alternatives=alternatives,
        confidence=confidence_of(alternatives, decided=decided),
        notes=(*data.notes, *notes_of(answer), *details),
        warnings=tuple(warnings),
    )
    fit = within_resolution(fit)
    return replace(fit, sentence=sentence_of(fit, data.scales, len(data.bursts)))


def _with_slowest_dwells(fit: SampleFit) -> SampleFit:
    """Rates of zero have the upper limit of what is not ruled out."""
    most_per_s = fit.ruled_out.slowest_per_s if fit.ruled_out else np.nan
    rates_ci = np.zeros_like(fit.rates_per_s_ci)
    rates_ci[~np.eye(fit.n_states, dtype=bool), 1] = most_per_s
    dwells_ci = np.tile([1e3 / most_per_s, np.inf], (fit.n_states, 1))
    return replace(fit, rates_per_s_ci=rates_ci, dwells_ms_ci=dwells_ci)


def _rounded_up(count: float) -> int:
    unit = 10 ** max(int(math.log10(count)) - 1, 0)
    return math.ceil(count / unit - 1e-9) * unit


def _refit(
    data: PreparedData,
    levels: Conformations,
    parts: frozenset[str],
    start: Values,
    main: Ints,
    of_all: bool,
    seed: int,
    replicas: range,
) -> list[tuple[Floats, Floats]]:
    refits, count = [], data.bins.owners.size
    whole = Fit(data, levels, parts, start)
    for replica in replicas:
        drawn = np.random.default_rng([seed, replica]).integers(count, size=count)
        trial = whole.varied(sequences=drawn).settled(tolerance=_TOLERANCE)
        refits.append(
            (trial.levels[main], reported_rates(trial.model, trial.theta, main, of_all=of_all))
        )
    return refits
