"""Runs `substep measure` on the tests' fake SPC-152, and checks an archive photon by photon."""

import importlib
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
from substep.instrument.files.readers import open_recording

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
fake_spcm = importlib.import_module("fake_spcm")
live_runs = importlib.import_module("live_runs")


def write_setup(folder: Path, rate_hz: float, more: str = "") -> Path:
    library = fake_spcm.build_fake(folder, model=150, modules=2, rate_hz=rate_hz)
    setup = folder / "setup.toml"
    setup.write_text(
        f"[card]\nmodel = 'spc-152'\nlibrary = '{library}'\n"
        f"[detectors]\ndonor = [0, 1]\nacceptor = [8, 9]\n{more}"
    )
    return setup


def start(setup: Path, archive: Path, seconds: float) -> psutil.Popen:
    flags = ("--setup", setup, "--out", archive, "--seconds", seconds, "--force", "--json")
    process: psutil.Popen = live_runs.launch("measure", *flags, stdin=subprocess.DEVNULL)
    return process


def verified_seconds(archive: Path, rate_hz: float) -> float:
    """Assert that the archive is an exact prefix of both cards' photons. Return its length."""
    recording = open_recording(archive)
    seen, last_tick, end_tick = [0, 0], 0, 0
    for chunk in recording.chunks():
        assert not len(chunk.gaps), "the archive has a gap"
        assert np.all(np.diff(chunk.ticks, prepend=last_tick) >= 0), "photons are out of order"
        assert chunk.nanotimes is not None
        for card in (0, 1):
            own = np.flatnonzero(chunk.detectors >> 3 == card)
            ticks, routing, nanotimes = fake_spcm.expected_photons(
                card, seen[card], own.size, rate_hz
            )
            assert np.array_equal(chunk.ticks[own], ticks), "a time differs"
            assert np.array_equal(chunk.detectors[own] & 7, routing), "a detector differs"
            assert np.array_equal(chunk.nanotimes[own], nanotimes), "a nanotime differs"
            seen[card] += own.size
        last_tick, end_tick = int(chunk.ticks.max(initial=last_tick)), chunk.until_tick
    for card in (0, 1):
        following = fake_spcm.expected_photons(card, seen[card], 1, rate_hz)[0][0]
        # A run that is cut short stops its cards one after the other.
        slack_ticks = 0 if recording.complete else 0.1 / recording.info.clock_s
        assert following >= end_tick - slack_ticks, "the last photons are missing"
    return end_tick * recording.info.clock_s
