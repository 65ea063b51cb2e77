"""A seeded sample of the disk states that benchmarks/study_power_cuts.py opens by the thousand."""

import errno
import os
import zipfile
from dataclasses import replace
from pathlib import Path

import h5py
import pytest
from archives import PULSED, assert_same_photons, numbered
from power_cuts import cuts, record, seconds_lost
from substep.analysis.errors import InputError
from substep.instrument import load, open_recording, read_logs
from substep.instrument.files.archive import journal
from substep.instrument.files.archive.results import add_result
from substep.instrument.files.archive.writer import ArchiveWriter
from substep.instrument.locking import ArchiveError

# Written by Substep 0.1.0, and cut at three of its writes. Never make them anew.
OLD_CUTS = Path(__file__).parents[2] / "fixtures" / "cut_archives_v1.zip"


def losses_s(tape, folder, number):
    return [seconds_lost(tape, folder / "cut.h5", cut) for cut in cuts(tape, number, seed=1)]


@pytest.mark.parametrize("few_bytes", [0, journal._FEW_BYTES])
def test_a_power_cut_leaves_a_prefix_that_is_little_short(tmp_path, monkeypatch, few_bytes):
    monkeypatch.setattr(journal, "_FEW_BYTES", few_bytes)  # Both ways of securing new photons.
    tape = record(tmp_path / "run.h5", rate_hz=50_000, seconds=1.5, sync_s=0.02)
    assert 0.2 < max(losses_s(tape, tmp_path, 26)) < 0.5


@pytest.mark.parametrize("lacking", range(3))
def test_the_cuts_would_show_any_wait_of_a_commit_to_be_missing(tmp_path, monkeypatch, lacking):
    monkeypatch.setattr(journal, "_FEW_BYTES", -1)
    tape = record(tmp_path / "run.h5", rate_hz=80_000, seconds=1, sync_s=0.02)
    syncs = [event for event in tape.events if event[1] == "sync"]
    ignored = set(map(id, syncs[1:][lacking::3]))
    careless = replace(tape, events=[event for event in tape.events if id(event) not in ignored])
    with pytest.raises((AssertionError, InputError)):
        losses_s(careless, tmp_path, 200)


@pytest.mark.parametrize(("sync_s", "warns"), [(1, False), (4, True)])
def test_a_slow_disk_is_caught_up_with_and_a_very_slow_one_is_named(tmp_path, sync_s, warns):
    tape = record(tmp_path / "run.h5", rate_hz=500, seconds=20, sync_s=sync_s)
    assert tape.longest_wait_s <= 2 * sync_s + 0.01
    assert (max(losses_s(tape, tmp_path, 12)) > 5, len(tape.notices)) == (warns, warns)


def test_a_failed_wait_for_the_disk_is_not_taken_for_a_commit(tmp_path, monkeypatch):
    def fail(_):
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    with ArchiveWriter(tmp_path / "run.h5", PULSED, setup={}) as archive:
        archive.append(numbered(0, 500))
        monkeypatch.setattr(journal.disk, "sync", fail)
        with pytest.raises(ArchiveError, match="cannot be written"):
            archive.finish()
    photons = load(archive.path)
    assert_same_photons(photons, numbered(0, len(photons)))


@pytest.mark.parametrize(
    ("name", "count"), [("before a commit", 300), ("in a journal", 300), ("in the indexes", 500)]
)
def test_cut_archives_of_the_first_release_open_and_take_a_result(tmp_path, name, count):
    with zipfile.ZipFile(OLD_CUTS) as fixtures:
        path = fixtures.extract(f"{name}.h5", tmp_path)
    assert_same_photons(load(path), numbered(0, count))
    assert not open_recording(path).complete
    assert read_logs(path) == ({"light": [{"time_s": 1.0}]} if count == 500 else {})
    assert add_result(path, "analysis", {}, {}) == "0001"
    with h5py.File(path) as h5:
        assert h5["photon_data/timestamps"][:].tolist() == numbered(0, count).ticks.tolist()
