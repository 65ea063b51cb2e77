"""Imports run only down the packages and their folders, never in a circle."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
LAYERS = ["analysis", "simulator", "drivers", "instrument"]
GPL_PEERS = {"fretbursts", "pybromo", "pycorrelate"}
QT = {"PySide6", "pyqtgraph"}
NO_DEVICES = {"zmq", "h5py", "serial", "socket", "pathlib", "ctypes", "click", *QT}
FORBIDDEN = {
    "analysis": NO_DEVICES,
    "simulator": NO_DEVICES,
    "drivers": {"zmq", "h5py", "click", *QT},
    "instrument": set(),
}
# Within a package, each folder or file imports only from those after it, and from the shared.
STAGES = {
    "instrument": "__main__ cli notebook plots stages commands viewer show live jobs files setup",
    "analysis": "fitting comparison rotor dyes sample published hmm fcs bursts",
}
SHARED = {
    "instrument": "locking paths plain runtime workers",
    "analysis": "arrays calibration criteria errors intervals lanes photons tasks unrolled",
}
MODULES = {
    path.relative_to(ROOT).with_suffix("").parts[: -1 if path.stem == "__init__" else None]: path
    for layer in LAYERS
    for path in (ROOT / layer).rglob("*.py")
}


def imported_by(path):
    """Each imported name in parts, relative ones resolved below `substep`. Late ones count too."""
    package = path.relative_to(ROOT).parent.parts
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = package[: len(package) - node.level + 1] if node.level else ()
            module = node.module.split(".") if node.module else ()
            yield from ((*start, *module, alias.name) for alias in node.names)


IMPORTS = [(module, name) for module, path in MODULES.items() for name in imported_by(path)]


def within(*package):
    found = [(module, name) for module, name in IMPORTS if module[: len(package)] == package]
    assert found
    return found


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_only_down_the_packages(layer):
    barred = {*LAYERS[LAYERS.index(layer) + 1 :], "substep", *FORBIDDEN[layer], *GPL_PEERS}
    assert [(module, name) for module, name in within(layer) if name[0] in barred] == []


@pytest.mark.parametrize("layer", STAGES)
def test_imports_run_only_down_the_folders(layer):
    stages = STAGES[layer].split()
    rows = dict.fromkeys(SHARED[layer].split(), len(stages)) | {s: n for n, s in enumerate(stages)}
    present = {module[1] for module in MODULES if module[0] == layer and module[1:]}
    assert present <= rows.keys(), "Put it into a folder, or give it a place in the lists above."
    own = [(module, name) for module, name in within(layer) if name[0] == layer]
    assert [(module, name) for module, name in own if rows[module[1]] > rows[name[1]]] == []


def test_no_import_runs_in_a_circle():
    order = graphlib.TopologicalSorter()
    for module, name in IMPORTS:
        order.add(module, name if name in MODULES else name[:-1])
    order.prepare()  # Raises CycleError, which names the circle.


def test_showing_a_result_opens_no_recording_and_runs_no_job():
    def barred(name):
        reads = name[:2] == ("instrument", "files") and name[2] != "spreadsheet"
        computes = name[-1].startswith(("run_", "fit_", "search_", "find_", "analyze_"))
        return reads or computes or name[:2] == ("instrument", "live")

    assert [(module, name) for module, name in within("instrument", "show") if barred(name)] == []


def test_every_public_name_loads_without_qt():
    script = f"""
import importlib, sys
for layer in {LAYERS}:
    package = importlib.import_module("substep." + layer)
    assert package.__all__
    for name in package.__all__:
        assert isinstance(getattr(package, name), type(sys)) == (name == "plots"), name
assert not {QT} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
