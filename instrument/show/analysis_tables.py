"""An analysis as tables. Bursts and states are numbered from 1, as in the report."""

from typing import Any

import numpy as np

from ...analysis.arrays import Floats
from ...analysis.bursts import selection
from ...analysis.bursts.data import Bursts
from ...analysis.hmm.views import dwell_levels
from ...analysis.sample.results import SampleFit
from ..files.spreadsheet import Columns
from ..jobs.analyze import CHANNEL_NAMES, Analysis
from .dye_columns import dye_columns, with_limits
from .fcs_text import fcs_columns


def _by_channel(suffix: str, values: Floats) -> Columns:
    return {f"{name}_{suffix}": each for name, each in zip(CHANNEL_NAMES, values.T, strict=False)}


def _bursts(analysis: Analysis) -> Columns:
    bursts, names = analysis.bursts, file_names(analysis)
    columns: dict[str, Any] = {"burst": np.arange(len(bursts)) + 1}
    if isinstance(bursts, Bursts):
        columns["file"] = [names[number] for number in bursts.recordings]
        columns["start_s"] = bursts.start_ticks * bursts.clock_s
    else:
        columns["file"] = names
    columns["duration_ms"] = 1e3 * selection.burst_durations_s(bursts)
    columns |= _by_channel("photons", selection.burst_counts(bursts))
    columns |= _by_channel("background_hz", bursts.background_hz)
    columns["e_uncorrected"] = selection.proximity_factors(bursts)
    if bursts.n_channels > 2:
        columns["s_uncorrected"] = selection.stoichiometries(bursts)
    columns["viterbi_dwells"] = np.bincount(analysis.fit.dwells.bursts, minlength=len(bursts))
    return columns


def _dwells(analysis: Analysis) -> Columns:
    dwells = analysis.fit.dwells
    return {
        "burst": dwells.bursts + 1,
        "state": dwells.states + 1,
        "start_in_burst_ms": 1e3 * dwells.starts_s,
        "duration_ms": 1e3 * dwells.durations_s,
        "intermediary": dwells.intermediary,
        **_by_channel("photons", dwells.counts),
        "e_uncorrected": dwell_levels(analysis.bursts, analysis.fit),
    }


def _states(analysis: Analysis) -> Columns:
    fit = analysis.fit
    columns = {
        "state": np.arange(fit.n_states) + 1,
        **with_limits("level_uncorrected", fit.levels, fit.levels_ci),
        **with_limits("dwell_ms", fit.dwells_ms, fit.dwells_ms_ci),
        "viterbi_dwell_ms": fit.viterbi_dwells_ms,
        "occupancy": fit.occupancy,
    }
    if isinstance(fit, SampleFit):
        columns["burst_share"] = fit.first_state
        columns |= with_limits("spread_r0", fit.spreads_r0, fit.spreads_r0_ci)
    if fit.emission.shape[1] > 2:
        columns["s_uncorrected"] = fit.emission[:, :2].sum(axis=1)
    return columns


def _sample(fit: SampleFit) -> Columns:
    """One row: the verdict, and the parts beside the conformations."""
    columns: dict[str, Any] = {"sentence": [fit.sentence], "dynamics": [fit.dynamics]}
    columns["confidence"] = [fit.confidence]
    for name in (name for name in fit.sample if not name.endswith("_ci")):
        limits = np.array([fit.sample[f"{name}_ci"] or (None, None)], float)
        columns |= with_limits(name, np.array([fit.sample[name]], float), limits)
    return columns


def file_names(analysis: Analysis) -> list[str]:
    paths = [each.path for each in analysis.origins]
    alike = len({path.name for path in paths}) < len(set(paths))  # Each day may have its m000.spc.
    return [str(path) if alike else path.name for path in paths]


def analysis_tables(analysis: Analysis) -> dict[str, Columns]:
    fit = analysis.fit
    steps = np.nonzero(1 - np.eye(fit.n_states))
    tables: dict[str, Columns] = {
        "bursts": _bursts(analysis),
        "dwells": _dwells(analysis),
        "states": _states(analysis),
        "rates": {
            "from_state": steps[0] + 1,
            "to_state": steps[1] + 1,
            **with_limits("rate_per_s", fit.rates_per_s[steps], fit.rates_per_s_ci[steps]),
        },
        "models": {
            name: [getattr(model, name) for model in fit.models]
            for name in ("n_states", "log_likelihood", "bic", "icl", "converged", "why")
        },
    }
    if isinstance(fit, SampleFit):
        tables["sample"] = _sample(fit)
    for name, columns in dye_columns(analysis.dyes).items():
        if columns:
            tables[name] = {**tables.get(name, {}), **columns}
    if analysis.fcs:
        tables["fcs"] = fcs_columns(analysis.fcs)
    return tables
