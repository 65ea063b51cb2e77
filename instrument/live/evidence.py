"""The step-size evidence of a run in progress."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ...analysis.bursts.data import Bursts
from ...analysis.rotor.fit import check_geometry
from ...analysis.rotor.results import GROWTH_BETWEEN_LOOKS
from ...drivers.source import SourceInfo
from ..jobs.rotor import run_rotor
from ..jobs.search_files import Found
from .fitting import Refitter
from .plan import RunPlan
from .wire import Message

# Some ten minutes of bursts at the published brightness.
WEIGHED_PHOTONS = 5_000_000


class LiveRotor(Refitter):
    """Looks at the bursts on the schedule with which the stopping rule was tested."""

    def __init__(self, plan: RunPlan, source: SourceInfo, notice: Callable[[str], None]) -> None:
        check_geometry(plan.setup.rotor, plan.setup.calibration)
        self._plan, self._source = plan, source
        self._looks: list[dict[str, Any]] = []
        super().__init__(WEIGHED_PHOTONS, notice, in_thread=not plan.waits_for_looks)

    def fit(self, bursts: Bursts, photons_seen: int) -> None:
        self._due_photons = GROWTH_BETWEEN_LOOKS * photons_seen
        found, setup = Found(bursts, self._source), self._plan.setup
        setup = replace(setup, rotor=setup.rotor.or_step_size())
        summary = run_rotor(found, setup, lambda _: self._check_wanted, details=False).summary()
        look = {key: summary[key] for key in ("verdict", "positions", "evidence", "bursts")}
        self._looks = [*self._looks, {"time_s": bursts.stop_ticks[-1] * bursts.clock_s, **look}]
        self.messages.put(Message("rotor", {**summary, "looks": self._looks, "final": False}))
        if summary["settled"] and self._plan.until_decided:
            self._due_photons = math.inf
