"""What the dyes tell beyond levels and rates: distances, populations, lifetimes, anisotropy."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, get_args

import numpy as np

from ...analysis.arrays import Floats
from ...analysis.bursts.bva import BurstVariance, burst_variance
from ...analysis.bursts.data import BinnedBursts, Bursts
from ...analysis.bursts.populations import Populations, fit_populations
from ...analysis.bursts.two_cde import alex_2cde, fret_2cde
from ...analysis.calibration import Calibration
from ...analysis.dyes.anisotropy import polarised_detectors, state_anisotropies
from ...analysis.dyes.distances import (
    Distances,
    Method,
    burst_distances,
    dwell_distances,
    state_distances,
)
from ...analysis.dyes.lifetimes import Decays, Lifetimes, decay_histograms, state_lifetimes
from ...analysis.dyes.response import Response, response_between_bursts
from ...analysis.errors import InputError, NoBurstsError
from ...analysis.hmm.results import HmmFit
from ...analysis.photons import ACCEPTOR, ACCEPTOR_EXCITED, DONOR
from ...analysis.sample.results import SampleFit
from ...drivers.source import SourceInfo
from ..files.readers import PhotonFile
from ..files.readers.response_file import load_response
from ..plain import plain
from ..setup import Setup

MOST_DECAY_CHI2 = 1.5
SCATTER_PHOTONS = 1 << 21
# This near to 0 or 1, an efficiency says more about the corrections than about the distance.
BLIND_MARGIN = 0.05
# Beyond these, a stoichiometry shows that the donor or the acceptor is dark.
BOTH_DYES = (0.15, 0.9)


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class DyeAnalysis:
    """Whatever the recording and the calibration do not allow is None, or left out."""

    bursts: Bursts | BinnedBursts
    fit: HmmFit
    calibration: Calibration
    populations: Populations | None
    variance: BurstVariance | None
    decays: Decays | None
    lifetimes: Lifetimes | None
    state_values: dict[str, tuple[Floats, Floats]]
    """Each quantity of the states, with its intervals, under its JSON key."""
    distances: dict[tuple[str, Method], Distances] = field(default_factory=dict)
    """Of "bursts" and of "dwells", by each method. Only `with_all_distances` fills it."""
    two_cde: dict[str, Floats] = field(default_factory=dict)
    """Each burst's "fret_2cde" and "alex_2cde", likewise."""

    @property
    def donor_alone_ns(self) -> float | None:
        """The donor's lifetime without an acceptor: as given, or else as seen."""
        seen = self.lifetimes and self.lifetimes.donor_alone_ns
        return self.calibration.donor_lifetime_ns or (seen if seen and np.isfinite(seen) else None)

    def states(self) -> list[dict[str, Any]]:
        """What each state's entry in the JSON gains."""
        entries: list[dict[str, Any]] = [{} for _ in range(self.fit.n_states)]
        for key, (values, intervals) in self.state_values.items():
            for entry, value, interval in zip(entries, values, intervals, strict=True):
                entry.update({key: value, f"{key}_ci": interval})
        return plain(entries)

    def summary(self) -> dict[str, Any]:
        """What the JSON gains at its top."""
        peaks, variance = self.populations, self.variance
        populations = peaks and _rows(
            level=peaks.centres,
            level_ci=peaks.centres_ci,
            width=peaks.widths,
            share=peaks.shares,
            share_ci=peaks.shares_ci,
        )
        groups = variance and _rows(
            acceptor_share=variance.shares,
            bursts=variance.bursts,
            deviation=variance.deviations,
            static_deviation=variance.static_deviations,
            limit=variance.limits,
            dynamic=variance.dynamic,
        )
        decays = self.lifetimes and {
            "response": self.lifetimes.response_origin,
            "response_width_ns": self.lifetimes.response_width_ns,
            "offsets_ns": self.lifetimes.offsets_ns,
            "donor_alone_ns": self.lifetimes.donor_alone_ns,
        }
        return plain(
            {
                "calibration": self.calibration,
                "populations": populations,
                "bva": groups,
                "decays": decays,
            }
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        doubts: list[str] = []
        # Its conformations have both dyes. What lacks one is a part of its own.
        of_sample = isinstance(self.fit, SampleFit)
        if self.calibration.forster_radius_nm is not None and not self.calibration.corrects:
            doubts.append(
                "The distances are uncorrected: they take gamma as 1, with no leakage and no "
                "direct excitation. Give the values of your dyes and filters."
            )
        if self.calibration.forster_radius_nm is not None:
            efficiencies = self.calibration.efficiency(self.fit.levels)
            states = np.flatnonzero(np.abs(efficiencies - 0.5) > 0.5 - BLIND_MARGIN) + 1
            if states.size:
                doubts.append(
                    f"Do not quote the distance of state {', '.join(map(str, states))}: its "
                    f"efficiency is within {BLIND_MARGIN} of 0 or 1, where a small error in the "
                    "corrections moves it far. Near 0, the acceptor may be missing or dark."
                )
        two_lasers = self.fit.emission.shape[1] > ACCEPTOR_EXCITED
        if self.calibration.forster_radius_nm and two_lasers and not of_sample:
            s = self.calibration.stoichiometry(self.fit.emission[:, : ACCEPTOR_EXCITED + 1])
            states = np.flatnonzero((s < BOTH_DYES[0]) | (s > BOTH_DYES[1])) + 1
            if states.size:
                doubts.append(
                    f"Do not quote the distance of state {', '.join(map(str, states))}: its "
                    "stoichiometry shows that one dye is missing or dark."
                )
        if not of_sample:
            doubts += self._of_the_decays()
        if self.lifetimes is None and self.calibration.irf_file and self.fit.n_states:
            doubts.append("The instrument's response was not used: the donor shows no decay.")
        return tuple(doubts)

    @property
    def notes(self) -> tuple[str, ...]:
        """A spread of distances bends a decay, so in a sample that is no cause for doubt."""
        return self._of_the_decays() if isinstance(self.fit, SampleFit) else ()

    def _of_the_decays(self) -> tuple[str, ...]:
        chi2 = self.lifetimes.reduced_chi2 if self.lifetimes else np.empty(0)
        states = np.flatnonzero(chi2 > MOST_DECAY_CHI2) + 1
        return (
            f"The donor decay of state {', '.join(map(str, states))} is not one exponential "
            "under the instrument's response, so its lifetime is only a mean.",
        ) * bool(states.size)


def _rows(**columns: Any) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def response_for(setup: Setup, recordings: Sequence[PhotonFile]) -> Response | None:
    """From the setup's file, or else from the scatter in the first recording, if it has any."""
    info = recordings[0].info if recordings else None
    if path := setup.calibration.irf_file:
        detectors = info.detector_map if info else setup.detectors
        return load_response(path, detectors=detectors, card=setup.card)
    if info and info.nanotime_s and info.nanotime_bins:
        return response_between_bursts(recordings[0].first_photons(SCATTER_PHOTONS))
    return None


def analyze_dyes(
    bursts: Bursts | BinnedBursts,
    fit: HmmFit,
    calibration: Calibration,
    source: SourceInfo | None = None,
    response: Response | None = None,
) -> DyeAnalysis:
    """Take from the fitted bursts all that their kind of recording allows."""
    populations = variance = decays = lifetimes = None
    values = {}
    level = state_distances(bursts, fit, calibration, "proximity")
    if calibration.corrects:
        values["efficiency"] = level.efficiencies, level.efficiencies_ci
    if calibration.forster_radius_nm is not None:
        counted = state_distances(bursts, fit, calibration, "likelihood")
        values["distance_nm"] = level.nm, level.nm_ci
        values["ml_distance_nm"] = counted.nm, counted.nm_ci
    with suppress(NoBurstsError):
        populations = fit_populations(bursts)
    if isinstance(bursts, Bursts):
        variance = burst_variance(bursts)
    if isinstance(bursts, Bursts) and source and source.detector_map:
        # Cards record nanotimes under a continuous laser too.
        with suppress(InputError):
            decays = decay_histograms(bursts, source.nanotime_s)
            if fit.n_states:
                lifetimes = state_lifetimes(
                    bursts,
                    fit,
                    source.detector_map,
                    source.nanotime_s,
                    calibration,
                    response=response,
                    laser_rate_hz=source.laser_rate_hz,
                )
        if lifetimes is not None:
            values["donor_lifetime_ns"] = lifetimes.ns, lifetimes.ns_ci
        acceptor = ACCEPTOR_EXCITED if bursts.n_channels > ACCEPTOR_EXCITED else ACCEPTOR
        for dye, channel in (("donor", DONOR), ("acceptor", acceptor)):
            if (
                fit.n_states
                and bursts.detectors is not None
                and polarised_detectors(source.detector_map, channel)[0]
            ):
                each = state_anisotropies(bursts, fit, source.detector_map, calibration, channel)
                values[f"{dye}_anisotropy"] = each.values, each.values_ci
    return DyeAnalysis(
        bursts=bursts,
        fit=fit,
        calibration=calibration,
        populations=populations,
        variance=variance,
        decays=decays,
        lifetimes=lifetimes,
        state_values=values,
    )


def with_all_distances(dyes: DyeAnalysis) -> DyeAnalysis:
    bursts, calibration = dyes.bursts, dyes.calibration
    distances = {}
    if calibration.corrects or calibration.forster_radius_nm is not None:
        for method in get_args(Method):
            distances["bursts", method] = burst_distances(bursts, calibration, method)
            distances["dwells", method] = dwell_distances(bursts, dyes.fit, calibration, method)
    two_cde = {}
    if isinstance(bursts, Bursts):
        two_cde["fret_2cde"] = fret_2cde(bursts)
        if bursts.n_channels > ACCEPTOR_EXCITED:
            two_cde["alex_2cde"] = alex_2cde(bursts)
    return replace(dyes, distances=distances, two_cde=two_cde)
