"""Options and output that the commands share. It loads for `--help`, so it imports little."""

import json
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeVar

import click

from ..paths import expand_paths as expand_paths
from ..paths import refuse_existing as refuse_existing
from ..paths import user_path
from ..plain import plain

Command = TypeVar("Command", bound=Callable[..., Any])
JSON_STREAM = "substep.json_stream"
_SAID_COMPILING = "substep.said_compiling"


class _NumberList(click.ParamType):
    name = "N,N"

    def __init__(self, wanted: str, *, ranges: bool = False) -> None:
        self._wanted, self._ranges = wanted, ranges

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[int, ...]:
        if isinstance(value, tuple):
            return value
        # PowerShell turns an unquoted 0,8 into "0 8".
        words = re.split(r"[,\s]+", value.strip())
        for word in words[:] if self._ranges else ():
            if (ends := re.fullmatch("([0-9]{1,2})-([0-9]{1,2})", word)) and (
                span := range(int(ends[1]), int(ends[2]) + 1)
            ):
                words.remove(word)
                words += map(str, span)
        if not all(re.fullmatch("[0-9]{1,3}", word) and int(word) < 256 for word in words):
            self.fail(f"{value!r} is no list of {self._wanted}.")
        return tuple(int(word) for word in words)


class _UserPath(click.Path):
    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        return user_path(value)  # A Windows shell leaves the ~.


DETECTORS = _NumberList("detector numbers from 0 to 255, such as 0,8")
POSITIONS = _NumberList("numbers of positions, such as 3,10 or 3,8-17", ranges=True)
PATH = _UserPath()

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
force_option = click.option("--force", is_flag=True, help="Replace files that exist.")
scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS", help="A Dask scheduler to use in place of this PC's cores."
)
setup_option = click.option(
    "--setup",
    type=PATH,
    metavar="FILE",
    help="The setup file, as written by `substep init`. Flags override it.",
)


def photon_file_options(command: Command) -> Command:
    """Add the parameters `setup`, `donor`, `acceptor`, `format` and `spot`, each None if unset."""
    options = (
        setup_option,
        click.option("--donor", type=DETECTORS, help="The donor's detectors, such as 0,8."),
        click.option("--acceptor", type=DETECTORS, help="The acceptor's detectors, such as 1,9."),
        click.option(
            "--format",
            type=click.Choice(
                ["spc150", "spc630-256", "spc630-4096", "spcqc-x04", "spcqc-x06"],
                case_sensitive=False,
            ),
            help="The layout of a .spc file that does not tell it.",
        ),
        click.option(
            "--spot", type=click.IntRange(min=0), metavar="N", help="The spot of a multi-spot file."
        ),
    )
    for option in reversed(options):
        command = option(command)
    return command


def reading_options(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: options[name] for name in ("donor", "acceptor", "format", "spot")}


def print_json(result: Any) -> None:
    """Write strict JSON to the real stdout. Under `--json`, all other output goes to stderr."""
    context = click.get_current_context(silent=True)
    stream = context.meta.get(JSON_STREAM) if context else None
    click.echo(json.dumps(plain(result), allow_nan=False, indent=2), file=stream)


def say(message: str) -> None:
    """Write a line to stderr without tearing a progress bar."""
    from tqdm import tqdm

    tqdm.write(message, file=sys.stderr)


def say_compiling() -> None:
    from ..runtime import COMPILING

    context = click.get_current_context(silent=True)
    said = context.meta if context else {}
    if not said.get(_SAID_COMPILING):
        said[_SAID_COMPILING] = True
        say(COMPILING)


def mention_unused_setup(setup: Path | None) -> None:
    if setup is None and Path("setup.toml").is_file():
        say("The setup.toml in this folder is not used. To use it, add --setup setup.toml.")


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done. Work of under a second shows nothing."""
    from tqdm import tqdm

    # In a log file each redraw stays, so there they are rare.
    interval_s = 0.1 if sys.stderr.isatty() else 5.0
    with tqdm(
        total=1.0,
        desc=description,
        file=sys.stderr,
        leave=False,
        delay=max(interval_s, 1.0),
        mininterval=interval_s,
        miniters=0,
        bar_format="{desc} {percentage:3.0f}% |{bar}| {elapsed}<{remaining}",
    ) as bar:

        def progress(share: float) -> None:
            bar.update(min(max(share, 0.0), 1.0) - bar.n)

        yield progress


@contextmanager
def progress_bars() -> Iterator[Callable[[str], Callable[[float], None]]]:
    """Yield what a job takes as `steps`. Each step's bar replaces the one before."""
    with ExitStack() as bar:

        def begin(step: str) -> Callable[[float], None]:
            bar.close()
            return bar.enter_context(progress_bar(step))

        yield begin
