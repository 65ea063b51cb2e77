"""The files that `calibrate` writes. None is written unless all may be."""

from pathlib import Path

from ...analysis.errors import InputError
from ..jobs.calibrate import CalibrationResult
from ..paths import refuse_existing, refuse_recording, same_file, write_whole
from ..setup.template import setup_text
from .calibration_text import calibration_text, factor_columns
from .outputs import Outputs


def check_outputs(outputs: Outputs, setup_path: Path | None) -> None:
    outputs.check(["factors"], ["e-s-maps"])
    if setup_path is None:
        return
    others = [*outputs.inputs, outputs.report, outputs.csv, outputs.figures]
    if any(same_file(setup_path, each) for each in others if each):
        raise InputError(f"{setup_path} is named twice. Give the setup file a name of its own.")
    refuse_recording(setup_path)
    refuse_existing(setup_path, outputs.force)


def write_outputs(
    result: CalibrationResult, outputs: Outputs, setup_path: Path | None
) -> list[Path]:
    """The setup file has all that the given setup sets, with the measured factors."""
    check_outputs(outputs, setup_path)
    summary, names = result.summary(), [each.path.name for each in result.origins]
    source = names[0] + f" and {len(names) - 1} more" * (len(names) > 1)
    if setup_path:
        remarks = f"Written by `substep calibrate`, from {source}.\n{calibration_text(summary)}"
        comments = "".join(f"# {line}".rstrip() + "\n" for line in remarks.splitlines())
        write_whole(
            setup_path, f"{comments}\n{setup_text(result.setup)}".encode("utf-8", "replace")
        )
    sections = []
    if outputs.draws:
        from .calibration_page import calibration_sections

        sections = calibration_sections(result)
    written = outputs.save(f"Calibration from {source}", sections, factor_columns(summary))
    return [setup_path, *written] if setup_path else written
