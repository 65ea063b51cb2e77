"""Figures of the bursts as wholes, before any model."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.ticker import MaxNLocator

from ...analysis.arrays import Floats
from ...analysis.bursts.data import BinnedBursts, Bursts
from ...analysis.bursts.selection import (
    burst_counts,
    burst_durations_s,
    proximity_factors,
    share,
    signal_counts,
    stoichiometries,
)
from ...analysis.dyes.corrections import Corrections
from .drawing import (
    CHANNEL_COLOURS,
    CHANNEL_LABELS,
    DATA_COLOUR,
    MODEL_COLOUR,
    panels,
    state_colour,
)
from .page import Plot

E_EDGES = np.linspace(-0.1, 1.1, 49)
E_LABEL = "Proximity factor (uncorrected E)"
# Smaller bursts count in the factors, but would blur the map.
LEAST_DRAWN_PHOTONS = 60


def histogram(panel: Axes, values: Floats, edges: Floats, **style: object) -> None:
    counts, _ = np.histogram(values[np.isfinite(values)], edges)
    panel.stairs(counts, edges, **{"fill": True, "color": DATA_COLOUR, **style})  # type: ignore[arg-type]
    panel.locator_params(axis="y", integer=True)


def histogram_2d(panel: Axes, x: Floats, y: Floats, counted: str) -> None:
    """Of two quantities that run from 0 to 1, with a colour bar of what is `counted`."""
    known = np.isfinite(x) & np.isfinite(y)
    counts, *_ = np.histogram2d(y[known], x[known], [E_EDGES, E_EDGES])
    scale = PowerNorm(0.6, 0, max(counts.max(), 1))
    image = panel.pcolormesh(E_EDGES, E_EDGES, counts, cmap="Blues", norm=scale, rasterized=True)
    panel.figure.colorbar(image, label=counted, ticks=MaxNLocator(integer=True))


def mark_levels(panel: Axes, levels: Floats) -> None:
    for state, level in enumerate(levels):
        panel.axvline(level, color=state_colour(state), linestyle="--", linewidth=1.2)


def _draw_decades(panel: Axes, values: Floats, label: str) -> None:
    # Whole decades, so that the axis always has two labels.
    decades = np.floor(np.log10(values[values > 0]))
    histogram(panel, values, np.logspace(decades.min(), decades.max() + 1, 25))
    panel.set(xscale="log", xlabel=label, ylabel="Bursts")
    panel.tick_params(which="minor", labelbottom=False)


def draw_sizes(panel: Axes, bursts: Bursts | BinnedBursts) -> None:
    label = "Photons in a burst" if isinstance(bursts, Bursts) else "Sum, in the files' units"
    _draw_decades(panel, burst_counts(bursts).sum(axis=1), label)


def draw_lengths(panel: Axes, bursts: Bursts | BinnedBursts) -> None:
    _draw_decades(panel, 1e3 * burst_durations_s(bursts), "Length of a burst / ms")


def burst_statistics(bursts: Bursts | BinnedBursts) -> Plot:
    has_background = bool(bursts.background_hz.any())
    figure, axes = panels(2 + has_background)
    draw_sizes(axes[0], bursts)
    draw_lengths(axes[1], bursts)
    caption = "Sizes and lengths of the bursts"
    if has_background:
        draw_background(axes[2], bursts)
        caption += ", and the background at the time of each, before the fit refines it"
    return Plot("burst-statistics", figure, f"{caption}.")


def draw_background(panel: Axes, bursts: Bursts | BinnedBursts) -> None:
    where, label = np.arange(1.0, len(bursts) + 1), "Burst"
    if isinstance(bursts, Bursts) and not bursts.recordings.any():
        where, label = bursts.start_ticks * bursts.clock_s, "Time / s"
    marker = "." if len(bursts) < 30 else ""
    for rates_hz, colour, name in zip(
        bursts.background_hz.T, CHANNEL_COLOURS, CHANNEL_LABELS, strict=False
    ):
        panel.plot(where, rates_hz / 1e3, color=colour, label=name, linewidth=1.2, marker=marker)
    ylabel = "Background / kHz" if isinstance(bursts, Bursts) else "Background per ms"
    panel.set(xlabel=label, ylabel=ylabel, ylim=(0, 1.6e-3 * bursts.background_hz.max()))
    panel.legend(frameon=False, fontsize=9, loc="upper left", labelspacing=0.2)


def draw_efficiencies(panel: Axes, bursts: Bursts | BinnedBursts, levels: Floats) -> None:
    histogram(panel, proximity_factors(bursts), E_EDGES)
    mark_levels(panel, levels)
    panel.set(xlabel=E_LABEL)


def draw_e_against_s(panel: Axes, bursts: Bursts | BinnedBursts) -> None:
    histogram_2d(panel, proximity_factors(bursts), stoichiometries(bursts), "Bursts")
    panel.set(xlabel=E_LABEL, ylabel="Stoichiometry (uncorrected S)")


def draw_calibrated_map(
    axes: Axes, bursts: Bursts, corrections: Corrections, corrected: bool
) -> None:
    """The bursts' S against their E. With one laser there is no S, and E is a histogram."""
    factors, delta = corrections.calibration, corrections.delta
    large = bursts.sizes >= LEAST_DRAWN_PHOTONS
    bursts = bursts[large] if large.sum() > 300 else bursts
    axes.set(xlabel="Corrected E" if corrected else E_LABEL)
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
    if corrected and corrections.beta:
        axes.axhline(0.5, color=MODEL_COLOUR, linewidth=0.8, linestyle="--")
