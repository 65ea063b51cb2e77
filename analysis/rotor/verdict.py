"""From the fitted models to a verdict. Each test is a deviance, set against the one it needs."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ..criteria import (
    CLEAR,
    FALSE_ALARM,
    FALSE_PART,
    LEAST_BINS_A_VISIT,
    LEAST_GAP,
    LEAST_MOLECULES,
    TOLERABLE_MISFIT,
    Alternative,
    needed_deviance,
    times_too_few,
)
from ..sample.conformations import Levels
from ..sample.fits import Fit
from ..sample.parts import DONOR_ONLY, IDLE
from ..sample.reading import rates_among
from ..sample.wording import listed, rounded
from .guesses import levels_of, ring_of
from .optimising import FAR_BEHIND, deviance, held_still, penalised, without_direction
from .selection import ModelSelection
from .thresholds import (
    DRIVEN,
    FALSE_RULING,
    LEAST_CHANGES,
    LEAST_STEP_SHARE,
    LEAST_STILL_BURSTS,
    RULED_OUT,
)

Verdict = Literal["rotor", "not-a-rotor", "undecided"]

# To tell steps, which have a pace and a direction, from levels that stand still.
_MOTION = needed_deviance(2)
_NOTHING = "Nothing is seen to turn"


@dataclass(frozen=True, slots=True, kw_only=True)
class Ruling:
    verdict: Verdict
    claim: str
    grounds: str
    """The sentence is the claim, its confidence, and these."""
    evidence: float = 0.0
    """The weakest of the margins. A verdict needs 1."""
    alternatives: tuple[Alternative, ...] = ()
    taken: Fit | None = None


class Lead(NamedTuple):
    """Of one model over another, in 2·log L."""

    model: Fit
    over: Fit
    found: float
    needed: float
    doubt: str = ""
    """What is not shown if it falls short."""

    @property
    def margin(self) -> float:
        return self.found / self.needed

    def __str__(self) -> str:
        return (
            f"The {name_of(self.model)} {'trails' if self.found < 0 else 'leads'} the "
            f"{name_of(self.over)} by {abs(self.found):.0f} in 2·log L, and needs a lead of "
            f"{self.needed:.0f}."
        )

    @property
    def times(self) -> float:
        """The data with which it would pass. It grows with them, but under 1 it is noise."""
        return self.needed / max(self.found, 1)


def name_of(trial: Fit) -> str:
    if isinstance(levels := trial.model.conformations, Levels):
        kind = "free HMM" if levels.free.any() else "static mixture"
        return f"{kind} of {trial.size}" if trial.size > 1 else "single level"
    ring = ring_of(trial)
    kind = "still " if not ring.turns else "undriven " if ring.forward[1] < 1 else ""
    return f"{kind}ring of {ring.positions}"


def lack_of_data(trial: Fit) -> float:
    return times_too_few(trial.likelihood.n_sequences, trial.likelihood.n_photons)


def rule(selection: ModelSelection) -> Ruling:
    ring, n = selection.best, ring_of(selection.best).positions
    simpler, rings, richer = _leads(selection)
    misfit = max(richer, key=lambda each: each.margin)
    doubts = [_reading(k.over, str(k), k.times) for k in simpler + rings if k.margin < CLEAR]
    if misfit.margin > 1 / CLEAR and misfit.model.size > 2:
        doubts.append(_reading(misfit.model, str(misfit), max(misfit.times, 1)))

    def undecided(doubt: str, evidence: float = 0.0, times: float = 0.0) -> Ruling:
        best = _reading(ring, f"{doubt[0].upper()}{doubt[1:]}.", times)
        return Ruling(
            verdict="undecided",
            claim="Undecided",
            grounds=f": {doubt}.",
            evidence=evidence,
            alternatives=(best, *doubts),
        )

    if misfit.margin >= 1 and _goes_round(misfit.model):
        return undecided(
            "the levels follow each other one way round, as a rotor's do, but "
            f"{_a(misfit.model)} fits better than any ring of {_sizes(selection.rings)}. Try "
            "other positions, or dilute the sample"
        )
    in_doubt = misfit.margin >= 1 or any(each.margin < 1 for each in simpler)
    if in_doubt and lack_of_data(ring) <= 1 and (denial := _denial(selection)):
        return denial
    if misfit.margin >= 1:
        return undecided(
            f"{_a(misfit.model)} fits clearly better than the best ring, of {n} positions. "
            "Measure for longer, or try other positions"
        )
    # The verdict is on 120° against smaller steps. Among those, several rings may remain.
    tests = simpler + [each for each in rings if 3 in (n, ring_of(each.over).positions)]
    weakest = min(tests, key=lambda each: each.margin)
    if weakest.margin < 1:
        doubt = f"the ring of {n} fits best, but {weakest.doubt}. Measure for longer"
        return undecided(doubt, max(weakest.margin, 0.0), weakest.times)
    if ring_of(ring).size_shares(ring.values)[0] < CLEAR * LEAST_STEP_SHARE:
        return undecided(
            f"the ring of {n} fits best, but seldom steps by {360 / n:.3g}°, as if it stood for a "
            "ring of fewer stops. Try other positions"
        )
    plausible = [m for m, behind in selection.deviances.items() if behind < RULED_OUT]
    out = [each for each in rings if each.found >= RULED_OUT]
    beaten = [min(out, key=lambda each: each.found)] if out else []
    leads = [
        f"{each.found:.0f} in 2·log L over the {name_of(each.over)}"
        for each in beaten + simpler[:1]
    ]
    return Ruling(
        verdict="rotor",
        claim=f"The rotor turns in {_steps(ring, plausible)}",
        grounds=f". The ring of {n} leads by {listed(leads)}, so its steps favour one way round.",
        evidence=weakest.margin,
        alternatives=tuple(doubts),
        taken=ring,
    )


def reasons(selection: ModelSelection, ruling: Ruling) -> dict[str, str]:
    """By the name of each model: why it was or was not taken."""
    simpler, rings, richer = _leads(selection)
    whys = {name_of(each.model): f"Not taken. {each}" for each in richer}
    whys |= {name_of(each.over): f"Not taken. {each}" for each in simpler + rings}
    whys[name_of(selection.best)] = f"The best ring, but not taken{ruling.grounds}"
    if ruling.taken:
        whys[name_of(ruling.taken)] = f"Taken{ruling.grounds}"
    return whys


def _leads(selection: ModelSelection) -> tuple[list[Lead], list[Lead], list[Lead]]:
    """Of the best ring over simpler models and over other rings; and of free levels over it."""
    ring, free = selection.best, selection.free
    # Molecules at equilibrium look the same backward in time, however they differ. So the test of
    # the direction needs no allowance for their scatter, and no rotor passes without that test.
    direction = 2 * (ring.value - selection.undriven.value)
    aimless = "its steps are not seen to favour one way round, as those of a driven rotor must"
    rare = "its steps are too few to be told from one molecule taking over from another"
    two = 2 * (penalised(ring) - free[2].value)
    simpler = [
        Lead(ring, selection.undriven, direction, RULED_OUT, aimless),
        Lead(ring, free[2], two, RULED_OUT, "two levels explain the bursts about as well"),
        Lead(ring, selection.static, 2 * (ring.value - selection.static.value), _MOTION, rare),
    ]
    rings = []
    for n, other in sorted(selection.rings.items()):
        if other is not ring:
            needed = needed_deviance(1) if 3 in (n, ring_of(ring).positions) else RULED_OUT
            doubt = f"a ring of {n} fits about equally well"
            rings.append(Lead(ring, other, selection.deviances[n], needed, doubt))
    # A deviance goes with the square of a misfit.
    richer = [_gain(selection, k, ring, TOLERABLE_MISFIT**2, FALSE_ALARM) for k in free.values()]
    return simpler, rings, richer


def _gain(
    selection: ModelSelection, rival: Fit, ring: Fit, tolerated: float, chance: float
) -> Lead:
    """Many free levels fit what any model lacks, so they need a share of what motion explains."""
    needed = needed_deviance(max(rival.model.n_free - ring.model.n_free, 1), chance)
    if rival in selection.free.values() and rival.size > 2:
        needed += tolerated * 2 * max(selection.best.value - selection.static.value, 0)
    return Lead(rival, ring, 2 * (rival.value - ring.value), needed)


def _denial(selection: ModelSelection) -> Ruling | None:
    """No ring has won. That is an answer only if a driven ring would have shown."""
    best, two, undriven = selection.best, selection.free[2], selection.undriven
    selection.settle_free()
    rivals = [*selection.free.values(), selection.static, undriven]

    def strongest(ring: Fit) -> Lead:
        gains = (_gain(selection, each, ring, TOLERABLE_MISFIT, FALSE_RULING) for each in rivals)
        return max(gains, key=lambda each: each.margin)

    def denied(claim: str, grounds: str, taken: Fit, evidence: float) -> Ruling:
        why = f"A driven {name_of(driven)} is ruled out with a margin of only {evidence:.2f}."
        return Ruling(
            verdict="not-a-rotor",
            claim=claim,
            grounds=f": {grounds}.",
            evidence=evidence,
            alternatives=(_reading(driven, why, 1 / evidence),) * (evidence < CLEAR),
            taken=taken,
        )

    lead = strongest(best)
    driven = selection.driven(lead.model.value - lead.needed / 2 - FAR_BEHIND)
    still = max(selection.static, held_still(driven), key=lambda trial: trial.value)
    bursts = LEAST_MOLECULES / lack_of_data(best)
    if bursts >= LEAST_STILL_BURSTS and 2 * (max(driven.value, best.value) - still.value) < _MOTION:
        grounds = (
            "levels that stand still explain the bursts as well as any ring does. Steps far rarer "
            "than one a burst would not show, nor would steps with hardly a photon between them"
        )
        return denied(_NOTHING, grounds, selection.static, bursts / LEAST_STILL_BURSTS)
    # Three levels that all exchange alike are a ring, whether it is driven or not.
    fits = ring_of(best).positions == 3 and all(each.margin < 1 for each in _leads(selection)[2])
    if fits and min(deviance(undriven, each) for each in (two, still)) > _MOTION:
        return None
    if strongest(driven).margin < CLEAR**2:
        # The driven ring may owe its place to unequal dwells, and not to its direction.
        rivals[-1] = max(undriven, without_direction(driven), key=lambda trial: trial.value)
    lead, changes = strongest(driven), _moving_s(two) * two.pace_per_s
    evidence = min(lead.margin, 1 / lack_of_data(best))
    ring = max(driven, best, key=penalised)
    aimless = 2 * (ring.value - max(two.value, rivals[-1].value)) < needed_deviance(1, FALSE_PART)
    if changes > LEAST_CHANGES and aimless and 2 * (penalised(ring) - two.value) < RULED_OUT:
        grounds = (
            f"two levels that exchange at random explain about {rounded(changes)} changes as well "
            "as any driven ring does"
        )
        return denied(_NOTHING, grounds, two, max(changes / LEAST_CHANGES, evidence))
    if evidence < 1:
        return None
    span = ring_of(driven).least_span_r0
    better = "stepping back and forth at random" if lead.model is rivals[-1] else _a(lead.model)
    return denied(
        f"This is not a driven rotor with {_sizes(selection.rings)} positions",
        f"{better} fits better, by {lead.found:.0f} in 2·log L, than any such ring that makes "
        f"{100 * DRIVEN:.0f} % of its steps one way"
        + f" and changes the distance by {span:g} R0 or more"
        * bool(span),
        undriven if lead.model is rivals[-1] else lead.model,
        evidence,
    )


def _reading(trial: Fit, why: str, times: float) -> Alternative:
    """With so many `times` the data its test would just pass. 0 if `why` says what to do."""
    if times:
        why += f" About {rounded(math.ceil(CLEAR * times))} times the data would decide."
    levels = tuple(np.sort(levels_of(trial)).tolist())
    return Alternative(
        levels=levels, dynamics="dynamic" if trial.rates_per_s.any() else "static", why=why
    )


def _steps(trial: Fit, plausible: list[int]) -> str:
    ring = ring_of(trial)
    degrees, longer = 360 / ring.positions, 1 - ring.size_shares(trial.values)[0]
    steps = f"steps of {degrees:.3g}°" + " and its multiples" * bool(longer > LEAST_STEP_SHARE)
    if len(plausible) > 1:
        return f"small steps; {_sizes(plausible)} stops, at best {ring.positions} with {steps}"
    if ring.form == "substeps":
        angle = round(np.degrees(float(trial.values["substep"])))
        parts = sorted([angle, round(degrees) - angle])
        return f"{steps}, each made of substeps of {parts[1]}° and {parts[0]}°"
    return steps


def _moving_s(free: Fit) -> float:
    values = free.values
    return float(free.likelihood.duration_s * (1 - values[IDLE]) * (1 - values[DONOR_ONLY]))


def _goes_round(free: Fit) -> bool:
    """Whether transitions and their reverses are out of balance in the steady state."""
    exits = free.rates_per_s.sum(axis=1) * free.data.scales.bin_s
    lasting = np.flatnonzero(exits * LEAST_BINS_A_VISIT < 1)
    rates = rates_among(free.rates_per_s, lasting)
    balance = np.vstack([(rates - np.diag(rates.sum(axis=1))).T, np.ones(lasting.size)])
    steady = np.linalg.lstsq(balance, np.eye(lasting.size + 1)[-1])[0].clip(0)
    # Twins are one level. A cycle among them only shapes its dwells.
    levels = np.sort(free.levels[lasting])
    kinds = np.searchsorted(levels[1:][np.diff(levels) > LEAST_GAP], free.levels[lasting], "right")
    merged = np.eye(lasting.size)[kinds]
    counts = merged.T @ (_moving_s(free) * steady[:, None] * rates) @ merged
    np.fill_diagonal(counts, 0)
    net, both = np.abs(counts - counts.T), counts + counts.T + 1e-100
    chi2, cycles = np.sum(net**2 / both) / 2, max(math.comb(kinds.max(initial=0), 2), 1)
    return bool(net.sum() > LEAST_STEP_SHARE * both.sum() and chi2 > needed_deviance(cycles))


def _a(trial: Fit) -> str:
    return f"a {name_of(trial)}" + " levels" * (trial.size > 1)


def _sizes(positions: Iterable[int]) -> str:
    """Such as "13, 14 or 15" and "3 or 8 to 17"."""
    sizes = np.array(sorted(positions))
    runs = np.split(sizes, np.flatnonzero(np.diff(sizes) > 1) + 1)
    words = [[f"{run[0]} to {run[-1]}"] if run.size > 4 else list(run) for run in runs]
    return listed([word for each in words for word in each], "or")
