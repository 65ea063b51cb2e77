import numpy as np
import pytest
from made_files import assert_survives_damage
from spc_records import collect, set_file
from substep.drivers import open_spc
from substep.drivers.records import QC_X04, QC_X06, RecordDecoder

OVERFLOW = 0x80000000


def qc_file(layout, femto=True):
    rng = np.random.default_rng(0)
    ticks = np.cumsum(rng.integers(1, 6000, 300))
    inputs = rng.integers(0, 2 * layout.input_bits, 300)
    routes, nanotimes = rng.integers(0, 16, 300), rng.integers(0, 4096, 300)
    words = [1 << 31 | (layout is QC_X06) << 23 | (1 << 24 | 2048131 if femto else 20)]
    for at, turns in enumerate(np.diff(ticks >> 12, prepend=0)):
        photon = inputs[at] << 28 | nanotimes[at] << 16 | routes[at] << 12 | ticks[at] % 4096
        words += [OVERFLOW] * turns + [photon]
    return (
        np.array(words, "<u4").tobytes(),
        ticks,
        inputs + (routes << layout.input_bits),
        nanotimes,
    )


@pytest.mark.parametrize("layout", [QC_X04, QC_X06])
@pytest.mark.parametrize("femto", [True, False])
def test_the_format_is_told_without_a_set_file(tmp_path, layout, femto):
    content, *expected = qc_file(layout, femto)
    (tmp_path / "a.spc").write_bytes(content)
    recording = open_spc(tmp_path / "a.spc")
    found = collect(recording.chunks())
    np.testing.assert_array_equal((found.ticks, found.detectors, found.nanotimes), expected)
    assert recording.info.clock_s == (2.048131e-9 if femto else 2e-9)
    assert (recording.info.metadata["format"], recording.notes) == (layout.name, [])


def test_the_sample_equals_phconverts_reading(data):
    from phconvert import bhreader

    with (data / "troubles/qc104.spc").open("rb") as file:
        peer = bhreader._read_QCX04(file)
    recording = open_spc(data / "troubles/qc104.spc")
    found = collect(recording.chunks())
    expected = [peer[name] for name in ("timestamps", "detectors", "nanotimes")]
    np.testing.assert_array_equal((found.ticks, found.detectors, found.nanotimes), expected)
    assert recording.info.nanotime_s == pytest.approx(8e-12, abs=0)


@pytest.mark.parametrize(("layout", "marker"), [(QC_X04, 0x4), (QC_X06, 0xA)])
def test_a_marker_is_no_photon_and_a_gap_record_is_one(layout, marker):
    words = [5, marker << 28 | 2 << 12 | 7, OVERFLOW, 0xD0030009]
    decoder = RecordDecoder(layout)
    first = decoder.feed(np.array(words, "<u4").tobytes())
    found = collect([first, decoder.finish()])
    assert (found.ticks.tolist(), found.detectors.tolist()) == ([5, 4105], [0, 1])
    assert [first.extras[f"markers/{name}"].tolist() for name in ("ticks", "inputs")] == [[7], [2]]
    assert decoder.counts.gaps == 1


def test_a_run_that_outlasts_its_timer_is_named(tmp_path):
    (tmp_path / "a.spc").write_bytes(qc_file(QC_X04)[0] + OVERFLOW.to_bytes(4, "little") * 120_000)
    for timer_s, notes in ((0.1, 1), (1, 0), (100, 0)):
        (tmp_path / "a.set").write_bytes(set_file(0x8B, SP_COL_T=timer_s, SP_STOPT=1))
        recording = open_spc(tmp_path / "a.spc", "spcqc-x04")
        collect(recording.chunks())
        assert ["stops the card" in text for text in recording.notes] == [True] * notes


@pytest.mark.parametrize("layout", [QC_X04, QC_X06])
def test_a_damaged_file_is_read_or_refused(tmp_path, layout):
    assert_survives_damage(tmp_path / "a.spc", qc_file(layout)[0], 4, rounds=50)
