"""The step-size analysis in words and tables."""

from typing import Any

from ...analysis.rotor.results import Rotor
from ..files.spreadsheet import Columns
from ..jobs.rotor import RotorResult
from .analysis_text import Table, aligned, number, origin, other_readings, with_interval, wrapped

SENSE = "Mirror symmetry hides the sense of rotation: the prevailing way may be either way round."

_ESTIMATES = (
    ("dwell_ms", "Dwell / ms", None),
    ("turns_per_s", "Turns per second", None),
    ("second_reaction_share", "Share of a dwell in the quicker of two reactions", 2),
    ("prevailing_share", "Share of steps that go the prevailing way", 2),
    ("turning_share", "Share of molecules that turn", 2),
    ("near_level", "Nearest level, uncorrected", 3),
    ("far_level", "Farthest level, uncorrected", 3),
    ("near_r0", "Nearest distance / R0", 3),
    ("far_r0", "Farthest distance / R0", 3),
    ("near_nm", "Nearest distance / nm", 2),
    ("far_nm", "Farthest distance / nm", 2),
)
_SPREADS = (
    ("distance_r0", "Spread in distance / R0", 3),
    ("distance_nm", "Spread in distance / nm", 2),
    ("phase_deg", "Spread in phase / °", 1),
    ("speed", "Spread in speed, relative", 2),
)
_MOLECULES_SHOWN = 20


def _estimates(summary: dict[str, Any]) -> list[tuple[str, str, Any, Any, int | None]]:
    """The key, label, value, interval and decimals of each that there is."""
    return [
        (prefix + key, label, source[key], source[f"{key}_ci"], decimals)
        for prefix, source, rows in (
            ("", summary, _ESTIMATES),
            ("spread_", summary["spread"], _SPREADS),
        )
        for key, label, decimals in rows
        if source[key] is not None
    ]


def rotor_columns(result: RotorResult) -> dict[str, Columns]:
    """The tables for CSV files."""
    summary, rotor = result.summary(), result.fit.rotor
    models = summary["models"]
    tables: dict[str, Columns] = {"models": {key: [m[key] for m in models] for key in models[0]}}
    tables["verdict"] = {key: [summary[key]] for key in ("verdict", "confidence", "sentence")}
    if others := result.fit.alternatives:
        tables["alternatives"] = {
            "levels": [" ".join(f"{level:.3f}" for level in each.levels) for each in others],
            "dynamics": [each.dynamics for each in others],
            "why": [each.why for each in others],
        }
    if rotor:
        keys, _, values, limits, _ = zip(*_estimates(summary), strict=True)
        tables["rotor"] = {
            "quantity": list(keys),
            "value": list(values),
            "low": [low for low, _ in limits],
            "high": [high for _, high in limits],
        }
        tables["steps"] = {
            "step_deg": [step.degrees for step in rotor.steps],
            "share": [step.share for step in rotor.steps],
            "share_low": [step.share_ci[0] for step in rotor.steps],
            "share_high": [step.share_ci[1] for step in rotor.steps],
        }
        stairs = rotor.staircase
        tables["molecules"] = {**stairs.speeds()}
        tables["staircase"] = {
            "molecule": stairs.molecules + 1,
            "burst": stairs.bursts + 1,
            "start_ms": 1e3 * stairs.starts_s,
            "duration_ms": 1e3 * stairs.durations_s,
            "angle_deg": stairs.angles_deg,
            "idle": stairs.idle,
        }
        if substeps := summary["substeps"]:
            tables["substeps"] = {
                name + end: [
                    each[name] if k is None else each[f"{name}_ci"][k] for each in substeps
                ]
                for name in ("degrees", "dwell_ms")
                for end, k in (("", None), ("_low", 0), ("_high", 1))
            }
    return tables


def speed_table(rotor: Rotor) -> Table:
    """Of the turning molecules that were seen for longest."""
    speeds = rotor.staircase.speeds()
    shown = rotor.staircase.longest(_MOLECULES_SHOWN)
    decimals = {
        "molecule": 0,
        "first_burst": 0,
        "seen_ms": 0,
        "steps": 0,
        "turns": 2,
        "turns_per_s": 1,
    }
    return [["Molecule", "Burst", "Seen / ms", "Steps", "Turns", "Turns per second"]] + [
        [f"{speeds[key][row]:.{places}f}" for key, places in decimals.items()] for row in shown
    ]


def rotor_tables(result: RotorResult) -> dict[str, Table]:
    summary = result.summary()
    tables = {}
    if result.fit.rotor:
        tables["estimates"] = [["Quantity", "Value (95 % interval)"]] + [
            [label, with_interval(value, limits, decimals)]
            for _, label, value, limits, decimals in _estimates(summary)
        ]
        if result.fit.rotor.substeps:
            tables["substeps"] = [["Substep / °", "Dwell before it / ms"]] + [
                [
                    with_interval(each.degrees, each.degrees_ci, 0),
                    with_interval(each.dwell_ms, each.dwell_ms_ci),
                ]
                for each in result.fit.rotor.substeps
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


def model_reasons(result: RotorResult) -> Table:
    return [["Model", "Why"]] + [[model.name, model.why] for model in result.fit.models]


def rotor_notes(result: RotorResult) -> list[str]:
    if result.fit.rotor is None:
        return []
    notes = ["The verdict is among the rings that were tried.", SENSE]
    if result.fit.positions != 3 and len(result.fit.ring_lags.keys() - {3}) == 1:
        notes[0] += " Without --positions, `substep rotor` counts the stops among 8 to 17."
    if not result.setup.calibration.corrects:
        notes.append("Distances are not corrected for gamma, leakage or direct excitation.")
    if result.setup.calibration.forster_radius_nm is None:
        notes.append("For distances in nm, give --forster-radius-nm.")
    return notes


def rotor_text(result: RotorResult) -> str:
    opening = [*origin(result.simulated, result.fit.warnings), result.fit.sentence]
    opening += other_readings(result.summary())
    closing = rotor_notes(result) + [f"Warning: {warning}" for warning in result.fit.warnings]
    tables = map(aligned, rotor_tables(result).values())
    whys = wrapped(f"{name}: {why}" for name, why in model_reasons(result)[1:])
    return "\n\n".join([wrapped(opening, ""), *tables, whys, wrapped(closing, "")]).rstrip()
