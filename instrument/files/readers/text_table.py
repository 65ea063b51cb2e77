"""A table of numbers in a text file, as people, Windows and spreadsheets save it."""

import codecs
import csv
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ....analysis.arrays import Floats
from ....analysis.errors import InputError

MAX_BYTES = 64 << 20
MAX_COLUMNS = 64
_MAX_LINE_LENGTH = 10_000
_SAMPLE_LINES = 200
_SAMPLE_BYTES = 1 << 16

_DELIMITERS = ("\t", ";", ",", "|", " ")
# A spreadsheet's #N/A or #DIV/0! is a faulty cell, not a comment.
_COMMENT = re.compile(r"\s*(%|//|#(?!N/?[AV]\b|[A-Z/0]+[!?]))")
_NO_VALUE = re.compile(r"[-+]?(nan|inf|infinity)|n/?a|#.*", re.IGNORECASE)
_LABEL = re.compile(r"(?=\D*$).*?[^\W\d]{3}")
_NUMBER = re.compile(r"[-+]?(?:[0-9][0-9.,']{0,60}|[.,][0-9]{1,60})(?:[eE][-+]?[0-9]{1,3})?")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{3}})+") for mark in (".", ",", "'")
}
_ODD_SIGNS = str.maketrans("−’０１２３４５６７８９．，", "-'0123456789.,", "\ufeff\u200b\x1a")
_SPACE_IN_NUMBER = re.compile(r"(?<=[0-9])[\xa0\u202f\u2009](?=[0-9]{3}(?![0-9]))")


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Table:
    path: Path
    headings: list[list[str]]
    """The lines above the numbers that have a cell for each column: names, units or remarks."""
    titles: list[str]
    """The other lines above. Where only spaces part a header's names, it is one of these."""
    columns: list[list[str]]
    line_numbers: list[int]

    def numbers(self, column: int, *, may_guess: bool = False) -> Floats:
        """A column's values. `may_guess` reads 1.234 as a fraction even if nothing shows it."""
        cells = self.columns[column]
        distinct = dict.fromkeys(cells)
        mark = _decimal_mark(distinct) or _decimal_mark(c for one in self.columns for c in one)
        if mark is None and (marked := [cell for cell in distinct if "." in cell or "," in cell]):
            only_zeros = len(marked) == len(distinct) and all(c.endswith("000") for c in marked)
            if not (may_guess or only_zeros):
                raise self.error(
                    cells.index(marked[0]),
                    f"{marked[0]} could be a fraction or have a thousands separator. "
                    "Save the counts as plain whole numbers.",
                )
            mark = "." if "." in marked[0] else ","
        values = {cell: _parse(cell, mark or ".") for cell in distinct}
        for cell, value in values.items():
            if not np.isfinite(value):
                raise self.error(
                    cells.index(cell),
                    f"{cell!r} is not a number{' like the others' if _is_number(cell) else ''}. "
                    "Correct it, and use one decimal mark throughout.",
                )
        return np.fromiter(map(values.__getitem__, cells), np.float64, len(cells))

    def is_blank(self, column: int) -> bool:
        """Whether a column only keeps a place, with NaN or 0 throughout."""
        cells = set(self.columns[column])
        return all(_NO_VALUE.fullmatch(cell) or not cell.strip("0.,e+-E") for cell in cells)

    def error(self, row: int, problem: str) -> InputError:
        return _error(self.path, self.line_numbers[row], problem)


def read_table(path: Path) -> Table:
    lines = _lines(path)
    delimiter = _delimiter([line for _, line in lines if not _COMMENT.match(line)])
    # Unless every row begins with a word, "Molecule 12 2026" is a title.
    last_row = next((line for _, line in reversed(lines) if not _COMMENT.match(line)), "")
    labelled = _is_labelled(_cells(last_row, delimiter))
    above: list[str] = []
    doubtful: list[tuple[int, list[str]]] = []
    rows: list[list[str]] = []
    line_numbers: list[int] = []
    for number, line in lines:
        if _COMMENT.match(line):
            if not rows:
                above.append(line.lstrip("#%/ "))
        elif not (cells := _cells(line, delimiter)):
            continue
        elif not (rows or labelled) and _is_labelled(cells):
            above.append(line)
            doubtful.clear()
        elif rows or _is_data(cells):
            rows.append(cells)
            line_numbers.append(number)
        else:
            above.append(line)
            # What stands above a line of words is no row of data.
            doubtful = [*doubtful, (number, cells)] if any(map(_is_number, cells)) else []
    if not rows:
        raise InputError(
            f"{path} is neither a file of photons nor a trace: no line is a row of plain numbers. "
            "A trace has time, donor and acceptor columns, or only the last two."
        )
    width = len(rows[0])
    slots = _slots(dict(lines), line_numbers, delimiter)
    if slots and any(len(cells) != width for cells in rows):  # Some last cells are empty.
        width = max(map(len, rows))
        rows = [cells + [""] * (width - len(cells)) for cells in rows]
    if width > MAX_COLUMNS:
        raise InputError(f"{path} has {width} columns. Save one trace a file, with a row a bin.")
    for number, cells in zip(line_numbers, rows, strict=True):
        if len(cells) != width:
            shown = " | ".join(cells)[:60]
            split_up = delimiter == "," and len(cells) > 1
            hint = "Decimal commas need tabs or semicolons between columns. " if split_up else ""
            raise _error(
                path,
                number,
                f"'{shown}' has {len(cells)} columns, but line {line_numbers[0]} has {width}. "
                f"{hint}Give every row the same columns, with no text between or below them.",
            )
    for number, cells in doubtful:
        if _is_spoilt_row(cells, width, delimiter):
            raise _error(
                path,
                number,
                f"'{' | '.join(cells)[:60]}' is not a whole row of numbers. Correct it, or put # "
                "before it if it is a title.",
            )
    columns = [list(column) for column in zip(*rows, strict=True)]
    split = [(line, _cells(line, delimiter) if delimiter != " " else []) for line in above]
    used = [index for index, column in enumerate(columns) if any(column)]
    headings, titles = [], []
    for line, cells in split:
        if len(cells) == width or width < len(cells) == slots:
            headings.append([cells[index] for index in used])
        elif len(names := [cell for cell in cells if cell]) == len(used) < width:
            headings.append(names)  # Further tabs line the numbers up under long names.
        else:
            titles.append(line.strip(f" {delimiter}"))
    return Table(
        path=path,
        headings=headings,
        titles=titles,
        columns=[columns[index] for index in used],
        line_numbers=line_numbers,
    )


def holds_numbers(path: Path) -> bool:
    """Whether a text may be a table, however spoilt. Prose ends in words, and is mostly words."""
    with path.open("rb") as file:
        text = _decode(file.read(_SAMPLE_BYTES)).translate(_ODD_SIGNS)
    lines = [line for line in text.splitlines() if line.strip() and not _COMMENT.match(line)]
    rows = [
        _is_number(line.strip()) or any(_is_data(_cells(line, one)) for one in _DELIMITERS)
        for line in lines[-_SAMPLE_LINES // 4 :]
    ]
    return bool(rows) and (rows[-1] or 2 * sum(rows) >= len(rows))


def _error(path: Path, line_number: int, problem: str) -> InputError:
    return InputError(f"{path}, line {line_number}: {problem}")


def _lines(path: Path) -> list[tuple[int, str]]:
    with path.open("rb") as file:
        raw = file.read(MAX_BYTES + 1)
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path} is over {MAX_BYTES >> 20} MB, the limit for text. Split it.")
    text = _SPACE_IN_NUMBER.sub("'", _decode(raw).translate(_ODD_SIGNS)).rstrip("\0")
    lines = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").split("\n")
    if "\0" in text or max(map(len, lines)) > _MAX_LINE_LENGTH:
        raise InputError(f"{path} is not a text trace. Save one as plain text, with a row a bin.")
    return [(number, line) for number, line in enumerate(lines, 1) if line.strip()]


def _decode(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return raw.decode("utf-32", "replace")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", "replace")
    even, odd = raw[0:4096:2].count(0), raw[1:4096:2].count(0)
    if 4 * max(even, odd) > len(raw[:4096]):
        return raw.decode("utf-16-le" if odd > even else "utf-16-be", "replace")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        # Digits are the same in every code page, and so is the µ of the western ones.
        return raw.decode("cp1252", "replace")


def _cells(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        quoted = csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True)
        cells = [cell.strip() for cell in next(quoted, [])]
    elif delimiter == " ":
        return line.split()
    else:
        cells = [cell.strip() for cell in line.split(delimiter)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _slots(lines: dict[int, str], line_numbers: list[int], delimiter: str) -> int | None:
    """The number of cells, empty ones included, if it is the same in every row."""
    counts = {lines[number].count(delimiter) for number in line_numbers}
    return counts.pop() + 1 if len(counts) == 1 and delimiter != " " else None


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _is_labelled(cells: list[str]) -> bool:
    return bool(cells and _LABEL.match(cells[0]) and not _NO_VALUE.fullmatch(cells[0]))


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell and not _NO_VALUE.fullmatch(cell)]
    return sum(map(_is_number, filled)) > max(len(filled) / 2, 1)


def _is_spoilt_row(cells: list[str], width: int, delimiter: str) -> bool:
    """A first row with a faulty cell must not pass for a title, though "Trace 7" is one."""
    if len(cells) != width or not any(map(_is_number, cells)):
        return False
    return delimiter != " " or _is_number(cells[0]) or bool(_NO_VALUE.fullmatch(cells[0]))


def _delimiter(lines: list[str]) -> str:
    """The one that turns the most lines into numbers. Commas come after what they may be in."""
    sample = lines[:: max(len(lines) // _SAMPLE_LINES, 1)]
    scores = {one: sum(_score(_cells(line, one)) for line in sample) for one in _DELIMITERS}
    # Spaces would win by a hair where they part a faulty cell into a word and a number.
    return next(one for one, score in scores.items() if score >= 0.98 * max(scores.values()))


def _score(cells: list[str]) -> float:
    return sum(map(_is_number, cells)) / sum(map(bool, cells)) if _is_data(cells) else 0.0


def _decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark in the first number that can be read in only one way."""
    for cell in cells:
        marks = [sign for sign in cell if sign in ".,"]
        if not marks or not _is_number(cell):
            continue
        if len(marks) > 1 and len(set(marks)) == 1:
            return "," if marks[0] == "." else "."
        if not _GROUPED[marks[-1]].fullmatch(cell):
            return marks[-1]
    return None


def _parse(cell: str, mark: str) -> float:
    """The value, or NaN."""
    if not _is_number(cell):
        return np.nan
    whole, _, fraction = cell.partition(mark)
    if not whole.isdigit() and any(pattern.fullmatch(whole) for pattern in _GROUPED.values()):
        whole = re.sub("[.,']", "", whole)
    if "." in whole:
        return np.nan
    try:
        return float(f"{whole}.{fraction}" if fraction else whole)
    except ValueError:
        return np.nan
