"""The sections of the page that `analyze --report` writes."""

from collections.abc import Sequence

from ..jobs.analyze import Analysis
from ..jobs.origin import Origin
from . import analysis_text as words
from . import burst_figures, hmm_figures
from .dye_sections import dye_sections
from .fcs_section import fcs_section
from .page import Block, Notice, Section, settings_section


def notes_on(origins: Sequence[Origin]) -> list[str]:
    return list(dict.fromkeys(text for each in origins for text in each.notes))


def data_section(origins: Sequence[Origin]) -> Section:
    rows = [
        [str(each.path), f"{each.photons:,}" if each.photons else "", each.description]
        for each in dict.fromkeys(origins)
    ]
    return Section("Data", [[["File", "Photons", "Source"], *rows]])


def analysis_sections(analysis: Analysis) -> list[Section]:
    setup, fcs = analysis.setup, analysis.fcs
    summary, bursts, fit = analysis.summary(), analysis.bursts, analysis.fit
    notices = words.origin(analysis.simulated, summary["warnings"])
    notices += notes_on(analysis.origins) + summary["warnings"]
    result: list[Block] = [*words.overview(summary), *map(Notice, notices)]
    result.append(words.state_table(summary))
    if from_dyes := words.dye_table(summary):
        result.append(from_dyes)
    kinetics: list[Block] = []
    if fit.n_states > 1:
        result.append(words.rate_table(summary))
        kinetics = [hmm_figures.dwell_histograms(fit), hmm_figures.transition_map(bursts, fit)]
    result += [
        *words.findings(summary),
        "Intervals are 95 %. Levels are proximity factors, not corrected for gamma, leakage or "
        "direct excitation. Dwells come from the fitted rates; Viterbi dwells are the mean of "
        "those that begin and end within a burst, and so are biased.",
    ]
    choice: list[Block] = [hmm_figures.model_choice(fit)] if len(fit.models) > 1 else []
    sections = [
        Section("Result", result),
        Section(
            "Bursts", [hmm_figures.burst_paths(bursts, fit), burst_figures.burst_statistics(bursts)]
        ),
        Section(
            "Levels",
            [
                hmm_figures.level_histograms(bursts, fit),
                burst_figures.burst_efficiencies(bursts, fit.levels),
            ],
        ),
        Section("Dwells and steps", kinetics),
        Section("Number of states", [*choice, words.model_table(summary)]),
        *dye_sections(analysis.dyes),
        *([fcs_section(fcs)] if fcs else []),
        data_section(analysis.origins),
        settings_section(
            {"sample": setup.sample, **analysis.settings_used(), "fcs": fcs and setup.fcs}
        ),
    ]
    return [section for section in sections if section.blocks]
