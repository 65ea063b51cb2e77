"""The step-size analysis as a page."""

import numpy as np

from ...analysis.hmm.paths import dwells_of
from ...analysis.rotor.results import Rotor, RotorFit
from ...analysis.sample.wording import listed
from ..jobs.rotor import RotorResult
from . import drawing, methods, plots
from . import rotor_figures as figures
from .analysis_page import data_section, notes_on
from .analysis_text import origin, other_readings
from .hmm_figures import draw_counts_and_levels
from .page import Answer, Block, Notice, Plot, Section, settings_section
from .rotor_text import model_reasons, rotor_notes, rotor_tables, speed_table

_EXAMPLES = 4
_SPEEDS = "The turning molecules that were seen for longest. --csv writes all, as molecules.csv."


def verdict_blocks(result: RotorResult) -> list[Block]:
    fit = result.fit
    doubts = origin(result.simulated, fit.warnings) + notes_on(result.origins) + list(fit.warnings)
    return [
        Answer(fit.sentence),
        *other_readings(result.summary()),
        *map(Notice, doubts),
        *rotor_notes(result),
    ]


def rotor_sections(result: RotorResult) -> list[Section]:
    fit, setup, origins, tables = result.fit, result.setup, result.origins, rotor_tables(result)
    sections = [Section("Verdict", verdict_blocks(result))]
    if fit.rotor:
        sections += [
            Section("The rotor", [tables["estimates"], ring_plot(fit, fit.rotor)]),
            Section(
                "Step sizes", [tables.get("substeps", tables["steps"]), _step_sizes(fit.rotor)]
            ),
            Section("Single molecules", [_staircase(fit.rotor), _SPEEDS, speed_table(fit.rotor)]),
            Section("Decoded bursts", [_decoded(fit, fit.rotor)]),
        ]
    used = {"bursts": setup.bursts, "rotor": setup.rotor, "calibration": setup.calibration}
    return [
        *sections,
        Section(
            "Evidence",
            [ring_sizes_plot(fit), _evidence(fit), tables["models"], model_reasons(result)],
        ),
        data_section(origins),
        settings_section(used),
        _methods(result),
    ]


def ring_plot(fit: RotorFit, rotor: Rotor) -> Plot:
    figure, (above, unrolled) = drawing.panels(2, columns=2, inches=3.6)
    plots.ring(fit, above)
    figures.draw_stop_levels(rotor, unrolled)
    return Plot(
        "ring",
        figure,
        "The stops, numbered in the order in which they are mostly visited. Their areas go with "
        "their dwells. The ring's mirror image fits equally well. Dashed: the levels of its "
        "nearest and farthest points.",
    )


def _step_sizes(rotor: Rotor) -> Plot:
    figure, (panel,) = drawing.panels(1, columns=1)
    figure.set_figwidth(max(4.0, 0.7 * len(rotor.steps) + 1.5))
    figures.draw_step_sizes(rotor, panel)
    return Plot(
        "step-sizes",
        figure,
        "From the fitted rates, both directions together, with 95 % intervals.",
    )


def _staircase(rotor: Rotor) -> Plot:
    figure, (stairs, speeds) = drawing.panels(2, columns=2, inches=4.0)
    figures.draw_staircase(rotor, stairs)
    figures.draw_speeds(rotor, speeds)
    return Plot(
        "staircase",
        figure,
        "Left: the likeliest stops of the molecules that were seen for longest, with gaps where "
        "a dye is dark. Right: the speed of each turning molecule, and dashed the fitted mean. "
        "Most of the scatter of brief ones is the chance of a few steps.",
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
        middle.patches[-1].set_label("likeliest stop")
        for kind, colour, label in ((0, figures.RING_COLOUR, "turning"), (1, "#e69f00", "idle")):
            if np.any(shown := states // n == kind):
                spans = edges_ms[:-1][shown], edges_ms[1:][shown]
                upper.hlines(states[shown] % n + 1, *spans, colour, linewidth=3, label=label)
        upper.set(ylabel="Stop", xlim=lower.get_xlim(), ylim=(0.4, n + 0.6))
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


def ring_sizes_plot(fit: RotorFit) -> Plot:
    figure, (panel,) = drawing.panels(1, columns=1, inches=3.2)
    figure.set_figwidth(6.5)
    figures.draw_ring_sizes(fit, panel)
    return Plot(
        "ring-sizes",
        figure,
        "Rings in the shaded band are not told from the best one. A difference in deviance is "
        "scaled down for its scatter, and so can be less than that in BIC.",
    )


def _evidence(fit: RotorFit) -> Plot:
    figure, (panel,) = drawing.panels(1, columns=1, inches=0.9 + 0.26 * len(fit.models))
    figures.draw_models(fit, panel)
    return Plot(
        "evidence",
        figure,
        "All competitors on the same photons. Lower is better. One that is far behind is not "
        "fitted to the end.",
    )


def _methods(result: RotorResult) -> Section:
    setup, bursts, origins = result.setup, result.fit.bursts, result.origins
    flags = (origins[0].flags if origins else None) or ()
    given = [
        f"{name} = {value:g}"
        for name in ("near_nm", "far_nm", "phase_deg")
        if (value := getattr(setup.rotor, name)) is not None
    ]
    done = [
        methods.data_words(result.simulated),
        methods.search_words(bursts, setup.bursts if "--search" in flags else None),
        f"Hidden Markov models of an acceptor on a ring of {listed(map(str, setup.rotor.rings))} "
        "stops were fitted to the photons' colours by maximum likelihood. They competed with free "
        "and with static levels, all with the same parts for spread between molecules and for "
        "dark or missing dyes. Models were chosen by likelihood-ratio tests.",
        f"The geometry was held at {listed(given)}." if given else "The geometry was fitted.",
        methods.correction_words(setup.calibration),
        "Intervals are 95 %.",
    ]
    used = methods.part_of_setup(setup, origins, bursts, "rotor", "calibration", "analysis")
    command = methods.command_for("rotor", origins)
    return methods.methods_section(done, [methods.PIRCHI], command, used)
