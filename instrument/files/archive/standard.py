"""The fields that the Photon-HDF5 standard asks for, for each kind of measurement."""

import tomllib
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ....drivers.source import SourceInfo
from .layout import create_table, put, software_version

_FORMAT = {
    "format_name": "Photon-HDF5",
    "format_version": "0.5",
    "format_url": "http://photon-hdf5.org/",
}
# Where the standard keeps those of the sample notes that it knows.
SAMPLE_FIELDS = {
    "name": "sample/sample_name",
    "buffer": "sample/buffer_name",
    "dyes": "sample/dye_names",
    "author": "identity/author",
}
# FRETBursts fails on a file with one channel. If the colours are unknown, both of these list
# every detector: that assigns none, and it loads all photons as one stream.
UNSORTED_DETECTORS = tuple(
    f"photon_data/measurement_specs/detectors_specs/split_ch{number}" for number in (1, 2)
)


def has_standard_nanotimes(info: SourceInfo) -> bool:
    alternation = info.detector_map and info.detector_map.alternation
    return info.nanotime_bins is not None and not (alternation and alternation.kind == "us-alex")


def write_standard_fields(h5: h5py.File, info: SourceInfo, sample: Mapping[str, Any]) -> None:
    """Describe the measurement, and give every standard node so far its official title."""
    description = info.description
    if info.simulated and "simulat" not in description.lower():
        description = f"Simulated: {description}"
    fields = {
        "description": description,
        "acquisition_duration": 0.0,
        "photon_data/timestamps_specs/timestamps_unit": float(info.clock_s),
        "identity/software": "Substep",
        "identity/software_version": software_version(),
        "identity/creation_time": f"{datetime.now():%Y-%m-%d %H:%M:%S}",
        **{f"identity/{name}": text for name, text in _FORMAT.items()},
        **_sample_fields(sample),
        **_measurement_fields(info),
    }
    if info.detector_map is None:
        for name in UNSORTED_DETECTORS:
            create_table(h5, name, np.uint8, block=256)
    for name, value in fields.items():
        put(h5, name, value)
    for name, text in _FORMAT.items():
        h5.attrs[name] = np.bytes_(text.encode())
    names = [""]
    h5.visit(names.append)
    titles = tomllib.loads(Path(__file__).with_name("titles.toml").read_text("utf-8"))
    for name in names:
        if not name.startswith("user"):
            h5[f"/{name}"].attrs["TITLE"] = np.bytes_(titles[f"/{name}"].encode())


def _sample_fields(sample: Mapping[str, Any]) -> dict[str, str]:
    return {
        SAMPLE_FIELDS[name]: ", ".join(value) if isinstance(value, list | tuple) else str(value)
        for name, value in sample.items()
        if name in SAMPLE_FIELDS and value
    }


def _measurement_fields(info: SourceInfo) -> dict[str, Any]:
    detectors = info.detector_map
    alternation = detectors.alternation if detectors else None
    lifetime = has_standard_nanotimes(info)
    us_alex = alternation is not None and alternation.kind == "us-alex"
    pulsed = lifetime or (info.laser_rate_hz is not None and not us_alex)
    lasers = 2 if alternation else 1

    channels: dict[str, tuple[int, ...]] = {}
    if detectors:
        channels |= {"spectral_ch1": detectors.donor, "spectral_ch2": detectors.acceptor}
    if detectors and (detectors.parallel or detectors.perpendicular):
        channels["polarization_ch1"] = detectors.parallel
        channels["polarization_ch2"] = detectors.perpendicular
    polarised = "polarization_ch1" in channels

    specs: dict[str, Any] = {
        f"detectors_specs/{name}": np.array(ids, np.uint8) for name, ids in channels.items()
    }
    if detectors is None or polarised:
        specs["measurement_type"] = "generic"
    elif alternation is None:
        specs["measurement_type"] = "smFRET"
    else:
        specs["measurement_type"] = "smFRET-usALEX" if us_alex else "smFRET-nsALEX"
    if alternation:
        specs["alex_excitation_period1"] = np.array(alternation.donor_window, np.int64)
        specs["alex_excitation_period2"] = np.array(alternation.acceptor_window, np.int64)
    if alternation and us_alex:
        specs["alex_period"] = alternation.period_ticks
        specs["alex_offset"] = alternation.offset_ticks

    setup: dict[str, Any] = {
        "num_pixels": 0,
        "num_spots": 1,
        "num_spectral_ch": 2 if detectors else 1,
        "num_polarization_ch": 2 if polarised else 1,
        "num_split_ch": 1 if detectors else 2,
        "modulated_excitation": alternation is not None,
        "lifetime": lifetime,
        "excitation_cw": np.full(lasers, not pulsed, np.uint8),
        "excitation_alternated": np.full(lasers, alternation is not None, np.uint8),
    }
    # The standard has no way to say "unknown". Zero cannot be taken for a measured value.
    if pulsed:
        specs["laser_repetition_rate"] = float(info.laser_rate_hz or 0)
        setup["laser_repetition_rates"] = np.full(lasers, float(info.laser_rate_hz or 0))
    fields = {f"photon_data/measurement_specs/{name}": value for name, value in specs.items()}
    fields |= {f"setup/{name}": value for name, value in setup.items()}
    if info.nanotime_bins is not None:
        group = "photon_data/nanotimes_specs" if lifetime else "user/substep/nanotimes_specs"
        fields[f"{group}/tcspc_unit"] = float(info.nanotime_s or 0)
        fields[f"{group}/tcspc_num_bins"] = info.nanotime_bins
        fields[f"{group}/tcspc_range"] = float(info.nanotime_s or 0) * info.nanotime_bins
    return fields
