"""Replicas from a free HMM: the measured photons keep their times, and get new colours."""

import math

import numpy as np

from ..arrays import Floats, Ints
from ..bursts.data import BinnedBursts, Bursts, molecules_of, offsets_of
from ..lanes import inlined, kernel
from .check import judge
from .likelihood import Likelihood, Parameters
from .plain_views import TimeBins
from .results import FitCheck

_MOST_ROWS, _PHOTONS_PER_BIN = 500_000, 10
# From this variance on, a binomial count is as good as normal.
_NORMAL_VARIANCE = 5.0


def check_fit(
    bursts: Bursts | BinnedBursts, shares: Floats, parameters: Parameters, seed: int
) -> FitCheck | None:
    """None if there are too few photons to tell. A row is a photon, or a bin of a trace."""
    rng = np.random.default_rng(seed)
    cost = 1 if isinstance(bursts, Bursts) else _PHOTONS_PER_BIN
    keep = np.arange(len(bursts)) % (cost * bursts.offsets[-1] // _MOST_ROWS + 1) == 0
    molecules = molecules_of(bursts)[keep]
    shares, bursts = shares[np.repeat(keep, np.diff(bursts.offsets))], bursts[keep]
    # A burst begins as its own photons suggest, since dim kinds of molecule make small bursts.
    first = Likelihood.of(bursts, shares).first_states(parameters)
    if isinstance(bursts, Bursts):
        times_s = bursts.ticks * bursts.clock_s
        counts = bursts.channels == np.arange(bursts.n_channels, dtype=np.uint8)[:, None]
        bin_s = max(_PHOTONS_PER_BIN * bursts.durations_s.sum() / times_s.size, bursts.clock_s)
    else:
        bin_s, counts = bursts.bin_s, np.rint(bursts.counts.T).clip(0)
        times_s = (np.arange(shares.size) + 0.5) * bin_s
    photons = counts.sum(axis=0, dtype=np.int64)
    shown = ~np.isnan(shares) & (photons > 0)
    if not shown.any():
        return None
    times_s, photons, shares = times_s[shown], photons[shown], shares[shown].astype(np.float64)
    offsets = offsets_of(shown)[bursts.offsets]
    starts = offsets[:-1][lit := np.diff(offsets) > 0]
    gaps_s, waits = np.diff(times_s, prepend=0.0), np.diff(np.floor(times_s / bin_s), prepend=0)
    gaps_s[starts], waits[starts] = 0.0, 1
    bin_of = np.cumsum(waits > 0) - 1

    # Transitions far faster than the photons show only as their average, so slower ones will do.
    rates = parameters.kinetics * ~np.eye(parameters.first.size, dtype=bool)
    rates = rates / max(rates.sum(axis=1).max() * gaps_s.mean() / 20, 1.0)
    stray = bursts.background_hz / bursts.background_hz.sum(axis=1, keepdims=True).clip(1e-300)
    stray *= parameters.background_scale
    shares = np.minimum(shares, np.repeat(1 / stray.sum(axis=1).clip(1e-9), np.diff(offsets)))
    model = np.cumsum(rates, axis=1), np.cumsum(first, axis=1), parameters.emission.copy(), stray
    bins = TimeBins(
        counts=np.column_stack([np.bincount(bin_of, each[shown]) for each in counts]).astype(
            np.int64
        ),
        waits=waits[waits > 0].astype(np.int64),
        offsets=np.append(bin_of[starts], bin_of[-1] + 1),
        molecules=molecules[lit],
        bin_s=bin_s,
        background=np.add.reduceat(shares * photons, starts) @ stray[lit] / photons.sum(),
    )

    def recoloured() -> Ints:
        new = np.zeros_like(bins.counts)
        _recolour(rng, gaps_s, offsets, shares, photons, bin_of, *model, new)
        return new

    return judge(bins, parameters.emission, recoloured, rng)


@inlined
def binomial(rng: np.random.Generator, trials: int, chance: float) -> int:
    """By hand, since Numba's own is slow to compile and to run."""
    variance, count = trials * chance * (1 - chance), 0
    if variance > _NORMAL_VARIANCE:
        # Rounding adds a variance of 1/12.
        radius = math.sqrt(-2 * (variance - 1 / 12) * math.log(1 - rng.random()))
        count = int(trials * chance + radius * math.cos(math.tau * rng.random()) + 0.5)
        return 0 if count < 0 else trials if count > trials else count
    for _ in range(trials):
        count += rng.random() < chance
    return count


@kernel
def _recolour(
    rng: np.random.Generator,
    gaps_s: Floats,
    offsets: Ints,
    shares: Floats,
    photons: Ints,
    bin_of: Ints,
    rates: Floats,
    first: Floats,
    emission: Floats,
    stray: Floats,
    counts: Ints,
) -> None:
    """`rates` and `first` are cumulative sums along their last axis."""
    for burst in range(offsets.size - 1):
        state, draw, strays = 0, rng.random(), 0.0
        while state < len(rates) - 1 and draw > first[burst, state]:
            state += 1
        for channel in range(stray.shape[1]):
            strays += stray[burst, channel]
        patience = -math.log(1 - rng.random())
        for row in range(offsets[burst], offsets[burst + 1]):
            patience -= gaps_s[row] * rates[state, -1]
            while patience < 0:
                left_s, before = -patience / rates[state, -1], state
                state, draw = 0, rng.random() * rates[before, -1]
                while state < len(rates) - 1 and draw >= rates[before, state]:
                    state += 1
                patience = -math.log(1 - rng.random()) - left_s * rates[state, -1]
            left, rest, share = photons[row], 1.0, shares[row]
            for channel in range(emission.shape[1] - 1):
                chance = (1 - share * strays) * emission[state, channel]
                chance += share * stray[burst, channel]
                drawn = binomial(rng, left, chance / rest)
                counts[bin_of[row], channel] += drawn
                left, rest = left - drawn, rest - chance
            counts[bin_of[row], -1] += left
