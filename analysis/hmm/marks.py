"""Dwells that a user marks by eye, and how they compare with an HMM's."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..bursts.data import Bursts
from ..errors import InputError
from ..photons import ACCEPTOR, DONOR
from .results import HmmFit


@dataclass(frozen=True, slots=True, kw_only=True)
class Mark:
    """One dwell. Its times count from the recording's start, so it outlives a new search."""

    label: int
    """The level that the user takes it for."""
    start_s: float
    stop_s: float
    donor: float
    acceptor: float
    """Counts, less the background."""

    @property
    def level(self) -> float:
        return _level([self])


@dataclass(frozen=True, slots=True, kw_only=True)
class MarkedLevel:
    """The marks of one label, beside the state in which the Viterbi path spends most of them."""

    label: int
    dwells: int
    level: float
    dwell_ms: float
    state: int | None
    """None without a fit, or if no mark lies in a fitted burst."""
    agreement: float
    """The share of the marked time within fitted bursts that the path spends in that state."""


def add_mark(
    marks: Sequence[Mark], burst: Bursts, start_s: float, stop_s: float, label: int
) -> list[Mark]:
    """Mark a stretch of one burst. It stops at its neighbours, and replaces marks that it spans."""
    start_s, stop_s = sorted((start_s, stop_s))
    start_s = max(start_s, float(burst.start_ticks[0] * burst.clock_s))
    stop_s = min(stop_s, float(burst.stop_ticks[0] * burst.clock_s))
    kept = [mark for mark in marks if not start_s <= mark.start_s <= mark.stop_s <= stop_s]
    for mark in kept:
        if mark.start_s <= start_s < mark.stop_s:
            start_s = mark.stop_s
        if mark.start_s < stop_s <= mark.stop_s:
            stop_s = mark.start_s
    times_s = burst.ticks * burst.clock_s
    channels = burst.channels[(times_s >= start_s) & (times_s < stop_s)]
    counts = np.bincount(channels, minlength=burst.n_channels)
    if counts[DONOR] + counts[ACCEPTOR] == 0:
        raise InputError("That stretch holds no unmarked photon. Drag across a part of the burst.")
    signal = counts - burst.background_hz[0] * (stop_s - start_s)
    new = Mark(
        label=label,
        start_s=start_s,
        stop_s=stop_s,
        donor=float(signal[DONOR]),
        acceptor=float(signal[ACCEPTOR]),
    )
    return [*kept, new]


def compare_marks(
    marks: Sequence[Mark], bursts: Bursts | None, fit: HmmFit | None
) -> list[MarkedLevel]:
    """One row for each label. `fit` is that of `bursts`, which are of one recording."""
    rows = []
    for label in sorted({mark.label for mark in marks}):
        own = [mark for mark in marks if mark.label == label]
        spent_s = np.zeros(1) if fit is None or bursts is None else _in_states(own, bursts, fit)
        seen = spent_s.sum() > 0
        rows.append(
            MarkedLevel(
                label=label,
                dwells=len(own),
                level=_level(own),
                dwell_ms=1e3 * float(np.mean([mark.stop_s - mark.start_s for mark in own])),
                state=int(spent_s.argmax()) if seen else None,
                agreement=float(spent_s.max() / spent_s.sum()) if seen else np.nan,
            )
        )
    return rows


def _level(marks: Sequence[Mark]) -> float:
    total = sum(mark.donor + mark.acceptor for mark in marks)
    return sum(mark.acceptor for mark in marks) / total if total > 0 else np.nan


def _in_states(marks: Sequence[Mark], bursts: Bursts, fit: HmmFit) -> np.ndarray:
    """The seconds of these marks that the Viterbi path spends in each state."""
    dwells = fit.dwells
    starts_s = bursts.start_ticks[dwells.bursts] * bursts.clock_s + dwells.starts_s
    stops_s = starts_s + dwells.durations_s
    spent_s = np.zeros(fit.n_states)
    for mark in marks:
        near = slice(stops_s.searchsorted(mark.start_s), starts_s.searchsorted(mark.stop_s))
        shared_s = np.minimum(stops_s[near], mark.stop_s) - np.maximum(starts_s[near], mark.start_s)
        spent_s += np.bincount(dwells.states[near], shared_s.clip(0), fit.n_states)
    return spent_s
