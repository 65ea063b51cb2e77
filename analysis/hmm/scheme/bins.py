"""Photons or counts as the time bins of a scheme. Bins without a photon are skipped."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Bytes, Flags, Floats, Ints, Numbers
from ...bursts.camera import CameraCounts
from ...bursts.data import BinnedBursts, Bursts, molecules_of, offsets_of, whole_ticks
from ...errors import InputError
from ...lanes import kernel
from .powers import gap_lengths
from .recursion import StepArrays

# A longer burst is scored in pieces, each with a fresh start. This bounds the scratch memory.
_LONGEST_SEQUENCE = 16384
_MOST_GAPS = 32
_LIGHT_NEIGHBOURS = 8
_SHARE_CLASSES, _MIX_CLASSES = 16, 12
_FINE_SHADE = 0.04
PHOTONS_PER_WANDER = 200
_LEAST_BINS_PER_WANDER = 4


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Bins:
    arrays: StepArrays
    bin_s: float
    n_gaps: int
    fate_classes: tuple[Ints, Ints]
    """The gap and the light of each."""
    lights: Floats
    """The count rate of each class of light, as a multiple of what the median photon sees."""
    strays: Floats
    """(shades, channels): the chance that a photon is background in that channel."""
    shade_lights: Floats
    """The light of each shade, as in `lights`, but at most 2."""
    owners: Ints
    """The burst of each sequence."""
    molecules: Ints
    """The same, but bursts that follow each other without a break count as one."""
    photons: Floats
    durations_s: Floats
    """These two are of each sequence."""
    bin_of: Numbers
    """For each photon or given bin: its time bin, or a neighbour if it has none."""
    exact_background: bool = False


def bins_of(bursts: Bursts | BinnedBursts, shares: Numbers, bin_s: float) -> Bins:
    """`shares` of background are for each photon or bin. NaN hides it. Bins stay as they are."""
    if isinstance(bursts, Bursts):
        bin_ticks = whole_ticks(bin_s, bursts.clock_s)
        bin_s = bin_ticks * bursts.clock_s
        times, counts, shares, lengths, bin_of = _pooled(bursts, shares, bin_ticks)
        totals = _row_sums(counts)
        shares /= totals
    else:
        shown = ~np.isnan(shares) & bursts.counts.any(axis=1)
        bin_s, times = bursts.bin_s, np.flatnonzero(shown)
        counts, shares = bursts.counts[shown], shares[shown]
        totals, lengths = _row_sums(counts), np.diff(np.searchsorted(times, bursts.offsets))
        bin_of = np.maximum(np.cumsum(shown) - 1, 0)

    burst_offsets = offsets_of(lengths)
    owners = np.repeat(np.arange(len(bursts)), -(-lengths // _LONGEST_SEQUENCE))
    rank = np.arange(owners.size) - np.searchsorted(owners, owners)
    offsets = np.append(burst_offsets[owners] + rank * _LONGEST_SEQUENCE, times.size)
    waits = np.diff(times, prepend=0)
    waits[offsets[:-1]] = 1

    gaps = _gap_classes(waits)
    lights, light_classes = _light_classes(waits, totals, offsets)
    fate_numbers, fates = _numbered(gaps * np.uint16(lights.size) + light_classes)
    camera = isinstance(bursts, CameraCounts)
    strays, shades = _shades(shares, totals, bursts.background_hz, lengths, camera)
    weights = totals.clip(0.1)
    return Bins(
        arrays=StepArrays(
            offsets, counts.astype(np.float32), gaps, fates, shades, _wanders(totals, burst_offsets)
        ),
        bin_s=bin_s,
        n_gaps=int(gaps.max()) + 1,
        fate_classes=np.divmod(fate_numbers, lights.size),
        lights=lights,
        strays=strays,
        shade_lights=np.bincount(shades, weights * lights[light_classes].clip(max=2))
        / np.bincount(shades, weights),
        owners=owners,
        molecules=molecules_of(bursts)[owners],
        photons=np.add.reduceat(totals, offsets[:-1]),
        durations_s=np.add.reduceat(waits, offsets[:-1]) * bin_s,
        bin_of=bin_of,
        exact_background=camera,
    )


def _pooled(
    bursts: Bursts, shares: Numbers, bin_ticks: int
) -> tuple[Ints, Numbers, Floats, Ints, Numbers]:
    """Each bin's time, counts and sum of shares; each burst's bins; and each photon's bin."""
    if bursts.channels.max() >= bursts.n_channels:
        raise InputError(
            f"The bursts have photons in channel {bursts.channels.max()}, but background_hz has "
            f"{bursts.n_channels} columns. Give one for each channel."
        )
    ticks, offsets = np.ascontiguousarray(bursts.ticks, np.int64), bursts.offsets
    spans = np.maximum.reduceat(ticks, offsets[:-1]) - np.minimum.reduceat(ticks, offsets[:-1])
    most = int(np.minimum(spans // bin_ticks + 2, bursts.sizes).sum())
    times, sums = np.empty(most, np.int64), np.zeros(most)
    counts = np.zeros((most, bursts.n_channels), np.float32)
    lengths, bin_of = np.empty(len(bursts), np.int64), np.empty(ticks.size, np.int32)
    photons = ticks, bursts.channels, np.ascontiguousarray(shares, np.float32), offsets
    _pool(*photons, bin_ticks, times, counts, sums, lengths, bin_of)
    bins = slice(lengths.sum())
    return times[bins] // bin_ticks, counts[bins], sums[bins], lengths, bin_of


@kernel
def _pool(
    ticks: Ints,
    channels: Bytes,
    shares: Numbers,
    offsets: Ints,
    bin_ticks: int,
    firsts: Ints,
    counts: Numbers,
    sums: Floats,
    lengths: Ints,
    bin_of: Numbers,
) -> None:
    time_bin = -1
    for burst in range(lengths.size):
        before, end = time_bin, -(1 << 63)
        for photon in range(offsets[burst], offsets[burst + 1]):
            tick, share = ticks[photon], shares[photon]
            if share == share:
                if tick >= end:
                    time_bin, end = time_bin + 1, (tick // bin_ticks + 1) * bin_ticks
                    firsts[time_bin] = tick
                counts[np.uint64(time_bin), channels[photon]] += np.float32(1)
                sums[np.uint64(time_bin)] += share
            bin_of[photon] = max(time_bin, 0)
        lengths[burst] = time_bin - before


def _row_sums(counts: Numbers) -> Floats:
    """Along so short an axis NumPy's own sum is ten times slower."""
    return sum(counts.T[1:], counts[:, 0].astype(np.float64))


def _numbered(keys: Numbers) -> tuple[Ints, Numbers]:
    """The small whole numbers that occur, and the place of each key among them."""
    keys = keys.astype(np.intp, copy=False)
    occurs = np.bincount(keys) > 0
    return np.flatnonzero(occurs), (np.cumsum(occurs) - 1).astype(np.uint16).take(keys)


def _gap_classes(waits: Ints) -> Bytes:
    """The nearest gap that has a table. Ties go up and down in turn, so the mean is kept."""
    lengths, classes = gap_lengths(_MOST_GAPS), np.empty(waits.size, np.uint8)
    each_wait = np.arange(min(waits.max(), lengths[-1]) + 1)
    for turn, nudge in enumerate((-0.125, 0.125)):
        nearest = np.searchsorted((lengths[1:] + lengths[:-1]) / 2, each_wait + nudge)
        classes[turn::2] = nearest.astype(np.uint8).take(waits[turn::2], mode="clip")
    return classes


def _around(values: Numbers, offsets: Ints, reach: int) -> Floats:
    """The sum of each value and its neighbours on either side, within its sequence."""
    so_far = np.zeros(values.size + 1)
    np.cumsum(values, out=so_far[1:])
    sums = np.empty(values.size)
    inner = max(values.size - 2 * reach, 0)
    np.subtract(so_far[2 * reach + 1 :], so_far[:inner], out=sums[reach : reach + inner])
    starts, stops = offsets[:-1, None], offsets[1:, None]
    near = np.arange(min(reach, np.diff(offsets).max()))
    for ends in (np.minimum(starts + near, stops - 1), np.maximum(stops - 1 - near, starts)):
        sums[ends] = so_far[np.minimum(ends + reach + 1, stops)]
        sums[ends] -= so_far[np.maximum(ends - reach, starts)]
    return sums


def _light_classes(waits: Ints, totals: Floats, offsets: Ints) -> tuple[Floats, Numbers]:
    """Classes an octave wide, by the count rate among the nearest photons."""
    reach = max(round(_LIGHT_NEIGHBOURS / totals.mean()), 1)
    rates = _around(totals, offsets, reach).clip(0.1) / _around(waits, offsets, reach)
    octaves = np.log2(rates)
    usual = np.average(octaves, weights=totals.clip(0.1))
    octaves -= usual
    classes = _numbered(np.rint(octaves, out=octaves).clip(-3, 2, out=octaves) + 3)[1]
    rates *= waits
    return np.bincount(classes, rates) / np.bincount(classes, waits) / 2**usual, classes


def _shades(
    shares: Floats, totals: Floats, background_hz: Floats, lengths: Ints, fine: bool
) -> tuple[Floats, Numbers]:
    """Classes of like background. Each takes its photons' mean, which keeps bias out."""
    mix = background_hz / background_hz.sum(axis=1, keepdims=True).clip(1e-300)
    hues = np.rint((mix[:, 1] - np.median(mix[:, 1])) * _MIX_CLASSES).astype(np.int64)
    if fine:
        # A camera's pedestal may be most of a bright bin, whose colour then shows any rounding.
        depths = (-np.log1p(-shares.clip(0, 0.99)) / _FINE_SHADE).astype(np.int64)
    else:
        depths = (np.sqrt(shares.clip(0, 1)) * _SHARE_CLASSES).astype(np.int64)
    depths += np.repeat((hues - hues.min()) * (depths.max() + 1), lengths)
    shades = _numbered(depths)[1]
    numbers, weights = shades.astype(np.intp), totals.clip(0.1)
    strays = weights * shares
    sums = [np.bincount(numbers, strays * np.repeat(column, lengths)) for column in mix.T]
    return np.column_stack(sums) / np.bincount(numbers, weights)[:, None], shades


def _wanders(totals: Floats, burst_offsets: Ints) -> Flags:
    """Flag the bins in which a burst has had another so many photons."""
    stride = max(PHOTONS_PER_WANDER, _LEAST_BINS_PER_WANDER * float(totals.mean()))
    so_far = np.cumsum(totals)
    firsts = burst_offsets[:-1].clip(max=totals.size - 1)
    so_far -= np.repeat(so_far[firsts] - totals[firsts], np.diff(burst_offsets))
    return np.diff(np.floor(so_far / stride), prepend=0) > 0
