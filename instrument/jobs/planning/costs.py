"""Which imperfection costs the most time.

A plan for each would take too long. But evidence grows in proportion to the time, so it is enough
to see how much more of it the same few measurements give without that imperfection.
"""

from functools import partial

import numpy as np

from ....analysis.rotor.results import weakest_margin
from ....analysis.tasks import MapTasks
from ...setup import Setup
from .trials import Forecast, Task, for_simulation, judged

_MOST_RUNS = 6
_LONGEST_S = 80.0
# Less than this, as a multiple of what a verdict needs, is chance.
_LEAST_EVIDENCE = 0.2


def costs_of_flaws(
    own: Forecast, setup: Setup, repeats: int, seed: int, map_tasks: MapTasks
) -> dict[str, float]:
    """The factor on the time, for the ring that takes longest. The costliest comes first."""
    if not (cured := own.conditions.without_each_flaw()):
        return {}
    hardest = max(own.cells, key=lambda cell: (cell.seconds, -cell.right))
    ring, seconds = hardest.positions, min(hardest.seconds, _LONGEST_S)
    tasks = [
        (conditions, ring, seconds, [seed, ring, run])
        for conditions in (own.conditions, *cured.values())
        for run in range(min(repeats, _MOST_RUNS))
    ]
    evidence = list(map_tasks(partial(_evidence, for_simulation(setup)), tasks))
    as_it_is, *without = np.log(evidence).reshape(len(cured) + 1, -1).mean(axis=1)
    factors = np.exp(without - as_it_is).clip(1).tolist()
    return dict(sorted(zip(cured, factors, strict=True), key=lambda item: -item[1]))


def _evidence(setup: Setup, task: Task) -> float:
    fit, positions = judged(setup, task), task[1]
    if fit is None or fit.verdict == "not-a-rotor" or fit.ring_lags[positions] > 0:
        return _LEAST_EVIDENCE
    return max(weakest_margin(fit), _LEAST_EVIDENCE)
