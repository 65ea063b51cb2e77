"""The page that `calibrate --report` writes."""

import numpy as np
from matplotlib.axes import Axes

from ...analysis.bursts.selection import proximity_factors, share, signal_counts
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
    bursts, factors, delta = result.bursts, result.corrections.calibration, result.corrections.delta
    large = bursts.sizes >= LEAST_DRAWN_PHOTONS
    bursts = bursts[large] if large.sum() > 300 else bursts
    axes.set(xlabel="Corrected E" if corrected else E_LABEL)
    axes.set(title="After" if corrected else "Before")
    if bursts.n_channels < 3:
        levels = proximity_factors(bursts)
        histogram(axes, factors.efficiency(levels) if corrected else levels, E_EDGES)
        axes.set(ylabel="Bursts")
        return
    donor, acceptor, excited = signal_counts(bursts)[:, :3].T
    if corrected:
        # By delta, which also suits molecules that lack a dye.
        direct = delta.value if delta else factors.direct_excitation / factors.beta
        acceptor = acceptor - factors.leakage * donor - direct * excited
        donor, excited = factors.gamma * donor, excited / factors.beta
    total = donor + acceptor
    # Without a donor E is noise over noise, and such bursts pile up at the map's sides.
    e = (acceptor / np.where(total == 0, 1, total)).clip(E_EDGES[0], E_EDGES[-1])
    histogram_2d(axes, e, share(total, total + excited), "Bursts")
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
