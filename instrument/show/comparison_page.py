"""The page that `compare --report` writes."""

from collections.abc import Mapping
from typing import Any

from ..jobs.compare import ComparisonResult
from . import comparison_text as words
from . import methods
from .analysis_page import notes_on
from .analysis_text import origin
from .comparison_figures import draw_conditions, draw_ratios, draw_series, rates_of
from .drawing import legend_above, panels
from .page import Answer, Block, Notice, Plot, Section, settings_section

_CAPTIONS = {
    "conditions": "Each condition, with 95 % intervals. Errors common to all are left out.",
    "ratios": "Each condition against the first, with 95 % intervals. Equal is the dashed line.",
    "series": "Rates against the conditions' names, with 95 % intervals.",
}
_MANY_CONDITIONS = 6


def comparison_sections(result: ComparisonResult) -> list[Section]:
    summary, comparison = result.summary(), result.comparison
    origins = [each for found in result.found for each in found.origins]
    notices = origin(summary["simulated"], summary["warnings"]) + notes_on(origins)
    answer: list[Block] = [Answer(summary["sentence"]), *map(Notice, notices + summary["warnings"])]
    answer += [words.condition_table(summary), *words.comparison_findings(summary)]
    ratios: list[Block] = [
        words.ratio_table(summary),
        "Each p tests all conditions at once, and is corrected for the other quantities of its "
        "kind. The intervals are not, so one in twenty misses by chance.",
    ]
    if families := list(comparison.family_p_values):
        columns = 1 if len(comparison.names) > _MANY_CONDITIONS else max(len(families), 2)
        for name, draw, blocks in (
            ("conditions", draw_conditions, answer),
            ("ratios", draw_ratios, ratios),
        ):
            figure, axes = panels(len(families), columns, inches=3.4)
            for panel, family in zip(axes, families, strict=True):
                draw(result, panel, family)
            blocks.append(Plot(name, figure, _CAPTIONS[name]))
    series: list[Block] = [*words.series_tables(summary)]
    if series:
        count = len(rates_of(result))
        figure, axes = panels(count, 2 if count < 3 else 3, inches=3.4)
        for number, panel in enumerate(axes):
            draw_series(result, panel, number)
        legend_above(figure, *axes)
        series.insert(0, Plot("series", figure, _CAPTIONS["series"]))
    files = [
        [name, str(each.path), f"{each.photons:,}" if each.photons else "", each.description]
        for name, found in zip(comparison.names, result.found, strict=True)
        for each in dict.fromkeys(found.origins)
    ]
    used = ("bursts", "calibration", "rotor" if summary["model"] == "rotor" else "analysis")
    sections = [
        Section("Result", answer),
        Section("Series", series),
        Section("Ratios", ratios),
        Section("Data", [[["Condition", "File", "Photons", "Source"], *files]]),
        settings_section({name: getattr(result.setup, name) for name in used}),
        _methods(result, summary),
    ]
    return [section for section in sections if section.blocks]


def _methods(result: ComparisonResult, summary: Mapping[str, Any]) -> Section:
    of_rotor, first = summary["model"] == "rotor", result.found[0]
    done, command = [methods.data_words(summary["simulated"])], ["compare"]
    for name, found in zip(result.comparison.names, result.found, strict=True):
        done += [f"Condition {name}:", methods.search_words(found.bursts, found.trace_search)]
        command += methods.file_words(found.origins, f"{name}=")
    done += [
        "A rotor's ring was fitted to each condition by maximum likelihood."
        if of_rotor
        else "A hidden Markov model of the sample was fitted to each condition by maximum "
        "likelihood, with the dyes' properties shared unless they plainly differed.",
        "Each quantity was compared over all conditions by Wald's test, with Bonferroni's "
        "correction among the quantities of its kind. Intervals are 95 %; those of ratios are "
        "Fieller's.",
        methods.correction_words(result.setup.calibration),
    ]
    command += [*(first.origins[0].flags or ()), *["--rotor"] * of_rotor]
    sections = "analysis", "calibration", "rotor"
    used = methods.part_of_setup(result.setup, first.origins, first.bursts, *sections)
    return methods.methods_section(done, [methods.PIRCHI], command, used)
