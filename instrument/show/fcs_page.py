"""The sections of the page that `fcs --report` writes."""

from collections.abc import Mapping, Sequence

from ..jobs.fcs import FcsResult
from ..jobs.origin import Origin
from ..setup import Setup
from . import methods
from .analysis_page import data_section, notes_on
from .analysis_text import number, origin
from .fcs_section import fcs_section
from .page import Notice, Section, settings_section


def fcs_sections(
    result: FcsResult, origins: Sequence[Origin], setup: Setup, flags: Mapping[str, float | None]
) -> list[Section]:
    """`flags` are those of the command that no setup holds, by their names."""
    section = fcs_section(result)
    notices = map(Notice, origin(result.simulated, result.warnings) + notes_on(origins))
    command = methods.command_for("fcs", origins) or []
    command += [word for name, value in flags.items() if value for word in (name, str(value))]
    used = methods.setup_for_reading(setup, origins, "fcs")
    return [
        Section(section.title, [*notices, *section.blocks]),
        data_section(origins),
        settings_section({"fcs": setup.fcs, **flags}),
        methods.methods_section(_done(result, setup), [], command, used),
    ]


def _done(result: FcsResult, setup: Setup) -> list[str]:
    curve, fit, settings = result.curve, result.fit, setup.fcs
    done = [
        methods.data_words(result.simulated),
        f"The photon streams {' and '.join(curve.pair)} were correlated over "
        f"{number(curve.duration_s)} s, with standard errors from the scatter between stretches.",
    ]
    if fit is None:
        return done
    model = "Free 3D diffusion of " + ("one species", "two species")[settings.components - 1]
    model += " with a triplet state" * settings.triplet
    aspect = "fitted" if settings.fit_aspect else f"held at {settings.aspect:g}"
    corrected = "was" if fit.background_corrected else "was not"
    return [
        *done,
        f"{model} was fitted to the lags from {fit.lag_s[0]:.3g} to {fit.lag_s[-1]:.3g} s. The "
        f"aspect of the Gaussian focus was {aspect}. The number of molecules {corrected} corrected "
        "for background. Intervals are 95 %.",
    ]
