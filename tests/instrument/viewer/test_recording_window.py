"""Going through a recording in the real window."""

import shutil
import threading
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from archives import refusal, run, run_json
from qt_windows import (
    LEFT,
    Qt,
    QtCore,
    QTest,
    QtGui,
    assert_trace_shows,
    choose_file,
    click,
    drag,
    drawn,
    press,
    read_csv,
    settle,
    wait,
)
from spc_records import encode, header
from substep.analysis import find_bursts
from substep.instrument import load, read_results
from substep.instrument.show.colours import STATE_COLOURS


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    path = tmp_path_factory.mktemp("viewer") / "three.h5"
    run_json("simulate", "--seconds", 12, "--seed", 2, "--out", path)
    run_json("analyze", path, "--states", 3, "--store")
    return path


@pytest.fixture
def window(qtbot, new_window, simulated):
    """With a copy of the recording dropped on it."""
    window, parcel = new_window(), QtCore.QMimeData()
    parcel.setUrls([QtCore.QUrl.fromLocalFile(shutil.copy(simulated, Path.cwd()))])
    action, keys = Qt.DropAction.CopyAction, Qt.KeyboardModifier.NoModifier
    window.dropEvent(QtGui.QDropEvent(QtCore.QPointF(), action, parcel, LEFT, keys))
    settle(qtbot, window)
    return window


def levels_of(window):
    return [line.value() for line in window.recording.board.histogram.levels if line.isVisible()]


def test_keys_step_through_bursts_and_zoom_to_single_photons(window, simulated):
    page, photons = window.recording, load(simulated)
    bursts, first = find_bursts(photons), page.index
    assert page.trace.span_s == pytest.approx((0, 12))
    assert_trace_shows(page.trace, photons)
    for key, index in ((Qt.Key.Key_Left, first - 1), (Qt.Key.Key_Right, first)):
        press(window, key)
        counts = [abs(drawn(bars)[:, 2]).sum() for bars in page.board.burst.bars]
        assert counts == bursts.counts[index].tolist()
        assert drawn(page.trace.chosen)[0, 0] == bursts.start_ticks[index] * bursts.clock_s
    while np.ptp(page.trace.span_s) > 1e-3:
        press(window, Qt.Key.Key_Plus)
        assert_trace_shows(page.trace, photons)
    assert np.median(drawn(page.trace.bars[0])[:, 2]) == 1
    press(window, Qt.Key.Key_Home)
    assert page.trace.span_s == pytest.approx((0, 12))


def test_a_dragged_region_is_fitted_correlated_and_saved(qtbot, window, simulated, monkeypatch):
    page = window.recording
    drag(page.trace, 3, 9, Qt.KeyboardModifier.ShiftModifier)
    start_s, stop_s = page.trace.region_s
    assert (start_s, stop_s) == pytest.approx((3, 9), abs=0.03)
    for button in (page.form.refit, page.form.correlate):
        click(button)
        settle(qtbot, window)
    bursts = find_bursts(load(simulated))
    starts_s = bursts.start_ticks * bursts.clock_s
    inside = (starts_s >= start_s) & (starts_s + bursts.durations_s <= stop_s)
    assert 0 < drawn(page.board.histogram.bars)[:, 2].sum() == inside.sum() < len(bursts)
    curve = run_json("fcs", simulated, "--start", start_s, "--stop", stop_s)
    assert page.board.fcs.points.getData()[1] == pytest.approx(curve["g"])

    page.store_action.trigger()
    settle(qtbot, window)
    _, analysis, fcs = read_results("three.h5")
    assert [state["level"] for state in analysis.summary["states"]] == levels_of(window)
    assert analysis.summary["region_s"] == fcs.summary["region_s"] == [start_s, stop_s]
    choose_file(monkeypatch, "page.html")
    page.report_action.trigger()
    settle(qtbot, window)
    assert f"from {start_s:.3f} to" in Path("page.html").read_text("utf-8")
    assert len(next(iter(read_csv(Path("page-tables/bursts.csv")).values()))) == inside.sum()


def test_a_large_file_is_fitted_only_where_asked(qtbot, window, simulated, monkeypatch):
    monkeypatch.setattr("substep.instrument.viewer.recording_work.MOST_PHOTONS_UNASKED", 1000)
    window.open(Path("three.h5"))
    settle(qtbot, window)
    page = window.recording
    assert "not fitted unasked" in page.board.levels.waiting.text()
    page.trace.select(0, 6)
    click(page.form.refit)
    settle(qtbot, window)
    bursts = find_bursts(load(simulated))
    inside = bursts.stop_ticks * bursts.clock_s <= 6
    np.testing.assert_array_equal(page.findings.bursts.ticks, bursts[inside].ticks)
    assert len(levels_of(window)) == 3


def test_a_cancelled_or_refused_refit_keeps_the_results(qtbot, window, monkeypatch):
    from substep.instrument.jobs import analyze

    page, before, released = window.recording, levels_of(window), threading.Event()
    real = analyze.run_analysis

    def stalled(data, setup, steps, **more):
        steps("Fitting")(0.4)
        released.wait(60)
        return real(data, setup, steps, **more)

    monkeypatch.setattr(analyze, "run_analysis", stalled)
    page.form.fit.states.setCurrentText("2")
    click(page.form.refit)
    wait(qtbot, lambda: page.form.progress.text() == "Fitting 40 %")
    job = page.job
    click(page.form.cancel)
    released.set()
    job.join(60)
    for start_khz, complaint in ((1, "edge_khz is 4"), (9000, "No bursts were found")):
        page.form.fit.numbers["start_khz"].setValue(start_khz)
        click(page.form.refit)
        settle(qtbot, window)
        assert complaint in window.banner.label.text()
    assert levels_of(window) == before

    page.form.fit.numbers["start_khz"].setValue(10)
    page.form.fit.method.setCurrentText("gaussian")
    click(page.form.refit)
    settle(qtbot, window)
    states = run_json("analyze", "three.h5", "--states", 2, "--method", "gaussian")["states"]
    assert levels_of(window) == pytest.approx([state["level"] for state in states])


def test_marked_dwells_are_compared_and_kept(qtbot, window, answers):
    page = window.recording
    times_ms, levels = (values.reshape(-1, 2) for values in page.board.burst.path.getData())
    longest = np.ptp(times_ms, axis=1).argmax()
    press(window, Qt.Key.Key_M)
    press(window, Qt.Key.Key_7)
    drag(page.board.burst, *(times_ms[longest] + [1, -1]))
    marked_ms, marked_level = page.board.burst.mark_levels.getData()
    assert marked_ms == pytest.approx(times_ms[longest] + [1, -1], abs=1)
    assert marked_level == pytest.approx(levels[longest], abs=0.08)
    cells = page.board.marks.text.toPlainText().split("\n")
    assert {"7", f"{levels[longest, 0]:.3f}", "100 %"} <= set(cells)
    assert not window.close()
    assert "marks have not been saved" in answers.asked.pop()
    marks = page.marks
    press(window, Qt.Key.Key_S, Qt.KeyboardModifier.ControlModifier)
    settle(qtbot, window)
    window.open(Path("three.h5"))
    settle(qtbot, window)
    assert (page.marks, answers.asked) == (marks, [])
    press(window, Qt.Key.Key_Z, Qt.KeyboardModifier.ControlModifier)
    assert page.board.marks.is_waiting


def test_plots_export_as_pictures_and_tables(window, answers, monkeypatch):
    board = window.recording.board
    for name in ("e.png", "e.svg", "e.csv"):
        choose_file(monkeypatch, name)
        click(board.histogram.export_button)
    picture = QtGui.QImage("e.png")
    assert picture.size() == 3 * board.histogram.canvas.size()
    row = {picture.pixelColor(x, 60).name() for x in range(picture.width())}
    assert {line.pen.color().name() for line in board.histogram.levels} <= row
    assert "E, uncorrected" in "".join(ElementTree.parse("e.svg").getroot().itertext())
    bursts = read_csv(Path("e.csv"))["bursts"]
    assert list(map(int, bursts)) == drawn(board.histogram.bars)[:, 2].tolist()
    click(board.fcs.export_button)
    assert "e.csv exists" in answers.asked.pop()
    assert "bursts" in read_csv(Path("e.csv"))
    choose_file(monkeypatch, "nowhere/e.png")
    click(board.trace.export_button)
    assert "could not be written" in window.banner.label.text()


def test_a_card_file_asks_for_its_detectors(qtbot, new_window, simulated, monkeypatch):
    photons, window = load(simulated).between(0, 1), new_window()
    records = encode("spc150", photons.ticks, 2 + photons.detectors, 0 * photons.ticks)
    Path("m.spc").write_bytes(header("spc150") + records)
    choose_file(monkeypatch, "m.spc")
    press(window, Qt.Key.Key_O, Qt.KeyboardModifier.ControlModifier)
    settle(qtbot, window)
    assert f"3 ({photons.detectors.sum():,})" in window.banner.label.text()
    form = window.recording.form
    QTest.keyClicks(form.donor, "2")
    QTest.keyClicks(form.acceptor, "3")
    QTest.keyClick(form.acceptor, Qt.Key.Key_Return)
    settle(qtbot, window)
    assert not window.banner.isVisible()
    trace = window.recording.trace
    assert_trace_shows(trace, replace(photons, clock_s=trace.overview.clock_s))


def test_layout_and_theme_are_remembered(new_window):
    def memory():
        return QtCore.QSettings("viewer.ini", QtCore.QSettings.Format.IniFormat)

    first = new_window(memory=memory())
    press(first, Qt.Key.Key_D, Qt.KeyboardModifier.ControlModifier)
    first.live.board.setSizes([300, 150, 150])
    sizes = first.live.board.sizes()
    first.close()
    second = new_window(memory=memory())
    assert second.live.board.sizes() == pytest.approx(sizes, abs=3)
    assert second.live.board.trace.grab().toImage().pixelColor(2, 60).lightness() < 50
    assert second.minimumSizeHint().width() < 1000
    assert second.minimumSizeHint().height() < 600


def test_the_screenshot_is_of_the_finished_view(new_window, simulated):
    assert run("view", simulated, "--screenshot", "s.png").exit_code == 0
    picture = QtGui.QImage("s.png")
    colours = {picture.pixelColor(x, 420).name() for x in range(picture.width())}
    assert {*STATE_COLOURS[:3]} <= colours  # The three fitted levels.
    assert "--force" in refusal("view", simulated, "--screenshot", "s.png")
    Path("bad.h5").write_bytes(simulated.read_bytes()[:5000])
    assert "bad.h5 is cut off" in refusal("view", "bad.h5", "--screenshot", "t.png")
    assert "is no address" in refusal("view", "--connect", "here", "--screenshot", "t.png")
    assert not Path("t.png").exists()
