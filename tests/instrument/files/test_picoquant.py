import struct

import numpy as np
import pytest
from archives import assert_same_photons, refusal, run_json
from hypothesis import given
from hypothesis import strategies as st
from ptufile import PtuRecordType
from substep.analysis.errors import InputError
from substep.analysis.photons import PhotonChunk
from substep.instrument import load, open_recording
from substep.instrument.files.readers import picoquant

HYDRA_T3 = (1024, 0xFE000001, lambda t, d, n: d << 25 | n << 10 | t)
# The overflow period, an overflow record, and a photon's record.
LAYOUTS = {
    "PicoHarpT3": (65536, 0xF0000000, lambda t, d, n: (d + 1) << 28 | n << 16 | t),
    "PicoHarpT2": (210698240, 0xF0000000, lambda t, d, n: d << 28 | t),
    "HydraHarpT3": HYDRA_T3,
    "HydraHarp2T3": HYDRA_T3,
    "GenericT3": HYDRA_T3,
    "HydraHarpT2": (33552000, 0xFE000001, lambda t, d, n: d << 25 | t),
    "HydraHarp2T2": (1 << 25, 0xFE000001, lambda t, d, n: d << 25 | t),
    "GenericT2": (1 << 25, 0xFE000001, lambda t, d, n: d << 25 | t),
}


def encode(kind):
    period, overflow, photon = LAYOUTS[kind]
    rng = np.random.default_rng(1)
    ticks = np.cumsum(rng.exponential(period, 200).astype(np.int64))
    detectors, nanotimes = rng.integers(0, 2, 200), rng.integers(0, 4096, 200)
    records = []
    turns = np.diff(ticks // period, prepend=0)
    for tick, detector, nanotime, turn in zip(ticks, detectors, nanotimes, turns, strict=True):
        records += [overflow] * turn + [photon(tick % period, detector, nanotime)]
    truth = PhotonChunk(
        ticks=ticks,
        detectors=detectors,
        nanotimes=nanotimes if kind.endswith("T3") else None,
        until_tick=0,
    )
    return np.array(records, "<u4"), truth


def ptu(kind, records, count=None):
    tags = {
        "Measurement_Mode": int(kind[-1]),
        "TTResultFormat_TTTRRecType": int(PtuRecordType[kind]),
        "TTResult_NumberOfRecords": len(records) if count is None else count,
        "MeasDesc_GlobalResolution": 5e-8 if kind.endswith("T3") else 1e-12,
        "MeasDesc_Resolution": 4e-12,
        "Header_End": 0,
    }
    header = b"".join(
        struct.pack("<32siIq", name.encode(), -1, 0x10000008, value)
        if isinstance(value, int)
        else struct.pack("<32siId", name.encode(), -1, 0x20000008, value)
        for name, value in tags.items()
    )
    return b"PQTTTR\0\x001.0.00\0\0" + header + records.tobytes()


def ht3(version, records, date=b"21/12/26 10:00:00"):
    header = struct.pack("16s6s18s12s18s2s256s", b"HydraHarp", version, b"", b"", date, b"", b"")
    header += struct.pack("<6id", 0, 32, 0, 3, 0, 0, 4.0).ljust(336, b"\0")
    header += struct.pack("<i", 2).ljust(32 + 2 * 20, b"\0")
    return (
        header + struct.pack("<4iq3i", 20_000_000, 0, 0, 3, len(records), 0, 0, 0) + bytes(records)
    )


@pytest.mark.parametrize("kind", LAYOUTS)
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


@given(st.booleans(), st.lists(st.tuples(st.integers(10, 800), st.binary(max_size=8)), max_size=6))
def test_a_damaged_file_is_read_or_refused(tmp_path, is_ptu, damage):
    records, _ = encode("GenericT3")
    content = bytearray(ptu("GenericT3", records) if is_ptu else ht3(b"2.0", records))
    for place, new in damage:
        content[place : place + len(new)] = new
    (tmp_path / "a").write_bytes(content)
    try:
        photons = load(tmp_path / "a")
    except InputError:
        return
    assert len(photons) <= len(content) // 4
