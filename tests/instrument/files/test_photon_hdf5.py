"""Photon-HDF5 as other programs write it, oddities and damage included."""

import h5py
import numpy as np
import pytest
from archives import assert_same_photons, numbered, refusal, run_json, write
from substep.analysis.errors import InputError
from substep.analysis.photons import Alternation, DetectorMap
from substep.instrument import load, open_recording
from substep.instrument.files.readers import PhotonFile, photon_hdf5

SPECS = "photon_data/measurement_specs"
TICKS = [10, 20, 30, 40, 50, 60]


def foreign(path, fields=(), version="0.5", group="photon_data"):
    plain = {
        "photon_data/timestamps": TICKS,
        "photon_data/detectors": np.uint8([4, 6, 6, 4, 4, 6]),
        "photon_data/timestamps_specs/timestamps_unit": 1e-8,
        f"{SPECS}/measurement_type": "smFRET",
        f"{SPECS}/detectors_specs/spectral_ch1": [4],
        f"{SPECS}/detectors_specs/spectral_ch2": 6,
    }
    with h5py.File(path, "a") as h5:
        h5.attrs["format_version"] = version
        for name, value in (plain | dict(fields)).items():
            if value is not None:
                h5[name.replace("photon_data", group)] = value
    return path


@pytest.fixture
def path(tmp_path):
    return tmp_path / "Mesure à 20 °C.HDF5"


def test_the_smfbox_file_equals_fretbursts_reading_despite_its_flags(data):
    import fretbursts

    peer = fretbursts.loader.photon_hdf5(str(data / "smfbox/6A1.hdf5"))
    photons = load(data / "smfbox/6A1.hdf5")
    np.testing.assert_array_equal(photons.ticks, peer.ph_times_t[0])
    fretbursts.loader.alex_apply_period(peer)
    donor, acceptor = peer.D_em[0] & peer.D_ex[0], peer.A_em[0] & peer.D_ex[0]
    expected = [donor.sum(), acceptor.sum(), (peer.A_em[0] & peer.A_ex[0]).sum()]
    assert np.bincount(photons.detector_map.channels(photons))[:3].tolist() == expected


@pytest.mark.parametrize("version", ["0.4", "0.5rc1", "0.5"])
@pytest.mark.parametrize("dtype", [np.int32, np.uint64, ">i8", float])
def test_any_version_and_width_of_number(path, version, dtype):
    ids = np.array([4, 6, 6, 4, 4, 6], dtype)
    fields = {"photon_data/timestamps": np.array(TICKS, dtype), "photon_data/detectors": ids}
    photons = load(foreign(path, fields, version))
    assert photons.ticks.tolist() == TICKS
    assert photons.detector_map.channels(photons).tolist() == [0, 1, 1, 0, 0, 1]


@pytest.mark.parametrize("version", ["0.4", "0.5"])
@pytest.mark.parametrize("groups", [["photon_data"], ["photon_data0", "photon_data1"]])
def test_files_that_phconvert_wrote(path, version, groups):
    import phconvert.v04.hdf5

    def spot(number):
        windows = {"alex_excitation_period1": (2850, 580), "alex_excitation_period2": (900, 2580)}
        colours = {"spectral_ch1": np.uint8([4 + number]), "spectral_ch2": np.uint8([6 + number])}
        return {
            "timestamps": np.int64([100, 800, 1700, 3600, 4800, 5000]) + number,
            "detectors": np.uint8([4, 6, 6, 6, 4, 4]) + number,
            "timestamps_specs": {"timestamps_unit": 12.5e-9},
            "measurement_specs": windows
            | {"measurement_type": "smFRET-usALEX", "alex_period": 4000, "alex_offset": 700}
            | {"detectors_specs": colours},
        }

    setup = {"num_pixels": 2 * len(groups), "num_spots": len(groups), "num_spectral_ch": 2}
    setup |= {"num_polarization_ch": 1, "num_split_ch": 1, "lifetime": False}
    setup |= {"modulated_excitation": True, "excitation_cw": [True, True]}
    if version == "0.5":
        setup["excitation_alternated"] = [True, True]
    content = {"description": "", "acquisition_duration": 1.0, "setup": setup}
    content |= {name: spot(number) for number, name in enumerate(groups)}
    writer = phconvert.v04.hdf5 if version == "0.4" else phconvert.hdf5
    writer.save_photon_hdf5(content, h5_fname=str(path), close=True)

    last = len(groups) - 1
    photons = load(path, spot=last)
    assert (photons.ticks[0], photons.clock_s) == (100 + last, 12.5e-9)
    # The phases are 3400, 100, 1000, 2900, 100 and 300.
    assert photons.detector_map.channels(photons).tolist() == [0, 1, 2, 1, 0, 0]


def test_nanotime_offsets_are_warned_of(path):
    fields = {"photon_data/nanotimes": np.arange(6), "setup/detectors/tcspc_offset": [0, 300]}
    assert "tcspc_offset" in open_recording(foreign(path, fields)).notes[0]


def test_only_timestamps_and_their_unit_are_needed(path):
    with h5py.File(path, "w") as h5:
        h5["photon_data/timestamps"] = TICKS
        h5["photon_data/timestamps_specs/timestamps_unit"] = [1e-8]
    assert run_json("info", path)["per_detector"] == {"0": 6}
    with pytest.raises(InputError, match=r"are 0 \(6\)\. Name them with --donor"):
        open_recording(path).require_detector_map()


def test_detector_numbers_beyond_a_byte_get_free_ones(path):
    fields = {
        "photon_data/detectors": np.int16([256, 0, 0, -1, 256, 1]),
        f"{SPECS}/detectors_specs/spectral_ch1": [256, 1],
        f"{SPECS}/detectors_specs/spectral_ch2": [0],
    }
    recording = open_recording(foreign(path, fields))
    photons = recording.load()
    assert photons.detector_map.channels(photons).tolist() == [0, 1, 1, 255, 0, 0]
    assert "-1 as 2, 256 as 3" in recording.notes[0]
    assert "neither donor nor acceptor: 2 (1)" in recording.notes[1]


def test_markers_are_not_photons_and_convert_keeps_them(path, tmp_path):
    fields = {
        "photon_data/detectors": np.uint8([4, 99, 6, 4, 99, 6]),
        f"{SPECS}/detectors_specs/non_photon_id1": [99],
    }
    run_json("convert", foreign(path, fields), "--out", tmp_path / "out.h5")
    for file in (path, tmp_path / "out.h5"):
        assert load(file).ticks.tolist() == [10, 30, 40, 60]
        assert run_json("info", file)["markers"] == 2


def test_fields_count_and_flags_do_not(path):
    fields = {
        "setup/modulated_excitation": 0,
        "setup/lifetime": 0,
        "setup/detectors/tcspc_units": [4e-12, 4e-12],
        "setup/detectors/tcspc_num_bins": [4096, 4096],
        "setup/laser_repetition_rates": [0, 2e7],
        "photon_data/nanotimes": np.arange(6),
        f"{SPECS}/alex_excitation_period1": [[0, 3]],
        f"{SPECS}/alex_excitation_period2": [3.0, 9.0],
    }
    info = open_recording(foreign(path, fields)).info
    assert info.detector_map.alternation == Alternation(donor_window=(0, 3), acceptor_window=(3, 9))
    assert (info.nanotime_bins, info.nanotime_s, info.laser_rate_hz) == (4096, 4e-12, 2e7)


def test_alternation_without_its_windows_is_warned_of(path, caplog):
    foreign(path, {f"{SPECS}/measurement_type": "smFRET-usALEX", f"{SPECS}/alex_period": 4000})
    assert load(path).detector_map.alternation is None
    assert "does not say when each shone" in caplog.text


def test_one_spot_of_several(path):
    for spot in (0, 2, 10):
        foreign(path, {"photon_data/timestamps": np.add(TICKS, spot)}, group=f"photon_data{spot}")
    assert run_json("info", path, "--spot", 10)["first_tick"] == 20
    assert "Choose one of 0, 2, 10 with --spot" in refusal("info", path)
    assert "has no spot 1" in refusal("info", path, "--spot", 1)


@pytest.mark.parametrize("piece", [1, 2, 3, 100])
def test_swapped_photons_are_sorted_wherever_the_file_is_cut(path, monkeypatch, piece):
    monkeypatch.setattr(photon_hdf5, "PIECE_PHOTONS", piece)
    ticks = [20, 10, 500_000, 900_002, 900_001, 2_000_000]
    recording = open_recording(foreign(path, {"photon_data/timestamps": ticks}))
    photons = recording.load()
    assert photons.ticks.tolist() == sorted(ticks)
    assert photons.detectors.tolist() == [6, 4, 6, 4, 4, 6]
    assert "out of order at 2 places" in recording.notes[0]


def test_arrays_of_unequal_length_give_their_common_part(path):
    report = run_json("info", foreign(path, {"photon_data/detectors": np.uint8([4, 6])}))
    assert (report["photons"], report["complete"]) == (2, False)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"photon_data/timestamps": [1, 2, 3, 10**7, 5, 6]}, "jump back"),
        ({"photon_data/timestamps": [-1, 2, 3, 4, 5, 6]}, "negative"),
        ({"photon_data/timestamps": np.linspace(0, 1, 6)}, "not whole numbers"),
        ({"photon_data/timestamps": None}, "no /photon_data/timestamps"),
        ({"photon_data/detectors": np.zeros((6, 2))}, "no list of numbers"),
        ({"photon_data/timestamps_specs/timestamps_unit": 0}, "length of a tick"),
        ({"photon_data/timestamps_specs/timestamps_unit": "10 ns"}, "length of a tick"),
        ({"photon_data/nanotimes": np.full(6, 70_000)}, "nanotimes outside"),
    ],
)
def test_what_cannot_be_read_is_named_and_convert_leaves_no_file(path, tmp_path, fields, cause):
    assert cause in refusal("convert", foreign(path, fields), "--out", tmp_path / "out.h5")
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("compression", [None, "gzip"])
def test_a_header_that_promises_petabytes_is_refused(path, compression):
    foreign(path, {"photon_data/timestamps": None, "photon_data/detectors": None})
    with h5py.File(path, "a") as h5:
        h5.create_dataset("photon_data/timestamps", (10**15,), np.int64, compression=compression)
    assert "more than the file holds" in refusal("info", path)


def test_missing_empty_cut_and_foreign_files_are_named(tmp_path):
    whole = write(tmp_path / "whole.h5", [numbered(0, 9)]).read_bytes()
    h5py.File(tmp_path / "other.h5", "w").close()
    contents = {
        "empty.h5": (b"", "is empty"),
        "cut.h5": (whole[: len(whole) // 2], "is cut off"),
        "head.h5": (whole[:20], "is damaged"),
        "page.h5": (b"<html>", "does not begin like one"),
        "photo.png": (b"\x89PNG\0\0", "no format that Substep knows"),
        "notes.txt": (b"Dear all", "is text"),
        "run.SET": (b"*IDENTIFICATION", "Name the .spc file"),
    }
    for name, (content, cause) in contents.items():
        (tmp_path / name).write_bytes(content)
        assert cause in refusal("info", tmp_path / name)
    assert "not Photon-HDF5" in refusal("info", tmp_path / "other.h5")
    assert "There is no file" in refusal("info", tmp_path / "none.h5")
    assert "is a folder" in refusal("info", tmp_path)


def test_wrong_detector_numbers_are_named_but_an_empty_channel_opens(path):
    foreign(path, {"photon_data/detectors": np.uint8([4, 4, 4, 4, 4, 5])})
    assert "no photons on detector 7" in refusal("info", path, "--acceptor", "5,7")
    assert "4 (5), 5 (1)" in refusal("info", path, "--donor", "0")
    assert "both donor and acceptor" in refusal("info", path, "--acceptor", "4")
    with pytest.raises(InputError, match="named as donor in the setup"):
        open_recording(path, detectors=DetectorMap())
    assert "no acceptor photons" in run_json("info", path, "--acceptor", "6")["notes"][0]
    with pytest.raises(InputError, match=r"like \[0, 8\]"):
        load(path, acceptor="5,6")
    assert load(path, acceptor=5).detector_map == DetectorMap(donor=(4,), acceptor=(5,))


def test_naming_detectors_keeps_the_files_alternation(data):
    own = open_recording(data / "smfbox/6A1.hdf5").info.detector_map
    swapped = DetectorMap(donor=own.acceptor, acceptor=own.donor, alternation=own.alternation)
    assert own.alternation is not None
    for options in (
        {"donor": 1, "acceptor": 0},
        {"detectors": DetectorMap(donor=[1], acceptor=[0])},
    ):
        assert open_recording(data / "smfbox/6A1.hdf5", **options).info.detector_map == swapped


def long_file(path, ticks, **more):
    detectors = np.uint8(np.arange(len(ticks)) % 2 * 2 + 4)
    return foreign(
        path, {"photon_data/timestamps": ticks, "photon_data/detectors": detectors} | more
    )


@pytest.mark.parametrize("expected", [0, 700, 2000, 5000])
def test_loading_does_not_depend_on_how_many_photons_were_expected(path, monkeypatch, expected):
    """Only some formats count their photons, and a pair of cards has more than one file holds."""
    monkeypatch.setattr(photon_hdf5, "PIECE_PHOTONS", 300)
    monkeypatch.setattr(PhotonFile, "_expected_photons", lambda _: expected)
    chunk = numbered(0, 2000)
    assert_same_photons(load(write(path, [chunk])), chunk)


# The first piece is a third as long as the others, and ends after photon 100.
@pytest.mark.parametrize("at", [0, 1, 99, 100, 101, 102, 1998, 1999])
@pytest.mark.parametrize("wrong", [-7, 0, 2**62])
def test_one_stray_timestamp_costs_one_photon_wherever_it_falls(path, monkeypatch, at, wrong):
    monkeypatch.setattr(photon_hdf5, "PIECE_PHOTONS", 300)
    ticks = 10**6 + np.arange(2000) * 30_000
    recording = open_recording(long_file(path, np.where(np.arange(2000) == at, wrong, ticks)))
    found = recording.load().ticks
    if (at, wrong) == (0, 0):  # That is in order.
        assert (found.size, recording.notes) == (2000, [])
    else:
        np.testing.assert_array_equal(found, np.delete(ticks, at))
        assert "a stray timestamp" in recording.notes[0]


@pytest.mark.parametrize("back", [slice(900, None), slice(50, None, 50)])
def test_a_lost_overflow_or_many_strays_are_still_refused(path, back):
    ticks = 10**6 + np.arange(2000) * 30_000
    ticks[back] -= 500_000
    assert "jump back" in refusal("info", long_file(path, ticks))


@pytest.mark.parametrize("shape", [(6, 1), (1, 6)])
def test_columns_and_rows_are_lists(path, monkeypatch, shape):
    monkeypatch.setattr(photon_hdf5, "PIECE_PHOTONS", 4)
    columns = {"timestamps": TICKS, "detectors": [4.0, 6, 6, 4, 4, 6], "nanotimes": TICKS}
    foreign(path, {f"photon_data/{name}": np.reshape(one, shape) for name, one in columns.items()})
    photons = load(path)
    assert [one.tolist() for one in (photons.ticks, photons.detectors, photons.nanotimes)] == [
        *columns.values()
    ]


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        (
            {
                "acquisition_duration": 21,
                "setup/detectors/id": [4, 6],
                "setup/detectors/counts": [1000] * 2,
            },
            None,
        ),
        ({"acquisition_duration": 2}, "spans 19.99 s, but its header says 2 s"),
        ({"acquisition_duration": 200}, "its header says 200 s"),
        ({"setup/detectors/id": [4, 6], "setup/detectors/counts": [4000] * 2}, "counts 8,000"),
        ({"photon_data/detectors": None}, "no detectors array"),
    ],
)
def test_what_the_file_says_is_held_against_its_photons(path, fields, said):
    notes = run_json("info", long_file(path, np.arange(2000) * 10**6, **fields))["notes"]
    assert said in notes[0] if said else not notes
