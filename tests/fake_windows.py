"""As much of kernel32 and user32 as Substep calls, after Microsoft's reference.

Each function is called through the C interface, so a handle that is passed too narrow arrives
cut off, as it would on 64-bit Windows.
"""

import ctypes
import queue
import threading
from ctypes import CFUNCTYPE, c_int, c_size_t, c_ssize_t, c_uint32, c_void_p, c_wchar_p
from functools import cache
from types import SimpleNamespace

from substep.drivers import windows

CTRL_C, CTRL_BREAK, CTRL_CLOSE, CTRL_LOGOFF, CTRL_SHUTDOWN = 0, 1, 2, 5, 6
WM_QUERYENDSESSION, WM_ENDSESSION, WM_POWERBROADCAST = 0x11, 0x16, 0x218
_WINDOW = 0x7FF0_0000_0042
_MESSAGE = (c_void_p, c_uint32, c_size_t, c_ssize_t)
_CREATE = (c_uint32, c_wchar_p, c_wchar_p, c_uint32, *[c_int] * 4, *[c_void_p] * 4)
_SIGNATURES = {
    "SetThreadExecutionState": (c_uint32, c_uint32),
    "SetConsoleCtrlHandler": (c_int, c_void_p, c_int),
    "SetProcessShutdownParameters": (c_int, c_uint32, c_uint32),
    "CreateWindowExW": (c_void_p, *_CREATE),
    "SetWindowLongPtrW": (c_ssize_t, c_void_p, c_int, c_ssize_t),
    "DefWindowProcW": (c_ssize_t, *_MESSAGE),
    "GetMessageW": (c_int, c_void_p, c_void_p, c_uint32, c_uint32),
    "DispatchMessageW": (c_ssize_t, c_void_p),
}


class FakeWindows:
    """A context manager. The functions named in `failing` return 0."""

    def __init__(self, monkeypatch, failing=()):
        self.shutdown_level = 0x280
        self._handlers, self._procedure, self._window_thread = [], None, None
        self._states, self._sent = {}, queue.SimpleQueue()
        self._callbacks = {
            name: CFUNCTYPE(*types)((lambda *_: 0) if name in failing else getattr(self, name))
            for name, types in _SIGNATURES.items()
        }
        # As a DLL gives them: without any types, which the caller must declare.
        library = SimpleNamespace(
            **{name: ctypes.cast(one, CFUNCTYPE(c_int)) for name, one in self._callbacks.items()}
        )
        monkeypatch.setattr(windows, "_library", lambda _: library)
        monkeypatch.setattr(windows, "_listen", cache(windows._listen.__wrapped__))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._sent.put(None)
        if self._window_thread:
            self._window_thread.join()

    @property
    def may_sleep(self):
        """Whether idleness would send it to sleep."""
        return 0x8000_0001 not in self._states.values()

    def console_event(self, event):
        """Return whether a handler has kept the event from Python's own."""
        return any(CFUNCTYPE(c_int, c_uint32)(one)(event) for one in reversed(self._handlers))

    def log_off(self, *, cancelled=False):
        """Also a restart. A process that has loaded user32.dll gets no console event for these."""
        if self._send(WM_QUERYENDSESSION, 0):
            self._send(WM_ENDSESSION, not cancelled)

    def sleep(self):
        self._send(WM_POWERBROADCAST, 4)

    def change_power_supply(self):
        self._send(WM_POWERBROADCAST, 10)

    def _send(self, message, value):
        if self._procedure is None:
            return 1
        answer = queue.SimpleQueue()
        self._sent.put((message, value, answer))
        return answer.get(timeout=100)

    def SetThreadExecutionState(self, flags):
        before = self._states.get(threading.get_ident(), 0x8000_0000)
        if flags & 0x8000_0000:
            self._states[threading.get_ident()] = flags
        return before

    def SetConsoleCtrlHandler(self, handler, add):
        (self._handlers.append if add else self._handlers.remove)(handler)
        return 1

    def SetProcessShutdownParameters(self, level, _flags):
        self.shutdown_level = level
        return 1

    def CreateWindowExW(self, _, kind, _title, style, _x, _y, _width, _height, parent, *_more):
        # Only a window without a parent hears broadcasts, and ours must not be visible.
        if kind != "STATIC" or parent or style & 0x1000_0000:
            return 0
        self._window_thread = threading.current_thread()
        return _WINDOW

    def SetWindowLongPtrW(self, window, index, value):
        if (window, index) != (_WINDOW, -4):
            return 0
        self._procedure = CFUNCTYPE(c_ssize_t, *_MESSAGE)(value)
        return 1 << 40

    def DefWindowProcW(self, window, message, *_):
        return int(window == _WINDOW and message == WM_QUERYENDSESSION)

    def GetMessageW(self, *_):
        """Sent messages are delivered in here, and only to the thread that made the window."""
        while threading.current_thread() is self._window_thread and (sent := self._sent.get()):
            message, value, answer = sent
            answer.put(self._procedure(_WINDOW, message, value, 1 << 40))
        return 0

    def DispatchMessageW(self, _):
        return 0
