"""Dark states that last a few photons or fewer, which no chain through a burst can see.

A dark donor takes DD and DA away. A dark acceptor takes AA away, and turns DA into DD, which leaves
gamma·DD + DA as it was. With odds d and a of being dark, (1 + a)·AA goes as (1 + d) times that.
Each dye's odds grow with its own light, so they differ between populations, and tilt the line that
gives gamma. But they vanish in weak light, and next to a photon that shows the dye.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from ..arrays import Bytes, Flags, Floats, Ints
from ..photons import ACCEPTOR_EXCITED
from .neighbours import RECOVERY_S, Surroundings

# The lengths of blink that are looked for. Others show in these too, or else through the light.
DARK_TIMES_S = np.array([20e-6, 100e-6])
_NEIGHBOURS = 4
# For each dye, a photon keeps a quarter of its weight when a long blink's odds grow by this factor.
_DOUBTFUL = np.array([[1.0], [0.3]])
_MOST_ODDS = 10
# The light is averaged over so many usual gaps on either side, or this share of a usual burst.
_LIGHT_GAPS, _LIGHT_SHARE = 12, 1 / 16


class Blinks(NamedTuple):
    guard: Floats
    """A weight for each photon, which is 1 if its neighbours show both dyes."""
    instruments: Floats
    """(2, 4, photons): what the odds go with: the donor's and the acceptor's by the neighbours'
    lags, then each by the light alone. The light is taken from either half of the photons."""
    factors: Floats
    """The same from the other half, to multiply DD (the donor's) or AA (the acceptor's)."""


def blinks_of(
    photons: Surroundings, bright: Floats, alone: Floats, wanted: Flags, together: bool
) -> Blinks:
    """`bright` is each photon's shares of DD, DA and AA with both dyes, and `alone` those of a
    donor alone and an acceptor alone. Unless the lasers act `together`, only AA shows the acceptor.
    """
    odds = _dark_odds(photons, bright, alone, wanted, together)
    guard = np.prod(1 + odds[:, 1] / _DOUBTFUL, axis=0) ** -2
    lags = odds[[0, 1], [0, 1]]
    lags *= (
        1e-5
        * (1 - photons.noise.sum(axis=1))
        / photons.usual_gaps_s.clip(1e-7)
        / (1 + lags / _MOST_ODDS)
    )
    own = np.array([bright[:, 0], 1 - bright[:, 0]])
    instruments, factors = np.empty((2, 2, 4, guard.size))
    instruments[:, :2], factors[:, :2] = lags * own, lags
    light = 1e-5 * _light_hz(photons)
    instruments[:, 2:] = light.sum(axis=1, keepdims=True) * own
    # A dye's own blinks do not dim the light of the other laser, which so measures its excitation.
    factors[:, 2], factors[:, 3] = light[::-1, 1], light[::-1, 0] / (1 - bright[:, 2])
    factors[:, 1::2] *= -own[1]
    return Blinks(guard, instruments, factors)


def _dark_odds(
    photons: Surroundings, bright: Floats, alone: Floats, wanted: Flags, together: bool
) -> Floats:
    """(donor and acceptor, DARK_TIMES_S, photons): how far the neighbours multiply the odds."""
    bursts = photons.bursts
    background = bursts.background_hz[photons.owners]
    signal_hz = (1 / photons.usual_gaps_s.clip(1e-7) - background.sum(axis=1)).clip(0)
    lit = bright * signal_hz[:, None]
    no_donor = lit[:, 2:] * alone[1] / alone[1, 2]
    no_acceptor = lit * [1, 1, 0]
    if together:
        no_acceptor = no_acceptor.sum(axis=1, keepdims=True) * alone[0]
    times_s = bursts.ticks * bursts.clock_s
    kept = np.exp(-photons.gaps_s[:, None] / DARK_TIMES_S)
    burst = bursts.offsets, times_s, bursts.channels, wanted, kept
    return np.array(
        [_odds(*burst, lit + background, dark + background) for dark in (no_donor, no_acceptor)]
    )


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _odds(
    offsets: Ints,
    times_s: Floats,
    channels: Bytes,
    wanted: Flags,
    kept: Floats,
    bright_hz: Floats,
    dark_hz: Floats,
) -> Floats:
    """A two-state filter from either side, to first order in the dark share."""
    odds, side = np.ones((DARK_TIMES_S.size, times_s.size)), np.empty(DARK_TIMES_S.size)
    ratios, returns_hz = np.empty(3), 1 / DARK_TIMES_S
    for burst in range(offsets.size - 1):
        start, stop = offsets[burst], offsets[burst + 1]
        for own in range(start, stop):
            if not wanted[own]:
                continue
            lost_hz = 0.0
            for channel in range(3):
                lost_hz += bright_hz[own, channel] - dark_hz[own, channel]
                ratios[channel] = (dark_hz[own, channel] + 1) / (bright_hz[own, channel] + 1)
            for step in (1, -1):
                for time in range(DARK_TIMES_S.size):
                    side[time] = 1.0
                for other in range(min(max(own - step * _NEIGHBOURS, start), stop - 1), own, step):
                    later = max(other, other + step)
                    gap_s = times_s[later] - times_s[later - 1]
                    silence = math.exp(min(lost_hz * gap_s, 20.0))
                    # So near, it may be the photon's own afterpulse.
                    near = abs(times_s[other] - times_s[own]) < RECOVERY_S
                    ratio = 1.0 if near else ratios[channels[other]]
                    for time in range(DARK_TIMES_S.size):
                        factor = silence * kept[later, time]
                        fresh = abs((factor - 1) / (lost_hz - returns_hz[time] + 1e-3))
                        side[time] = side[time] * ratio * factor + fresh * returns_hz[time]
                for time in range(DARK_TIMES_S.size):
                    odds[time, own] *= side[time]
    return odds


def _light_hz(photons: Surroundings) -> Floats:
    """(2 halves, 2 lasers, photons): the signal around each, twice with independent noise."""
    bursts = photons.bursts
    reach_s = max(
        _LIGHT_GAPS * float(np.median(photons.usual_gaps_s)),
        _LIGHT_SHARE * float(np.median(bursts.stop_ticks - bursts.start_ticks)) * bursts.clock_s,
        RECOVERY_S,
    )
    halves = np.random.default_rng(0).integers(2, size=bursts.ticks.size)
    kinds = 2 * halves + (bursts.channels == ACCEPTOR_EXCITED)
    rates = 2 * _rates_hz(bursts.offsets, bursts.ticks * bursts.clock_s, kinds, reach_s)
    donor, acceptor, excited = bursts.background_hz[photons.owners].T
    return rates.reshape(2, 2, -1) - [donor + acceptor, excited]


@numba.njit(cache=True, nogil=True)
def _rates_hz(offsets: Ints, times_s: Floats, kinds: Ints, reach_s: float) -> Floats:
    """Of each of four kinds of photon, around each photon and without it."""
    rates, counts = np.zeros((4, times_s.size)), np.zeros(4)
    for burst in range(offsets.size - 1):
        start, stop = offsets[burst], offsets[burst + 1]
        counts[:], early, late = 0.0, start, start
        for own in range(start, stop):
            first_s = max(times_s[own] - reach_s, times_s[start])
            last_s = min(times_s[own] + reach_s, times_s[stop - 1])
            while late < stop and times_s[late] <= last_s:
                counts[kinds[late]] += 1
                late += 1
            while times_s[early] < first_s:
                counts[kinds[early]] -= 1
                early += 1
            for kind in range(4):
                rates[kind, own] = (counts[kind] - (kind == kinds[own])) / max(
                    last_s - first_s, reach_s
                )
    return rates
