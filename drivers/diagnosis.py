"""Finds out what is wrong with the hardware of a setup. It never turns on any light."""

from collections.abc import Iterator
from contextlib import closing
from typing import Literal

from ..analysis.errors import SubstepError
from .cards import connect
from .cobolt import CoboltLaser
from .errors import HardwareError
from .findings import Finding
from .sc10 import Sc10Shutter
from .settings import CardSettings, LaserSettings, ShutterSettings


def diagnose(
    card: CardSettings,
    laser: LaserSettings,
    shutter: ShutterSettings,
    *,
    offset_seconds: float = 2.0,
) -> list[Finding]:
    """Test each device, whatever the others do. The cards count for `offset_seconds`."""
    findings: list[Finding] = []
    tests: dict[Literal["card", "laser", "shutter"], Iterator[Finding]] = {
        "card": _test_cards(card, offset_seconds),
        "laser": _test_laser(laser),
        "shutter": _test_shutter(shutter),
    }
    for device, test in tests.items():
        try:
            findings.extend(test)
        except HardwareError as error:
            findings.append(Finding(device, "error", error.problem, error.remedy))
        except (SubstepError, OSError) as error:
            findings.append(Finding(device, "error", str(error)))
    return findings


def _test_laser(settings: LaserSettings) -> Iterator[Finding]:
    if not settings.port:
        yield Finding("laser", "ok", "The setup names no laser, so it is left to you.")
        return
    with closing(CoboltLaser(settings)) as laser:
        state = f"on at {laser.power_mw():g} mW" if laser.is_on() else "off"
        yield Finding("laser", "ok", f"The {laser.name}, serial {laser.serial}, is {state}.")
        laser.require_safe()
        if settings.power_mw is None:
            laser.require_within_limit()


def _test_shutter(settings: ShutterSettings) -> Iterator[Finding]:
    if not settings.port:
        yield Finding("shutter", "ok", "The setup names no shutter, so it is left to you.")
        return
    with closing(Sc10Shutter(settings)) as shutter:
        state = "open" if shutter.is_open() else "closed"
        yield Finding("shutter", "ok", f"The {shutter.name} ({shutter.identity}) is {state}.")
        shutter.require_safe()


def _test_cards(settings: CardSettings, seconds: float) -> Iterator[Finding]:
    if not settings.is_real:
        yield Finding("card", "ok", "The card is simulated. Set model in [card] for a real one.")
        return
    with closing(connect(settings)) as card:
        info = card.info
        tick = f"a tick of {info.clock_s * 1e9:.4g} ns"
        usable = all(remark.level != "error" for remark in card.remarks)
        state = f"ready, with {tick}" if usable else "found"
        yield Finding("card", "ok", f"{info.description}: {state}.")
        yield from card.remarks
        if usable:
            yield from card.examine(seconds)
