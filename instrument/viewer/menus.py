"""Filling menus. They hold every key, so they are where a user looks one up."""

from collections.abc import Callable
from functools import partial

from PySide6.QtGui import QAction, QKeySequence
from PySide6.QtWidgets import QMenu

from .recording_page import RecordingPage

Entry = tuple[str, str, Callable[[], object]]
ZOOM = 2.0


def fill(menu: QMenu, entries: list[Entry]) -> list[QAction]:
    actions = []
    for text, keys, call in entries:
        action = menu.addAction(text)
        action.setShortcuts([QKeySequence(key) for key in keys.split()])
        action.triggered.connect(lambda _=False, call=call: call())
        actions.append(action)
    return actions


def fill_recording_menu(menu: QMenu, page: RecordingPage) -> list[QAction]:
    """Return the actions, which need the recording to be in view."""
    actions = fill(
        menu,
        [
            ("Next burst", "Right N", partial(page.step, 1)),
            ("Previous burst", "Left P", partial(page.step, -1)),
            ("Zoom in", "+ =", partial(page.trace.zoom, 1 / ZOOM)),
            ("Zoom out", "-", partial(page.trace.zoom, ZOOM)),
            ("Whole trace", "Home", page.trace.show_all),
            ("Refit", "F9", page.form.refit.click),
            ("Cancel the work", "Esc", page.cancel),
            ("Mark dwells", "M", page.form.mark.click),
            ("Undo the last mark", "Ctrl+Z", page.form.undo.click),
        ],
    )
    levels: list[Entry] = [
        (f"Level {n}", str(n), partial(page.form.label.setValue, n)) for n in range(1, 10)
    ]
    return actions + fill(menu.addMenu("Mark as"), levels)
