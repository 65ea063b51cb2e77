"""The Thorlabs SC10 shutter controller, which can only be toggled."""

import contextlib
import time

from .errors import HardwareError
from .serial_link import Dialect, NoReplyError, SerialLink
from .settings import ShutterSettings

_DIALECT = Dialect(
    device="shutter",
    reply_end=b"> ",
    always_echoes=True,
    refusal="CMD_",
    probe="id?",
    probe_reply=r"(?i).*SC10.*",
)
_TOGGLE_ATTEMPTS = 3


class Sc10Shutter:
    """Connecting only asks questions, and `close` frees the port without moving the blade."""

    def __init__(self, settings: ShutterSettings) -> None:
        assert settings.port is not None
        self._timeout_s = settings.timeout_s
        self._link = SerialLink(_DIALECT, settings.port, settings.baud, settings.timeout_s)
        self.name = self._link.name
        try:
            self.identity = self._link.ask(_DIALECT.probe, _DIALECT.probe_reply)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._link.close()

    def is_open(self) -> bool:
        return not self._flag("closed?")

    def require_safe(self) -> None:
        if self._flag("interlock?"):
            raise HardwareError(
                f"The interlock of the {self.name} has tripped.",
                "Close its interlock circuit, and check the cable to the shutter head.",
            )

    def open(self) -> None:
        with self._link.lock:
            self.require_safe()
            self._move(True)

    def shut(self) -> None:
        with self._link.lock:
            self._move(False)

    def _move(self, to_open: bool) -> None:
        # In the other modes, enabled does not mean open. Disable first: the change could open it.
        if self._link.ask("mode?", r"\d") != "1":
            self._enable(False)
            self._link.ask("mode=1", "")
        self._enable(to_open)
        deadline_s = time.monotonic() + self._timeout_s
        while True:
            overdue = time.monotonic() > deadline_s  # Before asking: a reply can be slow too.
            if self.is_open() == to_open:
                return
            if overdue:
                raise HardwareError(
                    f"The {self.name} does not {'open' if to_open else 'close'}.",
                    "Check its key and the cable to the shutter head.",
                )
            time.sleep(0.01)

    def _enable(self, enabled: bool) -> None:
        for _ in range(_TOGGLE_ATTEMPTS):
            if self._flag("ens?") == enabled:
                return
            # A toggle without a reply may have acted, so it is never repeated without asking.
            with contextlib.suppress(NoReplyError):
                self._link.ask("ens", "", repeatable=False)

    def _flag(self, query: str) -> bool:
        return self._link.ask(query, "[01]") == "1"
