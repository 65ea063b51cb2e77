"""The analysis at the end of a run. It reads the archive, by the code of `substep analyze`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...analysis.errors import InputError
from ...analysis.tasks import Progress, part_of
from ..files.archive.results import add_result
from ..jobs.analyze import Analysis, analyze_bursts
from ..jobs.search_files import FoundBursts, search_files
from ..show.outputs import Outputs
from .plan import RunPlan

if TYPE_CHECKING:
    from ..jobs.rotor import RotorResult

# Above this rate molecules overlap, nearly every photon is in a burst, and a fit of them all
# would need far more time and memory than the run itself.
MAX_FITTED_RATE_HZ = 500e3
ALWAYS_FITTED_PHOTONS = 2_000_000


def refuse_too_many(photons: int, seconds: float) -> None:
    if photons > max(ALWAYS_FITTED_PHOTONS, MAX_FITTED_RATE_HZ * seconds):
        raise InputError(
            f"The run was not fitted: {photons / max(seconds, 1e-3) / 1e6:.1f} million photons a "
            "second are far too many for single molecules. `substep fcs` and `substep analyze` "
            "take the archive all the same."
        )


def analyse_archive(plan: RunPlan, progress: Progress) -> tuple[Analysis, FoundBursts]:
    """Fit the run's bursts and store the result. Raises InputError if there is nothing to fit."""
    assert plan.out is not None
    # The archive holds the detectors that were used, flags and all.
    setup = replace(plan.setup, detectors=None)
    found = search_files([plan.out], setup, progress=part_of(progress, 0, 0.1))
    analysis = analyze_bursts(
        found.bursts,
        setup.analysis,
        part_of(progress, 0.1, 1),
        source=found.source,
        calibration=setup.calibration,
    )
    summary = analysis.summary() | {"settings": analysis.settings_used(plan.setup)}
    add_result(plan.out, "analysis", summary, analysis.arrays())
    return analysis, found


def weigh_rotor(plan: RunPlan, found: FoundBursts, progress: Progress) -> "RotorResult":
    from ..jobs.rotor import analyze_rotor

    assert plan.out is not None
    result = analyze_rotor(found.bursts, plan.setup, progress, source=found.source)
    add_result(plan.out, "rotor", result.summary(), result.arrays())
    return result


def write_outputs(plan: RunPlan, analysis: Analysis, found: FoundBursts) -> list[Path]:
    assert plan.out is not None
    asked: dict[str, Any] = {
        name: value if name == "figure_format" else Path(value)
        for name, value in plan.outputs.items()
    }
    outputs = Outputs(**asked, force=plan.force, inputs=[plan.out])
    return outputs.write(analysis, plan.setup, found.recordings)
