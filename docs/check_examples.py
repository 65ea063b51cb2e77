"""A Sphinx extension: an example with a wrong name, argument, flag or setup key fails the build.

Most examples need a recording or a microscope, so they are checked without being run.
"""

import ast
import inspect
import re
import shlex
import tempfile
from pathlib import Path

import click
from sphinx.util import logging
from substep.instrument import cli, load_setup

DOCS = Path(__file__).parent


def check_python(code: str) -> None:
    nodes, names = list(ast.walk(ast.parse(code))), {}
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and node.module.startswith("substep"):
            exec(ast.unparse(node), names)
    for call in (node for node in nodes if isinstance(node, ast.Call)):
        first, *others = path = ast.unparse(call.func).split(".")
        if first in names and all(map(str.isidentifier, path)):
            function = names[first]
            for name in others:
                function = getattr(function, name)
            keywords = {each.arg: None for each in call.keywords if each.arg}
            inspect.signature(function).bind_partial(*call.args, **keywords)


def check_commands(code: str) -> None:
    for line in re.findall(r"^ *substep (.*)", code.replace("\\\n", " "), re.MULTILINE):
        name, *words = shlex.split(line, comments=True)
        _, command, _ = cli.main.resolve_command(click.Context(cli.main), [name])
        context = click.Context(command)
        command.make_parser(context).parse_args(words)


def check_setup(code: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "example.toml")).write_text(code, "utf-8")
        load_setup(path)


def check_pages(app) -> None:
    for page in (DOCS.parent / "README.md", *DOCS.glob("*.md")):
        text = page.read_text("utf-8")
        for block in re.finditer(r"^```(\S*)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
            check = {"python": check_python, "toml": check_setup}.get(block[1], check_commands)
            try:
                check(block[2])
            except Exception as error:
                line = text.count("\n", 0, block.start()) + 1
                logging.getLogger(__name__).warning(f"{page}:{line}: broken example: {error}")
    # The README is no page of the site, so Sphinx does not follow its links.
    readme = (DOCS.parent / "README.md").read_text("utf-8")
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]+)#?([^)]*)\)", readme):
        page = path.removeprefix("docs/").removesuffix(".md")
        anchors = app.env.metadata.get(page, {}).get("myst_slugs", {})
        if not (DOCS.parent / path).exists() or (anchor and anchor not in anchors):
            logging.getLogger(__name__).warning(f"README.md: broken link: {path}#{anchor}")


def setup(app):
    app.connect("env-check-consistency", lambda app, env: check_pages(app))
