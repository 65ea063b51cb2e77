import json
import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest
from archives import PULSED, assert_same_photons, numbered, refusal, run, run_json, write
from substep.analysis import SubstepError, find_bursts
from substep.analysis.photons import Alternation, DetectorMap, PhotonChunk
from substep.instrument import convert_files, load, open_recording, read_logs
from substep.instrument.files.archive.results import add_result
from substep.simulator import simulate


def test_info_and_convert_give_the_reference_values_of_real_files(data, tmp_path):
    references = json.loads((data / "expected.json").read_text())
    names = [name for name in references if name.endswith(".spc")]
    assert len(names) > 5
    for name in names:
        source = shutil.copy(data / name, tmp_path / f"Échantillon {names.index(name)}.SPC")
        run_json("convert", source, "--out", tmp_path / "out.h5", "--force")
        expected = references[name]
        for report in (run_json("info", source), run_json("info", tmp_path / "out.h5")):
            assert report["per_detector"] == expected["per_detector"]
            assert report["first_tick"] == expected["first_macro"]
            assert report["last_tick"] == expected["last_macro"]
            assert report["clock_s"] == pytest.approx(expected["clock_s"], rel=1e-9, abs=0)
        photons = load(tmp_path / "out.h5")
        assert photons.ticks.sum() == expected["sum_macro"]
        assert photons.nanotimes.sum(dtype=np.int64) == expected["sum_micro"]


def test_a_notebook_converts_by_wildcard_and_replaces_nothing_unasked(data, tmp_path):
    source = data / "tttrlib/dna/m000.spc"
    shutil.copy(source, tmp_path)
    out, colours = tmp_path / "out.h5", {"donor": [0, 8], "acceptor": [1, 9]}
    assert convert_files(f"{tmp_path}/*.spc", str(out), **colours).photons == len(load(source))
    np.testing.assert_array_equal(load(out).ticks, load(source).ticks)
    assert load(out).detector_map.acceptor == (1, 9)
    with pytest.raises(SubstepError, match="exists"):
        convert_files(source, out)


def test_the_setup_makes_a_clock_of_laser_pulses_exact(data, tmp_path):
    source, setup = data / "tttrlib/dna/m000.spc", tmp_path / "lab.toml"
    setup.write_text("[card]\nlaser_rate_hz = 74.2e6")
    run_json("convert", source, "--setup", setup, "--out", tmp_path / "out.h5")
    for words in ((source, "--setup", setup), (tmp_path / "out.h5",)):
        assert 1 / run_json("info", *words)["clock_s"] == pytest.approx(74.2e6)
    assert 1 / run_json("info", source)["clock_s"] == pytest.approx(1 / 13.5e-9)


def test_simulate_saves_the_simulators_photons_with_their_truth(tmp_path):
    out = tmp_path / "five.h5"
    words = ("simulate", "--preset", "five-level", "--seconds", 2, "--seed", 3, "--out", out)
    expected = simulate("five-level", 2, 3)
    assert run_json(*words)["photons"] == len(expected)
    assert_same_photons(load(out), expected)
    with h5py.File(out) as h5:
        assert len(h5["user/truth/state"]) == len(expected)
    assert "SIMULATED" in run("info", out).stdout
    assert "--force" in refusal(*words)
    assert "no preset" in refusal("simulate", "--preset", "six", "--out", tmp_path / "x.h5")


def test_simulate_follows_a_setup_file(tmp_path):
    (tmp_path / "setup.toml").write_text(
        '[measurement]\nseconds = 0.5\n[sample]\nname = "DNA"\n[simulation]\nexcitation = "pie"\n'
    )
    run_json("simulate", "--setup", tmp_path / "setup.toml", "--out", tmp_path / "pie.h5")
    report = run_json("info", tmp_path / "pie.h5")
    assert report["duration_s"] == pytest.approx(0.5)
    assert report["sample"]["name"] == "DNA"
    assert report["detectors"]["alternation"]["period_ticks"] is None


def test_no_burst_spans_two_joined_files(tmp_path):
    # Each file is bright at both ends, so laid end to end their bursts would touch.
    ticks = np.concatenate([np.arange(0, 2_000_000, 800), np.arange(158_000_000, 160_000_000, 800)])
    chunk = PhotonChunk(
        ticks=ticks, detectors=np.uint8(np.arange(ticks.size) % 2), until_tick=160_000_000
    )
    info = replace(PULSED, nanotime_bins=None)
    files = [write(tmp_path / f"{n}.h5", [chunk], info) for n in (1, 2)]
    assert run_json("convert", *files, "--out", tmp_path / "out.h5")["gaps"] == 1
    # The search leaves out the bin of 100 photons that touches the gap.
    assert find_bursts(load(tmp_path / "out.h5")).sizes == pytest.approx([2500] * 4, abs=100)


def test_joining_keeps_each_photons_laser(tmp_path):
    lasers = Alternation(donor_window=(0, 1500), acceptor_window=(1600, 3000), period_ticks=3001)
    detectors = DetectorMap(alternation=lasers)
    chunks = [numbered(0, 900), numbered(5, 700)]
    info = replace(PULSED, detector_map=detectors)
    files = [write(tmp_path / f"{n}.h5", [chunk], info) for n, chunk in enumerate(chunks)]
    run_json("convert", *files, "--out", tmp_path / "out.h5")
    expected = np.concatenate([detectors.channels(chunk) for chunk in chunks])
    np.testing.assert_array_equal(detectors.channels(load(tmp_path / "out.h5")), expected)


def test_different_clocks_and_nanotimes_are_joined_without_loss(tmp_path):
    chunk = numbered(0, 500)
    infos = [replace(PULSED, clock_s=13.5e-9), replace(PULSED, clock_s=50e-9, nanotime_s=1e-11)]
    files = [write(tmp_path / f"{n}.h5", [chunk], info) for n, info in enumerate(infos)]
    assert len(run_json("convert", *files, "--out", tmp_path / "out.h5")["notes"]) == 2
    photons, second = load(tmp_path / "out.h5"), read_logs(tmp_path / "out.h5")["sources"][1]
    assert photons.clock_s == pytest.approx(0.5e-9, rel=1e-12, abs=0)
    np.testing.assert_array_equal(photons.ticks[:500], chunk.ticks * 27)
    np.testing.assert_array_equal(photons.ticks[500:] - second["start_tick"], chunk.ticks * 100)
    with h5py.File(tmp_path / "out.h5") as h5:
        np.testing.assert_array_equal(h5["user/sources/1/nanotimes"], chunk.nanotimes)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"clock_s": 1 / 76_000_123}, "one clock cannot hold both"),
        ({"detector_map": DetectorMap(donor=(1,), acceptor=(0,))}, "differ in their detectors"),
    ],
)
def test_files_that_one_archive_cannot_describe_are_refused(tmp_path, change, cause):
    first = write(tmp_path / "a.h5", [numbered(0, 9)])
    second = write(tmp_path / "b.h5", [numbered(0, 9)], replace(PULSED, **change))
    assert cause in refusal("convert", first, second, "--out", tmp_path / "out.h5")
    assert not (tmp_path / "out.h5").exists()


def test_convert_keeps_gaps_truth_results_and_notes(tmp_path):
    chunk = numbered(5, 50, gaps=np.array([[0, 9]]), extras={"truth/state": np.arange(45)})
    source = write(tmp_path / "a.h5", [chunk], sample={"notes": "Tuesday"})
    add_result(source, "analyze", {}, {"levels": np.array([0.3])})
    run_json("convert", source, "--out", tmp_path / "out.h5")
    assert load(tmp_path / "out.h5").gaps.tolist() == [[0, 9]]
    assert open_recording(tmp_path / "out.h5").reader.sample == {"notes": "Tuesday"}
    with h5py.File(source) as before, h5py.File(tmp_path / "out.h5") as after:
        names, kept = set(), set()
        before.visit(names.add)
        after["user/sources/0/original"].visit(kept.add)
        assert names - kept == {
            f"photon_data/{n}" for n in ("timestamps", "detectors", "nanotimes")
        }
        result = after["user/sources/0/original/user/substep/results/0001"]
        assert result["arrays/levels"][0] == 0.3


def test_convert_never_overwrites_its_input(tmp_path):
    source = write(tmp_path / "a.h5", [numbered(0, 9)])
    assert "both an input and the output" in refusal("convert", source, "--out", source, "--force")
    assert len(load(source)) == 9


def test_a_converted_real_file_is_valid(data, tmp_path):
    import phconvert
    import tables

    run_json("convert", data / "smfbox/6A1.hdf5", "--out", tmp_path / "out.h5")
    with tables.open_file(tmp_path / "out.h5") as file:
        phconvert.hdf5.assert_valid_photon_hdf5(file, warnings=False)
    before, after = load(data / "smfbox/6A1.hdf5"), load(tmp_path / "out.h5")
    assert_same_photons(after, before)
    assert after.detector_map == before.detector_map


def test_a_compressed_archive_is_small_whole_and_opens_in_every_reader(data, tmp_path):
    import fretbursts
    import phconvert
    import tables
    import tttrlib

    source, plain, packed = data / "smfbox/6A1.hdf5", tmp_path / "plain.h5", tmp_path / "packed.h5"
    convert_files(source, plain)
    convert_files(source, packed, compress=True)
    expected = load(source)
    assert packed.stat().st_size < 3.2 * len(expected) < plain.stat().st_size / 2.5
    assert sorted(tmp_path.iterdir()) == [packed, plain]
    with h5py.File(plain) as before, h5py.File(packed) as after:
        names = []
        before.visit(names.append)
        for name in set(names) - {"identity/creation_time"}:
            np.testing.assert_equal(dict(after[name].attrs), dict(before[name].attrs))
            if isinstance(before[name], h5py.Dataset):
                np.testing.assert_array_equal(after[name][()], before[name][()], strict=True)
    with tables.open_file(packed) as file:
        phconvert.hdf5.assert_valid_photon_hdf5(file, warnings=False)
    peer = tttrlib.TTTR(str(packed), "PHOTON-HDF5")
    np.testing.assert_array_equal(peer.macro_times, expected.ticks)
    np.testing.assert_array_equal(peer.routing_channels, expected.detectors)
    loaded = fretbursts.loader.photon_hdf5(str(packed))
    np.testing.assert_array_equal(loaded.ph_times_t[0], expected.ticks)


def test_a_compressed_archive_takes_results_and_may_be_empty(tmp_path):
    for photons in (0, 50_000):
        chunk = numbered(0, photons)
        source, out = write(tmp_path / f"{photons}.h5", [chunk]), tmp_path / "out.h5"
        run_json("convert", source, "--out", out, "--compress", "--force")
        add_result(out, "analysis", {}, {"levels": np.array([0.3])})
        assert_same_photons(load(out), chunk)
        assert len(run_json("info", out)["results"]) == 1
