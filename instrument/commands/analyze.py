"""`substep analyze`."""

from typing import Any

import click

from . import _analysis_options as shared
from . import _common as common
from ._help import GroupedCommand


@click.command(cls=GroupedCommand)
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@common.photon_file_options
@shared.analysis_options
@common.scheduler_option
@click.option("--store", is_flag=True, help="Add the result to the archive, beside earlier ones.")
@common.force_option
@common.json_option
def command(
    files: tuple[str, ...], store: bool, force: bool, as_json: bool, **options: Any
) -> None:
    """Find a sample's conformations, their FRET levels and their rates.

    FILE holds photons, or a binned trace as text. A trace counts as one burst, unless a flag of
    the burst search is given. Several files are one data set. Only --store changes a file.
    """
    from ..files.archive.results import add_result, require_archive
    from ..jobs.analyze import run_analysis
    from ..show.analysis_text import analysis_text
    from ..workers import task_map

    data, setup = shared.data_from(files, options), shared.setup_from(options)
    paths, scheduler = data.paths, shared.scheduler_from(options, setup)
    outputs = shared.requested_outputs(options, force, paths)
    if store and len(paths) > 1:
        raise click.UsageError("--store takes one archive. `substep convert` joins several.")
    if store and paths[0].is_file():
        require_archive(paths[0])

    with task_map(scheduler) as map_tasks, common.progress_bars() as steps:
        analysis = run_analysis(data, setup, steps, for_report=outputs.wanted, map_tasks=map_tasks)

    summary = analysis.summary()
    if as_json:
        common.print_json(summary)
    else:
        click.echo(analysis_text(summary, traces=analysis.source is None))
    for written in outputs.write(analysis):
        click.echo(f"Wrote {written}")
    if store:
        summary["settings"] = analysis.settings_used()
        name = add_result(paths[0], "analysis", summary, analysis.arrays())
        click.echo(f"Stored as result {name} in {paths[0]}")
