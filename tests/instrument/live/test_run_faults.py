"""Runs on the fake cards and the serial emulators, and what each failure does to them."""

import json
import math
import os
import shutil
import sys
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from fake_spcm import build_fake, expected_photons
from fake_windows import FakeWindows
from live_runs import (
    PATIENCE_S,
    address_of,
    is_gone,
    launch,
    stages_of,
    substep,
    substep_json,
    wait_for_status,
    wait_until,
)
from serial_emulators import CoboltEmulator, Sc10Emulator
from substep.analysis import SubstepError, find_bursts
from substep.analysis.bursts.selection import proximity_factors
from substep.analysis.bursts.settings import BurstSearch
from substep.instrument import Run, RunPlan, Watcher, load, load_setup
from substep.instrument.files.archive.reading import read_hdf5
from substep.instrument.files.archive.results import read_logs, read_results
from substep.instrument.live import supervisor
from substep.instrument.live.stage import LAST_WORDS_S
from substep.instrument.live.wire import OF_THE_SEARCH
from substep.instrument.setup import Setup
from substep.instrument.setup.sections import Measurement
from substep.simulator import simulate

RATE_HZ = 1e5
ENDLESS = Measurement(seconds=math.inf)


@pytest.fixture
def lab(tmp_path):
    """Two cards, a laser and a shutter. `setup_file(**options)` describes them."""
    with CoboltEmulator() as laser, Sc10Emulator() as shutter:

        def setup_file(library=None, with_shutter=True, **options):
            library = library or build_fake(
                tmp_path, **{"model": 150, "modules": 2, "rate_hz": RATE_HZ, **options}
            )
            path = tmp_path / "lab.toml"
            path.write_text(
                f"[card]\nmodel = 'spc-152'\nlibrary = '{library}'\n"
                f"[laser]\nport = '{laser.port}'\npower_mw = 20\nmax_power_mw = 30\npause_s = 0\n"
                "[analysis]\nstates = 1\n" + f"[shutter]\nport = '{shutter.port}'\n" * with_shutter
            )
            return path

        def plan(**options):
            return RunPlan(setup=load_setup(setup_file(**options)), out=tmp_path / "run.h5")

        yield SimpleNamespace(
            laser=laser, shutter=shutter, setup_file=setup_file, plan=plan, out=tmp_path / "run.h5"
        )


def exact_prefix_s(path):
    """Check that the file holds just the first photons of both cards, and return its length."""
    photons = load(path)
    for card in (0, 1):
        own = photons.detectors // 8 == card
        ticks, routing, nanotimes = expected_photons(card, 0, own.sum() + 1, RATE_HZ)
        np.testing.assert_array_equal(photons.ticks[own], ticks[:-1])
        np.testing.assert_array_equal(photons.detectors[own] % 8, routing[:-1])
        np.testing.assert_array_equal(photons.nanotimes[own], nanotimes[:-1])
        # The cards are stopped one after the other.
        assert (photons.end_tick - ticks[-1]) * photons.clock_s < 0.1
    return photons.duration_s


def await_commit(path, seconds):
    """Return the length that a growing archive shows, once it is beyond `seconds`."""

    def committed_s():
        return read_hdf5(path, lambda h5: float(h5["acquisition_duration"][()]))

    wait_until(lambda: path.exists() and committed_s() > seconds)
    return committed_s()


def spare_the_analysis(run):
    """It plays no part in some faults, and loading it is half the cost of a test."""
    psutil.Process(wait_until(lambda: run.pids.get("online"))).kill()


def recording_for(seconds):
    return lambda status: status["elapsed_s"] > seconds


def test_a_run_works_the_light_and_archives_every_photon(lab):
    with Run(lab.plan()) as run:
        wait_for_status(run, lambda status: status["light"].get("shutter_open"))
        with pytest.raises(SubstepError, match="limit"):
            run.set_laser_power(31)
        run.set_laser_power(25)
        run.set_shutter(False)
        wait_for_status(run, lambda status: status["light"]["shutter_open"] is False)
        assert not lab.shutter.is_open
        run.set_shutter(True)
        wait_for_status(run, lambda status: status["light"]["shutter_open"] and status["device"])
        assert run.status["device"]["sync"] == "ok"
        run.stop()
        run.skip_analysis()
        outcome = run.wait(PATIENCE_S)
    assert not lab.shutter.is_open
    assert exact_prefix_s(lab.out) == pytest.approx(outcome.seconds)
    info = substep_json("info", lab.out)
    assert (info["photons"], info["gaps"], info["complete"]) == (outcome.photons, 0, True)
    powers = [row["power_mw"] for row in read_logs(lab.out)["light"]]
    assert (powers[0], powers[-1]) == pytest.approx((20, 25), abs=0.5)


@pytest.mark.parametrize(("role", "name"), [("acquisition",) * 2, ("archiving", "archive")])
def test_the_run_stops_and_the_shutter_closes_when_a_vital_stage_is_killed(lab, role, name):
    with Run(lab.plan()) as run:
        committed_s = await_commit(lab.out, 0.6)
        wait_for_status(run, recording_for(0))
        stages = {role: psutil.Process(pid) for role, pid in run.pids.items()}
        assert lab.shutter.is_open
        stages[role].kill()
        with pytest.raises(SubstepError, match=f"(?s)The {name} process died.*run.h5"):
            run.wait(PATIENCE_S)
    assert not lab.shutter.is_open
    assert all(map(is_gone, stages.values()))
    assert exact_prefix_s(lab.out) >= committed_s
    assert not substep_json("info", lab.out)["complete"]


@pytest.mark.parametrize(("role", "with_shutter"), [("acquisition", False), ("illumination", True)])
def test_a_kill_ends_the_laser_if_the_shutter_is_absent_or_stuck(lab, role, with_shutter):
    """With real processes. test_light_endings.py has every case."""
    with Run(lab.plan(with_shutter=with_shutter)) as run:
        spare_the_analysis(run)
        wait_for_status(run, lambda status: status["light"].get("laser_on"))
        lab.shutter.stuck = True
        psutil.Process(run.pids[role]).kill()
        with pytest.raises(SubstepError, match="process died") as failure:
            run.wait(PATIENCE_S)
    assert (lab.laser.on, run.status["light"]["laser_on"]) == (False, False)
    assert ("so the laser was switched off" in str(failure.value)) == with_shutter


HANGING_DISK = """
import os, time
sync = os.fsync
def hanging(file):
    while os.path.exists({0!r}):
        open({0!r} + " is felt", "w").close()
        time.sleep(0.05)
    sync(file)
os.fsync = hanging
"""


def test_the_card_is_read_on_and_the_pc_kept_awake_while_the_disk_hangs(lab, tmp_path, monkeypatch):
    hang = tmp_path / "hang"
    (tmp_path / "sitecustomize.py").write_text(HANGING_DISK.format(str(hang)))
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    with FakeWindows(monkeypatch) as pc, Run(lab.plan()) as run:
        spare_the_analysis(run)
        wait_for_status(run, recording_for(0))
        hang.touch()
        try:
            wait_until((tmp_path / "hang is felt").exists)
            wait_for_status(run, recording_for(enough_s := run.status["elapsed_s"] + 1.5))
        finally:
            hang.unlink()
        assert not pc.may_sleep
        run.stop()
        run.skip_analysis()
        assert run.wait(PATIENCE_S).gaps == 0
        assert pc.may_sleep
    assert exact_prefix_s(lab.out) > enough_s


@pytest.mark.parametrize("everything", [False, True])
def test_a_killed_command_leaves_a_prefix_and_no_process(lab, everything):
    with launch("measure", "--setup", lab.setup_file(), "--out", lab.out) as process:
        try:
            address_of(process)
            committed_s = await_commit(lab.out, 0.6)
            stages = list(stages_of(process).values())
            process.suspend()  # Or it would dismiss the others at the first death.
            for stage in stages * everything:
                stage.kill()
        finally:
            process.kill()
    wait_until(lambda: all(map(is_gone, stages)), patience_s=LAST_WORDS_S - 5)
    assert everything or not lab.shutter.is_open
    assert exact_prefix_s(lab.out) >= committed_s
    assert not substep_json("info", lab.out)["complete"]


def test_recording_goes_on_without_the_live_analysis_and_is_still_analysed(tmp_path):
    plan = RunPlan(setup=Setup(measurement=ENDLESS), out=tmp_path / "run.h5", seed=5)
    plan = replace(plan, setup=replace(plan.setup, analysis=replace(plan.setup.analysis, states=2)))
    with Run(plan) as run:
        wait_for_status(run, recording_for(0.3))
        psutil.Process(run.pids["online"]).kill()
        wait_for_status(run, lambda status: not status["live_analysis"])
        run.set_burst_search(BurstSearch(start_khz=25))
        wait_for_status(run, lambda status: status["search"]["start_khz"] == 25)
        wait_for_status(run, recording_for(max(run.status["elapsed_s"] + 0.5, 2)))
        run.stop()
        outcome = run.wait(PATIENCE_S)
        assert run.latest("fit").data["final"]
    assert any("analysis process died" in notice for notice in outcome.notices)
    np.testing.assert_array_equal(
        load(plan.out).ticks, simulate("three-level", outcome.seconds, seed=5).ticks
    )
    (stored,) = read_results(plan.out)
    assert stored.summary.items() >= outcome.analysis.items()
    assert outcome.analysis["bursts"] == len(find_bursts(load(plan.out), BurstSearch(start_khz=25)))
    assert outcome.analysis["bursts"] != len(find_bursts(load(plan.out)))


def test_new_thresholds_void_the_old_fit_and_the_final_fit_comes_with_its_own_bursts(tmp_path):
    plan = RunPlan(setup=Setup(measurement=ENDLESS), out=tmp_path / "run.h5", seed=5)
    plan = replace(plan, setup=replace(plan.setup, analysis=replace(plan.setup.analysis, states=2)))
    search = BurstSearch(start_khz=25)
    with Run(plan) as run, Watcher(run.address) as watcher:
        wait_until(lambda: watcher.poll(0.1) and watcher.latest.keys() >= {"fit", "burst"})
        run.set_burst_search(BurstSearch(start_khz=9000))
        wait_until(lambda: watcher.poll(0.1) and watcher.latest["status"].data["search_since"])
        for latest in (run.latest, watcher.latest.get):  # Nothing of the first search is left.
            shown = list(filter(None, map(latest, OF_THE_SEARCH)))
            assert {message.topic for message in shown} <= {"bursts", "histogram"}
            assert not any(message.data["bursts"] for message in [*shown, latest("status")])
        run.set_burst_search(search)
        run.stop()
        run.wait(PATIENCE_S)
        bursts = find_bursts(load(plan.out), search)
        histogram = run.latest("histogram").arrays
        expected = np.histogram(proximity_factors(bursts), histogram["edges"])[0]
        np.testing.assert_array_equal(histogram["e"], expected)
        starts_s = run.latest("bursts").arrays["spans_s"][:, 0]
        np.testing.assert_allclose(starts_s, bursts.start_ticks * bursts.clock_s)
        assert run.status["bursts"] == run.latest("fit").data["bursts"] == len(bursts)


def test_a_frozen_analysis_is_shed_and_an_overflow_is_shown_and_recorded(lab):
    plan = lab.plan(rate_hz=1e6, fifo_words=1 << 20)
    with Run(replace(plan, setup=replace(plan.setup, measurement=ENDLESS))) as run:
        wait_for_status(run, recording_for(0.1))
        acquisition, online = (psutil.Process(run.pids[role]) for role in ("acquisition", "online"))
        online.suspend()
        try:
            enough = run.status["photons"] + 4e6
            wait_for_status(run, lambda status: status["photons"] > enough)
        finally:
            online.resume()
        wait_for_status(run, lambda status: status["skipped_s"] > 0)
        gaps = run.status["gaps"]
        acquisition.suspend()
        time.sleep(1.3)
        acquisition.resume()
        wait_for_status(run, lambda status: status["gaps"] > gaps)
        run.stop()
        outcome = run.wait(PATIENCE_S)
    said = " ".join(outcome.notices)
    assert all(words in said for words in ("FIFO overflowed", "cannot keep up", "not fitted"))
    info = substep_json("info", lab.out)
    assert (info["photons"], info["gaps"]) == (outcome.photons, outcome.gaps)


@pytest.mark.skipif(sys.platform != "linux", reason="limits the file size of another process")
def test_a_failing_disk_stops_the_run(lab):
    with Run(lab.plan()) as run:
        spare_the_analysis(run)
        committed_s = await_commit(lab.out, 0.2)
        limit = lab.out.stat().st_size + 1_000_000
        psutil.Process(run.pids["archiving"]).rlimit(psutil.RLIMIT_FSIZE, (limit, limit))
        with pytest.raises(SubstepError, match=r"(?i)run\.h5.*(large|full|space)"):
            run.wait(PATIENCE_S)
    assert not lab.shutter.is_open
    assert exact_prefix_s(lab.out) >= committed_s
    assert not substep_json("info", lab.out)["complete"]


def test_a_run_stops_before_the_disk_is_full(lab, monkeypatch):
    with Run(lab.plan()) as run:
        spare_the_analysis(run)
        wait_for_status(run, recording_for(0.3))
        monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1e6))
        with pytest.raises(SubstepError, match="almost full"):
            run.wait(PATIENCE_S)
    assert not lab.shutter.is_open
    info = substep_json("info", lab.out)
    assert (info["photons"], info["complete"]) == (run.status["photons"], False)


@pytest.mark.parametrize("name", ["archive", "acquisition"])
def test_a_frozen_archive_or_a_card_that_does_not_stop_ends_the_run(lab, monkeypatch, name):
    with Run(lab.plan()) as run:
        spare_the_analysis(run)
        wait_for_status(run, recording_for(0.6))
        monkeypatch.setattr(supervisor, "FROZEN_S", 3.0)
        if name == "archive":
            psutil.Process(run.pids["archiving"]).suspend()
        else:
            monkeypatch.setattr(supervisor.Child, "order", lambda *_, **__: None)
            run.stop()
        with pytest.raises(SubstepError, match=f"{name} process"):
            run.wait(PATIENCE_S)
    assert not lab.shutter.is_open


def test_a_run_that_is_stopped_while_starting_leaves_nothing(tmp_path):
    with Run(RunPlan(out=tmp_path / "run.h5")) as run:
        run.stop()
        outcome = run.wait(PATIENCE_S)
    assert (outcome.file, outcome.photons, outcome.stopped) == (None, 0, True)
    assert not any(map(psutil.pid_exists, run.pids.values()))
    assert not list(tmp_path.iterdir())


def test_a_timed_run_that_saves_nothing(lab, tmp_path, monkeypatch):
    setup = lab.setup_file()
    monkeypatch.chdir(tmp_path)
    before = set(tmp_path.iterdir())
    run = substep_json("measure", "--setup", setup, "--no-save", "--seconds", 0.5)
    assert (run["file"], run["seconds"]) == (None, pytest.approx(0.5))
    assert run["photons"] == pytest.approx(RATE_HZ, abs=3)
    assert set(tmp_path.iterdir()) == before
    assert True in lab.shutter.history
    assert not lab.shutter.is_open


def test_force_gives_up_the_old_file_only_for_a_run_that_went_well(lab):
    def measure(seconds=0.3, **options):
        words = (
            "--setup",
            lab.setup_file(**options),
            "--seconds",
            seconds,
            "--out",
            lab.out,
            "--force",
        )
        return substep("measure", *words), list(lab.out.parent.glob("run.h5.*"))

    lab.out.write_bytes(b"precious")
    # A shutter that sticks shows only when the new archive already exists.
    lab.shutter.stuck = True
    result, aside = measure()
    assert "does not open" in result.stderr
    assert (lab.out.read_bytes(), aside) == (b"precious", [])

    lab.shutter.stuck = False
    result, (old,) = measure(2, bus_cable=0)
    assert (result.exit_code, old.read_bytes()) == (1, b"precious")
    assert old.name in result.stderr

    result, aside = measure()
    assert (result.exit_code, aside) == (0, [old])
    assert exact_prefix_s(lab.out) == pytest.approx(0.3)


def test_an_open_interlock_prevents_the_run(lab):
    lab.laser.interlock_open = True
    result = substep("measure", "--setup", lab.setup_file(), "--out", lab.out)
    assert result.exit_code == 1
    assert "interlock" in result.stderr
    assert not lab.out.exists()
    assert True not in lab.shutter.history


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, None),
        ({"library": "absent.dll"}, "absent.dll"),
        ({"locked": 1}, "in use"),
        ({"sync": 0}, "SYNC"),
    ],
)
def test_check_names_each_fault_and_turns_on_no_light(lab, options, words):
    lab.laser.on = False
    result = substep("check", "--setup", lab.setup_file(**options), "--offset-seconds", 0, "--json")
    report = json.loads(result.stdout)
    errors = [finding for finding in report["findings"] if finding["level"] == "error"]
    assert (result.exit_code, report["ok"]) == ((1, False) if words else (0, True))
    assert all(words in finding["message"] and finding["remedy"] for finding in errors)
    assert not lab.laser.on
    assert True not in lab.shutter.history
