"""The other readings that the data allow, and why each model was taken or not."""

from collections.abc import Iterable, Iterator

import numpy as np

from .. import criteria
from ..criteria import CLEAR, Alternative, Dynamics
from ..hmm.results import FitCheck, View
from .answer import Answer
from .conformations import distance_r0
from .parts import ACCEPTOR_BLINKS, DONOR_ONLY, IDLE, leakage_level, shared_time
from .reading import Doubt, as_given
from .results import SampleFit
from .selection import Rung, Selection
from .wording import capital, listed, rounded

_TWO_LASERS = "ALEX or PIE would decide."
_REMEDIES = {
    "share": "A condition that fills it, or a purer sample, would decide.",
    "end": _TWO_LASERS,
    "duration": "More light, or shorter bins, would decide.",
    "peak": "More light, or dyes placed so that the levels lie further apart, would decide.",
}
_HIDDEN = (
    "A level may hide several states, or molecules may differ in speed. The rates are then means. "
    "A condition that changes one step alone would decide."
)
_UNSEEN = "Levels that are too close or too brief to be seen may exchange. More light would decide."
_MEANINGS = {
    "histogram": "A level may be missing or misplaced. Try one more with --conformations.",
    "stoichiometry": "Molecules of one level may differ in their dyes. Lifetimes would decide.",
    "covariance": _HIDDEN,
    "dwells": _HIDDEN,
}


def alternatives_of(answer: Answer, selection: Selection) -> tuple[Alternative, ...]:
    dynamics: Dynamics = "dynamic" if answer.dynamic else "static"
    found: dict[tuple[int, Dynamics], Alternative] = {}
    readings = [(levels, dynamics, why) for levels, why in _other_counts(answer, selection)]
    for levels, kind, why in (*readings, *_other_dynamics(answer)):
        levels = tuple(sorted(map(float, levels)))
        kind = kind if len(levels) > 1 or kind != "dynamic" else "static"
        found.setdefault((len(levels), kind), Alternative(levels=levels, dynamics=kind, why=why))
    return tuple(found.values())


def _other_counts(answer: Answer, selection: Selection) -> Iterator[tuple[Iterable[float], str]]:
    trial, best, scales = answer.trial, selection.taken[-1], answer.trial.data.scales
    levels, values = trial.levels[answer.main], trial.values
    dark = float(values["dark_level"])
    unsure = not scales.two_lasers and dark > leakage_level(scales) + criteria.USUAL_LEAKAGE
    if unsure and values[DONOR_ONLY] > criteria.LEAST_SHARE:
        why = (
            f"What is taken for a donor alone lies at {dark:.2f}, which may as well be a "
            f"conformation: one laser cannot tell. {_TWO_LASERS} So would the leakage of a sample "
            "without an acceptor, given as --leakage."
        )
        yield [dark, *levels], why
    if not levels.size:
        return

    doubts = filter(None, (as_given(trial, answer.main).weakest, best.reading.weakest))
    if (doubt := min(doubts, key=lambda each: each.margin, default=None)) and doubt.margin < CLEAR:
        yield doubt.resolved().levels, f"{capital(flaw_of(doubt))}. {_remedy(doubt, answer)}"
    before = selection.taken[-2].reading if len(selection.taken) > 1 else best.reading
    if before.main.size < levels.size and best.significance() < CLEAR:
        yield before.conformations.levels, f"The last level gains little. {_longer(best)}"
    if (blinking := selection.with_blinks) and blinking.main.size < levels.size:
        share = 100 * blinking.trial.values[ACCEPTOR_BLINKS]
        yield (
            blinking.conformations.levels,
            (
                f"The lowest level may be an acceptor that is dark for {share:.0f} % of the time. "
                + _TWO_LASERS
            ),
        )

    if trial.blinks_may_be_a_level:
        share = 100 * values[ACCEPTOR_BLINKS]
        why = f"The acceptor seems dark for {share:.0f} % of the time, which may be a low level. "
        yield [dark, *levels], why + _TWO_LASERS

    for rung in selection.rungs.values():
        near = [each for each in rung.reading.failed if each.margin > 1 / CLEAR]
        finer = near[0].states if near else rung.reading.conformations
        if finer.levels.size > levels.size and rung.significance(criteria.FALSE_PART) >= 1:
            why = f"The photons hint at one level more. {_longer(rung)}"
            if near:
                why = f"It fits better, but {flaw_of(near[0])}. {_remedy(near[0], answer)}"
            yield finer.levels, why

    # Neither a width nor standing still has a witness of its own.
    limits = answer.errors.interval(lambda theta: trial.model.widths_r0(trial.model.values(theta)))
    widths_r0 = np.maximum(np.abs(limits).max(axis=1), CLEAR**0.5 * trial.widths_r0)[answer.main]
    if widths_r0.max() > criteria.WIDEST_R0:
        state = int(widths_r0.argmax())
        reach_r0 = criteria.WIDEST_R0 * np.array([0.8, -0.8])
        halves = 1 / (1 + (distance_r0(levels[state]) + reach_r0) ** 6)
        why = (
            f"The level at {levels[state]:.2f} may be wide enough to be two. More data, or dyes "
            "placed so that levels lie further apart, would decide."
        )
        if np.ptp(halves) > criteria.LEAST_GAP:
            yield [*np.delete(levels, state), *halves], why
    if values[IDLE] > criteria.MOST_IDLE:
        why = (
            f"The {100 * values[IDLE]:.0f} % that seem to stand still may be in a lasting state of "
            "their own. Longer bursts, or a purer sample, would decide."
        )
        yield [*levels, levels[values["idle_first"][answer.main].argmax()]], why


def alternatives_by_views(check: FitCheck | None, fit: SampleFit) -> Iterator[Alternative]:
    """What the plain views that fail, or nearly do, leave possible."""
    seen: dict[tuple[Dynamics, str], list[str]] = {}
    for view in check.views if check and fit.n_states else ():
        if view.margin >= (1 / CLEAR if contradicts(view, fit) else 1):
            decays = view.name == "covariance" and fit.dynamics == "static"
            dynamics: Dynamics = "dynamic" if decays else fit.dynamics
            meaning = _UNSEEN if decays else _MEANINGS[view.name]
            seen.setdefault((dynamics, meaning), []).append(view.sentence)
    for (dynamics, meaning), sentences in seen.items():
        why = f"{capital('; '.join(sentences))}. {meaning}"
        yield Alternative(levels=tuple(fit.levels.tolist()), dynamics=dynamics, why=why)


def contradicts(view: View, fit: SampleFit) -> bool:
    """Whether a misfit there speaks against the levels, or against "static"."""
    return view.name == "histogram" or (view.name == "covariance" and fit.dynamics == "static")


def _other_dynamics(answer: Answer) -> Iterator[tuple[Iterable[float], Dynamics, str]]:
    significance, beyond_others = answer.exchange
    if not 1 / CLEAR < min(answer.exchange) < CLEAR:
        return
    why = f"The evidence of transitions is weak. {_more_data(significance)}"
    if beyond_others < significance:
        why = (
            "Transitions are about as rare as a second molecule in the focus, which looks like "
            "one. A sample diluted three times would decide."
        )
    yield answer.trial.levels[answer.main], "static" if answer.dynamic else "dynamic", why


def why_of(rung: Rung, selection: Selection) -> str:
    """Why the best fit of one number of states was taken or not."""
    size, best = rung.reading.trial.size, selection.best
    needed = criteria.needed_for_state(size)
    gain = f"its last state gains {rung.deviance:.0f} in deviance, where {needed:.0f} are needed"
    if size == best.trial.size:
        asked = "as asked" if selection.sizes else "since no further level passes the tests"
        return f"Taken: {gain}." if np.isfinite(rung.deviance) else f"Taken, {asked}."
    if size < best.trial.size:
        return f"Not taken: the model with {best.trial.size} states fits significantly better."
    if rung.significance() < 1:
        return f"Not taken: {gain}."
    flaws = listed(map(flaw_of, rung.reading.failed)) if rung.reading.failed else ""
    return f"Not taken: {flaws or 'it has no more conformations, or not as many as asked'}."


def flaw_of(doubt: Doubt) -> str:
    states, state = doubt.states, doubt.state
    level, share = f"{states.levels[state]:.2f}", f"{100 * states.shares[state]:.1f} %"
    barely = "barely " if doubt.margin >= 1 else "not "
    return {
        "share": f"the level near {level} has only {share} of the signal",
        "end": f"the level near {level}, with {share} of the signal, is {barely}told from "
        "molecules that lack a dye",
        "duration": f"visits to {level} last only "
        f"{rounded(1e3 / max(states.rates_per_s[state].sum(), 1e-9))} ms, like a blur",
        "peak": f"the levels {level} and {states.levels[doubt.neighbour]:.2f} are {barely}resolved",
    }[doubt.test]


def _remedy(doubt: Doubt, answer: Answer) -> str:
    if doubt.test == "share" and shared_time(answer.trial.values) > criteria.LEAST_SHARE:
        return "If two molecules at once make it, it shrinks in a sample diluted three times."
    return _REMEDIES[doubt.test]


def _longer(rung: Rung) -> str:
    return _more_data(rung.significance())


def _more_data(margin: float) -> str:
    return f"About {np.ceil(2 * CLEAR / margin):.0f} times the data would decide."
