"""Putting right the few photons that other programs store out of order."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ....analysis.arrays import Ints
from ....analysis.errors import InputError
from ....analysis.photons import PhotonChunk
from .notes import note

# Cards swap neighbours. A longer step back is a lost overflow, which sorting would only hide.
MAX_DISORDER_S = 1e-3
_MAX_HELD_PHOTONS = 1 << 20
# It takes the next two photons to tell a stray timestamp from a jump of the clock.
_LOOK_AHEAD = 2
# A stray is an exception: there may be one among so many photons, and one more in each thousand.
_FEWEST_AROUND_STRAY, _PHOTONS_PER_STRAY = 20, 1000


def in_time_order(
    pieces: Iterable[PhotonChunk], path: Path, clock_s: float, notes: list[str]
) -> Iterator[PhotonChunk]:
    """Turn pieces in a file's own order into a proper stream, which ends at its last photon."""
    slack = round(MAX_DISORDER_S / clock_s)
    held: PhotonChunk | None = None
    sent = sent_until = swapped = strays = 0
    first_fault: InputError | None = None
    for new in chain(pieces, [None]):
        in_order = new is not None and not np.any(new.ticks[1:] < new.ticks[:-1])
        # Joining would copy the whole piece for the sake of a few photons.
        if in_order and held and new and _settled_by(new.ticks, held.ticks, sent_until, slack):
            sent, sent_until = sent + held.ticks.size, int(held.ticks[-1])
            yield replace(held, until_tick=sent_until)
            held = None
        piece = held if new is None else new if held is None else _joined(held, new)
        if piece is None:
            return
        ticks, unjudged = piece.ticks, 0 if new is None else _LOOK_AHEAD
        far_end = new is None and _ends_far_off(ticks, sent, sent_until, clock_s)
        in_order = in_order if piece is new else not np.any(ticks[1:] < ticks[:-1])
        if far_end or (ticks.size and ticks[0] < sent_until) or not in_order:
            stray = _strays(ticks, slack, sent_until)
            stray[-1] |= far_end
            stray[max(ticks.size - unjudged, 0) :] = False
            if stray.any():
                first_fault = first_fault or _refusal(path, ticks, sent_until, clock_s)
                strays += int(stray.sum())
                piece = _rows(piece, np.flatnonzero(~stray))
            judged = piece.ticks[: max(piece.ticks.size - unjudged, 0)]
            if judged.size and (judged.min() < sent_until or _lag(judged).max() > slack):
                raise _refusal(path, judged, sent_until, clock_s)
            swapped += int(np.count_nonzero(judged[1:] < judged[:-1]))
            rest = np.arange(judged.size, piece.ticks.size)
            piece = _rows(piece, np.append(np.argsort(judged, kind="stable"), rest))
            ticks = piece.ticks
        cut = max(ticks.size - unjudged, 0)
        if cut and unjudged:
            settled = int(np.searchsorted(ticks[:cut], ticks[cut - 1] - slack))
            cut = max(settled, cut - _MAX_HELD_PHOTONS)
        sent, sent_until = sent + cut, int(ticks[cut - 1]) if cut else sent_until
        yield replace(_rows(piece, slice(cut)), until_tick=sent_until)
        held = replace(_rows(piece, np.arange(cut, ticks.size)), extras={})
    if first_fault and (sent < _FEWEST_AROUND_STRAY or strays > 1 + sent // _PHOTONS_PER_STRAY):
        raise first_fault
    if swapped:
        note(notes, f"{path.name} has photons out of order at {swapped:,} places, now sorted.")
    if strays:
        which = "a stray timestamp" if strays == 1 else f"{strays:,} stray timestamps"
        note(
            notes,
            f"{path.name} has {which}, far from those before and after. A photon whose time is "
            "not known is left out.",
        )


def _settled_by(later: Ints, held: Ints, sent_until: int, slack: int) -> bool:
    """Whether these later ticks, which are in order, show that the held ones are in place."""
    if held.size == 0 or later.size <= _LOOK_AHEAD:
        return False
    in_order = np.all(np.diff(held, prepend=sent_until, append=later[0]) >= 0)
    return bool(in_order and held[-1] < later[-1 - _LOOK_AHEAD] - slack)


def _lag(ticks: Ints) -> Ints:
    return np.maximum.accumulate(ticks) - ticks


def _strays(ticks: Ints, slack: int, before: int) -> NDArray[np.bool_]:
    """Flag each photon that is far out of order, while its two neighbours are in order."""
    previous = np.append(before, ticks[:-1])
    following = np.append(ticks[1:], np.iinfo(np.int64).max)
    alone = (previous >= 0) & (previous <= following)
    late = alone & (ticks - slack > following)
    early = alone & ((ticks < previous - slack) | (ticks < 0))
    # Where leaving out either of two would do, one is enough.
    late[:-2] &= ~early[1:-1]
    early[1:] &= ~late[:-1]
    return early | late


def _ends_far_off(ticks: Ints, sent: int, sent_until: int, clock_s: float) -> bool:
    """No later photon can contradict the last, but a wait of 100 times the rest is no wait."""
    if ticks.size < 2 or sent + ticks.size < _PHOTONS_PER_STRAY:
        return False
    return int(ticks[-1]) > 100 * max(int(ticks[-2]), sent_until, 1 / clock_s)


def _refusal(path: Path, ticks: Ints, before: int, clock_s: float) -> InputError:
    if ticks.min() < 0:
        return InputError(f"{path} has negative timestamps. Shift them to start at 0 or later.")
    lag = _lag(np.append(before, ticks))[1:]
    return InputError(
        f"The timestamps of {path} jump back by {lag.max() * clock_s:.3g} s, to "
        f"{ticks[lag.argmax()] * clock_s:.6g} s. The file is damaged or was converted "
        "wrongly. Convert it again from the instrument's own file."
    )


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
