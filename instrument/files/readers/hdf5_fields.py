"""What a Photon-HDF5 file says about its photons.

Real files contradict themselves, so the fields that are present count, and the flags do not.
"""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ....analysis.errors import InputError
from ....analysis.photons import Alternation, DetectorMap
from ..archive.layout import text_of

_MAX_FIELD_BYTES = 1 << 24


def field(group: h5py.Group, name: str) -> NDArray[Any]:
    """A small field as a flat array, which is empty if the field is absent."""
    node = group.get(name)
    if not isinstance(node, h5py.Dataset) or node.shape is None:
        return np.empty(0, np.int64)
    if node.nbytes > _MAX_FIELD_BYTES:
        raise ValueError(f"{node.name} claims to hold {node.nbytes:,} bytes")
    return np.ravel(node[()])


def text(group: h5py.Group, name: str) -> str:
    return text_of(field(group, name)).strip()


def positive(group: h5py.Group, *names: str) -> float | None:
    """The first usable value of these fields. Writers put 0 or NaN for what they do not know."""
    for name in names:
        values = field(group, name)
        if values.dtype.kind in "iuf" and (usable := values[(values > 0) & (values < np.inf)]).size:
            return float(usable[0])
    return None


def spot_group(h5: h5py.File, path: Path, spot: int | None) -> h5py.Group:
    matches = (re.fullmatch("photon_data([0-9]*)", name) for name in h5)
    spots = {int(match[1] or 0): match[0] for match in matches if match}
    if not spots:
        raise InputError(
            f"{path} is HDF5 but not Photon-HDF5: it has no /photon_data. "
            "Export it as Photon-HDF5 from the program that wrote it."
        )
    if spot is None and len(spots) == 1:
        (spot,) = spots
    if spot not in spots:
        problem = "has several spots" if spot is None else f"has no spot {spot}"
        raise InputError(
            f"{path} {problem}. Choose one of {', '.join(map(str, sorted(spots)))} with --spot."
        )
    return h5[spots[spot]]


def marker_ids(group: h5py.Group) -> list[int]:
    specs = group.get("measurement_specs/detectors_specs", ())
    names = [name for name in specs if name.startswith("non_photon_id")]
    return [int(number) for name in names for number in field(specs, name)]


def listed_ids(group: h5py.Group) -> set[int]:
    specs = group.get("measurement_specs/detectors_specs", ())
    return {int(number) for name in specs if "_ch" in name for number in field(specs, name)}


def counted_photons(h5: h5py.File, group: h5py.Group) -> int | None:
    """What the setup counts on the detectors, if that is of this group alone."""
    ids, counts = field(h5, "setup/detectors/id"), field(h5, "setup/detectors/counts")
    if group.name != "/photon_data" or counts.dtype.kind not in "iu" or ids.shape != counts.shape:
        return None
    return max(int(counts[~np.isin(ids, marker_ids(group))].sum()), 0) or None


def nanotime_specs(specs: h5py.Group | None, h5: h5py.File) -> tuple[int | None, float | None]:
    """The number of bins and their width, which may be given once or for each detector."""
    bins = specs and positive(specs, "tcspc_num_bins")
    width_s = specs and positive(specs, "tcspc_unit")
    if bins and not width_s and (range_s := positive(specs, "tcspc_range")):
        width_s = range_s / bins
    bins = bins or field(h5, "setup/detectors/tcspc_num_bins").max(initial=0)
    for name in ("setup/detectors/tcspc_unit", "setup/detectors/tcspc_units"):
        if not width_s and np.unique(field(h5, name)).size == 1:
            width_s = positive(h5, name)
    return int(bins) or None, width_s or None


def detector_map(
    group: h5py.Group, renumbered: Mapping[int, int], note: Callable[[str], None]
) -> DetectorMap | None:
    specs = group.get("measurement_specs")
    if specs is None:
        return None

    def ids(name: str) -> tuple[int, ...]:
        numbers = field(specs, f"detectors_specs/{name}").astype(np.int64).tolist()
        return tuple(renumbered.get(number, number) for number in numbers)

    donor, acceptor = ids("spectral_ch1"), ids("spectral_ch2")
    if not all(f"detectors_specs/spectral_ch{n}" in specs for n in (1, 2)):
        return None
    if set(donor) & set(acceptor):
        note("names one detector as both donor and acceptor, so its detector map is not used.")
        return None
    if ids("spectral_ch3"):
        note("has more than two colours. The first two are taken as donor and acceptor.")
    parallel, perpendicular = ids("polarization_ch1"), ids("polarization_ch2")
    if set(parallel) & set(perpendicular):
        note("gives one detector both polarisations, so they are not used.")
        parallel = perpendicular = ()
    return DetectorMap(
        donor=donor,
        acceptor=acceptor,
        parallel=parallel,
        perpendicular=perpendicular,
        alternation=alternation(group, note),
    )


def alternation(group: h5py.Group, note: Callable[[str], None]) -> Alternation | None:
    specs = group["measurement_specs"]
    kind = text(specs, "measurement_type")
    windows = [field(specs, f"alex_excitation_period{laser}") for laser in (1, 2)]
    period = None if "nsALEX" in kind else positive(specs, "alex_period")
    if min(window.size for window in windows) < 2 or not (period or "nanotimes" in group):
        if "ALEX" in kind or period:
            note(
                "was recorded with alternating lasers, but does not say when each shone. Unless "
                "the photons show it, give that under [detectors.alternation] in a setup file."
            )
        return None
    if max(window.size for window in windows) > 2:
        note("lists several excitation windows for one laser. Only the first of each is used.")
    if period and abs(period - round(period)) <= 1e-12 * period:
        period = round(period)
    donor, acceptor = ((round(float(w[0])), round(float(w[1]))) for w in windows)
    offset = field(specs, "alex_offset")
    return Alternation(
        donor_window=donor,
        acceptor_window=acceptor,
        period_ticks=period or None,
        offset_ticks=round(float(offset[0])) if period and offset.size else 0,
    )
