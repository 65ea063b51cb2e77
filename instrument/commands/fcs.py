"""`substep fcs`."""

import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..jobs.origin import Origin
from ..paths import refuse_recording, same_file, write_whole
from . import _common as common

if TYPE_CHECKING:
    from ..jobs.fcs import FcsResult
    from ..setup import Setup

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def _two_words(context: click.Context, option: click.Parameter, text: str | None) -> Any:
    if text is None:
        return None
    # PowerShell turns an unquoted comma into a space.
    words = tuple(re.split(r"[,\s]+", text.strip()))
    if len(words) != 2:
        raise click.BadParameter(f"{text!r} is not two values with a comma between them.")
    return words if option.name == "pair" else tuple(click.FLOAT(word, option) for word in words)


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option(
    "--pair",
    callback=_two_words,
    metavar="A,B",
    help="The earlier and the later stream: donor, acceptor, all, acceptor-excited, or detectors "
    "such as 0 or 0+8 [donor,acceptor].",
)
@click.option("--start", type=float, default=0.0, metavar="S", help="Begin at this second.")
@click.option("--stop", type=float, metavar="S", help="End at this second.")
@click.option("--max-lag-s", type=float, metavar="S", help="The longest lag [1].")
@click.option("--fit-from-s", type=float, metavar="S", help="The shortest lag fitted [1e-6].")
@click.option("--components", type=int, metavar="1|2", help="Diffusing species to fit [1].")
@click.option("--triplet/--no-triplet", default=None, help="Fit a fast dark state too.")
@click.option("--aspect", type=float, metavar="K", help="Axial over lateral focal radius [5.08].")
@click.option("--fit-aspect/--fix-aspect", default=None, help="Fit the aspect too.")
@click.option("--waist-um", type=float, metavar="UM", help="The lateral 1/e² radius; gives D.")
@click.option(
    "--background-hz",
    callback=_two_words,
    metavar="A,B",
    help="The two streams' count rates in pure buffer; corrects N and the brightness.",
)
@click.option(
    "--calibrate",
    type=click.FloatRange(0, 1e5, min_open=True),
    metavar="D",
    help="Size the focus, given this dye's diffusion coefficient in µm²/s.",
)
@click.option(
    "--plot", type=common.PATH, metavar="F.png", help="Draw the curve, as PNG, SVG or PDF."
)
@click.option("--csv", type=common.PATH, metavar="F.csv", help="Write the curve as a table.")
@click.option("--report", type=common.PATH, metavar="F.html", help="Write a self-contained page.")
@common.photon_file_options
@common.force_option
@common.json_option
def command(
    files: tuple[str, ...],
    start: float,
    stop: float | None,
    calibrate: float | None,
    setup: Path | None,
    force: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Correlate photons, and fit diffusion to the curve.

    Several files are one data set; --start and --stop count within each.
    """
    from ..files.data_set import DataSet
    from ..jobs.fcs import run_fcs
    from ..setup import load_setup
    from ..show.fcs_text import fcs_text

    paths, reading = common.expand_paths(files), common.reading_options(options)
    outputs = {kind: path for kind in ("plot", "csv", "report") if (path := options.pop(kind))}
    _check_outputs(outputs, paths, force)
    loaded = load_setup(setup)
    given = {
        key: value for key, value in options.items() if value is not None and key not in reading
    }
    if given.get("pair", loaded.fcs.pair) != loaded.fcs.pair:
        # The setup's background belongs to the setup's streams.
        given.setdefault("background_hz", None)
    if calibrate is not None:
        given["waist_um"] = None
    settings = replace(loaded.fcs, **given)

    data, loaded = DataSet(paths, **reading), replace(loaded, fcs=settings)
    with common.progress_bar("Correlating") as progress:
        opened = data.open(loaded)
        result = run_fcs(
            opened, loaded, start_s=start, stop_s=stop, known_um2_per_s=calibrate, progress=progress
        )

    if as_json:
        common.print_json(result.summary())
    else:
        click.echo(fcs_text(result))
    if outputs:
        origins = [
            Origin(each.path, each.info.description, tuple(each.notes), flags=data.flags())
            for each in opened
        ]
        flags = {"--start": start, "--stop": stop, "--calibrate": calibrate}
        _write(outputs, result, origins, loaded, flags)


def _check_outputs(outputs: dict[str, Path], inputs: list[Path], force: bool) -> None:
    taken = list(inputs)
    for kind, path in outputs.items():
        if any(same_file(path, other) for other in taken):
            raise click.UsageError(f"{path} is named twice. Give --{kind} a file of its own.")
        taken.append(path)
        refuse_recording(path)
        common.refuse_existing(path, force)
    if "plot" in outputs and outputs["plot"].suffix.lower() not in _PLOT_SUFFIXES:
        raise click.UsageError(f"The name of a --plot must end in {', '.join(_PLOT_SUFFIXES)}.")


def _write(
    outputs: dict[str, Path],
    result: "FcsResult",
    origins: list[Origin],
    setup: "Setup",
    flags: dict[str, float | None],
) -> None:
    from ..files.spreadsheet import write_csv
    from ..show.drawing import figure_bytes
    from ..show.fcs_page import fcs_sections
    from ..show.fcs_section import fcs_plot
    from ..show.fcs_text import fcs_columns
    from ..show.page import write_page

    for kind, path in outputs.items():
        if kind == "plot":
            write_whole(path, figure_bytes(fcs_plot(result).figure, path.suffix[1:].lower()))
        elif kind == "csv":
            write_csv(path, fcs_columns(result))
        else:
            title = f"FCS of {origins[0].path.name}"
            write_page(path, title, fcs_sections(result, origins, setup, flags))
        click.echo(f"Wrote {path}")
