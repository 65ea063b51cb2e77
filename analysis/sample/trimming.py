"""Keeping only the parts that the data call for."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..hmm.scheme.steps import PHOTONS_PER_WANDER
from .parts import ACCEPTOR_BLINKS, BLINKS, LONG_BLINKS, NEXT_TO_NO_BLINKS, PARTIAL, SPREAD, WANDER
from .trials import Trial

# What a part must add to log L. Little is asked, since to leave out a real one biases the rest.
_LEAST_GAIN, _LEAST_GAIN_OF_BLINKS = 2.0, 3.0
# A part that lies so many errors from zero is kept without a trial.
_SURE = 8.0


def with_parts(trial: Trial, parts: Iterable[str]) -> Trial:
    """Add each part that earns its place."""
    for part in sorted(set(parts) - trial.parts):
        needed = trial.value + 2 * _price(part)
        richer = trial.varied(parts=trial.parts | {part}).settled(needed, 0.3)
        trial = richer if richer.value > needed else trial
    return trial


def with_short_blinks(trial: Trial) -> Trial:
    """Where the one kind of blink is long, see whether there is a short kind too."""
    values, step_s = trial.values, trial.evidence.scales.step_s
    if ACCEPTOR_BLINKS not in trial.parts or values[f"{ACCEPTOR_BLINKS}_s"] < 2 * step_s:
        return trial
    start: dict[str, Any] = {
        f"{ACCEPTOR_BLINKS}_s": step_s / 2,
        ACCEPTOR_BLINKS: 0.02,
        PARTIAL: 0.5,
    }
    parts = trial.parts
    if values[ACCEPTOR_BLINKS] > NEXT_TO_NO_BLINKS:
        parts |= {LONG_BLINKS}
        start |= {LONG_BLINKS + end: values[ACCEPTOR_BLINKS + end] for end in ("", "_s")}
    needed = trial.value + 3 * _price(ACCEPTOR_BLINKS)
    richer = trial.varied(parts=parts, **start).settled(needed, 0.5)
    return richer if richer.value > needed else trial


def further_parts(trial: Trial) -> list[str]:
    """The rarer parts, where they could matter."""
    scales, values = trial.evidence.scales, trial.values
    photons = scales.burst_s * scales.photon_rate_hz
    long_traces = not scales.arrivals_per_s and photons > 2 * PHOTONS_PER_WANDER
    flickers = ACCEPTOR_BLINKS in trial.parts and values["acceptor_blinks_s"] < scales.burst_s / 30
    wanted = {WANDER: long_traces and SPREAD in trial.parts, LONG_BLINKS: flickers}
    return [part for part, matters in wanted.items() if matters]


def trimmed(trial: Trial) -> Trial:
    """Drop each part that does not earn its place, the weakest first."""
    errors = np.sqrt(np.diag(trial.inverse))

    def sigmas(part: str) -> float:
        place = trial.model.places[part]
        return float(np.abs(np.sin(trial.theta[place]) / errors[place])[0])

    for strength, part in sorted((sigmas(part), part) for part in trial.parts):
        if strength < _SURE and part in trial.parts:
            needed = trial.log_likelihood - _price(part)
            poorer = trial.varied(parts=trial.parts - {part} - {WANDER if part == SPREAD else part})
            if poorer.log_likelihood < needed:
                poorer.advance(6, 0.2, needed=needed + poorer.value - poorer.log_likelihood)
            trial = poorer if poorer.log_likelihood >= needed else trial
    return trial


def _price(part: str) -> float:
    return _LEAST_GAIN_OF_BLINKS if part in BLINKS else _LEAST_GAIN
