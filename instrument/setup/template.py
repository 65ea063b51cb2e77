"""Writes the commented setup file from the dataclasses, so that the two cannot drift apart."""

import ast
import dataclasses
import inspect
import itertools
import json
import textwrap
from collections.abc import Iterator
from typing import Any

from ...analysis.bursts.settings import BurstSearch
from .implied_search import Implied
from .schema import alternatives, keys_of, section_class
from .sections import DEFAULT_PRESET, FORMAT_VERSION, Setup

_HEAD = f"""\
# A Substep setup: the microscope and the analysis. Use it with --setup FILE; flags override it.
# Each setting is shown with its default. To change one, remove the # before it.
# "..." marks a setting that has no value unless you give one.
# Put Windows paths between single quotes: 'C:\\data\\today'.

format_version = {FORMAT_VERSION}
"""
_PRESET = f"""\
## The preset to start from. Settings below replace its values.
# preset = "{DEFAULT_PRESET}"
"""


def setup_template() -> str:
    return "".join([_HEAD, *_section(Setup, Setup(), ())])


def setup_text(setup: Setup) -> str:
    """A setup file with only what differs from the defaults."""
    return "".join([f"format_version = {FORMAT_VERSION}\n", *_changes(setup, Setup(), ())])


def _differs(value: Any, default: Any) -> bool:
    """A search that was asked for by name is kept, though it be the default one."""
    if isinstance(value, BurstSearch):
        return value != default or not isinstance(value.kind, Implied)
    return not isinstance(value, Implied) and (value != default or isinstance(default, Implied))


def _changes(section: Any, defaults: Any, path: tuple[str, ...]) -> Iterator[str]:
    values = {key: getattr(section, key) for key in keys_of(type(section))}
    changed = {
        key: value
        for key, value in values.items()
        if value is not None and _differs(value, getattr(defaults, key, None))
    }
    tables = [key for key, value in changed.items() if dataclasses.is_dataclass(value)]
    yield from (f"{key} = {_toml(value)}\n" for key, value in changed.items() if key not in tables)
    for key in tables:
        yield f"\n[{'.'.join((*path, key))}]\n"
        yield from _changes(changed[key], getattr(defaults, key, None), (*path, key))


def _section(section: Any, defaults: Any, path: tuple[str, ...]) -> Iterator[str]:
    notes = _field_notes(section)
    fields = {field.name: field for field in dataclasses.fields(section)}
    kinds = keys_of(section)
    values = {key: getattr(defaults, key, fields[key].default) for key in kinds}
    inner = {key: section_class(kind) for key, kind in kinds.items()}
    tables = [key for key in kinds if inner[key] in alternatives(kinds[key])]
    for key in (key for key in kinds if key not in tables):
        note = notes.get(key, "")
        if inner[key]:
            note += f" Each entry takes {', '.join(keys_of(inner[key]))}."
        yield f"{_comment(note)}# {key} = {_toml(values[key])}\n"
    for key in tables:
        summary = (inspect.getdoc(inner[key]) or "").removeprefix(f"{inner[key].__name__}(")
        about = notes.get(key) or (summary if summary.endswith(".") else "")
        yield f"\n[{'.'.join((*path, key))}]\n{_comment(about)}\n"
        if (*path, key) == ("simulation",):
            yield _PRESET
        yield from _section(inner[key], values[key], (*path, key))


def _field_notes(section: Any) -> dict[str, str]:
    """The docstring under each field."""
    (definition,) = ast.parse(textwrap.dedent(inspect.getsource(section))).body
    assert isinstance(definition, ast.ClassDef)
    return {
        ast.unparse(field.target): str(ast.literal_eval(note.value))
        for field, note in itertools.pairwise(definition.body)
        if isinstance(field, ast.AnnAssign) and isinstance(note, ast.Expr)
    }


def _comment(text: str) -> str:
    words = " ".join(text.replace("`", "").replace("None", "Unset").split())
    return "".join(f"## {line}\n" for line in textwrap.wrap(words, 95))


def _toml(value: Any) -> str:
    if value is None or value is dataclasses.MISSING or isinstance(value, Implied):
        return "..."
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(_toml, value))}]"
    if dataclasses.is_dataclass(value):
        pairs = (
            f"{field.name} = {_toml(entry)}"
            for field in dataclasses.fields(value)
            if (entry := getattr(value, field.name)) != field.default
        )
        return f"{{ {', '.join(pairs)} }}"
    return json.dumps(value, ensure_ascii=False)
