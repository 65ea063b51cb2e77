"""Bursts made ready for sample models, and the scales that bound those models' parts."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..bursts.camera import CameraCounts, as_counts
from ..bursts.data import BinnedBursts, Bursts
from ..bursts.selection import burst_durations_s
from ..calibration import Calibration
from ..errors import InputError
from ..hmm.scheme.bins import Bins, bins_of
from ..hmm.scheme.powers import gap_lengths
from ..hmm.shares import bin_shares, photon_shares
from ..hmm.trust import trusted_photons
from ..photons import ACCEPTOR_EXCITED
from .flicker import ECHO_S, ColourPairs, colour_pairs
from .resolution import first_bin_s, longest_bin, mid_transition

_PHOTONS_PER_WINDOW, _MOST_WINDOWS = 50, 6000
_LEAST_GAPS, _UNKNOWN_OCCUPANCY = 20, 0.5
_MOST_FINE_BINS = 500_000
# In shorter bins afterpulses would pass for blinks.
_FINEST_S = 2.5 * ECHO_S
# Over runs of so many photons, steady light mostly stays within this share of its usual rate.
_PHOTONS_PER_LOOK, _LEAST_LOOKS, _STEADY = 300, 4, 0.17


@dataclass(frozen=True, slots=True, kw_only=True)
class Scales:
    two_lasers: bool
    calibration: Calibration
    burst_s: float
    """The length of the burst in which the median photon lies."""
    photon_rate_hz: float
    colour_rate_hz: float
    """Of the photons under the donor's laser alone."""
    bin_s: float
    shortest_s: float
    """The bin with which the model was chosen. No rate may be much quicker."""
    given_bin_s: float
    """That of binned counts, and 0 for photons."""
    occupancy: float
    """The mean number of molecules in the focus, from the arrival times. 0 if they are held."""
    signal_share: float
    """Of the counts under the donor's laser, beside the background or a camera's pedestal."""
    pairs: ColourPairs | None
    """Of photons within a time bin. None for binned counts."""

    @property
    def arrivals_per_s(self) -> float:
        """How often another molecule comes. Colours cannot tell that from a transition."""
        return self.occupancy / self.burst_s


class PreparedData:
    def __init__(
        self, bursts: Bursts | BinnedBursts, calibration: Calibration, bin_s: float | None = None
    ) -> None:
        if bursts.n_channels > ACCEPTOR_EXCITED + 1:
            raise InputError(
                f"The bursts have {bursts.n_channels} channels, and the sample model knows donor, "
                "acceptor, and the acceptor under its own laser. Use fit_hmm for more."
            )
        self._trusted: Flags | None = None
        self._pairs: ColourPairs | None = None
        self.warnings: list[str] = []
        self.notes: list[str] = []
        self.dark: Ints = np.empty(0, np.int64)
        """The bins of a camera's traces that have no light."""
        if isinstance(bursts, Bursts):
            shares = photon_shares(bursts)
            trusted, self.warnings = trusted_photons(bursts, shares)
            self._trusted = trusted
            shown, longest = np.where(trusted, shares, np.nan), longest_bin(bursts)
            self._pairs = colour_pairs(bursts, shown, longest[0])
            self.bins = bins_of(bursts, shown, bin_s or first_bin_s(*longest, self._pairs))
        else:
            bursts = as_counts(bursts)
            if isinstance(bursts, CameraCounts):
                self.notes, self.dark = [bursts.note], np.flatnonzero(bursts.dark)
            shares = bin_shares(bursts)
            self.bins = bins_of(bursts, np.where(mid_transition(bursts), np.nan, shares), 0.0)
        self.bursts = bursts
        self.shares = shares.astype(np.float32)
        """Of background, for each photon or bin."""

        lengths_s = np.sort(burst_durations_s(bursts))
        burst_s = lengths_s[np.searchsorted(np.cumsum(lengths_s), lengths_s.sum() / 2)]
        burst_s = max(float(burst_s), self.bins.bin_s)
        duration_s = self.bins.durations_s.sum()
        self.scales = Scales(
            two_lasers=bursts.n_channels > ACCEPTOR_EXCITED,
            calibration=calibration,
            burst_s=burst_s,
            photon_rate_hz=float(self.bins.photons.sum() / duration_s),
            colour_rate_hz=max(float(self.bins.arrays.counts[:, :2].sum(dtype=float)), 1)
            / duration_s,
            bin_s=self.bins.bin_s,
            shortest_s=self.bins.bin_s,
            given_bin_s=0.0 if isinstance(bursts, Bursts) else bursts.bin_s,
            occupancy=0.0 if _are_held(self.bins) else _occupancy(bursts, burst_s),
            signal_share=1 - float(self.bins.strays[self.bins.arrays.shades].sum(axis=1).mean()),
            pairs=self._pairs and self._pairs.within(self.bins.bin_s),
        )

    def refined(self, bin_s: float, *, anew: bool = False) -> "PreparedData":
        """The same in bins as short as this, as far as their number allows.

        Unless a model is to be chosen `anew`, the bounds and witnesses of its parts stay.
        """
        bins = self.bins
        if bins.photons.sum() > _MOST_FINE_BINS:
            bin_s = max(bin_s, bins.bin_s * bins.arrays.gaps.size / _MOST_FINE_BINS)
        if not isinstance(self.bursts, Bursts) or self._trusted is None or not self._pairs:
            return self
        bin_s = max(bin_s, _FINEST_S)
        if bin_s > bins.bin_s / 1.4:
            return self
        finer = copy(self)
        finer.bins = bins_of(self.bursts, np.where(self._trusted, self.shares, np.nan), bin_s)
        bin_s = finer.bins.bin_s
        finer.scales = replace(self.scales, bin_s=bin_s)
        if anew:
            finer.scales = replace(finer.scales, shortest_s=bin_s, pairs=self._pairs.within(bin_s))
        return finer

    def without_photons(self) -> "PreparedData":
        """All that a climb needs, which is little enough to send to another machine."""
        bare = copy(self)
        bare.bins = replace(self.bins, bin_of=self.bins.bin_of[:0])
        del bare.bursts, bare.shares, bare._trusted
        return bare

    def sample_of(self, most_bins: int) -> Ints:
        """Every so many sequences."""
        offsets = self.bins.arrays.offsets
        count = min(int(np.ceil((offsets.size - 1) * most_bins / offsets[-1])), offsets.size - 1)
        return np.linspace(0, offsets.size - 2, count).round().astype(np.int64)

    @cached_property
    def windows(self) -> Floats:
        """(windows, channels): the signal in short runs of photons, to take first guesses from."""
        arrays = self.bins.arrays
        totals = arrays.counts.sum(axis=1, dtype=np.float64)
        opens = np.diff(np.cumsum(totals.clip(0)) // _PHOTONS_PER_WINDOW, prepend=-1) > 0
        opens[arrays.offsets[:-1]] = True
        signal = arrays.counts - totals[:, None] * self.bins.strays[arrays.shades]
        windows = np.add.reduceat(signal, np.flatnonzero(opens)).clip(0) + 0.01
        windows = windows[windows.sum(axis=1) >= np.median(windows.sum(axis=1)) / 2]
        return windows[:: len(windows) // _MOST_WINDOWS + 1]


def _are_held(bins: Bins) -> bool:
    """Whether the light is steady, as that of held molecules, which are alone."""
    arrays = bins.arrays
    totals = arrays.counts.sum(axis=1, dtype=np.float64).clip(0)
    opens = np.diff(np.cumsum(totals) // _PHOTONS_PER_LOOK, prepend=-1) > 0
    opens[arrays.offsets[:-1]] = True
    firsts = np.flatnonzero(opens)
    photons = np.add.reduceat(totals, firsts)
    rates = np.log(photons.clip(1) / np.add.reduceat(gap_lengths(bins.n_gaps)[arrays.gaps], firsts))
    owners = np.searchsorted(arrays.offsets, firsts, "right") - 1
    looks = np.bincount(owners)
    long = (looks[owners] >= _LEAST_LOOKS) & (photons > 0.7 * _PHOTONS_PER_LOOK)
    if photons[long].sum() <= photons.sum() / 2:
        return False
    # A bright molecule diffuses little from one look to the next, so each is held against them all.
    usual = np.array([np.median(each) for each in np.split(rates, np.cumsum(looks)[:-1])])
    return bool(np.median(np.abs(rates - usual[owners])[long]) < _STEADY)


def _occupancy(bursts: Bursts | BinnedBursts, burst_s: float) -> float:
    """From the skew of the count rate, or from the waits between bursts if they say more.

    Only the longer half of the waits counts, since in the shorter a molecule comes back.
    """
    if not isinstance(bursts, Bursts):
        return _UNKNOWN_OCCUPANCY
    by_skew = (bursts.choice and bursts.choice.occupancy) or 0.0
    waits = (bursts.start_ticks[1:] - bursts.stop_ticks[:-1])[np.diff(bursts.recordings) == 0]
    waits_s = waits[waits > 1] * bursts.clock_s
    if waits_s.size < max(_LEAST_GAPS, 0.5 * waits.size):
        return by_skew or _UNKNOWN_OCCUPANCY
    longer_s = waits_s[waits_s >= np.median(waits_s)]
    return max(by_skew, burst_s / float(max(longer_s.mean() - longer_s.min(), longer_s.mean() / 3)))
