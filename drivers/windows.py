"""Keeping Windows awake, and hearing that it is about to end or halt this process.

It runs neither `atexit` nor a Python signal handler then. Elsewhere all of this does nothing.
"""

import ctypes
import logging
import queue
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from ctypes import c_int, c_size_t, c_ssize_t, c_uint32, c_void_p, c_wchar_p
from functools import cache
from typing import Any

_ES_CONTINUOUS, _ES_SYSTEM_REQUIRED = 0x8000_0000, 1
_CTRL_BREAK = 1
_CONSOLE_EVENTS = {2: "The console was closed", 5: "The user logged off", 6: "Windows shut down"}
_WM_ENDSESSION, _WM_POWERBROADCAST, _PBT_APMSUSPEND = 0x16, 0x218, 4
_GWLP_WNDPROC = -4
_FIRST_TO_END = 0x3FF
_MSG_BYTES = 48
_MESSAGE = (c_void_p, c_uint32, c_size_t, c_ssize_t)
_Callback = getattr(ctypes, "WINFUNCTYPE", ctypes.CFUNCTYPE)

_listeners: list[Callable[[str], None]] = []
_log = logging.getLogger(__name__)


def _library(name: str) -> Any:
    # Not ctypes.windll, whose declarations are shared with other packages.
    if sys.platform == "win32":
        return ctypes.WinDLL(name)
    return None


def _function(library: str, name: str, result: Any, *arguments: Any) -> Any:
    function = getattr(_library(library), name)
    function.restype, function.argtypes = result, arguments
    return function


@contextmanager
def kept_awake(warn: Callable[[str], None]) -> Iterator[None]:
    """Idleness does not send the PC to sleep meanwhile. The screen may still go dark."""
    if _library("kernel32") is None:
        yield
        return
    set_state = _function("kernel32", "SetThreadExecutionState", c_uint32, c_uint32)
    if not set_state(_ES_CONTINUOUS | _ES_SYSTEM_REQUIRED):
        warn("Windows refuses to stay awake. Set Sleep to Never in its power settings.")
    try:
        yield
    finally:
        set_state(_ES_CONTINUOUS)


def before_the_end(listener: Callable[[str], None]) -> None:
    """`listener` gets the reason, in another thread, and Windows waits some seconds for it."""
    if _library("kernel32") is not None:
        _listen()
    _listeners.append(listener)


def forget(listener: Callable[[str], None]) -> None:
    if listener in _listeners:
        _listeners.remove(listener)


def _announce(reason: str) -> None:
    for listener in list(_listeners):
        listener(reason)


@cache
def _listen() -> Any:
    """Listen for the rest of the process's life. The cache keeps the handler from being freed."""

    def on_console_event(event: int) -> bool:
        if event in _CONSOLE_EVENTS:
            _announce(_CONSOLE_EVENTS[event])
        elif event == _CTRL_BREAK and _break_is_fatal():
            _announce("Ctrl-Break was pressed")
        return False  # The other handlers follow.

    handler = _Callback(c_int, c_uint32)(on_console_event)
    heard = _function("kernel32", "SetConsoleCtrlHandler", c_int, c_void_p, c_int)(handler, True)
    # An environment's python.exe is a launcher, whose end would kill this process unwarned.
    set_order = _function("kernel32", "SetProcessShutdownParameters", c_int, c_uint32, c_uint32)
    first = set_order(_FIRST_TO_END, 0)
    has_window: queue.SimpleQueue[bool] = queue.SimpleQueue()
    threading.Thread(target=_keep_window, args=(has_window.put,), daemon=True).start()
    if not (has_window.get() and heard and first):
        _log.warning(
            "Windows refuses to tell Substep of a log-off or a closed console, so the light "
            "could stay on. End each run before you leave."
        )
    return handler


def _break_is_fatal() -> bool:
    number = getattr(signal, "SIGBREAK", None)
    return number is None or signal.getsignal(number) == signal.SIG_DFL


def _keep_window(report: Callable[[bool], None]) -> None:
    """Once a process has loaded user32.dll, only a window hears of a log-off or a shutdown."""
    made = False
    try:
        default = _function("user32", "DefWindowProcW", c_ssize_t, *_MESSAGE)

        def on_message(window: int, message: int, value: int, more: int) -> int:
            if message == _WM_ENDSESSION and value:
                _announce("Windows logged off or shut down")
            elif message == _WM_POWERBROADCAST and value == _PBT_APMSUSPEND:
                _announce("The PC went to sleep")
            return int(default(window, message, value, more))

        procedure = _Callback(c_ssize_t, *_MESSAGE)(on_message)
        kinds = (c_uint32, c_wchar_p, c_wchar_p, c_uint32, *[c_int] * 4, *[c_void_p] * 4)
        create = _function("user32", "CreateWindowExW", c_void_p, *kinds)
        window = create(0, "STATIC", "Substep", 0, 0, 0, 0, 0, None, None, None, None)  # Unseen.
        attach = _function("user32", "SetWindowLongPtrW", c_ssize_t, c_void_p, c_int, c_void_p)
        made = bool(window and attach(window, _GWLP_WNDPROC, procedure))
    finally:
        report(made)
    receive = _function("user32", "GetMessageW", c_int, c_void_p, c_void_p, c_uint32, c_uint32)
    dispatch = _function("user32", "DispatchMessageW", c_ssize_t, c_void_p)
    message = ctypes.create_string_buffer(_MSG_BYTES)
    while made and receive(message, None, 0, 0) > 0:
        dispatch(message)
