"""The life of a stage's process, from the inside.

Orders come on stdin and news goes to stdout, one line of JSON each. No other program can reach
these pipes, and on every system they close when the process at the other end dies.
"""

import contextlib
import dataclasses
import importlib
import json
import logging
import os
import queue
import signal
import threading
import time
import traceback
from typing import Any

from ...analysis.errors import SubstepError
from .. import runtime

HEARTBEAT_S = 1.0
# A stage that has not wound up this long after its dismissal is stuck.
LAST_WORDS_S = 30.0
STOP_SIGNALS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    if hasattr(signal, name)
]


def json_line(kind: str, details: dict[str, Any]) -> bytes:
    def simpler(value: Any) -> Any:
        if dataclasses.is_dataclass(value):
            return {key.name: getattr(value, key.name) for key in dataclasses.fields(value)}
        if hasattr(value, "tolist"):
            return value.tolist()
        return os.fspath(value) if isinstance(value, os.PathLike) else dict(value)

    return json.dumps([kind, details], default=simpler).encode() + b"\n"


class Dismissed(BaseException):
    """The run no longer needs this stage, or its controlling process has died."""


class Stage:
    """A stage's line to the process that controls the run."""

    def __init__(self) -> None:
        # Libraries that print must not reach the pipe. And on Windows, loading a DLL hangs
        # while a thread waits on the standard input. So both pipes move to other descriptors.
        self._orders_in = os.fdopen(os.dup(0), "rb")
        self._news_out = os.fdopen(os.dup(1), "wb")
        nothing = os.open(os.devnull, os.O_RDWR)
        os.dup2(nothing, 0)
        os.dup2(nothing, 1)
        self._lock = threading.Lock()
        self._orders: queue.SimpleQueue[tuple[str, dict[str, Any]]] = queue.SimpleQueue()
        self._postponed: list[tuple[str, dict[str, Any]]] = []
        self.dismissed = threading.Event()
        self.more_time_s = 0.0
        """What it may need to wind up, beyond LAST_WORDS_S."""
        for job in (self._listen, self._beat):
            threading.Thread(target=job, daemon=True).start()

    def tell(self, kind: str, **details: Any) -> None:
        with self._lock, contextlib.suppress(OSError):
            self._news_out.write(json_line(kind, details))
            self._news_out.flush()

    def notice(self, text: str) -> None:
        """Tell the user something."""
        self.tell("notice", text=text)

    def order(self, kind: str, **details: Any) -> None:
        """Give this stage an order of its own. A signal handler may call it."""
        self._orders.put((kind, details))

    def orders(self) -> list[tuple[str, dict[str, Any]]]:
        earlier, self._postponed = self._postponed, []
        return earlier + [self._orders.get() for _ in range(self._orders.qsize())]

    def await_order(self, wanted: str, *, even_if_dismissed: bool = False) -> dict[str, Any]:
        """Wait for one kind of order, and keep the others for `orders`, in their order."""
        while not self.dismissed.is_set() or (even_if_dismissed and not self._orders.empty()):
            with contextlib.suppress(queue.Empty):
                kind, details = self._orders.get(timeout=0.05)
                if kind == wanted:
                    return details
                self._postponed.append((kind, details))
        raise Dismissed

    def reporting_compilation(self) -> contextlib.AbstractContextManager[None]:
        return runtime.on_first_compile(lambda: self.notice(runtime.COMPILING))

    def _listen(self) -> None:
        with contextlib.suppress(OSError, ValueError):
            for line in self._orders_in:
                self._orders.put(json.loads(line))
        self.dismissed.set()
        time.sleep(LAST_WORDS_S)
        time.sleep(self.more_time_s)
        os._exit(1)

    def _beat(self) -> None:
        while True:
            self.tell("alive")
            time.sleep(HEARTBEAT_S)


class _Notices(logging.Handler):
    """The readers log the oddities of a file. They must reach a window's user too."""

    def __init__(self, stage: Stage, level: int) -> None:
        super().__init__(level)
        self._stage = stage

    def emit(self, record: logging.LogRecord) -> None:
        self._stage.notice(record.getMessage())


def explain(error: Exception) -> str:
    """A message for the user. A fault in Substep itself also leaves its traceback on stderr."""
    if isinstance(error, SubstepError):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.filename or 'The system reports'}: {error.strerror or error}."
    if isinstance(error, MemoryError):
        return "This computer ran out of memory. Close other programs."
    traceback.print_exception(error)
    return f"Substep met an unexpected {type(error).__name__}: {error}"


def live_as(role: str, **given: Any) -> None:
    """Do the `work` of the module `role`, and end the process."""
    # Ctrl-C reaches every process of a terminal. Only the controller may act on it.
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    stage = Stage()
    runtime.hold_blas_to_one_thread()
    logging.getLogger().addHandler(_Notices(stage, logging.WARNING))
    try:
        import zmq

        context = zmq.Context()
        try:
            importlib.import_module(f"{__package__}.{role}").work(stage, context, **given)
        finally:
            context.destroy()
    except Dismissed:
        pass
    except Exception as error:
        stage.tell("failed", message=explain(error))
    # Threads may still be compiling or fitting, and there is nothing left to wait for.
    os._exit(0)
