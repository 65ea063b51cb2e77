"""What Substep offers to scripts: names, arguments and their places, flags and JSON keys.

`python tests/promises.py` adds what is new to promised.txt, and never drops a line.
"""

import contextlib
import dataclasses
import importlib
import inspect
import tempfile
from pathlib import Path

import click
from archives import run_json
from substep.instrument import cli

PROMISED = Path(__file__).with_name("promised.txt")
PACKAGES = ("analysis", "drivers", "instrument", "instrument.plots", "simulator")
# In this order, since some read what others wrote. The data are such that no part is null.
COMMANDS = (
    "init",
    "check",
    "keys keys",
    "simulate --preset rotor-120 --seconds 8 --seed 1 --out rotor.h5",
    "measure --seconds 5 --seed 1 --speed max --states 3 --out run.h5",
    "measure --seconds 5 --seed 1 --speed max --out sample.h5",
    "info run.h5",
    "convert run.h5 --out copy.h5",
    "analyze run.h5",
    "batch run.h5 --states 1 --out batch",
    "compare a=run.h5 b=copy.h5 --conformations 3",
    "simulate --preset rough-static --seconds 8 --seed 1 --out static.h5",
    "calibrate static.h5",
    "fcs run.h5",
    "rotor rotor.h5 --positions 3",
)


def names():
    for package in PACKAGES:
        module = importlib.import_module(f"substep.{package}")
        for name in module.__all__:
            value, full = getattr(module, name), f"{package}.{name}"
            yield full
            yield from _arguments(full, value)
            if inspect.isclass(value):
                fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
                members = {*dir(value), *(field.name for field in fields)}
                yield from (f"{full}.{member}" for member in members if member[0] != "_")


def _arguments(name, value):
    try:
        parameters = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):  # A constant, or a plain exception.
        return
    for place, each in enumerate(parameters):
        if each.kind in (each.KEYWORD_ONLY, each.POSITIONAL_OR_KEYWORD):
            yield f"{name}({each.name})"
        if each.kind != each.KEYWORD_ONLY:
            yield f"{name}({each.name} at {place})"
        if each.default is not each.empty:
            yield f"{name}({each.name} is optional)"


def flags():
    context = click.Context(cli.main)
    for name in cli.main.list_commands(context):
        for option in cli.main.get_command(context, name).get_params(context):
            words = option.opts + option.secondary_opts
            yield from (f"{name} {word}" for word in words if word.startswith("--"))


def json_keys():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        results = [(line.split()[0], run_json(*line.split())) for line in COMMANDS]
    for name, result in results:
        yield from _keys(f"{name} --json", result)


def _keys(path, value):
    if isinstance(value, dict):
        for key, entry in value.items():
            yield f"{path}.{key}"
            yield from _keys(f"{path}.{key}", entry)
    elif isinstance(value, list):
        for entry in value:
            yield from _keys(f"{path}[]", entry)


def lines_of(path):
    return set(path.read_text("utf-8").splitlines())


if __name__ == "__main__":
    lines = lines_of(PROMISED).union(names(), flags(), json_keys())
    PROMISED.write_text("".join(f"{line}\n" for line in sorted(lines)), "utf-8", newline="\n")
