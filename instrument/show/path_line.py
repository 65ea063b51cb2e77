"""A burst's path as a line that breaks off where a dye is dark."""

import numpy as np

from ...analysis.arrays import Floats


def path_with_gaps(starts: Floats, levels: Floats, dark_starts: Floats) -> tuple[Floats, Floats]:
    """The start and the level of every stretch, in order. A dark one has a level of NaN."""
    order = np.argsort(every := np.append(starts, dark_starts), kind="stable")
    return every[order], np.append(levels, np.full(dark_starts.size, np.nan))[order]
