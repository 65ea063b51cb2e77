"""The analysis at the end of a run. It reads the archive, by the code of `substep analyze`."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from ...analysis.errors import InputError
from ...analysis.photons import ACCEPTOR_EXCITED
from ...analysis.tasks import part_of
from ..files.archive.results import add_result
from ..files.data_set import DataSet
from ..jobs.analyze import Analysis, run_analysis
from ..jobs.search_files import search_recordings
from ..workers import task_map
from .fitting import burst_message
from .links import Outlet
from .panels import BurstTally
from .plan import RunPlan
from .stage import Stage
from .wire import Message

if TYPE_CHECKING:
    from ..jobs.rotor import RotorResult

Show = Callable[[Stage, RunPlan, Analysis, "RotorResult | None"], None]
"""Words the final results, and writes the plan's outputs."""

PROGRESS_EVERY_S = 0.2
# Above this rate molecules overlap, nearly every photon is in a burst, and a fit of them all
# would need far more time and memory than the run itself.
MAX_FITTED_RATE_HZ = 500e3
ALWAYS_FITTED_PHOTONS = 2_000_000


def _refuse_too_many(photons: int, seconds: float) -> None:
    if photons > max(ALWAYS_FITTED_PHOTONS, MAX_FITTED_RATE_HZ * seconds):
        raise InputError(
            f"The run was not fitted: {photons / max(seconds, 1e-3) / 1e6:.1f} million photons a "
            "second are far too many for single molecules. `substep fcs` and `substep analyze` "
            "take the archive all the same."
        )


def conclude(
    stage: Stage, plan: RunPlan, viewers: Outlet, photons: int, seconds: float, show: Show
) -> None:
    """Run the plan's jobs on the archive. Store each result, and publish it."""
    assert plan.out is not None
    told_s = 0.0

    def progress(share: float) -> None:
        nonlocal told_s
        if time.monotonic() - told_s > PROGRESS_EVERY_S:
            told_s = time.monotonic()
            stage.tell("progress", share=share)

    # The step-size analysis takes about as long as the levels.
    split = 0.5 if plan.rotor else 1.0
    searching, fitting = part_of(progress, 0, split / 10), part_of(progress, split / 10, split)
    # The archive holds the detectors that were used, flags and all.
    setup = replace(plan.setup, detectors=None)
    try:
        _refuse_too_many(photons, seconds)
        found = search_recordings(DataSet([plan.out]).open(setup), setup, searching)
        with task_map(plan.scheduler) as map_tasks:
            analysis = run_analysis(
                found, setup, lambda _: fitting, for_report=bool(plan.outputs), map_tasks=map_tasks
            )
        summary, settings = analysis.summary(), analysis.settings_used()
        add_result(plan.out, "analysis", summary | {"settings": settings}, analysis.arrays())
    except InputError as error:
        stage.notice(str(error))
        return
    stage.tell("result", analysis=summary)
    # The live tally lacks what was shed, and what came before the last change of thresholds.
    tally = BurstTally(found.bursts.n_channels > ACCEPTOR_EXCITED)
    tally.add(found.bursts)
    for message in (Message("status", {"bursts": tally.count}), *tally.snapshots()):
        viewers.send(message)
    viewers.send(Message("fit", {**summary, "final": True}))
    viewers.send(burst_message(found.bursts, analysis.fit))
    rotor = None
    if plan.rotor:
        from ..jobs.rotor import run_rotor

        rotor = run_rotor(found, setup, lambda _: part_of(progress, split, 1))
        add_result(plan.out, "rotor", rotor.summary(), rotor.arrays())
        stage.tell("result", rotor=rotor.summary())
        viewers.send(Message("rotor", {**rotor.summary(), "final": True}))
    show(stage, plan, analysis, rotor)
