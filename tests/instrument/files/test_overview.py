"""The trace of a file at every zoom, against bins counted from all its photons."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from archives import PULSED, numbered, refusal, run_json, write
from substep.analysis.errors import InputError
from substep.analysis.photons import Alternation, DetectorMap, Photons
from substep.instrument import load_setup, open_recording
from substep.instrument.files import overview
from substep.instrument.files.data_set import DataSet
from substep.instrument.viewer.review import Review

PIE = DetectorMap(alternation=Alternation(donor_window=(0, 2000), acceptor_window=(2100, 4096)))


@pytest.mark.parametrize("as_archive", [True, False])
@pytest.mark.parametrize(("max_bins", "bin_ticks"), [(1 << 25, 80_000), (1 << 14, 320_000)])
def test_columns_hold_the_fullest_bin(tmp_path, monkeypatch, as_archive, max_bins, bin_ticks):
    for name, value in (("PIECE_PHOTONS", 7001), ("_STEP_PHOTONS", 997), ("MAX_BINS", max_bins)):
        monkeypatch.setattr(overview, name, value)
    random, size = np.random.default_rng(1), 50_000
    photons = Photons(
        ticks=np.cumsum(random.exponential(random.choice([800, 160_000], size))).astype(int),
        detectors=random.integers(0, 3, size),
        nanotimes=random.integers(0, 4096, size).astype(np.uint16),
        clock_s=PULSED.clock_s,
        gaps=np.array([[0, 1]]),
    )
    path = write(tmp_path / "a.h5", photons.chunks(), replace(PULSED, detector_map=PIE))
    recording = open_recording(path)
    recording.reader.is_archive = as_archive
    whole, channels = overview.Overview(recording), PIE.channels(photons)
    assert whole.photons == size
    assert whole.gaps_s.tolist() == [[0, PULSED.clock_s]]
    assert whole.columns(whole.span_s, 100).bin_s == pytest.approx(bin_ticks * PULSED.clock_s)
    seam_s = photons.ticks[7001] * photons.clock_s
    for width_s in (200, 20, 1, 0.05, 1e-3, 1e-5):
        span_s = max(seam_s - width_s / 2, 0), min(seam_s + width_s / 2, whole.span_s[1])
        columns = whole.columns(span_s, 100)
        assert columns.edges_s[0] <= span_s[0]
        assert columns.edges_s[-1] >= span_s[1]
        assert columns.counts.shape[1] <= 102
        edges = np.rint(columns.edges_s / columns.bin_s)
        for channel in range(3):
            bins = photons.ticks[channels == channel] // round(columns.bin_s / photons.clock_s)
            parts = np.split(bins, bins.searchsorted(edges))[1:-1]
            peaks = [np.unique(part, return_counts=True)[1].max(initial=0) for part in parts]
            assert columns.counts[channel].tolist() == peaks


def test_photons_of_another_file_are_never_shown(tmp_path):
    whole = overview.Overview(open_recording(write(tmp_path / "a.h5", [numbered(0, 900)])))
    write(tmp_path / "a.h5", [numbered(5, 2000)], force=True)
    with pytest.raises(InputError, match="has been replaced"):
        whole.columns((0, 1e-3), 100)


def test_an_empty_archive_has_an_empty_trace(tmp_path):
    whole = overview.Overview(open_recording(write(tmp_path / "a.h5", [])))
    assert not whole.columns((0, 1e-3), 100).counts.any()
    assert not whole.columns((0, 10), 100).counts.any()


@pytest.mark.skipif(
    sys.platform != "linux", reason="only Linux leaves Qt's libraries to the system"
)
@pytest.mark.parametrize("words", [["view"], ["measure", "--view"]])
def test_without_qt_s_libraries_the_packages_are_named(tmp_path, monkeypatch, words):
    (tmp_path / "PySide6.py").write_text("raise ImportError('libEGL.so.1: cannot open it')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "PySide6", raising=False)
    message = refusal(*words)
    assert "libEGL.so.1" in message
    assert "apt-get install libegl1" in message


def test_an_archive_opens_with_a_stored_range_that_has_an_open_end(tmp_path):
    path = tmp_path / "run.h5"
    run_json("simulate", "--seconds", 2, "--out", path)
    run_json("analyze", path, "--states", 1, "--e-range", "0.2,inf", "--store")
    setup = Review(open_recording(path), DataSet([path])).last_settings(load_setup())
    assert setup.bursts.e_range == (0.2, np.inf)
