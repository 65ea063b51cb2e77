"""The correlation curve, with its errors and its fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyqtgraph as pg

from ..show.analysis_text import number, with_interval
from .panel import Latest, stretch_text
from .plot import PlotPanel, fit_range, new_plot
from .theme import BLUE, Theme, translucent


class FcsPanel(PlotPanel):
    title = "FCS"
    topics = ("fcs",)

    def __init__(self) -> None:
        super().__init__(new_plot("Lag / s", "G"))
        self.plot.getAxis("bottom").in_decades = True
        self.errors = self.add(pg.PlotCurveItem(connect="pairs", pen=translucent(BLUE, 90)))
        self.points = self.add(pg.ScatterPlotItem(size=4, pen=None, brush=BLUE))
        self.fit = self.add(pg.PlotCurveItem(antialias=True))

    def restyle(self, theme: Theme) -> None:
        super().restyle(theme)
        self.fit.setPen(theme.ink, width=1.5)

    def draw(self, latest: Latest) -> None:
        data, arrays = latest["fcs"].data, latest["fcs"].arrays
        self.columns = {name: arrays[name] for name in ("lag_s", "g", "g_error")}
        known = np.isfinite(arrays["g"])
        lag_s, g, error = (np.nan_to_num(column[known]) for column in self.columns.values())
        decades = np.log10(lag_s)
        self.points.setData(decades, g)
        self.errors.setData(np.repeat(decades, 2), np.column_stack([g - error, g + error]).ravel())
        fit_lag_s, fit_g = (arrays.get(name, np.empty(0)) for name in ("fit_lag_s", "fit_g"))
        self.fit.setData(np.log10(fit_lag_s), fit_g)
        if fit_g.size:
            self.columns["fit_g"] = np.interp(arrays["lag_s"], fit_lag_s, fit_g, np.nan, np.nan)
        if g.size:
            # The shortest lags hold few pairs. Their noise must not set either scale.
            sure = fit_g if fit_g.size else g[error <= np.quantile(error, 0.6)]
            low, high = min(sure.min(), 1), max(sure.max(), 1.001)
            margin = high - low
            y_range = low - 0.08 * margin, high + 0.3 * margin
            first = np.argmax((error > 0) & (error < 0.3 * margin) & (g > 0))
            fit_range(self.plot, (decades[first] - 0.2, decades[-1] + 0.2), y_range)
        whole = "whole file, " * ("region_s" in data) + " × ".join(data["pair"])
        self.detail.setText(stretch_text(data) or whole)
        self.set_caption(self._caption(data), "\n\n".join(data["warnings"]))

    @staticmethod
    def _caption(data: Mapping[str, Any]) -> str:
        fit, doubts = data["fit"], len(data["warnings"])
        if fit is None:
            return "No fit. Messages says why."
        time = with_interval(fit["tau_diff_ms"], fit["tau_diff_ms_ci"] or (None, None))
        raw = "" if fit["background_corrected"] else " (raw)"
        doubt = ". ⚠\xa0See\xa0Messages." * bool(doubts)
        return f"τD {time} ms, N {number(fit['molecules'])}{raw}{doubt}"
