"""Fills nested dataclasses from TOML tables, and names whatever does not fit."""

import dataclasses
import difflib
import json
import math
import re
import types
import typing
import unicodedata
from collections.abc import Iterator
from typing import Any, TypeVar

from ...analysis.errors import InputError

Settings = TypeVar("Settings")


def alternatives(annotation: Any) -> tuple[Any, ...]:
    """The types of a union, less None."""
    if typing.get_origin(annotation) in (typing.Union, types.UnionType):
        return tuple(kind for kind in typing.get_args(annotation) if kind is not type(None))
    return (annotation,)


def section_class(annotation: Any) -> Any:
    """The dataclass that a field holds, alone or in a tuple, or None if it holds plain values."""
    return next(filter(dataclasses.is_dataclass, (annotation, *typing.get_args(annotation))), None)


def keys_of(section: Any) -> dict[str, Any]:
    hints = typing.get_type_hints(section)
    return {field.name: hints[field.name] for field in dataclasses.fields(section) if field.init}


def build(root: type[Settings], table: dict[str, Any]) -> Settings:
    import pydantic

    tidy = _tidy(table, root, (), root)
    try:
        # Strict JSON takes a list for a tuple and 1 for 1.0, but neither "1" nor true for 1.
        return pydantic.TypeAdapter(root).validate_json(json.dumps(tidy, default=str), strict=True)
    except pydantic.ValidationError as error:
        complaints = dict(_complaint(fault, root) for fault in reversed(error.errors()))
        raise InputError("\n".join(reversed(complaints.values()))) from error


def _tidy(table: dict[str, Any], section: Any, path: tuple[str, ...], root: Any) -> dict[str, Any]:
    """Refuse unknown keys, drop empty sections, and take one number for a list of one.

    A word out of a fixed choice may be in any letter case.
    """
    known = keys_of(section)
    tidy = {}
    for key, value in table.items():
        if key not in known:
            raise InputError(_unknown(key, path, root))
        kinds = alternatives(known[key])
        if (inner := section_class(known[key])) in kinds and isinstance(value, dict):
            if not (value := _tidy(value, inner, (*path, key), root)):
                continue
        elif isinstance(value, str) and (word := _chosen_word(value, kinds)):
            value = word
        elif not _finite(value):
            raise InputError(f"{_name((*path, key))} is {value}. Give a finite number.")
        elif value is not None and len(kinds) == 1 and typing.get_args(kinds[0])[1:] == (...,):
            value = value if isinstance(value, list) else [value]
            listed = section_class(known[key])
            if listed and all(isinstance(entry, dict) for entry in value):
                value = [_tidy(entry, listed, (*path, key), root) for entry in value]
        tidy[key] = value
    return tidy


def _chosen_word(text: str, kinds: tuple[Any, ...]) -> str | None:
    def letters(word: str) -> str:
        small = unicodedata.normalize("NFKC", word).casefold()
        return re.sub(r"[\s_-]", "", small.replace("μ", "u"))

    choices = [typing.get_args(kind) for kind in kinds if typing.get_origin(kind) is typing.Literal]
    words = (word for choice in choices for word in choice if isinstance(word, str))
    return next((word for word in words if letters(word) == letters(text)), None)


def _finite(value: Any) -> bool:
    if isinstance(value, list):
        return all(map(_finite, value))
    return not isinstance(value, float) or math.isfinite(value)


def _all_keys(section: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    for key, annotation in keys_of(section).items():
        yield (*path, key)
        if inner := section_class(annotation):
            yield from _all_keys(inner, (*path, key))


def _name(path: tuple[str, ...]) -> str:
    return path[0] if len(path) == 1 else f"{path[-1]} in [{'.'.join(path[:-1])}]"


def _unknown(key: str, path: tuple[str, ...], root: Any) -> str:
    def likeness(known: tuple[str, ...]) -> float:
        ratio = difflib.SequenceMatcher(None, key.lower(), known[-1].lower()).ratio()
        return ratio + 0.15 * (known[:-1] == path)

    keys = [*_all_keys(root), *root.SPECIAL_KEYS]
    nearest = max(keys, key=likeness)
    start = f"{_name((*path, key))} is not a setting."
    if likeness(nearest) < 0.65:
        here = ", ".join(known[-1] for known in keys if known[:-1] == path)
        return f"{start} Those that can stand here are: {here}."
    return f"{start} Did you mean {nearest[-1] if nearest[:-1] == path else _name(nearest)}?"


def _complaint(fault: Any, root: Any) -> tuple[tuple[str, ...], str]:
    """One sentence for a key. Pydantic has one for each type of a union: we keep the first."""
    known = set(_all_keys(root))
    place = tuple(step for step in fault["loc"] if isinstance(step, str))
    path = next((place[:n] for n in range(len(place), 0, -1) if place[:n] in known), ())
    if fault["type"] == "value_error":
        return path, (f"In [{'.'.join(path)}]: " if path else "") + str(fault["ctx"]["error"])
    if fault["type"] == "missing" and fault["loc"][-1] == path[-1]:
        return path, f"{_name(path)} is missing, and has no default. Add it."
    wanted = fault["msg"].replace("Input should", "It should").replace("a valid ", "a ")
    for theirs, ours in (
        ("a integer", "a whole number"),
        ("a boolean", "true or false"),
        ("a string", "text in quotes"),
        ("a array", "a list in brackets"),
        ("an object", "a [section]"),
        ("Field required", "The list is too short"),
        ("Tuple", "The list"),
        (" after validation", ""),
    ):
        wanted = wanted.replace(theirs, ours)
    given = json.dumps(fault["input"], default=str, ensure_ascii=False)[:80]
    return path, f"{_name(path)} cannot take {given}. {wanted}."


def restore(annotation: Any, value: Any) -> Any:
    """Rebuild our own dataclasses from their trip through JSON to another process."""
    if isinstance(value, list):
        return tuple(restore(annotation, entry) for entry in value)
    if isinstance(value, dict) and (section := section_class(annotation)):
        kinds = keys_of(section)
        return section(**{key: restore(kinds[key], entry) for key, entry in value.items()})
    return value
