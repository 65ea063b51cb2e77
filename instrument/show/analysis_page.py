"""The sections of the page that `analyze --report` writes."""

from collections.abc import Sequence

from ...analysis.errors import InputError
from ..files.readers import PhotonFile
from ..files.readers.text_traces import TraceFile
from ..jobs.analyze import Analysis
from ..jobs.fcs import FcsResult, correlate_files
from ..setup import Setup
from . import analysis_text as words
from . import burst_figures, hmm_figures
from .dye_sections import dye_sections
from .dye_text import dye_table
from .fcs_section import fcs_section
from .page import Block, Notice, Section, settings_section

Origins = Sequence[PhotonFile | TraceFile]


def notes_on(recordings: Origins) -> list[str]:
    """What is odd about the files. It belongs beside the result, which it may overturn."""
    return list(dict.fromkeys(text for each in recordings for text in each.notes))


def data_section(recordings: Origins) -> Section:
    table = [["File", "Photons", "Source"]]
    for each in dict.fromkeys(recordings):
        if isinstance(each, TraceFile):
            table.append([str(each.path), "", "binned trace"])
            continue
        photons = f"{each.counts.sum():,}" if each.counts.any() else ""
        table.append([str(each.path), photons, each.info.description])
    return Section("Data", [table])


def correlation_of(recordings: Origins, setup: Setup) -> FcsResult | None:
    """None for binned traces, and for photons that cannot be correlated, as of one channel."""
    try:
        return correlate_files(
            [each for each in recordings if isinstance(each, PhotonFile)], setup.fcs
        )
    except InputError:
        return None


def analysis_sections(
    analysis: Analysis, setup: Setup, recordings: Origins, fcs: FcsResult | None
) -> list[Section]:
    summary, bursts, fit = analysis.summary(), analysis.bursts, analysis.fit
    notices = words.origin(analysis.simulated, summary["warnings"])
    notices += notes_on(recordings) + summary["warnings"]
    result: list[Block] = [*words.overview(summary), *map(Notice, notices)]
    result.append(words.state_table(summary))
    if from_dyes := dye_table(summary):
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
        data_section(recordings),
        settings_section(
            {"sample": setup.sample, **analysis.settings_used(setup), "fcs": fcs and setup.fcs}
        ),
    ]
    return [section for section in sections if section.blocks]
