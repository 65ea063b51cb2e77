"""The Cobolt Jive laser. Nothing here changes its safety settings or clears a fault."""

import contextlib
import time
from collections.abc import Callable

from .errors import HardwareError
from .serial_link import Dialect, NoReplyError, RefusedError, SerialLink
from .settings import LaserSettings

_DIALECT = Dialect(
    device="laser",
    reply_end=b"\r\n",
    always_echoes=False,
    refusal="error",
    probe="?",
    probe_reply="OK",
)
# The point is required: a stray bare 1 would read as a watt.
_DECIMAL = r"-?\d{1,4}\.\d+"
# The operating states, numbered as in Cobolt's own Micro-Manager adapter for the 05-01 series.
_OFF, _READY, _REMOTE, _STANDBY = 0, 4, 7, 8
_STATES = {
    _OFF: "off",
    1: "waiting for its temperature",
    2: "waiting for its key",
    3: "warming up",
    _READY: "ready, but without light",
    5: "stopped by a fault",
    6: "stopped, since its start was aborted",
    _REMOTE: "waiting for its remote signal",
    _STANDBY: "in standby",
}
_STARTING, _STOPPED = (1, 2, 3), (5, 6)
# The others do not pass by themselves, but a laser that was just started may go through them.
_PASSING_S = 5.0
_REMEDIES = {
    _REMOTE: "Give the signal at its remote input, or disable that input in Cobolt's own program.",
    _STANDBY: "End the standby in Cobolt's own program, or turn its key off and on again.",
}
_FAULTS = {1: "its temperature is out of range", 3: "its interlock was open", 4: "it lost power"}
_POWER_LOCKED_LAMP = 0b100
_RESTART = "clear the fault with Cobolt's own program, or switch the controller off and on."


class CoboltLaser:
    """Connecting only asks questions, and closing leaves the laser as it is."""

    def __init__(self, settings: LaserSettings) -> None:
        assert settings.port is not None
        self._settings = settings
        self._link = SerialLink(
            _DIALECT, settings.port, settings.baud, settings.timeout_s, settings.pause_s
        )
        self.name, self.lock = self._link.name, self._link.lock
        try:
            self.serial = self._link.ask("sn?", r"[\w-]*\d[\w-]*")
            self.model = self._optional("glm?", r"[\w./-]{3,}")
            if self.model and self.model.split("-")[1:2] == ["06"]:
                raise HardwareError(
                    f"The {self.name} is a {self.model}, whose series has other commands.",
                    "Only the 04-01 and 05-01 series are supported. Remove port from [laser].",
                )
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._link.close()

    def is_on(self) -> bool:
        return self._flag("l?")

    def power_mw(self) -> float:
        """The power that the laser measures."""
        return round(1e3 * float(self._link.ask("pa?", _DECIMAL)), 6)

    def set_point_mw(self) -> float:
        return round(1e3 * float(self._link.ask("p?", _DECIMAL)), 6)

    def require_safe(self) -> None:
        """Raise unless the interlock is closed, the key is on, and the state known and sound."""
        if self._flag("ilk?"):
            raise HardwareError(
                f"The interlock of the {self.name} is open.",
                f"Close the interlock circuit, then {_RESTART}",
            )
        if fault := int(self._link.ask("f?", r"\d{1,2}")):
            raise HardwareError(
                f"The {self.name} reports fault {fault}: {_FAULTS.get(fault, 'see its manual')}.",
                f"Remove the cause, then {_RESTART}",
            )
        if self._optional("@cobasks?", "[01]") == "0":
            raise HardwareError(f"The key of the {self.name} is off.", "Turn it to on.")
        self._state()

    def require_within_limit(self) -> None:
        self.check_limit(self.set_point_mw())
        self.check_limit(self.power_mw(), measured=True)

    def check_limit(self, power_mw: float, *, measured: bool = False) -> None:
        limit_mw = self._settings.max_power_mw
        # A laser that is set to the limit itself reads a little above it now and then.
        if power_mw > (1.02 * limit_mw + 0.1 if measured else limit_mw):
            raise HardwareError(
                f"The {self.name} {'emits' if measured else 'is set to'} {power_mw:g} mW, "
                f"above the setup's limit of {limit_mw:g} mW.",
                "Give a lower power_mw in [laser], or raise max_power_mw if that is safe.",
            )

    def set_power(self, power_mw: float) -> None:
        self._settings.check_power(power_mw)
        # The laser takes steps of 0.1 mW. Rounding down keeps to the limit.
        power_mw = int(power_mw * 10 + 1e-6) / 10
        self._link.ask(f"p {power_mw / 1e3:.4f}", "OK")
        if abs((set_point_mw := self.set_point_mw()) - power_mw) > 0.051:
            raise RefusedError(
                f"The {self.name} stays at {set_point_mw:g} mW when told {power_mw:g} mW.",
                "Wait until it has warmed up, and check the range of powers that it allows.",
            )
        if not self._regulates_power():
            try:
                self._link.ask("cp", "OK")
            except RefusedError:
                self._link.ask("ecp", "OK")

    def switch_on(self, waiting: Callable[[str], None] | None = None) -> None:
        """Start the laser if it is off, and wait until it is ready at the setup's power.

        `waiting` is told what the laser waits for, and may raise to give up.
        """
        self.require_safe()
        power_mw = self._settings.power_mw
        # Starting a laser that is already on would restart it.
        if not self.is_on() and self._state() not in (*_STARTING, _REMOTE):
            if power_mw is not None:
                with contextlib.suppress(RefusedError):  # Some take a power only when ready.
                    self.set_power(power_mw)
            self.check_limit(self.set_point_mw())
            with contextlib.suppress(NoReplyError):
                self._link.ask("@cob1", "OK", repeatable=False)
        self._await_ready(waiting)
        if power_mw is not None:
            self.set_power(power_mw)

    def switch_off(self) -> None:
        self._link.ask("l0", "OK")
        if self.is_on():
            raise HardwareError(f"The {self.name} stays on.", "Turn its key to off.")

    def _await_ready(self, waiting: Callable[[str], None] | None) -> None:
        began_s = progress_s = time.monotonic()
        while not self._is_ready(state := self._state()):
            now_s = time.monotonic()
            self.require_safe()
            doing = "starting" if state is None else _STATES[state]
            remedy = "Turn its key off and on again."
            if state is None or state in _STARTING:
                progress_s = now_s
                remedy += " If it is only slow, raise warm_up_s."
            overdue = now_s - began_s > self._settings.warm_up_s or now_s - progress_s > _PASSING_S
            if overdue or state in _STOPPED:
                raise HardwareError(
                    f"The {self.name} did not get ready: it is {'still ' * overdue}{doing}.",
                    _REMEDIES.get(state or _OFF, remedy),
                )
            if waiting:
                waiting(f"The laser is {doing}.")
            time.sleep(0.05)

    def _is_ready(self, state: int | None) -> bool:
        if state is not None:
            return state == _READY and self.is_on()
        lamps = self._optional("leds?", r"\d{1,2}") if self._regulates_power() else None
        return self.is_on() and (lamps is None or bool(int(lamps) & _POWER_LOCKED_LAMP))

    def _state(self) -> int | None:
        """The step of the autostart sequence, from a laser that has one and tells it."""
        if self._optional("@cobas?", "[01]") != "1":
            return None
        # Newer firmware of other series answers in words.
        state = self._optional("gom?", r"(?i)(?!OK$|.*error)\w[\w ]*")
        if state is not None and state not in map(str, _STATES):
            raise HardwareError(
                f"The {self.name} is in operating state {state}, which Substep does not know.",
                "Look it up in the laser's manual. To work the laser by hand, remove port "
                "from [laser].",
            )
        return None if state is None else int(state)

    def _regulates_power(self) -> bool:
        return self._optional("gam?", r"\d") in ("1", None)

    def _flag(self, query: str) -> bool:
        return self._link.ask(query, "[01]") == "1"

    def _optional(self, query: str, pattern: str) -> str | None:
        try:
            return self._link.ask(query, pattern)
        except RefusedError:
            return None
