"""Tables as CSV, which a spreadsheet and a script read alike."""

import csv
import io
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..paths import write_whole

Columns = Mapping[str, Any]
"""Sequences of one length, under headings that end in their unit."""


def write_csv(path: Path, columns: Columns) -> None:
    """An unknown number is an empty cell. Text is never taken for a formula."""
    content = io.StringIO()
    writer = csv.writer(content)
    writer.writerow(map(_cell, columns))
    cells = [
        map(_cell, values.tolist() if isinstance(values, np.ndarray) else values)
        for values in columns.values()
    ]
    writer.writerows(zip(*cells, strict=True))
    text = content.getvalue()
    # Excel needs the byte-order mark to read accents, and scripts are happier without it.
    write_whole(path, text.encode("utf-8" if text.isascii() else "utf-8-sig", "replace"))


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        risky = value.startswith(("\t", "\r", "\n")) or value.lstrip().startswith(tuple("=+-@"))
        return f"'{value}" if risky else value
    if isinstance(value, bool | np.bool_):
        return int(value)
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.12g}"
    return value
