"""The sections of a setup file, format version 1."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar

from ...analysis.bursts.settings import BurstSearch
from ...analysis.calibration import Calibration
from ...analysis.errors import InputError
from ...analysis.fcs.settings import FcsSettings
from ...analysis.photons import DetectorMap
from ...analysis.rotor.settings import RotorSettings
from ...drivers.settings import CardSettings, LaserSettings, ShutterSettings
from ...simulator.model import Simulation
from ...simulator.presets import preset
from ..paths import PathLike, user_path
from ..plain import plain
from .analysis_settings import AnalysisSettings
from .implied_search import left_open, search_for
from .schema import build
from .toml_text import read_toml

FORMAT_VERSION = 1
DEFAULT_PRESET = "three-level"
MAX_SECONDS = 1e7


@dataclass(frozen=True, slots=True, kw_only=True)
class Measurement:
    """How `substep measure` records."""

    seconds: float | None = None
    """The length of a run. Unset, a card runs until it is stopped, and a simulation for 10 s."""
    folder: str = ""
    """Where archives go if --out is not given. Empty means the current folder."""
    min_free_mb: float = 50.0
    """A run neither starts nor goes on with less free space than this on the archive's disk."""

    def __post_init__(self) -> None:
        if self.seconds is not None and not (
            0 < self.seconds <= MAX_SECONDS or self.seconds == math.inf
        ):
            raise InputError(
                f"seconds is {self.seconds:g}. Give a time above 0 and up to {MAX_SECONDS:g}."
            )
        if not self.min_free_mb >= 0:
            raise InputError(f"min_free_mb is {self.min_free_mb:g}. Give 0 or more.")


@dataclass(frozen=True, slots=True, kw_only=True)
class Sample:
    """Notes that each archive keeps."""

    name: str = ""
    buffer: str = ""
    dyes: tuple[str, ...] = ()
    """The donor, then the acceptor."""
    author: str = ""
    notes: str = ""


@dataclass(frozen=True, slots=True, kw_only=True)
class Watching:
    """Who may watch a run. Programs on this PC always may, others only with a key."""

    port: int | None = None
    """The port for viewers on this PC. Unset, the first free one from 5860 is taken."""
    listen: str | None = None
    """Also serve other PCs, encrypted, at this address of this PC: "tcp://192.0.2.7:5900"."""
    keys_folder: str | None = None
    """The folder made by `substep keys`. Only the watchers whose keys are in it are let in."""

    def __post_init__(self) -> None:
        if self.port is not None and not 1 <= self.port <= 65535:
            raise InputError(f"port is {self.port}. Give a number from 1 to 65535.")
        if self.listen is not None and not self.listen.startswith("tcp://"):
            raise InputError(f"listen is {self.listen!r}. Write it as tcp://ADDRESS:PORT.")
        if self.listen is not None and not self.keys_folder:
            raise InputError(
                "listen needs a keys_folder, since other PCs are never served without keys. "
                "`substep keys FOLDER` makes one."
            )


@dataclass(frozen=True, slots=True, kw_only=True)
class Setup:
    """The microscope and the analysis. `dataclasses.replace` varies it."""

    # Keys of the file that `load_setup` takes out before it fills the fields.
    SPECIAL_KEYS: ClassVar = (("format_version",), ("simulation", "preset"))

    card: CardSettings = field(default_factory=CardSettings)
    laser: LaserSettings = field(default_factory=LaserSettings)
    shutter: ShutterSettings = field(default_factory=ShutterSettings)
    measurement: Measurement = field(default_factory=Measurement)
    sample: Sample = field(default_factory=Sample)
    detectors: DetectorMap | None = None
    """Which detector sees which colour. If nothing is set here, a recording's own word counts.
    Polarisations and an alternation need donor and acceptor to be set too."""
    bursts: BurstSearch = field(default_factory=left_open)
    """How bursts are found. Unless kind or a setting of one search is given, the sample model's
    search chooses itself, and every other fit takes the published thresholds."""
    analysis: AnalysisSettings = field(default_factory=AnalysisSettings)
    calibration: Calibration = field(default_factory=Calibration)
    rotor: RotorSettings = field(default_factory=RotorSettings)
    fcs: FcsSettings = field(default_factory=FcsSettings)
    watching: Watching = field(default_factory=Watching)
    simulation: Simulation = field(default_factory=Simulation)

    def for_analysis(self, *, rotor: bool = False) -> "Setup":
        """With the search that goes with the fit. Bursts that `rotor` shares are found its way."""
        sample_model = self.analysis.fits_sample or rotor
        return replace(self, bursts=search_for(self.bursts, sample_model=sample_model))

    def as_table(self) -> dict[str, Any]:
        """Every setting, as the JSON that an archive records."""
        return {"format_version": FORMAT_VERSION, **plain(self)}


def load_setup(path: PathLike | None = None) -> Setup:
    """Read a setup file. With no path, return the defaults."""
    if path is None:
        return Setup()
    path = user_path(path)
    try:
        table = read_toml(path)
        _check_version(table.pop("format_version", FORMAT_VERSION))
        _start_from_preset(table)
        _anchor_paths(table, path.resolve().parent)
        setup = build(Setup, table)
        if setup.detectors:
            _check_detectors(setup.detectors, table["detectors"])
        return replace(setup, bursts=left_open(setup.bursts, table.get("bursts", ())))
    except InputError as error:
        raise InputError(f"Setup file {path}: {error}") from error


def _check_version(version: object) -> None:
    if type(version) is not int or version < 1:
        raise InputError(f"format_version is {version!r}. Write format_version = {FORMAT_VERSION}.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"Its format_version is {version}, and this Substep reads up to {FORMAT_VERSION}. "
            "Update Substep."
        )


def _check_detectors(detectors: DetectorMap, given: dict[str, Any]) -> None:
    # The default numbers would silently overrule a recording that has them the other way round.
    if not given.keys() & {"donor", "acceptor"}:
        raise InputError(
            "[detectors] does not say which detector sees which colour. Add donor and acceptor "
            "to it. `substep info FILE` shows those of a recording."
        )
    if detectors.alternation and not detectors.alternation.windows_apart:
        raise InputError(
            "donor_window and acceptor_window overlap, or one is empty. Give each laser a "
            "[start, stop] of its own."
        )


def _start_from_preset(table: dict[str, Any]) -> None:
    given = table.get("simulation")
    if isinstance(given, dict) and "preset" in given:
        table["simulation"] = _overlaid(plain(preset(str(given.pop("preset")))), given)


def _overlaid(base: Any, given: Any) -> Any:
    if not (isinstance(base, dict) and isinstance(given, dict)):
        return given
    return base | {key: _overlaid(base.get(key), value) for key, value in given.items()}


def _anchor_paths(table: dict[str, Any], folder: Path) -> None:
    """A relative path starts at the setup file, so that it does not matter where a run starts."""
    for key, value in table.items():
        if isinstance(value, dict):
            _anchor_paths(value, folder)
        elif key.endswith(("folder", "_file", "_files", "library")):
            table[key] = _anchored(value, folder)


def _anchored(value: Any, folder: Path) -> Any:
    if isinstance(value, list):
        return [_anchored(entry, folder) for entry in value]
    return str(folder / user_path(value)) if isinstance(value, str) and value else value


def as_setup(setup: Setup | PathLike | None) -> Setup:
    """A notebook may give a setup, or the path of its file."""
    return setup if isinstance(setup, Setup) else load_setup(setup)
