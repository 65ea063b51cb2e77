"""What alternating excitation asks of the burst search."""

from dataclasses import replace

import numpy as np

from ..arrays import Bytes
from ..photons import ACCEPTOR_EXCITED, Alternation, DetectorMap, PhotonChunk, phases
from .data import Bursts, offsets_of

# Donor photons under the acceptor's laser. They are background and stay out of the bursts,
# but by the field's convention a window search on all photons counts them.
SEARCH_ONLY = 3


def search_channels(detector_map: DetectorMap, chunk: PhotonChunk) -> Bytes:
    """The detector map's channels, and SEARCH_ONLY."""
    return detector_map._channels(chunk, SEARCH_ONLY)


def interleave(bursts: Bursts, alternation: Alternation | None) -> Bursts:
    """Under µs-ALEX, move each acceptor-excited photon into the donor window next to it.

    Otherwise the lasers themselves are a two-state process, and an HMM finds that.
    No photon moves by more than a period, or out of its burst.
    """
    if alternation is None or alternation.period_ticks is None or len(bursts) == 0:
        return bursts
    period = alternation.period_ticks
    (donor_on, donor_ticks), (acceptor_on, acceptor_ticks) = (
        (start, min(stop, period) - start if start < stop else period - start + stop)
        for start, stop in (alternation.donor_window, alternation.acceptor_window)
    )
    burst = np.repeat(np.arange(len(bursts)), bursts.sizes)
    phase = phases(bursts.ticks - (alternation.offset_ticks + acceptor_on), period)
    stretched = ((phase + 0.5) * (donor_ticks / max(acceptor_ticks, 1))).astype(np.int64)
    moved = bursts.ticks - phase - (acceptor_on - donor_on) % period + stretched
    moved[moved < bursts.start_ticks[burst]] += period
    movable = (bursts.channels == ACCEPTOR_EXCITED) & (moved < bursts.stop_ticks[burst])
    ticks = np.where(movable, moved.astype(np.int64), bursts.ticks)
    # Laid end to end, a period apart, they are nearly in order, which makes a stable sort quick.
    room = bursts.stop_ticks - bursts.start_ticks + int(period) + 1
    shifts = offsets_of(room)[:-1] - bursts.start_ticks
    order = np.argsort(ticks + shifts[burst], kind="stable")
    return replace(
        bursts,
        ticks=ticks[order],
        channels=bursts.channels[order],
        detectors=None if bursts.detectors is None else bursts.detectors[order],
        nanotimes=None if bursts.nanotimes is None else bursts.nanotimes[order],
    )
