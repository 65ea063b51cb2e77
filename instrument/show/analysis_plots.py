"""The public figures, laid out and captioned for the page of an analysis."""

from ...analysis.bursts.data import BinnedBursts, Bursts
from ...analysis.hmm.results import HmmFit
from ...analysis.sample.results import SampleFit
from ..jobs.analyze import Analysis
from . import hmm_figures, plots
from .analysis_text import number
from .burst_figures import mark_levels
from .drawing import legend_above, panels
from .page import Plot
from .sample_figures import ALL_ARROWS_UP_TO, MOSTLY


def answer_figure(analysis: Analysis) -> Plot:
    figure, (levels, scheme) = panels(2, columns=2, inches=4.0)
    plots.e_histogram(analysis, levels)
    plots.state_diagram(analysis, scheme)
    legend_above(figure, levels)
    caption = "Left: each bin's proximity factor, coloured by its state on the likeliest path."
    if isinstance(analysis.bursts, Bursts):
        caption = (
            f"Left: each burst's mean proximity factor, coloured by where {MOSTLY:.0%} of its path "
            "lies. A mixed burst steps or blinks, and so falls between the levels."
        )
    caption += (
        " The bar on a level is its spread between molecules: one standard deviation, without "
        "shot noise. Right: the conformations, and the rates between them."
    )
    if analysis.bursts.n_channels > 2:
        caption += " Bursts without a donor have no E, and are left out."
    if analysis.fit.n_states > ALL_ARROWS_UP_TO:
        caption += " Rates that cannot be told from zero have no arrow."
    return Plot("conformations", figure, caption)


def scheme_figure(analysis: Analysis) -> Plot:
    figure, (panel,) = panels(1, columns=2, inches=4.0)
    plots.state_diagram(analysis, panel)
    caption = "The states with their levels, and the rates between them."
    if analysis.fit.n_states > ALL_ARROWS_UP_TO:
        caption += " Rates that cannot be told from zero have no arrow."
    return Plot("states-and-rates", figure, caption)


def opening_trace(analysis: Analysis) -> Plot:
    figure, (panel,) = panels(1, columns=1)
    legend_above(figure, plots.time_trace(analysis, panel))
    caption = "The start of the first file, in bins of 1 ms. The bursts that were kept are shaded."
    return Plot("time-trace", figure, caption)


def burst_efficiencies(analysis: Analysis) -> Plot:
    alternating = analysis.bursts.n_channels > 2
    figure, axes = panels(1 + alternating, columns=2, inches=3.4)
    plots.e_histogram(analysis.bursts, axes[0])
    mark_levels(axes[0], analysis.fit.levels)
    unit = "burst" if isinstance(analysis.bursts, Bursts) else "bin"
    caption = (
        f"Each {unit}'s mean proximity factor, less background. Dashed lines are the fitted "
        f"levels; a molecule that changes state within a {unit} lies between them."
    )
    if alternating:
        plots.e_s_map(analysis, axes[1])
        caption += " Molecules without an acceptor lie near S = 1, those without a donor near 0."
    return Plot("burst-efficiencies", figure, caption)


def burst_paths(bursts: Bursts | BinnedBursts, fit: HmmFit) -> Plot:
    chosen = hmm_figures.example_bursts(bursts, 6)
    figure, axes = panels(chosen.size, columns=2)
    for burst, panel in zip(chosen, axes, strict=True):
        plots.burst_path((bursts, fit), panel, burst=burst)
        panel.set_title(f"Burst {burst + 1}", fontsize=10, loc="left")
    legend_above(figure, *axes)
    return Plot(
        "viterbi-paths",
        figure,
        "Bursts from the largest fifth, picked by size alone. Each dot is a bin's proximity "
        "factor, with an area that shows its brightness. A long burst is cut off."
        + " In a shaded stretch the colours tell nothing of the conformation."
        * isinstance(fit, SampleFit),
    )


def dwell_histograms(fit: HmmFit) -> Plot:
    figure, axes = panels(fit.n_states, columns=2 if fit.n_states in (2, 4) else 3)
    for state, panel in enumerate(axes):
        plots.dwells(fit, panel, state=state)
        panel.set_title(
            f"State {state + 1}: dwell {number(fit.dwells_ms[state])} ms; "
            f"Viterbi {number(fit.viterbi_dwells_ms[state])} ms",
            fontsize=10,
        )
    return Plot(
        "dwell-times",
        figure,
        "Viterbi dwells without the first and last of each burst. The line is the exponential of "
        "the fitted rates, not a fit to the bars: the path misses the briefest dwells, and long "
        "ones seldom fit into a burst.",
    )
