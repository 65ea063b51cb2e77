"""`substep rotor`."""

from pathlib import Path
from typing import Any

import click

from . import _analysis_options as shared
from . import _common as common
from ._rotor_options import apply_rotor_options, rotor_options


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@rotor_options
@shared.calibration_options
@common.photon_file_options
@shared.search_options
@shared.output_options
@common.force_option
@common.json_option
def command(
    files: tuple[str, ...], setup: Path | None, force: bool, as_json: bool, **options: Any
) -> None:
    """Tell the rotor's step size: 120° or 36°?

    Rings with idle and donor-only molecules compete with free and static models. The verdict is
    "rotor", "not-a-rotor" or "undecided". Geometry that is given is not fitted.
    """
    from ...analysis.rotor.fit import check_geometry
    from ..jobs.rotor import analyze_rotor
    from ..jobs.search_files import bursts_of_files
    from ..setup import load_setup

    paths = common.expand_paths(files)
    settings = apply_rotor_options(
        shared.apply_analysis_options(load_setup(setup), options), options
    )
    check_geometry(settings.rotor, settings.calibration)
    outputs = shared.requested_outputs(options, force, paths)
    outputs.check(["models"], ["evidence"])
    with common.progress_bar("Finding bursts") as progress:
        reading = shared.reading_options(options)
        bursts, source, origins = bursts_of_files(paths, settings, progress=progress, **reading)
    with common.progress_bar("Fitting") as progress:
        result = analyze_rotor(bursts, settings, progress, source=source)

    if as_json:
        common.print_json(result.summary())
    else:
        click.echo(result.text())
    sections = []
    if outputs.draws:
        from ..show.rotor_page import rotor_sections

        sections = rotor_sections(result, settings, origins)
    for written in outputs.save(f"Step size in {paths[0].name}", sections, result.columns()):
        click.echo(f"Wrote {written}")
