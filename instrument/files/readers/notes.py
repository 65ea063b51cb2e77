"""Telling the user what is odd about a file."""

import logging

_log = logging.getLogger(__name__)


def note(notes: list[str], text: str) -> None:
    """Add to a recording's notes and log a warning, once however often the file is read."""
    if text not in notes:
        notes.append(text)
        _log.warning(text)
