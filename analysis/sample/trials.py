"""Fitting one sample model after another to the same evidence."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from .. import criteria
from ..arrays import Floats, Ints, Numbers
from ..hmm.optimise import Climb, Uncertainty
from ..hmm.scheme.likelihood import SchemeLikelihood
from ..hmm.scheme.wiring import OUTLETS, SINKS
from .conformations import OFFSETS, Conformations, Values, distance_r0
from .evidence import Evidence
from .model import SampleModel
from .parts import ACCEPTOR_BLINKS, BLINKS, COMPANY, FLICKER, NEXT_TO_NO_BLINKS, SPREAD, WANDER

ROUGHLY, TOLERANCE, _FINAL_TOLERANCE = 0.5, 0.1, 0.05
"""What may be left to gain, in log L."""
LONG_TRACE = 10_000
"""In photons."""
_STEPS_FOR_CURVATURE = 50_000
# A start this near a bound would stay there, since its gradient vanishes.
_LEAST_ANGLE = 0.04
# A part that lies so many errors from zero is kept without a trial.
_SURE_SIGMAS = 8.0


class Trial(Climb):
    """A sample model on its way to a maximum, on all of the evidence or on some sequences."""

    model: SampleModel
    likelihood: SchemeLikelihood
    _expected: tuple[Floats, Floats] | None = None

    def __init__(
        self,
        evidence: Evidence,
        conformations: Conformations,
        parts: Collection[str],
        start: Values,
        sequences: Ints | None = None,
        like: "Trial | None" = None,
        look: bool = False,
    ) -> None:
        """With `like`, the climb goes on from that one, and keeps its curvature.

        A `look` may never be climbed from, so its gradient waits until it is needed.
        """
        self.evidence, self._look = evidence, look
        model = SampleModel(conformations, parts, evidence.scales)
        likelihood = SchemeLikelihood(evidence.steps, model.wiring, sequences)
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
        self.model = SampleModel(conformations, parts, self.evidence.scales)
        self.likelihood = SchemeLikelihood(self.evidence.steps, self.model.wiring, sequences)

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
        return self.model.level_of(self.values["efficiencies"])

    @property
    def rates_per_s(self) -> Floats:
        return self.model.conformations.rates(self.values)[0]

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
    ) -> "Trial":
        """The same fit but for what is given. `sequences=None` means all of them."""
        return Trial(
            self.evidence,
            conformations or self.model.conformations,
            self.parts if parts is None else parts,
            start,
            self.likelihood.sequences if sequences is ... else sequences,
            like=self,
            look=look,
        )

    def settled(self, needed: float = -np.inf, tolerance: float = TOLERANCE) -> "Trial":
        self.advance(150, tolerance, needed=needed)
        return self

    def concluded(self, finer: Evidence | None = None) -> tuple["Trial", Uncertainty]:
        """The fit to all the bursts, perhaps in `finer` steps, and its errors.

        The curvature comes from a part of the bursts. Then a few of Newton's steps on all will do.
        """
        part = self.varied(sequences=self.evidence.sample_of(_STEPS_FOR_CURVATURE)).settled()
        errors = part.finish(_FINAL_TOLERANCE, rounds=2)
        finer = finer or self.evidence
        if finer is self.evidence and part.likelihood.n_sequences == finer.steps.owners.size:
            return part, errors
        whole = Trial(finer, part.model.conformations, part.parts, {}, like=part)
        root = np.linalg.cholesky((whole.inverse + whole.inverse.T) / 2)
        whole.advance(40, 3 * TOLERANCE)
        return whole, whole.uncertainty(root)

    def _curvature(self, scale: Floats, probe: float = 0.2) -> Floats:
        """Single precision needs a wide probe."""
        return super()._curvature(scale, probe)

    def loosened(self) -> dict[str, Any]:
        """The values of the parts, off their bounds, as a start for other conformations."""
        own = {each.name for each in self.model.conformations.parameters(self.evidence.scales)}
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
        """(steps, stops + 3), stretch by stretch: each bright conformation, and then the sinks.

        A blink counts to the sink that it looks like. Idle and moving molecules are taken together.
        """
        places, sinks = self.model.wiring.places, self.size + np.arange(SINKS)
        blinks = [sinks[sink + OUTLETS] for sink in self.model.sinks_of_blinks]
        stops = np.arange(places) % self.size
        modes = [stops, np.repeat(blinks, places), *[stops] * (COMPANY in self.parts)]
        columns = np.concatenate([*modes, sinks]).astype(np.int64)
        into = np.eye(self.size + SINKS, dtype=np.float32)[columns]
        for posterior in (likelihood or self.likelihood).posteriors(self.parameters):
            yield posterior @ into

    def at_bound(self, name: str) -> bool:
        """Whether this parameter has ended at the most that its witness allows."""
        return name in self.model.places and np.sin(self.model.free(self.theta, name)) ** 2 > 0.95

    @property
    def blinks_lack_a_witness(self) -> bool:
        """With one laser only its colour tells a blink, so it must have that of a donor alone."""
        if self.evidence.scales.two_lasers or self.values[ACCEPTOR_BLINKS] < NEXT_TO_NO_BLINKS:
            return False
        return self.at_bound("dark_level") or self.at_bound(ACCEPTOR_BLINKS)

    def scores(self) -> Floats:
        """The log likelihood of each sequence."""
        return self.likelihood.scores(self.parameters)

    def expected_photons(self) -> Floats:
        """(emitters, channels, lanes): those that each has sent, without the background."""
        if self._expected is None or self._expected[0] is not self.theta:
            scheme = self.parameters
            photons = self.likelihood.gradient(scheme)[1].emission * scheme.emission
            self._expected = self.theta, photons
        return self._expected[1]

    def photon_shares(self) -> Floats:
        """Each bright conformation's share of all the signal under the donor's laser."""
        photons, wiring = self.expected_photons()[:, :2].sum(axis=(1, 2)), self.model.wiring
        lit = photons[: self.model.conformations.sheets * self.size]
        if COMPANY in self.parts:
            lit = lit + photons[wiring.emitters[-SINKS - wiring.places :][: lit.size]]
        return lit.reshape(-1, self.size).sum(axis=0).clip(1e-100) / max(photons.sum(), 1e-9)


def deviance_over(larger: Trial, smaller: Trial) -> float:
    """Twice its gain in log L, as far as that holds among the molecules."""
    likelihood, starts = larger.likelihood, larger.likelihood.set_starts()
    gains = np.add.reduceat(larger.scores() - smaller.scores(), starts)
    sizes = np.add.reduceat(likelihood.steps.photons[likelihood.sequences], starts)
    # Priors and witnesses belong to no one molecule.
    gains += (larger.value - smaller.value - gains.sum()) * sizes / sizes.sum()
    return criteria.deviance_of(gains, sizes)


def with_part(trial: Trial, part: str, rival_gain: float = 0.0, **start: Any) -> Trial:
    """With it, if it earns its place."""
    richer = trial.varied(parts=trial.parts | {part}, **start)
    price = criteria.needed_deviance(richer.model.size - trial.model.size) / 2
    needed = trial.value + max(price, rival_gain)
    return richer if richer.settled(needed, ROUGHLY).value > needed else trial


def trimmed(trial: Trial) -> Trial:
    """Without each part that does not earn its place, the weakest first."""
    errors = np.sqrt(np.diag(trial.inverse))

    def sigmas(part: str) -> float:
        place = trial.model.places[part]
        return float(np.abs(np.sin(trial.theta[place]) / errors[place])[0])

    for strength, part in sorted((sigmas(part), part) for part in trial.parts - {FLICKER}):
        if strength < _SURE_SIGMAS and part in trial.parts:
            price = criteria.needed_deviance(1 + (part in BLINKS), criteria.FALSE_PART) / 2
            needed = trial.log_likelihood - price
            poorer = trial.varied(parts=trial.parts - {part, WANDER if part == SPREAD else part})
            if poorer.log_likelihood < needed:
                poorer.advance(6, 0.2, needed=needed + poorer.value - poorer.log_likelihood)
            trial = poorer if poorer.log_likelihood >= needed else trial
    return trial


def bin_for(trial: Trial, bins_an_event: float) -> float:
    """The longest time bin, in seconds, in which the briefest dwell lasts so many bins."""
    return 1 / (bins_an_event * float(trial.rates_per_s.sum(axis=1).max()) + 1e-9)


def centred(trial: Trial) -> Trial:
    """A long trace fixes its offset far better than the grid of offsets is fine.

    A climb then stays wherever the grid happens to fit. This moves it to the molecules' mean.
    """
    likelihood = trial.likelihood
    if SPREAD not in trial.parts or likelihood.n_photons < LONG_TRACE * likelihood.n_sequences:
        return trial
    photons = trial.expected_photons()[: trial.size].sum(axis=1)
    offsets = photons @ OFFSETS / (photons.sum(axis=1) + 1)
    distances = (
        distance_r0(trial.values["efficiencies"]) + trial.model.widths_r0(trial.values) * offsets
    )
    return trial.varied(efficiencies=1 / (1 + distances**6)).settled(tolerance=ROUGHLY)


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
