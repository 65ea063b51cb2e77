"""Binned donor and acceptor counts in text files, one trace a file."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ....analysis.arrays import Floats
from ....analysis.bursts.data import BinnedBursts, offsets_of
from ....analysis.errors import InputError
from ...paths import PathLike, expand_paths
from .formats import kind_of
from .inputs import data_files
from .notes import note
from .text_table import Table, read_table
from .trace_columns import UNITS_S, TraceColumns, find_columns

MAX_COUNTS_IN_BIN = 1e9
MIN_BIN_S, MAX_BIN_S = 1e-7, 100.0
# Times are written with few digits, so widths that are meant to be equal differ a little.
_WIDTH_TOLERANCE = 0.01
_BLEACHES_AT = re.compile(r"bleaches at\W{1,3}([0-9]{1,9})", re.IGNORECASE)


@dataclass(frozen=True, slots=True, eq=False)
class TraceFile:
    path: Path
    notes: list[str]
    """What was assumed in reading the traces of its data set."""


def are_traces(paths: Sequence[Path], format: str | None = None) -> bool:
    """Tell text traces from files of photons. One data set cannot hold both."""
    paths = data_files(paths, format)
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
    Camera values may be negative or fractional, and stay so.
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
    paths = data_files(paths, notes=notes)
    traces, widths_s = [], []
    for path in paths:
        if kind_of(path) != "text":
            raise InputError(f"{path} holds photons, not a text trace. Read it with `load`.")
        table = read_table(path)
        columns = find_columns(table)
        if columns.remark:
            note(notes, columns.remark)
        values = _values(table, columns, notes)
        traces.append(values[: _bins_before_bleaching(table, values, notes)])
        widths_s.append(_bin_s(table, columns, bin_ms, notes))
        if columns.counted_s and not math.isclose(
            columns.counted_s, widths_s[-1], rel_tol=_WIDTH_TOLERANCE
        ):
            note(notes, "The traces' header speaks of rates, so their values are not photons.")
        if not math.isclose(widths_s[-1], widths_s[0], rel_tol=_WIDTH_TOLERANCE):
            raise InputError(
                f"{paths[0]} has bins of {widths_s[0] * 1e3:g} ms and {path} of "
                f"{widths_s[-1] * 1e3:g} ms. Analyse traces of one width together."
            )
    channels = min(trace.shape[1] for trace in traces)
    if any(trace.shape[1] > channels for trace in traces):
        note(notes, "Only some traces have the acceptor under its own laser, so that is left out.")
    counts = np.concatenate([trace[:, :channels] for trace in traces])
    if counts.min() < 0:
        note(notes, "Some of the traces' values are negative, so they are not raw photon counts.")
    elif np.any(counts != np.rint(counts)):
        note(notes, "The traces' values are not all whole numbers, so not raw photon counts.")
    bursts = BinnedBursts(
        counts=counts,
        offsets=offsets_of([len(trace) for trace in traces]),
        bin_s=widths_s[int(np.argmax([len(trace) for trace in traces]))],
        background_hz=np.zeros((len(traces), channels)),
    )
    return bursts, [TraceFile(path, notes) for path in paths]


def _uneven_row(times: Floats) -> int | None:
    steps = np.diff(times)
    usual = np.median(steps)
    odd = np.flatnonzero(np.abs(steps - usual) >= 0.5 * usual)
    return int(odd[0]) + 1 if odd.size else None


def _values(table: Table, columns: TraceColumns, notes: list[str]) -> Floats:
    """(bins, channels) as they stand, less any background that the file gives for each bin."""
    channels = [columns.donor, columns.acceptor]
    if columns.direct is not None and not table.is_blank(columns.direct):
        channels.append(columns.direct)
    values = np.column_stack([_bounded(table, column) for column in channels])
    for channel, column in enumerate(columns.backgrounds[: len(channels)]):
        if column is not None and not table.is_blank(column):
            values[:, channel] -= _bounded(table, column)
            note(notes, "The traces' background columns are subtracted, as DeepFRET does.")
    return values


def _bounded(table: Table, column: int) -> Floats:
    values = table.numbers(column)
    if (wrong := np.flatnonzero(np.abs(values) > MAX_COUNTS_IN_BIN)).size:
        raise table.error(
            wrong[0],
            f"{values[wrong[0]]:g} is beyond the limit of {MAX_COUNTS_IN_BIN:g} for a bin. "
            "Correct it, or export the trace in larger units.",
        )
    return values


def _bins_before_bleaching(table: Table, signal: Floats, notes: list[str]) -> int:
    """DeepFRET states where a dye bleached, and analyses no further. The signal must agree."""
    stated = [int(n) for title in table.titles for n in _BLEACHES_AT.findall(title)]
    if not 0 < (lit := min(stated, default=0)) < len(signal):
        return len(signal)
    # A lost donor dims the sum, and a lost acceptor the channels that see it.
    watched = np.column_stack([signal[:, :2].sum(1), signal[:, 1:]])
    if np.any(watched[lit:].mean(0) < 0.6 * watched[:lit].mean(0)):
        note(notes, "Traces whose header says where a dye bleaches are read up to there.")
        return lit
    note(
        notes, f"{table.path.name} is said to bleach at frame {lit}, but stays bright. All is read."
    )
    return len(signal)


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
