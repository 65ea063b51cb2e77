"""An archive of format version 1, which every release must open. Never make it anew.

Substep 0.1.0 wrote it with `substep measure --seconds 1 --seed 1 --speed max --states 2`, from
a setup with a pulsed laser and sample notes. The values here were read with plain h5py.
"""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from archives import assert_same_photons, run_json
from substep.analysis import DetectorMap
from substep.instrument import load, open_recording, read_logs, read_results
from substep.instrument.files.archive.results import add_result

FIXTURE = Path(__file__).parents[2] / "fixtures" / "archive_v1.h5"


def test_its_description():
    expected = {
        "software": "Substep 0.1.0",
        "simulated": True,
        "complete": True,
        "photons": 15232,
        "per_detector": {"0": 7242, "1": 7990},
        "clock_s": 1e-8,
        "first_tick": 41743,
        "last_tick": 99979334,
        "duration_s": 1.0,
        "gaps": 0,
        "nanotime_bins": 4096,
        "nanotime_s": 1.220703125e-11,
        "laser_rate_hz": 2e7,
        "sample": {
            "name": "F₀F₁ in liposomes",
            "buffer": "",
            "dyes": ["Rh110", "Cy5"],
            "author": "",
            "notes": "A fixture",
        },
        "notes": [],
    }
    report = run_json("info", FIXTURE)
    assert {key: report[key] for key in expected} == expected
    recording = open_recording(FIXTURE)
    assert recording.info.metadata["seed"] == 1
    assert recording.info.metadata["simulation"]["species"][0]["levels"] == [0.3, 0.5, 0.7]
    assert recording.reader.setup["bursts"]["start_khz"] == 10
    assert read_logs(FIXTURE) == {}


def test_its_photons_and_their_truth():
    photons = load(FIXTURE)
    assert photons.detector_map == DetectorMap(donor=(0,), acceptor=(1,))
    assert (photons.ticks.sum(), photons.nanotimes.sum()) == (769564006654, 16414172)
    with h5py.File(FIXTURE) as h5:
        np.testing.assert_array_equal(photons.detectors, h5["photon_data/detectors"])
        truth = {name: table[:].sum() for name, table in h5["user/truth"].items()}
    assert truth == {"acceptor_dark": 0, "species": 1549890, "state": 1560632}


def test_its_results():
    fcs, decays, analysis = results = read_results(FIXTURE)
    assert [(one.name, one.kind, one.software_version, one.created) for one in results] == [
        (f"000{number}", kind, "0.1.0", "2026-12-21T05:18:19+00:00")
        for number, kind in enumerate(("live-fcs", "live-decays", "analysis"), 1)
    ]
    assert fcs.summary["fit"]["tau_diff_ms"] == 9.897634704635504
    assert decays.summary == {"detectors": [0, 1], "bin_s": 4.8828125e-11, "skipped_s": 0.0}
    levels = [state["level"] for state in analysis.summary["states"]]
    assert levels == [0.3429517527541698, 0.7024049056259138]
    assert analysis.summary["log_likelihood"] == -6936.17021918948
    sums = {name: array.sum() for one in results for name, array in one.arrays.items()}
    assert sums == pytest.approx(
        {
            "fit_g": 228.2989984,
            "fit_lag_s": 1.14293648,
            "g": 315.4061695,
            "g_error": 81.62898749,
            "lag_s": 5.45259456,
            "counts": 15232,
            "burst_background_hz": 53265.57932,
            "burst_counts": 10572,
            "burst_offsets": 35173,
            "burst_start_ticks": 316_000_000,
            "burst_stop_ticks": 352_600_000,
            "dwell_bursts": 64,
            "dwell_counts": 10572,
            "dwell_durations_s": 0.366,
            "dwell_intermediary": 5,
            "dwell_starts_s": 0.189297595,
            "dwell_states": 9,
            "viterbi_path": 5915,
        }
    )


def test_it_takes_a_further_result(tmp_path):
    copy = shutil.copy(FIXTURE, tmp_path)
    assert add_result(copy, "analysis", {}, {}) == "0004"
    assert read_results(copy)[2].summary == read_results(FIXTURE)[2].summary
    assert_same_photons(load(copy), load(FIXTURE))
