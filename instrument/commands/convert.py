"""`substep convert`: any readable files to one Photon-HDF5 archive."""

from pathlib import Path
from typing import Any

import click

from . import _common as common


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option("--out", required=True, type=common.PATH, metavar="F", help="The new archive.")
@click.option("--compress", is_flag=True, help="Pack it with gzip, to about a third of the size.")
@common.photon_file_options
@common.force_option
@common.json_option
def command(
    files: tuple[str, ...], out: Path, setup: Path | None, force: bool, as_json: bool, **how: Any
) -> None:
    """Copy recordings into one Photon-HDF5 archive.

    Several files follow each other with a gap between them, which no burst spans. Markers,
    settings and whatever else the files hold are kept under /user.
    """
    from ..files.convert import convert_files
    from ..files.readers import open_recording
    from ..plain import plain

    with common.progress_bar("Converting") as progress:
        done = convert_files(files, out, setup, force=force, progress=progress, **how)
    if as_json:
        common.print_json({"file": out, **plain(done)})
        return
    click.echo(f"Wrote {done.photons:,} photons to {out}.")
    if open_recording(out).info.detector_map is None:
        click.echo("It does not say which detector is which. --donor and --acceptor record that.")
