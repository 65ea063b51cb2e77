"""What every fit owes to the bins that it was given."""

from dataclasses import replace

import numpy as np

from ..arrays import Bytes
from ..bursts.camera import CameraCounts
from .results import AnyFit


def held_in_the_dark(path: Bytes, counts: CameraCounts) -> Bytes:
    """No step is seen without light, so a dark bin has the state of the lit one before it.

    Those that open a trace have the state of its first lit one.
    """
    rows, lit, lengths = np.arange(path.size), ~counts.dark, np.diff(counts.offsets)
    before = np.maximum.accumulate(np.where(lit, rows, -1))
    after = np.minimum.accumulate(np.where(lit, rows, path.size - 1)[::-1])[::-1]
    return path[np.where(before >= np.repeat(counts.offsets[:-1], lengths), before, after)]


def within_resolution(fit: AnyFit) -> AnyFit:
    """With no state left more than once a bin.

    Beyond that, successive bins are as good as independent. The likelihood is then flat in the
    rates, and a climb comes to rest anywhere. So the rates into and out of such a state are slowed
    together, which keeps the populations, and become lower limits.
    """
    if fit.bin_s is None:
        return fit
    bin_ms = 1e3 * fit.bin_s
    models = tuple(
        replace(each, dwells_ms=tuple(max(dwell_ms, bin_ms) for dwell_ms in each.dwells_ms))
        for each in fit.models
    )
    excess = np.maximum(fit.rates_per_s.sum(axis=1) * fit.bin_s, 1.0)
    if not (brief := np.flatnonzero(excess > 1)).size:
        return replace(fit, models=models)

    slowing = np.maximum.outer(excess, excess)
    rates, touched = fit.rates_per_s / slowing, (slowing > 1) & ~np.eye(excess.size, dtype=bool)
    rates_ci = fit.rates_per_s_ci / slowing[..., None]
    rates_ci[touched, 1] = np.inf
    with np.errstate(divide="ignore"):
        dwells_ms = np.where(np.isfinite(fit.dwells_ms), 1e3 / rates.sum(axis=1), np.inf)
        longest_ms = np.fmax(1e3 / rates_ci[..., 0].sum(axis=1), fit.dwells_ms_ci[:, 1])
    warning = (
        f"Visits to state {', '.join(map(str, brief + 1))} last less than a bin of {bin_ms:g} ms, "
        "so the bins cannot resolve the rates in and out. Those given are only lower limits, and "
        "the visits may be noise or blurred steps. Use shorter bins, or fewer states."
    )
    dwells = tuple(dwells_ms.tolist())
    return replace(
        fit,
        rates_per_s=rates,
        rates_per_s_ci=rates_ci,
        dwells_ms=dwells_ms,
        dwells_ms_ci=np.column_stack([np.zeros(excess.size), longest_ms]),
        converged=False,
        cycle=None,
        models=tuple(
            replace(each, dwells_ms=dwells, converged=False)
            if each.n_states == fit.n_states
            else each
            for each in models
        ),
        warnings=(warning, *fit.warnings),
    )
