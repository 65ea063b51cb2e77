"""From the fitted competitors to a verdict.

BIC alone favours whichever model is smaller when the data are few. So a verdict needs a
margin in BIC, and also one in likelihood that no difference in size can explain.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..arrays import Floats
from ..hmm.optimise import Climb
from ..hmm.search import bic_of
from ..hmm.spectrum import Spectrum
from .contest import Contest, RingFit

Verdict = Literal["rotor", "not-a-rotor", "undecided"]

# In units of BIC, or of twice the log likelihood.
MARGIN = 10.0
# Over a free model the ring needs less, since it must also show a direction.
_RIVAL_MARGIN = 6.0
# A static mixture counts only once this many bursts have had the chance to show a step.
_LEAST_STATIC_BURSTS = 100
# Many stops can also stand for a few that lie differently in each molecule. Then no step goes
# to the next stop, so at least this share of them must.
_LEAST_SINGLE_STEPS = 0.1
_NEARLY_ALL_STEPS = 0.75
# A free model goes round if so much of its flow is net, with so large a χ² against none.
_LEAST_NET_FLOW, _LEAST_FLOW_CHI2 = 0.25, 30.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Ruling:
    verdict: Verdict
    positions: int | None
    sentence: str
    evidence: float
    """The weakest of the margins, as a multiple of what it must be. A verdict needs 1."""


def competitors(contest: Contest) -> dict[str, Climb]:
    rings = {f"ring of {n}": contest.ring(n).climb for n in contest.pure}
    free = {f"free HMM of {size}": climb for size, climb in contest.free.items() if size > 1}
    static = {f"static mixture of {size}": climb for size, climb in contest.static.items()}
    return rings | free | static | {"single level": contest.free[1]}


def _lead_in_likelihood(winner: Climb, loser: Climb) -> float:
    """The lead in BIC, without what the winner owes to being the smaller model."""
    return min(bic_of(loser) - bic_of(winner), 2 * (winner.log_likelihood - loser.log_likelihood))


def _direction_margin(positions: int) -> float:
    """An undriven ring passes this by chance less than once in 200 times.

    Each size of step but a half turn gains one parameter from a direction.
    """
    return 5.0 + 3.0 * ((positions - 1) // 2)


def rule(contest: Contest) -> Ruling:
    everyone = competitors(contest)
    n, *other_rings = contest.ranking()
    ring = contest.ring(n)
    name = min((name for name in everyone if "ring" not in name), key=lambda k: bic_of(everyone[k]))
    rival, lead = everyone[name], bic_of(everyone[name]) - ring.bic

    refutation = min(_lead_in_likelihood(rival, contest.richest[m].climb) for m in contest.pure)
    if lead < -MARGIN and refutation >= 2 * MARGIN and not _is_uneven_ring(contest, name):
        if "free" in name and _goes_round(rival):
            return _undecided(
                f"the levels follow each other one way round, as a rotor's do, but a {name} levels "
                f"fits better than any ring of {_listed(sorted(contest.pure))}. The molecules may "
                "differ in geometry, or share the focus. Dilute the sample, or try other positions"
            )
        return Ruling(
            verdict="not-a-rotor",
            positions=None,
            sentence=f"This is not a rotor with {_listed(sorted(contest.pure))} positions: "
            f"a {name} levels fits better than any such ring, by {-lead:.0f} in BIC.",
            evidence=refutation / (2 * MARGIN),
        )

    direction = contest.gain_from_direction(ring)
    if (
        "static" in name
        and direction < _direction_margin(n)
        and _lead_in_likelihood(ring.climb, rival) < MARGIN
        and contest.likelihood.n_sequences >= _LEAST_STATIC_BURSTS
    ):
        return Ruling(
            verdict="not-a-rotor",
            positions=None,
            sentence=f"Nothing is seen to turn: a {name} levels explains the bursts as well as any "
            "ring does. Steps far rarer than one a burst would not show.",
            evidence=contest.likelihood.n_sequences / _LEAST_STATIC_BURSTS,
        )

    shares = _step_shares(ring)
    if lead > 0 and shares[0] < _LEAST_SINGLE_STEPS:
        return _undecided(
            f"the ring of {n} fits best, but hardly ever steps by {360 / n:.3g}°. Its commonest "
            f"step is {360 / n * (shares.argmax() + 1):.3g}°, as if a ring of fewer stops lay "
            "differently in each molecule"
        )

    # A molecule that takes over from another looks like a step, and a few may go one way by chance.
    over_static = min(_lead_in_likelihood(ring.climb, each) for each in contest.static.values())
    # Each margin, and what to say if it is the one that falls short.
    margins = [
        (lead / _RIVAL_MARGIN, _why_rival_holds(contest, name, n, lead)),
        (
            direction / _direction_margin(n),
            f"the ring of {n} fits best, but its steps are not seen to favour one way round, as "
            "those of a driven rotor must. Measure for longer",
        ),
        (
            over_static / (2 * MARGIN),
            f"the ring of {n} fits best, but its steps are too few to be told from one molecule "
            "taking over from another. Measure for longer, or dilute the sample",
        ),
    ]
    for m in other_rings:
        other = contest.ring(m)
        # A ring of 12 can do all that a ring of 3 can, so only its size speaks against it.
        ahead = other.bic - ring.bic
        if m % n:
            ahead = min(ahead, _lead_in_likelihood(ring.climb, contest.pure[m].climb))
            ahead = min(
                ahead, _lead_in_likelihood(contest.richest[n].climb, contest.richest[m].climb)
            )
        margins.append(
            (ahead / MARGIN, f"rings of {n} and of {m} fit about equally well. Measure for longer")
        )
    evidence, doubt = min(margins)
    if evidence < 1:
        return _undecided(doubt, max(evidence, 0.0))
    steps = f"{360 / n:.3g}°" + ("" if shares[0] >= _NEARLY_ALL_STEPS else " and its multiples")
    beaten = [f"{contest.ring(m).bic - ring.bic:.0f} over a ring of {m}" for m in other_rings]
    beaten.append(f"{lead:.0f} over the best model that is no ring")
    return Ruling(
        verdict="rotor",
        positions=n,
        sentence=f"The rotor turns in steps of {steps}: a ring of {n} positions leads in "
        f"BIC by {_listed(beaten, 'and')}, and its steps favour one way round.",
        evidence=evidence,
    )


def _undecided(doubt: str, evidence: float = 0.0) -> Ruling:
    sentence = f"Undecided: {doubt}."
    return Ruling(verdict="undecided", positions=None, sentence=sentence, evidence=evidence)


def _step_shares(ring: RingFit) -> Floats:
    """Of steps by 1, 2, ... stops, both ways together."""
    jumps = np.arange(1, ring.model.positions)
    rates = np.bincount(np.minimum(jumps, jumps[::-1]) - 1, ring.numbers["jumps"] ** 2 + 1e-100)
    return rates / rates.sum()


def _goes_round(free: Climb) -> bool:
    """Whether steps and their reverses are out of balance in the steady state."""
    rates = free.parameters.kinetics
    steady = Spectrum(rates).transition(1e12)[0]
    steps = free.likelihood.duration_s * steady[:, None] * rates
    net, both = np.abs(steps - steps.T), steps + steps.T + 1e-100
    chi2 = np.sum(net**2 / both) / 2
    return bool(net.sum() > _LEAST_NET_FLOW * both.sum() and chi2 > _LEAST_FLOW_CHI2)


def _is_uneven_ring(contest: Contest, name: str) -> bool:
    """Whether the winner is a one-way cycle that differs from a ring of 3 only in its rates."""
    if name != "free HMM of 3" or 3 not in contest.pure:
        return False
    rates = contest.free[3].parameters.kinetics
    one_way, other_way = rates[[0, 1, 2], [1, 2, 0]], rates[[1, 2, 0], [0, 1, 2]]
    return bool((one_way > 2 * other_way).all() or (other_way > 2 * one_way).all())


def _why_rival_holds(contest: Contest, name: str, positions: int, lead: float) -> str:
    if name == "single level":
        return "only one level is seen. The molecules stand still, or step too fast for the photons"
    if lead < 0 and _is_uneven_ring(contest, name):
        return (
            "three levels follow each other in a cycle, as in steps of 120°, but with unequal "
            "dwells, which no ring has. `analyze --states 3` gives them"
        )
    return (
        f"the best ring, of {positions} positions, does not clearly beat a {name} levels. "
        "Measure for longer"
    )


def _listed(items: list[int] | list[str], word: str = "or") -> str:
    *others, last = map(str, items)
    return f"{', '.join(others)} {word} {last}" if others else last
