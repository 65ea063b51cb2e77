"""The public figures: which results each takes, and what is said if it cannot be drawn."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ...analysis.bursts.data import BinnedBursts, Bursts
from ...analysis.bursts.selection import proximity_factors, signal_counts
from ...analysis.calibration import Calibration
from ...analysis.errors import InputError
from ...analysis.fcs.correlator import Correlation
from ...analysis.fcs.fit import FcsFit
from ...analysis.hmm.results import HmmFit
from ...analysis.photons import Photons
from ...analysis.rotor.results import RotorFit
from ...analysis.sample.results import SampleFit
from ..jobs.analyze import Analysis
from ..jobs.calibrate import CalibrationResult
from ..jobs.fcs import FcsResult
from ..jobs.rotor import RotorResult
from . import burst_figures, dye_figures, hmm_figures, photon_figures, rotor_figures, sample_figures
from .drawing import DATA_COLOUR, state_colour, tidy

AnyBursts = Bursts | BinnedBursts
Fitted = Analysis | tuple[AnyBursts, HmmFit]


def time_trace(
    result: Photons | Analysis,
    ax: Axes | None = None,
    *,
    start_s: float | None = None,
    seconds: float = 2.0,
    bin_ms: float = 1.0,
) -> Axes:
    """Count rates against time, with the donor upward and the acceptor downward.

    An analysis keeps only the opening of its first file, and shades the bursts in it. For any
    other stretch, give the photons from `load`. `start_s` counts on the recording's own clock.
    """
    photons = result.opening if isinstance(result, Analysis) else result
    if not isinstance(photons, Photons):
        raise InputError("A time trace needs photons. Give what `load` returns.")
    if not (bin_ms > 0 and 1 <= 1e3 * seconds / bin_ms <= 1e6):
        raise InputError(
            f"{seconds:g} s in bins of {bin_ms:g} ms cannot be drawn. Choose seconds and bin_ms "
            "that give from one to a million bins."
        )
    if start_s is None:
        start_s = (photons.ticks[0] if len(photons) else photons.start_tick) * photons.clock_s
    shown = photons.between(start_s, start_s + seconds)
    ax = _axes(ax, (8.0, 3.0))
    photon_figures.draw_time_trace(ax, shown, 1e-3 * bin_ms)
    if isinstance(result, Analysis) and isinstance(result.bursts, Bursts):
        photon_figures.shade_bursts(ax, result.bursts)
    return _with_legend(ax, in_a_row=True)


def e_histogram(
    result: Fitted | AnyBursts, ax: Axes | None = None, *, corrected: bool = False
) -> Axes:
    """The histogram of the bursts' E, with the fitted levels if there is a fit.

    The sample model colours each burst by where its path lies. With `corrected`, E takes the
    correction factors of the analysis, and all bursts have one colour. Of binned traces, each bin
    counts.
    """
    bursts, fit = _bursts_and_fit(result)
    levels, factors = fit.levels if fit else np.empty(0), _factors(result, corrected)
    ax, counted = _axes(ax), "Bursts"
    if isinstance(bursts, BinnedBursts):  # The mean of a long trace shows none of its levels.
        background_hz = bursts.background_hz.repeat(np.diff(bursts.offsets), axis=0)
        offsets, counted = np.arange(len(bursts.counts) + 1), "Bins"
        bursts = replace(bursts, offsets=offsets, background_hz=background_hz)
    if corrected:
        efficiencies = factors.efficiency(proximity_factors(bursts))
        burst_figures.histogram(ax, efficiencies, burst_figures.E_EDGES)
        burst_figures.mark_levels(ax, factors.efficiency(levels))
        ax.set(xlabel="Corrected E")
    elif isinstance(fit, SampleFit):
        sample_figures.draw_conformations(ax, bursts, fit, factors)
    else:
        burst_figures.draw_efficiencies(ax, bursts, levels)
    ax.set(ylabel=counted)
    return _with_legend(ax, in_a_row=True)


def e_s_map(
    result: Fitted | AnyBursts | CalibrationResult,
    ax: Axes | None = None,
    *,
    corrected: bool = False,
) -> Axes:
    """The bursts' stoichiometry S against their E. It needs two lasers (ALEX or PIE).

    With `corrected`, both take the factors of the analysis or of the calibration.
    """
    if isinstance(result, CalibrationResult):
        ax = _axes(ax)
        burst_figures.draw_calibrated_map(ax, result.bursts, result.corrections, corrected)
        return ax
    bursts, factors = _bursts_and_fit(result)[0], _factors(result, corrected)
    if bursts.n_channels < 3:
        raise InputError("These bursts have no S, which needs two lasers. Use e_histogram.")
    ax = _axes(ax)
    if corrected:
        e = factors.efficiency(proximity_factors(bursts))
        s = factors.stoichiometry(signal_counts(bursts)[:, :3])
        burst_figures.histogram_2d(ax, e, s, "Bursts")
        ax.set(xlabel="Corrected E", ylabel="Corrected S")
    else:
        burst_figures.draw_e_against_s(ax, bursts)
    return ax


def burst_path(result: Fitted, ax: Axes | None = None, *, burst: int | None = None) -> Axes:
    """One burst with its likeliest path of states, above its count rates.

    `burst` counts from 0, as in `bursts[burst]`. By default a large one is picked by size alone.
    """
    bursts, fit = _bursts_and_fit(result)[0], _fit(result)
    if burst is None:
        burst = int(hmm_figures.example_bursts(bursts, 2)[-1])
    if not -len(bursts) <= burst < len(bursts):
        raise InputError(f"There is no burst {burst}. Choose one from 0 to {len(bursts) - 1}.")
    ax = _axes(ax, (6.5, 3.6))
    hmm_figures.draw_burst_in_one(ax, bursts, fit, burst % len(bursts))
    return _with_legend(ax, in_a_row=True)


def dwells(result: Fitted | HmmFit, ax: Axes | None = None, *, state: int | None = None) -> Axes:
    """The lengths of the visits that begin and end within a burst, in one `state` or in all.

    States count from 0. The line follows from the fitted rates, and is no fit to the bars: the
    path misses the briefest visits, and long ones seldom fit into a burst.
    """
    fit = _fit(result)
    if state is not None and state not in range(fit.n_states):
        raise InputError(f"There is no state {state}. The fit has {fit.n_states}, counted from 0.")
    states = range(fit.n_states) if state is None else [state]
    ax = _axes(ax)
    colour = DATA_COLOUR if state is None else state_colour(state)
    hmm_figures.draw_dwell_times(ax, fit, states, colour)
    return ax


def state_diagram(result: Fitted | HmmFit, ax: Axes | None = None) -> Axes:
    """The states with their levels, and arrows with the rates between them."""
    fit = _fit(result)
    ax = _axes(ax)
    sample_figures.draw_scheme(ax, fit)
    return ax


def ring(result: RotorResult | RotorFit, ax: Axes | None = None) -> Axes:
    """The rotor's stops seen from above, each with the colour of its level."""
    fit = result.fit if isinstance(result, RotorResult) else result
    if not isinstance(fit, RotorFit):
        raise InputError("A ring needs the result of `rotor_files` or of `fit_rotor`.")
    if fit.rotor is None:
        raise InputError(f"There is no ring to draw. {fit.sentence}")
    ax = _axes(ax)
    rotor_figures.draw_ring(fit.rotor, ax)
    return ax


def fcs(
    result: Analysis | FcsResult | Correlation | tuple[Correlation, FcsFit], ax: Axes | None = None
) -> Axes:
    """The correlation with its fit. It also takes the curve of `correlate`, or `(curve, fit)`."""
    given: Any = result.fcs if isinstance(result, Analysis) else result
    if isinstance(given, FcsResult):
        given = given.curve, given.fit
    curve, fit = given if isinstance(given, tuple) else (given, None)
    if not isinstance(curve, Correlation):
        raise InputError(
            "There is no correlation to draw. An analysis has one only for the photons of "
            "diffusing molecules. Give what `correlate` returns."
        )
    ax = _axes(ax)
    photon_figures.draw_correlation(ax, curve, fit)
    return _with_legend(ax)


def decays(result: Analysis, ax: Axes | None = None, *, by_state: bool = False) -> Axes:
    """Each detector's fluorescence decay or, `by_state`, the donor's in each state with its fit."""
    if not isinstance(result, Analysis) or result.dyes.decays is None:
        raise InputError(
            "There is no decay to draw. Give the result of `analyze_files` for a recording with "
            "a pulsed laser."
        )
    ax = _axes(ax)
    if by_state:
        dye_figures.draw_state_decays(ax, result.dyes.lifetimes)
    else:
        detectors = result.source.detector_map if result.source else None
        dye_figures.draw_detector_decays(ax, result.dyes.decays, detectors)
    return _with_legend(ax)


def _axes(ax: Axes | None, inches: tuple[float, float] = (5.5, 4.0)) -> Axes:
    if ax is None:
        from matplotlib import pyplot  # Only here: a report must open no window.

        ax = pyplot.figure(figsize=inches, layout="constrained").add_subplot()
        tidy(ax)
    return ax


def _with_legend(ax: Axes, *, in_a_row: bool = False) -> Axes:
    """A row gets room of its own above the data. Any other legend finds a free corner."""
    handles = [h for each in (ax, *ax.child_axes) for h in each.get_legend_handles_labels()[0]]  # type: ignore[attr-defined]
    place: dict[str, Any] = {}
    if in_a_row and handles:
        place = {"loc": "upper center", "ncols": 3, "borderaxespad": 0, "handlelength": 1}
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + 0.07 * (high - low) * math.ceil(len(handles) / 3))
    if handles:
        ax.legend(handles=handles, frameon=False, fontsize=8, columnspacing=1.2, **place)
    return ax


def _bursts_and_fit(result: Any) -> tuple[AnyBursts, HmmFit | None]:
    if isinstance(result, Analysis):
        return result.bursts, result.fit
    bursts, fit = result if isinstance(result, tuple) and len(result) == 2 else (result, None)
    if not isinstance(bursts, AnyBursts) or not isinstance(fit, HmmFit | None):
        raise InputError(
            f"This figure needs bursts, and was given a {type(result).__name__}. Give the result "
            "of `analyze_files`, or the pair (bursts, fit)."
        )
    if fit and fit.bin_s is None and fit.path.size != bursts.offsets[-1]:
        raise InputError("The fit is not of these bursts. Give the bursts that were fitted.")
    return bursts, fit


def _fit(result: Any) -> HmmFit:
    fit = result if isinstance(result, HmmFit) else _bursts_and_fit(result)[1]
    if fit is None:
        raise InputError("This figure needs a fit. Give the pair (bursts, fit_sample(bursts)).")
    return fit


def _factors(result: Any, needed: bool) -> Calibration:
    factors = result.setup.calibration if isinstance(result, Analysis) else Calibration()
    if needed and not factors.corrects:
        raise InputError(
            "There are no correction factors. Give `analyze_files` a setup that has them, such "
            "as the `.setup` of what `calibrate_files` returns."
        )
    return factors
