"""The job `rotor`: the step size."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...analysis.rotor.decoding import SHOWN_MOLECULES, SHOWN_VISITS, Staircase
from ...analysis.rotor.fit import check_geometry, fit_rotor
from ...analysis.rotor.results import Rotor, RotorFit
from ...analysis.tasks import MapTasks
from ..plain import plain
from ..setup import Setup
from ..setup.implied_search import search_for
from .origin import PARTLY_SIMULATED, Origin
from .search_files import Data, Found, Steps, search_files, unwatched

_NOT_NUMBERS = ("path", "staircase", "check")


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class RotorResult:
    fit: RotorFit
    setup: Setup
    origins: Sequence[Origin]
    simulated: bool

    def summary(self) -> dict[str, Any]:
        """Strict JSON. Unless the verdict is "rotor", the ring's numbers are all None."""
        fit, rotor = self.fit, self.fit.rotor
        names = [field.name for field in fields(Rotor) if field.name not in _NOT_NUMBERS]
        ring = plain({name: getattr(rotor, name, None) for name in names})
        radius_nm = self.setup.calibration.forster_radius_nm
        for end in ("near", "far"):
            ring[f"{end}_nm"] = ring[f"{end}_nm_ci"] = None
            if rotor and radius_nm:
                r0 = np.array([[ring[f"{end}_r0"], *getattr(rotor, f"{end}_r0_ci")[::-1]]])
                nm = self.setup.calibration.with_errors(1 / (1 + r0**6))[1][0].tolist()
                ring[f"{end}_nm"], ring[f"{end}_nm_ci"] = nm[0], nm[1:]
        if rotor:
            spread = ring["spread"]
            spread["distance_nm"] = radius_nm and radius_nm * spread["distance_r0"]
            spread["distance_nm_ci"] = radius_nm and [
                radius_nm * r for r in spread["distance_r0_ci"]
            ]
        check = rotor and rotor.check
        return plain(
            {
                "simulated": self.simulated,
                "verdict": fit.verdict,
                "positions": fit.positions,
                "positions_plausible": fit.positions_plausible,
                "sentence": fit.sentence,
                "confidence": fit.confidence,
                "alternatives": fit.alternatives,
                "evidence": fit.evidence,
                "settled": fit.settled,
                "bursts": len(fit.bursts),
                **ring,
                "steps": ring["steps"] or [],
                "substeps": ring["substeps"] or [],
                "rings": [{"positions": n, "lag": lag} for n, lag in fit.ring_lags.items()],
                "staircases": _examples(rotor.staircase) if rotor else [],
                "check": check and {"passed": check.passed, "p_value": check.p_value},
                "models": fit.models,
                "warnings": fit.warnings,
            }
        )

    def arrays(self) -> dict[str, NDArray[Any]]:
        """The tables that an archive keeps beside the summary."""
        rotor = self.fit.rotor
        return {"burst_offsets": self.fit.bursts.offsets} | ({"path": rotor.path} if rotor else {})


def _examples(stairs: Staircase) -> list[dict[str, Any]]:
    examples = []
    for molecule in stairs.longest(SHOWN_MOLECULES):
        edges_ms, angles_deg = (each.round(2) for each in stairs.of(molecule, SHOWN_VISITS))
        examples.append({"molecule": molecule + 1, "edges_ms": edges_ms, "angles_deg": angles_deg})
    return examples


def run_rotor(
    data: Data,
    setup: Setup,
    steps: Steps = unwatched,
    *,
    details: bool = True,
    map_tasks: MapTasks = map,
) -> RotorResult:
    check_geometry(setup.rotor, setup.calibration)
    if not isinstance(data, Found):
        setup = replace(setup, bursts=search_for(setup.bursts, sample_model=True))
    found = search_files(data, setup, steps)
    source = found.source
    fit = fit_rotor(
        found.bursts,
        setup.rotor,
        calibration=setup.calibration,
        details=details,
        seed=setup.analysis.seed,
        progress=steps("Fitting"),
        map_tasks=map_tasks,
    )
    if source and source.partly_simulated:
        fit = replace(fit, warnings=(PARTLY_SIMULATED, *fit.warnings))
    simulated = source is not None and source.simulated
    return RotorResult(fit=fit, setup=setup, origins=found.origins, simulated=simulated)
