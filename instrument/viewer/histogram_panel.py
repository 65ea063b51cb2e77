"""The bursts' E, or their E and S, with the fitted levels."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF
from PySide6.QtGui import QColor

from ..show.colours import state_colour
from .panel import Latest
from .plot import Bars, PlotPanel, fit_range, new_plot
from .theme import GREY, Theme, translucent

# With alternation, the histogram of E alone stands on top of the map, on this much of the S axis.
MARGIN_HEIGHT = 0.35


class HistogramPanel(PlotPanel):
    title = "E histogram"
    topics = ("histogram", "fit")

    def __init__(self) -> None:
        super().__init__(new_plot("E, uncorrected", "Bursts"))
        self.map = self.add(pg.ImageItem(axisOrder="col-major"))
        self.bars = self.add(Bars(translucent(GREY, 190)))
        self.levels: list[pg.InfiniteLine] = []
        self.states = self.add(pg.ScatterPlotItem(size=10))
        self._alternating = False

    def restyle(self, theme: Theme) -> None:
        super().restyle(theme)
        shades = [translucent(theme.ink, 0), translucent(theme.ink, 70), QColor(theme.ink)]
        self.map.setLookupTable(pg.ColorMap([0, 0.02, 1], shades).getLookupTable(alpha=True))

    def has_data(self, latest: Latest) -> bool:
        return "histogram" in latest and latest["histogram"].data["bursts"] > 0

    def draw(self, latest: Latest) -> None:
        histogram = latest["histogram"]
        edges, counts, e_s = (histogram.arrays.get(name) for name in ("edges", "e", "e_s"))
        assert edges is not None
        assert counts is not None
        low, high, most = edges[0], edges[-1], max(counts.max(), 1)
        middles, axis = (edges[:-1] + edges[1:]) / 2, self.plot.getAxis("left")
        if (e_s is not None) != self._alternating:
            self._alternating = e_s is not None
            self.plot.setLabel("left", "S, uncorrected" if self._alternating else "Bursts")
            axis.setTicks([[(s, f"{s:.1f}") for s in (0, 0.5, 1)]] if self._alternating else None)
        axis.whole = True
        self.map.setVisible(e_s is not None)
        if e_s is None:
            self.bars.place(edges[:-1], edges[1:], counts)
            fit_range(self.plot, (low, high), (0, 1.08 * most))
            self.columns = {"e": middles, "bursts": counts}
        else:
            self.map.setImage(e_s, levels=(0, max(e_s.max(), 1)))
            self.map.setRect(QRectF(low, low, high - low, high - low))
            self.bars.place(edges[:-1], edges[1:], high + MARGIN_HEIGHT * counts / most, high)
            fit_range(self.plot, (low, high), (low, high + MARGIN_HEIGHT))
            e, s = np.meshgrid(middles, middles, indexing="ij")
            self.columns = {"e": e.ravel(), "s": s.ravel(), "bursts": e_s.ravel()}
        states = latest["fit"].data["states"] if "fit" in latest else []
        self._draw_levels(states)
        self.detail.setText(f"{histogram.data['bursts']:,} bursts")

    def _draw_levels(self, states: list[dict[str, float]]) -> None:
        while len(self.levels) < len(states):
            pen = pg.mkPen(state_colour(len(self.levels)), width=2)
            self.levels.append(self.add(pg.InfiniteLine(pen=pen)))
        for number, line in enumerate(self.levels):
            # With an S, a state is a point on the map.
            line.setVisible(number < len(states) and "stoichiometry" not in states[number])
            if number < len(states):
                line.setValue(states[number]["level"])
        self.states.setData(
            [
                {"pos": (state["level"], state["stoichiometry"]), "brush": state_colour(number)}
                for number, state in enumerate(states)
                if "stoichiometry" in state
            ],
            pen="white",
        )
