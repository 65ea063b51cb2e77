"""The figures. Each takes a result and an optional Matplotlib `ax`, and returns the axes.

Without `ax` a new pyplot figure is made, which a notebook shows. The reports draw with these same
functions. In place of what `analyze_files` returns, most take the pair `(bursts, fit)`.
"""

from .show.plots import (
    burst_path,
    decays,
    dwells,
    e_histogram,
    e_s_map,
    fcs,
    ring,
    state_diagram,
    time_trace,
)

__all__ = [
    "burst_path",
    "decays",
    "dwells",
    "e_histogram",
    "e_s_map",
    "fcs",
    "ring",
    "state_diagram",
    "time_trace",
]
