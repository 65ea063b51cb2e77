"""Putting right the few photons that other programs store out of order."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....analysis.errors import InputError
from ....analysis.photons import PhotonChunk
from .notes import note

# Cards swap neighbours. A longer step back is a lost overflow, which sorting would only hide.
MAX_DISORDER_S = 1e-3
_MAX_HELD_PHOTONS = 1 << 20


def in_time_order(
    pieces: Iterable[PhotonChunk], path: Path, clock_s: float, notes: list[str]
) -> Iterator[PhotonChunk]:
    """Turn pieces in a file's own order into a proper stream, which ends at its last photon."""
    slack = round(MAX_DISORDER_S / clock_s)
    held: PhotonChunk | None = None
    sent_until = swapped = 0
    for piece in pieces:
        if piece.ticks.min(initial=0) < 0:
            raise InputError(f"{path} has negative timestamps. Shift them to start at 0 or later.")
        if held is not None:
            piece = _joined(held, piece)
        ticks = piece.ticks
        if backward := int(np.count_nonzero(ticks[1:] < ticks[:-1])):
            lag = np.maximum.accumulate(ticks) - ticks
            if lag.max() > slack or ticks.min() < sent_until:
                raise InputError(
                    f"The timestamps of {path} jump back by {lag.max() * clock_s:.3g} s, to "
                    f"{ticks[lag.argmax()] * clock_s:.6g} s. The file is damaged or was converted "
                    "wrongly. Convert it again from the instrument's own file."
                )
            swapped += backward
            piece = _rows(piece, np.argsort(ticks, kind="stable"))
            ticks = piece.ticks
        cut = int(np.searchsorted(ticks, ticks[-1] - slack)) if ticks.size else 0
        cut = max(cut, ticks.size - _MAX_HELD_PHOTONS)
        sent_until = int(ticks[cut - 1]) if cut else sent_until
        yield replace(_rows(piece, slice(cut)), until_tick=sent_until)
        held = replace(_rows(piece, np.arange(cut, ticks.size)), extras={})
    if held is not None and held.ticks.size:
        yield replace(held, until_tick=int(held.ticks[-1]))
    if swapped:
        note(notes, f"{path.name} has photons out of order at {swapped:,} places, now sorted.")


def _rows(chunk: PhotonChunk, rows: slice | np.ndarray) -> PhotonChunk:
    return replace(
        chunk,
        ticks=chunk.ticks[rows],
        detectors=chunk.detectors[rows],
        nanotimes=None if chunk.nanotimes is None else chunk.nanotimes[rows],
    )


def _joined(held: PhotonChunk, piece: PhotonChunk) -> PhotonChunk:
    names = ("ticks", "detectors") + (() if piece.nanotimes is None else ("nanotimes",))
    both = {name: np.concatenate([getattr(held, name), getattr(piece, name)]) for name in names}
    return replace(piece, **both)  # type: ignore[arg-type]
