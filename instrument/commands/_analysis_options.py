"""The flags for the burst search, the fits and their outputs, which several commands share."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..paths import user_path
from ._common import PATH, POSITIONS, Command, expand_paths, reading_options

if TYPE_CHECKING:
    from ..files.data_set import DataSet
    from ..setup import Setup
    from ..show.outputs import Outputs


class _Numbers(click.ParamType):
    name = "N,N"

    def __init__(self, counts: tuple[int, ...], example: str) -> None:
        self._counts, self._example = counts, example

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[float, ...]:
        try:
            numbers = tuple(map(float, re.split(r"[,\s]+", value.strip())))
        except ValueError:
            numbers = ()
        if len(numbers) not in self._counts or any(map(math.isnan, numbers)):
            self.fail(f"Cannot read {value!r}. Write it like {self._example}.")
        return numbers


def _file_name(name: str) -> str:
    return str(user_path(name).absolute())


_RANGE = _Numbers((2,), "0.2,0.8")
# Flag, type, what stands for the value, help. A flag sets the setup key of its own name,
# unless _KEYS gives another.
Flag = tuple[str, Any, str | None, str]
SEARCH_FLAGS: tuple[Flag, ...] = (
    (
        "--search",
        click.Choice(["auto", "threshold", "window", "dual"]),
        None,
        "Chosen from the diffusion time (the sample model's default), the published thresholds "
        "(for liposomes; the default otherwise), or a sliding window on all photons or on both "
        "channels (for fast molecules).",
    ),
    ("--bin-ms", float, "MS", "Bin width of the thresholds, the binned HMMs and text traces [1]."),
    ("--start-khz", float, "KHZ", "Counts/ms above background that start a burst [10]."),
    ("--edge-khz", float, "KHZ", "Counts/ms above background that mark its edges [4]."),
    ("--max-dip-ms", float, "MS", "The longest dip that is bridged [15]."),
    ("--window-photons", int, "M", "Photons that must fit into the sliding window [10]."),
    ("--window-us", float, "US", "The length of the sliding window [500]."),
    ("--window-factor", float, "F", "In place of --window-us: F times the background rate."),
    ("--min-photons", int, "N", "The smallest burst kept [30 for a window search]."),
    ("--max-photons", int, "N", "The largest burst kept."),
    ("--min-length-ms", float, "MS", "The shortest burst kept [5 for the thresholds]."),
    ("--max-length-ms", float, "MS", "The longest burst kept."),
    ("--e-range", _RANGE, "LOW,HIGH", "Keep bursts by their uncorrected E."),
    ("--s-range", _RANGE, "LOW,HIGH", "Keep bursts by their uncorrected S (ALEX or PIE)."),
    ("--fret-2cde-range", _RANGE, "LOW,HIGH", "Keep bursts by their FRET-2CDE; static is near 10."),
    ("--alex-2cde-range", _RANGE, "LOW,HIGH", "Keep bursts by their ALEX-2CDE (ALEX or PIE)."),
    ("--background-hz", _Numbers((2, 3), "3000,1500"), "D,A", "The background, if it is known."),
)
FIT_FLAGS: tuple[Flag, ...] = (
    ("--conformations", str, "N|N-M", "Their number, if you know it. By default the data decide."),
    (
        "--method",
        click.Choice(["photon", "beta", "gaussian"]),
        None,
        "Photon by photon with background (default), or the published binned HMMs.",
    ),
    ("--states", str, "N|N-M", "Fit a free HMM in place of the sample model. Also takes auto."),
    ("--bootstrap", int, "N", "Take the intervals from N resamplings of the bursts."),
    ("--fit-seed", int, "N", "Seeds the starts of the fit, its check and the bootstrap [0]."),
)
CALIBRATION_FLAGS: tuple[Flag, ...] = (
    ("--gamma", float, "X", "The acceptor's yield and detection efficiency over the donor's [1]."),
    ("--leakage", float, "X", "Acceptor counts over donor counts of a donor alone [0]."),
    ("--direct-excitation", float, "X", "Acceptor over donor absorption of the donor's laser [0]."),
    ("--beta", float, "X", "ALEX or PIE: the acceptor's excitation over the donor's [1]."),
    ("--forster-radius-nm", float, "NM", "Give distances, with this Förster radius."),
    ("--forster-radius-error-nm", float, "NM", "Its standard error, which widens the intervals."),
    ("--irf", _file_name, "FILE", "The instrument's response: scattered photons, or a table."),
    ("--g-factor", float, "X", "The sensitivity to parallel over perpendicular light [1]."),
)
ROTOR_FLAGS: tuple[Flag, ...] = (
    ("--positions", POSITIONS, None, "The rings that compete [3,8-17; 3,10 to plan or to stop]."),
    ("--near-nm", float, "NM", "The least distance of the dyes."),
    ("--far-nm", float, "NM", "Their greatest distance."),
    ("--phase-deg", float, "DEG", "From the nearest point to a stop."),
)
OUTPUT_FLAGS: tuple[Flag, ...] = (
    ("--report", PATH, "F.html", "Write a self-contained page with all figures."),
    ("--csv", PATH, "DIR", "Write the results as tables."),
    ("--figures", PATH, "DIR", "Write each figure as a file."),
    ("--figure-format", click.Choice(["svg", "pdf", "png"]), None, "For --figures [svg]."),
)
_KEYS = {"search": "kind", "fit_seed": "seed", "irf": "irf_file"}


def _decorator(flags: tuple[Flag, ...]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for flag, kind, metavar, text in reversed(flags):
            command = click.option(flag, type=kind, metavar=metavar, help=text)(command)
        return command

    return decorate


search_options = _decorator(SEARCH_FLAGS)
fit_options = _decorator(FIT_FLAGS + CALIBRATION_FLAGS)
sample_options = _decorator(
    tuple(flag for flag in FIT_FLAGS if flag[0] in ("--conformations", "--fit-seed"))
    + tuple(flag for flag in CALIBRATION_FLAGS if flag[0] not in ("--irf", "--g-factor"))
)
calibration_options = _decorator(CALIBRATION_FLAGS)
rotor_options = _decorator(ROTOR_FLAGS)
output_options = _decorator(OUTPUT_FLAGS)
analysis_options = _decorator(FIT_FLAGS + OUTPUT_FLAGS + SEARCH_FLAGS + CALIBRATION_FLAGS)


def given(flags: tuple[Flag, ...], options: Mapping[str, Any]) -> dict[str, Any]:
    names = (flag[2:].replace("-", "_") for flag, *_ in flags)
    return {_KEYS.get(name, name): options[name] for name in names if options.get(name) is not None}


def setup_from(options: Mapping[str, Any]) -> "Setup":
    """The setup file, overridden by those of the flags above that were given."""
    from ..setup import load_setup
    from ..setup.implied_search import THRESHOLD_KEYS, Implied

    setup = load_setup(options["setup"])
    search, fit = given(SEARCH_FLAGS, options), given(FIT_FLAGS, options)
    if "bin_ms" in search:
        fit["bin_ms"] = search["bin_ms"]
    if "window_us" in search:
        search.setdefault("window_factor", None)
    window_flags = [key for key in search if key.startswith("window_")]
    if window_flags and setup.bursts.kind == "threshold":
        search.setdefault("kind", "window")
    elif isinstance(setup.bursts.kind, Implied) and search.keys() & THRESHOLD_KEYS:
        search.setdefault("kind", "threshold")
    # A flag for one model overrides the setup's choice of the other.
    if "states" in fit or fit.get("method", "photon") != "photon":
        fit.setdefault("conformations", None)
    elif "conformations" in fit:
        fit |= {"states": None, "method": "photon"}
    setup = replace(setup, analysis=replace(setup.analysis, **fit))
    if "states" in options:  # Commands without that flag fit no sample model.
        setup = setup.for_analysis()
    bursts = replace(setup.bursts, **search)
    threshold_flags = [key for key in ("start_khz", "edge_khz", "max_dip_ms") if key in search]
    unused = window_flags if bursts.kind == "threshold" else threshold_flags
    if unused and bursts.kind != "auto":
        raise click.UsageError(
            f"--{unused[0].replace('_', '-')} has no part in the {bursts.kind} search. "
            "Leave it out, or choose another --search."
        )
    return replace(
        setup,
        bursts=bursts,
        calibration=replace(setup.calibration, **given(CALIBRATION_FLAGS, options)),
        rotor=replace(setup.rotor, **given(ROTOR_FLAGS, options)),
    )


def scheduler_from(options: Mapping[str, Any], setup: "Setup") -> str | None:
    """For a command whose only work in parallel is a bootstrap."""
    if options["scheduler"] and not setup.analysis.bootstrap:
        raise click.UsageError(
            "--scheduler spreads a bootstrap. Add --bootstrap, or use `substep batch`."
        )
    return options["scheduler"]


def data_from(files: Sequence[str], options: Mapping[str, Any]) -> "DataSet":
    """Text traces are searched if a flag is given that only a burst search can honour."""
    from ..files.data_set import DataSet

    return DataSet(
        expand_paths(files),
        trace_bin_ms=options["bin_ms"],
        search_in_traces=bool(given(SEARCH_FLAGS, options).keys() - {"bin_ms", "background_hz"}),
        **reading_options(options),
    )


def requested_outputs(
    options: Mapping[str, Any], force: bool, inputs: Sequence[Path] = ()
) -> "Outputs":
    """The files asked for, already checked. `inputs` are never replaced."""
    from ..show.outputs import Outputs

    outputs = Outputs(**given(OUTPUT_FLAGS, options), force=force, inputs=inputs)
    outputs.check()
    return outputs
