"""The decays, and figures that tell static molecules from dynamic ones."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ...analysis.arrays import Floats
from ...analysis.bursts.selection import proximity_factors, stoichiometries
from ...analysis.dyes.lifetimes import Decays, Lifetimes
from ...analysis.photons import DetectorMap
from ..jobs.dye_analysis import DyeAnalysis
from .analysis_text import number
from .burst_figures import E_LABEL
from .drawing import (
    CHANNEL_COLOURS,
    CHANNEL_LABELS,
    DATA_COLOUR,
    MODEL_COLOUR,
    say_empty,
    state_colour,
)

# The standard deviation of the dyes' distance on their linkers, which they sample within µs.
LINKER_NM = 0.6


def _bursts(axes: Axes, x: Floats, y: Floats) -> None:
    faint = min(max(1500 / max(x.size, 1), 0.08), 1)
    style = {"markersize": 3.5, "markeredgewidth": 0, "alpha": faint, "rasterized": True}
    axes.plot(x, y, "o", color=DATA_COLOUR if faint == 1 else "#5b6b78", **style)  # type: ignore[arg-type]


def draw_fret_2cde(dyes: DyeAnalysis, axes: Axes) -> None:
    """Each burst's FRET-2CDE against its E."""
    _bursts(axes, proximity_factors(dyes.bursts), dyes.two_cde["fret_2cde"])
    axes.axhline(10, color=MODEL_COLOUR, linewidth=1)
    axes.set(xlabel=E_LABEL, ylabel="FRET-2CDE", xlim=(-0.1, 1.1), ylim=(-10, 100))


def draw_alex_2cde(dyes: DyeAnalysis, axes: Axes) -> None:
    """Each burst's ALEX-2CDE against its S."""
    if "alex_2cde" not in dyes.two_cde:
        say_empty(axes, "ALEX-2CDE needs two lasers")
        return
    _bursts(axes, stoichiometries(dyes.bursts), dyes.two_cde["alex_2cde"])
    axes.set(xlabel="Stoichiometry (uncorrected S)", ylabel="ALEX-2CDE")
    axes.set(xlim=(-0.1, 1.1), ylim=(-5, 105))


def draw_e_against_lifetime(dyes: DyeAnalysis, axes: Axes) -> None:
    """Bursts and states, with the line on which static molecules lie."""
    lifetimes, calibration = dyes.lifetimes, dyes.calibration
    if lifetimes is None or not np.isfinite(lifetimes.ns).any():
        say_empty(axes, "The donor shows no decay")
        return
    _bursts(axes, lifetimes.burst_ns, calibration.efficiency(lifetimes.burst_levels))
    efficiencies = calibration.efficiency(dyes.fit.levels)
    for state, (ns, e) in enumerate(zip(lifetimes.ns, efficiencies, strict=True)):
        label = f"state {state + 1}"
        axes.plot(
            ns, e, "o", color=state_colour(state), markeredgecolor="white", label=label, zorder=3
        )
    lowest = np.flatnonzero(np.isfinite(lifetimes.ns))[0]
    alone_ns = dyes.donor_alone_ns or lifetimes.ns[lowest] / max(1 - efficiencies[lowest], 0.05)
    axes.plot([0, alone_ns], [1, 0], color=MODEL_COLOUR, linewidth=1.2, label="static")
    if (radius_nm := calibration.forster_radius_nm) and dyes.donor_alone_ns:
        offsets, weights = np.polynomial.hermite_e.hermegauss(15)
        distances = np.linspace(0.3, 3, 120)[:, None] + offsets * LINKER_NM / radius_nm
        kept = 1 - 1 / (1 + distances**6)
        line = alone_ns * (kept**2 @ weights) / (kept @ weights), 1 - kept @ weights / weights.sum()
        axes.plot(
            *line, "--", color=MODEL_COLOUR, linewidth=0.9, label=f"with {LINKER_NM} nm linkers"
        )
    axes.set(
        xlabel="Donor lifetime / ns", ylabel="Corrected E" if calibration.corrects else E_LABEL
    )
    axes.set(xlim=(0, 1.3 * alone_ns), ylim=(-0.1, 1.1))


def draw_detector_decays(axes: Axes, decays: Decays, detectors: DetectorMap | None) -> None:
    """Each in the colour of its dye, and the further detectors of a dye ever paler."""
    dyes = (detectors.donor, detectors.acceptor) if detectors else ()
    styles = {
        detector: {"color": colour, "alpha": 0.5**rank, "label": f"detector {detector}, {dye}"}
        for own, colour, dye in zip(dyes, CHANNEL_COLOURS, CHANNEL_LABELS, strict=False)
        for rank, detector in enumerate(each for each in decays.detectors if each in own)
    }
    for detector, counts in zip(decays.detectors, decays.counts, strict=True):
        style: Any = styles.get(detector, {"color": DATA_COLOUR, "label": f"detector {detector}"})
        axes.plot(decays.times_ns, counts, linewidth=0.8, **style)
    axes.set(xlabel="Time / ns", ylabel="Photons in bursts")
    axes.set_yscale("log", nonpositive="mask")


def draw_state_decays(axes: Axes, lifetimes: Lifetimes | None) -> None:
    if lifetimes is None:
        say_empty(axes, "The donor shows no decay")
        return
    for state, (counts, model) in enumerate(zip(lifetimes.counts, lifetimes.model, strict=True)):
        colour, label = (
            state_colour(state),
            f"state {state + 1}: {number(lifetimes.ns[state], 2)} ns",
        )
        axes.plot(lifetimes.times_ns, counts, ".", markersize=3.5, color=colour, label=label)
        axes.plot(lifetimes.times_ns, model, color=MODEL_COLOUR, linewidth=0.8)
    axes.set(xlabel="Time after the pulse / ns", ylabel="Donor photons")
    axes.set_yscale("log", nonpositive="mask")
    axes.set_ylim(bottom=0.5)
