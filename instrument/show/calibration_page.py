"""The page that `calibrate --report` writes."""

from ..jobs.calibrate import CalibrationResult
from . import methods, plots
from .analysis_page import data_section, notes_on
from .analysis_text import origin
from .calibration_text import calibration_findings, calibration_sentence, factor_table
from .drawing import panels
from .page import Answer, Block, Notice, Plot, Section, settings_section


def calibration_sections(result: CalibrationResult) -> list[Section]:
    summary = result.summary()
    notices = origin(summary["simulated"], summary["warnings"])
    notices += notes_on(result.origins) + summary["warnings"]
    table = factor_table(summary)
    blocks: list[Block] = [Answer(calibration_sentence(summary)), *map(Notice, notices)]
    blocks += [*[table] * (len(table) > 1), *calibration_findings(summary)]
    figure, (before, after) = panels(2, columns=2, inches=4.0)
    plots.e_s_map(result, before).set(title="Before")
    plots.e_s_map(result, after, corrected=True).set(title="After")
    caption = (
        "The bursts, less background, before and after the corrections. With all factors right, "
        "donors alone lie at E = 0, acceptors alone at S = 0, and molecules with both dyes at "
        "S = 0.5. Bursts between those blinked, bleached or held two molecules."
    )
    settings = {"detectors": result.source.detector_map, "bursts": result.search}
    return [
        Section("Result", blocks),
        Section("E and S", [Plot("e-s-maps", figure, caption)]),
        data_section(result.origins),
        settings_section(settings | {"calibration": result.setup.calibration}),
        _methods(result),
    ]


def _methods(result: CalibrationResult) -> Section:
    origins, gamma_from = result.origins, result.corrections.gamma_from
    done = [
        methods.data_words(result.source.simulated),
        methods.search_words(result.bursts),
        "A hidden Markov model weighted each photon by its chance of coming from a donor alone, "
        "an acceptor alone, or a molecule with both dyes. No gates were drawn.",
        "The colours of bright dyes were taken from triples of photons, extrapolated to zero lag."
        * bool(result.corrections.beta or gamma_from == "populations"),
        "Gamma was taken from the dependence of S on E." * (gamma_from == "populations"),
        "Gamma was taken from the donor's lifetime." * (gamma_from == "lifetime"),
        calibration_sentence(result.summary()),
        "Intervals are 95 %, from leaving out groups of bursts in turn, and are widened for "
        "systematic errors.",
    ]
    used = methods.part_of_setup(result.given, origins, result.bursts, "calibration")
    command = methods.command_for("calibrate", origins)
    return methods.methods_section(done, [methods.HELLENKAMP], command, used)
