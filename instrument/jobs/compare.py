"""The job `compare`: do levels, rates or shares differ between conditions?"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...analysis.bursts.choice import choose_search
from ...analysis.bursts.data import BinnedBursts, Bursts
from ...analysis.bursts.settings import BurstSearch, SearchChoice
from ...analysis.comparison.contrasts import Quantity
from ...analysis.comparison.results import Comparison
from ...analysis.comparison.rotors import compare_rotors
from ...analysis.comparison.samples import compare_samples
from ...analysis.comparison.series import (
    Line,
    MichaelisMenten,
    amounts_of,
    fit_line,
    fit_michaelis_menten,
)
from ...analysis.comparison.wording import label_of, sentence_of
from ...analysis.errors import InputError, NoBurstsError
from ...analysis.rotor.fit import check_geometry
from ...analysis.rotor.results import RotorFit
from ...analysis.sample.results import SampleFit
from ...analysis.tasks import MapTasks
from ..files.data_set import DataSet
from ..files.readers import PhotonFile
from ..files.readers.notes import note, notes_unsaid
from ..files.readers.text_traces import are_traces
from ..plain import plain
from ..setup import Setup
from .agreement import require_same_instrument
from .origin import PARTLY_SIMULATED
from .search_files import Found, Steps, search_files, unwatched


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class ComparisonResult:
    comparison: Comparison
    found: Sequence[Found[Bursts | BinnedBursts]]
    """The bursts of each condition, and where they came from."""
    setup: Setup
    """With the search that was used."""

    def summary(self) -> dict[str, Any]:
        """The result as strict JSON. An unknown or unbounded number is None."""
        comparison, sources = self.comparison, [each.source for each in self.found]
        simulated = [bool(each and each.simulated) for each in sources]
        mixed = len(set(simulated)) > 1 or any(each and each.partly_simulated for each in sources)
        return plain(
            {
                "sentence": sentence_of(comparison),
                "confidence": comparison.confidence,
                "differs": comparison.differs,
                "p_values": comparison.family_p_values,
                "model": "rotor" if isinstance(comparison.fits[0], RotorFit) else "sample",
                "simulated": any(simulated),
                "reference": comparison.names[0],
                "conditions": [self._condition(k) for k in range(len(comparison.names))],
                "quantities": list(self._quantities()),
                "series": self._series(),
                "shared": comparison.shared,
                "notes": comparison.notes,
                "warnings": [*[PARTLY_SIMULATED] * mixed, *comparison.warnings, *self._doubts()],
            }
        )

    def curves(self, rate: Quantity) -> tuple[Line | None, MichaelisMenten | None]:
        """Of a rate against the conditions' names, which must be amounts."""
        amounts = amounts_of(self.comparison.names)
        assert amounts
        return fit_line(amounts.values, rate), fit_michaelis_menten(amounts.values, rate)

    def _doubts(self) -> Iterator[str]:
        """Each once, with the conditions that it is about."""
        about: dict[str, list[str]] = {}
        for number, name in enumerate(self.comparison.names):
            for text in self.comparison.fits[number].warnings:
                about.setdefault(text, []).append(name)
        return (f"{', '.join(names)}: {text}" for text, names in about.items())

    def _condition(self, number: int) -> dict[str, Any]:
        found, fit = self.found[number], self.comparison.fits[number]
        entry = {
            "name": self.comparison.names[number],
            "files": list(dict.fromkeys(each.path for each in found.origins)),
            "notes": list(dict.fromkeys(text for each in found.origins for text in each.notes)),
            "bursts": len(found.bursts),
            "search": getattr(found.bursts, "search", found.trace_search),
        }
        entry |= {"confidence": fit.confidence, "alternatives": fit.alternatives}
        if isinstance(fit, SampleFit):
            return entry | self._of_sample(number, fit)
        keys = "verdict", "positions", "sentence", "confidence", "alternatives"
        rotor = {key: getattr(fit, key) for key in keys}
        rotor |= {key: getattr(fit.rotor, key, None) for key in ("dwell_ms", "dwell_ms_ci")}
        return entry | {"states": [], "rates_per_s": [], "rates_per_s_ci": [], "rotor": rotor}

    def _of_sample(self, number: int, fit: SampleFit) -> dict[str, Any]:
        """Every condition lists every conformation, so that one number means one of them."""
        present, size = self.comparison.present[number], self.comparison.present.shape[1]
        columns = {
            "level": fit.levels,
            "level_ci": fit.levels_ci,
            "dwell_ms": fit.dwells_ms,
            "dwell_ms_ci": fit.dwells_ms_ci,
            "spread_r0": fit.spreads_r0,
            "spread_r0_ci": fit.spreads_r0_ci,
        }
        calibration = self.setup.calibration
        levels = np.column_stack([fit.levels, fit.levels_ci])
        efficiencies, distances_nm = calibration.with_errors(calibration.efficiency(levels))
        if calibration.corrects:
            columns |= {"efficiency": efficiencies[:, 0], "efficiency_ci": efficiencies[:, 1:]}
        if calibration.forster_radius_nm:
            columns |= {"distance_nm": distances_nm[:, 0], "distance_nm_ci": distances_nm[:, 1:]}
        rows = np.cumsum(present) - 1
        states = [
            {"present": there, "share": 1.0, "share_ci": None}
            | {key: values[row] if there else None for key, values in columns.items()}
            for there, row in zip(present, rows, strict=True)
        ]
        for each in self.comparison.quantities:
            if each.kind == "share":
                share = {"share": each.values[number], "share_ci": each.values_ci[number]}
                states[each.states[0]] |= share
        rates, rates_ci = np.full((size, size), np.nan), np.full((size, size, 2), np.nan)
        rates[np.ix_(present, present)] = fit.rates_per_s
        if fit.rates_per_s.any():
            rates_ci[np.ix_(present, present)] = fit.rates_per_s_ci
        return {
            "steps_seen": fit.dynamics == "dynamic",
            "states": states,
            "rates_per_s": rates,
            "rates_per_s_ci": rates_ci,
            "sample": fit.sample,
        }

    def _quantities(self) -> Iterator[dict[str, Any]]:
        comparison = self.comparison
        for each, p_value in zip(comparison.quantities, comparison.p_values, strict=True):
            ratios = []
            for number, name in list(enumerate(comparison.names))[1:]:
                ratio, ratio_ci = each.ratio(number, 0)
                ratios.append({"condition": name, "ratio": ratio, "ratio_ci": ratio_ci})
                if each.kind == "level":
                    gap, gap_ci = each.difference(number, 0)
                    ratios[-1] |= {"difference": gap, "difference_ci": gap_ci}
                if each.kind == "step":
                    with np.errstate(divide="ignore"):
                        inverse = 1 / np.array([ratio, *ratio_ci[::-1]])
                    ratios[-1] |= {"dwell_ratio": inverse[0], "dwell_ratio_ci": inverse[1:]}
            yield _named(each) | {
                "family": each.family,
                "values": each.values,
                "values_ci": each.values_ci,
                "p_value": p_value,
                "differs": each in comparison.differing,
                "ratios": ratios,
            }

    def _series(self) -> dict[str, Any] | None:
        if not (amounts := amounts_of(self.comparison.names)):
            return None
        fits = [
            _named(each)
            | {
                "line": fit_line(amounts.values, each),
                "michaelis_menten": fit_michaelis_menten(amounts.values, each),
            }
            for each in self.comparison.quantities
            if each.kind in ("rate", "step")
        ]
        return {"amounts": amounts.values, "unit": amounts.unit, "of": amounts.of, "fits": fits}


def _named(quantity: Quantity) -> dict[str, Any]:
    return {"name": label_of(quantity), "kind": quantity.kind, "states": quantity.states}


def run_comparison(
    conditions: Mapping[str, DataSet],
    setup: Setup,
    steps: Steps = unwatched,
    *,
    rotor: bool = False,
    map_tasks: MapTasks = map,
) -> ComparisonResult:
    """With `rotor`, the dwell of a ring is compared in place of the sample model's numbers."""
    _check_conditions(conditions)
    settings = setup.analysis
    if rotor:
        check_geometry(setup.rotor, setup.calibration)
    elif not settings.fits_sample:
        raise InputError(
            "Conditions are compared with the sample model, but the setup asks for a free HMM. "
            "Remove states and method from [analysis], or give --conformations."
        )
    setup = setup.for_analysis(rotor=rotor)
    recordings = _opened(conditions, setup)
    setup = replace(setup, bursts=_one_search(recordings, setup.bursts))
    said = [text for each in recordings for text in each.notes]

    found: list[Found[Bursts | BinnedBursts]] = []
    tell = steps("Finding bursts")
    for each in map_tasks(partial(_search, setup), list(conditions.items())):
        found.append(each)
        for text in (text for origin in each.origins for text in origin.notes):
            note(said, text)
        tell(len(found) / len(conditions))
    _require_same_bins(found)
    bursts = {name: each.bursts for name, each in zip(conditions, found, strict=True)}
    how: dict[str, Any] = {"calibration": setup.calibration, "seed": settings.seed}
    how |= {"progress": steps("Fitting"), "map_tasks": map_tasks}
    if rotor:
        comparison = compare_rotors(bursts, setup.rotor, **how)
    else:
        comparison = compare_samples(bursts, settings.n_conformations, **how)
    return ComparisonResult(comparison=comparison, found=found, setup=setup)


def _check_conditions(conditions: Mapping[str, DataSet]) -> None:
    if len(conditions) < 2:
        raise InputError("A comparison needs two conditions or more, as in wt=wt*.h5 mutant=m*.h5.")
    owners: dict[Path, str] = {}
    for name, data in conditions.items():
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise InputError(f"{name!r} cannot name a condition. Give a line of plain text.")
        if not data.paths:
            raise InputError(f"{name} has no files. Give at least one.")
        for path in data.paths:
            if (owner := owners.setdefault(path.resolve(), name)) != name:
                raise InputError(
                    f"{path} is in both {owner} and {name}. Give each file to one condition, and "
                    "check what the wildcards match."
                )


def _opened(conditions: Mapping[str, DataSet], setup: Setup) -> list[PhotonFile]:
    """All the recordings, if they go together. Text traces give none."""
    firsts = {are_traces(each.paths, each.format): each.paths[0] for each in conditions.values()}
    if len(firsts) > 1:
        raise InputError(
            f"{firsts[True]} is a binned trace, and {firsts[False]} holds photons. Compare only "
            "files of one kind."
        )
    if True in firsts:
        return []
    recordings = [each for data in conditions.values() for each in data.open(setup)]
    require_same_instrument(recordings)
    return recordings


def _one_search(recordings: Sequence[PhotonFile], search: BurstSearch) -> BurstSearch:
    """Searches that differ would select differently, which could pass for a difference."""
    if not recordings:
        return search
    streams = [(each.info.clock_s, each.require_detector_map(), each.chunks) for each in recordings]
    chosen = choose_search(streams, search)
    # The search for held molecules holds the background of the recording that it was made for.
    if isinstance(chosen, SearchChoice) and chosen.molecules in ("fast", "slow"):
        return chosen.search
    return search


def _search(setup: Setup, task: tuple[str, DataSet]) -> Found[Bursts | BinnedBursts]:
    name, data = task
    try:
        with notes_unsaid():
            return replace(search_files(data, setup, unwatched), recordings=())
    except NoBurstsError as error:
        raise NoBurstsError(f"{name}: {error}") from error


def _require_same_bins(found: Sequence[Found[Bursts | BinnedBursts]]) -> None:
    kinds = {
        f"{each.bursts.n_channels} channels in bins of {1e3 * each.bursts.bin_s:.4g} ms": each
        for each in found
        if isinstance(each.bursts, BinnedBursts)
    }
    if len(kinds) > 1:
        (words, one), (other_words, other), *_ = kinds.items()
        raise InputError(
            f"{one.origins[0].path} has {words}, and {other.origins[0].path} {other_words}. "
            "Take only files that were recorded alike."
        )
