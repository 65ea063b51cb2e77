"""Programs a MultiHarp or a HydraHarp for time tagging."""

import math
import time
from dataclasses import dataclass
from typing import Any

from ..errors import HardwareError
from ..findings import Finding, card_fault, card_warning
from ..settings import CardSettings, one_of
from ..timebase import (
    SAME_LASER,
    Period,
    SyncRate,
    megahertz,
    quartz_tick,
    remark_on_tick,
    settle_sync_rate,
)
from .library import Harp, HarpError
from .records import NANOTIME_BINS

SETTLE_S = 0.2
"""Rates are void for half of this after a change."""
_RATE_STEP_HZ = 10
_DIVIDERS = (1, 2, 4, 8, 16)
_LICENSED, _TIME_TAGGING, _MARKERS = 1, 2, 4
# In T2 each SYNC pulse is a record. Faster than this, it is a laser's and no detector's.
_MOST_T2_SYNC_HZ = 1e6
_BAD_ARGUMENT = -17


@dataclass(frozen=True, slots=True, kw_only=True)
class ReadyHarp:
    name: str
    t3: bool
    tick: Period
    nanotime_s: float | None
    sync_rate: SyncRate | None
    inputs: tuple[int, ...]
    n_inputs: int
    metadata: dict[str, Any]
    remarks: list[Finding]

    def is_its_sync(self, rate_hz: float) -> bool:
        """Whether a rate that the device counts now is still the one that the tick rests on."""
        assert self.sync_rate is not None
        slack = SAME_LASER + 2 * self.sync_rate.relative_uncertainty
        return abs(rate_hz / self.sync_rate.hz - 1) <= slack


def program(harp: Harp, settings: CardSettings) -> ReadyHarp:
    return _Programmer(harp, settings).run()


class _Programmer:
    def __init__(self, harp: Harp, settings: CardSettings) -> None:
        self._harp, self._settings = harp, settings
        harp.call("Initialize", int(settings.mode[1]), 0)
        self._hardware = harp.hardware()
        self._name = f"{self._hardware['model'] or harp.family.name} {harp.serial}"
        # The library cannot read settings back, so the archive keeps what was written.
        self._written: dict[str, Any] = {"mode": settings.mode}
        self._remarks: list[Finding] = []

    def run(self) -> ReadyHarp:
        harp, settings = self._harp, self._settings
        self._set_features()
        if harp.family.has_cfd:
            harp.call("Calibrate")
        n_inputs = harp.integer("GetNumOfInputChannels")
        inputs = self._set_inputs(n_inputs)
        base_ps, binnings = harp.base_resolution()
        sync_rate = nanotime_s = None
        if settings.mode == "t3":
            sync_hz, sync_rate = self._set_t3_sync()
            tick = sync_rate.tick()
            nanotime_s = self._set_binning(base_ps, binnings, tick.seconds * 1e12) / 1e12
            self._remarks += remark_on_tick(sync_rate, tick)
        else:
            sync_hz, tick = self._set_t2_sync(), quartz_tick(base_ps / 1e12)
            # A slow signal there may be a detector's, which says nothing of the laser.
            if settings.laser_rate_hz:
                laser_hz = sync_hz * (sync_hz > _MOST_T2_SYNC_HZ)
                sync_rate = self._settle(laser_hz, _DIVIDERS[-1])
        metadata = {
            "card": self._name,
            "serial": harp.serial,
            "hardware": self._hardware,
            "measured_sync_hz": sync_hz or None,
            "settings": self._written,
        }
        return ReadyHarp(
            name=self._name,
            t3=settings.mode == "t3",
            tick=tick,
            nanotime_s=nanotime_s,
            sync_rate=sync_rate,
            inputs=inputs,
            n_inputs=n_inputs,
            metadata=metadata,
            remarks=self._remarks,
        )

    def _set(self, function: str, *place: int, **values: float) -> dict[str, int]:
        """Write the values of these setup keys, and return them as the device got them."""
        # A number too large for the library's integers would wrap round into a valid one.
        whole = {key: min(max(round(one), -(1 << 30)), 1 << 30) for key, one in values.items()}
        try:
            self._harp.call(function, *place, *whole.values())
        except HarpError as error:
            if error.code != _BAD_ARGUMENT:
                raise
            asked = " with ".join(f"{key} = {value:g}" for key, value in values.items())
            raise HardwareError(
                f"The {self._name} refuses {asked}.",
                "Correct it in [card]. The file that `substep init` writes gives each range.",
            ) from None
        return whole

    def _set_features(self) -> None:
        markers = self._settings.markers
        features = self._harp.integer("GetFeatures")
        needs = {_LICENSED: "a licence for its library", _TIME_TAGGING: "time tagging"}
        for bit, feature in (needs | ({_MARKERS: "markers"} if markers else {})).items():
            if not features & bit:
                raise HardwareError(
                    f"The {self._name} lacks {feature}.", "Ask PicoQuant for that option."
                )
        if features & _MARKERS:
            self._harp.call("SetMarkerEdges", 1, 1, 1, 1)
            self._harp.call("SetMarkerEnable", *(int(number in markers) for number in range(4)))
        self._written["markers"] = list(markers)

    def _set_level(self, kind: str, position: int, *place: int) -> dict[str, int]:
        """`kind` is "sync" or "input". The defaults are those of the vendor's examples."""

        def setting(key: str, default: int) -> dict[str, float]:
            value = one_of(getattr(self._settings, key), position)
            return {key: default if value is None else value}

        title = kind.title()
        if self._harp.family.has_cfd:
            zero = setting("sync_zero_cross_mv" if kind == "sync" else "cfd_zero_cross_mv", 10)
            level = self._set(
                f"Set{title}CFD", *place, **setting(f"{kind}_threshold_mv", 50), **zero
            )
        else:
            edge = {f"{kind}_edge": getattr(self._settings, f"{kind}_edge") == "rising"}
            threshold = setting(f"{kind}_threshold_mv", -50)
            level = self._set(f"Set{title}EdgeTrg", *place, **threshold, **edge)
        offset = setting(f"{kind}_offset_ps", 0)
        return level | self._set(f"Set{title}ChannelOffset", *place, **offset)

    def _set_inputs(self, n_inputs: int) -> tuple[int, ...]:
        inputs = tuple(self._settings.inputs or range(n_inputs))
        if max(inputs) >= n_inputs:
            raise HardwareError(
                f"The {self._name} has inputs 0 to {n_inputs - 1}, and no input {max(inputs)}.",
                "Correct inputs in [card]. They count from 0, the front panel from 1.",
            )
        if self._harp.offers("SetSyncChannelEnable"):
            self._harp.call("SetSyncChannelEnable", 1)
        self._written |= self._set_level("sync", 0)
        self._written["inputs"] = [
            {"input": number, **self._set_level("input", position, number)}
            for position, number in enumerate(inputs)
        ]
        for number in range(n_inputs):
            self._harp.call("SetInputChannelEnable", number, int(number in inputs))
        return inputs

    def _sync_hz_with(self, divider: float) -> int:
        self._written |= self._set("SetSyncDiv", sync_divider=divider)
        time.sleep(SETTLE_S)
        return self._harp.integer("GetSyncRate")

    def _settle(self, sync_hz: float, divider: float) -> SyncRate | None:
        rate, doubts = settle_sync_rate(
            self._settings, self._name, sync_hz, _RATE_STEP_HZ * divider
        )
        self._remarks += doubts
        return rate

    def _set_t3_sync(self) -> tuple[int, SyncRate]:
        # With too small a divider a fast SYNC would be counted too low.
        rough_hz = self._sync_hz_with(_DIVIDERS[-1])
        most_hz = self._harp.family.most_sync_hz
        least = next((one for one in _DIVIDERS if rough_hz / one < most_hz), _DIVIDERS[-1])
        divider = one_of(self._settings.sync_divider, 0) or least
        sync_hz = self._sync_hz_with(divider)
        if sync_hz <= 0:
            raise HardwareError(
                f"The {self._name} has no SYNC signal, and T3 mode has no clock without one.",
                "Switch on the pulsed laser, and check the SYNC cable and sync_threshold_mv. For "
                'continuous light, set mode = "t2" in [card].',
            )
        if rough_hz / divider > most_hz * (1 + SAME_LASER):
            raise HardwareError(
                f"A SYNC of {megahertz(rough_hz)} is too fast for the {self._name} with "
                f"sync_divider = {divider:g}.",
                f"It takes {megahertz(most_hz)} after the divider. Remove sync_divider in [card].",
            )
        rate = self._settle(sync_hz, divider)
        assert rate is not None
        return sync_hz, rate

    def _set_t2_sync(self) -> int:
        sync_hz = self._sync_hz_with(_DIVIDERS[-1])
        divider = one_of(self._settings.sync_divider, 0) or 1
        self._written |= self._set("SetSyncDiv", sync_divider=divider)
        if sync_hz <= _MOST_T2_SYNC_HZ:
            return sync_hz
        if self._harp.offers("SetSyncChannelEnable"):
            self._harp.call("SetSyncChannelEnable", 0)
            self._written["sync_enabled"] = False
        else:
            flood = HardwareError(
                f"In T2 mode the {self._name} would record each pulse of its "
                f"{megahertz(sync_hz)} SYNC, and overflow.",
                'Unplug the SYNC cable, or set mode = "t3" in [card].',
            )
            self._remarks.append(card_fault(flood, fatal=self._settings.require_sync))
        return sync_hz

    def _set_binning(self, base_ps: float, binnings: int, period_ps: float) -> float:
        asked_ps = self._settings.resolution_ps
        spanning = max(math.ceil(math.log2(period_ps / NANOTIME_BINS / base_ps)), 0)
        binning = round(math.log2(asked_ps / base_ps)) if asked_ps else spanning
        self._harp.call("SetBinning", min(max(binning, 0), binnings - 1))
        self._harp.call("SetOffset", 0)
        self._written["resolution_ps"] = got_ps = self._harp.resolution_ps()
        if asked_ps and not math.isclose(got_ps, asked_ps, rel_tol=1e-3):
            message = f"The {self._name} uses resolution_ps = {got_ps:g}, not {asked_ps:g}."
            self._remarks.append(card_warning(message))
        if (span_ps := got_ps * NANOTIME_BINS) < period_ps:
            message = (
                f"Nanotimes span {span_ps / 1e3:.4g} ns of the laser's period of "
                f"{period_ps / 1e3:.4g} ns, and later photons are lost."
            )
            self._remarks.append(card_warning(message, "Remove resolution_ps from [card]."))
        return got_ps
