"""`substep view`."""

from pathlib import Path
from typing import Any

import click

from . import _analysis_options as shared
from . import _common as common
from ._help import GroupedCommand


@click.command(cls=GroupedCommand)
@click.argument("file", required=False, type=common.PATH)
@click.option("--connect", metavar="ADDRESS", help="Watch the run at this address.")
@click.option("--key", type=common.PATH, metavar="FILE", help="For another PC's run: see `keys`.")
@click.option(
    "--screenshot", type=common.PATH, metavar="F.png", help="Save the finished view and exit."
)
@common.photon_file_options
@shared.search_options
@shared.fit_options
@common.force_option
def command(
    file: Path | None,
    connect: str | None,
    key: Path | None,
    screenshot: Path | None,
    force: bool,
    **options: Any,
) -> None:
    """Open the window: to align, to measure, to watch a run, or to go through FILE.

    On its own it is ready to start a run, on the simulated card unless the setup names a real one.
    """
    from ..files.readers.formats import kind_of
    from ..live.plan import RunPlan
    from ..setup import Setup
    from ..viewer.system import require_qt

    if file and connect:
        raise click.UsageError("Give either FILE or --connect. The window can open files later.")
    if key and not connect:
        raise click.UsageError("--key goes with --connect.")
    if screenshot:
        if screenshot.suffix.lower() != ".png":
            raise click.UsageError(f"A screenshot is a PNG. Name it {screenshot.stem}.png.")
        common.refuse_existing(screenshot, force)
    if file:
        kind_of(file, options["format"])
    setup, reading = shared.setup_from(options), common.reading_options(options)
    plan = RunPlan(setup=setup, **({} if file else reading))
    require_qt(on_screen=screenshot is None)
    from ..viewer.app import opened_window, show_until, take_screenshot

    with opened_window(
        plan,
        remembers=screenshot is None,
        controls_runs=connect is None,
        keeps_settings=options["setup"] is not None or setup != Setup().for_analysis(),
    ) as window:
        if file:
            window.open(file, reading)
        elif connect is not None:
            window.watch(connect, key)
        if screenshot:
            take_screenshot(window, screenshot)
            click.echo(f"Wrote {screenshot}")
        else:
            show_until(window)
