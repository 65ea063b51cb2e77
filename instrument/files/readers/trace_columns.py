"""Which columns of a table are time, donor and acceptor: by name if possible, else by place."""

import re
from dataclasses import dataclass

import numpy as np

from ....analysis.errors import InputError
from .text_table import Table
from .trace_programs import deepfret_columns, mash_columns

UNITS_S = {
    "s|secs?|seconds?|sekunden": 1.0,
    "ms|msecs?|milliseconds?": 1e-3,
    "[µμu]s|[µμu]secs?|microseconds?": 1e-6,
    "ns": 1e-9,
    "min|minutes?": 60.0,
}
_TIME = re.compile(r"^(t|times?|timestamps?|zeit|temps|bin|frame)(?![a-z])")
_DONOR = re.compile(r"don[on]|green|^(i_?|n_?|f_?)?dd?(?![a-z])")
_ACCEPTOR = re.compile(r"a[ck][cz]ept|^red|^(i_?|n_?|f_?)?d?a(?![a-z])")
_DERIVED = re.compile(r"^(e|fret|total|sum|ratio)$|effic|proximity|e_?fret|fret[ _]e")
_RATES_S = {r"khz|(/|per) ?ms\b": 1e-3, r"hz|cps|(/|per) ?s(ec)?\b": 1.0}
# Among spaces, a unit or a word such as "counts" stays with the name before it.
_SPACED_NAME = re.compile(
    r'"[^"]*"|[^\s,;]+(?: (?:counts?|photons|intensity|signal|channel|noise|ideal|sequence)\b)?'
    r"(?: at \d+ ?nm)?"
    r"(?:\s*(?:[(\[][^)\]]*[)\]]|/\s*\w+))?"
)


@dataclass(frozen=True, slots=True, kw_only=True)
class TraceColumns:
    time: int | None
    donor: int
    acceptor: int
    time_unit_s: float | None
    counted_s: float | None
    """The time in which the photons were counted, if the header calls them a rate."""
    direct: int | None = None
    """The acceptor under its own laser."""
    backgrounds: tuple[int | None, ...] = ()
    """Of the donor, the acceptor and `direct`, where the file has them."""
    remark: str | None = None


def find_columns(table: Table) -> TraceColumns:
    names = _names(table)
    if known := mash_columns(names) or deepfret_columns(names):
        # Both programs count time in seconds, and MASH-FRET's headings do not always say so.
        unit_s = None if known.time is None else _unit_s(names[known.time]) or 1.0
        counted_s = _counted_s(names[known.donor])
        return TraceColumns(**known._asdict(), time_unit_s=unit_s, counted_s=counted_s)
    # Where there are both a bin's number and its time, the time has the unit.
    times = sorted(_matching(_TIME, names), key=lambda index: _unit_s(names[index]) is None)
    if colours := _colours(names):
        unnamed = [0] * (0 not in colours and _unit_s(names[0]) is not None)
        time = next(iter(times + unnamed), None)
    else:
        time, colours = _by_place(table, names, times)
    return TraceColumns(
        time=time,
        donor=colours[0],
        acceptor=colours[1],
        time_unit_s=_unit_s(names[time]) if names and time is not None else None,
        counted_s=_counted_s(names[colours[0]]) if names else None,
    )


def _counted_s(name: str) -> float | None:
    return next((time_s for unit, time_s in _RATES_S.items() if re.search(unit, name)), None)


def _names(table: Table) -> list[str]:
    """A name for each column in small letters, with the unit that stands below it, or none."""
    spaced = [_SPACED_NAME.findall(_small(title)) for title in table.titles]
    spaced = [[name.strip('"') for name in names] for names in spaced]
    spaced = [names for names in spaced if len(names) == len(table.columns)]
    headings = [list(map(_small, cells)) for cells in table.headings]
    lines = [*filter(_reads_as_header, spaced), *headings]
    # Beside the names may stand titles, units and remarks. Of equals, the lowest line is taken.
    names: list[str] = max(reversed(lines), key=_known, default=[])
    for units in spaced + headings:
        if names and units is not names and _is_unit(units[0]):
            return [f"{name} {unit}" for name, unit in zip(names, units, strict=True)]
    return names


def _small(text: str) -> str:
    return re.sub("(?<=[a-z]{2})(?=[A-Z][a-z])", "_", text).lower()


def _matching(pattern: re.Pattern[str], names: list[str]) -> list[int]:
    return [index for index, name in enumerate(names) if pattern.search(name)]


def _colours(names: list[str]) -> tuple[int, int] | None:
    donor, acceptor = _matching(_DONOR, names), _matching(_ACCEPTOR, names)
    named = len(donor) == len(acceptor) == 1 and donor != acceptor
    return (donor[0], acceptor[0]) if named else None


def _known(names: list[str]) -> int:
    return sum(any(one.search(n) for one in (_TIME, _DONOR, _ACCEPTOR, _DERIVED)) for n in names)


def _reads_as_header(words: list[str]) -> bool:
    """A title such as "Acceptor sample" or "Time trace" may have a word for each column too."""
    timed = len(words) > 2 and bool(_TIME.search(words[0]) or _is_unit(words[0]))
    named = _colours(words) or deepfret_columns(words) or mash_columns(words)
    return timed or named is not None or _known(words) == len(words)


def _by_place(
    table: Table, names: list[str], times: list[int]
) -> tuple[int | None, tuple[int, int]]:
    width = len(table.columns)
    if width not in (2, 3):
        raise InputError(
            f"{table.path} has {width} columns. Keep time, donor and acceptor, or name two of them "
            "donor and acceptor in a header. Decimal commas need tabs or semicolons between "
            "the columns."
        )
    if width == 2 and (times or _starts_with_times(table)):
        raise InputError(
            f"{table.path} has a time and only one column of counts. "
            "Give the donor and the acceptor a column each."
        )
    time = (times[0] if times else 0) if width == 3 else None
    first, second = (index for index in range(width) if index != time)
    if names and (derived := [names[i] for i in (first, second) if _DERIVED.search(names[i])]):
        raise InputError(
            f"{table.path} has '{derived[0]}' where counts should be. "
            "Export the donor's and the acceptor's raw counts."
        )
    hints = [title for title in table.titles if "donor" in title.lower().partition("acceptor")[2]]
    if _matching(_ACCEPTOR, names) == [first] or _matching(_DONOR, names) == [second]:
        hints.append(" | ".join(names))
    if hints:
        raise InputError(
            f"In {table.path}, '{hints[0][:60]}' may mean that the acceptor comes first. Add a "
            "header with one word for each column, among them donor and acceptor."
        )
    return time, (first, second)


def _starts_with_times(table: Table) -> bool:
    steps = np.diff(table.numbers(0, may_guess=True).clip(-1e18, 1e18))
    return bool(np.all(steps >= 0) and np.count_nonzero(steps) >= 8)


def _is_unit(cell: str) -> bool:
    return any(re.fullmatch(pattern, cell.strip("()[]")) for pattern in UNITS_S)


def _unit_s(name: str) -> float | None:
    words = re.findall(r"[^\W\d_]+", name)
    for pattern, unit_s in UNITS_S.items():
        if any(re.fullmatch(pattern, word) for word in words):
            return unit_s
    return None
