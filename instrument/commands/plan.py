"""`substep plan`."""

from dataclasses import asdict, fields
from typing import Any

import click

from . import _analysis_options as shared
from . import _common as common


@click.command()
@click.option("--peak-khz", type=float, metavar="K", help="A molecule's rate in the centre [100].")
@click.option("--dwell-ms", type=float, metavar="T", help="The time between steps [15].")
@click.option("--diffusion-time-ms", type=float, metavar="T", help="As FCS gives it [26].")
@click.option("--molecules", type=float, metavar="N", help="The mean number in the focus [0.206].")
@click.option("--forward-to-backward", type=float, metavar="X", help="The ratio of steps [20].")
@click.option("--idle-share", type=float, metavar="X", help="Molecules that do not turn [0].")
@click.option("--donor-only-share", type=float, metavar="X", help="Those without an acceptor [0].")
@click.option("--spread-nm", type=float, metavar="NM", help="Of distances between molecules [0].")
@click.option("--phase-spread-deg", type=float, metavar="DEG", help="Of their phases [0].")
@click.option("--speed-spread", type=float, metavar="X", help="Of their speeds, relative [0].")
@click.option(
    "--blink-share", type=float, metavar="X", help="The acceptor's share of dark time [0]."
)
@click.option("--blink-ms", type=float, metavar="T", help="The length of one blink [2].")
@click.option(
    "--bleach-photons", type=float, metavar="N", help="Seen of an acceptor before it dies."
)
@shared.rotor_options
@click.option("--pilot", multiple=True, metavar="FILE", help="Take what is not given from this.")
@click.option(
    "--repeats",
    default=20,
    type=click.IntRange(1, 10_000),
    metavar="N",
    help="Runs of each ring at each length [20].",
)
@click.option("--max-seconds", default=300.0, metavar="S", help="The longest time to try [300].")
@click.option("--map", "with_map", is_flag=True, help="Also try 11 other brightnesses and dwells.")
@click.option("--seed", default=0, type=click.IntRange(min=0), metavar="N", help="[0]")
@common.scheduler_option
@shared.calibration_options
@common.photon_file_options
@shared.search_options
@shared.output_options
@common.force_option
@common.json_option
def command(pilot: tuple[str, ...], force: bool, as_json: bool, **options: Any) -> None:
    """Find how much data the step-size question needs.

    Each ring is simulated at random phases and judged as by `substep rotor`, for ever longer
    times. Defaults are the paper's: 4.2 to 7.5 nm, R0 5.5 nm, --background-hz 3000,3000.
    The rings are 3 and 10. To plan for counting the stops, give more: --positions 3,8-17.
    """
    from ..jobs.planning.conditions import Conditions
    from ..jobs.planning.plan import run_plan
    from ..jobs.planning.trials import Cell
    from ..show.plan_text import plan_text
    from ..workers import task_map

    data, setup = shared.data_from(pilot, options), shared.setup_from(options)
    outputs = shared.requested_outputs(options, force, data.paths)
    outputs.check(["cells"], ["verdicts"])

    known = options | asdict(setup.rotor) | asdict(setup.calibration)
    if background_hz := setup.bursts.background_hz:
        known["background_khz"] = tuple(rate / 1e3 for rate in background_hz[:2])
    given = {f.name: known[f.name] for f in fields(Conditions) if known.get(f.name) is not None}

    def tell(cell: Cell) -> None:
        common.say(
            f"{cell.peak_khz:.3g} kHz, {cell.dwell_ms:.3g} ms, {cell.positions} positions, "
            f"{cell.seconds:g} s: right in {cell.right:.0%} of {cell.runs} runs"
        )

    with task_map(options["scheduler"]) as map_tasks:
        result = run_plan(
            given,
            setup,
            data if pilot else None,
            map_tasks=map_tasks,
            on_cell=tell,
            **{name: options[name] for name in ("repeats", "max_seconds", "with_map", "seed")},
        )

    summary = result.summary()
    if as_json:
        common.print_json(summary)
    else:
        click.echo(plan_text(result))
    sections = []
    if outputs.draws:
        from ..show.plan_page import plan_sections

        sections = plan_sections(result)
    cells = {field.name: [cell[field.name] for cell in summary["cells"]] for field in fields(Cell)}
    for written in outputs.save("How much data?", sections, {"cells": cells}):
        click.echo(f"Wrote {written}")
