"""`substep rotor`."""

from typing import Any

import click

from . import _analysis_options as shared
from . import _common as common


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@shared.rotor_options
@shared.calibration_options
@common.photon_file_options
@shared.search_options
@shared.output_options
@common.scheduler_option
@common.force_option
@common.json_option
def command(files: tuple[str, ...], force: bool, as_json: bool, **options: Any) -> None:
    """Tell the rotor's step size, count its stops, and look for substeps.

    A ring of 3 competes with rings of 8 to 17, and with free and static levels. All are fitted
    with the same spread, idle molecules and dyes. The verdict is "rotor", "not-a-rotor" or
    "undecided". Geometry that is given is not fitted.
    """
    from ..jobs.rotor import run_rotor
    from ..show.rotor_text import rotor_text
    from ..workers import task_map

    data, setup = shared.data_from(files, options), shared.setup_from(options)
    outputs = shared.requested_outputs(options, force, data.paths)
    outputs.check(["models"], ["evidence"])
    with task_map(options["scheduler"]) as map_tasks, common.progress_bars() as steps:
        # On this PC each pass fills the cores with threads, which start sooner than processes.
        result = run_rotor(data, setup, steps, map_tasks=map_tasks if options["scheduler"] else map)

    if as_json:
        common.print_json(result.summary())
    else:
        click.echo(rotor_text(result))
    for written in outputs.write_rotor(result):
        click.echo(f"Wrote {written}")
