"""What a run is asked to do, and what came of it."""

import math
import secrets
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from ...analysis.errors import InputError, SubstepError
from ..paths import refuse_existing, same_file
from ..setup import Setup

SIMULATED_SECONDS = 10.0
SIMULATED_SECONDS_TO_DECIDE = 600.0


@dataclass(frozen=True, slots=True, kw_only=True)
class RunPlan:
    """One run. Its length is `setup.measurement.seconds`, where math.inf means until stopped."""

    setup: Setup = field(default_factory=Setup)
    out: Path | None = None
    """None chooses a fresh name in the setup's folder."""
    save: bool = True
    force: bool = False
    seed: int = field(default_factory=lambda: secrets.randbelow(10**9))
    """For the simulated card."""
    real_time: bool = True
    """False runs a simulation or a replay as fast as the archive takes it."""
    replay: Path | None = None
    format: str | None = None
    spot: int | None = None
    donor: tuple[int, ...] | None = None
    acceptor: tuple[int, ...] | None = None
    """These two override the setup's detectors, and the source's own."""
    rotor: bool = False
    """Also weigh the evidence on the step size, as the run goes and at its end."""
    until_decided: bool = False
    """End the run once that evidence settles the question. It implies `rotor`."""
    outputs: Mapping[str, Any] = field(default_factory=dict)
    """The values of `--report`, `--csv` and their like, for the final analysis."""
    scheduler: str | None = None
    """A Dask scheduler for the final analysis's bootstrap, in place of this PC's cores."""

    def __post_init__(self) -> None:
        for name in ("out", "replay"):
            if (path := getattr(self, name)) is not None:
                object.__setattr__(self, name, Path(path))
        object.__setattr__(self, "rotor", self.rotor or self.until_decided)
        object.__setattr__(self, "setup", self.setup.for_analysis(rotor=self.rotor))
        if self.until_decided:
            rings = self.setup.rotor.or_step_size()
            object.__setattr__(self, "setup", replace(self.setup, rotor=rings))
        if self.uses_hardware and not self.real_time:
            raise InputError("A real card cannot run faster than time. Leave out --speed max.")
        if not self.save and (self.out or self.outputs):
            raise InputError("--no-save writes no file of any kind. Leave out one of the two.")

    @property
    def uses_hardware(self) -> bool:
        """A simulation or a replay never touches the laser or the shutter."""
        return self.replay is None and self.setup.card.is_real

    @property
    def waits_for_looks(self) -> bool:
        """At full speed a source would be hours ahead before the first verdict, so it waits."""
        return self.until_decided and not self.real_time

    @property
    def seconds(self) -> float | None:
        """None runs until the source ends or the run is stopped."""
        seconds = self.setup.measurement.seconds
        if seconds is None and not (self.replay or self.uses_hardware):
            return SIMULATED_SECONDS_TO_DECIDE if self.until_decided else SIMULATED_SECONDS
        return None if seconds == math.inf else seconds


@dataclass(frozen=True, slots=True, kw_only=True)
class Outcome:
    """How a run ended."""

    file: Path | None
    photons: int
    gaps: int
    seconds: float
    simulated: bool
    stopped: bool
    """Whether a stop was asked for. That also ends a series."""
    analysis: Mapping[str, Any] | None
    """As from `substep analyze --json`. If it is None, a notice says why."""
    rotor: Mapping[str, Any] | None
    """As from `substep rotor --json`, if the plan asked for it."""
    rotor_text: str
    notices: tuple[str, ...]


class RunError(SubstepError):
    """A run could not start, or was cut short."""


def archive_path(plan: RunPlan) -> Path | None:
    """Choose the archive's name, and check that it can be written."""
    if not plan.save:
        return None
    path = plan.out or fresh_name(plan)
    if plan.replay and same_file(path, plan.replay):
        raise InputError(f"{path} is the file being replayed. Choose another name.")
    refuse_existing(path, plan.force)
    if complaint := lack_of_space(free_mb(path), path, plan):
        raise InputError(complaint)
    return path


def fresh_name(plan: RunPlan) -> Path:
    kind = "run" if plan.uses_hardware else "replay" if plan.replay else "simulated"
    stem = f"{kind}-{datetime.now():%Y-%m-%d-%H%M%S}"
    # The random part keeps apart two runs that start within one second.
    return Path(plan.setup.measurement.folder) / f"{stem}-{secrets.token_hex(2)}.h5"


def free_mb(path: Path) -> float | None:
    try:
        return shutil.disk_usage(path.parent).free / 1e6
    except OSError:  # Some network drives do not say.
        return None


def lack_of_space(space_mb: float | None, path: Path, plan: RunPlan) -> str | None:
    least_mb = plan.setup.measurement.min_free_mb
    if space_mb is None or space_mb >= least_mb:
        return None
    return (
        f"The disk of {path} is almost full: {space_mb:.0f} MB of space are left, and "
        f"min_free_mb is {least_mb:g}. Free some space, or record to another disk."
    )
