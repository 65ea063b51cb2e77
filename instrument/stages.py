"""Where each process of a live run starts. The last one is given a way to show its results."""

import sys
from typing import TYPE_CHECKING

from .live.stage import Stage, live_as

if TYPE_CHECKING:  # A stage must answer before the heavy modules load.
    from .jobs.analyze import Analysis
    from .jobs.rotor import RotorResult
    from .live.plan import RunPlan


def show(stage: Stage, plan: "RunPlan", analysis: "Analysis", rotor: "RotorResult | None") -> None:
    from .show.outputs import Outputs

    if rotor:
        from .show.rotor_text import rotor_text

        stage.tell("result", rotor_text=rotor_text(rotor))
    inputs = [origin.path for origin in analysis.origins]
    for path in Outputs(**plan.outputs, force=plan.force, inputs=inputs).write(analysis):
        stage.notice(f"Wrote {path}")


if __name__ == "__main__":
    role = sys.argv[1]
    live_as(role, **({"show": show} if role == "online" else {}))
