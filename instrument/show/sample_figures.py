"""The answer as two pictures. Each is drawn into the axes given."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Circle, FancyArrowPatch

from ...analysis.arrays import Floats, Ints
from ...analysis.bursts.data import BinnedBursts, Bursts
from ...analysis.bursts.selection import proximity_factors
from ...analysis.calibration import Calibration
from ...analysis.hmm.results import HmmFit
from ...analysis.sample.results import NO_DONOR, SampleFit
from .analysis_text import number
from .burst_figures import E_EDGES, E_LABEL
from .colours import DARK_KINDS, state_colour
from .drawing import MODEL_COLOUR, say_empty

# A burst counts as of one state if its path spends this share there.
MOSTLY = 0.8
_MIXED_COLOUR = "#d5dade"
_NODE_RADIUS = 0.24
# With more states than this, only the rates that differ from zero get an arrow.
ALL_ARROWS_UP_TO = 3


def draw_conformations(
    panel: Axes, bursts: Bursts | BinnedBursts, fit: SampleFit, calibration: Calibration
) -> None:
    """The bursts' E histogram, by where their paths lie, with each level and its spread."""
    e = proximity_factors(bursts)
    kinds, below = _kinds_of_burst(fit, bursts.offsets), np.zeros(E_EDGES.size - 1)
    styles = [(f"state {n + 1}", state_colour(n)) for n in range(fit.n_states)]
    for kind, (label, colour) in enumerate([*styles, *DARK_KINDS, ("mixed", _MIXED_COLOUR)]):
        counts = np.histogram(e[(kinds == kind) & np.isfinite(e)], E_EDGES)[0]
        # Without a donor there is no E to speak of.
        if kind != fit.n_states + NO_DONOR and (counts.any() or kind < fit.n_states):
            panel.stairs(
                below + counts, E_EDGES, baseline=below, fill=True, color=colour, label=label
            )
            below = below + counts
    top = 1.1 * max(below.max(), 1)
    for state, (level, span) in enumerate(zip(fit.levels, _spans(fit, calibration), strict=True)):
        panel.plot([level] * 2, [0, top], color=MODEL_COLOUR, linestyle="--", linewidth=0.8)
        panel.plot(span, [top] * 2, color=state_colour(state), linewidth=4, solid_capstyle="butt")
        panel.plot(level, top, "o", color=state_colour(state), markeredgecolor=MODEL_COLOUR)
        panel.text(level, 1.04 * top, f"{level:.2f}", ha="center", va="bottom", fontsize=9)
    panel.set(xlabel=E_LABEL, ylim=(0, 1.14 * top), xlim=E_EDGES[[0, -1]])
    panel.locator_params(axis="y", integer=True)


def _kinds_of_burst(fit: SampleFit, offsets: Ints) -> Ints:
    """The value that most of each burst's path has, or one past the last if none has."""
    values = range(fit.n_states + len(DARK_KINDS))
    spent = np.array([np.add.reduceat(fit.path == v, offsets[:-1], dtype=int) for v in values])
    return np.where(spent.max(axis=0) >= MOSTLY * np.diff(offsets), spent.argmax(0), len(values))


def _spans(fit: SampleFit, calibration: Calibration) -> Floats:
    """(states, 2): the levels one standard deviation of the distance to either side."""
    efficiencies = calibration.efficiency(fit.levels).clip(1e-3, 1 - 1e-3)
    distances_r0 = (1 / efficiencies[:, None] - 1) ** (1 / 6) + np.outer(fit.spreads_r0, [1, -1])
    return calibration.proximity(1 / (1 + distances_r0.clip(0) ** 6))


def draw_scheme(panel: Axes, fit: HmmFit) -> None:
    """The states with their levels, and arrows with the rates per second."""
    size = fit.n_states
    panel.set(xlim=(-1.3, 1.3), ylim=(-1.5, 1.3), aspect="equal")
    panel.set_axis_off()
    if size == 0:
        say_empty(panel, "No molecule has both dyes")
        return
    angles = np.pi * (1.5 - (2 * np.arange(size) + 1) / size)  # Clockwise, from the lower left.
    places = np.column_stack([np.cos(angles), np.sin(angles)]) * (size > 1)
    places -= (places.max(axis=0) + places.min(axis=0)) / 2
    for state, place in enumerate(places):
        colour = state_colour(state)
        ink = "white" if np.dot(to_rgb(colour), [0.3, 0.6, 0.1]) < 0.5 else MODEL_COLOUR
        panel.add_patch(Circle(tuple(place), _NODE_RADIUS, color=colour))
        label = f"{state + 1}\n{fit.levels[state]:.2f}"
        panel.text(place[0], place[1], label, ha="center", va="center", color=ink, fontsize=10)
    shown = fit.rates_per_s > 1e-4 * fit.rates_per_s.max()
    if size > ALL_ARROWS_UP_TO:
        shown &= ~(fit.rates_per_s_ci[..., 0] < 0.02 * fit.rates_per_s)
    for start, stop in zip(*np.nonzero(shown), strict=True):
        rate = fit.rates_per_s[start, stop]
        _draw_step(panel, places[start], places[stop], rate, rate / fit.rates_per_s.max())
    legend = "Rates / (1/s)" if shown.any() else "No exchange is seen"
    panel.text(0, places[:, 1].min() - 1.6 * _NODE_RADIUS, legend, ha="center", va="top")


def _draw_step(panel: Axes, start: Floats, stop: Floats, rate: float, strength: float) -> None:
    """Each direction keeps to its own left."""
    along = (stop - start) / np.linalg.norm(stop - start)
    left, clear = np.array([-along[1], along[0]]), 1.1 * _NODE_RADIUS * along
    tail, head = start + clear + 0.06 * left, stop - clear + 0.06 * left
    style = {"arrowstyle": "-|>", "mutation_scale": 11, "linewidth": 0.5 + 2 * strength}
    panel.add_patch(FancyArrowPatch(tuple(tail), tuple(head), color=MODEL_COLOUR, **style))  # type: ignore[arg-type]
    # Off the middle, where the diagonals of a square cross.
    x, y = 0.6 * tail + 0.4 * head + 0.11 * left
    turn_deg = (np.degrees(np.arctan2(along[1], along[0])) + 90) % 180 - 90
    panel.text(x, y, number(rate), ha="center", va="center", fontsize=9, rotation=turn_deg)
