"""Binned donor and acceptor counts in text files, one trace a file."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ....analysis.arrays import Floats
from ....analysis.bursts.data import BinnedBursts, offsets_of
from ....analysis.errors import InputError
from ...paths import PathLike, expand_paths
from .formats import kind_of
from .notes import note
from .text_table import Table, read_table
from .trace_columns import UNITS_S, TraceColumns, find_columns

MAX_COUNTS_IN_BIN = 1e9
MIN_BIN_S, MAX_BIN_S = 1e-7, 100.0
# Times are written with few digits, so widths that are meant to be equal differ a little.
_WIDTH_TOLERANCE = 0.01
_TAKEN_AS_PHOTONS = (
    "The values are taken as photons in a bin: for rates or camera units, the intervals and the "
    "number of states do not hold."
)


@dataclass(frozen=True, slots=True, eq=False)
class TraceFile:
    path: Path
    notes: list[str]
    """What was assumed in reading the traces of its data set."""


def are_traces(paths: Sequence[Path], format: str | None = None) -> bool:
    """Tell text traces from files of photons. One data set cannot hold both."""
    text = [path for path in paths if kind_of(path, format) == "text"]
    if 0 < len(text) < len(paths):
        photons = next(path for path in paths if path not in text)
        raise InputError(
            f"{text[0]} is text and {photons} holds photons. Analyse the two kinds separately."
        )
    return bool(text)


def load_traces(
    paths: PathLike | Sequence[PathLike], *, bin_ms: float | None = None
) -> BinnedBursts:
    """Read binned traces from text files. Each becomes one burst, with no background.

    The columns are time, donor and acceptor, or only the last two, or else named by a header.
    `bin_ms` is needed if the times do not give the width. Oddities are logged as warnings.
    """
    return read_traces(expand_paths(paths), bin_ms)[0]


def read_traces(
    paths: Sequence[Path], bin_ms: float | None
) -> tuple[BinnedBursts, list[TraceFile]]:
    if not paths:
        raise InputError("No trace was given. Name at least one file.")
    if bin_ms is not None and not MIN_BIN_S <= bin_ms * 1e-3 <= MAX_BIN_S:
        raise InputError(
            f"bin_ms is {bin_ms:g}. Give a width from {MIN_BIN_S * 1e3:g} to {MAX_BIN_S * 1e3:g}."
        )
    notes: list[str] = []
    traces, widths_s = [], []
    for path in paths:
        if kind_of(path) != "text":
            raise InputError(f"{path} holds photons, not a text trace. Read it with `load`.")
        table = read_table(path)
        columns = find_columns(table)
        traces.append(_counts(table, (columns.donor, columns.acceptor), notes))
        widths_s.append(_bin_s(table, columns, bin_ms, notes))
        if columns.counted_s and not math.isclose(
            columns.counted_s, widths_s[-1], rel_tol=_WIDTH_TOLERANCE
        ):
            note(notes, f"The traces' header speaks of rates. {_TAKEN_AS_PHOTONS}")
        if not math.isclose(widths_s[-1], widths_s[0], rel_tol=_WIDTH_TOLERANCE):
            raise InputError(
                f"{paths[0]} has bins of {widths_s[0] * 1e3:g} ms and {path} of "
                f"{widths_s[-1] * 1e3:g} ms. Analyse traces of one width together."
            )
    bursts = BinnedBursts(
        counts=np.concatenate(traces),
        offsets=offsets_of([len(trace) for trace in traces]),
        bin_s=widths_s[int(np.argmax([len(trace) for trace in traces]))],
        background_hz=np.zeros((len(traces), 2)),
    )
    return bursts, [TraceFile(path, notes) for path in paths]


def _uneven_row(times: Floats) -> int | None:
    steps = np.diff(times)
    usual = np.median(steps)
    odd = np.flatnonzero(np.abs(steps - usual) >= 0.5 * usual)
    return int(odd[0]) + 1 if odd.size else None


def _counts(table: Table, columns: tuple[int, int], notes: list[str]) -> Floats:
    counts = np.column_stack([table.numbers(column) for column in columns])
    if (wrong := np.argwhere((counts < 0) | (counts > MAX_COUNTS_IN_BIN))).size:
        row, column = wrong[0]
        raise table.error(
            row,
            f"{counts[row, column]:g} is no count of photons, which lies from 0 to "
            f"{MAX_COUNTS_IN_BIN:g}. Export the raw counts, with no background subtracted.",
        )
    if np.any(counts != np.rint(counts)):
        note(notes, f"The traces' counts are not all whole numbers. {_TAKEN_AS_PHOTONS}")
    return counts


def _bin_s(table: Table, columns: TraceColumns, bin_ms: float | None, notes: list[str]) -> float:
    given_s = None if bin_ms is None else bin_ms / 1e3
    if columns.time is None or len(table.line_numbers) < 2:
        if given_s is None:
            raise InputError(f"{table.path} does not tell its bin width. Give it with --bin-ms.")
        return given_s
    step, unit_s = _time_step(table, columns.time), columns.time_unit_s
    if given_s is not None:
        units_s = [unit_s] if unit_s else [*UNITS_S.values(), given_s]  # The last: bin numbers.
        if any(math.isclose(step * unit, given_s, rel_tol=_WIDTH_TOLERANCE) for unit in units_s):
            return given_s
        raise InputError(
            f"--bin-ms is {bin_ms:g}, but the times of {table.path} advance by {step:g}"
            f"{f', which is {step * unit_s * 1e3:g} ms' if unit_s else ''}. "
            "Correct --bin-ms, or leave it out."
        )
    if unit_s is None:
        if step >= 1:
            raise InputError(
                f"The times of {table.path} advance by {step:g}, which could be seconds, "
                "milliseconds or bin numbers. Give the width with --bin-ms."
            )
        note(
            notes,
            f"The traces' times have no unit and are taken as seconds, so a bin is "
            f"{step * 1e3:.4g} ms. If that is wrong, give --bin-ms.",
        )
    width_s = float(f"{step * (unit_s or 1):.9g}")
    if not MIN_BIN_S <= width_s <= MAX_BIN_S:
        raise InputError(
            f"The bins of {table.path} last {width_s:g} s, outside {MIN_BIN_S:g} to "
            f"{MAX_BIN_S:g} s. Check the unit of its time column."
        )
    return width_s


def _time_step(table: Table, column: int) -> float:
    times = table.numbers(column, may_guess=True).clip(-1e18, 1e18)
    if (row := _uneven_row(times)) is not None:
        raise table.error(
            row,
            f"the time goes from {times[row - 1]:g} to {times[row]:g}, but must rise in even "
            "steps. Give one trace a file, with time in the first of three columns, and a row "
            "for every bin, empty ones too.",
        )
    return float((times[-1] - times[0]) / (times.size - 1))
