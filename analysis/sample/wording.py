"""The answer about a sample in plain sentences, and the few doubts that change what to do."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from .. import criteria
from . import parts
from .answer import Answer
from .prepared import Scales
from .results import SampleFit

_NUMBERS = ("No", "One", "Two", "Three", "Four", "Five", "Six", "Seven", "Eight")
_WORTH_A_WORD, _CROWDED = 0.05, 0.25
_BOUNDED = {
    parts.SPREAD: "the spread between molecules",
    parts.WANDER: "the wander of a molecule's level",
    parts.ACCEPTOR_BLINKS: "the acceptor's blinking",
    parts.LONG_BLINKS: "the acceptor's long blinks",
    parts.DONOR_BLINKS: "the donor's blinking",
    parts.ACCEPTOR_BLEACHING: "the acceptor's bleaching",
    parts.DONOR_BLEACHING: "the donor's bleaching",
    parts.TAKEOVER: "the rate at which another molecule takes over",
    parts.PAIRS: "the time with two molecules",
    parts.COMPANY: "the time beside a dimmer molecule",
}


def listed(items: Iterable[object], word: str = "and") -> str:
    *others, last = map(str, items)
    return f"{', '.join(others)} {word} {last}" if others else last


def capital(clause: str) -> str:
    return clause[0].upper() + clause[1:]


def rounded(value: float) -> str:
    """Two digits, without an exponent."""
    return np.format_float_positional(value, 2, fractional=False, trim="-")


def reading_of(levels: Sequence[float], dynamics: str, shares: Sequence[float] = ()) -> str:
    """Such as "Two conformations, at 0.30 and 0.70, which exchange"."""
    count, words = len(levels), [f"{level:.2f}" for level in levels]
    if count > 1 and len(shares):
        words = [f"{at} ({100 * share:.0f} %)" for at, share in zip(words, shares, strict=True)]
    reading = f"{_NUMBERS[count] if count < len(_NUMBERS) else count} conformation"
    reading += f"{'s' * (count > 1)}, at {listed(words)}" if count else ""
    return reading + {
        "dynamic": ", which exchange" if count > 1 else ", with exchange within it",
        "static": f", which do{'es' * (count == 1)} not change within a burst",
    }.get(dynamics, "")


def sentence_of(fit: SampleFit, scales: Scales, bursts: int) -> str:
    shares = fit.first_state.tolist() if fit.dynamics == "static" else ()
    words = reading_of(fit.levels.tolist(), fit.dynamics, shares)
    if fit.bursts_needed:
        return (
            f"Undecided (open): {bursts} burst{'s are' if bursts != 1 else ' is'} too few to count "
            f"the conformations and to tell whether they exchange. About {fit.bursts_needed} are "
            f"needed. The best reading so far: {words.lower()}."
        )
    if fit.n_states == 0:
        return _without_both_dyes(fit, scales).replace(".", f" ({fit.confidence}).", 1)
    if fit.dynamics == "dynamic":
        dwells = (rounded(ms) if np.isfinite(ms) else "unmeasurably many" for ms in fit.dwells_ms)
        words += f", with dwells of {listed(dwells)} ms"
        words += ", mostly one way round" * bool(fit.cycle and fit.cycle.directed)
    words += f" ({fit.confidence})."
    return " ".join([words, *_of_the_molecules(fit), *_of_what_is_ruled_out(fit)])


def _without_both_dyes(fit: SampleFit, scales: Scales) -> str:
    if (fit.sample["acceptor_only_share"] or 0) > fit.sample["donor_only_share"]:
        return "The sample has no donor, so there is no FRET to measure. Check the labelling."
    level = fit.sample["donor_only_level"] or 0.0
    if scales.two_lasers:
        return (
            "The sample has no acceptor: nothing answers the acceptor's own laser. The level of "
            f"{level:.3f} is the donor's leakage."
        )
    return (
        f"The sample has no acceptor, or none near enough for FRET. The level of {level:.3f} is "
        "what a donor's leakage gives. One laser cannot tell which; ALEX or PIE can."
    )


def _of_the_molecules(fit: SampleFit) -> Iterator[str]:
    kinds = {
        "donor_only_share": "of the molecules lack an acceptor",
        "acceptor_only_share": "lack a donor",
        "idle_share": "of those with both dyes stand still",
    }
    shares = {words: fit.sample[key] or 0 for key, words in kinds.items()}
    said = [
        f"{100 * share:.0f} % {words}" for words, share in shares.items() if share >= _WORTH_A_WORD
    ]
    if said:
        said[0] = said[0].replace("% lack", "% of the molecules lack")
        yield f"{listed(said)}."


def _of_what_is_ruled_out(fit: SampleFit) -> Iterator[str]:
    if not (out := fit.ruled_out):
        return
    slowest, fastest = rounded(out.slowest_per_s), rounded(out.fastest_per_s)
    if out.gap is None:
        yield f"Exchange among the conformations faster than {slowest} per s is ruled out."
    else:
        rates = f"about {slowest}" if slowest == fastest else f"{slowest} to {fastest}"
        rates = rates if out.slowest_per_s else f"any rate up to {fastest}"
        yield (
            f"Exchange between two equally filled levels {out.gap:g} apart is ruled out "
            f"at {rates} per s."
        )


def notes_of(answer: Answer) -> Iterator[str]:
    """On the states that are no conformations, and the parts that have ended at their bounds."""
    trial, main, shares = answer.trial, answer.main, answer.trial.photon_shares()
    if answer.mean_rates and answer.dynamic:
        yield (
            f"The molecules differ in speed, as if {100 * trial.values[parts.IDLE]:.0f} % stood "
            "still. The bursts are too short to tell still from slow, so the rates are the mean "
            "of all."
        )
    for state in np.setdiff1d(np.arange(trial.size), main) if main.size else ():
        yield (
            f"{100 * shares[state] / shares.sum():.1f} % of the signal lies near "
            f"{trial.levels[state]:.2f}: too little to count as a conformation."
        )
    if trial.dims:
        yield "S varies within bursts, as where the donor flickers or the lasers' foci differ."
    told = (part for part in _BOUNDED if part != parts.DONOR_BLINKS or not trial.dims)
    bounded = [_BOUNDED[part] for part in told if trial.at_bound(part)]
    widest_r0 = trial.widths_r0.max()
    if widest_r0 > 0.95 * criteria.WIDEST_R0 and not trial.at_bound(parts.SPREAD):
        bounded.insert(0, _BOUNDED[parts.SPREAD])
    if bounded:
        yield (
            f"At the most that the model allows, and so only a lower limit: {listed(bounded)}. "
            "The sample may hold more than the model has."
        )


def doubts_of(fit: SampleFit, scales: Scales) -> Iterator[str]:
    if fit.bursts_needed or fit.n_states == 0:
        return
    if not fit.converged:
        yield "The fit did not converge, so its intervals may be off. Measure for longer."
    if fit.sample["pair_share"] > _CROWDED:
        yield (
            f"For {100 * fit.sample['pair_share']:.0f} % of the time the light is that of two "
            "molecules at once, or of none of the conformations. Dilute or purify the sample."
        )
    if fit.dynamics == "dynamic":
        slow = np.flatnonzero(
            fit.dwells_ms > 1e3 / max(scales.arrivals_per_s, 0.2 / scales.burst_s)
        )
        if slow.size:
            yield (
                f"State {listed(slow + 1)} is left so seldom that a second molecule in the burst "
                "could account for it. Quote that dwell as a lower limit."
            )
