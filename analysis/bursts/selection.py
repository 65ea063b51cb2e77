"""What each burst looks like as a whole, and the choice of bursts by it."""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from ..arrays import Flags, Floats
from ..errors import InputError
from ..photons import ACCEPTOR, ACCEPTOR_EXCITED

Range = tuple[float, float]


class Counted(Protocol):
    """Bursts of photons or of bins. They name their search, so it cannot name them in turn."""

    def __len__(self) -> int: ...
    def __getitem__(self, which: Any) -> Self: ...
    def _totals(self) -> Floats: ...
    def _lengths_s(self) -> Floats: ...
    @property
    def background_hz(self) -> Floats: ...


AnyBursts = TypeVar("AnyBursts", bound=Counted)


def burst_counts(bursts: Counted) -> Floats:
    """(bursts, channels), background included."""
    return bursts._totals()


def burst_durations_s(bursts: Counted) -> Floats:
    return bursts._lengths_s()


def signal_counts(bursts: Counted) -> Floats:
    """(bursts, channels), less the background."""
    return burst_counts(bursts) - bursts.background_hz * burst_durations_s(bursts)[:, None]


def share(part: Floats, whole: Floats) -> Floats:
    """`part / whole`, or NaN where there is nothing to divide."""
    return np.divide(part, whole, out=np.full(whole.shape, np.nan), where=whole > 0)


def proximity_factors(bursts: Counted) -> Floats:
    """Each burst's E, free of background but not corrected for gamma or crosstalk."""
    signal = signal_counts(bursts)
    return share(signal[:, ACCEPTOR], signal[:, :ACCEPTOR_EXCITED].sum(axis=1))


def stoichiometries(bursts: Counted) -> Floats:
    """Each burst's S, free of background but otherwise uncorrected."""
    if bursts.background_hz.shape[1] <= ACCEPTOR_EXCITED:
        raise InputError(
            "A stoichiometry needs alternating excitation (µs-ALEX or PIE), and these photons "
            "have none. Leave out the range of S, or describe the alternation in the setup file."
        )
    signal = signal_counts(bursts)[:, : ACCEPTOR_EXCITED + 1]
    return share(signal[:, :ACCEPTOR_EXCITED].sum(axis=1), signal.sum(axis=1))


def check_range(name: str, limits: Range | None) -> None:
    if limits is not None and not (len(limits) == 2 and limits[0] <= limits[1]):
        raise InputError(f"{name} is {list(limits)}. Give the lower limit, then the upper.")


def _two_cde(name: str, bursts: Counted) -> Floats:
    from . import two_cde  # Reading a setup file must not load Numba.

    return getattr(two_cde, name)(bursts)


_MEASURES: dict[str, Callable[[Counted], Floats]] = {
    "photons": lambda bursts: burst_counts(bursts).sum(axis=1),
    "length_ms": lambda bursts: np.round(1e3 * burst_durations_s(bursts), 9),
    "e": proximity_factors,
    "s": stoichiometries,
    "fret_2cde": partial(_two_cde, "fret_2cde"),
    "alex_2cde": partial(_two_cde, "alex_2cde"),
}


def within(bursts: Counted, **ranges: Range | None) -> Flags:
    """Flag the bursts that `select_bursts` keeps."""
    keep = np.ones(len(bursts), np.bool_)
    for name, limits in ranges.items():
        check_range(name, limits)
        if limits is not None:
            values = _MEASURES[name](bursts)
            keep &= (values >= limits[0]) & (values <= limits[1])
    return keep


def select_bursts(
    bursts: AnyBursts,
    *,
    photons: Range | None = None,
    length_ms: Range | None = None,
    e: Range | None = None,
    s: Range | None = None,
    fret_2cde: Range | None = None,
    alex_2cde: Range | None = None,
) -> AnyBursts:
    """Keep the bursts within each (low, high) given, limits included. E and S are uncorrected."""
    two_cde = {"fret_2cde": fret_2cde, "alex_2cde": alex_2cde}
    return bursts[within(bursts, photons=photons, length_ms=length_ms, e=e, s=s, **two_cde)]
