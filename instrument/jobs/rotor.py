"""The step-size analysis as one result, the same for a live run and for files."""

import textwrap
from dataclasses import dataclass, fields, replace
from typing import Any

from numpy.typing import NDArray

from ...analysis.bursts.data import BinnedBursts, Bursts
from ...analysis.calibration import Calibration
from ...analysis.rotor.fit import fit_rotor
from ...analysis.rotor.results import Rotor, RotorFit
from ...analysis.tasks import Progress
from ...drivers.source import SourceInfo
from ..files.spreadsheet import Columns
from ..plain import plain
from ..setup import Setup
from ..show.analysis_text import PARTLY_SIMULATED, Table, aligned, number, origin, with_interval

SENSE = "Mirror symmetry hides the sense of rotation: the prevailing way may be either way round."

_ESTIMATES = (
    ("dwell_ms", "Dwell / ms", None),
    ("turns_per_s", "Turns per second", None),
    ("prevailing_share", "Share of steps that go the prevailing way", 2),
    ("turning_share", "Share of molecules that turn", 2),
    ("near_level", "Nearest level, uncorrected", 3),
    ("far_level", "Farthest level, uncorrected", 3),
    ("near_r0", "Nearest distance / R0", 3),
    ("far_r0", "Farthest distance / R0", 3),
    ("near_nm", "Nearest distance / nm", 2),
    ("far_nm", "Farthest distance / nm", 2),
)


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class RotorResult:
    fit: RotorFit
    calibration: Calibration
    simulated: bool = False

    def summary(self) -> dict[str, Any]:
        """Strict JSON. Unless the verdict is "rotor", the ring's numbers are all None."""
        fit, rotor = self.fit, self.fit.rotor
        names = [field.name for field in fields(Rotor) if field.name not in ("path", "check")]
        ring = plain({name: getattr(rotor, name, None) for name in names})
        radius_nm = self.calibration.forster_radius_nm
        for end in ("near", "far"):
            ring[f"{end}_nm"] = ring[f"{end}_nm_ci"] = None
            if rotor and radius_nm:
                ring[f"{end}_nm"] = radius_nm * getattr(rotor, f"{end}_r0")
                ring[f"{end}_nm_ci"] = [radius_nm * r for r in getattr(rotor, f"{end}_r0_ci")]
        check = rotor and rotor.check
        return plain(
            {
                "simulated": self.simulated,
                "verdict": fit.verdict,
                "positions": fit.positions,
                "sentence": fit.sentence,
                "evidence": fit.evidence,
                "settled": fit.settled,
                "bursts": len(fit.bursts),
                **ring,
                "steps": ring["steps"] or [],
                "check": check and {"passed": check.passed, "p_value": check.p_value},
                "models": fit.models,
                "warnings": fit.warnings,
            }
        )

    def arrays(self) -> dict[str, NDArray[Any]]:
        """The tables that an archive keeps beside the summary."""
        rotor = self.fit.rotor
        return {"burst_offsets": self.fit.bursts.offsets} | ({"path": rotor.path} if rotor else {})

    def columns(self) -> dict[str, Columns]:
        """The tables for CSV files."""
        summary, rotor = self.summary(), self.fit.rotor
        models = summary["models"]
        tables: dict[str, Columns] = {
            "models": {key: [m[key] for m in models] for key in models[0]}
        }
        if rotor:
            keys = [key for key, *_ in _ESTIMATES if summary[key] is not None]
            limits = [summary[f"{key}_ci"] for key in keys]
            tables["rotor"] = {
                "quantity": keys,
                "value": [summary[key] for key in keys],
                "low": [low for low, _ in limits],
                "high": [high for _, high in limits],
            }
            tables["steps"] = {
                "step_deg": [step.degrees for step in rotor.steps],
                "share": [step.share for step in rotor.steps],
                "share_low": [step.share_ci[0] for step in rotor.steps],
                "share_high": [step.share_ci[1] for step in rotor.steps],
            }
        return tables

    def tables(self) -> dict[str, Table]:
        summary = self.summary()
        tables = {}
        if self.fit.rotor:
            tables["estimates"] = [["Quantity", "Value (95 % interval)"]] + [
                [label, with_interval(summary[key], summary[f"{key}_ci"], decimals)]
                for key, label, decimals in _ESTIMATES
                if summary[key] is not None
            ]
            tables["steps"] = [["Step", "Share"]] + [
                [f"{step.degrees:.3g}°", with_interval(step.share, step.share_ci, 2)]
                for step in self.fit.rotor.steps
            ]
        best = self.fit.models[0].bic
        tables["models"] = [["Model", "Parameters", "BIC - best"]] + [
            [model.name, str(model.parameters), number(model.bic - best, 0)]
            for model in self.fit.models
        ]
        return tables

    def notes(self) -> list[str]:
        if self.fit.rotor is None:
            return []
        notes = ["The verdict is among the rings that were tried.", SENSE]
        if not self.calibration.corrects:
            notes.append("Distances are not corrected for gamma, leakage or direct excitation.")
        if self.calibration.forster_radius_nm is None:
            notes.append("For distances in nm, give --forster-radius-nm.")
        return notes

    def text(self) -> str:
        opening = [*origin(self.simulated, self.fit.warnings), self.fit.sentence]
        closing = self.notes() + [f"Warning: {warning}" for warning in self.fit.warnings]
        wrapped = [
            "\n".join(textwrap.fill(line, 100) for line in part) for part in (opening, closing)
        ]
        return "\n\n".join([wrapped[0], *map(aligned, self.tables().values()), wrapped[1]]).rstrip()


def analyze_rotor(
    bursts: Bursts | BinnedBursts,
    setup: Setup,
    progress: Progress | None = None,
    *,
    source: SourceInfo | None = None,
    details: bool = True,
) -> RotorResult:
    fit = fit_rotor(
        bursts,
        setup.rotor,
        calibration=setup.calibration,
        details=details,
        seed=setup.analysis.seed,
        progress=progress,
    )
    if source and source.partly_simulated:
        fit = replace(fit, warnings=(PARTLY_SIMULATED, *fit.warnings))
    simulated = source is not None and source.simulated
    return RotorResult(fit=fit, calibration=setup.calibration, simulated=simulated)
