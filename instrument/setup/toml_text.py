"""Reads a TOML file as a text editor on Windows may have saved it."""

import codecs
import locale
import logging
import re
import sys
import tomllib
from pathlib import Path
from typing import Any

from ...analysis.errors import InputError

MAX_BYTES = 1 << 20
# Text between double quotes: a key's value, or the entries of a list on this line.
_DOUBLE_QUOTED = re.compile(r'^\s*((?:[\w.-]+\s*=\s*)?(?:\[\s*)?)("[^"]*"(?:\s*,\s*"[^"]*")*\]?)')
_PATH_START = re.compile(r"[A-Za-z]:\\[^\\]|\.{1,2}\\[^\\]|\\\\[\w.-]+\\[^\\]")
_PATH_KEY = re.compile(r"(files?|folder|library|path|dll|ini|keys)\s*=")
_ONE_BYTE_PAGES = ("cp1250", "cp1252")
# In East Asian code pages, the second byte of a character can be that of a backslash.
_HALF_A_CHARACTER = re.compile(r"[^\x00-\x7f]\\(?!\\)")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"It cannot be read: {error.strerror}. Check its name, or write one with "
            "`substep init`."
        ) from error
    text = "\0" if len(raw) > MAX_BYTES else _decode(raw)
    if "\0" in text:
        raise InputError("It is not a setup file. `substep init` writes one.")
    lines = re.split(r"\r\n|\r|\n", text.rstrip("\x1a"))
    # Text pasted from a mail or a web page brings no-break spaces.
    lines = [line.replace("\xa0", " ") for line in lines]
    try:
        return _parse(lines)
    except InputError as error:
        if number := _line_in_other_code_page(raw, lines):
            raise InputError(
                f"Its encoding is not UTF-8, and line {number} seems to be in a Chinese or "
                "Japanese code page that Substep cannot tell. Save the file as UTF-8."
            ) from error
        raise


def _line_in_other_code_page(raw: bytes, lines: list[str]) -> int | None:
    if b"\0" in raw or raw.decode("utf-8", "ignore").encode() == raw:
        return None
    for number, line in enumerate(lines, 1):
        quoted = _DOUBLE_QUOTED.match(line)
        if quoted and _HALF_A_CHARACTER.search(quoted[2]) and not _PATH_START.search(quoted[2]):
            return number
    return None


def _parse(lines: list[str]) -> dict[str, Any]:
    for number, line in enumerate(lines, 1):
        _refuse_single_backslashes(number, line)
    try:
        return tomllib.loads("\n".join(lines))
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain(str(error), lines)) from error
    except (RecursionError, ValueError) as error:
        raise InputError("It holds a value that is far too long or too deeply nested.") from error


def _decode(raw: bytes) -> str:
    try:
        if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
            return raw.decode("utf-32")
        if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            return raw.decode("utf-16")
        if b"\0" in raw[:2]:
            return raw.decode("utf-16-le" if raw[0] else "utf-16-be")
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return _decode_legacy(raw)


def _decode_legacy(raw: bytes) -> str:
    # Notepad's "ANSI" is the code page of the PC. Elsewhere, the western one is likeliest.
    page = locale.getencoding() if sys.platform == "win32" else "cp1252"
    if page in _ONE_BYTE_PAGES and _is_japanese(raw):
        page = "cp932"
    text = raw.decode(page, errors="replace")
    if guessed := re.search(r"(?m)^[^#\n]*[^\x00-\x7f].*", text):
        logging.getLogger(__name__).warning(
            "The setup file is not UTF-8, and was read as %s: %s. If that looks wrong, save "
            "the file as UTF-8.",
            *(page, guessed[0].strip()),
        )
    return text


def _is_japanese(raw: bytes) -> bool:
    """Kana and common kanji begin with bytes that are rare signs in a western code page."""
    try:
        text = raw.decode("cp932")
    except UnicodeDecodeError:
        return False
    common = [sign.encode("cp932") for sign in re.findall("[\u3000-\u9fff\uff01-\uff5e]", text)]
    common = [pair for pair in common if pair[0] < 0xA0]
    in_a_row = re.search("[\u3000-\u9fff]{2}", text) and len(common) >= 2
    mostly = 2 * len(common) >= len(re.findall("[^\0-\x7f\uff61-\uff9f]", text))
    return mostly and bool(in_a_row or any(pair.endswith(b"\\") for pair in common))


def _refuse_single_backslashes(number: int, line: str) -> None:
    """Some such paths are valid TOML, with a tab or a line end where a folder should begin."""
    if not (quoted := _DOUBLE_QUOTED.match(line)):
        return
    key, values = quoted.groups()
    for value in values.split('"')[1::2]:
        unpaired = value.replace("\\\\", "")
        is_path = _PATH_START.match(value) or _PATH_KEY.search(key)
        if "\\" in unpaired and (is_path or re.search(r"\\[^btnfruU]", unpaired[:-1])):
            cured = key + values.replace('"', "'")
            raise InputError(
                f"In line {number}, a backslash between double quotes starts an escape code. "
                f"Use single quotes, or forward slashes: {cured}"
            )


def _explain(complaint: str, lines: list[str]) -> str:
    place = re.search(r" \(at line (\d+), column \d+\)", complaint)
    number = int(place[1]) if place else len("\n".join(lines).rstrip().split("\n"))
    line = lines[number - 1].strip()
    cure = "Each line is a [section], a # comment, or key = value."
    if re.search(r"=\s*[-+]?\d+,\d+\s*(#|$)", line):
        cure = "Write a decimal point, as in 0.5, and put a list in brackets, as in [0, 8]."
    elif re.search("[“”„‘’]", line):
        cure = 'Use straight quotes, as in "text".'
    elif "overwrite" in complaint or "twice" in complaint:
        cure = "It is given twice: keep one."
    elif re.search(r"=\s*(true|false|yes|no|on|off)\s*(#|$)", line, re.IGNORECASE):
        cure = "Write true or false, in small letters."
    elif re.search(r"=\s*[-+]?[.\d]", line):
        cure = "Write a plain number, such as 0.5, with no unit: the key's name tells the unit."
    elif re.search(r"=\s*[^\s\"'\[]", line):
        cure = "Put text between quotes, as in 'text'."
    return f"Line {number} cannot be read ({complaint.split(' (at ')[0]}): {line[:100]}\n{cure}"
