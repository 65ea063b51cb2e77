"""Builds the manual as a site, and runs its tutorials: `sphinx-build -W docs build/site`."""

import importlib
import sys
from importlib import metadata
from pathlib import Path

import click
from substep.instrument import cli

sys.path.insert(0, str(Path(__file__).parent))

project, release = "Substep", metadata.version("substep")
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "check_examples"]
exclude_patterns = ["**/.ipynb_checkpoints"]
html_theme, html_title, html_show_copyright = "furo", f"Substep {release}", False
highlight_language, default_role = "text", "code"
myst_heading_anchors = 3
autodoc_member_order, autodoc_typehints = "bysource", "none"

nb_execution_mode, nb_execution_in_temp, nb_execution_timeout = "force", True, 600
nb_execution_raise_on_error = nb_execution_show_tb = True
nb_output_stderr = "remove"  # Progress bars.

PACKAGES = ("instrument", "instrument.plots", "analysis", "simulator", "drivers")


def command_help() -> str:
    top, parts = click.Context(cli.main, info_name="substep", terminal_width=96), []
    for name in cli.main.list_commands(top):
        command = cli.main.get_command(top, name)
        text = command.get_help(click.Context(command, top, name))
        parts.append(f"\n## {name}\n\n```text\n{text}\n```\n")
    return "".join(parts)


def docstrings() -> str:
    parts = []
    for package in (f"substep.{name}" for name in PACKAGES):
        names = ", ".join(sorted({*importlib.import_module(package).__all__} - {"plots"}))
        directive = f".. automodule:: {package}\n   :members: {names}\n   :imported-members:"
        parts.append(f"\n## {package}\n\n```{{eval-rst}}\n{directive}\n```\n")
    return "".join(parts)


def add_reference(app, page, source):
    if write := {"commands": command_help, "api": docstrings}.get(page):
        source[0] += write()


def setup(app):
    app.connect("source-read", add_reference)
