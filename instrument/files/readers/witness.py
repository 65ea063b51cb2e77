"""Holding the decoded photons against what their header says of them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ....analysis.photons import PhotonChunk
from .notes import note

_DURATION_FACTOR = 1.25
# A rate in a header is one glance at a meter, often before the shutter opened.
_RATE_FACTOR = 5.0
_FEWEST_PHOTONS = 200


@dataclass(frozen=True, slots=True, kw_only=True)
class Claims:
    """What a header states. None is for what it does not."""

    duration_s: float | None = None
    rounding_s: float = 0.05
    """How far off the duration may be by the way in which it is written."""
    may_end_early: bool = False
    """The duration is only what was asked for, or the file is known to be cut short."""
    rate_hz: float | None = None
    """Of all detectors together."""
    photons: int | None = None
    no_detector: int | None = None
    """An input whose events count in neither the rate nor the photons."""


def witnessed(
    chunks: Iterable[PhotonChunk], claims: Claims, path: Path, clock_s: float, notes: list[str]
) -> Iterator[PhotonChunk]:
    """Pass a stream on, and note at its end where the header grossly contradicts it."""
    photons, first_tick, last_tick = 0, None, 0
    for chunk in chunks:
        if chunk.ticks.size:
            first_tick = int(chunk.ticks[0]) if first_tick is None else first_tick
            last_tick = int(chunk.ticks[-1])
            photons += chunk.ticks.size
            if claims.no_detector is not None:
                photons -= int(np.count_nonzero(chunk.detectors == claims.no_detector))
        yield chunk
    span_s = (last_tick - (first_tick or 0)) * clock_s
    for text in _contradictions(claims, photons, span_s):
        note(notes, f"{path.name} {text}")


def _contradictions(claims: Claims, photons: int, span_s: float) -> Iterator[str]:
    if claims.photons and abs(photons - claims.photons) > 0.1 * claims.photons:
        yield (
            f"holds {photons:,} photons, but its header counts {claims.photons:,}. Check that it "
            "is the whole of the recording that you mean."
        )
    # A few photons tell neither how long a recording ran nor its rate.
    if photons < _FEWEST_PHOTONS or span_s <= 0:
        return
    stated_s, rate_hz = claims.duration_s, photons / span_s
    too_long = bool(stated_s and span_s > stated_s * _DURATION_FACTOR + claims.rounding_s)
    too_short = bool(stated_s and span_s < stated_s / _DURATION_FACTOR - claims.rounding_s)
    clock_confirmed = bool(stated_s) and not (too_long or too_short)
    rate_ratio = rate_hz / claims.rate_hz if claims.rate_hz else None
    rate_agrees = rate_ratio is not None and 1 / _RATE_FACTOR < rate_ratio < _RATE_FACTOR
    rates = f"a count rate of {rate_hz:,.0f} Hz, but its header says {claims.rate_hz or 0:,.0f} Hz"
    doubt = "Its clock may be wrong, and with it every time and rate. Check it in its own program."
    if too_long or (too_short and not claims.may_end_early):
        start = f"spans {span_s:.4g} s, but its header says {stated_s:.4g} s"
        if rate_ratio is None:
            yield f"{start}. {'It may be only a part of the recording. ' * too_short}{doubt}"
        elif too_short and rate_agrees and rate_ratio**2 * span_s < (stated_s or 0):
            # A clock that shrank the span would have raised the rate by as much.
            yield f"{start}. The count rates agree, so it is likely a part of the recording."
        else:
            yield f"{start}. It has {rates}. {doubt}"
    elif rate_ratio is not None and not rate_agrees:
        if not clock_confirmed:
            yield f"has {rates}. {doubt}"
        elif rate_ratio < 1:
            yield f"has {rates}. Photons may be missing, unless the light changed."
