"""What `substep check` makes of a short count with SPC cards."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ..findings import Finding, card_warning
from ..settings import CardSettings
from ..trial import Trial, judge_rates, judge_stream
from .modules import card_name
from .offset import Offset, measure_offset
from .setup import ReadyCard

ROUTING_VALUES = 16
"""In a trial the second card's detectors start here, so that its photons can be told apart."""


def judge_setup(cards: Sequence[ReadyCard]) -> Iterator[Finding]:
    accounts = (card.saved.account() for card in cards if card.saved)
    yield from (Finding("card", "ok", account) for account in dict.fromkeys(accounts))
    if cards[0].nanotime_s != cards[-1].nanotime_s:
        yield card_warning(
            "The two cards' TAC windows differ, so lifetimes cannot be given.",
            "Give both the same tac_range_ns and tac_gain.",
        )


def judge_trial(
    trial: Trial, cards: Sequence[ReadyCard], settings: CardSettings, status: Mapping[str, Any]
) -> Iterator[Finding]:
    for index, card in enumerate(cards):
        name, records = card_name(card.module), status["cards"][index]["records"]
        rates_hz = {
            number + index * (settings.second_card_detector - ROUTING_VALUES): hz
            for number, hz in trial.rates_hz.items()
            if len(cards) == 1 or number // ROUTING_VALUES == index
        }
        yield judge_rates(name, rates_hz, "cfd_limit_low_mv")
        if records["invalid"] > 20 + records["photons"] / 3:
            yield card_warning(
                f"The {name} rejects {records['invalid']:,} events for {records['photons']:,} "
                "photons.",
                "Widen the TAC limits, and check the router's cables and routing_delay_ns.",
            )
    shared = range(settings.second_card_detector, ROUTING_VALUES)
    if len(cards) == 2 and any(number in shared for number in trial.rates_hz):
        yield Finding(
            "card",
            "error",
            "The first card's routing values reach into the second card's detector numbers.",
            "Set second_card_detector = 16 in [card].",
        )
    yield from judge_stream(trial, status["overflows"])
    if len(cards) == 2 and not settings.dll_simulation:
        owners = trial.detectors // ROUTING_VALUES
        ticks = (trial.ticks[owners == index] for index in range(2))
        yield _judge_offset(measure_offset(*ticks), settings, cards[0].tick.seconds)


def _judge_offset(offset: Offset | None, settings: CardSettings, clock_s: float) -> Finding:
    split_signal = "Feed both cards from one detector through a splitter, and check again."
    if offset is None:
        return Finding(
            "card",
            "warning",
            "The offset between the cards was not measured: their photons show no single "
            "correlation peak.",
            f"{split_signal} If that fails too, they are not synchronised.",
        )
    width_s = offset.half_width_ticks * clock_s
    within = f"to within {width_s * 1e9:,.0f} ns" if width_s else "to the tick"
    if abs(offset.ticks) <= offset.half_width_ticks:
        remedy = split_signal if width_s > 1e-6 else None
        return Finding("card", "ok", f"The two cards are in step {within}.", remedy)
    return Finding(
        "card",
        "warning",
        f"The second card is {'late' if offset.ticks > 0 else 'early'} by {abs(offset.ticks)} "
        f"ticks, {within}.",
        f"Set second_card_offset_ticks = {settings.second_card_offset_ticks - offset.ticks} in "
        "[card], and check again. If it changes each time, the cards do not start together.",
    )
