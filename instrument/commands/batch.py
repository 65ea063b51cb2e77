"""`substep batch`."""

from pathlib import Path
from typing import Any

import click

from . import _analysis_options as shared
from . import _common as common
from ._help import GroupedCommand


@click.command(cls=GroupedCommand)
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option("--out", required=True, type=common.PATH, metavar="DIR", help="For the results.")
@common.scheduler_option
@common.photon_file_options
@shared.fit_options
@shared.search_options
@common.force_option
@common.json_option
def command(files: tuple[str, ...], out: Path, force: bool, as_json: bool, **options: Any) -> None:
    """Analyse each of many files on its own, on all cores or a cluster.

    DIR gets summary.csv, and each file's full result as JSON. A second run skips what is done,
    unless --force is given. A bad file is reported, the rest go on, and the exit code is 1.
    """
    from ..jobs.batch import Record, run_batch
    from ..workers import task_map

    data, setup = shared.data_from(files, options), shared.setup_from(options)
    with task_map(options["scheduler"]) as map_tasks, common.progress_bar("Files") as progress:

        def tell(record: Record, share_done: float) -> None:
            if "error" in record:
                common.say(f"Failed: {record['file']}: {record['error']}")
            progress(share_done)

        outcome = run_batch(data, setup, out, force=force, map_tasks=map_tasks, on_record=tell)
    if as_json:
        common.print_json(outcome)
    else:
        click.echo(
            f"{outcome.done} done ({outcome.skipped} of them earlier), {outcome.failed} failed. "
            f"Wrote {outcome.summary}"
        )
    if outcome.failed:
        raise SystemExit(1)
