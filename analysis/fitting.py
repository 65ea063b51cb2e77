"""The one-call fit of a free HMM, by any method."""

from collections.abc import Iterable
from dataclasses import replace
from typing import get_args

from .bursts.camera import CameraCounts, as_counts
from .bursts.data import BinnedBursts, Bursts
from .errors import InputError
from .hmm.binned import held_in_the_dark, within_resolution
from .hmm.doubts import with_reasons
from .hmm.fit import check_request, checked_sizes, fit_free
from .hmm.layout import plain_blas
from .hmm.paths import dwells_of
from .hmm.results import HmmFit, Method
from .published.fit import fit_binned
from .tasks import MapTasks, Progress, no_progress


@plain_blas()
def fit_hmm(
    bursts: Bursts | BinnedBursts,
    n_states: int | Iterable[int] | None = None,
    *,
    method: Method = "photon",
    bin_s: float = 1e-3,
    bootstrap: int = 0,
    seed: int = 0,
    progress: Progress | None = None,
    map_tasks: MapTasks = map,
) -> HmmFit:
    """Fit a hidden Markov model. Read the result's `warnings` before quoting it.

    Args:
        n_states: One number, or several among which the lowest BIC chooses. By default
            1 to 8, which the photon method leaves off two past the best.
        method: "photon" allows for background and needs no bins. It recognises traces in a
            camera's units. "beta" and "gaussian" are the published binned methods, with bins of
            `bin_s`.
        bootstrap: If not 0, take the intervals from this many refits of resampled bursts.
        seed: Of the starts, the check and the bootstrap. One seed always gives one result.
        progress: Called with the share that is done.
        map_tasks: A parallel `map` for the bootstrap, such as an executor's.
    """
    sizes, progress = checked_sizes(n_states), progress or no_progress
    check_request(bursts, bootstrap, seed)
    if method not in get_args(Method):
        raise InputError(f"There is no method {method!r}. Use photon, beta or gaussian.")
    if method != "photon":
        fit = fit_binned(
            bursts.binned(bin_s) if isinstance(bursts, Bursts) else bursts,
            sizes,
            method=method,
            seed=seed,
            progress=progress,
            bootstrap=bootstrap,
            map_tasks=map_tasks,
        )
        return with_reasons(within_resolution(fit))
    counts = as_counts(bursts) if isinstance(bursts, BinnedBursts) else bursts
    fit = fit_free(counts, sizes, n_states is None, bootstrap, seed, progress, map_tasks)
    if isinstance(counts, CameraCounts):
        path = held_in_the_dark(fit.path, counts)
        fit = replace(
            fit,
            path=path,
            dwells=dwells_of(bursts, path),
            background_hz=bursts.background_hz.mean(axis=0),
            warnings=(counts.note, *fit.warnings),
        )
    return with_reasons(within_resolution(fit))
