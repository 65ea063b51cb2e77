"""Figures of all photons, in bursts or not."""

import numpy as np
from matplotlib.axes import Axes

from ...analysis.bursts.data import Bursts, whole_ticks
from ...analysis.fcs.correlator import Correlation
from ...analysis.fcs.fit import FcsFit
from ...analysis.photons import Photons
from .drawing import CHANNEL_COLOURS, CHANNEL_LABELS, DATA_COLOUR, MODEL_COLOUR, STATE_COLOURS


def draw_time_trace(panel: Axes, photons: Photons, bin_s: float) -> None:
    """In whole bins. If the detectors' colours are unknown, all photons are one stream."""
    width = whole_ticks(bin_s, photons.clock_s)
    bins = max((photons.end_tick - photons.start_tick) // width, 1)
    edges_s = (photons.start_tick + width * np.arange(bins + 1)) * photons.clock_s
    streams = [(photons.ticks, 1, MODEL_COLOUR, "all photons")]
    if detectors := photons.detector_map:
        channels = detectors.channels(photons)
        streams = [
            (photons.ticks[channels == n], -1 if n else 1, CHANNEL_COLOURS[n], CHANNEL_LABELS[n])
            for n in range(detectors.n_channels)
        ]
    for order, (ticks, sign, colour, label) in enumerate(streams):
        counts = np.bincount((ticks - photons.start_tick) // width, minlength=bins)[:bins]
        khz = sign * counts / (1e3 * width * photons.clock_s)
        panel.stairs(khz, edges_s, color=colour, label=label, linewidth=0.7, zorder=4 - order)
    panel.set(xlabel="Time / s", ylabel="Count rate / kHz", xlim=edges_s[[0, -1]])
    panel.yaxis.set_major_formatter(lambda khz, _: f"{abs(khz):g}")


def shade_bursts(panel: Axes, bursts: Bursts) -> None:
    """Those of the first recording that lie within the time shown."""
    first_s, last_s = panel.get_xlim()
    starts_s, lengths_s = bursts.start_ticks * bursts.clock_s, bursts.durations_s
    shown = (bursts.recordings == 0) & (starts_s < last_s) & (starts_s + lengths_s > first_s)
    for number, index in enumerate(np.flatnonzero(shown)):
        span_s, label = starts_s[index] + np.array([0, lengths_s[index]]), "burst" * (number == 0)
        panel.axvspan(*span_s, color=DATA_COLOUR, alpha=0.35, linewidth=0, zorder=0, label=label)


def draw_correlation(panel: Axes, curve: Correlation, fit: FcsFit | None) -> None:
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
        xscale="log",
        xlabel="Lag / s",
        ylabel="G",
        ylim=(low - 0.05 * (high - low), high + 0.15 * (high - low)),
    )
