"""The job `fcs`: a correlation and its fit."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from ...analysis.arrays import Floats
from ...analysis.errors import InputError
from ...analysis.fcs.correlator import Correlation, Correlator
from ...analysis.fcs.fit import FcsFit, Focus, NoDecayError, calibrate_focus, fit_fcs
from ...analysis.fcs.settings import FcsSettings
from ...analysis.tasks import Progress, no_progress, part_of
from ...drivers.source import joint_origin
from ..files.data_set import DataSet
from ..files.readers import PhotonFile
from ..plain import plain
from ..setup import Setup
from .origin import PARTLY_SIMULATED

_NO_INTERVAL = ("background_corrected", "baseline", "reduced_chi2", "lag_s", "g")


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class FcsResult:
    """`fit` is None if there was no decay to fit, and a warning then says why."""

    curve: Correlation
    fit: FcsFit | None
    warnings: tuple[str, ...]
    focus: Focus | None = None
    simulated: bool = False

    def summary(self) -> dict[str, Any]:
        """The result as strict JSON."""
        curve = self.curve
        return plain(
            {
                "simulated": self.simulated,
                "pair": curve.pair,
                "duration_s": curve.duration_s,
                "rates_hz": curve.rates_hz,
                "fit": self._fit_summary(),
                "focus": self.focus,
                "warnings": self.warnings,
                "lag_s": curve.lag_s,
                "g": curve.g,
                "g_error": curve.g_error,
            }
        )

    def _fit_summary(self) -> dict[str, Any] | None:
        if self.fit is None:
            return None
        entries = {}
        for name in (field.name for field in fields(self.fit)):
            if name not in ("intervals", "warnings"):
                entries[name] = getattr(self.fit, name)
                if name not in _NO_INTERVAL:
                    entries[f"{name}_ci"] = self.fit.intervals.get(name)
        return entries

    def arrays(self) -> dict[str, Floats]:
        """The tables that an archive keeps beside the summary."""
        return {"lag_s": self.curve.lag_s, "g": self.curve.g, "g_error": self.curve.g_error}


def analyze_correlation(
    curve: Correlation, settings: FcsSettings, *, simulated: bool = False
) -> FcsResult:
    """Fit a curve. One that cannot be fitted is still a result."""
    try:
        fit = fit_fcs(curve, settings)
    except NoDecayError as error:
        warnings = (*curve.warnings, str(error))
        return FcsResult(curve=curve, fit=None, warnings=warnings, simulated=simulated)
    return FcsResult(curve=curve, fit=fit, warnings=fit.warnings, simulated=simulated)


def run_fcs(
    data: DataSet | Sequence[PhotonFile],
    setup: Setup,
    *,
    start_s: float = 0.0,
    stop_s: float | None = None,
    known_um2_per_s: float | None = None,
    progress: Progress = no_progress,
) -> FcsResult:
    """Correlate the same part of each file, and fit the curve. A known D sizes the focus."""
    recordings, settings = data.open(setup) if isinstance(data, DataSet) else data, setup.fcs
    if not recordings:
        raise InputError("There is nothing to correlate. Give at least one file.")
    by_colour = not all(stream[0].isdigit() for stream in settings.pair)
    maps = [r.require_detector_map() if by_colour else r.info.detector_map for r in recordings]
    clock_s = recordings[0].info.clock_s
    correlator = Correlator(clock_s, maps[0], settings, start_s=start_s, stop_s=stop_s)
    for index, (recording, detector_map) in enumerate(zip(recordings, maps, strict=True)):
        share = part_of(progress, index / len(recordings), (index + 1) / len(recordings))
        correlator.next_recording(recording.info.clock_s, detector_map)
        for chunk in recording.chunks(share):
            correlator.feed(chunk)
            if correlator.done:
                break
    source = replace(recordings[0].info, **joint_origin([each.info for each in recordings]))
    result = analyze_correlation(correlator.finish(), settings, simulated=source.simulated)
    if source.partly_simulated:
        result = replace(result, warnings=(PARTLY_SIMULATED, *result.warnings))
    if known_um2_per_s is not None and result.fit is not None:
        result = replace(result, focus=calibrate_focus(result.fit, known_um2_per_s))
    return result
