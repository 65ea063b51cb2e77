"""Conditions taken from a short recording of the real sample."""

from dataclasses import replace
from typing import Any

import numpy as np

from ....analysis.bursts.data import Bursts
from ....analysis.rotor.fit import guess_rotor
from ....analysis.rotor.results import Rotor
from ...files.data_set import DataSet
from ...setup import Setup
from ..fcs import run_fcs
from ..search_files import search_recordings
from .conditions import Conditions

# In a Gaussian focus, FCS gives a molecule's brightness as the peak's divided by this.
_PEAK_OVER_BRIGHTNESS = 2**1.5
# A smaller share of idle or donor-only molecules is within a pilot's noise.
_LEAST_SHARE = 0.02
# An imperfection counts if its interval stays above this share of its value.
_SURE = 0.2


def measure_pilot(data: DataSet, setup: Setup) -> tuple[dict[str, Any], list[str]]:
    """Values for `Conditions`, and notes on what the pilot could not tell."""
    found = search_recordings(data.open(setup), setup)
    donor_hz, acceptor_hz = found.bursts.background_hz.mean(axis=0)[:2].tolist()
    values: dict[str, Any] = {"background_khz": (donor_hz / 1e3, acceptor_hz / 1e3)}
    notes = []

    both_hz = donor_hz + acceptor_hz
    settings = replace(
        setup.fcs, pair=("all", "all"), components=1, background_hz=(both_hz, both_hz)
    )
    if fit := run_fcs(found.recordings, replace(setup, fcs=settings)).fit:
        values |= {
            "peak_khz": _PEAK_OVER_BRIGHTNESS * fit.brightness_khz,
            "diffusion_time_ms": fit.tau_diff_ms,
            "molecules": fit.molecules,
        }
    else:
        notes.append("The pilot has no FCS decay, so it gave no brightness or diffusion time.")

    rings = replace(setup.rotor.or_step_size(), near_nm=None, far_nm=None)
    rotor = guess_rotor(found.bursts, rings, setup.calibration)
    if rotor is None or rotor.turning_share < _LEAST_SHARE:
        notes.append("The pilot shows no rotor, so it gave no dwell, geometry or mixture.")
        return values, notes
    radius_nm = setup.calibration.forster_radius_nm or Conditions().forster_radius_nm
    prevailing = min(max(rotor.prevailing_share, 0.5), 0.99)
    values |= {
        "dwell_ms": rotor.dwell_ms,
        "near_nm": max(radius_nm * rotor.near_r0, 0.5),
        "far_nm": min(radius_nm * rotor.far_r0, 30.0),
        "forward_to_backward": prevailing / (1 - prevailing),
        "idle_share": rotor.idle_share * (rotor.idle_share > _LEAST_SHARE),
        "donor_only_share": rotor.donor_only_share * (rotor.donor_only_share > _LEAST_SHARE),
    }
    values |= _flaws(rotor, radius_nm, found.bursts)
    notes.append(
        "The dwell, geometry and imperfections are those of the ring that fits the pilot best. "
        "A short pilot gives them only roughly."
    )
    return values, notes


def _flaws(rotor: Rotor, radius_nm: float, bursts: Bursts) -> dict[str, float]:
    """Those that the pilot shows beyond doubt."""

    def sure(numbers: dict[str, Any], key: str) -> float:
        limits = numbers[f"{key}_ci"]
        return numbers[key] if limits and limits[0] > _SURE * numbers[key] else 0.0

    flaws = {
        "spread_nm": radius_nm * sure(rotor.spread, "distance_r0"),
        "phase_spread_deg": sure(rotor.spread, "phase_deg"),
        "speed_spread": sure(rotor.spread, "speed"),
    }
    if dark := sure(rotor.sample, "acceptor_dark_share"):
        flaws |= {"blink_share": dark, "blink_ms": rotor.sample["acceptor_dark_ms"]}
    if per_s := sure(rotor.sample, "acceptor_bleach_per_s"):
        # The rate is that in the light which a typical photon sees.
        rates_hz = bursts.sizes / bursts.durations_s
        acceptor_hz = np.average(rates_hz, weights=bursts.sizes) * rotor.levels.mean()
        flaws["bleach_photons"] = max(float(acceptor_hz / per_s), 1.0)
    return flaws
