"""Runs `substep measure` on a fake card of the tests, and checks an archive photon by photon."""

import importlib
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
from substep.instrument.files.readers import open_recording

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
fake_harp = importlib.import_module("fake_harp")
fake_spcm = importlib.import_module("fake_spcm")
live_runs = importlib.import_module("live_runs")


CARDS = ("spc-152", "multiharp-t3", "multiharp-t2", "hydraharp-t3", "hydraharp-t2")


def write_setup(folder: Path, rate_hz: float, more: str = "", card: str = "spc-152") -> Path:
    """`rate_hz` is that of each of two cards, or of each of two inputs."""
    if card == "spc-152":
        library = fake_spcm.build_fake(folder, model=150, modules=2, rate_hz=rate_hz)
        rest = "model = 'spc-152'\n[detectors]\ndonor = [0, 1]\nacceptor = [8, 9]"
    else:
        model, mode = card.split("-")
        sync_hz = 80e6 if mode == "t3" else 0
        library = fake_harp.FAKES[model].build(folder, rate_hz=rate_hz, sync_hz=sync_hz)
        rest = f"model = '{model}'\nmode = '{mode}'"
    setup = folder / "setup.toml"
    setup.write_text(f"[card]\nlibrary = '{library}'\n{rest}\n{more}")
    return setup


def start(setup: Path, archive: Path, seconds: float) -> psutil.Popen:
    flags = ("--setup", setup, "--out", archive, "--seconds", seconds, "--force", "--json")
    process: psutil.Popen = live_runs.launch("measure", *flags, stdin=subprocess.DEVNULL)
    return process


def verified_seconds(archive: Path, rate_hz: float, card: str = "spc-152") -> float:
    """Assert that the archive is an exact prefix of both streams' photons. Return its length."""
    recording = open_recording(archive)
    clock_s = recording.info.clock_s

    def expected(stream: int, first: int, count: int) -> tuple[np.ndarray, ...]:
        if card == "spc-152":
            ticks, routing, nanotimes = fake_spcm.expected_photons(stream, first, count, rate_hz)
            return ticks, routing + 8 * stream, nanotimes
        ticks, nanotimes = fake_harp.expected_photons(stream, first, count, rate_hz, clock_s)
        return ticks, np.full(count, stream), nanotimes

    seen, last_tick, end_tick = [0, 0], 0, 0
    for chunk in recording.chunks():
        assert not len(chunk.gaps), "the archive has a gap"
        assert np.all(np.diff(chunk.ticks, prepend=last_tick) >= 0), "photons are out of order"
        assert (chunk.nanotimes is None) == card.endswith("t2")
        second = chunk.detectors >= (8 if card == "spc-152" else 1)
        for stream in (0, 1):
            own = np.flatnonzero(second == stream)
            ticks, detectors, nanotimes = expected(stream, seen[stream], own.size)
            assert np.array_equal(chunk.ticks[own], ticks), "a time differs"
            assert np.array_equal(chunk.detectors[own], detectors), "a detector differs"
            if chunk.nanotimes is not None:
                assert np.array_equal(chunk.nanotimes[own], nanotimes), "a nanotime differs"
            seen[stream] += own.size
        last_tick, end_tick = int(chunk.ticks.max(initial=last_tick)), chunk.until_tick
    for stream in (0, 1):
        following = expected(stream, seen[stream], 1)[0][0]
        # A run that is cut short stops its cards one after the other.
        slack_ticks = 0 if recording.complete else 0.1 / clock_s
        assert following >= end_tick - slack_ticks, "the last photons are missing"
    return end_tick * clock_s
