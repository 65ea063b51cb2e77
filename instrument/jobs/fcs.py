"""A correlation and its fit as one result, the same for a live run and for files."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from ...analysis.arrays import Floats
from ...analysis.errors import InputError
from ...analysis.fcs.correlator import Correlation, Correlator
from ...analysis.fcs.fit import FcsFit, Focus, NoDecayError, fit_fcs
from ...analysis.fcs.settings import FcsSettings
from ...analysis.tasks import Progress, no_progress, part_of
from ...drivers.source import joint_origin
from ..files.readers import PhotonFile
from ..plain import plain
from ..show.analysis_text import PARTLY_SIMULATED, Table, aligned, number, origin, with_interval

_LABELS = {
    "tau_diff_ms": "Diffusion time / ms",
    "diffusion_um2_per_s": "D / (µm²/s)",
    "slow_tau_diff_ms": "Slow diffusion time / ms",
    "slow_diffusion_um2_per_s": "Slow D / (µm²/s)",
    "slow_share": "Slow share of the amplitude",
    "molecules": "Molecules in the focus",
    "concentration_nm": "Concentration / nM",
    "brightness_khz": "Brightness / kHz",
    "triplet_share": "Triplet share",
    "triplet_us": "Triplet time / µs",
    "aspect": "Aspect of the focus",
}
_NEED_BACKGROUND = ("molecules", "concentration_nm", "brightness_khz")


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
            if name in _LABELS:
                entries[f"{name}_ci"] = self.fit.intervals.get(name)
        return entries

    def arrays(self) -> dict[str, Floats]:
        """The tables that an archive keeps beside the summary."""
        return {"lag_s": self.curve.lag_s, "g": self.curve.g, "g_error": self.curve.g_error}

    def overview(self) -> str:
        curve = self.curve
        streams = " with ".join(
            f"{name} ({number(rate / 1e3)} kHz)"
            for name, rate in zip(curve.pair, curve.rates_hz, strict=True)
        )
        return (
            f"{streams[0].upper()}{streams[1:]} over {number(curve.duration_s)} s: "
            f"{curve.lag_s.size} lags from {curve.lag_s[0]:.3g} to {curve.lag_s[-1]:.3g} s."
        )

    def table(self) -> Table:
        """The fitted values. It is empty without a fit."""
        fit, focus = self.fit, self.focus
        if fit is None:
            return []
        rows = [["Fit of 3D diffusion", "Value (95 % interval)"]]
        for name, label in _LABELS.items():
            if name in fit.intervals:
                text = with_interval(getattr(fit, name), fit.intervals[name])
                raw = name in _NEED_BACKGROUND and not fit.background_corrected
                rows.append([label, text + ", not corrected for background" * raw])
        if "aspect" not in fit.intervals:
            rows.append([_LABELS["aspect"], f"{number(fit.aspect)}, fixed"])
        rows.append(["Reduced χ²", number(fit.reduced_chi2, 2)])
        if focus is not None:
            rows += [
                ["Calibrated waist / µm", with_interval(focus.waist_um, focus.waist_um_ci)],
                ["Calibrated axial radius / µm", number(focus.axial_um)],
                ["Calibrated effective volume / fl", number(focus.volume_fl)],
            ]
        return rows

    def text(self) -> str:
        """The result for the terminal, with every reason for doubt."""
        warnings = (
            textwrap.fill(f"Warning: {warning}", 100, subsequent_indent="  ")
            for warning in self.warnings
        )
        opening = "\n".join([*origin(self.simulated, self.warnings), self.overview()])
        return "\n\n".join(filter(None, [opening, aligned(self.table()), "\n".join(warnings)]))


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


def correlate_files(
    recordings: Sequence[PhotonFile],
    settings: FcsSettings,
    *,
    start_s: float = 0.0,
    stop_s: float | None = None,
    progress: Progress = no_progress,
) -> FcsResult:
    """Stream the same part of each file through one correlator, and fit the curve."""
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
    return result
