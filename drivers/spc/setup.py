"""Programs the chosen cards for FIFO measurements, and reads back what they made of it."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from ..errors import HardwareError
from ..findings import Finding, card_fault, card_warning
from ..records import SPC150, SPC630_256, SPC630_4096, RecordFormat
from ..settings import CardSettings
from ..timebase import (
    QUARTZ_UNCERTAINTY,
    Period,
    SyncRate,
    quartz_tick,
    remark_on_tick,
    settle_sync_rate,
)
from .library import Module, Parameter, Spcm, SpcmError
from .modules import card_name
from .parameters import SETTING_NAMES, SavedSetup, Wanted, record_format, wanted_for

# The FIFO types that confirm each format. Types 4 to 7 share one layout.
_FIFO_TYPES = {SPC150: (4, 5, 6, 7), SPC630_256: (3,), SPC630_4096: (2,)}
# An SPC-630 counts its rates for a second.
_SPC630_RATE_COUNT_S, _RATES_PATIENCE_S = 1.0, 3.0
_STATED_TICK_STEP_S = 1e-10


@dataclass(frozen=True, slots=True, kw_only=True)
class ReadyCard:
    """A programmed card. `values` are those that it reports, which snap to its own steps."""

    module: Module
    layout: RecordFormat
    raw: bool
    tick: Period
    measured_sync_hz: float | None
    sync_rate: SyncRate | None
    fpga_version: int
    values: Mapping[Parameter, float]
    saved: SavedSetup | None

    @property
    def counts_sync(self) -> bool:
        return bool(self.values.get(Parameter.MACRO_TIME_CLK))

    @property
    def nanotime_s(self) -> float:
        window_ns = self.values[Parameter.TAC_RANGE] / self.values[Parameter.TAC_GAIN]
        return window_ns / 1e9 / self.layout.nanotime_bins

    def metadata(self) -> dict[str, Any]:
        return {
            "card": card_name(self.module),
            "serial": self.module.serial,
            "fpga_version": self.fpga_version,
            "measured_sync_hz": self.measured_sync_hz,
            "settings": {
                SETTING_NAMES.get(parameter, parameter.name.lower()): value
                for parameter, value in self.values.items()
            },
            "set_file": asdict(self.saved) if self.saved else None,
        }


def program_cards(
    spcm: Spcm, settings: CardSettings, modules: Sequence[Module]
) -> tuple[list[ReadyCard], list[Finding]]:
    """Nothing is read back before all is written, since a write to one card can change another."""
    wishes = [wanted_for(settings, card) for card in range(len(modules))]
    for module, wanted in zip(modules, wishes, strict=True):
        spcm.call("enable_sequencer", module.number, 0)
        for parameter, value in wanted.values.items():
            _write(spcm, module, parameter, value)
    if len(modules) == 2:
        # Any write, even of 0, clears it on all other cards.
        for module in modules if settings.master_clock == "both" else modules[:1]:
            _write(spcm, module, Parameter.MASTER_CLOCK, settings.master_clock != "none")
    rates_hz = _measure_sync(spcm, modules)

    remarks: list[Finding] = []
    cards = [
        _read_back(spcm, settings, *each, remarks)
        for each in zip(modules, wishes, rates_hz, strict=True)
    ]
    if len(cards) == 2 and not settings.dll_simulation:
        _require_one_tick(*cards)
        remarks += _master_clock_faults(cards, settings)
    if cards[0].counts_sync:
        remarks += remark_on_tick(cards[0].sync_rate, cards[0].tick)
    return cards, list(dict.fromkeys(remarks))


def _write(spcm: Spcm, module: Module, parameter: Parameter, value: float) -> None:
    try:
        spcm.call("set_parameter", module.number, parameter, value)
    except SpcmError as error:
        raise HardwareError(
            f"The {card_name(module)} refuses {SETTING_NAMES.get(parameter, parameter.name)} "
            f"= {value:g}. {error.problem}",
            "Correct it in [card] or in the .set file.",
        ) from None


def _measure_sync(spcm: Spcm, modules: Sequence[Module]) -> list[float]:
    """The DLL knows a SYNC clock's tick only once a rate has been read.

    Whether it counts before the divider or after is unknown, so the divider is 1 meanwhile.
    """
    divider = Parameter.SYNC_FREQ_DIV
    dividers = {module: spcm.parameter(module.number, divider) for module in modules}
    divided = [module for module in modules if dividers[module] != 1]
    for module in divided:
        _write(spcm, module, divider, 1)
    rates_hz = _await_sync_rates(spcm, modules)
    for module in divided:
        _write(spcm, module, divider, dividers[module])
    _await_sync_rates(spcm, divided)
    return rates_hz


def _await_sync_rates(spcm: Spcm, modules: Sequence[Module]) -> list[float]:
    """A card whose rates never come gets 0."""
    for module in modules:
        spcm.call("clear_rates", module.number)
    deadline_s = time.monotonic() + _RATES_PATIENCE_S
    rates_hz = []
    for module in modules:
        while (rates := spcm.rates_hz(module.number)) is None and time.monotonic() < deadline_s:
            time.sleep(0.005)
        rates_hz.append(rates[0] if rates else 0.0)
    return rates_hz


def _read_back(
    spcm: Spcm,
    settings: CardSettings,
    module: Module,
    wanted: Wanted,
    sync_hz: float,
    remarks: list[Finding],
) -> ReadyCard:
    name, layout = card_name(module), record_format(settings)
    parameters = [*SETTING_NAMES, *wanted.values]
    parameters += [Parameter.MACRO_TIME_CLK] * (layout is SPC150)
    parameters += [Parameter.MASTER_CLOCK] * (settings.n_cards == 2)
    values = {one: spcm.parameter(module.number, one) for one in parameters}
    remarks += wanted.remarks
    for parameter, key in SETTING_NAMES.items():
        asked, got = wanted.values.get(parameter), values[parameter]
        if asked is not None and abs(got - asked) > 0.5 + 0.1 * abs(asked):
            remarks.append(card_warning(f"The {name} uses {key} = {got:g}, not {asked:g}."))

    counts_sync = bool(values.get(Parameter.MACRO_TIME_CLK))
    sync_rate = None
    if not settings.dll_simulation:
        if fault := _sync_fault(spcm, module):
            if counts_sync and not sync_hz:
                raise fault
            remarks.append(card_fault(fault, fatal=settings.require_sync))
        step_hz = 1 / values.get(Parameter.RATE_COUNT_TIME, _SPC630_RATE_COUNT_S)
        sync_rate, doubts = settle_sync_rate(settings, name, sync_hz, step_hz)
        remarks += doubts

    fifo_type, raw, stated_tick = spcm.fifo_kind(module.number)
    if fifo_type not in _FIFO_TYPES[layout] or (layout is SPC150 and stated_tick <= 0):
        raise HardwareError(
            f"The {name} did not enter the FIFO mode for {layout.name} records "
            f"(FIFO type {fifo_type}, tick {stated_tick / 10:g} ns).",
            'With clock = "sync", check the SYNC signal. Otherwise try another DLL release.',
        )
    stated_s = stated_tick / 1e10 if layout is SPC150 else 50e-9
    return ReadyCard(
        module=module,
        layout=layout,
        raw=raw,
        tick=_sync_tick(stated_s, sync_rate) if counts_sync else quartz_tick(stated_s),
        measured_sync_hz=sync_hz or None,
        sync_rate=sync_rate,
        fpga_version=spcm.fpga_version(module.number),
        values=values,
        saved=wanted.saved,
    )


def _sync_tick(stated_s: float, rate: SyncRate | None) -> Period:
    """The DLL's rounded tick tells how many pulses make one, and the rate tells the rest."""
    ticks = (rate.tick(1 << halvings) for halvings in range(6)) if rate else ()
    for tick in ticks:
        slack_s = _STATED_TICK_STEP_S + 2 * tick.relative_uncertainty * tick.seconds
        if abs(tick.seconds - stated_s) < slack_s:
            return tick
    uncertainty = QUARTZ_UNCERTAINTY + _STATED_TICK_STEP_S / 2 / stated_s
    return Period(stated_s, uncertainty, "the DLL's rounded value")


def _sync_fault(spcm: Spcm, module: Module) -> HardwareError | None:
    sync = spcm.sync(module.number)
    if sync == "none":
        return HardwareError(
            f"The {card_name(module)} has no SYNC signal, and records no photon without one.",
            "Switch on the pulsed laser or the pulse generator, check the SYNC cable, and bring "
            "sync_threshold_mv closer to 0.",
        )
    if sync == "overload":
        return HardwareError(
            f"The SYNC input of the {card_name(module)} is overloaded.",
            "Attenuate the SYNC pulses.",
        )
    return None


def _require_one_tick(first: ReadyCard, second: ReadyCard) -> None:
    one, other = first.tick, second.tick
    slack = one.relative_uncertainty + other.relative_uncertainty
    if first.counts_sync != second.counts_sync or abs(one.seconds / other.seconds - 1) > slack:
        raise HardwareError(
            f"The two cards tick at {one.seconds * 1e9:.5g} and {other.seconds * 1e9:.5g} ns.",
            "Give both the same clock in [card], and the same SYNC signal.",
        )


def _master_clock_faults(cards: Sequence[ReadyCard], settings: CardSettings) -> Iterator[Finding]:
    if cards[0].counts_sync or settings.master_clock == "none":
        return
    kept = [bool(card.values[Parameter.MASTER_CLOCK]) for card in cards]
    if not any(kept):
        yield Finding(
            "card",
            "error",
            "Neither card has taken the master clock, so their times would drift apart.",
            'Set clock = "sync" in [card], with one SYNC signal for both cards. If they share '
            'a clock by other means, set master_clock = "none".',
        )
    elif settings.master_clock == "both" and not all(kept):
        yield card_warning(
            f"The {card_name(cards[kept.index(False)].module)} did not keep the master clock.",
            'Remove master_clock = "both" from [card].',
        )
