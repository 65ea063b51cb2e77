"""Figures of the check of a fit: each plain view, with the data beside the model."""

import numpy as np
from matplotlib.axes import Axes

from ...analysis.arrays import Floats
from ...analysis.bursts.data import BinnedBursts, Bursts
from ...analysis.hmm.results import HmmFit, View
from ...analysis.hmm.views import binned_histogram
from ...analysis.sample.results import SampleFit
from .drawing import DATA_COLOUR, MODEL_COLOUR, legend_above, panels
from .page import Plot

_MEASURED, _PREDICTED = "measured", "predicted by the model"
_E_LABEL = "Acceptor share, with background"
_BARS = "Bars are the standard error of the difference."


def histograms(bursts: Bursts | BinnedBursts, fit: HmmFit) -> list[Plot]:
    """Of E, and with two lasers of S."""
    if fit.check is None:
        # For a sample, shot noise round the levels would leave out the spread and the dyes.
        return [] if isinstance(fit, SampleFit) else [_round_the_path(bursts, fit)]
    views = {view.name: view for view in fit.check.views}
    caption = (
        "The acceptor's share in windows of successive photons, beside that of the same photons "
        "recoloured by the model. Long windows test the rates as well as the levels."
    )
    if "stoichiometry" in views:
        caption += " A window counts only if its S shows both dyes."
    if isinstance(bursts, BinnedBursts):
        caption += " A camera's values stand as the photons that would be just as noisy."
    plots = [_windows("level-histograms", views["histogram"], _E_LABEL, caption)]
    if view := views.get("stoichiometry"):
        caption = "The share of the photons under the donor's laser, in the same windows."
        plots.append(_windows("stoichiometry-histograms", view, "S, with background", caption))
    return plots


def kinetic_views(fit: HmmFit) -> list[Plot]:
    figures = {"covariance": _covariance, "dwells": _survival}
    views = fit.check.views if fit.check else ()
    return [figures[view.name](view) for view in views if view.name in figures]


def _round_the_path(bursts: Bursts | BinnedBursts, fit: HmmFit) -> Plot:
    figure, (panel,) = panels(1, columns=2)
    _draw_histograms(panel, *binned_histogram(bursts, fit))
    panel.set(xlabel=_E_LABEL, ylabel="Bins")
    legend_above(figure, panel)
    caption = "The acceptor's share in each bin, and shot noise round its Viterbi level."
    return Plot("level-histograms", figure, caption)


def _windows(name: str, view: View, label: str, caption: str) -> Plot:
    figure, axes = panels(len(view.labels), columns=2 if len(view.labels) in (1, 2, 4) else 3)
    edges = np.linspace(0, 1, view.x.size + 1)
    for curve, panel in enumerate(axes):
        _draw_histograms(panel, edges, view.measured[curve], view.predicted[curve])
        panel.set_title(_title(view, curve, f"{view.labels[curve]} photons"), fontsize=10)
        panel.set(xlabel=label, ylabel="Share of the windows")
    legend_above(figure, *axes)
    return Plot(name, figure, f"{caption} {_verdict(view)}")


def _covariance(view: View) -> Plot:
    figure, (panel,) = panels(1, columns=2, inches=3.2)
    _draw_curves(panel, view, 0)
    panel.axhline(0, color=DATA_COLOUR, linewidth=0.8)
    panel.set(xlabel="Lag / ms", ylabel="Covariance of colour")
    legend_above(figure, panel)
    caption = (
        "How alike in colour two photons of a burst are, against the time between them. Exchange "
        "and blinks make it fall; molecules that differ for good lift it at all lags."
    )
    return Plot("colour-covariance", figure, f"{caption} {_BARS} {_verdict(view)}")


def _survival(view: View) -> Plot:
    curves = np.flatnonzero(view.measured[:, 0]).tolist()
    figure, axes = panels(len(curves), columns=2 if len(curves) in (1, 2, 4) else 3)
    for curve, panel in zip(curves, axes, strict=True):
        _draw_curves(panel, view, curve)
        panel.set_title(_title(view, curve, f"Level {view.labels[curve]:.2f}"), fontsize=10)
        panel.set(xlabel="Time / ms", ylabel="Share of dwells that last")
    legend_above(figure, *axes)
    caption = (
        "The survival of dwells, from one simple decoding of the measured and the recoloured "
        "photons. In both it misses brief dwells, and the ends of bursts cut long ones short."
    )
    return Plot("dwell-survival", figure, f"{caption} {_BARS} {_verdict(view)}")


def _draw_histograms(panel: Axes, edges: Floats, measured: Floats, predicted: Floats) -> None:
    panel.stairs(measured, edges, fill=True, color=DATA_COLOUR, label=_MEASURED)
    panel.stairs(predicted, edges, color=MODEL_COLOUR, label=_PREDICTED)


def _draw_curves(panel: Axes, view: View, curve: int) -> None:
    times_ms, measured, errors = 1e3 * view.x, view.measured[curve], view.errors[curve]
    panel.errorbar(times_ms, measured, errors, fmt="o", ms=3, color="#73818c", label=_MEASURED)
    panel.plot(times_ms, view.predicted[curve], color=MODEL_COLOUR, label=_PREDICTED)
    panel.set(xscale="log")


def _title(view: View, curve: int, name: str) -> str:
    misplaced = curve == view.worst and view.misfit >= 0.005
    return name + f": {100 * view.misfit:.0f} % misplaced" * bool(misplaced)


def _verdict(view: View) -> str:
    return "The model passes this view." if view.passed else f"The model fails: {view.sentence}."
