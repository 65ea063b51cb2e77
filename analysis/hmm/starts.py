"""Where the climbs begin. A single start can stall far from the best model."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Floats
from ..bursts.camera import CameraCounts
from ..bursts.data import BinnedBursts
from .free_model import levels_of
from .likelihood import Likelihood, Parameters
from .parameters import angles_of_shares, shares_of_angles

_PHOTONS_PER_WINDOW = 60
_MOST_WINDOWS = 4000


class Starts:
    """Seeded guesses from the data, and from the best models with a state less or more."""

    def __init__(self, bins: BinnedBursts, seed: int) -> None:
        self._seed = seed
        signal = bins.signal if isinstance(bins, CameraCounts) else bins.counts
        so_far = np.cumsum(signal.sum(axis=1))
        window = np.unique(so_far // _PHOTONS_PER_WINDOW, return_inverse=True)[1]
        counts = np.column_stack([np.bincount(window, column) for column in signal.T]) + 0.5
        counts = counts[:: len(counts) // _MOST_WINDOWS + 1]
        self._windows = counts / counts.sum(axis=1, keepdims=True)
        # From once a burst to as fast as the steps can show.
        self._slowest_hz = len(bins) / (len(bins.counts) * bins.bin_s)
        self._fastest_hz = max(0.3 / bins.bin_s, self._slowest_hz)

    def fresh(self, states: int, randoms: int) -> Iterator[Parameters]:
        """Evenly ranked levels, then `randoms` sets of windows drawn to lie far apart."""
        ranked = self._windows[np.argsort(levels_of(self._windows))]
        picks = ((np.arange(states) + 0.5) / states * len(ranked)).astype(int)
        # Windows scatter by shot noise too. Unequal levels keep the states from merging.
        emission = 0.9 * ranked[picks] + 0.1 * ranked.mean(axis=0)
        emission[:, 1] *= np.linspace(0.98, 1.02, states)
        rng = np.random.default_rng([self._seed, states])
        yield self._with_rates(emission, np.sqrt(self._slowest_hz * self._fastest_hz) / 2, rng)
        for _ in range(randoms if states > 1 else 0):
            chosen = [rng.choice(self._windows)]
            while len(chosen) < states:
                apart = np.square(self._windows[:, None] - chosen).sum(axis=2).min(axis=1) + 1e-9
                chosen.append(rng.choice(self._windows, p=apart / apart.sum()))
            pace_hz = self._slowest_hz * (self._fastest_hz / self._slowest_hz) ** rng.random()
            yield self._with_rates(
                0.85 * np.array(chosen) + 0.15 * ranked.mean(axis=0), pace_hz, rng
            )

    def splits(self, smaller: Parameters) -> Iterator[Parameters]:
        """Each state in turn made two, a little apart."""
        states = smaller.first.size
        rng = np.random.default_rng([self._seed, states, 1])
        for state in range(states):
            twins = np.append(np.arange(states), state)
            halved = np.where(twins == state, 0.5, 1.0)
            rates = smaller.kinetics[np.ix_(twins, twins)] * halved
            rates[state, -1] = rates[-1, state] = max(rates[state].sum(), self._slowest_hz)
            angles = angles_of_shares(smaller.emission[twins]).clip(0.07, np.pi / 2 - 0.07)
            shift = rng.normal(size=angles.shape[1])
            angles[[state, -1]] += np.outer([-0.06, 0.06], shift / np.linalg.norm(shift))
            first = smaller.first[twins] * halved
            yield Parameters(rates, shares_of_angles(angles), first, smaller.background_scale)

    def merges(self, larger: Parameters) -> Iterator[Parameters]:
        """The two most alike states made one, and the rarest absorbed by its nearest."""
        states = larger.first.size
        apart = (
            np.square(larger.emission[:, None] - larger.emission).sum(axis=2) + np.eye(states) * 9
        )
        rarest = int(larger.first.argmin())
        pairs = [np.unravel_index(apart.argmin(), apart.shape), (rarest, apart[rarest].argmin())]
        for kept, gone in sorted({tuple(sorted(map(int, pair))) for pair in pairs}):
            into = np.delete(np.eye(states), gone, axis=1)
            into[gone, kept] = 1.0
            weights = into.T * (larger.first + 1e-3)
            weights /= weights.sum(axis=1, keepdims=True)
            yield Parameters(
                weights @ larger.kinetics @ into,
                weights @ larger.emission,
                larger.first @ into,
                larger.background_scale,
            )

    def _with_rates(self, emission: Floats, pace_hz: float, rng: np.random.Generator) -> Parameters:
        states, channels = emission.shape
        return Parameters(
            pace_hz / max(states - 1, 1) * rng.uniform(0.7, 1.3, (states, states)),
            emission / emission.sum(axis=1, keepdims=True),
            np.full(states, 1 / states),
            np.ones(channels),
        )


def loosened(model: Parameters, likelihood: Likelihood) -> Parameters:
    """Away from rates and shares of zero, and from endless rates, where gradients vanish."""
    states, channels = model.emission.shape
    bursts_per_s = likelihood.n_sequences / likelihood.duration_s
    photons_per_s = max(likelihood.n_photons / likelihood.duration_s, bursts_per_s)
    most_per_s = min(photons_per_s / 4, 1 / likelihood.step_s if likelihood.step_s else np.inf)
    return Parameters(
        model.kinetics.clip(0.02 * bursts_per_s, most_per_s),
        0.999 * model.emission + 0.001 / channels,
        0.98 * model.first + 0.02 / states,
        model.background_scale,
    )
