import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from spc_records import collect, encode, header, random_photons, record, set_file
from substep.analysis.errors import InputError
from substep.drivers import open_spc, spc_file
from substep.drivers.records import FORMATS
from substep.drivers.set_file import read_set
from substep.drivers.spc_file import distinct_measurements


def write(path, format, *photons, tick=None, tail=b""):
    path.write_bytes(header(format, tick) + encode(format, *photons) + tail)
    return path


def test_every_real_file_opens_unaided_and_decodes_to_its_reference(data):
    references = json.loads((data / "expected.json").read_text())
    paths = sorted(path for path in data.rglob("*.spc") if path.parent.name != "troubles")
    assert len(paths) >= 9
    for path in paths:
        expected = references[path.relative_to(data).as_posix()]
        recording = open_spc(path)
        found, info = collect(recording.chunks()), recording.info
        numbers, counts = np.unique(found.detectors, return_counts=True)
        measured = {
            "photons": found.ticks.size,
            "per_detector": dict(zip(map(str, numbers), counts, strict=True)),
            "first_macro": found.ticks[0],
            "last_macro": found.ticks[-1],
            "sum_macro": found.ticks.sum(),
            "sum_micro": found.nanotimes.sum(),
            "first_5_photons": np.c_[found.ticks, found.detectors, found.nanotimes][:5].tolist(),
            "micro_bins": info.nanotime_bins,
            "micro_bin_s": info.nanotime_s,
            "clock_s": info.clock_s,
            "invalid_records": recording.record_counts["invalid"],
            "records_after_first_word": recording.record_counts["records"],
            "gap_flags": len(found.gaps),
        }
        assert measured == {key: expected.get(key) for key in measured}, path
        assert recording.complete
        json.dumps(info.metadata, allow_nan=False)


def test_a_real_set_file(data):
    settings = read_set(data / "phconvert" / "7od.set")
    assert (settings.card, settings.adc_bits) == ("SPC-150", 12)
    assert settings.identification["Contents"].endswith("module SPC-150 (Ser.No. 3F0023)")
    assert settings.identification["ID"] == "SPC Setup Script File"
    assert settings.parameters["SP_COL_T"] == 1200
    assert settings.parameters["SP_STOPT"] is True
    assert settings.parameters["SP_REPEAT"] is False
    assert "PR_PDEV" not in settings.parameters


@pytest.mark.parametrize("format", FORMATS)
def test_the_format_is_told_from_the_content_even_with_a_50_ns_tick(tmp_path, format):
    photons = random_photons(format, 2000, 300)
    recording = open_spc(write(tmp_path / "a.spc", format, *photons, tick=500))
    assert recording.info.metadata["format"] == format
    assert np.array_equal(collect(recording.chunks()).ticks, photons[0])


def test_an_ambiguous_file_needs_a_format_or_its_set_file_in_any_case(tmp_path):
    path = write(tmp_path / "Run.spc", "spc630-256", [10, 900_000])
    with pytest.raises(InputError, match="--format spc150 or --format spc630-256"):
        open_spc(path)
    assert collect(open_spc(path, "spc630-256").chunks()).ticks.tolist() == [10, 900_000]
    (tmp_path / "RUN.SET").write_bytes(set_file(0x22, 8, SP_TAC_R=50e-9, SP_TAC_G=2))
    info = open_spc(path).info
    assert (info.metadata["format"], info.nanotime_s) == ("spc630-256", 25e-9 / 256)


@pytest.mark.parametrize("date", ["09-05-2016", "5. März 2016", "", "2016:09:05", "9/5/16"])
def test_a_date_in_any_form_is_kept_as_written(tmp_path, date):
    (tmp_path / "a.set").write_bytes(set_file(date=date))
    info = open_spc(write(tmp_path / "a.spc", "spc150", [1])).info
    assert info.metadata["cards"][0]["set_file"]["identification"]["Date"] == date


def test_a_damaged_set_file_does_not_cost_the_photons(tmp_path, caplog):
    (tmp_path / "a.set").write_bytes(b"rubbish")
    recording = open_spc(write(tmp_path / "a.spc", "spc150", [1, 2]))
    assert collect(recording.chunks()).ticks.tolist() == [1, 2]
    assert "without their .set file" in caplog.text


@pytest.mark.parametrize("format", FORMATS)
def test_a_file_cut_in_mid_record_keeps_its_whole_records(tmp_path, format, caplog):
    path = write(tmp_path / "a.spc", format, [5, 6, 7], tail=record(format, 8)[:3])
    recording = open_spc(path, format)
    assert collect(recording.chunks()).ticks.tolist() == [5, 6, 7]
    assert not recording.complete
    assert "cut off in mid-record" in caplog.text


@pytest.mark.parametrize("format", [None, *FORMATS])
@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"time,donor,acceptor\n" * 200, "not a Becker & Hickl"),
        (bytes(6000), "not a Becker & Hickl"),
        (np.random.default_rng(0).bytes(6000), "not a Becker & Hickl"),
        (header("spc150") + np.random.default_rng(0).bytes(6000), "not a Becker & Hickl"),
        (b"\x00\x4b\x00\x80" + np.linspace(0, 1, 3000, dtype="f4").tobytes(), "not a Becker"),
    ],
    ids=["empty", "text", "zeros", "noise", "noise after a header", "spectrum"],
)
def test_empty_and_foreign_files_are_refused(tmp_path, content, cause, format):
    (tmp_path / "a.spc").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        open_spc(tmp_path / "a.spc", format)


@pytest.mark.parametrize(
    ("name", "wrong", "right"),
    [
        ("tttrlib/bh_spc630_256.spc", "spc150", "spc630-256"),
        ("tttrlib/bh_spc132.spc", "spc630-4096", "spc150"),
        ("phconvert/test_noise.spc", "spc630-256", "spc150"),
    ],
)
def test_a_wrong_format_is_refused_with_the_right_one(data, name, wrong, right):
    with pytest.raises(InputError, match=f"Try --format {right}"):
        open_spc(data / name, wrong)


def test_the_true_laser_rate_undoes_the_rounding_of_the_clock(tmp_path):
    path = write(tmp_path / "a.spc", "spc150", [1], tick=135)
    assert open_spc(path, laser_rate_hz=73.9e6).info.clock_s == 1 / 73.9e6
    assert open_spc(path, laser_rate_hz=50e6).info.clock_s == 13.5e-9


times = st.lists(st.integers(0, 5) | st.integers(0, 50_000), max_size=40).map(sorted)


@given(first=times, second=times, offset=st.integers(-9, 9), block=st.integers(1, 60))
def test_a_pair_of_files_is_one_measurement(tmp_path, monkeypatch, first, second, offset, block):
    monkeypatch.setattr(spc_file, "_BLOCK_BYTES", block)
    write(tmp_path / "a_m1.spc", "spc150", first, None, range(len(first)))
    path = write(tmp_path / "A_M2.SPC", "spc150", second, None, range(len(second)))
    found = collect(open_spc(path, second_card_offset_ticks=offset).chunks())
    shift = max(-offset, 0)
    expected = [(tick + shift, 0, index) for index, tick in enumerate(first)]
    expected += [(tick + shift + offset, 8, index) for index, tick in enumerate(second)]
    assert list(zip(found.ticks, found.detectors, found.nanotimes, strict=True)) == sorted(expected)


def test_a_pair_named_twice_counts_once(tmp_path):
    paths = [write(tmp_path / f"{name}.spc", "spc150", [1]) for name in ("a_m1", "a_m2", "b_m2")]
    assert distinct_measurements(paths) == [paths[0], paths[2]]


def test_a_pair_keeps_its_detectors_apart_and_warns_after_a_gap(tmp_path, caplog):
    path = write(tmp_path / "a_m1.spc", "spc150", [1], [8], tail=record("spc150", 50, gap=1))
    write(tmp_path / "a_m2.spc", "spc150", [2], [0])
    found = collect(open_spc(path).chunks())
    assert (found.detectors.tolist(), found.gaps) == ([8, 16, 0], [[1, 50]])
    assert "out of step" in caplog.text


def test_a_pair_with_two_clocks_is_refused(tmp_path):
    write(tmp_path / "a_m1.spc", "spc150", [1], tick=125)
    with pytest.raises(InputError, match="differ in format or clock"):
        open_spc(write(tmp_path / "a_m2.spc", "spc150", [1], tick=250))
