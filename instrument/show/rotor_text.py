"""The step-size analysis in words and tables."""

from ..files.spreadsheet import Columns
from ..jobs.rotor import RotorResult
from .analysis_text import Table, aligned, number, origin, with_interval, wrapped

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


def rotor_columns(result: RotorResult) -> dict[str, Columns]:
    """The tables for CSV files."""
    summary, rotor = result.summary(), result.fit.rotor
    models = summary["models"]
    tables: dict[str, Columns] = {"models": {key: [m[key] for m in models] for key in models[0]}}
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


def rotor_tables(result: RotorResult) -> dict[str, Table]:
    summary = result.summary()
    tables = {}
    if result.fit.rotor:
        tables["estimates"] = [["Quantity", "Value (95 % interval)"]] + [
            [label, with_interval(summary[key], summary[f"{key}_ci"], decimals)]
            for key, label, decimals in _ESTIMATES
            if summary[key] is not None
        ]
        tables["steps"] = [["Step", "Share"]] + [
            [f"{step.degrees:.3g}°", with_interval(step.share, step.share_ci, 2)]
            for step in result.fit.rotor.steps
        ]
    best = result.fit.models[0].bic
    tables["models"] = [["Model", "Parameters", "BIC - best"]] + [
        [model.name, str(model.parameters), number(model.bic - best, 0)]
        for model in result.fit.models
    ]
    return tables


def rotor_notes(result: RotorResult) -> list[str]:
    if result.fit.rotor is None:
        return []
    notes = ["The verdict is among the rings that were tried.", SENSE]
    if not result.setup.calibration.corrects:
        notes.append("Distances are not corrected for gamma, leakage or direct excitation.")
    if result.setup.calibration.forster_radius_nm is None:
        notes.append("For distances in nm, give --forster-radius-nm.")
    return notes


def rotor_text(result: RotorResult) -> str:
    opening = [*origin(result.simulated, result.fit.warnings), result.fit.sentence]
    closing = rotor_notes(result) + [f"Warning: {warning}" for warning in result.fit.warnings]
    tables = map(aligned, rotor_tables(result).values())
    return "\n\n".join([wrapped(opening, ""), *tables, wrapped(closing, "")]).rstrip()
