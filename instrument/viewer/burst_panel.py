"""One burst: its counts, its proximity factor, its path, dark stretches and the user's marks."""

from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg

from ...analysis.hmm.marks import Mark
from ..show.colours import DARK_KINDS
from ..show.path_line import path_with_gaps
from .panel import Latest
from .plot import Bars, PlotPanel, fit_range, new_plot
from .theme import BLUE, CHANNEL_COLOURS, GREY, Theme, translucent
from .trace_panel import duration_text


class BurstPanel(PlotPanel):
    title = "Burst"
    topics = ("burst",)

    def __init__(self) -> None:
        super().__init__(new_plot("", "Counts"), new_plot("Time in the burst / ms", "Proximity"))
        counts, proximity = self.plots
        counts.hideAxis("bottom")
        counts.setXLink(proximity)
        axis = counts.getAxis("left")
        axis.mirrored = axis.whole = True
        for row, plot in enumerate(self.plots):
            plot.getAxis("left").setWidth(48)
            plot.vb.setMouseEnabled(x=True, y=False)
            self.canvas.ci.layout.setRowStretchFactor(row, 2 + 2 * row)
        self.bars = [self.add(Bars(colour)) for colour in CHANNEL_COLOURS[:2]]
        self.dark = self.add(Bars(translucent(GREY, 90)), 1)
        self.marked = self.add(Bars(translucent(BLUE, 45)), 1)
        self.points = self.add(pg.ScatterPlotItem(size=4, pen=None, brush=GREY), 1)
        self.path = self.add(pg.PlotCurveItem(connect="finite"), 1)
        self.mark_levels = self.add(pg.PlotCurveItem(connect="pairs"), 1)
        self.mark_levels.setPen(BLUE, width=4)
        self._numbers: list[pg.TextItem] = []
        self.start_s = self._duration_s = 0.0
        self._marks: Sequence[Mark] = ()

    def restyle(self, theme: Theme) -> None:
        super().restyle(theme)
        self.path.setPen(theme.ink, width=2)

    def draw(self, latest: Latest) -> None:
        data, arrays = latest["burst"].data, latest["burst"].arrays
        self.start_s, self._duration_s = data["start_s"], data["duration_s"]
        counts, proximity = arrays["counts"].astype(float), arrays["proximity"]
        edges_ms = 1e3 * data["bin_s"] * np.arange(len(counts) + 1)
        middles_ms, end_ms = (edges_ms[:-1] + edges_ms[1:]) / 2, 1e3 * self._duration_s
        for bars, heights in zip(self.bars, (counts[:, 0], -counts[:, 1]), strict=True):
            bars.place(edges_ms[:-1], edges_ms[1:], heights)
        known = np.isfinite(proximity)
        self.points.setData(middles_ms[known], proximity[known])
        starts_ms = 1e3 * arrays["path_starts_s"]
        levels = np.asarray(data["levels"], float)[arrays["path_states"]]
        dark_ms = 1e3 * arrays.get("dark_spans_s", np.empty((0, 2)))
        kinds = arrays.get("dark_kinds", np.empty(0, np.uint8))
        self.dark.place(dark_ms[:, 0], dark_ms[:, 1], 1.1, -0.1)
        has_path = bool(levels.size or kinds.size)
        starts_ms, levels = path_with_gaps(starts_ms, levels, dark_ms[:, 0])
        self.path.setData(np.repeat(np.append(starts_ms, end_ms), 2)[1:-1], np.repeat(levels, 2))
        top = 1.1 * max(counts[:, :2].max(), 1)
        self.plots[0].setYRange(-top, top, padding=0)
        for plot in self.plots:
            plot.vb.setLimits(xMin=0, xMax=end_ms)
        fit_range(self.plots[1], (0, end_ms), (-0.1, 1.1))
        which = f"{data['index'] + 1} of {data['of']}" if "index" in data else "last fitted"
        path = ", with its path" * has_path
        if kinds.size:
            path = "; grey: " + ", ".join(DARK_KINDS[kind][0] for kind in np.unique(kinds))
        bins = duration_text(data["bin_s"])
        self.detail.setText(f"{which}, at {self.start_s:.3f} s, in {bins} bins{path}")
        self.columns = {
            "time_ms": middles_ms,
            "donor_counts": counts[:, 0],
            "acceptor_counts": counts[:, 1],
            "proximity": proximity,
        }
        if levels.size:
            self.columns["viterbi_level"] = levels[starts_ms.searchsorted(middles_ms, "right") - 1]
        self.show_marks(self._marks)

    def show_marks(self, marks: Sequence[Mark]) -> None:
        self._marks, stop_s = marks, self.start_s + self._duration_s
        own = [mark for mark in marks if mark.stop_s > self.start_s and mark.start_s < stop_s]
        spans_ms = 1e3 * (np.reshape([(m.start_s, m.stop_s) for m in own], (-1, 2)) - self.start_s)
        self.marked.place(*spans_ms.T, 1.1, -0.1)
        levels = np.nan_to_num([mark.level for mark in own]).clip(-0.05, 1.05)
        self.mark_levels.setData(spans_ms.ravel(), np.repeat(levels, 2))
        while len(self._numbers) < len(own):
            self._numbers.append(self.add(pg.TextItem(anchor=(0.5, 0)), 1))
        for index, number in enumerate(self._numbers):
            number.setVisible(index < len(own))
            if index < len(own):
                number.setText(str(own[index].label), BLUE)
                number.setPos(spans_ms[index].mean(), 1.1 if levels[index] < 0.6 else 0.3)
