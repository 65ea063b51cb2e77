"""A check of the fit: give the measured photons new colours from the model, and compare."""

from collections.abc import Callable

import numpy as np
import scipy.special

from ..arrays import Bytes, Floats, Ints
from ..bursts.data import BinnedBursts, Bursts, offsets_of
from ..lanes import kernel
from .likelihood import Likelihood, Parameters
from .results import FitCheck

# Short runs of photons show the levels, and long ones the kinetics.
_WINDOWS = (10, 30, 100, 300, 1000)
_LEAST_WINDOWS = 50
_MOST_CLASSES = 25
_REPLICAS = 32
_MOST_PHOTONS = 1_000_000
# The model fails if fewer of its own data sets than this share would look as odd.
SIGNIFICANCE = 0.001


def check_fit(
    bursts: Bursts | BinnedBursts, shares: Floats, parameters: Parameters, seed: int
) -> FitCheck | None:
    """None if there are too few photons to tell."""
    rng = np.random.default_rng(seed)
    photons = bursts.ticks.size if isinstance(bursts, Bursts) else int(bursts.counts.sum())
    keep = np.arange(len(bursts)) % (photons // _MOST_PHOTONS + 1) == 0
    shares, bursts = shares[np.repeat(keep, np.diff(bursts.offsets))], bursts[keep]
    # A burst begins as its own photons suggest, since dim kinds of molecule make small bursts.
    first = Likelihood.of(bursts, shares).first_states(parameters)
    times_s, channels, offsets, shares = _photons(bursts, shares, rng)
    background_hz, shares = bursts.background_hz, shares.astype(np.float64, copy=False)
    gaps_s = np.diff(times_s, prepend=0.0)
    gaps_s[offsets[offsets < gaps_s.size]] = 0.0
    # Steps far faster than the photons show only as their average, so slower ones will do.
    rates = parameters.kinetics * ~np.eye(parameters.first.size, dtype=bool)
    rates = rates / max(rates.sum(axis=1).max() * gaps_s.sum() / max(gaps_s.size, 1) / 20, 1.0)
    stray = background_hz / background_hz.sum(axis=1, keepdims=True).clip(1e-300)
    stray *= parameters.background_scale
    sums = [np.cumsum(part, axis=-1) for part in (rates, parameters.emission, first, stray)]

    def recoloured() -> Bytes:
        colours, draws = np.empty_like(channels), rng.random(channels.size, np.float32)
        _recolour(gaps_s, offsets, shares, *sums, draws, int(rng.integers(2**31)), colours)
        return colours

    return compare_colours(channels, offsets, recoloured)


def compare_colours(
    channels: Bytes, offsets: Ints, recoloured: Callable[[], Bytes]
) -> FitCheck | None:
    """Hold the bursts' colours against those that a model gives the same photons."""
    windows = np.array([n for n in _WINDOWS if np.sum(np.diff(offsets) // n) >= _LEAST_WINDOWS])
    if windows.size == 0:
        return None

    def histograms(colours: Bytes) -> Floats:
        counts = np.zeros((windows.size, _MOST_CLASSES))
        _count_windows(colours, offsets, windows, counts)
        return counts

    replicas = np.array([histograms(recoloured()) for _ in range(_REPLICAS)])
    measured, predicted = histograms(channels), np.mean(replicas, axis=0)
    p_value = _chance_of_misfit(measured, replicas)
    misplaced = np.abs(np.concatenate([[measured], replicas]) - predicted).sum(axis=-1)
    misplaced /= 2 * predicted.sum(axis=-1).clip(1)
    beyond_chance = np.sqrt((misplaced[0] ** 2 - misplaced[1:].max(axis=0) ** 2).clip(0))
    # The size of a misfit among few runs is mostly luck.
    beyond_chance[1:] *= predicted[1:].sum(axis=-1) >= 4 * _LEAST_WINDOWS
    worst = int(beyond_chance.argmax())

    edges = [_edges(window) for window in windows]
    return FitCheck(
        passed=p_value >= SIGNIFICANCE,
        p_value=p_value,
        misfit=float(beyond_chance[worst]),
        misfit_photons=int(windows[worst]),
        misfit_level=float(
            np.mean(edges[worst][(measured - predicted)[worst].argmax() :][:2]).clip(0, 1)
        ),
        window_photons=tuple(windows.tolist()),
        edges=tuple(edges),
        measured=tuple(row[: len(each) - 1] for row, each in zip(measured, edges, strict=True)),
        predicted=tuple(row[: len(each) - 1] for row, each in zip(predicted, edges, strict=True)),
    )


def _edges(window: int) -> Floats:
    width = window // _MOST_CLASSES + 1
    return (np.arange(0, window + width + 1, width) - 0.5) / window


def _chance_of_misfit(measured: Floats, replicas: Floats) -> float:
    """A Mahalanobis distance, judged by a gamma law fitted to that of the replicas.

    Neighbouring windows share a state, so the textbook chi-square law does not hold.
    """

    def distance(one: Floats, others: Floats) -> float:
        # The root of a Poisson count has a variance of 1/4, which steadies the estimate.
        scatter = np.cov(others.T) + np.eye(one.size) / 4
        deviation = one - others.mean(axis=0)
        return float(deviation @ np.linalg.solve(scatter, deviation))

    roots = np.sqrt(replicas.reshape(len(replicas), -1) + 1.0)
    null = np.array([distance(roots[i], np.delete(roots, i, axis=0)) for i in range(len(roots))])
    # So few replicas give their variance only roughly, so it is taken generously.
    scale = max(1.5 * null.var(ddof=1) / max(null.mean(), 1e-9), 2.0)
    observed = distance(np.sqrt(measured.ravel() + 1.0), roots)
    return float(scipy.special.gammaincc(max(null.mean() / scale, 0.5), observed / scale))


def _photons(
    bursts: Bursts | BinnedBursts, shares: Floats, rng: np.random.Generator
) -> tuple[Floats, Bytes, Ints, Floats]:
    """Times, channels, the offsets of the bursts, and the background's shares."""
    if isinstance(bursts, Bursts):
        times_s, shown = bursts.ticks.astype(np.float64) * bursts.clock_s, ~np.isnan(shares)
        if shown.all():
            return times_s, bursts.channels, bursts.offsets, shares
        return (
            times_s[shown],
            bursts.channels[shown],
            offsets_of(shown)[bursts.offsets],
            shares[shown],
        )

    # The photons of a bin share its time, in a random order.
    counts = np.rint(bursts.counts).astype(np.int64)
    counts[np.cumsum(counts.sum(axis=1)) > 2 * _MOST_PHOTONS] = 0
    rows, channels = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), counts.shape[1])
    channels = channels[np.argsort(rows + rng.random(rows.size))].astype(np.uint8)
    offsets = offsets_of(counts.sum(axis=1))[bursts.offsets]
    return rows * bursts.bin_s, channels, offsets, shares[rows]


@kernel
def _recolour(
    gaps_s: Floats,
    offsets: Ints,
    shares: Floats,
    rates: Floats,
    emission: Floats,
    first: Floats,
    stray: Floats,
    draws: np.ndarray,
    seed: int,
    colours: Bytes,
) -> None:
    """The model's arrays are cumulative sums along their last axis."""
    np.random.seed(seed)  # noqa: NPY002  # Numba's own generator, private to this thread.
    for burst in range(offsets.size - 1):
        state, draw = 0, np.random.random()  # noqa: NPY002
        while state < len(rates) - 1 and draw > first[burst, state]:
            state += 1
        patience = np.random.exponential()  # noqa: NPY002
        for photon in range(offsets[burst], offsets[burst + 1]):
            patience -= gaps_s[photon] * rates[state, -1]
            while patience < 0:
                left_s, before = -patience / rates[state, -1], state
                state, draw = 0, np.random.random() * rates[before, -1]  # noqa: NPY002
                while state < len(rates) - 1 and draw >= rates[before, state]:
                    state += 1
                patience = np.random.exponential() - left_s * rates[state, -1]  # noqa: NPY002
            share, colour = min(shares[photon], 1 / stray[burst, -1]), 0
            signal = 1 - share * stray[burst, -1]
            for channel in range(emission.shape[1] - 1):
                limit = signal * emission[state, channel] + share * stray[burst, channel]
                colour += draws[photon] >= limit
            colours[photon] = colour


@kernel
def _count_windows(colours: Bytes, offsets: Ints, windows: Ints, counts: Floats) -> None:
    """Histograms of the acceptor photons in runs of donor-excited photons."""
    acceptors = np.empty(colours.size + 1, np.int32)
    for burst in range(offsets.size - 1):
        seen, so_far = 0, 0
        for photon in range(offsets[burst], offsets[burst + 1]):
            acceptors[seen] = so_far
            so_far += colours[photon] == 1
            seen += colours[photon] < 2
        acceptors[seen] = so_far
        for row in range(windows.size):
            window = windows[row]
            for stop in range(window, seen + 1, window):
                inside = acceptors[stop] - acceptors[stop - window]
                counts[row, inside // (window // _MOST_CLASSES + 1)] += 1
