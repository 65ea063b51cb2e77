"""Finding the best free model for each number of states.

The many starts climb on photons pooled into short steps, which is ten times cheaper.
Only the winners go on to the exact likelihood, and only that is ever reported.
"""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ..arrays import Bytes, Floats
from ..bursts.data import BinnedBursts, Bursts, tally, whole_ticks
from .free_model import FreeModel
from .likelihood import Likelihood, Parameters
from .optimise import Optimiser, race
from .shares import bin_shares, photon_shares
from .starts import Starts, loosened
from .trust import trusted_photons

# More steps than this do not help to find the right hill.
_MOST_STEPS_TO_SEARCH = 100_000
# A model this far behind in BIC has lost, and is not refined to the last digit.
_CLEAR_BIC_MARGIN = 20.0
_TOLERANCE = 2e-3


def _pool(bursts: Bursts, shares: Floats, step_s: float) -> tuple[BinnedBursts, Floats]:
    """The counts in steps of one length, and the background's share in each."""
    rows, offsets = bursts.bin_numbers(step_s)
    channels, steps, shown = bursts.channels, int(offsets[-1]), ~np.isnan(shares)
    if not shown.all():
        rows, channels, shares = rows[shown], channels[shown], shares[shown]
    counts = tally(rows, channels, steps, bursts.n_channels)
    bins = BinnedBursts(
        counts=counts.astype(np.float64),
        offsets=offsets,
        bin_s=whole_ticks(step_s, bursts.clock_s) * bursts.clock_s,
        background_hz=bursts.background_hz,
    )
    return bins, np.bincount(rows, shares, steps) / np.maximum(counts.sum(axis=1), 1)


def _thinned(bins: BinnedBursts, shares: Floats, most_steps: int) -> tuple[BinnedBursts, Floats]:
    """Every so many bursts, to keep about `most_steps`."""
    keep = np.arange(len(bins)) % (len(bins.counts) // most_steps + 1) == 0
    return bins[keep], shares[np.repeat(keep, np.diff(bins.offsets))]


def _penalty(likelihood: Likelihood, n_free: int) -> float:
    n_free += likelihood.n_channels * likelihood.has_background
    return n_free * float(np.log(max(likelihood.n_photons, 1)))


def bic_of(climb: Optimiser) -> float:
    return _penalty(climb.likelihood, climb.model.n_free) - 2 * climb.log_likelihood


class Ladder:
    """The best models found so far on one likelihood, by their number of states."""

    def __init__(self, bins: BinnedBursts, shares: Floats, seed: int) -> None:
        self.likelihood = Likelihood.of(bins, shares)
        self.starts = Starts(bins, seed)
        self.best: dict[int, Optimiser] = {}

    def extend(self, *, randoms: int = 2, all_matter: bool = True) -> None:
        """Fit one state more, and let its merges try to improve on the one before."""
        states = len(self.best) + 1
        guesses = list(self.starts.fresh(states, randoms))
        needed = -np.inf
        if states > 1:
            guesses += self.starts.splits(self.best[states - 1].parameters)
            if not all_matter:
                needed = value_to_compete(
                    self.best.values(), FreeModel(*guesses[0].emission.shape).n_free
                )
        self.best[states] = race(self._climbs(guesses), 0.05, needed=needed)[0]
        if states > 2:
            holder = self.best[states - 1]
            merged = self._climbs(self.starts.merges(self.best[states].parameters))
            rival = race(merged, 0.05, needed=holder.value + 1)[0]
            if rival.value > holder.value + 1:
                self.best[states - 1] = rival

    def _climbs(self, guesses: Iterable[Parameters]) -> list[Optimiser]:
        return [free_climb(self.likelihood, guess) for guess in guesses]


def free_climb(likelihood: Likelihood, start: Parameters) -> Optimiser:
    model = FreeModel(*start.emission.shape)
    return Optimiser(likelihood, model, model.theta_of(loosened(start, likelihood)))


def value_to_compete(rivals: Iterable[Optimiser], n_free: int) -> float:
    """The log likelihood below which a model with so many parameters has clearly lost."""
    leader = min(rivals, key=bic_of, default=None)
    if leader is None:
        return -np.inf
    return (_penalty(leader.likelihood, n_free) - bic_of(leader) - _CLEAR_BIC_MARGIN) / 2


class Search:
    """Bursts made ready for fitting."""

    def __init__(
        self, bursts: Bursts | BinnedBursts, seed: int, most_steps: int = _MOST_STEPS_TO_SEARCH
    ) -> None:
        self._bursts = bursts
        self.warnings: list[str] = []
        if isinstance(bursts, Bursts):
            self.shares = self._all_shares = photon_shares(bursts)
            trusted, self.warnings = trusted_photons(bursts, self.shares)
            if not trusted.all():
                self.shares = np.where(trusted, self.shares, np.nan)
            self.likelihood = Likelihood.of(bursts, self.shares)
            mean_gap_s = self.likelihood.duration_s / bursts.ticks.size
            photons_per_step = np.clip(bursts.sizes.mean() / 8, 4, 16)
            self.pooled = _pool(bursts, self.shares, photons_per_step * mean_gap_s)
        else:
            self.shares = self._all_shares = bin_shares(bursts)
            self.likelihood = Likelihood.of(bursts, self.shares)
            self.pooled = bursts, self.shares
        self.ladder = Ladder(*_thinned(*self.pooled, most_steps), seed)

    def path(self, parameters: Parameters) -> Bytes:
        """The Viterbi path by every colour. What would bias a fit still tells of its own burst."""
        if self.shares is self._all_shares:
            return self.likelihood.viterbi(parameters)[1]
        return Likelihood.of(self._bursts, self._all_shares).viterbi(parameters)[1]

    def run(
        self, sizes: Sequence[int], *, stop_early: bool, progress: Callable[[float], None]
    ) -> dict[int, Optimiser]:
        """Fit each of the ascending sizes or, with `stop_early`, two beyond the best."""
        fits: dict[int, Optimiser] = {}
        refined: dict[int, Optimiser] = {}
        for states in range(1, sizes[-1] + 1):
            self.ladder.extend(all_matter=len(sizes) == 1 or sizes[0] > 1)
            for size in (states - 1, states):
                if size in sizes and refined.get(size) is not self.ladder.best[size]:
                    refined[size] = self.ladder.best[size]
                    rivals = {other: fit for other, fit in fits.items() if other != size}
                    climb = self._refine_among(size, rivals)
                    if size not in fits or climb.value > fits[size].value:
                        fits[size] = climb
            progress((states / sizes[-1]) ** 2)
            if stop_early and fits and min(fits, key=lambda size: bic_of(fits[size])) <= states - 2:
                break
        return fits

    def _refine_among(self, size: int, rivals: dict[int, Optimiser]) -> Optimiser:
        pooled, n_free = self.ladder.best[size], FreeModel(size, self.likelihood.n_channels).n_free
        needed = value_to_compete(rivals.values(), n_free)
        if pooled.value > value_to_compete([self.ladder.best[other] for other in rivals], n_free):
            return self.refine(pooled.parameters, needed)
        # It has most likely lost. Going on from where it stands shows that in fewer passes.
        return pooled.moved_to(self.likelihood).advance(400, _TOLERANCE, needed=needed)

    def refine(self, start: Parameters, needed: float = -np.inf) -> Optimiser:
        climb = free_climb(self.likelihood, start)
        return climb.advance(400, _TOLERANCE, needed=needed)
