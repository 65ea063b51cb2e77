"""The figures of the step-size analysis. Each draws a result into one Matplotlib axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MultipleLocator

from ...analysis.rotor.decoding import SHOWN_MOLECULES, SHOWN_VISITS
from ...analysis.rotor.results import Rotor, RotorFit
from ...analysis.rotor.thresholds import RULED_OUT
from . import drawing
from .colours import LEVEL_COLOURS

RING_COLOUR = drawing.STATE_COLOURS[0]


def draw_ring(rotor: Rotor, panel: Axes) -> None:
    """Seen from above. A stop's area goes with its dwell, and its colour with its level."""
    circle, angles = np.linspace(0, 2 * np.pi, 200), np.radians(rotor.angles_deg)
    panel.plot(-np.cos(circle), np.sin(circle), color=drawing.DATA_COLOUR)
    areas = 220 * rotor.stop_dwells_ms / rotor.stop_dwells_ms.max()
    scale: Any = {"c": rotor.levels, "cmap": LEVEL_COLOURS, "vmin": 0, "vmax": 1}
    stops = panel.scatter(-np.cos(angles), np.sin(angles), s=areas, zorder=3, **scale)
    for stop, angle in enumerate(angles, start=1):
        panel.text(-1.27 * np.cos(angle), 1.27 * np.sin(angle), str(stop), ha="center", va="center")
    panel.plot(-1.75, 0, "*", color=drawing.CHANNEL_COLOURS[0], markersize=16)
    panel.text(-1.75, -0.2, "donor", ha="center", va="top")
    panel.set(aspect="equal", xlim=(-2.1, 1.45), ylim=(-1.45, 1.45))
    panel.set_axis_off()
    panel.figure.colorbar(stops, ax=panel, label="Level", shrink=0.8, location="left")


def draw_stop_levels(rotor: Rotor, panel: Axes) -> None:
    panel.plot(rotor.angles_deg, rotor.levels, "o", color=RING_COLOUR)
    for level in (rotor.near_level, rotor.far_level):
        panel.axhline(level, color=drawing.DATA_COLOUR, linestyle="--", linewidth=1)
    for stop, place in enumerate(zip(rotor.angles_deg, rotor.levels, strict=True), start=1):
        panel.annotate(str(stop), place, (0, 6), textcoords="offset points", ha="center")
    panel.set(xlabel="Angle from the nearest point / °", ylabel="Level, uncorrected")
    panel.set(xlim=(-8, 368), ylim=(0, 1.05), xticks=range(0, 361, 60))


def draw_step_sizes(rotor: Rotor, panel: Axes) -> None:
    shares = np.array([step.share for step in rotor.steps])
    errors = np.abs(np.array([step.share_ci for step in rotor.steps]).T - shares)
    labels = [f"{step.degrees:.3g}°" for step in rotor.steps]
    panel.bar(labels, shares, 0.6, yerr=errors, color=RING_COLOUR, capsize=4)
    panel.set(xlabel="Step size", ylabel="Share of steps", ylim=(0, 1.05))
    panel.set_xlim(-0.8, len(labels) - 0.2)


def draw_ring_sizes(fit: RotorFit, panel: Axes) -> None:
    """The evidence against each number of stops."""
    sizes, lags = np.array(list(fit.ring_lags)), np.array(list(fit.ring_lags.values()))
    panel.axhspan(-2, RULED_OUT, color=RING_COLOUR, alpha=0.12, linewidth=0)
    panel.plot(sizes[sizes > 3], lags[sizes > 3], color=drawing.DATA_COLOUR)
    allowed = np.isin(sizes, fit.positions_plausible)
    panel.scatter(sizes, lags, c=np.where(allowed, RING_COLOUR, "#555"), zorder=3)
    panel.set_yscale("symlog", linthresh=RULED_OUT)
    panel.yaxis.set_major_formatter("{x:g}")
    panel.set(xlabel="Stops in one turn", ylabel="Lag behind the best / 2·log L", xticks=sizes)
    panel.set_ylim(-2, 2 * max(lags.max(), RULED_OUT))


def draw_models(fit: RotorFit, panel: Axes) -> None:
    behind = [model.bic - fit.models[0].bic for model in fit.models]
    names = [model.name for model in fit.models]
    colours = [RING_COLOUR if name.startswith("ring") else drawing.DATA_COLOUR for name in names]
    bars = panel.barh(names, behind, color=colours)
    panel.bar_label(bars, ["best", *(f"{each:.0f}" for each in behind[1:])], padding=3, fontsize=9)
    panel.set_xscale("symlog", linthresh=10)
    panel.set(xlabel="BIC - best", xlim=(0, 2.5 * max(*behind, 10)))
    panel.invert_yaxis()


def draw_staircase(rotor: Rotor, panel: Axes, molecules: Sequence[int] | None = None) -> None:
    """Angle against time, of these molecules (from 1) or of those that were seen for longest."""
    stairs = rotor.staircase
    chosen = stairs.longest(SHOWN_MOLECULES) if molecules is None else np.array(molecules) - 1
    for number, molecule in enumerate(chosen):
        edges_ms, angles_deg = stairs.of(molecule, SHOWN_VISITS if molecules is None else None)
        panel.stairs(
            angles_deg,
            edges_ms,
            baseline=None,
            color=drawing.state_colour(number),
            linewidth=1.5,
            label=f"molecule {molecule + 1}",
        )
    panel.set(xlabel="Time / ms", ylabel="Angle / °")
    turns = np.ptp(panel.get_ylim()) / 360
    panel.yaxis.set_major_locator(MultipleLocator(120 if turns < 3 else 360 * np.ceil(turns / 10)))
    panel.grid(axis="y", color="#e4e4e4")
    if len(chosen):
        panel.legend(frameon=False, fontsize=8, loc="upper left")


def draw_speeds(rotor: Rotor, panel: Axes) -> None:
    """Each turning molecule's speed against how long it was seen."""
    speeds = rotor.staircase.speeds()
    turning = speeds["turning"].astype(bool)
    seen_ms, turns_per_s = speeds["seen_ms"][turning], speeds["turns_per_s"][turning]
    panel.scatter(seen_ms, turns_per_s, s=9, color=RING_COLOUR, alpha=0.5, linewidths=0)
    panel.axhline(rotor.turns_per_s, color=drawing.MODEL_COLOUR, linestyle="--", linewidth=1)
    panel.set(xlabel="Seen for / ms", ylabel="Turns per second", xlim=(0, None))
    panel.set_ylim(-1.2 * rotor.turns_per_s, 4 * rotor.turns_per_s + 1e-9)
