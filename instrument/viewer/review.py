"""Going through a recording: its analyses, given as the same messages that a live run publishes."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...analysis.bursts.data import Bursts
from ...analysis.bursts.settings import RANGES, BurstSearch
from ...analysis.errors import InputError
from ...analysis.hmm.marks import Mark, compare_marks
from ...analysis.tasks import Progress
from ..files.archive.results import add_result, read_results
from ..files.data_set import DataSet
from ..files.readers import PhotonFile
from ..files.spreadsheet import Columns
from ..jobs.analyze import Analysis
from ..jobs.fcs import FcsResult, run_fcs
from ..jobs.rotor import RotorResult
from ..jobs.search_files import Found, Span, search_recordings, search_span
from ..live.fitting import burst_message
from ..live.panels import BurstTally, Decays, fcs_message
from ..live.wire import Message
from ..plain import plain
from ..setup import Setup
from ..setup.analysis_settings import AnalysisSettings
from ..setup.implied_search import left_open
from ..setup.schema import restore
from ..show.outputs import Outputs


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Findings:
    """Bursts, with whatever has been fitted to them."""

    region_s: Span | None
    found: Found[Bursts]
    analysis: Analysis | None = None
    rotor: RotorResult | None = None

    @property
    def bursts(self) -> Bursts:
        return self.found.bursts

    def messages(self) -> list[Message]:
        bursts = self.bursts
        tally = BurstTally(bursts.n_channels > 2)
        tally.add(bursts)
        spans_s = np.column_stack([bursts.start_ticks, bursts.stop_ticks]) * bursts.clock_s
        messages = [tally.snapshots()[0], Message("bursts", {}, {"spans_s": spans_s})]
        for topic, result in (("fit", self.analysis), ("rotor", self.rotor)):
            if result:
                about = {"final": True, "region_s": self.region_s}
                messages.append(Message(topic, result.summary() | about))
        return messages

    def burst(self, index: int) -> Message:
        message = burst_message(self.bursts, self.analysis.fit if self.analysis else None, index)
        return replace(message, data={**message.data, "index": index, "of": len(self.bursts)})


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Correlated:
    result: FcsResult
    region_s: Span | None

    def message(self) -> Message:
        message = fcs_message(self.result)
        return replace(message, data={**message.data, "region_s": self.region_s})


class Review:
    """One recording. `data` is what it was opened with. Use it from one thread at a time."""

    def __init__(self, recording: PhotonFile, data: DataSet) -> None:
        self.recording, self._data = recording, data
        self.is_archive: bool = getattr(recording.reader, "is_archive", False)
        stored = read_results(recording.path, arrays=False) if self.is_archive else []
        self._stored = {result.kind: result.summary for result in stored}
        self._whole: tuple[BurstSearch, Found[Bursts]] | None = None

    def last_settings(self, setup: Setup) -> Setup:
        """`setup`, with the settings of the last analysis that the archive holds."""
        stored = self._stored.get("analysis", {})
        used = stored.get("settings", {})
        for key in RANGES:
            if limits := used.get("bursts", {}).get(key):  # JSON has null for an open end.
                ends = zip(limits, (-np.inf, np.inf), strict=True)
                used["bursts"][key] = [open_end if end is None else end for end, open_end in ends]
        sections = {
            name: restore(type(getattr(setup, name)), used[name])
            for name in ("bursts", "analysis", "calibration")
            if name in used
        }
        last = replace(setup, **sections)
        # The first release stored its defaults as if they had been asked for.
        if "model" not in stored and last.analysis == AnalysisSettings(states="auto"):
            last = replace(last, analysis=AnalysisSettings())
            if last.bursts.kind == "threshold":
                last = replace(last, bursts=left_open(last.bursts))
        return last.for_analysis()

    def stored_marks(self) -> list[Mark]:
        return [Mark(**mark) for mark in self._stored.get("marks", {}).get("marks", [])]

    def stored_rotor(self) -> Message | None:
        summary = self._stored.get("rotor")
        return Message("rotor", summary | {"final": True, "stored": True}) if summary else None

    def search(self, setup: Setup, region_s: Span | None, progress: Progress) -> Findings:
        found = self._whole[1] if self._whole and self._whole[0] == setup.bursts else None
        if region_s:
            found = search_span(self.recording, setup, region_s, found, progress)
        elif found is None:
            found = search_recordings(self._data.open(setup), setup, progress, self._data.flags())
            self._whole = setup.bursts, found
        return Findings(region_s=region_s, found=found)

    def correlate(self, setup: Setup, region_s: Span | None, progress: Progress) -> Correlated:
        start_s, stop_s = region_s or (0.0, None)
        result = run_fcs([self.recording], setup, start_s=start_s, stop_s=stop_s, progress=progress)
        return Correlated(result=result, region_s=region_s)

    def decays(self, progress: Progress) -> Message:
        decays = Decays(self.recording.info)
        for chunk in self.recording.chunks(progress):
            decays.add(chunk)
        return decays.snapshot()

    def store(
        self, findings: Findings | None, correlated: Correlated | None, marks: Sequence[Mark]
    ) -> list[str]:
        """Add the results to the archive, beside the earlier ones. Return their numbers."""
        results: list[tuple[str, dict[str, Any], dict[str, Any]]] = []
        if findings and (analysis := findings.analysis):
            about = {"settings": analysis.settings_used()}
            about |= plain({"region_s": findings.region_s})
            for kind, result in (("analysis", analysis), ("rotor", findings.rotor)):
                if result:
                    results.append((kind, result.summary() | about, result.arrays()))
        if correlated:
            message = correlated.message()
            results.append(("fcs", plain(message.data), dict(message.arrays)))
        if marks or self.stored_marks():
            results.append(("marks", {"marks": [asdict(mark) for mark in marks]}, {}))
        if not results:
            raise InputError("There is no result to store yet. Fit or correlate first.")
        return [add_result(self.recording.path, *result) for result in results]

    def write_report(
        self, page: Path, findings: Findings | None, fcs: Correlated | None, marks: Sequence[Mark]
    ) -> list[Path]:
        """Write the page of `analyze --report`, and the tables into a new folder beside it."""
        from ..show.analysis_page import analysis_sections
        from ..show.analysis_tables import analysis_tables
        from ..show.rotor_page import rotor_sections
        from ..show.rotor_text import rotor_columns

        if findings is None or findings.analysis is None:
            raise InputError("There is no fit to report yet. Press Refit first.")
        # The page has one title, so it takes no curve of another stretch.
        curve = fcs.result if fcs and fcs.region_s == findings.region_s else None
        analysis = findings.analysis.for_report(curve)
        sections, tables = analysis_sections(analysis), analysis_tables(analysis)
        if findings.rotor:
            titles = {section.title for section in sections}
            own = rotor_sections(findings.rotor)
            # Each ends with its methods, and so does the page.
            rest = [section for section in own if section.title not in titles]
            sections = [*sections[:-1], *rest, sections[-1]]
            sections.append(replace(own[-1], title="Methods of the step size"))
            tables |= {f"rotor-{key}": each for key, each in rotor_columns(findings.rotor).items()}
        if marks:
            tables |= mark_tables(marks, findings)
        title = f"Analysis of {self.recording.path.name}"
        if findings.region_s:
            title += ", from {:.3f} to {:.3f} s".format(*findings.region_s)
        folder = _unused(page.with_name(f"{page.stem}-tables"))
        outputs = Outputs(report=page, csv=folder, force=True, inputs=[self.recording.path])
        return outputs.save(title, sections, tables)


def _unused(path: Path) -> Path:
    names = (path.with_name(f"{path.name}-{n}") if n > 1 else path for n in range(1, 1 << 30))
    return next(name for name in names if not name.exists())


def mark_tables(marks: Sequence[Mark], findings: Findings | None) -> dict[str, Columns]:
    """Each mark, and each marked level beside the HMM's. States count from 1."""
    fit = findings.analysis.fit if findings and findings.analysis else None
    rows = compare_marks(marks, findings.bursts if findings else None, fit)

    def of_state(name: str) -> list[float]:
        return [np.nan if r.state is None else float(getattr(fit, name)[r.state]) for r in rows]

    names = [field.name for field in fields(Mark)] + ["level"]
    levels = {n: [getattr(r, n) for r in rows] for n in ("label", "dwells", "level", "dwell_ms")}
    return {
        "marks": {name: [getattr(mark, name) for mark in marks] for name in names},
        "marked-levels": levels
        | {
            "hmm_state": [np.nan if row.state is None else row.state + 1 for row in rows],
            "hmm_level": of_state("levels"),
            "hmm_dwell_ms": of_state("dwells_ms"),
            "agreement": [row.agreement for row in rows],
        },
    }
