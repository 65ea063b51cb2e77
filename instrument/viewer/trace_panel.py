"""The mirrored trace: donor upwards, acceptor downwards, with bursts and gaps behind it."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QToolButton

from ...analysis.arrays import Floats
from ...analysis.errors import SubstepError
from ..files.overview import Overview, TraceColumns, peak_columns
from ..live.stage import explain
from .panel import Latest
from .plot import Bars, PlotPanel, new_plot
from .theme import BLUE, CHANNEL_COLOURS, CHANNEL_NAMES, GREY, translucent

Span = tuple[float, float]
GAP_COLOUR, CHOSEN_COLOUR = "#ff1f1f", "#e3cf1c"
LIVE_SPAN_S, LEAST_LIVE_SPAN_S, LONGEST_LIVE_SPAN_S = 5.0, 0.05, 10.0
# Shading says nothing once the bursts lie closer than a few pixels. A strip marks them then.
PIXELS_PER_SHADED_BURST = 12
_NONE = np.empty((0, 2))


def duration_text(seconds: float) -> str:
    unit, name = next(
        (pair for pair in ((1, "s"), (1e-3, "ms"), (1e-6, "µs")) if seconds >= 0.9995 * pair[0]),
        (1e-9, "ns"),
    )
    return f"{seconds / unit:.3g} {name}"


class TracePanel(PlotPanel):
    title = "Trace"

    def __init__(self) -> None:
        super().__init__(new_plot("Time / s", "Counts"))
        self.box = self.plot.vb
        self.box.setMouseEnabled(x=True, y=False)
        axis = self.plot.getAxis("left")
        axis.mirrored = axis.whole = True
        axis.setWidth(56)
        self.shades, self.strip = self.add(Bars(translucent(GREY, 60))), self.add(Bars(GREY))
        self.chosen = self.add(Bars(translucent(CHOSEN_COLOUR, 60)))
        self.gaps = self.add(Bars(translucent(GAP_COLOUR, 150)))
        self.bars = [self.add(Bars(colour)) for colour in CHANNEL_COLOURS]
        self.bars[2].setZValue(-1)
        self._source: Callable[[Span, int], TraceColumns] | None = None
        self._bursts_s = self._gaps_s = self._chosen_s = _NONE
        self._top, self._label = 1.0, ""
        self.box.sigXRangeChanged.connect(self.redraw)
        self.box.sigResized.connect(self.redraw)

    @property
    def span_s(self) -> Span:
        start_s, stop_s = self.box.viewRange()[0]
        return start_s, stop_s

    def show_span(self, start_s: float, stop_s: float) -> None:
        before = self.span_s
        self.box.setXRange(start_s, stop_s, padding=0)
        if self.span_s == before:
            self.redraw()

    def redraw(self) -> None:
        if self._source is None:
            return
        pixels = max(int(self.box.width() * min(self.devicePixelRatioF(), 2)), 50)
        try:
            columns = self._source(self.span_s, pixels)
        except (SubstepError, OSError) as error:  # The file has gone since it was opened.
            self.failed.emit(explain(error))
            for bars in self.bars:
                bars.hide()
            return
        starts_s, stops_s, counts = columns.edges_s[:-1], columns.edges_s[1:], columns.counts
        for bars, heights, sign in zip(self.bars, counts, (1.0, -1.0, -1.0), strict=False):
            lit = heights > 0
            bars.place(starts_s[lit], stops_s[lit], sign * heights[lit])
        self.bars[2].setVisible(self.bars[2].isVisible() and len(counts) > 2)
        top, peak = self._top, max(float(counts.max(initial=0)), 2)
        if not 0.5 * top < peak < 0.92 * top:  # An axis that changed every frame could not be read.
            top = self._top = 1.2 * peak
            self.box.setYRange(-top, top, padding=0)
        bursts_s = self._visible(self._bursts_s, pixels)
        sparse = len(bursts_s) * PIXELS_PER_SHADED_BURST < pixels
        self.strip.place(*bursts_s.T, top, 0.93 * top)
        self.shades.place(*(bursts_s if sparse else _NONE).T, top, -top)
        self.chosen.place(*self._visible(self._chosen_s, pixels // 3).T, top, -top)
        self.gaps.place(*self._visible(self._gaps_s, pixels // 2).T, top, -top)
        self._describe(columns)

    def _visible(self, spans_s: Floats, pixels: int) -> Floats:
        """Those in view, at least a pixel wide, and only one of those that begin in one pixel."""
        start_s, stop_s = self.span_s
        pixel_s = (stop_s - start_s) / pixels
        if len(spans_s) > 8 * pixels:
            firsts = spans_s[:, 0].searchsorted(start_s + pixel_s * np.arange(pixels + 1))
            # The last of each pixel reaches farthest.
            spans_s = spans_s[np.unique(firsts[firsts > 0] - 1)]
        seen = spans_s[(spans_s[:, 1] >= start_s) & (spans_s[:, 0] <= stop_s)].clip(start_s, stop_s)
        seen[:, 1] = np.maximum(seen[:, 1], seen[:, 0] + pixel_s)
        return seen

    def _describe(self, columns: TraceColumns) -> None:
        names = CHANNEL_NAMES[: len(columns.counts)]
        heading = "counts" if columns.bins_per_column == 1 else "peak_counts"
        self.columns = {"start_s": columns.edges_s[:-1], "stop_s": columns.edges_s[1:]} | {
            f"{name.lower()}_{heading}": counts
            for name, counts in zip(names, columns.counts, strict=True)
        }
        if (label := f"Counts / {duration_text(columns.bin_s).removeprefix('1 ')}") != self._label:
            self.plot.setLabel("left", label)
            self._label = label
        key = [(f"{n} {a}", c) for n, a, c in zip(names, "↑↓↓", CHANNEL_COLOURS, strict=False)]
        key += [("Burst", GREY)] + [("Shown below", CHOSEN_COLOUR)] * bool(len(self._chosen_s))
        key += [("PHOTONS LOST", GAP_COLOUR)] * bool(len(self._gaps_s))
        self.set_key(key)


class LiveTrace(TracePanel):
    """Follows the run. The wheel changes how much of it is in view."""

    topics = ("trace", "bursts")

    def __init__(self) -> None:
        super().__init__()
        self.box.setLimits(minXRange=LEAST_LIVE_SPAN_S, maxXRange=LONGEST_LIVE_SPAN_S)
        self.box.setXRange(0, LIVE_SPAN_S, padding=0)
        self.hold = QToolButton()
        self.hold.setText("Hold")
        self.hold.setCheckable(True)
        self.hold.setAutoRaise(True)
        self.hold.setToolTip("Hold the trace still, to zoom and pan in it. The run goes on.")
        self.header.insertWidget(2, self.hold)
        self.shown_until_s = 0.0

    def draw(self, latest: Latest) -> None:
        if self.hold.isChecked():
            return
        trace, bursts = latest["trace"], latest.get("bursts")
        counts, first_s, bin_s = (
            trace.arrays["counts"].T,
            trace.data["start_s"],
            trace.data["bin_s"],
        )
        self._source = partial(peak_columns, counts, first_s, bin_s)
        self._gaps_s = trace.arrays["gaps_s"]
        self._bursts_s = bursts.arrays["spans_s"] if bursts else _NONE
        self.shown_until_s = first_s + counts.shape[1] * bin_s
        width_s = self.span_s[1] - self.span_s[0]
        stop_s = max(self.shown_until_s, width_s)
        self.show_span(stop_s - width_s, stop_s)


class RecordedTrace(TracePanel):
    """A whole file, with a region that can be dragged out."""

    topics = ("bursts", "burst")

    def __init__(self) -> None:
        super().__init__()
        self.overview: Overview | None = None
        self.box.selectable = True
        self.region = self.add(pg.LinearRegionItem(brush=translucent(BLUE, 30), pen=BLUE))
        self.region.movable = False  # Only its edges move, so that a drag within it still pans.
        self.region.hide()
        self.box.spanned.connect(self.select)

    @property
    def region_s(self) -> Span | None:
        start_s, stop_s = map(float, self.region.getRegion())
        return (start_s, stop_s) if self.region.isVisible() and stop_s > start_s else None

    def select(self, start_s: float, stop_s: float) -> None:
        """An empty span clears the region."""
        self.region.setVisible(stop_s > start_s)
        self.region.setRegion((start_s, stop_s))
        self.region.sigRegionChanged.emit(self.region)

    def set_overview(self, overview: Overview | None) -> None:
        self.overview, self._source = overview, None
        self._bursts_s = self._chosen_s = _NONE
        self.select(0, 0)
        if overview:
            start_s, stop_s = overview.span_s
            least_s = 100 * overview.clock_s
            stop_s = max(stop_s, start_s + least_s)
            self.box.setLimits(xMin=start_s, xMax=stop_s, minXRange=least_s)
            self.region.setBounds((start_s, stop_s))
            self._source, self._gaps_s = overview.columns, overview.gaps_s
            self.show_all()

    def show_all(self) -> None:
        if self.overview:
            self.show_span(*self.overview.span_s)

    def zoom(self, factor: float) -> None:
        self.box.scaleBy(x=factor)

    def has_data(self, latest: Latest) -> bool:
        return self.overview is not None

    def draw(self, latest: Latest) -> None:
        bursts, burst = latest.get("bursts"), latest.get("burst")
        self._bursts_s = bursts.arrays["spans_s"] if bursts else _NONE
        self._chosen_s = _NONE
        if burst:
            self._chosen_s = burst.data["start_s"] + np.array([[0, burst.data["duration_s"]]])
        self.redraw()
