import struct
from functools import partial

import numpy as np
import pytest
from archives import assert_same_photons, refusal, run_json
from made_files import LAYOUTS, assert_survives_damage, encode, ht3, picoharp, ptu, t3r
from ptufile import PtuRecordType
from substep.instrument import load, open_recording
from substep.instrument.files.readers import picoquant


@pytest.mark.parametrize("kind", [kind for kind in LAYOUTS if kind != "TimeHarp200T3"])
def test_ptu_gives_the_encoded_photons_however_it_is_cut(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(picoquant, "PIECE_RECORDS", 3)
    records, truth = encode(kind)
    (tmp_path / "é x.PTU").write_bytes(ptu(kind, records))
    assert run_json("convert", tmp_path / "é x.PTU", "--out", tmp_path / "out.h5")["complete"]
    assert_same_photons(load(tmp_path / "out.h5"), truth)


def test_a_ptu_that_ptufile_wrote_gives_its_histogram(tmp_path):
    import ptufile

    histogram = np.random.default_rng(2).integers(0, 3, (2, 2, 2, 16), np.uint8)
    ptufile.imwrite(tmp_path / "a.ptu", histogram, 5e-8, 4e-12, 1e-3)
    run_json("convert", tmp_path / "a.ptu", "--out", tmp_path / "out.h5")
    photons = load(tmp_path / "out.h5")
    found = np.bincount(photons.detectors * 16 + photons.nanotimes, minlength=32)
    np.testing.assert_array_equal(found.reshape(2, 16), histogram.sum((0, 1)))
    assert (photons.clock_s, photons.nanotime_s) == (5e-8, 4e-12)
    assert run_json("info", tmp_path / "out.h5")["markers"] >= 4


@pytest.mark.parametrize("kind", ["HydraHarpT2", "HydraHarp2T2", "GenericT2"])
def test_the_sync_input_is_a_detector_of_its_own_as_in_phconvert(tmp_path, kind):
    from phconvert import pqreader

    records, _ = encode(kind)
    records[np.flatnonzero(records >> 25 == 0)[::2]] |= 1 << 31
    (tmp_path / "a.ptu").write_bytes(ptu(kind, records))
    ticks, detectors, *_ = pqreader.process_pturecords(
        *pqreader.ptu_reader(str(tmp_path / "a.ptu"))[:2], ovcfunc="loop"
    )
    photons, events = load(tmp_path / "a.ptu"), detectors != 127
    assert set(photons.detectors) == {0, 1, 64}
    np.testing.assert_array_equal(photons.detectors, detectors[events])
    np.testing.assert_array_equal(photons.ticks, ticks[events])


def test_real_photons_that_tttrlib_wrote_as_ptu(data, tmp_path):
    import tttrlib

    peer = tttrlib.TTTR(str(data / "tttrlib/dna/m000.spc"), "SPC-130")
    peer.header.tttr_container_type, peer.header.tttr_record_type = 0, 4  # PTU, HydraHarp 2 T3.
    peer.header.set_tag("TTResultFormat_TTTRRecType", int(PtuRecordType.HydraHarp2T3), 0x10000008)
    peer.write(str(tmp_path / "a.ptu"))
    recording = open_recording(tmp_path / "a.ptu")
    assert (recording.complete, recording.notes) == (True, [])
    assert_same_photons(recording.load(), load(data / "tttrlib/dna/m000.spc"))


def test_the_rest_of_a_header_is_never_taken_for_photons(tmp_path):
    content = ptu("GenericT3", encode("GenericT3")[0])
    unknown = struct.pack("<32siIq", b"New", -1, 0x77, 0)
    (tmp_path / "a.ptu").write_bytes(content.replace(b"Header_End", unknown + b"Header_End"))
    assert "no known type" in refusal("info", tmp_path / "a.ptu")


def test_ht3_equals_phconverts_reading(tmp_path):
    import phconvert

    records, truth = encode("HydraHarpT3")
    (tmp_path / "a.ht3").write_bytes(ht3(b"1.0", records))
    peer_records, clock_s, nanotime_s, _ = phconvert.pqreader.ht3_reader(tmp_path / "a.ht3")
    np.testing.assert_array_equal(peer_records, records)
    photons = load(tmp_path / "a.ht3")
    assert_same_photons(photons, truth)
    assert (photons.clock_s, photons.nanotime_s) == (clock_s, nanotime_s)


@pytest.mark.parametrize(("version", "tick"), [(b"1.0", 1024 + 7), (b"2.0", 5 * 1024 + 7)])
def test_only_version_2_counts_overflows_and_any_date_will_do(tmp_path, version, tick):
    records = np.array([0xFE000005, 7], "<u4")
    (tmp_path / "a.HT3").write_bytes(ht3(version, records, date=b"2026\x94N12\x8c\x8e"))
    assert load(tmp_path / "a.HT3").ticks.tolist() == [tick]


@pytest.mark.parametrize("count", [0, 10**17])
def test_a_file_cut_in_mid_record_gives_its_whole_records(tmp_path, count):
    records, truth = encode("GenericT3")
    (tmp_path / "a.ptu").write_bytes(ptu("GenericT3", records, count)[:-2])
    recording = open_recording(tmp_path / "a.ptu")
    assert not recording.complete
    np.testing.assert_array_equal(recording.load().ticks, truth.ticks[:-1])


def test_a_cut_header_is_named(tmp_path):
    records, _ = encode("GenericT3")
    for content in (ptu("GenericT3", records), ht3(b"2.0", records)):
        for length in (12, 20, 100):
            (tmp_path / "cut").write_bytes(content[:length])
            assert "header of" in refusal("info", tmp_path / "cut")


@pytest.mark.parametrize(
    ("kind", "wrap", "clock_s"),
    [
        ("PicoHarpT3", partial(picoharp, mode=3), 5e-8),
        ("PicoHarpT2", partial(picoharp, mode=2), 4e-12),
        ("HydraHarpT2", partial(ht3, b"1.0", mode=2, resolution_ps=0.5), 0.5e-12),
        ("HydraHarp2T2", partial(ht3, b"2.0", mode=2, resolution_ps=1.0), 1e-12),
        *(("TimeHarp200T3", partial(t3r, version), 1e-7) for version in (b"3.0", b"5.0", b"6.0")),
    ],
)
def test_the_older_formats_give_the_encoded_photons(tmp_path, monkeypatch, kind, wrap, clock_s):
    monkeypatch.setattr(picoquant, "PIECE_RECORDS", 7)
    records, truth = encode(kind, detectors=4)
    (tmp_path / "old").write_bytes(wrap(records))
    recording = open_recording(tmp_path / "old")
    assert_same_photons(recording.load(), truth)
    assert (recording.info.clock_s, recording.complete, recording.notes) == (clock_s, True, [])


def test_a_real_pt3_equals_phconverts_reading(data):
    from phconvert import pqreader

    records, clock_s, nanotime_s, _ = pqreader.pt3_reader(data / "troubles/picoharp.pt3")
    photons, is_photon = load(data / "troubles/picoharp.pt3"), records >> 28 != 15
    overflows = np.cumsum(records >> 16 == 0xF000)
    np.testing.assert_array_equal(photons.ticks, (overflows * 65536 + records % 65536)[is_photon])
    np.testing.assert_array_equal(photons.nanotimes, records[is_photon] >> 16 & 4095)
    assert (photons.clock_s, photons.nanotime_s) == pytest.approx((clock_s, nanotime_s), 1e-6, 0)


def test_a_t3r_equals_phconverts_reading_but_for_the_direction_of_its_nanotimes(tmp_path):
    from phconvert import pqreader

    records, _ = encode("TimeHarp200T3")
    (tmp_path / "a.t3r").write_bytes(t3r(b"5.0", records))
    _, ticks, nanotimes = pqreader.process_t3records_t3rfile(
        pqreader.t3r_reader(tmp_path / "a.t3r")[0]
    )
    photons, is_photon = load(tmp_path / "a.t3r"), records >> 30 == 1
    np.testing.assert_array_equal(photons.ticks, ticks[is_photon])
    np.testing.assert_array_equal(photons.nanotimes, 4095 - nanotimes[is_photon])
    assert (photons.nanotime_s, photons.laser_rate_hz) == (35e-12, 1e7)


def test_a_t3r_marker_is_no_overflow_and_a_missing_overflow_is_made_up_for(tmp_path):
    records = np.array([1 << 30 | 5, 2 << 16 | 9, 1 << 30 | 60000, 1 << 30 | 7], "<u4")
    (tmp_path / "a.t3r").write_bytes(t3r(b"6.0", records))
    report = run_json("info", tmp_path / "a.t3r")
    assert (report["photons"], report["markers"], report["last_tick"]) == (3, 1, 65536 + 7)
    assert "lacks an overflow" in report["notes"][0]


def test_a_file_of_histograms_is_named(tmp_path):
    (tmp_path / "a.phd").write_bytes(picoharp(np.zeros(9, "<u4"), mode=0))
    assert "histograms" in refusal("info", tmp_path / "a.phd")


@pytest.mark.parametrize(
    ("kind", "inputs"), [("PicoHarpT3", 14), ("PicoHarpT2", 15), ("GenericT3", 64)]
)
def test_no_detectors_are_merged(tmp_path, kind, inputs):
    records, truth = encode(kind, 600, detectors=inputs)
    (tmp_path / "a.ptu").write_bytes(ptu(kind, records))
    assert_same_photons(load(tmp_path / "a.ptu"), truth)


@pytest.mark.parametrize("in_period", [3, 0.1, 0.001])
@pytest.mark.parametrize("wrap", [partial(ht3, b"1.0"), partial(ptu, "HydraHarpT3")])
def test_version_1_with_counts_of_further_overflows(tmp_path, monkeypatch, wrap, in_period):
    monkeypatch.setattr(picoquant, "PIECE_RECORDS", 50)
    ticks = np.cumsum(np.random.default_rng(3).exponential(1024 / in_period, 900).astype(int))
    (tmp_path / "a").write_bytes(wrap(counted(ticks, less=1)))
    recording = open_recording(tmp_path / "a")
    np.testing.assert_array_equal(recording.load().ticks, ticks)
    assert "counts in its overflow records" in recording.notes[0]


def test_version_2_records_under_the_label_of_version_1(tmp_path):
    ticks = np.cumsum(np.random.default_rng(3).exponential(5000, 900).astype(int))
    (tmp_path / "a").write_bytes(ht3(b"1.0", counted(ticks, less=0)))
    np.testing.assert_array_equal(load(tmp_path / "a").ticks, ticks)


def test_a_long_silence_in_t2_mode(tmp_path):
    (tmp_path / "a").write_bytes(ptu("GenericT2", np.array([0xFE000000 + 70_000, 7], "<u4")))
    assert load(tmp_path / "a").ticks.tolist() == [70_000 * 2**25 + 7]


def counted(ticks, less):
    records = []
    for tick, turns in zip(ticks, np.diff(ticks // 1024, prepend=0), strict=True):
        records += [0xFE000000 + turns - less] * int(turns > 0) + [tick % 1024]
    return np.array(records, "<u4")


@pytest.mark.parametrize("kind", ["GenericT3", "GenericT2", "PicoHarpT3", "PicoHarpT2"])
@pytest.mark.parametrize("wrong", ["mode", "type", "both"])
def test_the_records_settle_a_mislabelled_mode(tmp_path, kind, wrong):
    records, truth = encode(kind, 400, in_period=5)
    other = 5 - int(kind[-1])
    labels = {"Measurement_Mode": other} if wrong != "type" else {}
    if wrong != "mode":
        labels["TTResultFormat_TTTRRecType"] = int(PtuRecordType[f"{kind[:-1]}{other}"])
    (tmp_path / "a.ptu").write_bytes(ptu(kind, records, **labels))
    recording = open_recording(tmp_path / "a.ptu")
    assert_same_photons(recording.load(), truth)
    assert recording.notes == [
        f"a.ptu is labelled T{other}, but its records are T{kind[-1]}, and are read as such."
    ]


def test_records_of_a_mode_for_which_there_is_no_tick_are_refused(tmp_path):
    (tmp_path / "a.ptu").write_bytes(ptu("GenericT3", encode("GenericT2", 400, in_period=5)[0]))
    assert "no tick for that mode" in refusal("info", tmp_path / "a.ptu")


@pytest.mark.parametrize(
    ("tags", "said"),
    [
        ({"TTResult_StopAfter": 1000, "TTResult_InputRate": 20_000}, None),
        ({"TTResult_StopAfter": 1000, "TTResult_InputRate": 40}, None),
        ({"MeasDesc_AcquisitionTime": 60_000, "TTResult_StopReason": 1}, None),
        ({"TTResult_StopAfter": 18_000, "TTResult_InputRate": 1100}, "clock may be wrong"),
        ({"TTResult_StopAfter": 18_000, "TTResult_InputRate": 19_000}, "likely a part"),
        ({"MeasDesc_AcquisitionTime": 500}, "its header says 0.5 s"),
        ({"TTResult_InputRate": 1100}, "its header says 1,100 Hz"),
        ({"TTResult_StopAfter": 1000, "TTResult_InputRate": 900_000}, "Photons may be missing"),
        ({"TTResult_SyncRate": 2_000_000}, "a SYNC period of 500 ns"),
        ({"TTResult_SyncRate": 20_000_000, "MeasDesc_GlobalResolution": 0.0}, "20,000,000 Hz"),
    ],
)
def test_the_header_is_held_against_a_second_at_20_khz(tmp_path, tags, said):
    records = counted(np.arange(20_000) * 1000, less=0)
    (tmp_path / "a.ptu").write_bytes(ptu("GenericT3", records, **tags))
    report = run_json("info", tmp_path / "a.ptu")
    assert report["duration_s"] == pytest.approx(1, 1e-3)
    assert [said in text for text in report["notes"]] == ([True] if said else [])


def test_real_tags_and_photons_equal_ptufiles(data):
    import ptufile

    with ptufile.PtuFile(data / "troubles/v20_t3.ptu") as peer:
        expected, decoded = peer.tags, peer.decode_records()
    recording = open_recording(data / "troubles/v20_t3.ptu")
    expected["File_CreatingTime"] = expected["File_CreatingTime"].isoformat()
    assert recording.info.metadata["tags"] == expected
    np.testing.assert_array_equal(recording.load().ticks, decoded["time"][decoded["channel"] >= 0])


@pytest.mark.parametrize(
    ("kind", "wrap"),
    [
        (
            "GenericT3",
            partial(ptu, "GenericT3", TTResult_SyncRate=20_000_000, TTResult_StopAfter=9),
        ),
        ("HydraHarpT3", partial(ht3, b"1.0")),
        ("HydraHarp2T2", partial(ht3, b"2.0", mode=2)),
        ("PicoHarpT3", partial(picoharp, mode=3)),
        ("PicoHarpT2", partial(picoharp, mode=2)),
        ("TimeHarp200T3", partial(t3r, b"6.0")),
    ],
)
def test_a_damaged_file_is_read_or_refused(tmp_path, kind, wrap):
    records, _ = encode(kind, 300)
    content = wrap(records)
    assert_survives_damage(tmp_path / "a.bin", content, len(content) - records.nbytes, rounds=80)
