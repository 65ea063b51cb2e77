import gc
import os
import sys

import pytest
from substep.instrument.viewer.system import NoWindowError, require_qt


def pytest_configure(config):
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    os.environ["PYTEST_QT_API"] = "pyside6"
    try:
        require_qt(on_screen=False)
    except NoWindowError:
        return  # The tests skip as they import qt_windows.
    if "pytestqt.plugin" not in sys.modules:
        config.pluginmanager.import_plugin("pytestqt.plugin")


@pytest.fixture
def answers(monkeypatch):
    """Stands in for the user at a question, with `.agree`, and lists what was `.asked`."""
    from substep.instrument.viewer import dialogs

    class Answers:
        agree, asked = False, []

    def confirm(parent, question, action):
        Answers.asked.append(question)
        return Answers.agree

    monkeypatch.setattr(dialogs, "confirm", confirm)
    return Answers


@pytest.fixture
def new_window(qtbot, answers, tmp_path, monkeypatch):
    from PySide6.QtCore import QEvent
    from substep.instrument import RunPlan
    from substep.instrument.viewer.app import application
    from substep.instrument.viewer.window import Window

    monkeypatch.chdir(tmp_path)
    app, windows = application(), []

    def new(plan=None, memory=None, **options):
        windows.append(window := Window(plan or RunPlan(), memory, **options))
        window.resize(1366, 700)
        with qtbot.waitActive(window, timeout=60_000):
            window.show()
            window.activateWindow()
        return window

    yield new
    for window in windows:
        window.shut_down()
        window.deleteLater()
    app.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    gc.collect()  # Here, and not later in some other test's thread.
