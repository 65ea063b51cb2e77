"""How finely time must be cut: as coarsely as the colours allow, since each step has a cost."""

from dataclasses import replace

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..bursts.data import Bursts
from ..photons import ACCEPTOR, ACCEPTOR_EXCITED

_MOST_PHOTONS_PER_STEP, _LEAST_STEPS_PER_BURST = 14, 10
SHORTEST_STEP_S = 4e-6
_LONGEST_ECHO_S, _SHORTEST_ECHO_S = 4e-6, 0.25e-6
_NEIGHBOURS = (1, 2, 3, 5, 8, 13, 21, 34)
_MOST_PHOTONS = 600_000
# Within a step, the covariance of two photons' colours may fall by this much.
_HARMLESS_FALL = 0.0007
_AS_STEEP, _MOST_FALL_TIMES_PHOTONS = 0.35, 0.025
_SIGMAS = 2.3


def step_for(bursts: Bursts, shown: Flags) -> float:
    """The longest step within which the colours' correlation is flat."""
    per_step = min(max(bursts.sizes.mean() / _LEAST_STEPS_PER_BURST, 2), _MOST_PHOTONS_PER_STEP)
    longest_s = max(per_step * bursts.durations_s.sum() / bursts.ticks.size, bursts.clock_s)
    octaves = int(np.log2(longest_s / SHORTEST_STEP_S)) + 3
    if octaves < 4:
        return longest_s
    used = np.flatnonzero(shown & (bursts.channels < ACCEPTOR_EXCITED))
    sums, squares, pairs = _colour_products(bursts, used[:_MOST_PHOTONS], 4 * longest_s)

    def pooled(chosen: slice) -> tuple[float, float]:
        count = max(pairs[chosen].sum(), 1)
        return sums[chosen].sum() / count, (squares[chosen].sum() + 1) / count**2

    # Octave n holds the lags from 2^(1-n) to 2^(2-n) of the longest step.
    for octave in range(octaves - 1, 1, -1):
        outer, outer_variance = pooled(slice(octave, octave + 1))
        beyond = max(outer - pooled(slice(octave - 2, octave - 1))[0], 0)
        # A fall that goes on as steeply is that of something slower than the step.
        slower = min(_AS_STEEP * beyond, _MOST_FALL_TIMES_PHOTONS * 2 ** (octave - 2) / per_step)
        for shorter in range(octave + 1, octaves + 1):
            inner, variance = pooled(slice(shorter, None))
            noise = _SIGMAS * np.sqrt(variance + outer_variance)
            if inner - outer > _HARMLESS_FALL + slower + noise:
                return max(longest_s / 2 ** (octave - 0.5), SHORTEST_STEP_S)
    return longest_s


def echoes(bursts: Bursts) -> Flags:
    """The photons so soon after another that they may be afterpulses, or thinned by dead time.

    All are flagged, whatever their colour, so nothing is biased.
    """
    gaps_s = np.diff(bursts.ticks, prepend=0) * bursts.clock_s
    gaps_s[bursts.offsets[:-1]] = np.inf
    alike = bursts.channels == np.roll(bursts.channels, 1)
    echo_s = _LONGEST_ECHO_S
    while echo_s > _SHORTEST_ECHO_S:
        near = alike[(gaps_s >= echo_s / 2) & (gaps_s < echo_s)]
        far = alike[(gaps_s >= echo_s) & (gaps_s < 2 * echo_s)]
        if min(near.size, far.size) > 20 and near.mean() - far.mean() > 0.01 + near.size**-0.5:
            break
        echo_s /= 2
    return gaps_s < min(echo_s, float(np.quantile(gaps_s.clip(0, 1), 0.3)))


def _pairs(bursts: Bursts, photons: Ints, apart: int) -> tuple[Flags, Floats]:
    """Whether each photon and the one so many later share a burst, and their lag in seconds."""
    owners, ticks = np.searchsorted(bursts.offsets, photons, "right"), bursts.ticks[photons]
    return owners[apart:] == owners[:-apart], (ticks[apart:] - ticks[:-apart]) * bursts.clock_s


def _colour_products(bursts: Bursts, photons: Ints, longest_s: float) -> Floats:
    """By octave of the lag: the sum of the products of two colours, of their squares, and pairs.

    A colour is taken relative to those around it, since bright stretches differ from dim ones.
    """
    colours = (bursts.channels[photons] == ACCEPTOR).astype(np.float64)
    owners = np.searchsorted(bursts.offsets, photons, "right")
    here, so_far = np.arange(photons.size), np.append(0, np.cumsum(colours))
    low = np.maximum(here - 60, np.searchsorted(owners, owners))
    high = np.minimum(here + 61, np.searchsorted(owners, owners, "right"))
    colours -= (so_far[high] - so_far[low]) / (high - low)
    totals = np.zeros((3, 64))
    for apart in (n for n in _NEIGHBOURS if n < photons.size):
        together, lags_s = _pairs(bursts, photons, apart)
        together &= lags_s < longest_s
        octaves = np.log2(longest_s / lags_s[together].clip(1e-12)).astype(np.int64)
        products = (colours[apart:] * colours[:-apart])[together]
        totals += [np.bincount(octaves, each, 64) for each in (products, products**2, None)]
    return totals


def alternation_s(bursts: Bursts) -> float | None:
    """The period of µs-ALEX, if photons a moment apart are nearly always from the same laser."""
    photons = np.arange(min(bursts.ticks.size, _MOST_PHOTONS // 4))
    own_laser = bursts.channels[photons] == ACCEPTOR_EXCITED
    lags, crossed = [], []
    for apart in (n for n in range(1, 13) if n < photons.size):
        together, lags_s = _pairs(bursts, photons, apart)
        together &= lags_s < 1e-3
        lags.append(lags_s[together])
        crossed.append((own_laser[apart:] != own_laser[:-apart])[together])
    lags_us, differ = 1e6 * np.concatenate([[], *lags]), np.concatenate([[], *crossed])
    if differ.sum() < 100 or differ[lags_us < 1.5].sum() >= 0.3 * differ.mean() * np.sum(
        lags_us < 1.5
    ):
        return None
    excess = np.bincount((4 * lags_us).astype(np.int64), differ.mean() - differ, 4000)
    periods_us = np.geomspace(4, 500, 800)
    lag_us = (np.arange(4000) + 0.5) / 4
    return float(
        1e-6 * periods_us[np.argmax(np.cos(2 * np.pi * lag_us / periods_us[:, None]) @ excess)]
    )


def lasers_overlaid(bursts: Bursts) -> tuple[Bursts, Ints | None]:
    """Under µs-ALEX the lasers take turns, which would pass for blinking dyes.

    So the acceptor's own photons are moved by half a period. Also returns the new order.
    """
    period_s = alternation_s(bursts) if bursts.n_channels > ACCEPTOR_EXCITED else None
    if period_s is None:
        return bursts, None
    shift = round(period_s / 2 / bursts.clock_s)
    ticks = bursts.ticks + shift * (bursts.channels == ACCEPTOR_EXCITED)
    order = np.lexsort((ticks, np.repeat(np.arange(len(bursts)), bursts.sizes)))
    moved = replace(
        bursts, ticks=ticks[order], channels=bursts.channels[order], detectors=None, nanotimes=None
    )
    return moved, order
