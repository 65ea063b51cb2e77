"""From the fitted competitors to a verdict. Margins are in BIC, or in twice the log likelihood."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..sample.conformations import Levels
from ..sample.parts import DONOR_ONLY, IDLE, shared_time
from ..sample.reading import rates_among
from ..sample.trials import Trial
from ..sample.wording import listed, rounded
from .climbs import held_still, merit, without_direction
from .contest import HINT_OF_DIRECTION, Contest
from .guesses import pace_of, ring_of
from .ring import DRIVEN, LEAST_SINGLE_STEPS

Verdict = Literal["rotor", "not-a-rotor", "undecided"]

MARGIN = 10.0
"""A ring that lags the best by less is plausible."""
_DIRECTION_MARGIN = 10.0
# Over free levels the ring needs less, since it must also show a direction.
_RIVAL_MARGIN, _MOST_MISFIT = 6.0, 60.0
# Rings count as one answer, "small steps", if their sizes are within this factor.
_ALIKE = 2.2
# "Not a rotor" needs so many bursts, and "nothing turns" more. A long one counts several times.
_LEAST_BURSTS, _LEAST_STATIC_BURSTS, _PHOTONS_WORTH_A_BURST = 40, 100, 3000
_NEARLY_ALL_STEPS = 0.75
# Over so many changes between two levels, a ring of 3 with two stops alike shows its direction.
_LEAST_CHANGES = 1000
# Free levels go round if so much of their flow is net, with so large a χ² against none.
_LEAST_NET_FLOW, _LEAST_FLOW_CHI2 = 0.25, 30.0
_TWINS = 0.05
_STRETCHES = 32
# A share of the time with two molecules, and a small share of all that levels explain.
_CROWDED, _LITTLE = 0.02, 0.05


@dataclass(frozen=True, slots=True, kw_only=True)
class Ruling:
    verdict: Verdict
    sentence: str
    evidence: float = 0.0
    """The weakest of the margins, as a multiple of what it must be. A verdict needs 1."""


def name_of(trial: Trial) -> str:
    if isinstance(levels := trial.model.conformations, Levels):
        kind = "free HMM" if levels.free.any() else "static mixture"
        return f"{kind} of {trial.size}" if trial.size > 1 else "single level"
    ring = ring_of(trial)
    kind = "still " if not ring.turns else "undriven " if ring.forward[1] < 1 else ""
    return f"{kind}ring of {ring.positions}"


def lags(contest: Contest) -> dict[int, float]:
    """How far each ring is behind the best.

    Molecules differ in ways that no model has, and so does the lag from one stretch of the
    recording to the next. It counts for less if it scatters more than a likelihood ratio should.
    """
    best, behind = contest.best, {}
    scores = best.scores()
    for n, trial in sorted(contest.rings.items()):
        behind[n] = 2 * (merit(best) - merit(trial))
        if trial is not best and scores.size >= _STRETCHES:
            gains = [each.sum() for each in np.array_split(scores - trial.scores(), _STRETCHES)]
            scatter = _STRETCHES * np.var(gains, ddof=1) / max(2 * sum(gains), MARGIN)
            behind[n] /= max(float(scatter), 1.0)
    return behind


def rule(contest: Contest, behind: dict[int, float]) -> Ruling:
    ring, free = contest.best, contest.best_free
    n, lead = ring_of(ring).positions, free.bic - ring.bic
    direction = 2 * (ring.value - contest.undriven.value)
    # With few bursts BIC forgives a ring much, just for being small. But what is left of two
    # molecules at once, further free levels always fit.
    left_of_pairs = _LITTLE / 10 * _is_crowded(ring)
    misfits = [
        each
        for each in contest.free.values()
        if _gain(each, ring) > _MOST_MISFIT + left_of_pairs * _beyond_one_level(contest, each)
    ]
    if cycles := [each for each in ([free] if lead < 0 else misfits) if _goes_round(each)]:
        return _undecided(
            f"the levels follow each other one way round, as a rotor's do, but {_a(cycles[0])} "
            f"fits better than any ring of {_sizes(contest.rings)}. Try other positions, or dilute "
            "the sample"
        )
    if (direction < _DIRECTION_MARGIN / 2 or lead < -MARGIN) and (denial := _denial(contest)):
        return denial

    shares = ring_of(ring).size_shares(ring.values)
    if lead > 0 and shares[0] < LEAST_SINGLE_STEPS + 0.03:
        return _undecided(
            f"the ring of {n} fits best, but seldom steps by {360 / n:.3g}°, as if it stood for a "
            "ring of fewer stops. Try other positions"
        )
    if misfits:
        return _undecided(
            f"{_a(misfits[0])} fits clearly better than the best ring, of {n} positions. "
            "Measure for longer, or try other positions"
        )
    # Each margin, and what to say if it is the one that falls short.
    margins = [
        (
            lead / _RIVAL_MARGIN,
            f"the best ring, of {n} positions, does not clearly beat {_a(free)}. "
            "Measure for longer",
        ),
        (
            direction / _DIRECTION_MARGIN,
            f"the ring of {n} fits best, but its steps are not seen to favour one way round, as "
            "those of a driven rotor must. Measure for longer",
        ),
        (
            2 * (ring.value - contest.static.value) / (2 * MARGIN),
            f"the ring of {n} fits best, but its steps are too few to be told from one molecule "
            "taking over from another. Measure for longer, or dilute the sample",
        ),
        (
            2 * (merit(ring) - contest.free[2].value) / _RIVAL_MARGIN,
            "two levels explain the bursts as well as a ring does. Measure for longer",
        ),
    ]
    unlike = [m for m in behind if m != n and (3 in (m, n) or not 1 / _ALIKE < m / n < _ALIKE)]
    margins += [
        (
            behind[m] / (1.5 * MARGIN),
            f"rings of {n} and of {m} fit about equally well. Measure for longer",
        )
        for m in unlike
    ]
    evidence, doubt = min(margins)
    if evidence < 1:
        return _undecided(doubt, max(evidence, 0.0))

    plausible = tuple(m for m in behind if behind[m] < MARGIN)
    beaten = [f"{lead:.0f} in BIC over the best model that is no ring"] * (lead > 0)
    if out := [m for m in behind if m not in plausible]:
        m = min(out, key=lambda m: behind[m])
        beaten.insert(0, f"{behind[m]:.0f} in 2·log L over a ring of {m}")
    return Ruling(
        verdict="rotor",
        sentence=f"The rotor turns in {_steps(ring, plausible)}. The ring of {n} "
        + (f"leads by {listed(beaten)}" if beaten else "fits")
        + ", and its steps favour one way round.",
        evidence=evidence,
    )


def _steps(trial: Trial, plausible: tuple[int, ...]) -> str:
    ring = ring_of(trial)
    degrees, single = 360 / ring.positions, ring.size_shares(trial.values)[0]
    steps = f"steps of {degrees:.3g}°" + (
        " and its multiples" if single < _NEARLY_ALL_STEPS else ""
    )
    if len(plausible) > 1:
        return f"small steps; {_sizes(plausible)} stops, most likely {ring.positions} ({steps})"
    if ring.form == "substeps":
        angle = round(np.degrees(float(trial.values["substep"])))
        parts = sorted([angle, round(degrees) - angle])
        return f"{steps}, each made of substeps of {parts[1]}° and {parts[0]}°"
    return steps


def _gain(rival: Trial, ring: Trial) -> float:
    """Less twice what the rival's further parameters gain by chance."""
    return 2 * (rival.value - ring.value) - 2 * max(rival.model.n_free - ring.model.n_free, 0)


def _beyond_one_level(contest: Contest, free: Trial) -> float:
    return 2 * max(free.value - contest.free[1].value, 0.0)


def _is_crowded(trial: Trial) -> bool:
    return bool(shared_time(trial.values) > _CROWDED)


def _denial(contest: Contest) -> Ruling | None:
    """No prevailing way was seen. That is an answer only if a driven ring would have shown."""
    best, undriven = contest.best, contest.undriven
    bursts = max(best.likelihood.n_sequences, best.likelihood.n_photons / _PHOTONS_WORTH_A_BURST)
    if bursts < _LEAST_BURSTS:
        return None
    contest.settle_free()
    if _is_undriven_ring_of_three(contest):
        return None

    slack = 2 * _LITTLE if _is_crowded(best) or contest.may_turn else _LITTLE / 2

    def lead_over(rival: Trial, ring: Trial) -> float:
        """Less what the flaws of any model give to many levels."""
        many = rival is not undriven and rival.size > 2
        return _gain(rival, ring) - slack * _beyond_one_level(contest, rival) * many

    rivals = [*contest.free.values(), contest.static, undriven]
    driven = contest.driven(best.value + max(lead_over(r, best) for r in rivals) / 2 - 2 * MARGIN)
    still = max(contest.static.value, held_still(driven).value)
    if bursts >= _LEAST_STATIC_BURSTS and max(driven.value, best.value) - still < MARGIN:
        return Ruling(
            verdict="not-a-rotor",
            sentence="Nothing is seen to turn: levels that stand still explain the bursts as well "
            "as any ring does. Steps far rarer than one a burst would not show, nor would steps "
            "with hardly a photon between them.",
            evidence=bursts / _LEAST_STATIC_BURSTS,
        )
    two = contest.free[2]
    changes = _moving_s(two) * pace_of(two)
    if max(lead_over(each, driven) for each in rivals) < 2 * MARGIN:
        # The driven ring may owe its place to unequal dwells, and not to its direction.
        undriven = max(undriven, without_direction(driven), key=lambda trial: trial.value)
        rivals[-1] = undriven
    aimless = two.bic < driven.bic and driven.value - undriven.value < HINT_OF_DIRECTION
    as_good = aimless or lead_over(two, driven) > -MARGIN
    # A true ring has fewer parameters than two levels. One that loses so may show a hint by chance.
    unproven = two.bic < best.bic - MARGIN and 2 * (best.value - undriven.value) < _DIRECTION_MARGIN
    if changes > _LEAST_CHANGES and (unproven or not contest.may_turn) and as_good:
        return Ruling(
            verdict="not-a-rotor",
            sentence="Nothing is seen to turn: two levels that exchange at random explain about "
            f"{rounded(changes)} changes as well as any driven ring does.",
            evidence=max(changes / _LEAST_CHANGES, lead_over(two, driven) / MARGIN),
        )
    rival = max(rivals, key=lambda each: lead_over(each, driven))
    if (lead := lead_over(rival, driven)) < MARGIN:
        return None
    span = ring_of(driven).least_span_r0
    better = "stepping back and forth at random" if rival is undriven else _a(rival)
    return Ruling(
        verdict="not-a-rotor",
        sentence=f"This is not a driven rotor with {_sizes(contest.rings)} positions: {better} "
        f"fits better, by {2 * (rival.value - driven.value):.0f} in 2·log L, than any such ring "
        f"that makes {100 * DRIVEN[0]:.0f} % of its steps one way"
        + (f" and changes the distance by {span:g} R0 or more." if span else "."),
        evidence=min(lead / MARGIN, bursts / _LEAST_BURSTS),
    )


def _is_undriven_ring_of_three(contest: Contest) -> bool:
    """Three levels that all exchange alike are a ring, whether it is driven or not."""
    ring = contest.undriven
    return (
        ring_of(ring).positions == 3
        and ring.bic < contest.best_free.bic
        and max(contest.free[2].value, contest.static.value) < ring.value - 2 * MARGIN
        and held_still(ring).value < ring.value - 2 * MARGIN
    )


def _undecided(doubt: str, evidence: float = 0.0) -> Ruling:
    return Ruling(verdict="undecided", sentence=f"Undecided: {doubt}.", evidence=evidence)


def _moving_s(free: Trial) -> float:
    values = free.values
    return float(free.likelihood.duration_s * (1 - values[IDLE]) * (1 - values[DONOR_ONLY]))


def _goes_round(free: Trial) -> bool:
    """Whether steps and their reverses are out of balance in the steady state."""
    # A level that is left within a time step is the blur of a jump.
    lasting = np.flatnonzero(free.rates_per_s.sum(axis=1) * free.evidence.scales.step_s < 1)
    rates = rates_among(free.rates_per_s, lasting)
    balance = np.vstack([(rates - np.diag(rates.sum(axis=1))).T, np.ones(lasting.size)])
    steady = np.linalg.lstsq(balance, np.eye(lasting.size + 1)[-1])[0].clip(0)
    # Twins are one level. A cycle among them only shapes its dwells.
    levels = free.levels[lasting]
    kinds = np.searchsorted(np.sort(levels)[1:][np.diff(np.sort(levels)) > _TWINS], levels, "right")
    merged = np.eye(lasting.size)[kinds]
    steps = merged.T @ (_moving_s(free) * steady[:, None] * rates) @ merged
    np.fill_diagonal(steps, 0)
    net, both = np.abs(steps - steps.T), steps + steps.T + 1e-100
    chi2 = np.sum(net**2 / both) / 2
    return bool(net.sum() > _LEAST_NET_FLOW * both.sum() and chi2 > _LEAST_FLOW_CHI2)


def _a(trial: Trial) -> str:
    return f"a {name_of(trial)}" + " levels" * (trial.size > 1)


def _sizes(positions: Iterable[int]) -> str:
    """Such as "13, 14 or 15" and "3 or 8 to 17"."""
    sizes = np.array(sorted(positions))
    runs = np.split(sizes, np.flatnonzero(np.diff(sizes) > 1) + 1)
    words = [[f"{run[0]} to {run[-1]}"] if run.size > 4 else list(run) for run in runs]
    return listed([word for each in words for word in each], "or")
