"""The paragraph for a paper: what was done, what to cite, and the command that repeats it."""

import os
import re
import shlex
import subprocess
from collections.abc import Sequence
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any

from ...analysis.bursts.camera import CameraCounts, as_counts
from ...analysis.bursts.data import BinnedBursts, Bursts
from ...analysis.bursts.settings import BurstSearch
from ...analysis.calibration import Calibration
from ...analysis.criteria import FALSE_ALARM, LEAST_SHARE
from ...analysis.sample.results import SampleFit
from ...analysis.sample.wording import listed
from ..jobs.analyze import Analysis
from ..jobs.origin import Origin
from ..setup import Setup
from ..setup.implied_search import Implied
from ..setup.template import setup_text
from .page import Block, Code, Section

TITLE = "Methods"
ZARRABI = (
    "Zarrabi, Düser, Reuter, Dunn, Wrachtrup and Börsch, “Detecting substeps in the rotary motors "
    "of FoF1-ATP synthase by Hidden Markov Models”"
)
PIRCHI = "Pirchi et al., J. Phys. Chem. B 120:13065 (2016), for the photon-by-photon likelihood"
HELLENKAMP = "Hellenkamp et al., Nat. Methods 15:669 (2018), for the correction factors"
SETUP_NAME = "repeat.toml"
_RANGES = {
    "e_range": "an uncorrected E",
    "s_range": "an uncorrected S",
    "fret_2cde_range": "a FRET-2CDE",
    "alex_2cde_range": "an ALEX-2CDE",
}


def methods_section(
    done: Sequence[str],
    sources: Sequence[str],
    command: Sequence[str] | None,
    setup: Setup,
) -> Section:
    """`setup` holds only what the `command` needs. Without a command there is nothing to repeat."""
    program = f"Substep {metadata.version('substep')}"
    blocks: list[Block] = [
        " ".join(filter(None, [f"The data were analysed with {program}.", *done])),
        f"Please cite {'; '.join([program, ZARRABI, *sources])}.",
    ]
    if command is None:
        return Section(TITLE, [*blocks, "No command repeats the analysis of a part of a file."])
    settings = re.sub(r"\n\[[\w.]+\]\n(?=\n|\Z)", "", setup_text(setup))
    words, lead = ["substep", *command], "This command repeats the analysis"
    if "[" in settings:
        blocks += [f"Save these settings as {SETUP_NAME}:", Code(settings)]
        words += ["--setup", SETUP_NAME]
    line = subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
    return Section(TITLE, [*blocks, f"{lead}, in the folder where it was run:", Code(line)])


def file_words(origins: Sequence[Origin], prefix: str = "") -> list[str]:
    paths = dict.fromkeys(f"{prefix}{each.path}" for each in origins)
    return [f"./{path}" if path.startswith("-") else path for path in paths]


def command_for(name: str, origins: Sequence[Origin]) -> list[str] | None:
    if not origins or origins[0].flags is None:
        return None
    return [name, *file_words(origins), *origins[0].flags]


def setup_for_reading(setup: Setup, origins: Sequence[Origin], *sections: str) -> Setup:
    """These sections, and those that read the files."""
    kept: dict[str, Any] = {name: getattr(setup, name) for name in ("detectors", *sections)}
    if any(Path(each.path).suffix.lower() in (".spc", ".set") for each in origins):
        kept["card"] = setup.card
    return Setup(**kept)


def part_of_setup(
    setup: Setup, origins: Sequence[Origin], bursts: Bursts | BinnedBursts, *sections: str
) -> Setup:
    """These sections, and those that read the files and find the bursts."""
    search = setup.bursts
    if isinstance(bursts, Bursts) and bursts.search:
        kind: Any = "auto" if bursts.choice else str(bursts.search.kind)
        # Bursts that two jobs shared were not found as each command would by itself.
        if not (kind == search.kind == "auto" and isinstance(search.kind, Implied)):
            search = replace(search, kind=kind)
    return replace(setup_for_reading(setup, origins, *sections), bursts=search)


def data_words(simulated: bool) -> str:
    return "Some or all of them were simulated." * simulated


def search_words(bursts: Bursts | BinnedBursts, search: BurstSearch | None = None) -> str:
    """`search` is what found the bursts within binned traces."""
    if isinstance(bursts, BinnedBursts) and search is None:
        return f"{len(bursts):,} traces, in bins of {1e3 * bursts.bin_s:g} ms, were taken whole."
    search = bursts.search if isinstance(bursts, Bursts) else search
    if search is None:
        return f"A search chosen for each file found {len(bursts):,} bursts."
    if search.kind == "threshold":
        how = (
            f"in bins of {search.bin_ms:g} ms: a burst reaches {search.start_khz:g} kHz above the "
            f"background, extends down to {search.edge_khz:g} kHz, and bridges dips of up to "
            f"{search.max_dip_ms:g} ms"
        )
    else:
        how = f"with a sliding window of {search.window_photons} photons "
        if search.window_factor is None:
            how += f"in {search.window_us:g} µs"
        else:
            how += f"at {search.window_factor:g} times the background rate"
        how += ", in both channels at once" * (search.kind == "dual")
    limits = [f"at least {search.fewest_photons} photons"] * (search.fewest_photons > 1)
    limits += [f"at most {search.max_photons} photons"] * bool(search.max_photons)
    for side, ms in (("least", search.shortest_ms), ("most", search.max_length_ms)):
        limits += [f"a length of at {side} {ms:g} ms"] if ms else []
    for key, name in _RANGES.items():
        if ends := getattr(search, key):
            limits.append(f"{name} from {ends[0]:g} to {ends[1]:g}")
    kept = f" with {listed(limits)}" if limits else ""
    background = f"estimated from the preceding {search.background_window_s:g} s"
    if search.background_hz is not None:
        background = f"taken as {listed(f'{hz:g}' for hz in search.background_hz)} Hz"
    return (
        f"Bursts were searched for {how}. The {len(bursts):,} bursts{kept} were kept. The "
        f"channels' background was {background}."
    )


def correction_words(factors: Calibration) -> str:
    words = "Levels are proximity factors, without corrections."
    if factors.corrects:
        words = (
            f"Efficiencies were corrected with γ = {factors.gamma:.4g}, a leakage of "
            f"{factors.leakage:.3g} and a direct excitation of {factors.direct_excitation:.3g}."
        )
    if factors.forster_radius_nm:
        words += f" Distances take a Förster radius of {factors.forster_radius_nm:g} nm."
    return words


def _camera_words(analysis: Analysis) -> str:
    bursts = analysis.bursts
    if isinstance(bursts, Bursts) or analysis.fit.method != "photon":
        return ""
    return (
        "Their values were taken as a camera's, and scaled to the photon counts that would be just "
        "as noisy."
    ) * isinstance(as_counts(bursts), CameraCounts)


def _fit_words(analysis: Analysis) -> str:
    fit, settings = analysis.fit, analysis.setup.analysis
    if isinstance(fit, SampleFit):
        sizes = settings.n_conformations
        size = "fixed" if sizes and len(sizes) == 1 else "chosen from the data"
        beside = (
            "Spread between molecules, idle molecules, missing, blinking and bleaching dyes, and "
            "other molecules in the focus were tried beside the conformations, and kept where "
            "they raised the likelihood."
        )
        rule = (
            f": each had to pass a likelihood-ratio test at p = {FALSE_ALARM:g}, make a peak of "
            f"its own, and hold {100 * LEAST_SHARE:g} % of the signal"
        )
        return (
            "A hidden Markov model of the sample was fitted to the photons' colours by maximum "
            f"likelihood. {beside} The number of conformations, {fit.n_states}, was {size}"
            f"{rule * (size != 'fixed')}. The model was checked against the histogram of E, the "
            "covariance of colour and the survival of dwells."
        )
    tried = [str(model.n_states) for model in fit.models]
    size = f"chosen by BIC among {listed(tried)}" if len(tried) > 1 else "fixed"
    how = "the photons' colours, allowing for background"
    if fit.method != "photon":
        how = f"bins of {settings.bin_ms:g} ms, with {fit.method.title()} densities"
    return (
        f"A hidden Markov model with free levels and rates was fitted to {how}. The number of "
        f"states, {fit.n_states}, was {size}."
    )


def analysis_methods(analysis: Analysis) -> Section:
    setup, bursts, origins = analysis.setup, analysis.bursts, analysis.origins
    resamplings = setup.analysis.bootstrap
    origin = f"{resamplings} resamplings of the bursts" if resamplings else "the likelihood"
    if isinstance(analysis.fit, SampleFit) and not resamplings:
        origin += " or, where that is larger, the scatter among stretches of the recording"
    done = [
        data_words(analysis.simulated),
        search_words(bursts, analysis.trace_search),
        _camera_words(analysis),
        _fit_words(analysis),
        f"Dwell times follow from the fitted rates. Intervals are 95 %, from {origin}.",
        correction_words(setup.calibration),
    ]
    sources = [PIRCHI] * (analysis.fit.method == "photon" and isinstance(bursts, Bursts))
    sources += [HELLENKAMP] * setup.calibration.corrects
    used = part_of_setup(setup, origins, bursts, "analysis", "calibration", "fcs")
    return methods_section(done, sources, command_for("analyze", origins), used)
