"""How long a card's tick is and how fast the laser pulses, and how well that is known."""

from dataclasses import dataclass
from typing import Any

from .errors import HardwareError
from .findings import Finding, card_fault, card_warning
from .settings import CardSettings

QUARTZ_UNCERTAINTY = 1e-4
"""Assumed of every card's oscillator. It is the widest tolerance of common crystals."""
SAME_LASER = 0.01
"""A rate that is this close to another may be its nominal value."""


@dataclass(frozen=True, slots=True)
class Period:
    seconds: float
    relative_uncertainty: float
    origin: str

    def __str__(self) -> str:
        return (
            f"{self.seconds * 1e9:.6g} ns, from {self.origin}, known to "
            f"{100 * self.relative_uncertainty:.2g} %"
        )

    def metadata(self) -> dict[str, Any]:
        return {"origin": self.origin, "relative_uncertainty": self.relative_uncertainty}


def quartz_tick(seconds: float) -> Period:
    return Period(seconds, QUARTZ_UNCERTAINTY, "the card's quartz")


@dataclass(frozen=True, slots=True, kw_only=True)
class SyncRate:
    hz: float
    relative_uncertainty: float
    measured: bool
    """False if it is the setup's `laser_rate_hz`."""

    def tick(self, pulses: int = 1) -> Period:
        origin = f"the measured SYNC of {megahertz(self.hz)}" if self.measured else "laser_rate_hz"
        return Period(pulses / self.hz, self.relative_uncertainty, origin)


def megahertz(rate_hz: float) -> str:
    return f"{rate_hz / 1e6:.6g} MHz" if rate_hz >= 1e4 else f"{rate_hz:g} Hz"


def settle_sync_rate(
    settings: CardSettings, card_name: str, measured_hz: float, step_hz: float
) -> tuple[SyncRate | None, list[Finding]]:
    """Hold `laser_rate_hz` against the rate that a card counted, in steps of `step_hz`.

    The setup's rate stands only where the count cannot tell it wrong. A count of 0 is none.
    """
    given_hz = settings.laser_rate_hz
    if not measured_hz > 0:
        if not given_hz:
            return None, []
        unchecked = card_warning(
            f"The {card_name} reports no SYNC rate, so laser_rate_hz could not be compared with it."
        )
        rate = SyncRate(hz=given_hz, relative_uncertainty=QUARTZ_UNCERTAINTY, measured=False)
        return rate, [unchecked]
    uncertainty = QUARTZ_UNCERTAINTY + step_hz / measured_hz
    measured = SyncRate(hz=measured_hz, relative_uncertainty=uncertainty, measured=True)
    if not given_hz:
        return measured, []
    difference = abs(given_hz / measured_hz - 1)
    if difference <= uncertainty:
        return SyncRate(hz=given_hz, relative_uncertainty=uncertainty, measured=False), []
    both = (
        f"laser_rate_hz is {megahertz(given_hz)}, but the {card_name} measures a SYNC of "
        f"{megahertz(measured_hz)}."
    )
    # Either the key is wrong or pulses are being missed, and only the user can tell which.
    fatal = settings.require_sync and difference > SAME_LASER + uncertainty
    contradiction = HardwareError(
        both if fatal else f"{both} The measured rate is used.",
        "Correct laser_rate_hz in [card], in hertz, or remove it. If it is right, the card "
        "misses or doubles pulses: check the SYNC cable and sync_threshold_mv.",
    )
    return measured, [card_fault(contradiction, fatal=fatal)]


def remark_on_tick(rate: SyncRate | None, tick: Period) -> list[Finding]:
    """Every time in the archive rests on a tick that was only measured, so the user is told."""
    return [Finding("card", "ok", f"A tick is {tick}.")] if rate and rate.measured else []
