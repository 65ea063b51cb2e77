"""Distances, populations, burst variance and decays as columns of the exported tables."""

from typing import Any

import numpy as np

from ...analysis.arrays import Floats
from ...analysis.bursts.selection import signal_counts
from ..files.spreadsheet import Columns
from ..jobs.dye_analysis import DyeAnalysis


def with_limits(name: str, values: Floats, intervals: Floats) -> dict[str, Floats]:
    """The unit stays at the end of each heading."""
    unit = next((end for end in ("_nm", "_ns", "_ms", "_per_s") if name.endswith(end)), "")
    stem = name.removesuffix(unit)
    return {
        name: values,
        f"{stem}_low{unit}": intervals[:, 0],
        f"{stem}_high{unit}": intervals[:, 1],
    }


def _distance_columns(dyes: DyeAnalysis, of: str) -> dict[str, Floats]:
    columns: dict[str, Floats] = {}
    if dyes.calibration.corrects:
        ratio = dyes.distances[of, "proximity"]
        columns |= with_limits("corrected_e", ratio.efficiencies, ratio.efficiencies_ci)
    if dyes.calibration.forster_radius_nm is not None:
        ratio, counted = dyes.distances[of, "proximity"], dyes.distances[of, "likelihood"]
        columns |= with_limits("distance_nm", ratio.nm, ratio.nm_ci)
        columns |= with_limits("ml_distance_nm", counted.nm, counted.nm_ci)
    return columns


def dye_columns(dyes: DyeAnalysis) -> dict[str, Columns]:
    """Further columns for bursts, dwells and states, and three whole tables. Any may be empty."""
    bursts, calibration = dyes.bursts, dyes.calibration
    tables: dict[str, dict[str, Any]] = {"states": {}}
    tables |= {name: _distance_columns(dyes, name) for name in ("bursts", "dwells")}
    if bursts.n_channels > 2 and (calibration.corrects or calibration.beta != 1):
        tables["bursts"]["corrected_s"] = calibration.stoichiometry(signal_counts(bursts)[:, :3])
    tables["bursts"] |= dyes.two_cde
    if dyes.lifetimes:
        tables["bursts"]["donor_lifetime_ns"] = dyes.lifetimes.burst_ns
    for key, (values, intervals) in dyes.state_values.items():
        name = "corrected_e" if key == "efficiency" else key
        tables["states"] |= with_limits(name, values, intervals)
    if peaks := dyes.populations:
        tables["populations"] = {
            "population": np.arange(1, peaks.centres.size + 1),
            **with_limits("uncorrected_e", peaks.centres, peaks.centres_ci),
            "width_beyond_shot_noise": peaks.widths,
            **with_limits("share", peaks.shares, peaks.shares_ci),
        }
    if variance := dyes.variance:
        tables["bursts"]["bva_deviation"] = variance.burst_deviations
        tables["bva"] = {
            "raw_acceptor_share": variance.shares,
            "bursts": variance.bursts,
            "deviation": variance.deviations,
            "static_deviation": variance.static_deviations,
            "limit": variance.limits,
            "dynamic": variance.dynamic,
        }
    if decays := dyes.decays:
        tables["decays"] = {"time_ns": decays.times_ns} | {
            f"detector_{detector}_counts": counts
            for detector, counts in zip(decays.detectors, decays.counts, strict=True)
        }
    return dict(tables)
