"""Which of the files that a user names, or a wildcard catches, are the data."""

import re
from collections.abc import Iterable
from pathlib import Path

from ....analysis.errors import InputError
from .formats import kind_of, spc_of
from .notes import note
from .text_table import holds_numbers

_DOCUMENT_ENDINGS = {
    *(".md", ".rst", ".rtf", ".doc", ".docx", ".odt", ".pdf", ".htm", ".html", ".ppt", ".pptx"),
    *(".png", ".jpg", ".jpeg", ".svg", ".toml", ".ini", ".json", ".xml", ".log", ".lnk"),
    *(".py", ".m", ".ipynb"),
}
_DOCUMENT_NAME = re.compile(
    r"read[ _-]?me|licen[cs]e|liesmich|thumbs\.db$|\.ds_store$|\._|~\$", re.I
)


def data_files(
    paths: Iterable[Path], format: str | None = None, notes: list[str] | None = None
) -> list[Path]:
    """The files to read. With `notes`, the user is told of the others.

    A shell expands wildcards before Substep sees them, so only the content can decide.
    Whatever might be damaged data stays in, to be refused with its cause.
    """
    paths = list(paths)
    named = {path.resolve() for path in paths}
    kept, remarks, passed = [], [], []
    for path in paths:
        if spc := spc_of(path):
            if spc.resolve() not in named:
                kept.append(spc)
                remarks.append(f"{path.name} holds settings, so {spc.name} beside it is read.")
        elif len(paths) > 1 and _is_no_data(path, format):
            passed.append(path.name)
        else:
            kept.append(path)
    if not kept:
        return paths
    if passed:
        names = ", ".join(passed[:10]) + (f" and {len(passed) - 10} more" * (len(passed) > 10))
        remarks.append(f"Passed over, as neither photons nor a trace: {names}.")
    if notes is not None:
        for text in remarks:
            note(notes, text)
    return kept


def _is_no_data(path: Path, format: str | None) -> bool:
    if not path.is_file():
        return path.is_dir()
    ending = path.suffix.lower()
    if ending == ".set" or path.name.startswith("._"):  # The latter: macOS's notes on a file.
        return True
    by_name = ending in _DOCUMENT_ENDINGS or bool(_DOCUMENT_NAME.match(path.name))
    try:
        kind = kind_of(path, format)
    except InputError:
        return by_name
    return kind == "text" and (by_name or not holds_numbers(path))
