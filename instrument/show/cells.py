"""What a result shows in a notebook: its sentence, its tables, every doubt, and one figure."""

from collections.abc import Sequence

from ..jobs.analyze import Analysis
from ..jobs.calibrate import CalibrationResult
from ..jobs.compare import ComparisonResult
from ..jobs.planning.plan import Plan
from ..jobs.rotor import RotorResult
from .analysis_page import result_blocks
from .calibration_page import calibration_sections
from .comparison_page import comparison_sections
from .comparison_text import ratio_table
from .page import Answer, Block, Notice, Section, cell_html
from .plan_page import plan_sections
from .rotor_page import ring_plot, ring_sizes_plot, verdict_blocks
from .rotor_text import rotor_tables


def _blocks(sections: Sequence[Section]) -> list[Block]:
    """A first paragraph is the answer."""
    first, *others = (block for section in sections for block in section.blocks)
    if isinstance(first, str | Notice):
        first = Answer(first if isinstance(first, str) else first.text)
    return [first, *others]


def result_html(result: object) -> str:
    if isinstance(result, Analysis):
        return cell_html(result_blocks(result, result.summary()))
    if isinstance(result, CalibrationResult):
        return cell_html(_blocks(calibration_sections(result)[:2]))
    if isinstance(result, ComparisonResult):
        return cell_html([*comparison_sections(result)[0].blocks, ratio_table(result.summary())])
    if isinstance(result, RotorResult):
        fit, tables = result.fit, rotor_tables(result)
        shown = [tables[name] for name in ("estimates", "substeps") if name in tables]
        figure = ring_plot(fit, fit.rotor) if fit.rotor else ring_sizes_plot(fit)
        return cell_html([*verdict_blocks(result), *(shown or [tables["models"]]), figure])
    assert isinstance(result, Plan)
    return cell_html(_blocks(plan_sections(result)[:1]))
