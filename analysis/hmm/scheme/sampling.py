"""The check of a scheme: the measured photons get new colours from it, and are compared."""

import numpy as np

from ...arrays import Bytes, Floats, Ints, Numbers
from ...bursts.data import offsets_of
from ...lanes import inner, kernel
from ..recolour import compare_colours
from ..results import FitCheck
from .likelihood import SchemeLikelihood
from .recursion import StepArrays
from .tables import Chances
from .wiring import SINKS, Scheme

_MOST_PHOTONS = 300_000


def check_scheme(likelihood: SchemeLikelihood, scheme: Scheme, seed: int) -> FitCheck | None:
    """None if there are too few photons to tell."""
    rng, steps = np.random.default_rng(seed), likelihood.steps
    sequences = likelihood.sequences[:: likelihood.n_photons // _MOST_PHOTONS + 1]
    some = SchemeLikelihood(steps, likelihood.wiring, sequences)
    starts, lengths = steps.arrays.offsets[sequences], np.diff(steps.arrays.offsets)[sequences]
    offsets = offsets_of(lengths)
    chosen = np.repeat(starts - offsets[:-1], lengths) + np.arange(offsets[-1])
    arrays = StepArrays(offsets, *(each[chosen] for each in steps.arrays[1:]))
    # A burst begins as its own photons suggest, since dim kinds of molecule make small bursts.
    first = np.concatenate(list(some.posteriors(scheme)))[offsets[:-1]]

    counts = np.rint(arrays.counts).clip(0).astype(np.int64)
    counts[np.cumsum(counts.sum(axis=1)) > 4 * _MOST_PHOTONS] = 0
    rows, channels = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), counts.shape[1])
    channels = channels[np.argsort(rows + rng.random(rows.size))].astype(np.uint8)
    photon_offsets, tables = offsets_of(counts.sum(axis=1)), some.chances(scheme)
    chances = np.cumsum(np.exp(tables.log_chances), axis=2)
    wiring = likelihood.wiring
    layout = wiring.groups, wiring.emitters, wiring.weights

    def recoloured() -> Bytes:
        colours, draws = np.empty_like(channels), rng.random(channels.size, np.float32)
        _recolour(rng, arrays, tables, layout, first, chances, photon_offsets, draws, colours)
        return colours

    return compare_colours(channels, photon_offsets[offsets], recoloured)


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
    steps: StepArrays,
    tables: Chances,
    layout: tuple[Ints, Ints, Floats],
    first: Numbers,
    chances: Floats,
    photon_offsets: Ints,
    draws: Numbers,
    colours: Bytes,
) -> None:
    groups, emitters, weights = layout
    places, size, placed = groups.size, tables.motion.shape[3], emitters.size - SINKS
    modes, sink_lines = placed // places, tables.fate.shape[1] - SINKS
    for sequence in range(steps.offsets.size - 1):
        row, lane = _pick(first[sequence], rng.random()), _pick(weights, rng.random())
        for step in range(steps.offsets[sequence], steps.offsets[sequence + 1]):
            if step > steps.offsets[sequence]:
                anew = steps.wanders[step] and rng.random() < tables.wander[row // places % modes]
                place, line, before = row % places, sink_lines + row - placed, row
                if row < placed:
                    line = groups[place] * modes + row // places
                    if place < size * tables.motion.shape[2]:
                        own = (tables.motion.shape[1] - 1) * (row // places == modes - 1)
                        onward = tables.motion[steps.gaps[step], own, place // size, place % size]
                        place += _pick(onward, rng.random()) - place % size
                fate = _pick(tables.fate[steps.fates[step], line], rng.random())
                row = fate * places + place if fate < modes else placed + fate - modes
                if fate == modes + SINKS:
                    row, anew = _pick(tables.entries[1], rng.random()), True
                if anew or (row >= placed and row != before):
                    lane = _pick(weights, rng.random())
            emitter = min(emitters[row], chances.shape[1] - 1)
            for photon in range(photon_offsets[step], photon_offsets[step + 1]):
                colour = 0
                for channel in range(chances.shape[2] - 1):
                    colour += draws[photon] >= chances[steps.shades[step], emitter, channel, lane]
                colours[photon] = colour
