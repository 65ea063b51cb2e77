"""A correlation and its fit in words and tables."""

import numpy as np

from ..files.spreadsheet import Columns
from ..jobs.fcs import FcsResult
from .analysis_text import Table, aligned, number, origin, with_interval, wrapped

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


def fcs_overview(result: FcsResult) -> str:
    curve = result.curve
    streams = " with ".join(
        f"{name} ({number(rate / 1e3)} kHz)"
        for name, rate in zip(curve.pair, curve.rates_hz, strict=True)
    )
    return (
        f"{streams[0].upper()}{streams[1:]} over {number(curve.duration_s)} s: "
        f"{curve.lag_s.size} lags from {curve.lag_s[0]:.3g} to {curve.lag_s[-1]:.3g} s."
    )


def fcs_table(result: FcsResult) -> Table:
    """The fitted values. It is empty without a fit."""
    fit, focus = result.fit, result.focus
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


def fcs_text(result: FcsResult) -> str:
    """The result for the terminal, with every reason for doubt."""
    warnings = wrapped(f"Warning: {warning}" for warning in result.warnings)
    opening = "\n".join([*origin(result.simulated, result.warnings), fcs_overview(result)])
    return "\n\n".join(filter(None, [opening, aligned(fcs_table(result)), warnings]))


def fcs_columns(result: FcsResult) -> Columns:
    curve = result.curve
    model = np.full(curve.g.size, np.nan)
    if result.fit is not None:
        model[np.isin(curve.lag_s, result.fit.lag_s)] = result.fit.g
    return {
        "lag_s": curve.lag_s,
        "g": curve.g,
        "g_error": curve.g_error,
        "g_fit": model,
        "photon_pairs": curve.pairs,
    }
