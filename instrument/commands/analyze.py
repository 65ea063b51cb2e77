"""`substep analyze`."""

from pathlib import Path
from typing import Any

import click

from . import _common as common
from ._analysis_options import (
    analysis_options,
    apply_analysis_options,
    reading_options,
    requested_outputs,
)
from ._cluster_option import scheduler_option


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@common.photon_file_options
@analysis_options
@scheduler_option
@click.option("--store", is_flag=True, help="Add the result to the archive, beside earlier ones.")
@common.force_option
@common.json_option
def command(
    files: tuple[str, ...],
    setup: Path | None,
    scheduler: str | None,
    store: bool,
    force: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Find bursts, FRET levels, rates and the number of states.

    FILE holds photons, or a binned trace as text. A trace counts as one burst, unless a flag of
    the burst search is given. Several files are one data set. Only --store changes a file.
    """
    from ..files.archive.results import add_result, require_archive
    from ..jobs.analyze import analyze_bursts
    from ..jobs.search_files import bursts_of_files
    from ..setup import load_setup
    from ..workers import task_map

    paths = common.expand_paths(files)
    settings = apply_analysis_options(load_setup(setup), options)
    outputs = requested_outputs(options, force, paths)
    if store and len(paths) > 1:
        raise click.UsageError("--store takes one archive. `substep convert` joins several.")
    if store and paths[0].is_file():
        require_archive(paths[0])
    if scheduler and not settings.analysis.bootstrap:
        raise click.UsageError(
            "--scheduler spreads a bootstrap. Add --bootstrap, or use `substep batch`."
        )

    with common.progress_bar("Finding bursts") as progress:
        bursts, source, origins = bursts_of_files(
            paths, settings, progress=progress, **reading_options(options)
        )
    with task_map(scheduler) as map_tasks, common.progress_bar("Fitting") as progress:
        analysis = analyze_bursts(
            bursts,
            settings.analysis,
            progress,
            source=source,
            calibration=settings.calibration,
            map_tasks=map_tasks,
        )

    if as_json:
        common.print_json(analysis.summary())
    else:
        click.echo(analysis.text())
    for written in outputs.write(analysis, settings, origins):
        click.echo(f"Wrote {written}")
    if store:
        summary = analysis.summary() | {"settings": analysis.settings_used(settings)}
        name = add_result(paths[0], "analysis", summary, analysis.arrays())
        click.echo(f"Stored as result {name} in {paths[0]}")
