"""The answer of a comparison, in a sentence."""

import numpy as np

from ..sample.wording import listed
from .contrasts import Quantity
from .results import Comparison

_LABELS = {
    "level": "level {}",
    "share": "share of {}",
    "exit": "rate of leaving {}",
    "rate": "rate {} to {}",
    "pace": "mean rate",
    "idle": "idle share",
    "step": "rate of steps",
}
_MOST_NAMES = 4
LEAST_RATIO = 0.01
"""A lower limit under this says nothing."""


def label_of(quantity: Quantity) -> str:
    return _LABELS[quantity.kind].format(*(state + 1 for state in quantity.states))


def sentence_of(comparison: Comparison) -> str:
    names, differs = comparison.names, comparison.differs
    among = f"between {listed(names)}"
    if len(names) > _MOST_NAMES:
        among = f"among the {len(names)} conditions"
    if not (tested := list(comparison.family_p_values)):
        return "Nothing can be compared: fewer than two conditions give a number."
    if comparison.quantities[0].kind == "step":
        verdict = "differs" if differs else "does not differ significantly"
        return (
            f"The rotor's dwell {verdict} {among}. {_example(comparison.quantities[0], comparison)}"
        )
    if not differs:
        words = f"No difference in {listed(tested, 'or')} is found {among}."
        broadest = [each for each in comparison.quantities if each.kind == "pace"]
        return " ".join([words, *(_example(each, comparison) for each in broadest)])
    words = f"The {listed(differs)} differ {among}"
    if others := [family for family in tested if family not in differs]:
        words += f"; no difference in {listed(others, 'or')} is found"
    surest = {each.family: each for each in reversed(comparison.differing)}
    return " ".join([f"{words}.", *(_example(surest[family], comparison) for family in differs)])


def _example(quantity: Quantity, comparison: Comparison) -> str:
    """The first condition that has it, and the one that lies farthest from that."""
    first, *others = np.flatnonzero(quantity.known).tolist()
    if not others:
        return ""
    farthest = max(others, key=lambda k: abs(quantity.scaled[k] - quantity.scaled[first]))
    there, here = comparison.names[farthest], comparison.names[first]
    label, values = label_of(quantity), quantity.values
    if quantity.kind == "level":
        gap, limits = quantity.difference(farthest, first)
        low, high = np.sort(np.sign(gap) * limits)
        side = "higher" if gap > 0 else "lower"
        by = f"{abs(gap):.3f} ({low:.3f} to {high:.3f})"
        return f"In {there}, {label} is {by} {side} than in {here}."
    if quantity.family == "shares":
        return (
            f"The {label} is {100 * values[farthest]:.0f} % in {there} and "
            f"{100 * values[first]:.0f} % in {here}."
        )
    ratio, (low, high) = quantity.ratio(farthest, first)
    if quantity.kind == "step":
        label, (ratio, (low, high)) = "dwell", quantity.ratio(first, farthest)
    if low < LEAST_RATIO and np.isinf(high):
        return f"The {label} is too uncertain to give a ratio."
    times = f"{ratio:.2f} ({low:.2f} to {high:.2f})" if np.isfinite(high) else f"over {low:.2f}"
    return f"In {there}, the {label} is {times} times that in {here}."
