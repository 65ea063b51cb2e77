"""Fitting every competitor to the same photons.

The starts race on pooled photons, but the winners are scored photon by photon: a jump
in the middle of a pool looks like a brief extra level, which would favour small steps.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..bursts.data import BinnedBursts, Bursts
from ..calibration import Calibration
from ..hmm.likelihood import Likelihood
from ..hmm.optimise import Climb, Uncertainty, race
from ..hmm.search import Search, bic_of, value_to_compete
from ..tasks import Progress
from .guesses import Guesses
from .models import RingModel, RingNumbers, StaticModel
from .settings import RotorSettings

MOST_FREE_STATES = 6
_TOLERANCE = 0.1
# Both in log likelihood.
_NEXT_TO_NOTHING = 3.0
_FAR_BEHIND = 60.0
_MOST_STEPS_TO_SEARCH = 25_000


@dataclass(frozen=True, slots=True)
class RingFit:
    model: RingModel
    climb: Climb

    @property
    def numbers(self) -> RingNumbers:
        return self.model.numbers(self.climb.theta)

    @property
    def bic(self) -> float:
        return bic_of(self.climb)


class Contest:
    """Free HMMs and static mixtures by size; rings by positions, alone and in a mixed sample."""

    def __init__(
        self,
        bursts: Bursts | BinnedBursts,
        settings: RotorSettings,
        calibration: Calibration,
        seed: int,
        progress: Progress,
    ) -> None:
        search = Search(bursts, seed, _MOST_STEPS_TO_SEARCH)
        self._all_pooled = search.pooled
        self.likelihood, self.shares, self.path = search.likelihood, search.shares, search.path
        self.warnings = tuple(search.warnings)
        self._pooled, self._pooled_free = search.ladder.likelihood, search.ladder.best
        # At most every other burst holds a second molecule.
        self._most_exchange_per_s = 0.5 * len(bursts) / self.likelihood.duration_s
        self.free: dict[int, Climb] = {}
        scored = None
        for size in range(1, MOST_FREE_STATES + 1):
            search.ladder.extend(randoms=1, all_matter=False)
            if size > 1 and self._pooled_free[size - 1] is not scored:
                again = self._exact(self._pooled_free[size - 1])
                self.free[size - 1] = min(self.free[size - 1], again, key=bic_of)
            scored = self._pooled_free[size]
            self.free[size] = self._exact(scored, self.free.values())
            progress(0.4 * size / MOST_FREE_STATES)
            if bic_of(self.free[size]) > min(map(bic_of, self.free.values())):
                break
        self.static = {size: self._fit_static(size) for size in self.free if size > 1}

        radius_nm = calibration.forster_radius_nm or np.nan
        known = (
            None if settings.near_nm is None else settings.near_nm / radius_nm,
            None if settings.far_nm is None else settings.far_nm / radius_nm,
            None if settings.phase_deg is None else float(np.radians(settings.phase_deg)),
        )
        self.pure: dict[int, RingFit] = {}
        self.richest: dict[int, RingFit] = {}
        """The ring in a mixed sample or, if the classes add next to nothing, the pure one."""
        self._pooled_mixed: dict[int, RingFit] = {}
        pooled_pure = {}
        for n in settings.positions:
            model = RingModel(
                positions=n,
                most_exchange_per_s=self._most_exchange_per_s,
                calibration=calibration,
                known=known,
            )
            pooled_pure[n], self._pooled_mixed[n] = self._search_ring(model)
            progress(0.4 + 0.4 * len(pooled_pure) / len(settings.positions))

        # The likeliest go first, so that the others can be dropped once they have lost.
        leaders: list[Climb] = []
        entrants = [*pooled_pure.values(), *self._pooled_mixed.values()]
        for pooled in sorted(entrants, key=lambda fit: (fit.bic, fit.model.mixed)):
            n, mixed = pooled.model.positions, pooled.model.mixed
            if mixed and pooled.climb.value < pooled_pure[n].climb.value + _NEXT_TO_NOTHING:
                continue
            to_beat_free = value_to_compete(self.free.values(), pooled.model.n_free)
            needed = max([to_beat_free, *(climb.value for climb in leaders)]) - _FAR_BEHIND
            leaders.append(
                pooled.climb.moved_to(self.likelihood).advance(100, _TOLERANCE, needed=needed)
            )
            (self.richest if mixed else self.pure)[n] = RingFit(pooled.model, leaders[-1])
        self.richest = self.pure | self.richest

    def ring(self, positions: int) -> RingFit:
        """The classes of a mixed sample count against a ring only where it needs them."""
        return min(self.pure[positions], self.richest[positions], key=lambda fit: fit.bic)

    def ranking(self) -> list[int]:
        """The numbers of positions, the best by BIC first."""
        return sorted(self.pure, key=lambda positions: self.ring(positions).bic)

    def mixed(self, positions: int) -> RingFit:
        """The ring with all classes, whether it needs them or not."""
        if self.richest[positions].model.mixed:
            return self.richest[positions]
        pooled = self._pooled_mixed[positions]
        return RingFit(pooled.model, self._exact(pooled.climb))

    def uncertainty(self, ring: RingFit) -> Uncertainty:
        """From the pooled photons, which tell nearly as much at a tenth of the cost."""
        errors = ring.climb.moved_to(Likelihood.of(*self._all_pooled)).finish()
        return replace(errors, theta=ring.climb.theta)

    def gain_from_direction(self, ring: RingFit) -> float:
        """Twice the log likelihood lost if each jump must be as likely back as forth."""
        model, numbers = ring.model.undirected(), ring.numbers
        shifts = (0.0, 0.3, -0.3) if model.known[2] is None else (0.0,)
        starts = [
            numbers | {"phase": numbers["phase"] + s * np.pi / model.positions} for s in shifts
        ]
        undirected = self._exact(self._race(model, starts).climb)
        return 2 * max(ring.climb.value - undirected.value, 0.0)

    def _exact(self, pooled: Climb, rivals: Iterable[Climb] = ()) -> Climb:
        needed = value_to_compete(rivals, pooled.model.n_free)
        return pooled.moved_to(self.likelihood).advance(100, _TOLERANCE, needed=needed)

    def _fit_static(self, size: int) -> Climb:
        model = StaticModel(self.free[size].parameters, self._most_exchange_per_s)
        needed = value_to_compete(self._pooled_free.values(), model.n_free)
        pooled = Climb(self._pooled, model, model.start).advance(100, _TOLERANCE, needed=needed)
        return self._exact(pooled, self.free.values())

    def _search_ring(self, model: RingModel) -> tuple[RingFit, RingFit]:
        """The pure and the mixed ring, on pooled photons."""
        free = self.free[max(min(self.free, key=lambda size: bic_of(self.free[size])), 2)]
        # Steps of under 20 photons are not worth a guess.
        fastest_per_s = self.likelihood.n_photons / self.likelihood.duration_s / 20
        guesses = Guesses(model, free.parameters, fastest_per_s)
        starts = guesses.single_steps()
        pure = self._race(model, starts + guesses.any_steps())
        mixed = self._race(replace(model, mixed=True), [guesses.like(pure.numbers), *starts])
        if guesses.may_blink:
            blinking = replace(mixed.model, blinking=True)
            rival = self._race(blinking, [guesses.like(mixed.numbers), *starts], mixed.climb.value)
            mixed = min(mixed, rival, key=lambda fit: fit.bic)
        if mixed.climb.value > pure.climb.value + _NEXT_TO_NOTHING:
            # The mixed sample's starts may have found the better hill for the pure ring too.
            again = self._race(model, [mixed.numbers], needed=pure.climb.value)
            pure = min(pure, again, key=lambda fit: fit.bic)
        return pure, mixed

    def _race(
        self, model: RingModel, starts: list[RingNumbers], needed: float = -np.inf
    ) -> RingFit:
        climbs = [Climb(self._pooled, model, model.theta_of(start)) for start in starts]
        return RingFit(model, race(climbs, _TOLERANCE, needed=needed)[0])
