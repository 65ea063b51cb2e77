"""The answer about a sample in plain sentences, and the few doubts that change what to do."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..hmm.results import FitCheck
from .answer import Answer
from .counting import Count, worth
from .evidence import Scales
from .results import SampleFit
from .rule import LEAKAGE_REACH
from .trials import Trial

_NUMBERS = ("No", "One", "Two", "Three", "Four", "Five", "Six", "Seven", "Eight")
_WORTH_A_WORD = 0.05
_CROWDED = 0.25
_WORTH_A_NOTE = 0.01
TOLERABLE_MISFIT = 0.1


def listed(items: Iterable[object], word: str = "and") -> str:
    *others, last = map(str, items)
    return f"{', '.join(others)} {word} {last}" if others else last


def rounded(value: float) -> str:
    """Two digits, without an exponent."""
    return np.format_float_positional(value, 2, fractional=False, trim="-")


def sentence_of(fit: SampleFit, scales: Scales, bursts: int) -> str:
    if fit.bursts_needed:
        return (
            f"Undecided: {bursts} burst{'s are' if bursts != 1 else ' is'} too few to count the "
            "conformations and to tell whether they exchange. "
            f"About {fit.bursts_needed} are needed."
        )
    if fit.n_states == 0:
        return _without_both_dyes(fit, scales)
    several = fit.n_states > 1
    number = _NUMBERS[fit.n_states] if fit.n_states < len(_NUMBERS) else fit.n_states
    levels = [f"{level:.2f}" for level in fit.levels]
    if several and fit.dynamics == "static":
        levels = [
            f"{at} ({100 * share:.0f} %)" for at, share in zip(levels, fit.first_state, strict=True)
        ]
    words = f"{number} conformation{'s' * several}, at {listed(levels)}, which "
    if fit.dynamics == "dynamic":
        dwells = (rounded(ms) if np.isfinite(ms) else "unmeasurably many" for ms in fit.dwells_ms)
        words += f"exchange, with dwells of {listed(dwells)} ms"
        words += ", mostly one way round." if fit.cycle and fit.cycle.directed else "."
    else:
        words += f"do{'es' * (not several)} not change within a burst."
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
        f"The sample has no acceptor, or none near enough for FRET: the level of {level:.3f} is "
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


def notes_of(answer: Answer, count: Count) -> Iterator[str]:
    """On the levels that fit significantly, but fall short of a conformation."""
    reading = answer.reading
    trial, shares = reading.trial, reading.trial.photon_shares()
    if answer.mean_rates:
        yield (
            f"The molecules differ in speed, as if {100 * trial.values['idle']:.0f} % stood still. "
            "The bursts are too short to tell still from slow, so the rates are the mean of all."
        )
    for state in reading.rare[shares[reading.rare] > _WORTH_A_NOTE] if reading.main.size else ():
        yield f"{_share_near(trial, state)}: too little to count as a conformation."
    rejected = count.fits.get(count.best.trial.size + 1)
    if not rejected or not rejected.flaw or worth(rejected.trial, count.best.trial) < 1:
        return
    larger, flaw = rejected.trial, rejected.flaw
    levels, state, rates = larger.levels, flaw.state, larger.rates_per_s
    if flaw.kind == "rare" and larger.photon_shares()[state] > _WORTH_A_NOTE:
        yield (
            f"{_share_near(larger, state)}, in visits of {rounded(1e3 / rates[state].sum())} ms: "
            "too little to count as a conformation. Blinks and neighbours can look like that."
        )
    elif flaw.kind == "brief":
        yield (
            f"Stretches of {rounded(1e3 / rates[state].sum())} ms lie near "
            f"{levels[state]:.2f}. They are too brief to be told from steps or blinks that "
            "blur, and are no conformation."
        )
    elif flaw.kind == "unresolved":
        twins = np.argsort(np.abs(levels - levels[state]))[:2]
        slower, faster = np.sort(np.delete(rates[twins], twins, axis=1).sum(axis=1))
        words = (
            f"Levels of {listed(f'{each:.2f}' for each in np.sort(levels[twins]))} are not resolved"
        )
        if faster > 3 * slower and faster * larger.evidence.scales.burst_s > 0.5:
            yield f"{words}. They count as one conformation, whose dwell is not exponential."
        else:
            yield f"{words}. They count as one conformation, and add to its width."


def _share_near(trial: Trial, state: int) -> str:
    shares = trial.photon_shares()
    share = shares[state] / shares.sum()
    return f"{100 * share:.1f} % of the signal lies near {trial.levels[state]:.2f}"


def doubts_of(fit: SampleFit, scales: Scales) -> Iterator[str]:
    if fit.bursts_needed or fit.n_states == 0:
        return
    if not fit.converged:
        yield "The fit did not converge, so its intervals may be off. Measure for longer."
    yield from misfit_of(fit.check)
    if not scales.two_lasers and fit.levels[0] < LEAKAGE_REACH + scales.calibration.leakage:
        stays = fit.dynamics == "static"
        if stays or fit.levels[0] < (fit.sample["donor_only_level"] or 0) + 0.1:
            yield (
                f"With one laser, the level of {fit.levels[0]:.2f} cannot be told for sure from a "
                f"{'missing' if stays else 'dark'} acceptor. Measure with ALEX or PIE before "
                f"quoting its {'share' if stays else 'rates'}."
            )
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


def misfit_of(check: FitCheck | None) -> Iterator[str]:
    if check and not check.passed:
        yield (
            f"The model misplaces {100 * check.misfit:.0f} % of the runs of {check.misfit_photons} "
            f"photons: there are more near {check.misfit_level:.2f} than it allows. Look at the "
            "report's check of the fit, and try one conformation more with --conformations."
        )
