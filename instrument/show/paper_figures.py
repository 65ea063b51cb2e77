"""Figures 3, 4 and 5 and the FCS check, and the page that holds them."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from ...simulator.presets import preset
from ..jobs.paper.published import CITATION, PUBLISHED, TRUE_DWELL_MS
from ..jobs.paper.study import MOST_STATES, TRACES, Run, Study
from . import drawing, hmm_figures
from . import paper_tables as tables
from .drawing import DATA_COLOUR, MODEL_COLOUR, legend_above, panels, state_colour
from .page import Notice, Plot, Section


def _draw_markov_model(panel: Axes) -> None:
    species = preset("three-level").species[0]
    angles = np.pi / 2 - 2 * np.pi * np.arange(3) / 3
    places = np.column_stack([np.cos(angles), np.sin(angles)])
    for state, level in enumerate(species.efficiencies):
        circle = {"boxstyle": "circle", "facecolor": "white", "edgecolor": MODEL_COLOUR}
        x, y = places[state]
        panel.text(x, y, f"S{state + 1}\nP = {level:g}", ha="center", va="center", bbox=circle)
        onward = (state + 1) % 3
        for start, end, reach in ((state, onward, 1.85), (onward, state, 0.45)):
            rate = species.rate_matrix[start, end]
            arrow = {"arrowstyle": "->", "shrinkA": 27, "shrinkB": 27, "linewidth": 0.6 + rate / 30}
            bend = "arc3,rad=-0.25" if end == onward else "arc3,rad=-0.02"
            panel.annotate(
                "", places[end], places[start], arrowprops=arrow | {"connectionstyle": bend}
            )
            x, y = reach * (places[start] + places[end]) / 2 * (1.05 if end == onward else 1.3)
            panel.text(x, y, f"{rate:.1f}/s", ha="center", va="center", fontsize=8)
    panel.set(xlim=(-1.35, 1.35), ylim=(-1.1, 1.4), aspect="equal")
    panel.set_axis_off()


def figure_3() -> Plot:
    figure, (model, *axes) = panels(3, inches=3.4)
    _draw_markov_model(model)
    factor = np.linspace(0.003, 0.997, 300)
    for panel, counts in zip(axes, (100, 10), strict=True):
        for index, level in enumerate((0.1, 0.3, 0.5, 0.8)):
            beta = stats.beta.pdf(factor, level * counts, (1 - level) * counts)
            normal = stats.norm.pdf(factor, level, np.sqrt(level * (1 - level) / counts))
            panel.plot(factor, beta, color=state_colour(index), label=f"P = {level}")
            panel.plot(factor, normal, color=state_colour(index), linestyle=":")
        panel.set(xlabel="Proximity factor", ylabel="Density", xlim=(0, 1), ylim=(0, None))
        panel.set_title(f"{counts} counts in a bin", fontsize=10)
    legend_above(figure, axes[0])
    return Plot(
        "figure3",
        figure,
        "The three-level model, and Beta densities of a bin's proximity factor. Dotted: Gaussians "
        "of the binomial width, which fail at few counts and near 0 and 1.",
    )


def figure_4(system: str, runs: Sequence[Run]) -> Plot:
    paper = PUBLISHED[system]
    figure = Figure(figsize=(drawing.PAGE_INCHES, 8.4), layout="constrained")
    axes = figure.subplots(4, len(runs), height_ratios=[3, 2, 4, 4])
    for run, (path, counts, levels, dwells) in zip(runs, axes.T, strict=True):
        fit = run.true_size
        for panel in (path, counts, levels, dwells):
            drawing.tidy(panel)
        burst = hmm_figures.example_bursts(run.bursts, 3)[1]
        hmm_figures.draw_burst(path, counts, run.bursts, fit, burst)
        path.set_title(f"{tables.SOURCES[fit.method]}: {system}", fontsize=11)
        hmm_figures.draw_dwell_levels(levels, run.bursts, fit)
        top = np.full(fit.n_states, levels.get_ylim()[1])
        printed = [level for level, _ in paper.models[fit.n_states]]
        levels.plot(paper.true_levels, top * 1.1, "v", color=MODEL_COLOUR, label="true level")
        levels.plot(printed, top, "v", color=MODEL_COLOUR, mfc="white", label="published level")
        hmm_figures.draw_dwell_times(dwells, fit, range(fit.n_states))
        dwells.text(
            0.97,
            0.95,
            f"true dwell {TRUE_DWELL_MS:.1f} ms\nfrom the rates {fit.dwells_ms.mean():.1f} ms\n"
            f"Viterbi {run.viterbi_dwell_ms[0]:.1f} ms\n"
            f"published Viterbi {paper.viterbi_dwell_ms:.1f} ms",
            transform=dwells.transAxes,
            ha="right",
            va="top",
            fontsize=9,
        )
    legend_above(figure, *axes[:, 0])
    return Plot(
        f"figure4-{system}",
        figure,
        f"The {system} system: one burst with its Viterbi path, the levels of all dwells (dashed: "
        "as fitted), and the intermediary dwells with the exponential of the fitted rates.",
    )


def figure_5(study: Study) -> Plot:
    figure, axes = panels(len(study.runs), columns=2)
    for panel, run in zip(axes, study.runs, strict=True):
        paper, method = PUBLISHED[run.system], run.chosen.method
        panel.axvline(len(paper.true_levels), color=DATA_COLOUR, linewidth=6, label="truth")
        panel.axvline(paper.states_chosen, color=MODEL_COLOUR, ls=":", label="published choice")
        hmm_figures.draw_criteria(panel, run.chosen.models, ["bic"])
        panel.set_title(f"{tables.SOURCES[method]}: {run.system}", fontsize=10)
    legend_above(figure, axes[0])
    return Plot(
        "figure5",
        figure,
        f"BIC for 1 to {MOST_STATES} states. The lowest wins; the scale is logarithmic above 10.",
    )


def fcs_figure(study: Study) -> Plot:
    figure, axes = panels(len(study.fcs_checks))
    for panel, check in zip(axes, study.fcs_checks, strict=True):
        curve, fit = check.curve, check.fit
        shown = curve.lag_s >= fit.lag_s[0]
        lag_ms, g, error = 1e3 * curve.lag_s[shown], curve.g[shown], curve.g_error[shown]
        panel.errorbar(lag_ms, g, error, fmt=".", color=DATA_COLOUR, label="measured", zorder=1)
        panel.plot(1e3 * fit.lag_s, fit.g, color=MODEL_COLOUR, label="fit")
        panel.set(xscale="log", xlabel="Lag / ms", ylabel="G")
        panel.set_title(check.name, fontsize=10)
    legend_above(figure, axes[0])
    return Plot("fcs-check", figure, "The donor's autocorrelation, and the fit of free diffusion.")


def study_sections(study: Study, records: Mapping[str, Sequence[tables.Record]]) -> list[Section]:
    sizes = {run.system: run.bursts for run in study.runs}
    data = "; ".join(
        f"{name}: {len(b):,} bursts, {b.ticks.size:,} photons" for name, b in sizes.items()
    )
    return [
        Section(
            "Table 1",
            [
                f"{CITATION}.",
                Notice(
                    f"These data were simulated: {TRACES} traces of {study.seconds / TRACES:g} s "
                    f"for each system, seed {study.seed} ({data})."
                ),
                tables.table_1_text(records["table1"]),
                "Levels and dwells are those of the fit with the true number of states. The dwell "
                "is the mean over the states, from the fitted rates (published: from Table 2). "
                "Viterbi is the mean intermediary dwell with its standard error, and States is "
                "the number that BIC chooses.",
            ],
        ),
        Section(
            "Table 2",
            [
                "Level / dwell in ms, for each number of states.",
                *(tables.table_2_text(records["table2"], system) for system in PUBLISHED),
            ],
        ),
        Section("Figure 3", [figure_3()]),
        Section(
            "Figure 4",
            [figure_4(name, [run for run in study.runs if run.system == name]) for name in sizes],
        ),
        Section("Figure 5", [figure_5(study)]),
        Section(
            "FCS check",
            [
                "The paper reports that FCS returns the simulated diffusion time of about 26 ms. "
                "Its periodic box is only three focal radii wide, which cuts off the curve's tail "
                "and shortens the fitted time. A wider box mends that.",
                tables.fcs_text(records["fcs"]),
                fcs_figure(study),
            ],
        ),
    ]
