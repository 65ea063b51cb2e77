"""What the jobs of a recording do, step by step. All of it runs outside the window's thread."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from ...analysis.errors import InputError
from ..files.data_set import DataSet
from ..files.overview import Overview
from ..files.readers import PhotonFile
from ..files.readers.detectors import list_counts
from ..live.wire import Message
from ..runtime import COMPILING, on_first_compile
from ..setup import Setup
from .job import Job

if TYPE_CHECKING:  # It loads Numba and SciPy, for which the first picture need not wait.
    from .review import Correlated, Findings, Review

Span = tuple[float, float]
# Some forty minutes at the published rates.
MOST_PHOTONS_UNASKED = 20_000_000


class Display(Protocol):
    """Called in the window's thread, as the results come."""

    def take_overview(self, recording: PhotonFile, overview: Overview) -> None: ...
    def take_review(self, review: "Review", setup: Setup) -> None: ...
    def take_findings(self, findings: "Findings", messages: list[Message]) -> None: ...
    def take_correlation(self, correlated: "Correlated") -> None: ...
    def take_message(self, message: Message) -> None: ...
    def take_news(self, text: str) -> None: ...
    def take_lack(self, topics: tuple[str, ...], reason: str) -> None: ...


@dataclass(frozen=True, slots=True, kw_only=True)
class Opening:
    path: Path
    setup: Setup
    reading: dict[str, Any]
    """The options of a `DataSet`."""
    fallback: dict[str, Any]
    """The detectors to try if neither the file nor anything else names them."""
    adopts_settings: bool
    """Whether an archive's last analysis gives the settings."""


def open_and_analyse(opening: Opening, display: Display, job: Job) -> None:
    progress, setup = job.step("Reading"), opening.setup
    data = DataSet([opening.path], **opening.reading)
    (recording,) = data.open(setup)
    if recording.info.detector_map is None:
        data = replace(data, **opening.fallback)
        if not (data.donor and data.acceptor):
            _ask_for_detectors(recording, job)
        (recording,) = data.open(setup)
    job.deliver(
        partial(display.take_overview, recording, overview := Overview(recording, progress))
    )

    job.step("Loading the analysis")
    from .review import Review

    review = Review(recording, data)
    setup = review.last_settings(setup) if opening.adopts_settings else setup
    job.deliver(partial(display.take_review, review, setup))
    try:
        if overview.photons > _fitted_unasked(overview):
            raise InputError(
                "So many photons are not fitted unasked. Press Refit, perhaps on a region."
            )
        fit(review, setup, None, display, job, rotor=False, bursts_first=True)
    except InputError as error:
        job.deliver(partial(display.take_lack, ("burst", "histogram", "fit"), str(error)))
    complete(review, setup, display, job, fcs=True, decays=True)


def _fitted_unasked(overview: Overview) -> float:
    """The most photons. At a rate too high for single molecules, all of them lie in bursts."""
    from ..live.final import ALWAYS_FITTED_PHOTONS, MAX_FITTED_RATE_HZ

    at_most = MAX_FITTED_RATE_HZ * (overview.span_s[1] - overview.span_s[0])
    return min(max(at_most, ALWAYS_FITTED_PHOTONS), MOST_PHOTONS_UNASKED)


def _ask_for_detectors(recording: PhotonFile, job: Job) -> None:
    for _ in recording.chunks(job.step("Counting")):
        pass
    raise InputError(
        f"{recording.path.name} does not say which detector sees which colour. Its detectors, with "
        f"their photons, are {list_counts(recording.counts) or 'none'}. Name them under Detectors "
        "and press Enter, or give --donor and --acceptor."
    )


def fit(
    review: "Review",
    setup: Setup,
    region_s: Span | None,
    display: Display,
    job: Job,
    *,
    rotor: bool,
    bursts_first: bool,
) -> None:
    """Unless `bursts_first`, nothing on display changes before there is a whole new fit."""
    from ..jobs.analyze import run_analysis
    from ..jobs.rotor import run_rotor

    def show(findings: "Findings") -> "Findings":
        job.deliver(partial(display.take_findings, findings, findings.messages()))
        return findings

    with on_first_compile(lambda: job.deliver(partial(display.take_news, COMPILING))):
        findings = review.search(setup, region_s, job.step("Finding bursts"))
        if bursts_first:
            show(findings)
        findings = show(replace(findings, analysis=run_analysis(findings.found, setup, job.step)))
        if rotor:
            weighed = run_rotor(findings.found, setup, lambda _: job.step("Weighing steps"))
            show(replace(findings, rotor=weighed))


def correlate(review: "Review", setup: Setup, region_s: Span | None, to: Display, job: Job) -> None:
    correlated = review.correlate(setup, region_s, job.step("Correlating"))
    job.deliver(partial(to.take_correlation, correlated))


def complete(
    review: "Review", setup: Setup, display: Display, job: Job, *, fcs: bool, decays: bool
) -> None:
    """Fill the panels that do not depend on the bursts."""
    if fcs:
        try:
            correlate(review, setup, None, display, job)
        except InputError as error:
            job.deliver(partial(display.take_lack, ("fcs",), str(error)))
    if decays and review.recording.info.nanotime_bins:
        job.deliver(partial(display.take_message, review.decays(job.step("Adding up decays"))))
