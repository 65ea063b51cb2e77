"""The files that a user asks for. None is written unless all may be."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from ...analysis.errors import InputError
from ..files.spreadsheet import Columns, write_csv
from ..paths import refuse_recording, same_file, user_path

if TYPE_CHECKING:  # Matplotlib takes a second to load, and most runs draw nothing.
    from ..jobs.analyze import Analysis
    from ..jobs.rotor import RotorResult
    from .page import Section


@dataclass(frozen=True, slots=True, kw_only=True)
class Outputs:
    report: Path | None = None
    """An HTML page."""
    csv: Path | None = None
    """A folder for the tables."""
    figures: Path | None = None
    """A folder for the figures."""
    figure_format: str = "svg"
    force: bool = False
    inputs: Sequence[Path] = ()
    """Files that not even `force` may replace."""

    def __post_init__(self) -> None:
        for name in ("report", "csv", "figures"):
            if (path := getattr(self, name)) is not None:
                object.__setattr__(self, name, user_path(path))

    def check(
        self, tables: Iterable[str] = ("bursts",), plots: Iterable[str] = ("viterbi-paths",)
    ) -> None:
        """Refuse what cannot be written. Call it before long work too."""
        if self.figure_format not in ("svg", "pdf", "png"):
            raise InputError(f"figure_format is {self.figure_format!r}. Use svg, pdf or png.")
        for folder in filter(None, (self.csv, self.figures)):
            existing = next(each for each in (folder, *folder.absolute().parents) if each.exists())
            if not existing.is_dir():
                raise InputError(f"{existing} is a file. Give the name of a folder.")
        if self.report:
            made = {folder.resolve() for folder in (self.csv, self.figures) if folder}
            if self.report.resolve() in made:
                raise InputError(f"{self.report} is named twice. Give the page a name of its own.")
            if not self.report.parent.is_dir() and self.report.parent.resolve() not in made:
                raise InputError(
                    f"The folder {self.report.parent} does not exist. Make it, or choose another."
                )
        for path in self._paths(tables, plots):
            if any(same_file(path, each) for each in self.inputs):
                raise InputError(f"{path} holds the data, and is never replaced. Use another name.")
            refuse_recording(path)
            if path.is_dir():
                raise InputError(f"{path} is a folder. Give the name of a file.")
            if path.exists() and not self.force:
                raise InputError(
                    f"{path} exists. Choose another name, or add --force to replace it."
                )

    def _paths(self, tables: Iterable[str], plots: Iterable[str]) -> list[Path]:
        paths = [self.report] if self.report else []
        if self.csv:
            paths += [self.csv / f"{name}.csv" for name in tables]
        if self.figures:
            paths += [self.figures / f"{name}.{self.figure_format}" for name in plots]
        return paths

    @property
    def draws(self) -> bool:
        return bool(self.report or self.figures)

    @property
    def wanted(self) -> bool:
        return self.draws or bool(self.csv)

    def save(
        self, title: str, sections: Sequence["Section"], tables: Mapping[str, Columns]
    ) -> list[Path]:
        """Write any page and tables as asked. Return the page and the folders."""
        plots = []
        if self.draws:
            from .page import plots_of, write_figures, write_page

            plots = [plot.name for plot in plots_of(sections)]
        self.check(tables, plots)
        if self.csv:
            self.csv.mkdir(parents=True, exist_ok=True)
            for name, columns in tables.items():
                write_csv(self.csv / f"{name}.csv", columns)
        if self.figures:
            write_figures(self.figures, sections, self.figure_format)
        if self.report:
            write_page(self.report, title, sections)
        return list(dict.fromkeys(filter(None, (self.report, self.csv, self.figures))))

    def write(self, analysis: "Analysis") -> list[Path]:
        """It must have been run `for_report`."""
        if not self.wanted:
            return []
        from .analysis_page import analysis_sections
        from .analysis_tables import analysis_tables, file_names

        first, *others = dict.fromkeys(file_names(analysis))
        title = f"Analysis of {first}" + f" and {len(others)} more" * bool(others)
        sections = analysis_sections(analysis) if self.draws else []
        return self.save(title, sections, analysis_tables(analysis) if self.csv else {})

    def write_rotor(self, result: "RotorResult") -> list[Path]:
        from .rotor_text import rotor_columns

        sections = []
        if self.draws:
            from .rotor_page import rotor_sections

            sections = rotor_sections(result)
        title = f"Step size in {result.origins[0].path.name}"
        return self.save(title, sections, rotor_columns(result))
