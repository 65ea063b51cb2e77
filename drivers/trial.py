"""The short count with which `substep check` tries a card of any kind."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ..analysis.arrays import Bytes, Ints
from .findings import Finding, card_warning
from .source import PhotonSource

# How long past the trial's end a card's clock may take to get there.
_PATIENCE_S = 2.0
# A silent card is taken to lag this much behind the PC's clock.
_LAG_S = 0.3
_KEPT_PHOTONS = 1 << 23


@dataclass(frozen=True, slots=True, kw_only=True)
class Trial:
    rates_hz: Mapping[int, float]
    """For each detector that counted."""
    ticks: Ints
    detectors: Bytes
    """Of the first photons."""
    card_s: float
    pc_s: float
    """How long it lasted, by either clock."""
    gaps: int


def run_trial(source: PhotonSource, seconds: float) -> Trial:
    counts = np.zeros(256, np.int64)
    ticks, detectors = [np.empty(0, np.int64)], [np.empty(0, np.uint8)]
    end_tick = seconds / source.info.clock_s
    until_tick = gaps = 0
    pc_s = None
    source.start()
    began_s = time.monotonic()
    while (chunk := source.read(timeout_s=0.1)) is not None:
        in_time = chunk.ticks < end_tick
        if counts.sum() < _KEPT_PHOTONS:
            ticks.append(chunk.ticks[in_time])
            detectors.append(chunk.detectors[in_time])
        counts += np.bincount(chunk.detectors[in_time], minlength=256)
        until_tick, gaps = chunk.until_tick, gaps + len(chunk.gaps)
        elapsed_s = time.monotonic() - began_s
        if pc_s is None and (until_tick >= end_tick or elapsed_s > seconds + _PATIENCE_S):
            pc_s = elapsed_s
            source.stop()
    return Trial(
        rates_hz={int(number): counts[number] / seconds for number in np.flatnonzero(counts)},
        ticks=np.concatenate(ticks),
        detectors=np.concatenate(detectors),
        card_s=until_tick * source.info.clock_s,
        pc_s=pc_s or 0.0,
        gaps=gaps,
    )


def judge_rates(card_name: str, rates_hz: Mapping[int, float], threshold_key: str) -> Finding:
    if not rates_hz:
        return card_warning(
            f"The {card_name} counts no photons, not even dark counts.",
            f"Switch the detector on, and check its cable and {threshold_key}.",
        )
    rates = ", ".join(f"{hz:,.0f} Hz on detector {number}" for number, hz in rates_hz.items())
    return Finding("card", "ok", f"The {card_name} counts {rates}.")


def judge_stream(trial: Trial, overflows: int) -> Iterator[Finding]:
    if overflows:
        yield card_warning(
            "The FIFO overflowed during the test, so the rates shown are too low.",
            "Lower the count rate, and close programs that keep the PC busy.",
        )
    elif trial.gaps:
        yield card_warning("Photons were lost during the test, so the rates shown are too low.")
    elif trial.card_s < 0.75 * trial.pc_s - _LAG_S:
        yield Finding(
            "card",
            "error",
            f"The card's clock counted {trial.card_s:.2f} s while the PC's counted "
            f"{trial.pc_s:.2f} s, so all times would be wrong.",
            "Check the SYNC signal, and try sync_divider = 1 in [card].",
        )
