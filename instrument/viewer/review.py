"""Going through a recording: its analyses, given as the same messages that a live run publishes."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...analysis.bursts.data import Bursts
from ...analysis.bursts.finder import BurstFinder
from ...analysis.bursts.settings import BurstSearch
from ...analysis.errors import InputError, NoBurstsError
from ...analysis.hmm.marks import Mark, compare_marks
from ...analysis.tasks import Progress
from ..files.archive.results import add_result, read_results
from ..files.readers import PhotonFile
from ..files.spreadsheet import Columns
from ..jobs.analyze import Analysis, analyze_bursts
from ..jobs.fcs import FcsResult, correlate_files
from ..jobs.rotor import RotorResult, analyze_rotor
from ..jobs.search_files import search_files
from ..live.fitting import burst_message
from ..live.panels import BurstTally, Decays, fcs_message
from ..live.wire import Message
from ..plain import plain
from ..setup import Setup
from ..setup.schema import restore
from ..show.outputs import Outputs

Span = tuple[float, float]
# By then the search has handed out every burst that ended before.
READ_BEYOND_S = 10.0


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Findings:
    """Bursts, with the settings that found them and whatever has been fitted to them."""

    setup: Setup
    region_s: Span | None
    bursts: Bursts
    analysis: Analysis | None = None
    rotor: RotorResult | None = None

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
    """One recording. `reading` is what it was opened with. Use it from one thread at a time."""

    def __init__(self, recording: PhotonFile, reading: dict[str, Any]) -> None:
        self.recording, self._reading = recording, reading
        self.is_archive: bool = getattr(recording.reader, "is_archive", False)
        stored = read_results(recording.path, arrays=False) if self.is_archive else []
        self._stored = {result.kind: result.summary for result in stored}
        self._found: tuple[BurstSearch, Bursts] | None = None

    def last_settings(self, setup: Setup) -> Setup:
        """`setup`, with the settings of the last analysis that the archive holds."""
        used = self._stored.get("analysis", {}).get("settings", {})
        for key in ("e_range", "s_range"):
            if limits := used.get("bursts", {}).get(key):  # JSON has null for an open end.
                ends = zip(limits, (-np.inf, np.inf), strict=True)
                used["bursts"][key] = [open_end if end is None else end for end, open_end in ends]
        sections = {
            name: restore(type(getattr(setup, name)), used[name])
            for name in ("bursts", "analysis", "calibration")
            if name in used
        }
        return replace(setup, **sections)

    def stored_marks(self) -> list[Mark]:
        return [Mark(**mark) for mark in self._stored.get("marks", {}).get("marks", [])]

    def stored_rotor(self) -> Message | None:
        summary = self._stored.get("rotor")
        return Message("rotor", summary | {"final": True, "stored": True}) if summary else None

    def search(self, setup: Setup, region_s: Span | None, progress: Progress) -> Findings:
        """A region has the same bursts and backgrounds as that part of the whole recording."""
        known = self._found[1] if self._found and self._found[0] == setup.bursts else None
        if region_s:
            parts = self._stream(setup, region_s[1], progress) if known is None else [known]
            bursts = Bursts.concatenate([_within(part, region_s) for part in parts])
            if len(bursts) == 0:
                raise NoBurstsError(
                    f"No whole burst lies {describe_span(region_s)}. Select a longer region, or "
                    "lower the thresholds."
                )
        elif known is None:
            path = self.recording.path
            bursts = search_files([path], setup, progress=progress, **self._reading).bursts
            self._found = setup.bursts, bursts
        else:
            bursts = known
        return Findings(setup=setup, region_s=region_s, bursts=bursts)

    def _stream(self, setup: Setup, stop_s: float, progress: Progress) -> Iterator[Bursts]:
        recording, clock_s = self.recording, self.recording.info.clock_s
        finder = BurstFinder(clock_s, recording.require_detector_map(), setup.bursts)
        for chunk in recording.chunks():
            yield finder.feed(chunk)
            if (reached_s := chunk.until_tick * clock_s) > stop_s + READ_BEYOND_S:
                return
            progress(reached_s / (stop_s + READ_BEYOND_S))
        yield finder.finish()

    def fit(self, findings: Findings, progress: Progress) -> Findings:
        setup, source = findings.setup, self.recording.info
        analysis = analyze_bursts(
            findings.bursts, setup.analysis, progress, source=source, calibration=setup.calibration
        )
        return replace(findings, analysis=analysis)

    def weigh(self, findings: Findings, progress: Progress) -> Findings:
        source = self.recording.info
        rotor = analyze_rotor(findings.bursts, findings.setup, progress, source=source)
        return replace(findings, rotor=rotor)

    def correlate(self, setup: Setup, region_s: Span | None, progress: Progress) -> Correlated:
        start_s, stop_s = region_s or (0.0, None)
        result = correlate_files(
            [self.recording], setup.fcs, start_s=start_s, stop_s=stop_s, progress=progress
        )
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
            about = {"settings": analysis.settings_used(findings.setup)}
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
        from ..show.fcs_section import fcs_columns
        from ..show.rotor_page import rotor_sections

        if findings is None or findings.analysis is None:
            raise InputError("There is no fit to report yet. Press Refit first.")
        analysis, setup, files = findings.analysis, findings.setup, [self.recording]
        # The page has one title, so it takes no curve of another stretch.
        curve = fcs.result if fcs and fcs.region_s == findings.region_s else None
        sections = [*analysis_sections(analysis, setup, files, curve)]
        tables = dict(analysis_tables(analysis, [self.recording.path.name]))
        if curve:
            tables["fcs"] = fcs_columns(curve)
        if findings.rotor:
            titles = {section.title for section in sections}
            own = rotor_sections(findings.rotor, setup, files)
            sections += [section for section in own if section.title not in titles]
            tables |= {f"rotor-{name}": table for name, table in findings.rotor.columns().items()}
        if marks:
            tables |= mark_tables(marks, findings)
        title = f"Analysis of {self.recording.path.name}"
        if findings.region_s:
            title += f", {describe_span(findings.region_s)}"
        folder = _unused(page.with_name(f"{page.stem}-tables"))
        outputs = Outputs(report=page, csv=folder, force=True, inputs=[self.recording.path])
        return outputs.save(title, sections, tables)


def _within(bursts: Bursts, span_s: Span) -> Bursts:
    start, stop = np.divide(span_s, bursts.clock_s)
    return bursts[(bursts.start_ticks >= start) & (bursts.stop_ticks <= stop)]


def _unused(path: Path) -> Path:
    names = (path.with_name(f"{path.name}-{n}") if n > 1 else path for n in range(1, 1 << 30))
    return next(name for name in names if not name.exists())


def describe_span(span_s: Span) -> str:
    return f"from {span_s[0]:.3f} to {span_s[1]:.3f} s"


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
