"""A correlation and its fit as a figure, and a section of a page."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..jobs.fcs import FcsResult
from .drawing import MODEL_COLOUR, STATE_COLOURS, legend_above, tidy
from .fcs_text import fcs_overview, fcs_table
from .page import Block, Notice, Plot, Section


def draw_correlation(panel: Axes, result: FcsResult) -> None:
    curve, fit = result.curve, result.fit
    panel.errorbar(
        curve.lag_s,
        curve.g,
        curve.g_error,
        fmt="o",
        markersize=2.5,
        elinewidth=0.6,
        color=STATE_COLOURS[0],
        label=f"{' × '.join(curve.pair)}, with standard errors",
    )
    if fit is not None:
        label = f"fit, τD = {fit.tau_diff_ms:.3g} ms"
        panel.plot(fit.lag_s, fit.g, color=MODEL_COLOUR, linewidth=1.2, label=label, zorder=3)
    # The noise and afterpulses of the shortest lags would flatten the rest.
    shown = curve.lag_s >= (fit.lag_s[0] if fit else np.median(curve.lag_s))
    low, high = (curve.g - curve.g_error)[shown].min(), (curve.g + curve.g_error)[shown].max()
    low, high = min(low, 1), max(high, 1)
    panel.axhline(1, color="#bbb", linewidth=0.8, zorder=0)
    panel.set(
        xscale="log", ylabel="G", ylim=(low - 0.05 * (high - low), high + 0.15 * (high - low))
    )


def fcs_plot(result: FcsResult) -> Plot:
    curve, fit = result.curve, result.fit
    figure = Figure(figsize=(7.5, 4.8), layout="constrained")
    upper, lower = figure.subplots(2, sharex=True, height_ratios=(3.5, 1))
    draw_correlation(upper, result)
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
