"""The laser and the shutter together: light for a run, and none after it."""

import atexit
import contextlib
import logging
import threading
from collections.abc import Callable
from typing import Any, Self

from . import windows
from .cobolt import CoboltLaser
from .errors import HardwareError
from .sc10 import Sc10Shutter
from .settings import LaserSettings, ShutterSettings

# Windows gives 2 s before sleep and 5 s before a log-off. A silent shutter would use them up.
HURRY_S = 1.5


class Light:
    """A context manager that is dark on entry and on every exit. Threads may share it.

    A device without a port is skipped. With a shutter the laser stays on at the end, since it
    takes minutes to warm up. Without one, a laser that was off is switched off again.
    Whenever the shutter cannot be closed, the laser is switched off.
    """

    def __init__(self, laser: LaserSettings, shutter: ShutterSettings) -> None:
        self._laser_settings, self._shutter_settings = laser, shutter
        self._laser: CoboltLaser | None = None
        self._shutter: Sc10Shutter | None = None
        self._in_charge = self._switched_on = False
        self._interruption: HardwareError | None = None
        self._left: dict[str, Any] = {}
        self._lock = threading.RLock()

    def __enter__(self) -> Self:
        self._take_charge()
        try:
            with self._lock:
                self.shut()
                if self._laser_settings.port:
                    self._laser = CoboltLaser(self._laser_settings)
        except HardwareError:
            self._release()  # All that can be done for darkness has just been tried.
            raise
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def prepare(self, waiting: Callable[[str], None] | None = None) -> None:
        """Bring the laser to its power, telling `waiting` of the warm-up. No shutter opens."""
        laser, shutter = self._devices()
        if shutter:
            shutter.require_safe()
        if laser:
            with self._lock:
                if not laser.is_on():
                    self._note_start()
            laser.switch_on(waiting)
            laser.check_limit(laser.set_point_mw())

    def open(self) -> None:
        laser, shutter = self._devices()
        if laser:
            laser.require_safe()
            laser.require_within_limit()
        if shutter:
            with self._lock:  # After `close`, it is disconnected and refuses.
                shutter.open()

    def shut(self) -> None:
        """Close the shutter. If it fails, switch the laser off and raise."""
        with self._lock:
            if not (self._in_charge and self._shutter_settings.port):
                return
            try:
                self._shutter = self._shutter or Sc10Shutter(self._shutter_settings)
                self._shutter.shut()
                self._left["shutter_open"] = False
            except HardwareError as error:
                self._left["shutter_open"] = None
                outcome = "It may still be OPEN: block the beam."
                if self._laser_settings.port:
                    with contextlib.suppress(HardwareError):
                        self._switch_off()
                        outcome = "It may still be open, so the laser was switched off."
                raise HardwareError(f"{error.problem} {outcome}", error.remedy) from None

    def set_power(self, power_mw: float) -> None:
        if laser := self._devices()[0]:
            laser.set_power(power_mw)

    def status(self) -> dict[str, Any]:
        """Ask the devices, which takes some 0.3 s. A power above the limit ends the light."""
        status: dict[str, Any] = {}
        laser, shutter = self._devices()
        if laser:
            status = {"power_mw": laser.power_mw(), "laser_on": laser.is_on()}
            try:
                laser.check_limit(status["power_mw"], measured=True)
            except HardwareError:
                self.shut() if shutter else laser.switch_off()
                raise
        if shutter:
            status["shutter_open"] = shutter.is_open()
        return status

    def close(self) -> None:
        """End the light and free the ports. Safe to call twice."""
        with self._lock, contextlib.ExitStack() as stack:
            stack.callback(self._release)
            try:
                self._darken()
            except KeyboardInterrupt:  # An impatient second Ctrl-C.
                self._darken()
                raise

    def _devices(self) -> tuple[CoboltLaser | None, Sc10Shutter | None]:
        """For use without the lock, so that the shutter never waits for a slow laser."""
        if self._interruption:
            raise self._interruption
        return self._laser, self._shutter

    def _take_charge(self) -> None:
        self._in_charge, self._interruption = True, None
        atexit.register(self.close)
        windows.before_the_end(self._interrupt)

    def _note_start(self) -> None:
        self._switched_on = True

    def _darken(self) -> None:
        self.shut()
        if self._switched_on and not self._shutter_settings.port:
            try:
                self._switch_off(for_good=True)
            except HardwareError as error:
                raise HardwareError(
                    f"{error.problem} It may still be ON: turn its key to off.", error.remedy
                ) from None

    def _switch_off(self, *, for_good: bool = False) -> None:
        self._left |= {"power_mw": None, "laser_on": None}
        laser = self._laser = self._laser or CoboltLaser(self._laser_settings)
        with laser.lock:
            laser.switch_off()
            self._left |= {"power_mw": 0.0, "laser_on": False}
            if for_good:  # Before a `prepare` in another thread can start it again.
                self._switched_on = False
                laser.close()

    def _interrupt(self, reason: str) -> None:
        """Windows is about to end or halt this process."""

        def without_the_shutter(laser: CoboltLaser) -> None:
            with contextlib.suppress(HardwareError):
                laser.switch_off()

        self._interruption = HardwareError(f"{reason}, which ends the light.", "Start again.")
        hurry = threading.Timer(HURRY_S, without_the_shutter, [self._laser])
        if self._shutter and self._laser:
            hurry.start()
        try:
            self.close()
        except HardwareError as error:
            self._interruption = HardwareError(f"{reason}. {error.problem}", error.remedy)
        finally:
            hurry.cancel()
        self._note_interruption(self._interruption)

    def _note_interruption(self, error: HardwareError) -> None:
        logging.getLogger(__name__).warning("%s", error)

    def _release(self) -> None:
        self._in_charge = self._switched_on = False
        atexit.unregister(self.close)
        windows.forget(self._interrupt)
        devices, self._laser, self._shutter = (self._laser, self._shutter), None, None
        for device in devices:
            if device:
                device.close()


class SupervisedLight(Light):
    """A light that another process can put out by the same rules, should this one be killed."""

    def __init__(
        self,
        laser: LaserSettings,
        shutter: ShutterSettings,
        *,
        starting_laser: Callable[[], None],
        interrupted: Callable[[HardwareError], None],
    ) -> None:
        """`starting_laser` is called before a laser that was off gets any order."""
        super().__init__(laser, shutter)
        self._starting_laser, self._interrupted = starting_laser, interrupted

    @property
    def left(self) -> dict[str, Any]:
        """After `close`: the part of `status` that it has changed. None is unknown."""
        return self._left

    def put_out(self, *, started_laser: bool) -> None:
        """End the light of a killed owner, connecting only to what that takes."""
        self._switched_on = started_laser
        self._take_charge()
        self.close()

    def _note_start(self) -> None:
        self._starting_laser()
        super()._note_start()

    def _note_interruption(self, error: HardwareError) -> None:
        self._interrupted(error)
