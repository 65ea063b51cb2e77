import json
from dataclasses import replace

import h5py
import numpy as np
import pytest
from archives import run, run_json
from substep.analysis import Alternation, DetectorMap, find_bursts, proximity_factors
from substep.instrument import load, load_setup, open_recording
from substep.instrument.files.readers.lasers import lasers_shown
from substep.simulator import Simulation, Species, simulate

HALVES = Alternation(donor_window=(0, 500), acceptor_window=(500, 1000))


@pytest.mark.parametrize("name", ["pie.ptu", "pie_generic_no_windows.h5"])
def test_pie_needs_no_flags(data, name, tmp_path):
    path = data / "troubles" / name
    found = json.loads(run("analyze", path, "--states", 1, "--json").stdout)
    assert found["states"][0]["level"] == pytest.approx(0.40, abs=0.012)
    recording = open_recording(path)
    assert recording.info.detector_map.alternation == HALVES
    assert "found from the photons" in run("info", path).stdout

    (said,) = (text for text in recording.notes if "two lasers" in text)
    (tmp_path / "setup.toml").write_text(said[said.index("[detectors]") :])
    stated = open_recording(path, detectors=load_setup(tmp_path / "setup.toml").detectors)
    assert stated.info.detector_map == recording.info.detector_map
    assert said not in stated.notes


def test_alex_that_is_labelled_as_one_laser_is_found(data, tmp_path):
    path = tmp_path / "unlabelled.h5"
    path.write_bytes((data / "smfbox" / "6A1.hdf5").read_bytes())
    with h5py.File(path, "r+") as file:
        specs = file["photon_data/measurement_specs"]
        for key in [key for key in specs if key.startswith(("alex", "measurement_type"))]:
            del specs[key]
        specs["measurement_type"] = "smFRET"
    recording = open_recording(path)
    assert recording.lasers_found
    assert recording.info.detector_map.alternation == Alternation(
        donor_window=(0, 4500), acceptor_window=(5000, 9500), period_ticks=10000
    )


def test_real_recordings_with_one_laser_stay_so(data):
    paths = [*(data / "tttrlib").rglob("*.spc"), data / "troubles" / "v20_t3.ptu"]
    assert len(paths) == 9
    assert [path for path in paths if open_recording(path).info.detector_map] == []


@pytest.mark.parametrize(
    ("stated", "complaint"),
    [
        (DetectorMap(one_laser=True), "show two lasers"),
        (DetectorMap(donor=(1,), acceptor=(0,), alternation=HALVES), "other detectors"),
        (
            DetectorMap(
                alternation=Alternation(donor_window=(500, 1000), acceptor_window=(0, 500))
            ),
            "other windows",
        ),
    ],
)
def test_what_is_stated_wins_with_a_warning(data, stated, complaint):
    recording = open_recording(data / "troubles" / "pie.ptu", detectors=stated)
    assert recording.info.detector_map == stated
    assert any(complaint in text and "[500, 1000]" in text for text in recording.notes)


def test_a_wrong_period_is_noticed(data):
    wrong = Alternation(donor_window=(0, 1800), acceptor_window=(2000, 3800), period_ticks=4001)
    for name in ("smfbox/6A1.hdf5", "dynamics/a3d_DA1.h5"):
        recording = open_recording(data / name, detectors=DetectorMap(alternation=wrong))
        assert any("What is stated is used" in text for text in recording.notes)


def test_narrower_windows_are_no_contradiction(data):
    narrow = Alternation(donor_window=(70, 400), acceptor_window=(570, 900))
    path = data / "troubles" / "pie.ptu"
    assert not open_recording(path, detectors=DetectorMap(alternation=narrow)).notes
    assert np.median(proximity_factors(find_bursts(load(path)))) == pytest.approx(0.4, abs=0.02)


@pytest.mark.parametrize("drift", [0, 3000])
def test_lasers_with_their_own_clock_are_followed_to_the_end(drift):
    photons = simulate(Simulation(excitation="us-alex"), 20, seed=1)
    slip = drift * (photons.ticks / photons.end_tick) ** 8
    other = replace(
        photons, ticks=((photons.ticks + slip) / 1.35).astype(int), clock_s=13.5e-9, end_tick=0
    )
    found, in_step = lasers_shown(other.between(0, 3), other.chunks)
    assert in_step == (drift == 0)
    if in_step:
        assert np.mean(found.channels(other) == photons.detector_map.channels(photons)) > 0.97
        levels = [
            proximity_factors(find_bursts(p)) for p in (photons, replace(other, detector_map=found))
        ]
        assert np.median(levels[1]) == pytest.approx(np.median(levels[0]), abs=0.02)


def test_a_period_of_no_whole_ticks_lasts_from_the_photons_to_an_archive(tmp_path):
    phconvert, tables = pytest.importorskip("phconvert"), pytest.importorskip("tables")
    sample = Simulation(species=(Species(levels=(0.4,)),), excitation="us-alex")
    photons = simulate(sample, 12, seed=1)
    path, out, setup = tmp_path / "own.h5", tmp_path / "out.h5", tmp_path / "setup.toml"
    with h5py.File(path, "w") as file:
        file["photon_data/timestamps"] = (photons.ticks / 1.35).astype(int)
        file["photon_data/detectors"] = photons.detectors
        file["photon_data/timestamps_specs/timestamps_unit"] = 1.35 * photons.clock_s
    recording = open_recording(path)
    found = recording.info.detector_map
    period = photons.detector_map.alternation.period_ticks / 1.35
    assert found.alternation.period_ticks == pytest.approx(period, rel=5e-8)
    (state,) = run_json("analyze", path, "--states", 1)["states"]
    assert state["level"] == pytest.approx(0.4, abs=0.015)

    (said,) = (text for text in recording.notes if "two lasers" in text)
    lines = said[said.index("[detectors]") :]
    setup.write_text(lines)
    stated = open_recording(path, detectors=load_setup(setup).detectors)
    assert stated.info.detector_map == found
    assert not any("What is stated" in text for text in stated.notes)
    rounded = replace(found, alternation=replace(found.alternation, period_ticks=period + 0.001))
    assert any("What is stated" in text for text in open_recording(path, detectors=rounded).notes)

    run_json("convert", path, "--out", out)
    assert open_recording(out).info.detector_map == found
    assert not open_recording(out).lasers_found
    with tables.open_file(out) as file:
        phconvert.hdf5.assert_valid_photon_hdf5(file, warnings=False)
        specs = file.root.photon_data.measurement_specs
        assert specs.alex_period.read() == found.alternation.period_ticks

    run_json("convert", path, out, "--out", tmp_path / "joined.h5")
    joined, channels = load(tmp_path / "joined.h5"), found.channels(load(path))
    assert np.mean(found.channels(joined) == np.tile(channels, 2)) > 0.999
    assert np.mean(channels == photons.detector_map.channels(photons)) > 0.97
