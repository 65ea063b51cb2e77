"""A stage's process, from the outside."""

import contextlib
import json
import queue
import subprocess
import sys
import threading
from typing import Any

from .stage import json_line

News = tuple["Child | None", str, dict[str, Any]]
"""Who says it (None is the user), its kind, and its details."""


class Child:
    """Starts a stage. Its news goes into a queue, and ends with "gone"."""

    def __init__(self, role: str, news: queue.SimpleQueue[News]) -> None:
        self.role = role
        self.alive = True
        """Whether "gone" is still to be taken from the queue."""
        self.silent_s = 0.0
        self.address: str | None = None
        self.reported = False
        """Whether it has said that it is done, or why it failed."""
        # A new interpreter, not multiprocessing, which would run the user's script again.
        # -P keeps the files in the user's folder from being taken for modules.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "substep.instrument.stages", role],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            # On Windows: a console of its own, unseen, which Ctrl-C and the close box miss.
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        self.pid = self._process.pid
        self._lock = threading.Lock()
        threading.Thread(target=self._listen, args=(news,), daemon=True).start()

    def order(self, kind: str, **details: Any) -> None:
        """A stage that is gone misses the order, and its "gone" is dealt with elsewhere."""
        assert self._process.stdin is not None
        line = json_line(kind, details)
        with self._lock, contextlib.suppress(OSError, ValueError):
            self._process.stdin.write(line)
            self._process.stdin.flush()

    def dismiss(self) -> None:
        """Have it wind up, just as it does when this process dies."""
        assert self._process.stdin is not None
        with self._lock, contextlib.suppress(OSError):
            self._process.stdin.close()

    def kill(self) -> None:
        self._process.kill()

    def _listen(self, news: queue.SimpleQueue[News]) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as lines:
            for line in lines:
                with contextlib.suppress(ValueError, TypeError):  # A kill can cut a line short.
                    kind, details = json.loads(line)
                    news.put((self, kind, details))
        code = self._process.wait()
        self.dismiss()
        news.put((self, "gone", {"code": code}))
