import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from live_runs import address_of, is_gone, launch, stages_of, substep, substep_json, wait_until
from substep.instrument import Watcher, load
from substep.instrument.commands import measure
from substep.instrument.files.archive.results import read_results
from substep.instrument.live.supervisor import Supervisor
from substep.simulator import simulate

FAST = ("--speed", "max")


def assert_same_photons(one, other):
    for name in ("ticks", "detectors", "nanotimes"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name))


def test_a_run_archives_the_simulated_photons_and_stores_what_analyze_finds(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("json.py").write_text("raise SystemExit('a file of the user was imported')")
    options = ("--states", "2-3", "--start-khz", 12)
    run = substep_json("measure", "--seconds", 20, "--seed", 4, *FAST, *options, "--csv", "tables")
    photons = simulate("three-level", 20, seed=4)
    assert_same_photons(load(run["file"]), photons)
    assert (run["photons"], run["gaps"], run["simulated"]) == (len(photons), 0, True)
    assert substep_json("info", run["file"])["complete"]
    assert [state["level"] for state in run["analysis"]["states"]] == pytest.approx(
        [0.3, 0.5, 0.7], abs=0.03
    )
    assert run["analysis"] == substep_json("analyze", run["file"], *options)
    stored = {result.kind: result for result in read_results(run["file"])}
    assert stored["analysis"].summary.items() >= run["analysis"].items()
    fcs = substep_json("fcs", run["file"])
    np.testing.assert_allclose(stored["live-fcs"].arrays["g"], fcs["g"])
    assert Path("tables/bursts.csv").is_file()


def test_a_real_recording_is_replayed_whole(data, tmp_path):
    spc, out = data / "tttrlib/dna/m000.spc", tmp_path / "dna.h5"
    detectors = ("--donor", "0,8", "--acceptor", "1,9")
    run = substep_json("measure", "--replay", spc, *detectors, *FAST, "--states", 2, "--out", out)
    assert_same_photons(load(out), load(spc))
    donor_only, fret = (state["level"] for state in run["analysis"]["states"])
    assert donor_only < 0.05
    assert 0.4 < fret < 0.55
    assert not run["simulated"]


def test_a_run_ends_when_the_step_size_is_decided(tmp_path, monkeypatch):
    halt, broadcasts = Supervisor._halt, []

    def halt_slowly(supervisor, **how):
        time.sleep(0.3)
        broadcasts.append(supervisor.broadcast)
        halt(supervisor, **how)

    monkeypatch.setattr(Supervisor, "_halt", halt_slowly)
    out = tmp_path / "rotor.h5"
    flags = ("--preset", "rotor-120", "--seed", 1, "--seconds", 300, "--states", 1, *FAST)
    run = substep_json("measure", *flags, "--until-decided", "--out", out)
    assert (run["rotor"]["verdict"], run["rotor"]["positions"]) == ("rotor", 3)
    # It ends with the chunk of the deciding look, however long the stop takes to arrive.
    assert run["seconds"] < broadcasts[0].latest["rotor"].data["looks"][-1]["time_s"] + 5 < 100
    assert substep_json("info", out)["complete"]
    assert read_results(out)[-1].summary == run["rotor"]


def test_a_series_without_bursts_keeps_its_photons_and_notes(tmp_path):
    setup = tmp_path / "buffer.toml"
    setup.write_text("[simulation]\nmolecules = 0")
    flags = ("--setup", setup, "--seconds", 1, "--series", 2, "--sample", "Buffer à", *FAST)
    result = substep("measure", *flags, "--seed", 1, "--out", tmp_path / "buffer.h5", "--json")
    assert "No bursts" in result.stderr
    series = json.loads(result.stdout)["series"]
    assert [Path(run["file"]).name for run in series] == ["buffer-001.h5", "buffer-002.h5"]
    for run in series:
        assert run["analysis"] is None
        assert len(load(run["file"])) == run["photons"] > 5000
    assert series[0]["photons"] != series[1]["photons"]
    assert "Buffer à".encode() in Path(series[0]["file"]).read_bytes()


@pytest.mark.skipif(sys.platform == "win32", reason="sends a signal to a process group")
def test_the_documented_subscriber_sees_a_run_that_ctrl_c_ends_cleanly(tmp_path):
    page = (Path(__file__).parents[3] / "docs/wire.md").read_text(encoding="utf-8")
    script = re.search("```python\n(.*?)```", page, re.DOTALL)[1]
    assert len(script.splitlines()) <= 10
    flags = ("--until-stopped", "--seed", 1, "--states", 2)
    with launch("measure", *flags, cwd=tmp_path, process_group=0) as process:
        try:
            address = address_of(process)
            stages = stages_of(process)
            command = [sys.executable, "-u", "-c", script, address]
            with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as subscriber:
                line = subscriber.stdout.readline()
                subscriber.kill()
            with Watcher(address) as watcher:
                topics = {
                    "status",
                    "trace",
                    "history",
                    "histogram",
                    "bursts",
                    "fit",
                    "burst",
                    "fcs",
                }
                wait_until(lambda: watcher.poll(0.1) and topics <= set(watcher.latest))
            os.killpg(process.pid, signal.SIGINT)
            printed, complaints = process.communicate()
        finally:
            if process.poll() is None:
                process.kill()
    assert re.search(r"last second: \[ *\d+ +\d+\]", line)
    assert process.returncode == 0
    assert "Traceback" not in complaints
    (archive,) = tmp_path.iterdir()
    assert all(words in printed for words in ("simulated", "Dwell", archive.name))
    assert substep_json("info", archive)["complete"]
    assert len(stages) == 3
    assert all(map(is_gone, stages.values()))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--replay missing.spc", "missing.spc"),
        ("--near-nm 4", "Förster"),
        ("--replay old.h5", "old.h5"),
        ("--donor 5", "Detector 5"),
        ("--out old.h5", "--force"),
        ("--out old.h5 --replay old.h5 --force", "being replayed"),
        ("--out nowhere/run.h5", "does not exist"),
        ("--seconds -1", "seconds is -1"),
        ("--seconds nan", "seconds is nan"),
        ("--preset six", "three-level"),
        ("--states 0", "states is"),
        ("--no-save --out run.h5", "--no-save"),
        ("--seconds 1 --until-stopped", "do not go together"),
        ("--report full.toml", "exists"),
        ("--report old.h5 --force", "is a recording"),
        ("--setup full.toml", "almost full"),
    ],
)
def test_a_mistake_is_named_and_leaves_no_file(tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    Path("old.h5").write_text("a shopping list")
    Path("full.toml").write_text("[measurement]\nmin_free_mb = 1e15")
    result = substep("measure", *arguments.split(), "--json")
    assert result.exit_code != 0
    assert words in result.stderr
    assert result.stdout == ""
    assert sorted(path.name for path in tmp_path.iterdir()) == ["full.toml", "old.h5"]
    assert Path("old.h5").read_text() == "a shopping list"


@pytest.mark.parametrize(("flags", "rotor"), [((), False), (("--phase-deg", "0"), True)])
def test_a_flag_that_describes_the_rings_asks_for_their_analysis(flags, rotor):
    options = measure.command.make_context("measure", [*flags]).params
    assert measure.plans_from(options)[0].rotor is rotor
