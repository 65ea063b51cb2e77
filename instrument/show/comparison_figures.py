"""The figures of a comparison, each drawn into an axes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ...analysis.arrays import Floats
from ...analysis.comparison.contrasts import Family, Quantity
from ...analysis.comparison.series import amounts_of
from ...analysis.comparison.wording import label_of
from ...analysis.errors import InputError
from ..jobs.compare import ComparisonResult
from .drawing import MODEL_COLOUR, say_empty, state_colour

_AXIS_LABELS = {"levels": "Level (uncorrected E)", "rates": "Rate / (1/s)", "shares": "Share"}
_LONGEST_NAME = 24
# Amounts that span more than this factor are drawn on a logarithmic axis.
_WIDE = 30


def rates_of(result: ComparisonResult) -> list[Quantity]:
    return [each for each in result.comparison.quantities if each.kind in ("rate", "step")]


def _shown(result: ComparisonResult, family: Family) -> list[Quantity]:
    """Of many conformations, the rates of leaving stand for the single ones."""
    quantities = [each for each in result.comparison.quantities if each.family == family]
    kinds = {each.kind for each in quantities}
    hidden = ("pace", "rate") if "exit" in kinds else ("pace",)
    return [each for each in quantities if each.kind not in hidden]


def _points(axes: Axes, places: Any, values: Floats, limits: Floats, **style: Any) -> None:
    axes.vlines(places, *limits.T, color=style["color"], linewidth=1.2)
    axes.plot(places, values, "o", markersize=4, **style)


def _by_condition(axes: Axes, names: Any, rows: list[tuple[Quantity, Floats, Floats]]) -> None:
    for number, (each, values, limits) in enumerate(rows):
        shift = 0.4 * ((number + 0.5) / len(rows) - 0.5)
        colour = state_colour(each.states[0]) if each.states else MODEL_COLOUR
        places = np.arange(len(names)) + shift
        _points(axes, places, values, limits, color=colour, label=label_of(each))
    short = [n if len(n) <= _LONGEST_NAME else f"{n[: _LONGEST_NAME - 1]}…" for n in names]
    slanted: Any = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    crowded = len(short) * max(map(len, short)) > 30
    axes.set_xticks(range(len(short)), short, parse_math=False, **(slanted if crowded else {}))
    axes.set_xlim(-0.5, len(short) - 0.5)
    place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1.0), "ncols": 2}
    axes.legend(frameon=False, fontsize=8, handletextpad=0.1, columnspacing=0.8, **place)


def draw_conditions(result: ComparisonResult, axes: Axes, family: Family = "rates") -> None:
    """The "levels", "rates" or "shares" of each condition."""
    if not (shown := _shown(result, family)):
        say_empty(axes, f"No {family} to compare")
        return
    _by_condition(axes, result.comparison.names, [(q, q.values, q.values_ci) for q in shown])
    axes.set(ylabel=_AXIS_LABELS[family], ylim=(0, None if family == "rates" else 1.03))


def draw_ratios(result: ComparisonResult, axes: Axes, family: Family = "rates") -> None:
    """Each condition over the first or, for "levels", less the first."""
    if not (shown := _shown(result, family)):
        say_empty(axes, f"No {family} to compare")
        return
    first, *others = result.comparison.names
    rows = []
    for each in shown:
        contrast = each.difference if family == "levels" else each.ratio
        values, limits = zip(*(contrast(k + 1, 0) for k in range(len(others))), strict=True)
        rows.append((each, np.array(values), np.array(limits)))
    if family != "levels":
        # An interval that reaches zero, or has no end, runs off the axes.
        ends = np.concatenate([[0.8, 1.25], *(limits.ravel() for _, _, limits in rows)])
        ends = ends[np.isfinite(ends) & (ends > 0)].clip(1e-3, 1e3)
        axes.set(yscale="log", ylim=(ends.min() / 1.15, ends.max() * 1.15))
        rows = [(each, values, limits.clip(1e-9, 1e9)) for each, values, limits in rows]
        span = ends.max() / ends.min()
        marks = (1, 1.5, 2, 3, 5, 7) if span < 12 else (1, 3) if span < 1e3 else (1,)
        axes.yaxis.set_major_locator(LogLocator(subs=marks))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
    axes.axhline(float(family != "levels"), color=MODEL_COLOUR, linewidth=0.8, linestyle="--")
    _by_condition(axes, others, rows)
    words = {"levels": "Level less that in", "rates": "Rate over that in"}
    axes.set_ylabel(
        f"{words.get(family, 'Share over that in')} {first[:_LONGEST_NAME]}", parse_math=False
    )


def draw_series(result: ComparisonResult, axes: Axes, rate: int = 0) -> None:
    """One of the rates against the conditions' names, with a line and Michaelis-Menten."""
    amounts, rates = amounts_of(result.comparison.names), rates_of(result)
    if not amounts or not 0 <= rate < len(rates):
        raise InputError(
            f"There is no series of rate {rate}: this comparison has {len(rates)} rate(s), counted "
            "from 0, and its names must be numbers with a unit, such as 10uM and 1mM."
        )
    each, values = rates[rate], amounts.values
    colour = state_colour(each.states[0] if each.states else 0)
    _points(axes, values, each.values, each.values_ci, color=colour, zorder=3)
    axes.set_ylim(0, axes.get_ylim()[1] * 1.1)
    along = np.linspace(values.min(), values.max(), 200)
    if values.min() >= 0 and values.max() > _WIDE * (least := values[values > 0].min()):
        along = np.union1d(along, np.geomspace(least, values.max(), 200))
        along = np.union1d(along, np.linspace(values.min(), least, 20))
        axes.set_xscale("log" if values.min() else "symlog", **_linear_below(values, least))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    line, saturating = result.curves(each)
    for fit, label, style in ((line, "straight line", "--"), (saturating, "Michaelis-Menten", "-")):
        if fit:
            axes.plot(along, fit.at(along), style, color=MODEL_COLOUR, linewidth=1, label=label)
    axes.set_xlabel(f"{amounts.of or 'Condition'} / {amounts.unit}", parse_math=False)
    axes.set(ylabel=f"{label_of(each).capitalize()} / (1/s)")


def _linear_below(values: Floats, least: float) -> dict[str, float]:
    return {} if values.min() else {"linthresh": least, "linscale": 0.5}
