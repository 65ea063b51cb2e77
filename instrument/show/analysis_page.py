"""The sections of the page that `analyze --report` writes."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..jobs.analyze import Analysis
from ..jobs.origin import Origin
from . import analysis_plots, burst_figures, check_figures, hmm_figures
from . import analysis_text as words
from .dye_sections import dye_sections
from .fcs_section import fcs_section
from .methods import analysis_methods
from .page import Answer, Block, Notice, Section, settings_section


def notes_on(origins: Sequence[Origin]) -> list[str]:
    return list(dict.fromkeys(text for each in origins for text in each.notes))


def data_section(origins: Sequence[Origin]) -> Section:
    rows = [
        [str(each.path), f"{each.photons:,}" if each.photons else "", each.description]
        for each in dict.fromkeys(origins)
    ]
    table = [["File", "Photons", "Source"], *rows]
    counted = any(each.photons for each in origins)
    return Section("Data", [table if counted else [row[::2] for row in table]])


def result_blocks(analysis: Analysis, summary: Mapping[str, Any]) -> list[Block]:
    """The answer, its tables, the notes, the warnings, and then its picture."""
    blocks: list[Block] = [Answer(summary["sentence"])]
    # What was assumed of a file can make every number below wrong.
    of_the_data = words.origin(analysis.simulated, summary["warnings"]) + notes_on(analysis.origins)
    blocks += map(Notice, of_the_data)
    blocks += [*words.caveat(summary), *words.result_tables(summary)]
    blocks += [*words.other_readings(summary), *words.findings(summary)]
    blocks += map(Notice, summary["warnings"])
    reading = "Intervals are 95 %. Levels are proximity factors, not corrected for gamma, leakage "
    reading += "or direct excitation."
    if words.is_sample(summary):
        blocks.append(analysis_plots.answer_figure(analysis))
        blocks += filter(None, [words.sample_table(summary)])
        if words.has_rates(summary):
            reading += " Dwells come from the fitted rates. Signal is a state's share of the light."
        if any(state["spread_r0"] for state in summary["states"]):
            reading += " The spread is the standard deviation of the distance between molecules, "
            reading += "in Förster radii."
    else:
        blocks += [analysis_plots.scheme_figure(analysis)] if words.has_rates(summary) else []
        reading += " Dwells come from the fitted rates; Viterbi dwells are the mean of those that "
        reading += "begin and end within a burst, and so are biased."
    return blocks + [reading] * bool(summary["states"])


def analysis_sections(analysis: Analysis) -> list[Section]:
    setup, fcs = analysis.setup, analysis.fcs
    summary, bursts, fit = analysis.summary(), analysis.bursts, analysis.fit
    kinetics: list[Block] = []
    if words.has_rates(summary):
        kinetics = [analysis_plots.dwell_histograms(fit), hmm_figures.transition_map(bursts, fit)]
    kinetics += check_figures.kinetic_views(fit)
    levels: list[Block] = [*check_figures.histograms(bursts, fit)]
    # The answer's picture has the E histogram already, but not S.
    if not words.is_sample(summary) or bursts.n_channels > 2:
        levels.append(analysis_plots.burst_efficiencies(analysis))
    choice: list[Block] = [hmm_figures.model_choice(fit)] if len(fit.models) > 1 else []
    settings = {"sample": setup.sample, **analysis.settings_used(), "fcs": fcs and setup.fcs}
    sections = [
        Section("Result", result_blocks(analysis, summary)),
        Section(
            "Bursts",
            [
                " ".join(words.overview(summary, traces=analysis.source is None)),
                *([analysis_plots.opening_trace(analysis)] if analysis.opening else []),
                analysis_plots.burst_paths(bursts, fit),
                burst_figures.burst_statistics(bursts),
            ],
        ),
        Section("Levels", levels),
        Section("Dwells and steps", kinetics),
        Section("Number of states", [*choice, words.model_table(summary)]),
        *dye_sections(analysis),
        *([fcs_section(fcs)] if fcs else []),
        data_section(analysis.origins),
        settings_section(settings | {"bursts": summary["search"] or setup.bursts}),
        analysis_methods(analysis),
    ]
    void = () if fit.n_states else ("Number of states", "Distances")
    return [section for section in sections if section.blocks and section.title not in void]
