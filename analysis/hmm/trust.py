"""The photons whose colours would mislead a fit. It lets their time pass and learns nothing."""

import numpy as np

from ..arrays import Flags, Numbers
from ..bursts.data import Bursts, whole_ticks
from ..photons import ACCEPTOR, DONOR

# A share of background is only an estimate, and neighbours share its error. Where background
# outweighs the molecule, that error passes for a step towards the background's colour.
_MOST_BACKGROUND = 0.5
# If fewer than this were left, the loss would outweigh the bias.
_LEAST_TRUSTED = 0.25
# No detector counts this many photons in one tick, if that means over this rate.
_STUCK_PHOTONS, _STUCK_HZ = 32, 1e9


def trusted_photons(bursts: Bursts, shares: Numbers) -> tuple[Flags, list[str]]:
    """Flag the photons to fit, from each one's share of background; and what to warn of."""
    real, warnings = ~_stuck(bursts), []
    if bursts.search and bursts.search.kind == "dual" and bursts.n_channels == 2:
        warnings.append(
            "Without alternating excitation the dual search prefers photons of both colours, which "
            "pulls levels towards 0.5 by more than their intervals. Use the window search for them."
        )
    if not real.all():
        warnings.append(
            f"{np.count_nonzero(~real):,} photons come in runs on a single tick, as from a fault "
            "of the electronics. They still count in the bursts' sizes, colours and paths. Drop "
            "those bursts with max_photons, or analyse another part of the recording."
        )
        real |= not real.any()
    trusted = real & (shares <= _MOST_BACKGROUND) & ~_biased_ends(bursts)
    if np.count_nonzero(trusted) >= _LEAST_TRUSTED * np.count_nonzero(real):
        return trusted, warnings
    warnings.append(
        "The bursts barely rise above the background or the search's threshold, so levels and "
        "dwells may be off by more than their intervals. Keep larger bursts, or use more light."
    )
    return real, warnings


def _stuck(bursts: Bursts) -> Flags:
    ticks, least = bursts.ticks, max(_STUCK_PHOTONS, round(_STUCK_HZ * bursts.clock_s))
    crowded = np.flatnonzero(ticks[least:] == ticks[:-least])
    # Bursts given as arrays may each count from zero.
    crowded = crowded[np.equal(*bursts.offsets.searchsorted([crowded, crowded + least], "right"))]
    if crowded.size == 0:
        return np.zeros(ticks.size, np.bool_)
    runs = np.cumsum(np.diff(ticks, prepend=ticks[0]) != 0)
    return np.isin(runs, runs[crowded])


def _biased_ends(bursts: Bursts) -> Flags:
    search = bursts.search
    if search is None:
        return np.zeros(bursts.ticks.size, np.bool_)
    if search.kind == "threshold":
        return _chosen_by_colour(bursts, 1e-3 * search.bin_ms, 1e3 * search.start_khz)
    # A window reaches into the dark on either side, where the arrival times within the burst
    # show too little of the background.
    ends = np.zeros(bursts.ticks.size, np.bool_)
    firsts, lasts = bursts.offsets[:-1], bursts.offsets[1:] - 1
    for rank in range(search.window_photons // 3):
        ends[np.minimum(firsts + rank, lasts)] = ends[np.maximum(lasts - rank, firsts)] = True
    return ends


def _chosen_by_colour(bursts: Bursts, bin_s: float, start_hz: float) -> Flags:
    """A threshold on single channels prefers bins that are all donor or all acceptor.

    It decides where a burst begins and ends: up to the first bin that reaches it, and from the
    last on. Colour has no say in a bin so full that one channel or the other must reach it.
    """
    bins = np.repeat(bursts.start_ticks, bursts.sizes)
    np.subtract(bursts.ticks, bins, out=bins)
    bins //= whole_ticks(bin_s, bursts.clock_s)
    # Only the bins that hold a photon, since there may be far more bins than photons.
    opens = np.append(True, bins[1:] != bins[:-1])
    del bins
    opens[bursts.offsets[:-1]] = True
    firsts = np.flatnonzero(opens)
    offsets = np.searchsorted(firsts, bursts.offsets)
    owners = np.repeat(np.arange(len(bursts)), np.diff(offsets))
    donor, acceptor = (
        np.add.reduceat(bursts.channels == channel, firsts, dtype=np.int32)
        - (start_hz + bursts.background_hz[owners, channel]) * bin_s
        for channel in (DONOR, ACCEPTOR)
    )
    reaches = np.maximum(donor, acceptor) >= -1e-9
    so_far = np.append(0, np.cumsum(reaches))
    inner = (so_far[:-1] > so_far[offsets[owners]]) & (so_far[1:] < so_far[offsets[owners + 1]])
    return np.repeat(~inner & (donor + acceptor < 0), np.diff(firsts, append=opens.size))
