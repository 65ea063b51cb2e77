"""The jobs as single calls for notebooks and scripts, whose results can show themselves."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, fields, replace
from typing import Any

from ..analysis.errors import InputError
from ..analysis.tasks import MapTasks
from .files.data_set import DataSet
from .files.readers.detectors import Numbers
from .files.spreadsheet import Columns
from .jobs.analyze import Analysis, run_analysis
from .jobs.calibrate import CalibrationResult, run_calibration
from .jobs.compare import ComparisonResult, run_comparison
from .jobs.planning.conditions import Conditions
from .jobs.planning.plan import Plan, run_plan
from .jobs.planning.trials import Cell
from .jobs.rotor import RotorResult, run_rotor
from .paths import PathLike, expand_paths, user_path
from .setup.sections import Setup, as_setup
from .show import comparison_outputs
from .show.analysis_tables import analysis_tables
from .show.analysis_text import analysis_text
from .show.calibration_outputs import check_outputs, write_outputs
from .show.calibration_text import calibration_text, factor_columns
from .show.comparison_text import comparison_columns, comparison_text
from .show.outputs import Outputs
from .show.plan_text import plan_text
from .show.rotor_text import rotor_columns, rotor_text


class Shown:
    """A result that prints as its command does, and that Jupyter shows with its main figure."""

    def text(self) -> str:
        """What the command prints."""
        raise NotImplementedError

    def _columns(self) -> Mapping[str, Columns]:
        raise NotImplementedError

    def tables(self) -> dict[str, dict[str, Any]]:
        """The tables of `--csv` by their names, each in a form that `pandas.DataFrame` takes."""
        return {name: dict(columns) for name, columns in self._columns().items()}

    def __repr__(self) -> str:
        return self.text()

    def _repr_html_(self) -> str:
        from .show.cells import result_html  # Matplotlib takes a second to load.

        return result_html(self)


class ShownAnalysis(Shown, Analysis):
    def text(self) -> str:
        return analysis_text(self.summary(), traces=self.source is None)

    def _columns(self) -> Mapping[str, Columns]:
        return analysis_tables(self)


class ShownCalibration(Shown, CalibrationResult):
    def text(self) -> str:
        return calibration_text(self.summary())

    def _columns(self) -> Mapping[str, Columns]:
        return factor_columns(self.summary())


class ShownComparison(Shown, ComparisonResult):
    def text(self) -> str:
        return comparison_text(self.summary())

    def _columns(self) -> Mapping[str, Columns]:
        return comparison_columns(self.summary())


class ShownRotor(Shown, RotorResult):
    def text(self) -> str:
        return rotor_text(self)

    def _columns(self) -> Mapping[str, Columns]:
        return rotor_columns(self)


class ShownPlan(Shown, Plan):
    def text(self) -> str:
        return plan_text(self)

    def _columns(self) -> Mapping[str, Columns]:
        cells = self.summary()["cells"]
        return {"cells": {key.name: [cell[key.name] for cell in cells] for key in fields(Cell)}}


def _fields_of(result: Any) -> dict[str, Any]:
    return {field.name: getattr(result, field.name) for field in fields(result)}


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
) -> ShownAnalysis:
    """Analyse files as one data set, and write the page, tables and figures that are asked for.

    `files` may hold wildcards. `setup` is a setup file, or what `load_setup` returns. `donor`,
    `acceptor`, `format` and `spot` are as in `load`, and the last two options are for text traces.
    The result has `.bursts`, `.fit`, `.summary()` (the command's JSON), `.text()` and `.tables()`.
    """
    paths, setup = expand_paths(files), as_setup(setup)
    asked: dict[str, Any] = {"report": report, "csv": csv, "figures": figures}
    outputs = Outputs(**asked, figure_format=figure_format, force=force, inputs=paths)
    outputs.check()
    reading: dict[str, Any] = {"donor": donor, "acceptor": acceptor, "format": format, "spot": spot}
    data = DataSet(paths, trace_bin_ms=trace_bin_ms, search_in_traces=search_in_traces, **reading)
    analysis = run_analysis(data, setup, for_report=True)
    outputs.write(analysis)
    return ShownAnalysis(**_fields_of(analysis))


def calibrate_files(
    files: PathLike | Sequence[PathLike],
    setup: Setup | PathLike | None = None,
    *,
    out: PathLike | None = None,
    report: PathLike | None = None,
    csv: PathLike | None = None,
    figures: PathLike | None = None,
    figure_format: str = "svg",
    force: bool = False,
    donor: Numbers = None,
    acceptor: Numbers = None,
    format: str | None = None,
    spot: int | None = None,
    map_tasks: MapTasks = map,
) -> ShownCalibration:
    """Measure the correction factors, and write the setup file `out` and what else is asked for.

    The other arguments are those of `analyze_files`, which takes the result's `.setup`. The result
    also has `.corrections`, `.summary()` and `.text()`. `map_tasks` may be a parallel `map`.
    """
    paths, setup_path = expand_paths(files), None if out is None else user_path(out)
    asked: dict[str, Any] = {"report": report, "csv": csv, "figures": figures}
    outputs = Outputs(**asked, figure_format=figure_format, force=force, inputs=paths)
    check_outputs(outputs, setup_path)
    data = DataSet(paths, donor=donor, acceptor=acceptor, format=format, spot=spot)
    result = run_calibration(data, as_setup(setup), map_tasks=map_tasks)
    write_outputs(result, outputs, setup_path)
    return ShownCalibration(**_fields_of(result))


def compare_files(
    conditions: Mapping[str, PathLike | Sequence[PathLike]],
    setup: Setup | PathLike | None = None,
    *,
    rotor: bool = False,
    report: PathLike | None = None,
    csv: PathLike | None = None,
    figures: PathLike | None = None,
    figure_format: str = "svg",
    force: bool = False,
    map_tasks: MapTasks = map,
    **reading: Any,
) -> ShownComparison:
    """Test whether levels, rates or shares differ between named conditions, or a `rotor`'s dwell.

    Ratios are to the first condition. The other arguments, and those for `reading` the files, are
    as in `analyze_files`. The result has `.summary()` and `.text()`. `map_tasks` may be a parallel
    `map`.
    """
    if not isinstance(conditions, Mapping):
        raise InputError('Give each condition a name, as in {"wt": "wt*.h5", "mutant": "m*.h5"}.')
    data = {name: DataSet(expand_paths(files), **reading) for name, files in conditions.items()}
    paths = [path for each in data.values() for path in each.paths]
    asked: dict[str, Any] = {"report": report, "csv": csv, "figures": figures}
    outputs = Outputs(**asked, figure_format=figure_format, force=force, inputs=paths)
    comparison_outputs.check_outputs(outputs)
    result = run_comparison(data, as_setup(setup), rotor=rotor, map_tasks=map_tasks)
    comparison_outputs.write_outputs(result, outputs)
    return ShownComparison(**_fields_of(result))


def rotor_files(
    files: PathLike | Sequence[PathLike],
    setup: Setup | PathLike | None = None,
    *,
    report: PathLike | None = None,
    csv: PathLike | None = None,
    figures: PathLike | None = None,
    figure_format: str = "svg",
    force: bool = False,
    **reading: Any,
) -> ShownRotor:
    """Tell a rotor's step size. `setup.rotor` names the rings that compete.

    The arguments, and those for `reading` the files, are as in `analyze_files`. The result has
    `.fit`, `.summary()`, `.text()` and `.tables()`.
    """
    paths = expand_paths(files)
    asked: dict[str, Any] = {"report": report, "csv": csv, "figures": figures}
    outputs = Outputs(**asked, figure_format=figure_format, force=force, inputs=paths)
    outputs.check(["models"], ["evidence"])
    result = run_rotor(DataSet(paths, **reading), as_setup(setup))
    outputs.write_rotor(result)
    return ShownRotor(**_fields_of(result))


def plan(
    conditions: Conditions | None = None,
    setup: Setup | None = None,
    *,
    repeats: int = 20,
    max_seconds: float = 300.0,
    with_map: bool = False,
    seed: int = 0,
    notes: Sequence[str] = (),
    map_tasks: MapTasks = map,
    on_cell: Callable[[Cell], None] = lambda cell: None,
) -> ShownPlan:
    """Simulate each ring of `setup.rotor`, and find how long it takes to tell them apart.

    `map_tasks` may be a parallel `map`, such as an executor's. It changes no result.
    """
    result = run_plan(
        asdict(conditions or Conditions()),
        as_setup(setup),
        repeats=repeats,
        max_seconds=max_seconds,
        with_map=with_map,
        seed=seed,
        map_tasks=map_tasks,
        on_cell=on_cell,
    )
    return ShownPlan(**_fields_of(replace(result, notes=tuple(notes))))
