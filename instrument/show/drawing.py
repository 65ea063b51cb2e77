"""The look that all figures share. Nothing here touches pyplot or the user's own settings."""

import io
import math
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .colours import CHANNEL_COLOURS as CHANNEL_COLOURS
from .colours import STATE_COLOURS as STATE_COLOURS
from .colours import state_colour as state_colour

CHANNEL_LABELS = ("donor", "acceptor", "acceptor-excited")
DATA_COLOUR, MODEL_COLOUR = "#a9b4bd", "#111111"
PAGE_INCHES = 10.0

_EXPORT: Any = {"svg.hashsalt": "substep", "pdf.fonttype": 42}
# Without a date, the same result gives the same file.
_METADATA: dict[str, Any] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def panels(count: int = 1, columns: int = 3, inches: float = 2.8) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels in rows of `columns`, each row so many `inches` high."""
    rows, used = math.ceil(count / columns), min(count, columns)
    size = PAGE_INCHES * used / columns, inches * rows
    figure = Figure(figsize=size, layout="constrained")
    axes = [figure.add_subplot(rows, used, index + 1) for index in range(count)]
    for panel in axes:
        tidy(panel)
    return figure, axes


def tidy(panel: Axes) -> None:
    panel.spines[["top", "right"]].set_visible(False)
    panel.tick_params(labelsize=9)
    panel.title.set_fontsize(10)


def legend_above(figure: Figure, *sources: Axes) -> None:
    """One legend for the whole figure, where it covers no data."""
    entries: dict[str, Any] = {}
    for panel in sources:
        for each in (panel, *panel.child_axes):
            handles, labels = each.get_legend_handles_labels()  # type: ignore[attr-defined]
            entries.update(zip(labels, handles, strict=True))
        if own := panel.get_legend():
            own.remove()
    if entries:
        columns = min(len(entries), max(round(figure.get_figwidth() / 1.6), 1))
        place: Any = "outside upper center"
        figure.legend(entries.values(), entries, loc=place, ncols=columns, frameon=False)


def say_empty(panel: Axes, reason: str) -> None:
    panel.text(0.5, 0.5, reason, ha="center", va="center", color="#555", transform=panel.transAxes)
    panel.set(xticks=[], yticks=[])


def figure_bytes(figure: Figure, format: str, dpi: int = 200) -> bytes:
    content = io.BytesIO()
    with matplotlib.rc_context(_EXPORT):
        figure.savefig(content, format=format, dpi=dpi, metadata=_METADATA.get(format))
    return content.getvalue()
