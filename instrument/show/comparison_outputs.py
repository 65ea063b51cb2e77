"""The files that `compare` writes. None is written unless all may be."""

from pathlib import Path

from ..jobs.compare import ComparisonResult
from .comparison_text import comparison_columns
from .outputs import Outputs


def check_outputs(outputs: Outputs) -> None:
    outputs.check(["conditions", "ratios", "series"], ["conditions", "ratios", "series"])


def write_outputs(result: ComparisonResult, outputs: Outputs) -> list[Path]:
    sections = []
    if outputs.draws:
        from .comparison_page import comparison_sections

        sections = comparison_sections(result)
    title = f"Comparison of {', '.join(result.comparison.names)}"
    return outputs.save(title, sections, comparison_columns(result.summary()))
