"""What the other photons of its burst say about the state in which a photon was emitted.

Given the states, photons take their colours independently. So photons that are chosen by their
neighbours alone have colours that the choice has not biased.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numba
import numpy as np

from ..arrays import Bytes, Floats, Ints
from ..bursts.data import Bursts

# The count rate at a photon is taken from this many on either side.
REACH = 10
SPARE = 4
BATCH_PHOTONS = 1 << 16
MOST_BACKGROUND = 0.9
# A photon counts only this long after the last, when dead time and afterpulses are over.
RECOVERY_S = 2e-6


@dataclass(frozen=True, eq=False)
class Surroundings:
    """Each photon of some bursts, with the light around it."""

    bursts: Bursts
    owners: Ints
    gaps_s: Floats
    """Since the photon before, and 0 for the first of a burst."""
    next_gaps_s: Floats
    """Until the photon after, and 0 for the last."""
    usual_gaps_s: Floats
    """The mean of the gaps around those two, but for the spare ones."""
    spare_gaps_s: Floats
    """The mean of two gaps a few photons away, which have no say in a photon's weight."""
    noise: Floats
    """(photons, channels): the chance of being background of that colour, by the neighbours."""

    @classmethod
    def of(cls, bursts: Bursts) -> "Surroundings":
        owners = np.repeat(np.arange(len(bursts)), bursts.sizes)
        photons, firsts = np.arange(owners.size), bursts.offsets[owners]
        early = np.maximum(photons - REACH - 1, firsts)
        late = np.minimum(photons + REACH, bursts.offsets[owners + 1] - 1)
        gaps_s = np.diff(bursts.ticks, prepend=0) * bursts.clock_s * (photons > firsts)
        next_s = np.append(gaps_s[1:], 0)
        around_s = (bursts.ticks[late] - bursts.ticks[early]) * bursts.clock_s - gaps_s - next_s
        others = late - early - (photons > firsts) - (late > photons)
        padded, spare_s, spares = np.pad(gaps_s, SPARE + 1), np.zeros(owners.size), 0
        for shift, inside in (-SPARE, photons - SPARE > early), (SPARE + 1, photons + SPARE < late):
            spare_s += padded[photons + SPARE + 1 + shift] * inside
            spares += inside.astype(int)
        usual_s = (around_s - spare_s).clip(0) / np.maximum(others - spares, 1)
        spare_s = np.where(spares, spare_s / np.maximum(spares, 1), usual_s)
        noise = bursts.background_hz[owners] * usual_s[:, None]
        noise /= np.maximum(noise.sum(axis=1) / MOST_BACKGROUND, 1)[:, None]
        return cls(bursts, owners, gaps_s, next_s, usual_s, spare_s, noise)

    @cached_property
    def signal(self) -> Floats:
        """Each photon's chance of not being background."""
        return 1 - self.noise.sum(axis=1)


def batches(bursts: Bursts, photons: int = BATCH_PHOTONS) -> Iterator[slice]:
    """Runs of whole bursts. By default a table of their photons and states stays small."""
    marks = np.searchsorted(bursts.offsets[:-1], np.arange(0, bursts.ticks.size, photons))
    edges = np.unique(np.append(marks, len(bursts))).tolist()
    return map(slice, edges, edges[1:])


def thinned(bursts: Bursts, photons: int) -> Bursts:
    """Bursts from all over the data set, with about so many photons in all."""
    return bursts[:: -(-max(bursts.ticks.size, 1) // photons)]


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Chain:
    """States in classes. The rate of a jump depends on the class left and the state reached."""

    colours: Floats
    """(states, channels): the shares of a state's signal."""
    classes: Ints
    """Each state's, rising."""
    rates_per_s: Floats
    """(classes, states)."""
    first: Floats

    def chances(self, photons: Surroundings) -> tuple[Floats, "Chain"]:
        """(photons, states), each without its own colour; and a step of EM on rates and `first`."""
        chances, _, jumps, stays_s, firsts = self._run(photons, np.zeros_like(photons.owners))
        rates = jumps / np.maximum(stays_s, 1e-12)[:, None]
        return chances, replace(self, rates_per_s=rates, first=firsts / firsts.sum())

    def chances_around(self, photons: Surroundings, slots: Ints) -> tuple[Floats, Floats]:
        """The photons' chances, and those of each slot by the photons outside it alone.

        `slots` numbers each photon's stretch of its burst, in rising order.
        """
        chances, around, *_ = self._run(photons, slots)
        return chances, around / around.sum(axis=1, keepdims=True)

    def _run(self, photons: Surroundings, slots: Ints) -> tuple[Floats, ...]:
        bursts = photons.bursts
        own_noise = photons.noise[np.arange(bursts.ticks.size), bursts.channels]
        return _forward_backward(
            bursts.offsets,
            bursts.channels,
            photons.usual_gaps_s,
            photons.signal,
            own_noise + 1e-9,
            np.ascontiguousarray(self.colours.T),
            np.searchsorted(self.classes, np.arange(len(self.rates_per_s) + 1)),
            self.rates_per_s,
            self.first,
            slots,
        )


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _forward_backward(
    offsets: Ints,
    channels: Bytes,
    steps_s: Floats,
    signal: Floats,
    noise: Floats,
    colours: Floats,
    bounds: Ints,
    rates: Floats,
    first: Floats,
    slots: Ints,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """A state is kept with the chance 1 / (1 + rate·step), which suits steps far under a dwell."""
    n_classes, n_states = rates.shape
    chances = np.empty((channels.size, n_states))
    around = np.ones((slots[-1] + 1 if slots.size else 0, n_states))
    jumps, stays_s, firsts = np.zeros(rates.shape), np.zeros(n_classes), np.zeros(n_states)
    leaving, held, keep = rates.sum(axis=1), np.empty(n_classes), np.empty(n_classes)
    now, later, seen = np.empty(n_states), np.empty(n_states), np.empty(n_states)

    def settle(photon: int, step_s: float) -> None:
        """`now` and `held`: the chances of each state and class after this photon, if kept."""
        channel, light, dark, total = channels[photon], signal[photon], noise[photon], 0.0
        for state in range(n_states):
            now[state] = chances[photon, state] * (light * colours[channel, state] + dark)
            total += now[state]
        for kind in range(n_classes):
            keep[kind] = 1 / (1 + leaving[kind] * step_s)
            factor, kept = keep[kind] / total, 0.0
            for state in range(bounds[kind], bounds[kind + 1]):
                now[state] *= factor
                kept += now[state]
            held[kind] = kept

    for burst in range(offsets.size - 1):
        start, stop = offsets[burst], offsets[burst + 1]
        for state in range(n_states):
            chances[start, state] = first[state] + 1e-12
        for photon in range(start + 1, stop):
            settle(photon - 1, steps_s[photon])
            for kind in range(n_classes):
                leaves = held[kind] * steps_s[photon]
                for state in range(n_states):
                    now[state] += leaves * rates[kind, state]
            for state in range(n_states):
                chances[photon, state] = now[state] + 1e-30
        later[:] = 1.0
        for photon in range(stop - 1, start - 1, -1):
            channel, light, dark = channels[photon], signal[photon], noise[photon]
            slot = slots[photon]
            if photon == stop - 1 or slots[photon + 1] != slot:
                for state in range(n_states):
                    around[slot, state] = later[state]
            if photon == start or slots[photon - 1] != slot:
                for state in range(n_states):
                    around[slot, state] *= chances[photon, state]
            total = evidence = 0.0
            for state in range(n_states):
                seen[state] = (light * colours[channel, state] + dark) * later[state]
                evidence += chances[photon, state] * seen[state]
                total += chances[photon, state] * later[state]
            if photon == start:
                firsts += chances[photon] * seen / evidence
            for state in range(n_states):
                seen[state] *= 1 / evidence
                chances[photon, state] *= later[state] * (1 / total)
            if photon == start:
                break
            step_s = steps_s[photon]
            settle(photon - 1, step_s)
            for kind in range(n_classes):
                reached, leaves, stays = 0.0, held[kind] * step_s, 0.0
                for state in range(n_states):
                    flow = rates[kind, state] * seen[state]
                    reached += flow
                    jumps[kind, state] += leaves * flow
                for state in range(bounds[kind], bounds[kind + 1]):
                    stays += now[state] * seen[state]
                    later[state] = (seen[state] + reached * step_s) * keep[kind]
                stays_s[kind] += stays * step_s
    return chances, around, jumps, stays_s, firsts
