"""The page that `calibrate --report` writes."""

from matplotlib.axes import Axes

from ...analysis.bursts.selection import proximity_factors, signal_counts, stoichiometries
from ..jobs.calibrate import CalibrationResult
from .analysis_page import data_section, notes_on
from .analysis_text import origin
from .burst_figures import E_EDGES, E_LABEL, histogram, histogram_2d
from .calibration_text import calibration_findings, calibration_sentence, factor_table
from .drawing import MODEL_COLOUR, panels
from .page import Block, Notice, Plot, Section, settings_section

# Smaller bursts count in the factors, but would blur the map.
LEAST_DRAWN_PHOTONS = 60


def draw_e_s_map(result: CalibrationResult, axes: Axes, *, corrected: bool = True) -> None:
    """The bursts' S against their E. With one laser there is no S, and E is a histogram."""
    bursts, calibration = result.bursts, result.corrections.calibration
    large = bursts.sizes >= LEAST_DRAWN_PHOTONS
    bursts = bursts[large] if large.sum() > 300 else bursts
    e = proximity_factors(bursts)
    e = calibration.efficiency(e) if corrected else e
    axes.set(
        xlabel="Corrected E" if corrected else E_LABEL, title="After" if corrected else "Before"
    )
    if bursts.n_channels < 3:
        histogram(axes, e, E_EDGES)
        axes.set(ylabel="Bursts")
        return
    s = (
        calibration.stoichiometry(signal_counts(bursts)[:, :3])
        if corrected
        else stoichiometries(bursts)
    )
    histogram_2d(axes, e, s, "Bursts")
    axes.set(ylabel="Corrected S" if corrected else "Stoichiometry (uncorrected S)")
    if corrected and result.corrections.beta:
        axes.axhline(0.5, color=MODEL_COLOUR, linewidth=0.8, linestyle="--")


def calibration_sections(result: CalibrationResult) -> list[Section]:
    summary = result.summary()
    notices = origin(summary["simulated"], summary["warnings"])
    notices += notes_on(result.origins) + summary["warnings"]
    table = factor_table(summary)
    blocks: list[Block] = [calibration_sentence(summary), *map(Notice, notices)]
    blocks += [*[table] * (len(table) > 1), *calibration_findings(summary)]
    figure, (before, after) = panels(2, columns=2, inches=4.0)
    draw_e_s_map(result, before, corrected=False)
    draw_e_s_map(result, after)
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
    ]
