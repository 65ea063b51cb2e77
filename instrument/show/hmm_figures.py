"""Figures of a fitted HMM. The `draw_` functions fill panels that the caller lays out."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from ...analysis.arrays import Floats, Ints
from ...analysis.bursts.data import BinnedBursts, Bursts
from ...analysis.bursts.selection import burst_counts, burst_durations_s, share
from ...analysis.hmm.results import Candidate, HmmFit
from ...analysis.hmm.views import dwell_levels
from ...analysis.sample.results import SampleFit
from ..jobs.dark_stretches import dark_stretches
from . import drawing
from .burst_figures import E_LABEL, histogram, histogram_2d, mark_levels
from .colours import DARK_KINDS
from .drawing import DATA_COLOUR, MODEL_COLOUR, legend_above, panels, say_empty, state_colour
from .page import Plot
from .path_line import path_with_gaps

MAX_SHOWN_BINS = 400
ROUND_BINS_S = np.outer(10.0 ** np.arange(-5, 1), [1, 2, 5]).ravel()


def example_bursts(bursts: Bursts | BinnedBursts, count: int) -> Ints:
    """Large bursts, picked by their rank in size alone, so not for how well they fit."""
    by_size = np.argsort(burst_counts(bursts).sum(axis=1), kind="stable")
    larger = by_size[-max(len(bursts) // 5, count) :]
    return np.unique(larger[np.linspace(0, 0.95 * (larger.size - 1), count).round().astype(int)])


def draw_burst(
    upper: Axes, lower: Axes, bursts: Bursts | BinnedBursts, fit: HmmFit, burst: int
) -> None:
    """One burst with its path, and the stretches that belong to no conformation."""
    one, mine = bursts[burst], fit.dwells.bursts == burst
    dark_s, kinds = dark_stretches(bursts, fit, burst)
    starts_s, levels = path_with_gaps(
        fit.dwells.starts_s[mine], fit.levels[fit.dwells.states[mine]], dark_s[:, 0]
    )
    edges_ms = 1e3 * np.append(starts_s, burst_durations_s(one))
    for kind in np.unique(kinds):
        (label, colour), (starts_ms, stops_ms) = DARK_KINDS[kind], 1e3 * dark_s[kinds == kind].T
        spans = list(zip(starts_ms, stops_ms - starts_ms, strict=True))
        upper.broken_barh(spans, (-0.05, 1.1), color=colour, alpha=0.3, linewidth=0.3, label=label)
    draw_counts_and_levels(upper, lower, one, levels, edges_ms, fit.bin_s, fit.method == "photon")


def draw_burst_in_one(panel: Axes, bursts: Bursts | BinnedBursts, fit: HmmFit, burst: int) -> None:
    """The count rates lie in an inset, on the lower part of the same axes."""
    counts = panel.inset_axes((0, 0, 1, 0.32), sharex=panel)
    draw_burst(panel, counts, bursts, fit, burst)
    drawing.tidy(counts)
    counts.set(xlabel="", ylim=(0, None))
    counts.locator_params(axis="y", nbins=3)
    counts.tick_params(labelbottom=False)
    panel.set(xlabel="Time / ms", ylim=(-0.9, 1.1))
    panel.set_ylabel("Level", y=0.7)
    panel.tick_params(labelbottom=True)


def draw_counts_and_levels(
    upper: Axes,
    lower: Axes,
    one_burst: Bursts | BinnedBursts,
    levels: Floats,
    edges_ms: Floats,
    bin_s: float | None = None,
    subtract_background: bool = True,
) -> None:
    """The proximity factor with a level for each visit above, and the count rates below."""
    unit = "kHz" if isinstance(one_burst, Bursts) else "Per ms"
    if isinstance(one_burst, Bursts):
        wanted_s = min(35 / one_burst.sizes[0], 1 / 12) * one_burst.durations_s[0]
        round_s = ROUND_BINS_S[np.abs(np.log(ROUND_BINS_S / wanted_s)).argmin()]
        one_burst = one_burst.binned(bin_s or round_s)
    counts, bin_ms = one_burst.counts[:MAX_SHOWN_BINS], 1e3 * one_burst.bin_s
    bins_ms = np.arange(len(counts) + 1) * bin_ms
    for column, colour, label in zip(
        counts.T, drawing.CHANNEL_COLOURS, drawing.CHANNEL_LABELS, strict=False
    ):
        lower.stairs(column / bin_ms, bins_ms, color=colour, label=label, linewidth=0.9)
    lower.set(xlabel="Time / ms", ylabel=unit, xlim=(0, bins_ms[-1]))

    signal = counts[:, :2] - one_burst.background_hz[0, :2] * one_burst.bin_s * subtract_background
    total = signal.sum(axis=1)
    measured = share(signal[:, 1], total)
    upper.scatter(
        bins_ms[1:] - bin_ms / 2,
        # Dim bins can lie anywhere, also in the legend or among the count rates.
        np.where(np.abs(measured - 0.5) < 0.58, measured, np.nan),
        s=1 + 14 * total.clip(0) / max(total.max(), 1),
        color="#73818c",
        linewidths=0,
    )
    upper.stairs(levels, edges_ms, baseline=None, color=MODEL_COLOUR, label="likeliest path")
    upper.set(ylim=(-0.05, 1.05), ylabel="Level", xlim=lower.get_xlim(), yticks=[0, 0.5, 1])
    upper.tick_params(labelbottom=False)


def draw_dwell_levels(panel: Axes, bursts: Bursts | BinnedBursts, fit: HmmFit) -> None:
    levels, edges = dwell_levels(bursts, fit), np.linspace(-0.05, 1.05, 67)
    for state in range(fit.n_states):
        style = {"color": state_colour(state), "alpha": 0.6}
        histogram(panel, levels[fit.dwells.states == state], edges, **style)
    mark_levels(panel, fit.levels)
    panel.set(xlabel=E_LABEL, ylabel="Viterbi dwells")


def draw_dwell_times(
    panel: Axes, fit: HmmFit, states: Sequence[int], colour: str = DATA_COLOUR
) -> None:
    """The intermediary dwells in these states, and the exponentials that the rates imply."""
    mine = fit.dwells.intermediary & np.isin(fit.dwells.states, states)
    times_ms = 1e3 * fit.dwells.durations_s[mine]
    panel.set(xlabel="Dwell / ms", ylabel="Intermediary dwells")
    if times_ms.size == 0 or times_ms.max() == 0:
        say_empty(panel, "No dwell begins and ends\nwithin a burst")
        return
    longest_ms = np.quantile(times_ms, 0.99) or times_ms.max()
    width_ms, first_ms = longest_ms / min(25, 4 + times_ms.size // 6), 0.0
    if fit.bin_s is not None:  # Each bar must hold the same number of possible lengths.
        bin_ms = 1e3 * fit.bin_s
        width_ms, first_ms = np.ceil(width_ms / bin_ms) * bin_ms, bin_ms / 2
    edges = first_ms + width_ms * np.arange(longest_ms // width_ms + 2)
    histogram(panel, times_ms, edges, color=colour, alpha=0.7)
    visits = np.bincount(fit.dwells.states[mine], minlength=fit.n_states)
    grid_ms, rates = np.linspace(0, edges[-1], 100), np.nan_to_num(1 / fit.dwells_ms)
    density = np.exp(-np.outer(grid_ms, rates)) @ (visits * rates)
    panel.plot(grid_ms, width_ms * density, color=MODEL_COLOUR, linewidth=1.2)
    panel.set(xlim=(0, edges[-1]))


def draw_steps(steps: Axes, bursts: Bursts | BinnedBursts, fit: HmmFit) -> None:
    """The level after each step against that before. A dark stretch between them is no step."""
    levels, dwells = dwell_levels(bursts, fit), fit.dwells
    within = (np.diff(dwells.bursts) == 0) & (np.diff(dwells.first_rows) == dwells.lengths[:-1])
    steps.set(xlabel="Level before the step", ylabel="Level after the step")
    if within.any():
        histogram_2d(steps, levels[:-1][within], levels[1:][within], "Steps")
        steps.plot([-0.1, 1.1], [-0.1, 1.1], color=DATA_COLOUR, linewidth=0.8)
    else:
        say_empty(steps, "No step within a burst")


def transition_map(bursts: Bursts | BinnedBursts, fit: HmmFit) -> Plot:
    figure, (dwells, steps) = panels(2, columns=2, inches=3.9)
    draw_dwell_levels(dwells, bursts, fit)
    draw_steps(steps, bursts, fit)
    return Plot(
        "transition-map",
        figure,
        "Left: the measured level of each Viterbi dwell, coloured by its state. Right: the levels "
        "before and after each step. A map that is lopsided about the diagonal shows an order of "
        "steps.",
    )


def draw_criteria(panel: Axes, models: Sequence[Candidate], names: Sequence[str]) -> None:
    n_states = [model.n_states for model in models]
    for name, colour, marker in zip(names, drawing.STATE_COLOURS, "os", strict=False):
        values = np.array([getattr(model, name) for model in models])
        if np.isfinite(values).any():
            excess = values - np.nanmin(values)
            panel.plot(n_states, excess, marker=marker, color=colour, label=name.upper())
    # Too few states lose by thousands, too many by tens.
    panel.set_yscale("symlog", linthresh=10)
    panel.set(xlabel="Number of states", ylabel="Excess over the best", xticks=n_states)
    panel.set_ylim(-2, 3 * max(panel.dataLim.y1, 10))


def model_choice(fit: HmmFit) -> Plot:
    figure, (panel,) = panels(1, columns=2, inches=3.2)
    draw_criteria(panel, fit.models, ("bic", "icl"))
    legend_above(figure, panel)
    caption = (
        "The lowest value wins. BIC rewards any better description of the photons; ICL also asks "
        "that the states can be told apart."
    )
    if isinstance(fit, SampleFit):
        panel.set(xlabel="Levels tried, rare ones included")
        caption = (
            "The models that were tried, scored on a part of the bursts. The lowest need not win: "
            "the table says why each was taken or not."
        )
    return Plot("model-choice", figure, f"{caption} The scale is logarithmic above 10.")
