"""Telling the user what is odd about a file."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

_log = logging.getLogger(__name__)


def note(notes: list[str], text: str) -> None:
    """Add to a recording's notes and log a warning, once however often the file is read."""
    if text not in notes:
        notes.append(text)
        _log.warning(text)


@contextmanager
def notes_unsaid() -> Iterator[None]:
    """For a worker, whose notes go back with its result, to be said once."""
    silenced = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(silenced)
