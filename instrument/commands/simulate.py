"""`substep simulate`: an archive of simulated photons, with their truth."""

from dataclasses import replace
from pathlib import Path

import click

from ..paths import replacing
from . import _common as common

DEFAULT_SECONDS = 10.0


@click.command()
@click.option(
    "--preset",
    metavar="NAME",
    help="three-level, five-level, rotor-120, rotor-36, free-dye, rough-static, rough-hairpin, "
    "rough-three-level, rough-120 or rough-36. "
    "Without it: the setup's [simulation], or else three-level.",
)
@click.option(
    "--seconds", type=float, metavar="S", help="The length. Without it: the setup's, or else 10."
)
@click.option(
    "--seed",
    type=click.IntRange(min=0),
    default=0,
    show_default=True,
    metavar="N",
    help="The same seed gives the same photons.",
)
@click.option("--out", required=True, type=common.PATH, metavar="F", help="The new archive.")
@common.setup_option
@common.force_option
@common.json_option
def command(
    preset: str | None,
    seconds: float | None,
    seed: int,
    out: Path,
    setup: Path | None,
    force: bool,
    as_json: bool,
) -> None:
    """Simulate a measurement, and save its photons with their truth."""
    from ...drivers.simulated_card import SimulatedCard
    from ...simulator import presets
    from ..files.archive.writer import ArchiveWriter
    from ..plain import plain
    from ..setup import load_setup

    settings = load_setup(setup)
    if preset is not None:
        settings = replace(settings, simulation=presets.preset(preset))
    if seconds is None:
        seconds = settings.measurement.seconds or DEFAULT_SECONDS
    common.refuse_existing(out, force)
    card = SimulatedCard(settings.simulation, seed, real_time=False, seconds=seconds)
    table, sample = settings.as_table(), plain(settings.sample)
    card.start()
    with (
        replacing(out) as target,
        ArchiveWriter(target, card.info, setup=table, sample=sample) as archive,
        common.progress_bar("Simulating") as progress,
    ):
        while (chunk := card.read(timeout_s=0)) is not None:
            archive.append(chunk)
            progress(chunk.until_tick * card.info.clock_s / seconds)
    if as_json:
        common.print_json({"file": out, "photons": archive.photons, "simulated": True})
    else:
        click.echo(f"Wrote {archive.photons:,} simulated photons ({seconds:g} s) to {out}.")
