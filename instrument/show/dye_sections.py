"""The report's sections on populations, burst variance, distances and decays."""

import numpy as np

from ...analysis.bursts.bva import BurstVariance
from ...analysis.bursts.populations import Populations
from ...analysis.bursts.selection import proximity_factors
from ..jobs.analyze import Analysis
from ..jobs.dye_analysis import DyeAnalysis
from . import plots
from .analysis_text import number, with_interval
from .burst_figures import E_EDGES, E_LABEL, histogram, mark_levels
from .drawing import (
    CHANNEL_COLOURS,
    DATA_COLOUR,
    MODEL_COLOUR,
    legend_above,
    panels,
    state_colour,
)
from .dye_figures import draw_alex_2cde, draw_e_against_lifetime, draw_fret_2cde
from .page import Block, Plot, Section

_RESPONSES = {
    "file": "from the file given",
    "scatter": "the scatter between bursts",
    "edge": "a Gaussian fitted to the rising edge",
}


def dye_sections(analysis: Analysis) -> list[Section]:
    """Those sections that have something to show."""
    dyes, calibration = analysis.dyes, analysis.dyes.calibration
    blocks: dict[str, list[Block]] = {"Populations": [], "Distances": [], "Decays": []}
    if dyes.populations:
        blocks["Populations"] += _populations(dyes, dyes.populations)
    if dyes.variance and dyes.variance.shares.size:
        blocks["Populations"].append(_variance(dyes.variance))
    if dyes.two_cde:
        blocks["Populations"].append(_two_cde(dyes))
    if calibration.corrects:
        blocks["Distances"].append(_corrected(analysis))
    if calibration.forster_radius_nm is not None:
        blocks["Distances"].append(_distances(dyes, calibration.forster_radius_nm))
    if dyes.decays:
        blocks["Decays"].append(_decays(analysis))
    if dyes.lifetimes:
        blocks["Decays"].append(_e_against_lifetime(dyes))
    return [Section(title, content) for title, content in blocks.items() if content]


def _populations(dyes: DyeAnalysis, peaks: Populations) -> list[Block]:
    figure, (panel,) = panels(1, columns=2, inches=3.4)
    histogram(panel, proximity_factors(dyes.bursts), E_EDGES, label="bursts")
    fine = np.linspace(E_EDGES[0], E_EDGES[-1], 5 * (E_EDGES.size - 1) + 1)
    middles, expected = (fine[1:] + fine[:-1]) / 2, 5 * peaks.expected(fine)
    panel.plot(middles, expected.sum(axis=0), color=MODEL_COLOUR, linewidth=1.4, label="fit")
    panel.plot(middles, expected.T, color=MODEL_COLOUR, linewidth=0.8, linestyle=":")
    panel.set(xlabel=E_LABEL, ylabel="Bursts")
    legend_above(figure, panel)
    table = [["Population", "Centre, uncorrected", "Width beyond shot noise", "Share"]] + [
        [
            str(index + 1),
            with_interval(peaks.centres[index], peaks.centres_ci[index].tolist(), 3),
            number(peaks.widths[index], 3),
            with_interval(peaks.shares[index], peaks.shares_ci[index].tolist(), 2),
        ]
        for index in range(peaks.centres.size)
    ]
    caption = (
        "The bursts' proximity factors as a sum of Gaussian populations, their number chosen by "
        "BIC. If molecules change state within a burst, these are not the states."
    )
    return [Plot("populations", figure, caption), table]


def _variance(variance: BurstVariance) -> Plot:
    figure, (panel,) = panels(1, columns=2, inches=3.4)
    panel.plot(
        variance.burst_shares,
        variance.burst_deviations,
        ".",
        markersize=2.5,
        color=DATA_COLOUR,
        rasterized=True,
        label="bursts",
    )
    shares = np.linspace(0, 1, 201)
    shot_noise = np.sqrt(shares * (1 - shares) / variance.window_photons)
    panel.plot(shares, shot_noise, color=MODEL_COLOUR, linewidth=1, label="shot noise")
    panel.plot(
        variance.shares, variance.limits, "_", markersize=14, color=MODEL_COLOUR, label="limit"
    )
    for chosen, marker, colour, label in (
        (~variance.dynamic, "o", state_colour(0), "static group"),
        (variance.dynamic, "^", CHANNEL_COLOURS[1], "dynamic group"),
    ):
        if chosen.any():
            points = variance.shares[chosen], variance.deviations[chosen]
            panel.plot(*points, marker, markersize=5, color=colour, label=label)
    panel.set(xlabel="Raw acceptor share", ylabel="Standard deviation", xlim=(0, 1), ylim=(0, 0.45))
    legend_above(figure, panel)
    caption = (
        f"Burst variance analysis, in windows of {variance.window_photons} photons. A group of "
        "bursts above its limit (99.9 %, with shot noise and background) varies within bursts, "
        "through steps, blinking, bleaching or a second molecule."
    )
    return Plot("burst-variance", figure, caption)


def _two_cde(dyes: DyeAnalysis) -> Plot:
    figure, axes = panels(len(dyes.two_cde), columns=2, inches=3.4)
    for draw, panel in zip((draw_fret_2cde, draw_alex_2cde), axes, strict=False):
        draw(dyes, panel)
    caption = "FRET-2CDE is about 10 for a static burst, and higher if E changes within it."
    if len(axes) > 1:
        caption += " A high ALEX-2CDE marks blinking, bleaching, a missing dye or two molecules."
    return Plot("two-cde", figure, caption)


def _e_against_lifetime(dyes: DyeAnalysis) -> Plot:
    figure, (panel,) = panels(1, columns=2, inches=4.0)
    draw_e_against_lifetime(dyes, panel)
    legend_above(figure, panel)
    caption = (
        "E against the donor's lifetime. Static molecules lie on the line, if the corrections "
        "are right. Bursts in which E changes lie to its right. "
    )
    if dyes.donor_alone_ns:
        caption += f"Without an acceptor the donor has {dyes.donor_alone_ns:.2f} ns."
    else:
        caption += (
            "No donor was seen without its acceptor, so the line is drawn through the lowest "
            "state. Set donor_lifetime_ns to fix it."
        )
    return Plot("e-against-lifetime", figure, caption)


def _corrected(analysis: Analysis) -> Plot:
    calibration, alternating = analysis.dyes.calibration, analysis.bursts.n_channels > 2
    figure, axes = panels(1 + alternating, columns=2, inches=3.4)
    plots.e_histogram(analysis, axes[0], corrected=True)
    if alternating:
        plots.e_s_map(analysis, axes[1], corrected=True)
    caption = (
        f"Corrected with gamma {calibration.gamma:.3g}, leakage {calibration.leakage:.3g} and "
        f"direct excitation {calibration.direct_excitation:.3g}. Dashed lines are the states."
    )
    return Plot("corrected-efficiencies", figure, caption)


def _distances(dyes: DyeAnalysis, radius_nm: float) -> Plot:
    figure, axes = panels(2, columns=2, inches=3.2)
    edges = radius_nm * np.linspace(0.5, 1.8, 66)
    for panel, label in zip(axes, ("Bursts", "Dwells"), strict=True):
        histogram(panel, dyes.distances[label.lower(), "likelihood"].nm, edges)
        mark_levels(panel, dyes.state_values["distance_nm"][0])
        panel.set(xlabel="Distance / nm", ylabel=label, xlim=edges[[0, -1]])
    caption = (
        f"Maximum-likelihood distances for a Förster radius of {radius_nm:g} nm. Dashed lines are "
        "the states. Beyond these axes the efficiency hardly depends on the distance."
    )
    return Plot("distances", figure, caption)


def _decays(analysis: Analysis) -> Plot:
    figure, (raw, fitted) = panels(2, columns=2, inches=3.4)
    plots.decays(analysis, raw)
    plots.decays(analysis, fitted, by_state=True)
    caption = "Each detector's decay, and the donor's in each state with its fit."
    if lifetimes := analysis.dyes.lifetimes:
        offsets = ", ".join(
            f"{ns:+.2f} ns on {number}" for number, ns in lifetimes.offsets_ns.items()
        )
        caption += (
            f" The response, {lifetimes.response_width_ns:.2f} ns wide, is "
            f"{_RESPONSES[lifetimes.response_origin]}."
        ) + f" The detectors' offsets are {offsets}." * (len(lifetimes.offsets_ns) > 1)
    return Plot("decays", figure, caption)
