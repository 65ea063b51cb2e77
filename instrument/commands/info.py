"""`substep info`: what a file holds."""

from pathlib import Path
from typing import Any

import click

from ...analysis.errors import InputError
from . import _common as common


@click.command()
@click.argument("file", metavar="FILE")
@common.photon_file_options
@common.json_option
def command(file: str, setup: Path | None, as_json: bool, **how: Any) -> None:
    """Show what a recording holds, also while it is being recorded."""
    from ..files.data_set import DataSet
    from ..files.summary import summarise
    from ..setup import load_setup
    from ..show.info_text import describe

    recordings = DataSet(common.expand_paths([file]), **how).open(load_setup(setup))
    if len(recordings) > 1:
        raise InputError(f"{file} matches {len(recordings)} recordings. Name one of them.")
    with common.progress_bar("Reading") as progress:
        summary = summarise(recordings[0], progress)
    if as_json:
        common.print_json(summary)
    else:
        click.echo(describe(summary))
