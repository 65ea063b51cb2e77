"""The verdict on the step size, and the evidence behind it."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt

from ..show.analysis_text import number, with_interval
from .panel import Latest, stretch_text
from .plot import Bars, PlotPanel, fit_range, new_plot
from .theme import BLUE, GREY, ORANGE

LEAST_EVIDENCE = 0.1
MODELS_SHOWN = 4


def verdict_text(data: Any) -> str:
    if data["positions"]:
        return f"Step size: {360 / data['positions']:.3g}°"
    return "Step size: undecided" if data["verdict"] == "undecided" else "Not a rotor"


class RotorPanel(PlotPanel):
    """A run shows how its evidence grew, and a recording how far each rival lags."""

    title = "Step size"
    topics = ("rotor",)

    def __init__(self) -> None:
        super().__init__(new_plot("Time / s", "Evidence"))
        dashed, label = (
            pg.mkPen(GREY, style=Qt.PenStyle.DashLine),
            {"position": 0.87, "color": GREY},
        )
        self.limit = self.add(pg.InfiniteLine(0, 0, dashed, label="verdict", labelOpts=label))
        self.curve = self.add(pg.PlotCurveItem(pen=pg.mkPen(BLUE, width=1.5), antialias=True))
        self.points = self.add(pg.ScatterPlotItem(size=7, pen=None))
        self.bars = self.add(Bars(BLUE))

    def draw(self, latest: Latest) -> None:
        data = latest["rotor"].data
        looks = data.get("looks")
        for item in (self.limit, self.curve, self.points):
            item.setVisible(bool(looks))
        self.plot.getAxis("left").in_decades = bool(looks)
        self.plot.getAxis("bottom").whole = not looks
        if looks:
            self._draw_looks(looks)
        else:
            self._draw_models(data["models"][:MODELS_SHOWN])
        stage = "as stored" if data.get("stored") else "" if data["final"] else "so far"
        if stage == "so far" and data["settled"]:
            stage = "settled"
        self.heading.setText(f"<b>{verdict_text(data)}</b>")
        self.detail.setText(stretch_text(data) or stage)
        text = data["sentence"]
        if data["positions"]:
            text = f"Evidence {number(data['evidence'])} times what a verdict needs."
            if data["dwell_ms"]:
                text += f" Dwell {with_interval(data['dwell_ms'], data['dwell_ms_ci'])} ms."
        if doubts := data["warnings"]:
            text += " ⚠\xa0See\xa0Messages."
        self.set_caption(text, "\n\n".join([data["sentence"], *doubts]))

    def wait_for(self, text: str) -> None:
        super().wait_for(text)
        self.heading.setText(f"<b>{self.title}</b>")

    def _draw_looks(self, looks: list[dict[str, Any]]) -> None:
        self.columns = {key: [look[key] for look in looks] for key in looks[0]}
        times_s = np.array(self.columns["time_s"])
        decades = np.log10([max(look["evidence"] or 0, LEAST_EVIDENCE) for look in looks])
        colours = [GREY if look["verdict"] == "undecided" else ORANGE for look in looks]
        self.curve.setData(times_s, decades)
        self.points.setData(times_s, decades, brush=colours)
        self.bars.hide()
        self.plot.getAxis("left").setTicks(None)
        self.plot.setLabels(left="Evidence", bottom="Time / s")
        fit_range(self.plot, (0, 1.3 * times_s[-1]), (-1.2, max(decades.max(), 1) + 0.2))

    def _draw_models(self, models: list[dict[str, Any]]) -> None:
        names = [model["name"] for model in models]
        lags = np.array([model["bic"] - models[0]["bic"] for model in models])
        self.columns = {"model": names, "bic_above_best": lags}
        rows, longest = -np.arange(len(models)), max(lags.max(), 1)
        self.bars.show()
        self.bars.setOpts(x0=0, x1=np.maximum(lags, longest / 200), y0=rows - 0.3, y1=rows + 0.3)
        self.plot.getAxis("left").setTicks([list(zip(rows.tolist(), names, strict=True))])
        self.plot.setLabel("bottom", "BIC above the best")
        self.plot.showLabel("left", False)
        fit_range(self.plot, (0, 1.05 * longest), (rows[-1] - 0.6, 0.6))
