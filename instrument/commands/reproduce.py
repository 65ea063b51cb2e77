"""`substep reproduce`."""

from pathlib import Path

import click

from . import _common as common


@click.command()
@click.option(
    "--out",
    required=True,
    type=common.PATH,
    metavar="DIR",
    help="The folder for the page, the tables and the figures.",
)
@click.option("--seed", type=click.IntRange(min=0), default=1, metavar="N", help="[1]")
@click.option(
    "--seconds",
    type=click.FloatRange(20, 1000),
    default=100.0,
    metavar="S",
    help="The length of each data set [100, as in the paper].",
)
@click.option(
    "--figure-format", type=click.Choice(["svg", "pdf", "png"]), default="svg", help="[svg]"
)
@common.force_option
@common.json_option
def command(
    out: Path, seed: int, seconds: float, figure_format: str, force: bool, as_json: bool
) -> None:
    """Compute the paper's tables and figures, beside ours.

    Simulates the data of Zarrabi et al. and analyses them by their method and by the free HMM.
    """
    from ..jobs.paper.study import run_study
    from ..show import paper_tables as tables
    from ..show.analysis_text import SIMULATED, aligned
    from ..show.outputs import Outputs
    from ..show.paper_figures import study_sections

    page = out / "report.html"
    outputs = Outputs(report=page, csv=out, figures=out, figure_format=figure_format, force=force)
    outputs.check(["table1"], ["figure3"])
    with common.progress_bar("Reproducing") as progress:
        study = run_study(seconds, seed, progress)
    records = tables.records(study)
    outputs.save(
        "Zarrabi et al., reproduced",
        study_sections(study, records),
        {name: tables.as_columns(rows) for name, rows in records.items()},
    )
    if as_json:
        common.print_json({"simulated": True, "report": page, **records})
    else:
        shown = tables.table_1_text(records["table1"]), tables.fcs_text(records["fcs"])
        click.echo("\n\n".join([SIMULATED, *map(aligned, shown), f"Wrote {page}"]))
