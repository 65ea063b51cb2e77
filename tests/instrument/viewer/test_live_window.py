"""The real window, offscreen, against real simulated runs over ZeroMQ."""

import json
import math
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest
import zmq
from fake_spcm import build_fake
from live_runs import launch, substep, wait_for_status
from qt_windows import (
    QtCore,
    QtWidgets,
    assert_trace_shows,
    choose_file,
    click,
    drawn,
    read_csv,
    settle,
    wait,
)
from serial_emulators import CoboltEmulator, Sc10Emulator
from substep.analysis import find_bursts
from substep.analysis.bursts.selection import proximity_factors
from substep.instrument import (
    Run,
    RunPlan,
    load,
    load_setup,
    open_recording,
    read_logs,
    read_results,
)
from substep.instrument.live import plan as plan_module
from substep.instrument.live.status import Status
from substep.instrument.live.wire import OF_THE_SEARCH, Message, encode
from substep.instrument.show.analysis_text import with_interval
from substep.instrument.viewer import live_feed
from substep.simulator import simulate


@pytest.fixture(autouse=True)
def seeded(monkeypatch):
    """The window draws a seed for each run."""
    monkeypatch.setattr(plan_module, "secrets", SimpleNamespace(randbelow=lambda _: 5))


def plan_of(seconds, excitation="cw", **more):
    setup = load_setup()
    setup = replace(
        setup,
        measurement=replace(setup.measurement, seconds=seconds),
        simulation=replace(setup.simulation, excitation=excitation),
    )
    return RunPlan(setup=setup, **more)


def shows_the_end(live):
    """Any message may be missed once, so the last status alone does not prove it."""
    run, shown = live.run, live.feed.latest
    sent = filter(None, map(run.latest, ("status", "trace", "decays", *OF_THE_SEARCH)))
    return not live.busy and all(
        m.topic in shown and shown[m.topic].number == m.number for m in sent
    )


def test_start_watch_stop_reopen_refit_export(qtbot, new_window, answers, monkeypatch):
    window = new_window(plan_of(math.inf, "pulsed"))
    live, board, path = window.live, window.live.board, Path("run.h5")
    assert all(panel.is_waiting for panel in board.panels)
    assert "Press Record" in board.trace.waiting.text()
    path.write_text("precious")
    live.form.file.setText("run")
    live.form.notes.setPlainText("1 mM ATP")
    assert live.fit_form.kind.currentText() == "auto"
    live.fit_form.method.setCurrentText("photon")
    assert live.fit_form.kind.currentText() == "threshold"
    live.fit_form.states.setCurrentText("3")
    click(live.form.record)
    assert "run.h5 exists" in answers.asked.pop()
    assert (live.run, path.read_text()) == (None, "precious")

    answers.agree = True
    click(live.form.record)
    shown = (board.trace, board.burst, board.histogram, board.levels, board.fcs, board.decays)
    wait(qtbot, lambda: not any(panel.is_waiting for panel in shown))
    answers.agree = False
    assert not window.close()
    assert "being recorded" in answers.asked.pop()
    assert live.status_line.state.text() == "Recording"
    live.fit_form.numbers["start_khz"].setValue(12)
    live.apply.click()
    wait(qtbot, lambda: live.feed.status["search"]["start_khz"] == 12)
    wait(qtbot, lambda: live.feed.status["elapsed_s"] > 3)
    click(live.form.stop)
    wait(qtbot, lambda: shows_the_end(live))

    photons = load(path)
    assert f"{len(photons):,} photons" in live.status_line.facts.text()
    assert "kHz" not in live.status_line.facts.text()
    assert open_recording(path).reader.sample["notes"] == "1 mM ATP"
    assert_trace_shows(board.trace, photons)
    stored = read_results(path)[-1].summary
    levels = [state["level"] for state in stored["states"]]
    assert [line.value() for line in board.histogram.levels] == levels
    table = board.levels.text.toPlainText()
    assert all(with_interval(s["level"], s["level_ci"], 3) in table for s in stored["states"])
    assert set(board.burst.path.getData()[1]) <= set(levels)
    decay = board.decays.curves[0].getData()[1]
    assert (10**decay).sum() == pytest.approx((photons.detectors == 0).sum(), rel=0.01)

    click(live.form.review)
    settle(qtbot, window)
    page = window.recording
    bursts = find_bursts(photons, replace(load_setup().bursts, start_khz=12))
    histogram = drawn(page.board.histogram.bars)
    expected = np.histogram(proximity_factors(bursts), [*histogram[:, 0], histogram[-1, 1]])[0]
    np.testing.assert_array_equal(histogram[:, 2], expected)
    assert [line.value() for line in page.board.histogram.levels] == pytest.approx(levels)
    page.form.fit.states.setCurrentText("2")
    click(page.form.refit)
    settle(qtbot, window)
    refitted = [line.value() for line in page.board.histogram.levels if line.isVisible()]
    analysed = json.loads(substep("analyze", path, "--states=2", "--start-khz=12", "--json").stdout)
    assert refitted == pytest.approx([state["level"] for state in analysed["states"]])
    choose_file(monkeypatch, "levels")
    click(page.board.levels.export_button)
    assert list(map(float, read_csv(Path("levels.csv"))["level"])) == pytest.approx(refitted)
    assert window.close()


def test_a_skipped_analysis_leaves_no_bursts_of_old_thresholds_on_show(qtbot, new_window):
    window = new_window(plan_of(math.inf))
    live, board = window.live, window.live.board
    live.fit_form.states.setCurrentText("1")
    live.form.file.setText("run")
    click(live.form.record)
    panels = (board.histogram, board.levels, board.burst)
    wait(qtbot, lambda: not any(panel.is_waiting for panel in panels))
    assert live.feed.latest["fit"].data["model"] == "sample"
    sentence = live.feed.latest["fit"].data["sentence"]
    assert board.levels.text.toPlainText().startswith(sentence)
    live.fit_form.kind.setCurrentText("threshold")
    live.fit_form.numbers["start_khz"].setValue(9000)
    live.apply.click()
    wait(qtbot, lambda: live.feed.status["search"]["start_khz"] == 9000)
    assert all(panel.is_waiting for panel in panels)
    live.run.skip_analysis()
    click(live.form.stop)
    wait(qtbot, lambda: shows_the_end(live))
    assert all(panel.is_waiting for panel in panels)
    assert "Messages says why" in board.levels.waiting.text()
    assert "analysis was skipped" in board.messages.text.toPlainText()


@pytest.mark.parametrize(
    ("shown", "label", "wishes"),
    [("recording", "Stop", ["stop"]), ("analysing", "Skip", ["skip_analysis", "stop"])],
)
def test_the_button_does_what_it_said_though_the_run_has_moved_on(
    new_window, monkeypatch, shown, label, wishes
):
    live, run = new_window().live, Mock(status={"state": "analysing"})
    status = Status(RunPlan(), "").values | {"state": shown}
    with monkeypatch.context() as patch:
        patch.setattr(live, "run", run)
        patch.setattr(live, "busy", True)
        patch.setattr(live, "feed", Mock(status=status, is_lost=False))
        live._show_state()
        assert live.form.stop.text() == label
        live.stop()
    assert [name for name, *_ in run.method_calls] == wishes


def test_alignment_shows_the_rates_and_saves_nothing(qtbot, new_window):
    plan = plan_of(None)
    steady = replace(plan.setup.simulation, molecules=0, background_hz=(40e3, 10e3))
    window = new_window(replace(plan, setup=replace(plan.setup, simulation=steady)))
    page = window.live.alignment
    click(window.live.form.align)
    wait(qtbot, lambda: len(page.rates.columns.get("time_s", ())) > 5)
    assert page.isVisible()
    assert [r.value_khz for r in page.rates.readouts] == pytest.approx([40, 10], rel=0.06)
    assert all(r.peak_khz >= r.value_khz for r in page.rates.readouts)
    assert page.rates.curves[1].getData()[1][-1] == page.rates.readouts[1].value_khz
    assert all(r.value_khz < 0.3 for r in page.brightness.readouts)  # No molecules.
    assert "NOT SAVED" in window.live.status_line.facts.text()
    assert window.close()
    assert not list(Path().iterdir())


def test_the_light_is_worked_and_a_recording_follows_the_alignment(qtbot, new_window, tmp_path):
    library = build_fake(tmp_path, model=150, modules=2, rate_hz=1e4)
    with CoboltEmulator() as laser, Sc10Emulator() as shutter:
        Path("lab.toml").write_text(
            f"[card]\nmodel = 'spc-152'\nlibrary = '{library}'\n"
            f"[shutter]\nport = '{shutter.port}'\n"
            f"[laser]\nport = '{laser.port}'\npower_mw = 20\nmax_power_mw = 30\npause_s = 0\n"
        )
        window = new_window(RunPlan(setup=load_setup("lab.toml"), out="run.h5"))
        live, facts = window.live, window.live.status_line.facts
        click(live.form.align)
        wait(qtbot, lambda: "Shutter OPEN" in facts.text())
        wait(qtbot, live.light.set_power.isEnabled)  # The laser may answer after the shutter.
        live.light.power.setValue(99)  # Beyond the setup's limit.
        click(live.light.set_power)
        click(live.light.shutter)
        wait(qtbot, lambda: "Shutter closed" in facts.text())
        assert not shutter.is_open
        wait(qtbot, lambda: live.feed.status["light"]["power_mw"] == pytest.approx(30, abs=0.5))
        click(live.form.record)
        wait(qtbot, lambda: live.trace.isVisible() and "Shutter OPEN" in facts.text())
        wait(qtbot, lambda: "FIFO" in facts.text())
        window.shut_down()
        assert not shutter.is_open
    assert open_recording("run.h5").complete
    assert read_logs("run.h5")["light"][0]["power_mw"] == pytest.approx(30, abs=0.5)


def test_frozen_killed_and_late_viewers_leave_the_archive_alone(qtbot, new_window):
    plan = plan_of(math.inf, out="run.h5", seed=5)
    window = new_window(controls_runs=False)
    with Run(plan) as run:
        viewers = [launch("view", "--connect", run.address) for _ in range(2)]
        try:
            port = int(run.address.rpartition(":")[2])
            for viewer in viewers:
                wait(
                    qtbot, lambda v=viewer: any(c.raddr[1:] == (port,) for c in v.net_connections())
                )
            viewers[0].suspend()
            viewers[1].kill()
            until_s = run.status["elapsed_s"] + 2
            wait_for_status(run, lambda s: s["elapsed_s"] > until_s and s["bursts"] > 5)
            run.stop()
            outcome = run.wait()
        finally:
            for viewer in viewers:
                if viewer.poll() is None:
                    viewer.kill()
                viewer.communicate()
        window.watch(run.address)
        board = window.live.board
        wait(
            qtbot,
            lambda: not any(p.is_waiting for p in (board.trace, board.histogram, board.levels)),
        )
        wait(qtbot, lambda: window.live.status_line.state.text() == "Finished")
        window.live.close()  # Another test's run may take the address.
    photons, truth = load("run.h5"), simulate(plan.setup.simulation, outcome.seconds + 1, 5)
    np.testing.assert_array_equal(photons.ticks, truth.ticks[truth.ticks < photons.end_tick])
    assert_trace_shows(board.trace, photons)
    assert drawn(board.histogram.bars)[:, 2].sum() == outcome.analysis["bursts"]
    assert not window.live.side_bar.isVisible()


def test_loss_is_red_and_silence_is_told(qtbot, new_window, monkeypatch):
    monkeypatch.setattr(live_feed, "SILENT_S", math.inf)
    status = Status(RunPlan(save=False), "")
    light = {"shutter_open": True, "laser_on": True, "power_mw": 12.5}
    status.update(state="recording", gaps=2, device={"fifo_fill": 0.9}, light=light, elapsed_s=4)
    trace = {"counts": np.ones((4000, 2), np.uint16), "gaps_s": np.array([[1.0, 1.5]])}
    looks = [
        {"time_s": time_s, "bursts": 9, "verdict": "rotor", "positions": 10, "evidence": evidence}
        for time_s, evidence in ((2, 1.0), (4, 10.0))
    ]
    rotor = {"looks": looks, "final": False, "settled": True, "sentence": "", "warnings": []}
    messages = [
        Message("status", status.values, number=1, run="a"),
        Message("trace", {"start_s": 0, "bin_s": 1e-3}, trace, number=2, run="a"),
        Message("rotor", looks[-1] | rotor | {"dwell_ms": None}, number=3, run="a"),
    ]
    window = new_window(controls_runs=False)
    line, board = window.live.status_line, window.live.board
    with zmq.Context() as context, context.socket(zmq.PUB) as socket:
        window.watch(f"127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}")
        assert "Waiting for a run at" in board.trace.waiting.text()

        def heard():
            for message in messages:
                socket.send_multipart(encode(message))
            return len(window.live.feed.latest) == 3

        wait(qtbot, heard)
        assert line.alarm.text() == "PHOTONS LOST: 2 gaps, FIFO FILLING"
        red = line.alarm.grab().toImage().pixelColor(2, 2)
        assert red.red() > 3 * red.green()
        assert all(
            s in line.facts.text() for s in ("0:06 left", "FIFO 90%", "12.5 mW", "Shutter OPEN")
        )
        assert drawn(board.trace.gaps)[:, :2].tolist() == [[1.0, 1.5]]
        assert np.array(board.rotor.curve.getData()).tolist() == [[2, 4], [0, 1]]
        assert "Step size: 36°" in board.rotor.heading.text()
        monkeypatch.setattr(live_feed, "SILENT_S", 0.1)
        wait(qtbot, lambda: "NO CONTACT" in line.alarm.text())
        window.shut_down()


def test_measure_with_a_window_runs_a_series_and_reports_it(qtbot, new_window, monkeypatch):
    for name in ("_recall", "_remember"):  # The user's own layout stays as it is.
        monkeypatch.setattr(f"substep.instrument.viewer.window.Window.{name}", lambda _: None)

    def close_when_done():
        for window in QtWidgets.QApplication.topLevelWidgets():
            if window.isVisible() and len(window.live.ended) == 2:
                window.close()

    timer = QtCore.QTimer(interval=50)
    timer.timeout.connect(close_when_done)
    timer.start()
    words = "measure --view --series 2 --seconds 3 --speed max --states 1 --out a.h5 --json"
    result = substep(*words.split())
    timer.stop()
    series = json.loads(result.stdout)["series"]
    assert [run["photons"] for run in series] == [len(load(f"a-00{n}.h5")) for n in (1, 2)]
