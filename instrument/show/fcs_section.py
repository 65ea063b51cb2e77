"""A correlation and its fit as a figure, and a section of a page."""

import numpy as np
from matplotlib.figure import Figure

from ..jobs.fcs import FcsResult
from . import plots
from .drawing import STATE_COLOURS, legend_above, tidy
from .fcs_text import fcs_overview, fcs_table
from .page import Block, Notice, Plot, Section


def fcs_plot(result: FcsResult) -> Plot:
    curve, fit = result.curve, result.fit
    figure = Figure(figsize=(7.5, 4.8), layout="constrained")
    upper, lower = figure.subplots(2, sharex=True, height_ratios=(3.5, 1))
    plots.fcs(result, upper).set(xlabel="")
    if fit is None:
        lower.text(0.5, 0.5, "No fit", ha="center", va="center", transform=lower.transAxes)
        lower.set(yticks=[])
    else:
        fitted = np.isin(curve.lag_s, fit.lag_s)
        residuals = (curve.g[fitted] - fit.g) / curve.g_error[fitted]
        lower.axhline(0, color="#bbb", linewidth=0.8)
        lower.plot(fit.lag_s, residuals, color=STATE_COLOURS[0], linewidth=1)
    lower.set(xlabel="Lag / s", ylabel="Residual / error")
    for panel in (upper, lower):
        tidy(panel)
    legend_above(figure, upper)
    caption = "The correlation, background included. Neighbouring lags err together."
    return Plot("fcs", figure, caption)


def fcs_section(result: FcsResult) -> Section:
    blocks: list[Block] = [fcs_overview(result), *map(Notice, result.warnings)]
    if table := fcs_table(result):
        blocks.append(table)
    return Section("Correlation", [*blocks, fcs_plot(result)])
