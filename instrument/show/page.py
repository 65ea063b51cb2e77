"""A self-contained HTML page, built of sections. Whatever text it is given stays text."""

import base64
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from ..paths import write_whole
from ..plain import plain
from .analysis_text import Table
from .drawing import figure_bytes

# A format, its media type, and dots per inch.
_SVG, _PNG = ("svg", "svg+xml", 200), ("png", "png", 100)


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


@dataclass(frozen=True, slots=True)
class Code:
    """Text that is to be copied as it stands."""

    text: str


Block = str | Answer | Code | Notice | Plot | Table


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


def _render(template: str, picture: tuple[str, str, int], **content: Any) -> str:
    loader = jinja2.PackageLoader(__package__, ".")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    for kind in (Answer, Code, Notice, Plot):
        environment.tests[kind.__name__.lower()] = lambda block, kind=kind: isinstance(block, kind)
    environment.filters["data_url"] = lambda plot: (
        f"data:image/{picture[1]};base64,"
        + base64.b64encode(figure_bytes(plot.figure, picture[0], dpi=picture[2])).decode()
    )
    return environment.get_template(template).render(**content)


def write_page(path: Path, title: str, sections: Sequence[Section]) -> None:
    version = metadata.version("substep")
    page = _render("page.html", _SVG, title=title, version=version, sections=sections)
    write_whole(path, page.encode("utf-8", "replace"))


def cell_html(blocks: Sequence[Block]) -> str:
    """For a notebook's cell. Its pictures are PNG, which every viewer of notebooks shows."""
    return _render("cell.html", _PNG, blocks=blocks)


def write_figures(folder: Path, sections: Sequence[Section], format: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for plot in plots_of(sections):
        write_whole(folder / f"{plot.name}.{format}", figure_bytes(plot.figure, format))
