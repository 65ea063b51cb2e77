"""Fitting one sample model after another to the same data."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import scipy.linalg

from .. import criteria
from ..arrays import Floats, Ints, Numbers
from ..hmm.optimise import Optimiser, Uncertainty
from ..hmm.scheme.likelihood import SchemeLikelihood
from ..hmm.scheme.wiring import OUTLETS, SINKS
from .conformations import WEIGHTS, Conformations, Values
from .model import SampleModel
from .parts import ACCEPTOR_BLINKS, COMPANY, DIMMING, DONOR_BLINKS, FLICKER, NEXT_TO_NO_BLINKS
from .prepared import PreparedData

ROUGHLY, TOLERANCE, _FINAL_TOLERANCE = 0.5, 0.1, 0.05
"""What may be left to gain, in log L."""
_PHOTONS_OF_A_LONG_TRACE = 10_000
_BINS_FOR_CURVATURE = 30_000
# A start this near a bound would stay there, since its gradient vanishes.
_LEAST_ANGLE = 0.04


class Fit(Optimiser):
    """A sample model on its way to a maximum, on all of the data or on some sequences."""

    model: SampleModel
    likelihood: SchemeLikelihood
    _expected: tuple[Floats, Floats] | None = None

    def __init__(
        self,
        data: PreparedData,
        conformations: Conformations,
        parts: Collection[str],
        start: Values,
        sequences: Ints | None = None,
        like: "Fit | None" = None,
        look: bool = False,
    ) -> None:
        """With `like`, the fit goes on from that one, and keeps its curvature.

        A `look` may never be optimised, so its gradient waits until it is needed.
        """
        self.data, self._look = data, look
        model = SampleModel(conformations, parts, data.scales)
        likelihood = SchemeLikelihood(data.bins, model.wiring, sequences)
        theta = model.pack(start)
        if like is None:
            super().__init__(likelihood, model, theta)
            return
        mine, theirs = _shared(model, like.model, start)
        theta[mine] = like.theta[theirs]
        mine, theirs = _shared(model, like.model, {})
        curvature = np.diag(model.laid_out(lambda p: p.information(likelihood) / 4 + p.precision))
        prior = np.diag(like.model.laid_out(lambda each: each.precision))
        growth = likelihood.n_photons / max(like.likelihood.n_photons, 1)
        known = np.linalg.inv(like.inverse) * growth + prior * max(1 - growth, 0)
        curvature[np.ix_(mine, mine)] = known[np.ix_(theirs, theirs)]
        super().__init__(likelihood, model, theta, np.linalg.inv(curvature))

    def __getstate__(self) -> dict[str, Any]:
        """A model holds functions, which cannot be pickled. So it is made anew."""
        made = self.model.conformations, self.parts, self.likelihood.sequences
        return self.__dict__ | {"model": made, "likelihood": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        conformations, parts, sequences = state["model"]
        self.model = SampleModel(conformations, parts, self.data.scales)
        self.likelihood = SchemeLikelihood(self.data.bins, self.model.wiring, sequences)

    def _begin(self) -> None:
        if self._look:
            log_likelihood = self.scores().sum() + self.model.witnessed(self.theta)
            self.value = float(log_likelihood) - self._doubt(self.theta)
        else:
            super()._begin()

    @property
    def values(self) -> dict[str, Numbers]:
        return self.model.values(self.theta)

    @property
    def parts(self) -> frozenset[str]:
        return self.model.parts

    @property
    def size(self) -> int:
        return self.model.conformations.groups.size

    @property
    def levels(self) -> Floats:
        """Without the spread."""
        conformations = self.model.conformations
        distances = conformations.distances(self.values, np.zeros(conformations.kinds))
        return (self.model.level_of(1 / (1 + distances**6)) @ WEIGHTS).mean(axis=0)

    @property
    def rates_per_s(self) -> Floats:
        return self.model.conformations.rates(self.values)[0]

    @property
    def occupancy(self) -> Floats:
        """By the middle of a burst."""
        rates, burst_s = self.rates_per_s, self.data.scales.burst_s
        change = (rates - np.diag(rates.sum(axis=1))) * burst_s / 2
        return self.model.conformations.first(self.values) @ scipy.linalg.expm(change)

    @property
    def pace_per_s(self) -> float:
        """The mean rate of transitions. Those between twins mean nothing."""
        apart = np.abs(self.levels[:, None] - self.levels) > criteria.LEAST_GAP
        return float(self.occupancy @ (self.rates_per_s * apart).sum(axis=1))

    @property
    def flickers(self) -> bool:
        """Whether the acceptor has blinks that are over within a time bin."""
        brief = self.values[f"{ACCEPTOR_BLINKS}_s"] < self.data.scales.bin_s
        return FLICKER in self.parts and bool(brief)

    @property
    def dims(self) -> bool:
        """Whether the donor's blinks are so shallow that its light is only weaker in them."""
        return bool(self.values[DIMMING] > 0.2)

    @property
    def widths_r0(self) -> Floats:
        return np.abs(self.model.widths_r0(self.values))

    @property
    def has_long_traces(self) -> bool:
        return self.likelihood.n_photons > _PHOTONS_OF_A_LONG_TRACE * self.likelihood.n_sequences

    @property
    def bic(self) -> float:
        return self.penalty(self.model.n_free) - 2 * self.log_likelihood

    def penalty(self, parameters: int) -> float:
        return parameters * float(np.log(max(self.likelihood.n_photons, 2)))

    def varied(
        self,
        *,
        conformations: Conformations | None = None,
        parts: Collection[str] | None = None,
        sequences: Any = ...,
        look: bool = False,
        **start: Any,
    ) -> "Fit":
        """The same fit but for what is given. `sequences=None` means all of them."""
        return Fit(
            self.data,
            conformations or self.model.conformations,
            self.parts if parts is None else parts,
            start,
            self.likelihood.sequences if sequences is ... else sequences,
            like=self,
            look=look,
        )

    def settled(self, needed: float = -np.inf, tolerance: float = TOLERANCE) -> "Fit":
        self.advance(150, tolerance, needed=needed)
        return self

    def concluded(self, finer: PreparedData | None = None) -> tuple["Fit", Uncertainty]:
        """The fit to all the bursts, perhaps in `finer` bins, and its errors.

        The curvature comes from a part of the bursts. Then a few of Newton's steps on all will do.
        """
        part = self.varied(sequences=self.data.sample_of(_BINS_FOR_CURVATURE)).settled()
        errors = part.finish(_FINAL_TOLERANCE, rounds=2)
        finer = finer or self.data
        if finer is self.data and part.likelihood.n_sequences == finer.bins.owners.size:
            return part, errors
        whole = Fit(finer, part.model.conformations, part.parts, {}, like=part)
        root = np.linalg.cholesky((whole.inverse + whole.inverse.T) / 2)
        whole.advance(40, 3 * TOLERANCE)
        return whole, whole.uncertainty(root)

    def _curvature(self, scale: Floats, probe: float = 0.2) -> Floats:
        """Single precision needs a wide probe."""
        return super()._curvature(scale, probe)

    def loosened(self) -> dict[str, Any]:
        """The values of the parts, off their bounds, as a start for other conformations."""
        own = {each.name for each in self.model.conformations.parameters(self.data.scales)}
        values = {}
        for name in self.model.places.keys() - own - {"widths", "idle_first"}:
            each, free = self.model.parameters[name], self.model.free(self.theta, name)
            if each.transform.angular:
                free = np.arcsin(np.abs(np.sin(free))).clip(
                    _LEAST_ANGLE, np.pi / 2 - 4 * _LEAST_ANGLE
                )
            values[name] = each.transform.value(free)
        return values

    def posteriors(self, likelihood: SchemeLikelihood | None = None) -> Iterator[Numbers]:
        """(bins, stops + 3), stretch by stretch: each bright conformation, and then the sinks.

        A deep blink counts to the sink that it looks like, and an idle molecule as a moving one.
        """
        places, sinks = self.model.wiring.places, self.size + np.arange(SINKS)
        stops = np.arange(places) % self.size
        shallow = {ACCEPTOR_BLINKS: self.flickers, DONOR_BLINKS: self.dims}
        blinks = zip(self.model.blinks, self.model.sinks_of_blinks, strict=True)
        modes = [
            stops,
            *(stops if shallow.get(b) else [sinks[s + OUTLETS]] * places for b, s in blinks),
        ]
        modes += [stops] * (COMPANY in self.parts)
        columns = np.concatenate([*modes, sinks]).astype(np.int64)
        into = np.eye(self.size + SINKS, dtype=np.float32)[columns]
        for posterior in (likelihood or self.likelihood).posteriors(self.parameters):
            yield posterior @ into

    def at_bound(self, name: str) -> bool:
        """Whether this parameter has ended at the most that its witness allows."""
        fitted = name in self.model.places
        return fitted and bool(np.sin(self.model.free(self.theta, name)) ** 2 > 0.95)

    @property
    def blinks_lack_a_witness(self) -> bool:
        """With one laser only its colour tells a blink, so it must have that of a donor alone."""
        if self.data.scales.two_lasers or self.values[ACCEPTOR_BLINKS] < NEXT_TO_NO_BLINKS:
            return False
        lasting = self.values[f"{ACCEPTOR_BLINKS}_s"] > criteria.LONGEST_FLICKER_S
        return self.at_bound("dark_level") or bool(lasting and self.blinks_may_be_a_level)

    @property
    def blinks_may_be_a_level(self) -> bool:
        """Whether, with one laser, they take nearly as much of the time as they may."""
        much = criteria.CLEAR * self.values[ACCEPTOR_BLINKS] > criteria.MOST_DARK_SHARE
        return bool(much) and not self.data.scales.two_lasers

    def scores(self) -> Floats:
        """The log likelihood of each sequence."""
        return self.likelihood.scores(self.parameters)

    def expected_photons(self) -> Floats:
        """(emitters, channels, lanes): those that each has sent, without the background."""
        if self._expected is None or self._expected[0] is not self.theta:
            scheme = self.parameters
            photons = self.likelihood.gradient(scheme)[1].emission * scheme.emission
            self._expected = self.theta, photons.sum(axis=0)
        return self._expected[1]

    def photon_shares(self) -> Floats:
        """Each conformation's share of all the signal under the donor's laser."""
        photons = self.expected_photons()[:, :2].sum(axis=(1, 2))
        lit = photons[: self.model.placed_emitters].reshape(-1, self.size).sum(axis=0)
        return lit.clip(1e-100) / max(photons.sum(), 1e-9)


def _shared(one: SampleModel, other: SampleModel, but: Values) -> tuple[Ints, Ints]:
    """Where each has the parameters that both have, in the same shape."""
    here, there = np.arange(one.size), np.arange(other.size)
    pairs = [
        (here[place], there[other.places[name]])
        for name, place in one.places.items()
        if name in other.places and name not in but
    ]
    alike = [pair for pair in pairs if pair[0].size == pair[1].size]
    return np.concatenate([a for a, _ in alike]), np.concatenate([b for _, b in alike])
