"""Replicas from a scheme: the measured photons keep their time bins, and get new colours."""

import numpy as np

from ...arrays import Floats, Ints, Numbers
from ...bursts.data import offsets_of
from ...lanes import inner, kernel
from ..check import judge
from ..plain_views import TimeBins
from ..recolour import binomial
from ..results import FitCheck
from .likelihood import SchemeLikelihood
from .powers import gap_lengths
from .recursion import StepArrays
from .tables import Chances
from .wiring import SINKS, Scheme

_MOST_BINS = 50_000


def check_scheme(
    likelihood: SchemeLikelihood, scheme: Scheme, emission: Floats, seed: int
) -> FitCheck | None:
    """`emission` is that of the reported levels. None if there are too few photons to tell."""
    rng, bins, wiring = np.random.default_rng(seed), likelihood.bins, likelihood.wiring
    sequences = likelihood.sequences[:: likelihood.n_bins // _MOST_BINS + 1]
    some = SchemeLikelihood(bins, wiring, sequences)
    starts, lengths = bins.arrays.offsets[sequences], np.diff(bins.arrays.offsets)[sequences]
    offsets = offsets_of(lengths)
    chosen = np.repeat(starts - offsets[:-1], lengths) + np.arange(offsets[-1])
    arrays = StepArrays(offsets, *(each[chosen] for each in bins.arrays[1:]))
    # A burst begins as its own photons suggest, since dim kinds of molecule make small bursts.
    first = np.concatenate(list(some.posteriors(scheme)))[offsets[:-1]]

    counts, tables = np.rint(arrays.counts).clip(0).astype(np.int64), some.chances(scheme)
    photons, chances = counts.sum(axis=1), np.exp(tables.log_chances, dtype=np.float64)
    # Of each channel, given that the photon is in none before it.
    chances /= np.cumsum(chances[:, :, ::-1], axis=2)[:, :, ::-1]
    layout = wiring.groups, wiring.emitters, wiring.weights
    strays = np.bincount(arrays.shades, photons, len(bins.strays)) @ bins.strays
    measured = TimeBins(
        counts=counts,
        waits=gap_lengths(bins.n_gaps)[arrays.gaps],
        offsets=offsets,
        molecules=bins.molecules[sequences],
        bin_s=bins.bin_s,
        background=strays * scheme.background_scale / max(photons.sum(), 1),
    )

    def recoloured() -> Ints:
        new = np.empty_like(counts)
        _recolour(rng, arrays, tables, layout, first, chances, photons, new)
        return new

    return judge(measured, emission, recoloured, rng)


@inner
def _pick(chances: Numbers, draw: float) -> int:
    for index in range(chances.size):
        draw -= chances[index]
        if draw < 0:
            return index
    likeliest = 0  # By hand, since np.argmax is slow to compile.
    for index in range(chances.size):
        likeliest = index if chances[index] > chances[likeliest] else likeliest
    return likeliest


@kernel
def _recolour(
    rng: np.random.Generator,
    bins: StepArrays,
    tables: Chances,
    layout: tuple[Ints, Ints, Floats],
    first: Numbers,
    chances: Floats,
    photons: Ints,
    counts: Ints,
) -> None:
    groups, emitters, weights = layout
    places, size, placed = groups.size, tables.kinetics.shape[3], emitters.size - SINKS
    modes, sink_lines = placed // places, tables.photophysics.shape[1] - SINKS
    for sequence in range(bins.offsets.size - 1):
        row, lane = _pick(first[sequence], rng.random()), _pick(weights, rng.random())
        for time_bin in range(bins.offsets[sequence], bins.offsets[sequence + 1]):
            if time_bin > bins.offsets[sequence]:
                anew = (
                    bins.wanders[time_bin] and rng.random() < tables.wander[row // places % modes]
                )
                place, line, before = row % places, sink_lines + row - placed, row
                if row < placed:
                    line = groups[place] * modes + row // places
                    if place < size * tables.kinetics.shape[2]:
                        own = (tables.kinetics.shape[1] - 1) * (row // places == modes - 1)
                        onward = tables.kinetics[
                            bins.gaps[time_bin], own, place // size, place % size
                        ]
                        place += _pick(onward, rng.random()) - place % size
                photophysics = _pick(tables.photophysics[bins.fates[time_bin], line], rng.random())
                row = (
                    photophysics * places + place
                    if photophysics < modes
                    else placed + photophysics - modes
                )
                if photophysics == modes + SINKS:
                    row, anew = _pick(tables.entries[1], rng.random()), True
                if anew or (row >= placed and row != before):
                    lane = _pick(weights, rng.random())
            emitter = min(emitters[row], chances.shape[1] - 1)
            left = photons[time_bin]
            for channel in range(chances.shape[2] - 1):
                chance = chances[bins.shades[time_bin], emitter, channel, lane]
                counts[time_bin, channel] = binomial(rng, left, chance)
                left -= counts[time_bin, channel]
            counts[time_bin, -1] = left
