"""Cutting and joining the chunks of one stream."""

from dataclasses import replace

import numpy as np

from ..analysis.photons import PhotonChunk


def empty_chunk(until_tick: int, *, nanotimes: bool = True) -> PhotonChunk:
    return PhotonChunk(
        ticks=np.empty(0, np.int64),
        detectors=np.empty(0, np.uint8),
        nanotimes=np.empty(0, np.uint16) if nanotimes else None,
        until_tick=until_tick,
    )


def split_chunk(chunk: PhotonChunk, tick: int) -> tuple[PhotonChunk, PhotonChunk]:
    """Return the part up to and including `tick`, which takes the extras, and the rest."""
    photons = int(np.searchsorted(chunk.ticks, tick, "right"))
    gaps = int(np.searchsorted(chunk.gaps[:, 0], tick, "right"))

    def part(rows: slice, gap_rows: slice) -> PhotonChunk:
        return PhotonChunk(
            ticks=chunk.ticks[rows],
            detectors=chunk.detectors[rows],
            nanotimes=None if chunk.nanotimes is None else chunk.nanotimes[rows],
            gaps=chunk.gaps[gap_rows],
            until_tick=chunk.until_tick,
        )

    early = replace(part(slice(photons), slice(gaps)), until_tick=tick, extras=chunk.extras)
    return early, part(slice(photons, None), slice(gaps, None))


def join_chunks(early: PhotonChunk, late: PhotonChunk) -> PhotonChunk:
    """Join two successive chunks of decoded records."""
    if not (early.ticks.size or early.gaps.size or early.extras):
        return late
    timed = [one.nanotimes for one in (early, late) if one.nanotimes is not None]
    return PhotonChunk(
        ticks=np.concatenate([early.ticks, late.ticks]),
        detectors=np.concatenate([early.detectors, late.detectors]),
        nanotimes=np.concatenate(timed) if timed else None,
        gaps=np.concatenate([early.gaps, late.gaps]),
        until_tick=late.until_tick,
        extras={
            name: np.concatenate([one.extras[name] for one in (early, late) if name in one.extras])
            for name in {**early.extras, **late.extras}
        },
    )
