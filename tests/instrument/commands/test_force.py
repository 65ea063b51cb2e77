"""--force gives up the old file only for a new one that has turned out well."""

import errno
from pathlib import Path

import h5py
import pytest
from archives import PULSED, numbered, refusal, run_json, write
from substep.instrument import load
from substep.instrument.files.archive import journal
from substep.instrument.files.archive.writer import ArchiveWriter


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "out" / "old.h5"
    path.parent.mkdir()
    path.write_bytes(b"precious")
    return path


def contents(old):
    return {path.name: path.read_bytes() for path in old.parent.iterdir()}


def test_an_input_that_proves_damaged_leaves_the_old_output(tmp_path, old):
    good, bad = (write(tmp_path / name, [numbered(0, 900)]) for name in ("good.h5", "bad.h5"))
    with h5py.File(bad, "r+") as h5:
        h5["photon_data/timestamps"][800:] = 0
    assert "jump back" in refusal("convert", good, bad, "--out", old, "--force")
    assert contents(old) == {"old.h5": b"precious"}
    run_json("convert", good, "--out", old, "--force")
    assert (list(contents(old)), len(load(old))) == (["old.h5"], 900)


def test_a_full_disk_leaves_the_old_output(old, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    def half_written(path, content):
        with path.open("wb") as file:
            file.write(content[:9])
        full()

    monkeypatch.setattr(journal, "_write_at", full)
    assert "disk is full" in refusal("simulate", "--seconds", 0.1, "--out", old, "--force")
    monkeypatch.setattr(Path, "write_bytes", half_written)
    old = old.rename(old.with_suffix(".toml"))
    assert "No space" in refusal("init", old, "--force")
    assert contents(old) == {"old.toml": b"precious"}


@pytest.mark.parametrize(
    ("command", "option", "name"),
    [
        ("analyze", "--report", "a.h5"),
        ("fcs", "--csv", "a.HDF5"),
        ("convert", "--out", "a_m2.spc"),
        ("convert", "--out", "a.set"),
    ],
)
def test_an_option_without_its_value_costs_no_recording(tmp_path, command, option, name):
    (first := tmp_path / name).write_bytes(b"precious")
    second = write(tmp_path / "b.h5", [numbered(0, 9)])
    assert "is a recording" in refusal(command, "--force", option, first, second)
    assert first.read_bytes() == b"precious"


def test_a_file_that_is_being_recorded_is_not_replaced(tmp_path):
    with ArchiveWriter(tmp_path / "run.h5", PULSED, setup={}) as archive:
        archive.append(numbered(0, 9))
        for command in ("simulate", "measure"):
            words = command, "--seconds", 0.1, "--out", archive.path, "--force"
            assert "being recorded" in refusal(*words)
    assert len(load(archive.path)) == 9


def test_data_are_recognised_under_another_name(tmp_path):
    data = write(tmp_path / "run.h5", [numbered(0, 9)])
    (alias := tmp_path / "alias.h5").hardlink_to(data)
    assert "holds the data" in refusal("analyze", data, "--report", alias, "--force")
    assert "named twice" in refusal("fcs", data, "--csv", alias, "--force")
