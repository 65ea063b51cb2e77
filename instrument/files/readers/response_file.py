"""The instrument's response, from a recording of a scatterer or from a table."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from ....analysis.dyes.response import Response, response_from_counts, response_of_scatterer
from ....analysis.errors import InputError
from ....analysis.photons import DetectorMap
from ....drivers.settings import CardSettings
from ...paths import PathLike, user_path
from .formats import kind_of
from .photon_file import open_recording
from .text_table import read_table

MOST_PHOTONS = 1 << 22


def load_response(
    path: PathLike, *, detectors: DetectorMap | None = None, card: CardSettings | None = None
) -> Response:
    """Read a file of photons from water or a scatterer, or a table of time in ns and counts.

    A table's further columns are further detectors, numbered as their headings say, or from 0.
    With two lasers, `detectors` keeps the acceptor's pulse out.
    """
    path = user_path(path)
    if kind_of(path) == "text":
        make = partial(response_from_counts, *_columns(path))
    else:
        photons = open_recording(path, card=card).first_photons(MOST_PHOTONS)
        make = partial(response_of_scatterer, photons, detectors)
    try:
        return make()
    except InputError as error:
        raise InputError(f"{path} gives no instrument response. {error}") from error


def _columns(path: Path) -> tuple[dict[int, np.ndarray], float]:
    table = read_table(path)
    values = np.column_stack([table.numbers(i, may_guess=True) for i in range(len(table.columns))])
    steps = np.diff(values[:, 0])
    if values.shape[1] < 2 or steps.size < 5 or np.ptp(steps) > 0.2 * steps.mean():
        raise InputError(
            f"{path} is no table of a response. It needs a column of evenly rising times in ns, "
            "and a column of counts for each detector."
        )
    headings = [" ".join(cells) for cells in zip(*table.headings, strict=True)]
    unit = re.search(r"(?<![a-z])([pn]?s)\b", headings[0].lower()) if headings else None
    bin_ns = float(steps.mean()) * {"ps": 1e-3, "ns": 1.0, "s": 1e9}[unit[1] if unit else "ns"]
    if not 1e-4 < bin_ns < 0.9:
        raise InputError(
            f"The times of {path} rise by {bin_ns:g} ns from row to row, which suits no response. "
            "Give them in ns, or name the unit in the heading, as in time_ps."
        )
    named = [re.search("[0-9]+", heading) for heading in headings[1:]]
    numbers = [int(each[0]) for each in named if each]
    if len(set(numbers)) != values.shape[1] - 1:
        numbers = list(range(values.shape[1] - 1))
    return dict(zip(numbers, values[:, 1:].T.clip(0), strict=True)), bin_ns
