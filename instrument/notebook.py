"""`substep analyze` as one call, for notebooks and scripts."""

from collections.abc import Sequence

from .files.readers.detectors import Numbers
from .jobs.analyze import Analysis, analyze_bursts
from .jobs.search_files import bursts_of_files
from .paths import PathLike, expand_paths, user_path
from .setup.sections import Setup, as_setup
from .show.outputs import Outputs


def analyze_files(
    files: PathLike | Sequence[PathLike],
    setup: Setup | PathLike | None = None,
    *,
    report: PathLike | None = None,
    csv: PathLike | None = None,
    figures: PathLike | None = None,
    figure_format: str = "svg",
    force: bool = False,
    donor: Numbers = None,
    acceptor: Numbers = None,
    format: str | None = None,
    spot: int | None = None,
    trace_bin_ms: float | None = None,
    search_in_traces: bool = False,
) -> Analysis:
    """Analyse files as one data set, and write the page, tables and figures that are asked for.

    `files` may hold wildcards. `setup` is a setup file, or what `load_setup` returns. `donor`,
    `acceptor`, `format` and `spot` are as in `load`, and the last two options are for text traces.
    The result has `.bursts`, `.fit`, `.summary()` (the command's JSON) and `.text()`.
    """
    paths = expand_paths(files)
    setup = as_setup(setup)
    page, tables, plots = (
        None if each is None else user_path(each) for each in (report, csv, figures)
    )
    outputs = Outputs(
        report=page,
        csv=tables,
        figures=plots,
        figure_format=figure_format,
        force=force,
        inputs=paths,
    )
    outputs.check()
    bursts, source, origins = bursts_of_files(
        paths,
        setup,
        donor=donor,
        acceptor=acceptor,
        format=format,
        spot=spot,
        trace_bin_ms=trace_bin_ms,
        search_in_traces=search_in_traces,
    )
    analysis = analyze_bursts(bursts, setup.analysis, source=source, calibration=setup.calibration)
    outputs.write(analysis, setup, origins)
    return analysis
