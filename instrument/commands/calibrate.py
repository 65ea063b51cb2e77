"""`substep calibrate`."""

from pathlib import Path
from typing import Any

import click

from . import _analysis_options as shared
from . import _common as common

_STANDING_IN = ("leakage", "direct_excitation", "gamma")


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option("--out", type=common.PATH, metavar="F.toml", help="Write a file for --setup.")
@common.photon_file_options
@shared.calibration_options
@shared.output_options
@common.scheduler_option
@common.force_option
@common.json_option
def command(
    files: tuple[str, ...], out: Path | None, force: bool, as_json: bool, **options: Any
) -> None:
    """Measure leakage, direct excitation, gamma and beta.

    FILE is recorded with two lasers (µs-ALEX or PIE): one mixture, or a file for each kind of
    molecule. No gates are needed. A factor that you give is used only where the data give none.
    """
    from ..files.data_set import DataSet
    from ..jobs.calibrate import run_calibration
    from ..show.calibration_outputs import check_outputs, write_outputs
    from ..show.calibration_text import calibration_text
    from ..workers import task_map

    data = DataSet(common.expand_paths(files), **common.reading_options(options))
    setup = shared.setup_from(options)
    outputs = shared.requested_outputs(options, force, data.paths)
    check_outputs(outputs, out)
    known = {name: options[name] for name in _STANDING_IN if options[name] is not None}
    with task_map(options["scheduler"]) as map_tasks, common.progress_bars() as steps:
        result = run_calibration(data, setup, steps, known=known, map_tasks=map_tasks)

    if as_json:
        common.print_json(result.summary())
    else:
        click.echo(calibration_text(result.summary()))
    for written in write_outputs(result, outputs, out):
        click.echo(f"Wrote {written}")
