"""The job `analyze`: bursts, their levels and rates, and what the dyes add."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...analysis.bursts.data import BinnedBursts, Bursts
from ...analysis.bursts.selection import burst_counts, signal_counts
from ...analysis.bursts.settings import BurstSearch
from ...analysis.errors import InputError
from ...analysis.fitting import fit_hmm
from ...analysis.hmm.results import HmmFit
from ...analysis.photons import Photons
from ...analysis.sample.fit import fit_sample
from ...analysis.sample.results import SampleFit
from ...analysis.tasks import MapTasks, Progress
from ...drivers.source import SourceInfo
from ..plain import plain
from ..setup import Setup
from .answer import answer_of
from .dye_analysis import DyeAnalysis, analyze_dyes, response_for, with_all_distances
from .fcs import FcsResult, run_fcs
from .origin import PARTLY_SIMULATED, Origin
from .search_files import Data, Steps, search_files, unwatched

CHANNEL_NAMES = ("donor", "acceptor", "acceptor_excited")
LEAST_SIGNAL_SHARE = 0.1
OPENING_PHOTONS = 1 << 18
_CHECK_KEYS = ("passed", "p_value", "misfit", "misfit_photons", "misfit_level")
_VIEW_KEYS = ("name", "passed", "misfit", "p_value", "sentence")


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Analysis:
    """Bursts, and all that was found in them."""

    bursts: Bursts | BinnedBursts
    fit: HmmFit
    dyes: DyeAnalysis
    setup: Setup
    source: SourceInfo | None
    origins: Sequence[Origin] = ()
    fcs: FcsResult | None = None
    trace_search: BurstSearch | None = None
    opening: Photons | None = None
    """The first photons of the first file, for a time trace. Only a report has them."""

    @property
    def simulated(self) -> bool:
        return self.source is not None and self.source.simulated

    def settings_used(self) -> dict[str, Any]:
        """The part of the setup that shaped this result, with the detectors that were used."""
        detectors = self.source.detector_map if self.source else self.setup.detectors
        used = {name: getattr(self.setup, name) for name in ("bursts", "analysis", "calibration")}
        return plain({"detectors": detectors, **used})

    def summary(self) -> dict[str, Any]:
        """The result as strict JSON. An unknown or unbounded number is None."""
        fit, bursts = self.fit, self.bursts
        check = fit.check and {key: getattr(fit.check, key) for key in _CHECK_KEYS}
        if check and fit.check:
            check["views"] = [{key: getattr(v, key) for key in _VIEW_KEYS} for v in fit.check.views]
        return plain(
            {
                **answer_of(fit),
                "simulated": self.simulated,
                "method": fit.method,
                "bursts": len(bursts),
                "burst_photons": round(burst_counts(bursts).sum()),
                **self._search(),
                "background_hz": dict(zip(CHANNEL_NAMES, fit.background_hz, strict=False)),
                "states": self._states(),
                "rates_per_s": fit.rates_per_s,
                "rates_per_s_ci": fit.rates_per_s_ci,
                "cycle": fit.cycle,
                "log_likelihood": fit.log_likelihood,
                "bic": fit.bic,
                "icl": fit.icl,
                "converged": fit.converged,
                "models": fit.models,
                "check": check,
                **self.dyes.summary(),
                "notes": [*getattr(fit, "notes", ()), *self.dyes.notes],
                "warnings": [*self._doubts_of_data(), *fit.warnings, *self.dyes.warnings],
            }
        )

    def _search(self) -> dict[str, Any]:
        if not isinstance(self.bursts, Bursts):
            return {"search": self.trace_search, "search_choice": None}
        choice, keys = self.bursts.choice, ("sentence", "molecules", "diffusion_time_ms")
        return {
            "search": self.bursts.search,
            "search_choice": choice and {key: getattr(choice, key) for key in keys},
        }

    def _doubts_of_data(self) -> Iterator[str]:
        if self.source and self.source.partly_simulated:
            yield PARTLY_SIMULATED
        counts = burst_counts(self.bursts).sum(axis=0)
        for name, count in zip(CHANNEL_NAMES[:2], counts, strict=False):
            if count == 0:
                yield (
                    f"The bursts hold no {name} photon at all, so the levels say nothing about "
                    "FRET. Check that detector, and which number it has."
                )
        if signal_counts(self.bursts).sum() < LEAST_SIGNAL_SHARE * counts.sum():
            yield (
                "The background accounts for nearly all photons of the bursts, so the levels rest "
                "on its exact value. Check any --background-hz, or raise the thresholds."
            )

    def _states(self) -> list[dict[str, Any]]:
        fit = self.fit
        columns = {
            "level": fit.levels,
            "level_ci": fit.levels_ci,
            "dwell_ms": fit.dwells_ms,
            "dwell_ms_ci": fit.dwells_ms_ci,
            "viterbi_dwell_ms": fit.viterbi_dwells_ms,
            "occupancy": fit.occupancy,
        }
        if isinstance(fit, SampleFit):
            columns["burst_share"] = fit.first_state
            columns |= {"spread_r0": fit.spreads_r0, "spread_r0_ci": fit.spreads_r0_ci}
            columns |= {"brightness": fit.brightness, "brightness_ci": fit.brightness_ci}
        if fit.emission.shape[1] > 2:
            columns["stoichiometry"] = fit.emission[:, :2].sum(axis=1)
        return [
            {name: values[state] for name, values in columns.items()} | from_dyes
            for state, from_dyes in enumerate(self.dyes.states())
        ]

    def arrays(self) -> dict[str, NDArray[Any]]:
        """The tables that an archive keeps beside the summary."""
        bursts, dwells = self.bursts, self.fit.dwells
        arrays: dict[str, NDArray[Any]] = {
            "burst_offsets": bursts.offsets,
            "burst_background_hz": bursts.background_hz,
            "viterbi_path": self.fit.path,
            "dwell_bursts": dwells.bursts,
            "dwell_states": dwells.states,
            "dwell_starts_s": dwells.starts_s,
            "dwell_durations_s": dwells.durations_s,
            "dwell_counts": dwells.counts,
            "dwell_intermediary": dwells.intermediary.astype(np.uint8),
        }
        if isinstance(bursts, Bursts):
            arrays["burst_start_ticks"] = bursts.start_ticks
            arrays["burst_stop_ticks"] = bursts.stop_ticks
            arrays["burst_counts"] = bursts.counts
        return arrays

    def for_report(self, fcs: FcsResult | None) -> "Analysis":
        """With what only pages and tables hold: a correlation, and each burst's distance."""
        return replace(self, dyes=with_all_distances(self.dyes), fcs=fcs)


def _fit(
    bursts: Bursts | BinnedBursts, setup: Setup, progress: Progress, map_tasks: MapTasks
) -> HmmFit:
    settings = setup.analysis
    how: dict[str, Any] = {"bootstrap": settings.bootstrap, "seed": settings.seed}
    how |= {"progress": progress, "map_tasks": map_tasks}
    if settings.fits_sample:
        return fit_sample(bursts, settings.n_conformations, calibration=setup.calibration, **how)
    bin_s = settings.bin_ms * 1e-3
    return fit_hmm(bursts, settings.n_states, method=settings.method, bin_s=bin_s, **how)


def run_analysis(
    data: Data,
    setup: Setup,
    steps: Steps = unwatched,
    *,
    for_report: bool = False,
    map_tasks: MapTasks = map,
) -> Analysis:
    """Find the bursts and fit them. A result that is to be written out needs `for_report`."""
    setup = setup.for_analysis()
    found = search_files(data, setup, steps)
    bursts, settings = found.bursts, setup.analysis
    response = response_for(setup, found.recordings)
    if isinstance(bursts, BinnedBursts):
        settings = replace(settings, bin_ms=1e3 * bursts.bin_s)
    setup = replace(setup, analysis=settings)
    fit = _fit(bursts, setup, steps("Fitting"), map_tasks)
    analysis = Analysis(
        bursts=bursts,
        fit=fit,
        dyes=analyze_dyes(bursts, fit, setup.calibration, found.source, response),
        setup=setup,
        source=found.source,
        origins=found.origins,
        trace_search=found.trace_search,
    )
    if not for_report:
        return analysis
    if found.recordings:
        analysis = replace(analysis, opening=found.recordings[0].first_photons(OPENING_PHOTONS))
    fcs = None
    choice = bursts.choice if isinstance(bursts, Bursts) else None
    if choice and choice.molecules in ("held", "steady"):
        return analysis.for_report(None)  # Nothing diffuses.
    with suppress(InputError):  # Traces cannot be correlated, nor the photons of one channel.
        fcs = run_fcs(found.recordings, setup)
    return analysis.for_report(fcs)
