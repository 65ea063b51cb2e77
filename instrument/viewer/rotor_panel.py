"""The verdict on the step size, and the evidence behind it."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QComboBox

from ...analysis.rotor.thresholds import RULED_OUT
from ..show.analysis_text import number, with_interval
from ..show.colours import LEVEL_COLOURS
from .panel import Latest, stretch_text
from .plot import Bars, PlotPanel, fit_range, new_plot
from .theme import BLUE, GREY, ORANGE

LEAST_EVIDENCE = 0.1
MODELS_SHOWN = 4
VIEWS = ("Evidence", "Sizes", "Ring", "Staircase")


def verdict_text(data: Any) -> str:
    if len(sizes := data.get("positions_plausible", ())) > 1:
        return f"Small steps: {min(sizes)} to {max(sizes)} stops"
    if data["positions"]:
        return f"Step size: {360 / data['positions']:.3g}°"
    return "Step size: undecided" if data["verdict"] == "undecided" else "Not a rotor"


class RotorPanel(PlotPanel):
    """A run shows how its evidence grew, and a recording how far each rival lags.

    The other views are the evidence against each size of ring, the ring, and angle against time.
    """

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
        self.view = QComboBox()
        self.view.addItems(VIEWS)
        self.view.setToolTip("The ring and its staircase come with the final verdict of a rotor")
        self.view.currentIndexChanged.connect(lambda _: self._draw_view() if self._data else None)
        self.header.insertWidget(2, self.view)
        self._data: Any = None

    def draw(self, latest: Latest) -> None:
        self._data = data = latest["rotor"].data
        self._draw_view()
        stage = "as stored" if data.get("stored") else "" if data["final"] else "so far"
        if stage == "so far" and data["settled"]:
            stage = "settled"
        # A result that an earlier release stored has no confidence.
        sure = f" ({data['confidence']})" if data.get("confidence") else ""
        self.heading.setText(f"<b>{verdict_text(data)}</b>{sure}")
        self.detail.setText(stretch_text(data) or stage)
        text = data["sentence"]
        if data["positions"]:
            text = f"Evidence {number(data['evidence'])} times what a verdict needs."
            if data["dwell_ms"]:
                text += f" Dwell {with_interval(data['dwell_ms'], data['dwell_ms_ci'])} ms."
        if doubts := data["warnings"]:
            text += " ⚠\xa0See\xa0Messages."
        others = [f"Another reading: {each['why']}" for each in data.get("alternatives", ())]
        self.set_caption(text, "\n\n".join([data["sentence"], *others, *doubts]))

    def wait_for(self, text: str) -> None:
        super().wait_for(text)
        self.heading.setText(f"<b>{self.title}</b>")

    def _draw_view(self) -> None:
        data, view = self._data, self.view.currentText()
        for item in (self.limit, self.curve, self.points, self.bars):
            item.hide()
        left, bottom = self.plot.getAxis("left"), self.plot.getAxis("bottom")
        left.in_decades = bottom.whole = False
        left.setTicks(None)
        self.plot.vb.setAspectLocked(view == "Ring" and bool(data.get("angles_deg")))
        # A stored result may lack what a view needs, and so does a run in progress.
        if view == "Sizes" and data.get("rings"):
            self._draw_sizes(data["rings"], data["positions_plausible"])
        elif view == "Ring" and data.get("angles_deg"):
            self._draw_ring(data["angles_deg"], data["levels"])
        elif view == "Staircase" and data.get("staircases"):
            self._draw_staircases(data["staircases"])
        elif data.get("looks"):
            self._draw_looks(data["looks"])
        else:
            self._draw_models(data["models"][:MODELS_SHOWN])

    def _draw_line(self, x: Any, y: Any) -> None:
        self.curve.setData(x, y, connect="finite")
        self.curve.show()

    def _draw_points(self, x: Any, y: Any, colours: list[Any], size: int = 7) -> None:
        self.points.setData(x, y, brush=colours, size=size)
        self.points.show()

    def _draw_limit(self, at: float, label: str) -> None:
        self.limit.show()
        self.limit.setValue(at)
        self.limit.label.setFormat(label)
        self.plot.getAxis("left").in_decades = True

    def _draw_sizes(self, rings: list[dict[str, Any]], plausible: list[int]) -> None:
        self.columns = {key: [ring[key] for ring in rings] for key in rings[0]}
        sizes = np.array(self.columns["positions"])
        decades = np.log10(np.clip(self.columns["lag"], 1, None))
        colours = [ORANGE if size in plausible else GREY for size in sizes]
        self._draw_line(sizes[sizes > 3], decades[sizes > 3])
        self._draw_points(sizes, decades, colours)
        self._draw_limit(np.log10(RULED_OUT), "ruled out")
        self.plot.getAxis("bottom").whole = True
        self.plot.setLabels(left="Lag / 2·log L", bottom="Stops in one turn")
        fit_range(self.plot, (sizes[0] - 1, sizes[-1] + 1), (-0.2, max(decades.max(), 1) + 0.3))

    def _draw_ring(self, angles_deg: list[float], levels: list[float]) -> None:
        self.columns = {"angle_deg": angles_deg, "level": levels}
        circle, angles = np.linspace(0, 2 * np.pi, 120), np.radians(angles_deg)
        colours = list(pg.colormap.get(LEVEL_COLOURS).map(np.array(levels), mode="qcolor"))
        self._draw_line(-np.cos(circle), np.sin(circle))
        self._draw_points(-np.cos(angles), np.sin(angles), colours, 12)
        self.plot.getAxis("left").setTicks([[]])
        self.plot.setLabel("bottom", "Away from the donor / radii")
        self.plot.showLabel("left", False)
        fit_range(self.plot, (-1.2, 1.2), (-1.2, 1.2))

    def _draw_staircases(self, staircases: list[dict[str, Any]]) -> None:
        """One after the other, so that they do not cross."""
        molecules, times_ms, angles_deg, start_ms = [], [], [], 0.0
        for each in staircases:
            times_ms.append(np.repeat(each["edges_ms"], 2)[1:] + start_ms)
            angles_deg.append(np.append(np.repeat(np.array(each["angles_deg"], float), 2), np.nan))
            molecules.append(np.full(times_ms[-1].size, each["molecule"]))
            start_ms = times_ms[-1][-1]
        x, y = np.concatenate(times_ms), np.concatenate(angles_deg)
        self.columns = {"molecule": np.concatenate(molecules), "time_ms": x, "angle_deg": y}
        self._draw_line(x, y)
        self.plot.setLabels(left="Angle / °", bottom="Time / ms")
        fit_range(self.plot, (0, start_ms), (np.nanmin(y) - 20, np.nanmax(y) + 20))

    def _draw_looks(self, looks: list[dict[str, Any]]) -> None:
        self.columns = {key: [look[key] for look in looks] for key in looks[0]}
        times_s = np.array(self.columns["time_s"])
        decades = np.log10([max(look["evidence"] or 0, LEAST_EVIDENCE) for look in looks])
        colours = [GREY if look["verdict"] == "undecided" else ORANGE for look in looks]
        self._draw_line(times_s, decades)
        self._draw_points(times_s, decades, colours)
        self._draw_limit(0, "verdict")
        self.plot.setLabels(left="Evidence", bottom="Time / s")
        fit_range(self.plot, (0, 1.3 * times_s[-1]), (-1.2, max(decades.max(), 1) + 0.2))

    def _draw_models(self, models: list[dict[str, Any]]) -> None:
        names = [model["name"] for model in models]
        lags = np.array([model["bic"] - models[0]["bic"] for model in models])
        self.columns = {"model": names, "bic_above_best": lags}
        rows, longest = -np.arange(len(models)), max(lags.max(), 1)
        self.bars.show()
        self.plot.getAxis("bottom").whole = True
        self.bars.setOpts(x0=0, x1=np.maximum(lags, longest / 200), y0=rows - 0.3, y1=rows + 0.3)
        self.plot.getAxis("left").setTicks([list(zip(rows.tolist(), names, strict=True))])
        self.plot.setLabel("bottom", "BIC above the best")
        self.plot.showLabel("left", False)
        fit_range(self.plot, (0, 1.05 * longest), (rows[-1] - 0.6, 0.6))
