"""A self-contained HTML page, built of sections. Whatever text it is given stays text."""

import base64
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import metadata, resources
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from ..paths import write_whole
from ..plain import plain
from .analysis_text import Table
from .drawing import figure_bytes


@dataclass(frozen=True, slots=True)
class Plot:
    name: str
    """The stem of its file, as in "dwell-times"."""
    figure: Figure
    caption: str


@dataclass(frozen=True, slots=True)
class Notice:
    """A paragraph that must not be overlooked."""

    text: str


@dataclass(frozen=True, slots=True)
class Answer:
    """The sentence that the page is read for."""

    text: str


Block = str | Answer | Notice | Plot | Table


@dataclass(frozen=True, slots=True)
class Section:
    title: str
    blocks: Sequence[Block]


def plots_of(sections: Sequence[Section]) -> list[Plot]:
    return [block for section in sections for block in section.blocks if isinstance(block, Plot)]


def settings_section(settings: Mapping[str, Any]) -> Section:
    """Every value that is set, under its dotted key."""
    return Section("Settings", [[["Key", "Value"], *_flattened(plain(settings), "")]])


def _flattened(table: Mapping[str, Any], prefix: str) -> Iterator[list[str]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        elif value not in (None, "", []):
            yield [prefix + key, value if isinstance(value, str) else json.dumps(value)]


def write_page(path: Path, title: str, sections: Sequence[Section]) -> None:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True)
    environment.tests["plot"] = lambda block: isinstance(block, Plot)
    environment.tests["notice"] = lambda block: isinstance(block, Notice)
    environment.tests["answer"] = lambda block: isinstance(block, Answer)
    environment.filters["data_url"] = lambda plot: (
        "data:image/svg+xml;base64," + base64.b64encode(figure_bytes(plot.figure, "svg")).decode()
    )
    template = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    page = environment.from_string(template).render(
        title=title, version=metadata.version("substep"), sections=sections
    )
    write_whole(path, page.encode("utf-8", "replace"))


def write_figures(folder: Path, sections: Sequence[Section], format: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for plot in plots_of(sections):
        write_whole(folder / f"{plot.name}.{format}", figure_bytes(plot.figure, format))
