"""Each detector's histogram of nanotimes."""

import numpy as np
import pyqtgraph as pg

from ..show.colours import state_colour
from .panel import Latest
from .plot import PlotPanel, fit_range, new_plot

MOST_POINTS = 256


class DecayPanel(PlotPanel):
    title = "Decays"
    topics = ("decays",)

    def __init__(self) -> None:
        super().__init__(new_plot("Nanotime / ns", "Counts"))
        self.plot.getAxis("left").in_decades = True
        self.curves: list[pg.PlotCurveItem] = []

    def has_data(self, latest: Latest) -> bool:
        return "decays" in latest and bool(latest["decays"].arrays["counts"].any())

    def draw(self, latest: Latest) -> None:
        data, counts = latest["decays"].data, latest["decays"].arrays["counts"]
        used = np.flatnonzero(counts.any(axis=0))[-1] + 1
        pooled = -(-used // MOST_POINTS)
        # A last, partly filled group would look like a drop.
        counts = counts[:, : used // pooled * pooled].reshape(len(counts), -1, pooled).sum(axis=2)
        unit, width = ("ns", 1e9 * data["bin_s"]) if data["bin_s"] else ("arbitrary", 1.0)
        times = (np.arange(counts.shape[1]) + 0.5) * pooled * width
        self.plot.setLabel(
            "bottom", "Nanotime / ns" if data["bin_s"] else "Nanotime, scale unknown"
        )
        while len(self.curves) < len(counts):
            self.curves.append(self.add(pg.PlotCurveItem(pen=state_colour(len(self.curves)))))
        for number, curve in enumerate(self.curves):
            curve.setVisible(number < len(counts))
            if number < len(counts):
                curve.setData(times, np.log10(np.maximum(counts[number], 0.5)))
        decades = np.log10(np.append(counts[counts > 0], counts.max() + 1))
        y_range = np.floor(np.quantile(decades, 0.05)) - 0.2, max(decades.max(), 1) + 0.2
        fit_range(self.plot, (0, used * width), y_range)
        detectors = list(data["detectors"])
        self.set_key([(str(detector), state_colour(n)) for n, detector in enumerate(detectors)])
        self.detail.setText(f"detector {self.detail.text()}")
        self.columns = {f"nanotime_{unit}": times} | {
            f"detector_{detector}_counts": row
            for detector, row in zip(detectors, counts, strict=True)
        }
