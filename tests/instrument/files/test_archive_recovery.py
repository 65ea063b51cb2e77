import errno
import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from archives import PULSED, assert_same_photons, numbered, run_json, write
from substep.instrument import load, open_recording, read_results
from substep.instrument.files.archive import journal, writer
from substep.instrument.files.archive.results import add_result
from substep.instrument.files.archive.writer import ArchiveWriter
from substep.instrument.locking import ArchiveError


@pytest.fixture(autouse=True)
def commit_only_when_told(monkeypatch):
    monkeypatch.setattr(writer, "COMMIT_EVERY_S", np.inf)


def assert_prefix(path, at_least):
    photons = load(path)
    assert len(photons) >= at_least
    assert_same_photons(photons, numbered(0, len(photons)))
    return len(photons)


def test_the_file_is_sound_before_within_and_after_every_single_write(tmp_path, monkeypatch):
    path, killed = tmp_path / "run.h5", tmp_path / "killed.h5"
    write_at, saved, states = journal._write_at, {"photons": 0}, []

    def write_and_look(file, offset, data):
        for part in (data[: len(data) // 2], data):
            write_at(file, offset, part)
            states.append((path.read_bytes(), dict(saved)))

    with monkeypatch.context() as patch:
        patch.setattr(journal, "_write_at", write_and_look)
        with ArchiveWriter(path, PULSED, setup={}) as archive:
            for start, stop in ((0, 100), (100, 67_000)):
                archive.append(numbered(start, stop))
                archive.flush()
                saved["photons"] = stop
        add_result(path, "analyze", {}, {"levels": np.arange(3)})
    assert len(states) > 100

    seen = set()
    for number, (content, promised) in enumerate(states):
        killed.write_bytes(content)
        count = assert_prefix(killed, promised["photons"])
        results = read_results(killed)
        assert all(result.arrays["levels"].tolist() == [0, 1, 2] for result in results)
        seen.add((count, open_recording(killed).complete, len(results)))
        if number % 7 == 0:
            assert add_result(killed, "later", {}, {}) == f"{len(results) + 1:04d}"
            with h5py.File(killed) as h5:
                assert len(h5["photon_data/timestamps"]) == count
    cut_short = {(count, False, 0) for count in (0, 100, 67_000)}
    assert seen == cut_short | {(67_000, True, 0), (67_000, True, 1)}


RECORD_FOR_EVER = """
import sys
from archives import PULSED, numbered
from substep.instrument.files.archive.writer import ArchiveWriter

archive = ArchiveWriter(sys.argv[1], PULSED, setup={})
for start in range(0, 30_000_000, 3000):
    archive.append(numbered(start, start + 3000))
    archive.flush()
    print(start + 3000, flush=True)
    if start % 30_000 == 0:
        input()
"""


def test_a_real_writer_is_read_while_it_commits_and_after_it_is_killed(tmp_path):
    path = tmp_path / "run.h5"
    with subprocess.Popen(
        [sys.executable, "-c", RECORD_FOR_EVER, str(path)],
        cwd=Path(__file__).parents[2],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        bufsize=0,
    ) as process:
        try:
            count = int(process.stdout.readline())
            for _ in range(20):
                process.stdin.write(b"\n")  # Ten commits, as fast as they go.
                target = count + 30_000
                while count < target:
                    count = assert_prefix(path, count)
            assert run_json("info", path)["complete"] is False
            process.stdin.write(b"\n" * 50)
            time.sleep(0.03)
        finally:
            process.kill()
        promised = int(process.stdout.read().split()[-1])
    count = assert_prefix(path, promised)
    report = run_json("info", path)
    assert (report["photons"], report["complete"]) == (count, False)
    assert run_json("convert", path, "--out", tmp_path / "copy.h5")["complete"] is False


def test_a_reader_starts_again_when_a_commit_gets_in_between(tmp_path):
    with ArchiveWriter(tmp_path / "run.h5", PULSED, setup={}) as archive:
        archive.append(numbered(0, 5))
        archive.flush()

        def read(h5):
            before = len(h5["photon_data/timestamps"])
            if before == 5:
                archive.append(numbered(5, 6))
                archive.flush()
            return before, len(h5["photon_data/detectors"])

        assert journal.read_committed(archive.path, read) == (6, 6)


def test_appending_commits_by_itself(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "COMMIT_EVERY_S", 0.01)
    with ArchiveWriter(tmp_path / "run.h5", PULSED, setup={}) as archive:
        time.sleep(0.03)
        archive.append(numbered(0, 5))
        assert_prefix(archive.path, 5)


def test_a_pause_of_the_stream_is_used_for_a_commit_once_one_is_due(tmp_path, monkeypatch):
    with ArchiveWriter(tmp_path / "run.h5", PULSED, setup={}) as archive:
        archive.append(numbered(0, 5))
        archive.idle()
        assert len(load(archive.path)) == 0
        monkeypatch.setattr(writer, "COMMIT_EVERY_S", 0)
        archive.idle()
        assert_prefix(archive.path, 5)


@pytest.mark.parametrize("good_writes", range(0, 64, 3))
def test_a_disk_that_fills_at_any_write_leaves_a_readable_file(tmp_path, monkeypatch, good_writes):
    write_at, left, saved = journal._write_at, iter(range(good_writes)), [0]

    def fill_up(file, offset, data):
        if next(left, None) is None:
            write_at(file, offset, data[: len(data) // 2])
            raise OSError(errno.ENOSPC, "No space left on device")
        write_at(file, offset, data)

    def record():
        with ArchiveWriter(tmp_path / "run.h5", PULSED, setup={}) as archive:
            for start in range(0, 100_000, 10_000):
                archive.append(numbered(start, start + 10_000))
                archive.flush()
                saved.append(start + 10_000)

    monkeypatch.setattr(journal, "_write_at", fill_up)
    with pytest.raises(ArchiveError, match=r"disk is full.*run\.h5"):
        record()
    assert_prefix(tmp_path / "run.h5", saved[-1])
    assert not open_recording(tmp_path / "run.h5").complete


def test_ctrl_c_inside_the_hdf5_library_loses_nothing(tmp_path, monkeypatch):
    write_at = journal._write_at

    def interrupt(*call):
        monkeypatch.setattr(journal, "_write_at", write_at)
        signal.raise_signal(signal.SIGINT)
        write_at(*call)

    monkeypatch.setattr(journal, "_write_at", interrupt)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            write(tmp_path / "run.h5", [numbered(0, 40_000), numbered(40_000, 50_000)])
    finally:
        signal.signal(signal.SIGINT, handler)
    assert assert_prefix(tmp_path / "run.h5", 0) == 40_000
    assert not open_recording(tmp_path / "run.h5").complete


def test_finishing_writes_little_however_long_the_run(tmp_path, monkeypatch):
    written = []
    write_at = journal._write_at
    archive = ArchiveWriter(tmp_path / "run.h5", PULSED, setup={})
    archive.append(numbered(0, 1_000_000))
    archive.flush()
    monkeypatch.setattr(
        journal, "_write_at", lambda *call: (written.append(len(call[2])), write_at(*call))
    )
    archive.finish()
    assert 0 < sum(written) < 20_000


def test_a_killed_recording_is_valid_for_other_programs_too(tmp_path):
    import phconvert
    import tables
    import tttrlib

    copy = write(tmp_path / "copy.h5", [])
    with ArchiveWriter(tmp_path / "run.h5", PULSED, setup={}) as archive:
        archive.append(numbered(0, 500))
        archive.flush()
        archive.append(numbered(500, 90_000))
        copy.write_bytes(archive.path.read_bytes())
    with tables.open_file(copy) as file:
        phconvert.hdf5.assert_valid_photon_hdf5(file, warnings=False)
    peer = tttrlib.TTTR(str(copy), "PHOTON-HDF5")
    np.testing.assert_array_equal(peer.macro_times, numbered(0, 500).ticks)
