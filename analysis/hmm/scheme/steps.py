"""Photons or bins as the steps of a scheme. Steps without a photon are skipped."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints, Numbers
from ...bursts.camera import CameraCounts
from ...bursts.data import BinnedBursts, Bursts, offsets_of, tally, whole_ticks
from .powers import gap_lengths
from .recursion import StepArrays

# A longer burst is scored in pieces, each with a fresh start. This bounds the scratch memory.
_LONGEST_SEQUENCE = 16384
_MOST_GAPS = 32
_LIGHT_NEIGHBOURS = 8
_SHARE_CLASSES, _MIX_CLASSES = 16, 12
_FINE_SHADE = 0.04
PHOTONS_PER_WANDER = 200
_LEAST_STEPS_PER_WANDER = 4


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Steps:
    arrays: StepArrays
    step_s: float
    n_gaps: int
    fate_classes: tuple[Ints, Ints]
    """The gap and the light of each."""
    lights: Floats
    """The count rate of each class of light, as a multiple of what the median photon sees."""
    strays: Floats
    """(shades, channels): the chance that a photon is background in that channel."""
    owners: Ints
    """The burst of each sequence."""
    photons: Floats
    durations_s: Floats
    """These two are of each sequence."""
    step_of: Ints
    """For each photon or bin: its step, or a neighbour if it has none."""
    exact_background: bool = False


def steps_of(bursts: Bursts | BinnedBursts, shares: Numbers, step_s: float) -> Steps:
    """`shares` of background are for each photon or bin. NaN hides it. Bins stay as they are."""
    owner = np.repeat(np.arange(len(bursts), dtype=np.int32), np.diff(bursts.offsets))
    shown = ~np.isnan(shares)
    if isinstance(bursts, Bursts):
        step_ticks = whole_ticks(step_s, bursts.clock_s)
        step_s, times = step_ticks * bursts.clock_s, bursts.ticks[shown] // step_ticks
        owner = owner[shown]
        opens = np.append(True, (times[1:] != times[:-1]) | (owner[1:] != owner[:-1]))
        numbers = np.cumsum(opens) - 1
        counts = tally(numbers, bursts.channels[shown], numbers[-1] + 1, bursts.n_channels)
        totals = counts.sum(axis=1).astype(np.float64)
        shares = np.bincount(numbers, shares[shown]) / totals
        times, owner = times[opens], owner[opens]
        step_of = numbers[np.maximum(np.cumsum(shown) - 1, 0)]
    else:
        shown &= bursts.counts.any(axis=1)
        step_s, times, owner = bursts.bin_s, np.flatnonzero(shown), owner[shown]
        counts, shares = bursts.counts[shown], shares[shown]  # type: ignore[assignment]
        totals = counts.sum(axis=1)
        step_of = np.maximum(np.cumsum(shown) - 1, 0)

    burst_starts = np.flatnonzero(np.diff(owner, prepend=-1))
    lengths = np.diff(burst_starts, append=owner.size)
    rank = np.arange(owner.size) - np.repeat(burst_starts, lengths)
    offsets = np.append(np.flatnonzero(rank % _LONGEST_SEQUENCE == 0), owner.size)
    waits = np.diff(times, prepend=0)
    waits[offsets[:-1]] = 1

    gaps = _gap_classes(waits)
    lights, light_classes = _light_classes(waits, totals, offsets)
    fate_numbers, fates = _numbered(gaps * lights.size + light_classes)
    camera = isinstance(bursts, CameraCounts)
    strays, shades = _shades(shares, totals, bursts.background_hz, owner, camera)
    so_far = np.cumsum(totals)
    stride = max(PHOTONS_PER_WANDER, _LEAST_STEPS_PER_WANDER * float(totals.mean()))
    within = (so_far - np.repeat((so_far - totals)[burst_starts], lengths)) // stride
    return Steps(
        arrays=StepArrays(
            offsets,
            counts.astype(np.float32),
            gaps.astype(np.uint8),
            fates.astype(np.uint16),
            shades.astype(np.uint16),
            np.diff(within, prepend=0) > 0,
        ),
        step_s=step_s,
        n_gaps=int(gaps.max()) + 1,
        fate_classes=np.divmod(fate_numbers, lights.size),
        lights=lights,
        strays=strays,
        owners=owner[offsets[:-1]].astype(np.int64),
        photons=np.add.reduceat(totals, offsets[:-1]),
        durations_s=np.add.reduceat(waits, offsets[:-1]) * step_s,
        step_of=step_of,
        exact_background=camera,
    )


def _numbered(keys: Ints) -> tuple[Ints, Ints]:
    """The small whole numbers that occur, and the place of each key among them."""
    occurs = np.bincount(keys) > 0
    return np.flatnonzero(occurs), (np.cumsum(occurs) - 1)[keys]


def _gap_classes(waits: Ints) -> Ints:
    """The nearest gap that has a table. Ties go up and down in turn, so the mean is kept."""
    lengths = gap_lengths(_MOST_GAPS)
    nudged = waits + (np.arange(waits.size) % 2 - 0.5) / 4
    return np.searchsorted((lengths[1:] + lengths[:-1]) / 2, nudged)


def _light_classes(waits: Ints, totals: Floats, offsets: Ints) -> tuple[Floats, Ints]:
    """Classes an octave wide, by the count rate among the nearest photons."""
    reach = max(round(_LIGHT_NEIGHBOURS / totals.mean()), 1)
    here, lengths = np.arange(waits.size), np.diff(offsets)
    low = np.maximum(here - reach, np.repeat(offsets[:-1], lengths))
    high = np.minimum(here + reach + 1, np.repeat(offsets[1:], lengths))
    photons, times = np.append(0, np.cumsum(totals)), offsets_of(waits)
    rates = np.maximum(photons[high] - photons[low], 0.1) / (times[high] - times[low])
    rates /= np.exp(np.average(np.log(rates), weights=totals.clip(0.1)))
    classes = _numbered(np.rint(np.log2(rates)).clip(-3, 2).astype(np.int64) + 3)[1]
    return np.bincount(classes, rates * waits) / np.bincount(classes, waits), classes


def _shades(
    shares: Floats, totals: Floats, background_hz: Floats, owner: Numbers, fine: bool
) -> tuple[Floats, Ints]:
    """Classes of like background. Each takes its photons' mean, which keeps bias out."""
    mix = background_hz / background_hz.sum(axis=1, keepdims=True).clip(1e-300)
    hues = np.rint((mix[:, 1] - np.median(mix[:, 1])) * _MIX_CLASSES).astype(np.int64)
    depths = (np.sqrt(shares.clip(0, 1)) * _SHARE_CLASSES).astype(np.int64)
    if fine:
        # A camera's pedestal may be most of a bright bin, whose colour then shows any rounding.
        depths = (-np.log1p(-shares.clip(0, 0.99)) / _FINE_SHADE).astype(np.int64)
    shades = _numbered((hues - hues.min())[owner] * (depths.max() + 1) + depths)[1]
    weights = totals.clip(0.1)
    sums = [np.bincount(shades, weights * shares * column[owner]) for column in mix.T]
    return np.column_stack(sums) / np.bincount(shades, weights)[:, None], shades
