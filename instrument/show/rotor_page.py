"""The step-size analysis as a page."""

import numpy as np

from ...analysis.hmm.paths import dwells_of
from ...analysis.rotor.results import Rotor, RotorFit
from ..jobs.rotor import RotorResult
from . import drawing
from .analysis_page import data_section, notes_on
from .analysis_text import origin
from .hmm_figures import draw_counts_and_levels
from .page import Notice, Plot, Section, settings_section
from .rotor_text import rotor_notes, rotor_tables

_RING_COLOUR = drawing.STATE_COLOURS[0]
_EXAMPLES = 4


def rotor_sections(result: RotorResult) -> list[Section]:
    fit, setup, origins, tables = result.fit, result.setup, result.origins, rotor_tables(result)
    doubts = origin(result.simulated, fit.warnings) + notes_on(origins) + list(fit.warnings)
    sections = [Section("Verdict", [fit.sentence, *map(Notice, doubts), *rotor_notes(result)])]
    if fit.rotor:
        sections += [
            Section("The rotor", [tables["estimates"], _ring(fit.rotor)]),
            Section("Step sizes", [tables["steps"], _step_sizes(fit.rotor)]),
            Section("Decoded bursts", [_decoded(fit, fit.rotor)]),
        ]
    used = {"bursts": setup.bursts, "rotor": setup.rotor, "calibration": setup.calibration}
    return [
        *sections,
        Section("Evidence", [_evidence(fit), tables["models"]]),
        data_section(origins),
        settings_section(used),
    ]


def _ring(rotor: Rotor) -> Plot:
    figure, (above, unrolled) = drawing.panels(2, columns=2, inches=3.6)
    circle, angles = np.linspace(0, 2 * np.pi, 200), np.radians(rotor.angles_deg)
    above.plot(-np.cos(circle), np.sin(circle), color=drawing.DATA_COLOUR)
    stops = above.scatter(
        -np.cos(angles), np.sin(angles), c=rotor.levels, s=170, vmin=0, vmax=1, zorder=3
    )
    above.plot(-1.75, 0, "*", color=drawing.CHANNEL_COLOURS[0], markersize=16)
    above.text(-1.75, -0.2, "donor", ha="center", va="top")
    above.set(aspect="equal", xlim=(-2.1, 1.45), ylim=(-1.45, 1.45))
    above.set_axis_off()
    figure.colorbar(stops, label="Level", shrink=0.8, location="left")

    unrolled.plot(rotor.angles_deg, rotor.levels, "o", color=_RING_COLOUR)
    for level in (rotor.near_level, rotor.far_level):
        unrolled.axhline(level, color=drawing.DATA_COLOUR, linestyle="--", linewidth=1)
    for stop, (angle, level) in enumerate(zip(angles, rotor.levels, strict=True), start=1):
        above.text(-1.27 * np.cos(angle), 1.27 * np.sin(angle), str(stop), ha="center", va="center")
        unrolled.annotate(
            str(stop), (np.degrees(angle), level), (0, 6), textcoords="offset points", ha="center"
        )
    unrolled.set(xlabel="Angle from the nearest point / °", ylabel="Level, uncorrected")
    unrolled.set(xlim=(-8, 368), ylim=(0, 1.05), xticks=range(0, 361, 60))
    return Plot(
        "ring",
        figure,
        "The stops, numbered in the order in which they are mostly visited. The ring's mirror "
        "image fits equally well. Dashed: the levels of its nearest and farthest points.",
    )


def _step_sizes(rotor: Rotor) -> Plot:
    figure, (panel,) = drawing.panels(1, columns=1)
    figure.set_figwidth(max(4.0, 0.7 * len(rotor.steps) + 1.5))
    shares = np.array([step.share for step in rotor.steps])
    errors = np.abs(np.array([step.share_ci for step in rotor.steps]).T - shares)
    labels = [f"{step.degrees:.3g}°" for step in rotor.steps]
    panel.bar(labels, shares, 0.6, yerr=errors, color=_RING_COLOUR, capsize=4)
    panel.set(xlabel="Step size", ylabel="Share of steps", ylim=(0, 1.05))
    panel.set_xlim(-0.8, len(labels) - 0.2)
    return Plot(
        "step-sizes",
        figure,
        "From the fitted rates, both directions together, with 95 % intervals.",
    )


def _decoded(fit: RotorFit, rotor: Rotor) -> Plot:
    n, dwells = rotor.levels.size, dwells_of(fit.bursts, rotor.path)
    visits = np.bincount(dwells.bursts, dwells.states < n, minlength=len(fit.bursts))
    busy = np.argsort(visits, kind="stable")[-max(len(visits) // 5, _EXAMPLES) :]
    chosen = np.unique(busy[np.linspace(0, 0.95 * (busy.size - 1), _EXAMPLES).astype(int)])
    figure, _ = drawing.panels(1, columns=1, inches=3.8 * -(-chosen.size // 2))
    figure.clear()
    axes = figure.subplots(3 * -(-chosen.size // 2), 2, squeeze=False)
    for index in range(axes.size // 3):
        upper, middle, lower = axes[index // 2 * 3 :, index % 2][:3]
        for panel in (upper, middle, lower):
            drawing.tidy(panel)
            panel.set_visible(index < chosen.size)
        if index >= chosen.size:
            continue
        mine = dwells.bursts == chosen[index]
        states = dwells.states[mine]
        edges_ms = 1e3 * np.append(dwells.starts_s[mine], dwells.durations_s[mine].sum())
        levels = np.concatenate([rotor.levels, rotor.levels, [0.0]])[states]
        draw_counts_and_levels(middle, lower, fit.bursts[chosen[index]], levels, edges_ms)
        for kind, colour, label in ((0, _RING_COLOUR, "turning"), (1, "#e69f00", "idle")):
            if np.any(shown := states // n == kind):
                spans = edges_ms[:-1][shown], edges_ms[1:][shown]
                upper.hlines(states[shown] % n + 1, *spans, colour, linewidth=3, label=label)
        upper.set(ylabel="Position", xlim=lower.get_xlim(), ylim=(0.4, n + 0.6))
        upper.set_yticks(np.unique([1, (n + 1) // 2, n]))
        upper.tick_params(labelbottom=False)
        upper.set_title(f"Burst {chosen[index] + 1}", fontsize=10, loc="left")
    drawing.legend_above(figure, *axes.ravel())
    return Plot(
        "decoded-bursts",
        figure,
        "Bursts from the fifth with most steps. Where two positions have nearly one level, the "
        "decoding leans on the order of steps. No position is shown while the acceptor is dark.",
    )


def _evidence(fit: RotorFit) -> Plot:
    figure, (panel,) = drawing.panels(1, columns=1, inches=0.9 + 0.26 * len(fit.models))
    behind = [model.bic - fit.models[0].bic for model in fit.models]
    colours = [
        _RING_COLOUR if "ring" in model.name else drawing.DATA_COLOUR for model in fit.models
    ]
    bars = panel.barh([model.name for model in fit.models], behind, color=colours)
    panel.bar_label(bars, ["best", *(f"{each:.0f}" for each in behind[1:])], padding=3, fontsize=9)
    panel.set_xscale("symlog", linthresh=10)
    panel.set(xlabel="BIC - best", xlim=(0, 2.5 * max(*behind, 10)))
    panel.invert_yaxis()
    return Plot("evidence", figure, "All competitors on the same photons. Lower is better.")
