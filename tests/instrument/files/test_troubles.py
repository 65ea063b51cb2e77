"""Files that labs really have, each with its right value."""

import shutil

import numpy as np
import pytest
from archives import refusal, run_json
from substep.instrument import load, load_traces

PLAIN = {"0": 14421, "1": 10682}


@pytest.fixture
def troubles(data):
    return data / "troubles"


@pytest.mark.parametrize(
    ("name", "expected", "noted"),
    [
        ("counted_overflows_v1.ht3", {"duration_s": pytest.approx(26.6, abs=0.05)}, "overflow"),
        ("picoharp_8_channels.ptu", {"per_detector": dict.fromkeys("01234567", 1000)}, None),
        (
            "picoharp.pt3",
            {"photons": 50299, "markers": 7344, "duration_s": pytest.approx(7.726, abs=5e-4)},
            "a part of the recording",
        ),
        (
            "qc104.spc",
            {"per_detector": {"0": 6365, "1": 4857}, "duration_s": pytest.approx(1.164, abs=5e-4)},
            None,
        ),
        ("qc104.set", {"photons": 11222}, "qc104.spc beside it"),
        ("column_arrays.h5", {"photons": 88832}, "(88832, 1)"),
        ("one_early_photon.h5", {"photons": 25102}, "a stray timestamp"),
        ("t3_labelled_t2.ptu", {"per_detector": PLAIN, "nanotime_bins": 32768}, "labelled T2"),
        ("unix_date.ptu", {"per_detector": PLAIN}, "a date"),
        (
            "v20_t3.ptu",
            {"per_detector": {"0": 45012, "1": 32871}, "duration_s": pytest.approx(10, abs=1e-3)},
            None,
        ),
        ("tag_index_noise.ptu", {"photons": 0}, None),
    ],
)
def test_info_gives_the_right_values_and_only_our_notes(troubles, caplog, name, expected, noted):
    report = run_json("info", troubles / name)
    assert {key: report[key] for key in expected} == expected
    assert noted in " ".join(report["notes"]) if noted else not report["notes"]
    assert all(record.name.startswith("substep") for record in caplog.records)


def test_a_series_whose_clocks_are_1_ppm_apart_makes_one_archive(troubles, tmp_path):
    done = run_json("convert", troubles / "series?.ptu", "--out", tmp_path / "out.h5")
    assert done["photons"] == 50206
    assert "1 ppm" in done["notes"][0]
    joined, second = load(tmp_path / "out.h5"), load(troubles / "series1.ptu")
    np.testing.assert_array_equal(np.diff(joined.ticks[25103:]), np.diff(second.ticks))
    np.testing.assert_array_equal(joined.nanotimes[25103:], second.nanotimes)


def test_mash_frets_headings(troubles):
    trace = load_traces(troubles / "mash_headings.txt")
    assert (len(trace.counts), trace.bin_s) == (200, 0.1)
    assert trace.counts.sum(0).tolist() == [9234, 11097]


def test_camera_values_arrive_as_they_stand(troubles):
    files = sorted((troubles / "kinsoft_level1").iterdir())
    expected = np.concatenate([np.loadtxt(file, comments="%")[:, 1:3] for file in files])
    assert expected.min() < 0
    np.testing.assert_array_equal(load_traces(files).counts, expected)


def test_a_wildcard_may_catch_more_than_the_photons(troubles, tmp_path):
    (folder := tmp_path / "day").mkdir()
    for name in ("qc104.spc", "qc104.set"):
        shutil.copy(troubles / name, folder)
    (folder / "Readme.txt").write_text("Lasers:\n532 640\n")
    (folder / "what we did.txt").write_text("DNA, 50 pM, on 21.12.2026\nThe second run failed.\n")
    (folder / "plot.png").write_bytes(b"\x89PNG\0")
    (folder / "old").mkdir()
    for files in ([folder / "*"], folder.iterdir()):
        done = run_json("convert", *files, "--out", tmp_path / "out.h5", "--force")
        assert done["photons"] == 11222
        assert all(name in done["notes"][0] for name in ("Readme.txt", "what we did.txt", "png"))
    assert "is text" in refusal("info", folder / "Readme.txt")
    (folder / "spoilt.ptu").write_bytes(b"words")
    assert "spoilt.ptu" in refusal("convert", folder / "*", "--out", tmp_path / "more.h5")


def test_a_readme_among_traces_is_passed_over_and_a_spoilt_trace_is_not(tmp_path):
    (tmp_path / "a.txt").write_text("t (s),D,A\n0,5,4\n0.01,3,6\n")
    (tmp_path / "Readme.txt").write_text("Traces of 21.12.2026")
    assert len(load_traces(tmp_path / "*.txt")) == 1
    done = run_json("batch", tmp_path / "*.txt", "--states", 1, "--out", tmp_path / "results")
    assert (done["done"], done["failed"]) == (1, 0)
    (tmp_path / "b.txt").write_text("t (s),D,A\n0,5,4\n0.01,x,6\n")
    assert "b.txt, line 3" in refusal("analyze", tmp_path / "*.txt")
