"""By what steps does the rotor turn?"""

import math
from collections.abc import Iterator

from ..bursts.data import BinnedBursts, Bursts
from ..calibration import Calibration
from ..criteria import confidence_of
from ..errors import InputError
from ..hmm.fit import check_request
from ..hmm.layout import plain_blas
from ..sample.fits import Fit
from ..sample.parts import COMPANY, shared_time
from ..tasks import MapTasks, Progress, no_progress, part_of
from .estimates import concluded, describe_ring
from .guesses import ring_of
from .results import Competitor, Rotor, RotorFit
from .selection import ModelSelection
from .settings import RotorSettings
from .verdict import lack_of_data, name_of, reasons, rule

_LEAST_PHOTONS_PER_DWELL = 30
# Of the time with two molecules; and the same for small steps, if neither can be followed then.
_CROWDED_SHARE, _PAIRED_SHARE = 0.5, 0.03


@plain_blas()
def fit_rotor(
    bursts: Bursts | BinnedBursts,
    settings: RotorSettings | None = None,
    *,
    calibration: Calibration | None = None,
    details: bool = True,
    seed: int = 0,
    progress: Progress | None = None,
    map_tasks: MapTasks = map,
) -> RotorFit:
    """Let rings of each number of positions compete with each other, and with free levels.

    The verdict is among the rings that were asked for: by default 3, and 8 to 17. Without
    `details` it is all that is worked out, which is quicker. `map_tasks` is a parallel `map` for
    the sizes of ring. Without one, each fit in turn uses all cores.
    """
    settings, calibration = settings or RotorSettings(), calibration or Calibration()
    progress = progress or no_progress
    check_geometry(settings, calibration)
    check_request(bursts)

    fitting = part_of(progress, 0, 0.7)
    selection = ModelSelection(
        bursts, settings, calibration, fitting, details=details, map_tasks=map_tasks
    )
    ruling = rule(selection)
    positions = ring_of(selection.best).positions if ruling.verdict == "rotor" else None
    rotor, warnings = None, tuple(selection.data.warnings)
    progress(0.75)
    if details and positions:
        trial, errors = concluded(selection.best)
        progress(0.9)
        rotor = describe_ring(trial, errors, seed)
        warnings += tuple(_doubts(rotor, trial))
    grounds, decided = ruling.grounds, ruling.verdict != "undecided"
    if decided and (times := lack_of_data(selection.best)) > 1:
        grounds += f" But the molecules are few: measure {math.ceil(times)} times as long."
        decided = False
    elif rotor and rotor.check and not rotor.check.passed:
        grounds += " But the ring fails the check of the fit."
        decided = False
    confidence = confidence_of(ruling.alternatives, decided=decided)
    whys = reasons(selection, ruling)
    models = (
        Competitor(
            name=name_of(each),
            log_likelihood=each.log_likelihood,
            parameters=each.model.n_free,
            bic=each.bic,
            why=whys[name_of(each)],
        )
        for each in selection.competitors()
    )
    progress(1.0)
    return RotorFit(
        verdict=ruling.verdict,
        positions=positions,
        sentence=f"{ruling.claim} ({confidence}){grounds}",
        evidence=ruling.evidence,
        models=tuple(sorted(models, key=lambda model: model.bic)),
        rotor=rotor,
        bursts=bursts,
        warnings=warnings,
        ring_lags=selection.deviances,
        confidence=confidence,
        alternatives=ruling.alternatives,
    )


@plain_blas()
def guess_rotor(
    bursts: Bursts | BinnedBursts, settings: RotorSettings, calibration: Calibration
) -> Rotor | None:
    """The best ring even if it has not won, to plan with. None if no ring will do."""
    check_geometry(settings, calibration)
    selection = ModelSelection(bursts, settings, calibration, no_progress, details=False)
    if rule(selection).verdict == "not-a-rotor":
        return None
    return describe_ring(*concluded(selection.best), 0)


def check_geometry(settings: RotorSettings, calibration: Calibration) -> None:
    if (settings.near_nm or settings.far_nm) and calibration.forster_radius_nm is None:
        raise InputError(
            "A known distance fixes a level only with the dye pair's Förster radius. "
            "Set forster_radius_nm too."
        )


def _doubts(rotor: Rotor, trial: Fit) -> Iterator[str]:
    if not trial.converged:
        yield "The ring's fit did not converge, so its values and intervals may be off."
    scales = trial.data.scales
    shortest_s = _LEAST_PHOTONS_PER_DWELL / scales.colour_rate_hz
    if rotor.dwell_ms / 1e3 < max(shortest_s, 3 * scales.bin_s):
        yield "A dwell holds very few photons or bins, so quick steps may pass as one large step."
    most = _CROWDED_SHARE if COMPANY in trial.parts or rotor.levels.size <= 6 else _PAIRED_SHARE
    if shared_time(trial.values) > most:
        yield (
            "Molecules often share the focus, and their mixed light may pass for "
            "further stops or quicker steps. Dilute the sample before you quote them."
        )
    if rotor.check is not None and not rotor.check.passed:
        yield (
            "The ring is the best of the models tried, but the photons differ from it more than "
            "chance allows. Check gamma and leakage, and try other numbers of positions."
        )
