"""Does the rotor step by 120° or by 36°?"""

from collections.abc import Iterator
from dataclasses import replace

from ..bursts.data import BinnedBursts, Bursts, offsets_of
from ..calibration import Calibration
from ..errors import InputError
from ..hmm.fit import check_request
from ..hmm.layout import plain_blas
from ..hmm.search import bic_of
from ..photons import ACCEPTOR_EXCITED
from ..tasks import Progress, no_progress, part_of
from .contest import Contest, RingFit
from .estimates import describe_ring
from .results import Competitor, Rotor, RotorFit
from .settings import RotorSettings
from .verdict import competitors, rule

_LEAST_PHOTONS_PER_DWELL = 30


@plain_blas()
def fit_rotor(
    bursts: Bursts | BinnedBursts,
    settings: RotorSettings | None = None,
    *,
    calibration: Calibration | None = None,
    details: bool = True,
    seed: int = 0,
    progress: Progress | None = None,
) -> RotorFit:
    """Let rings of each number of positions compete with free HMMs and static mixtures.

    The verdict is among the rings that were asked for. Without `details` it is all that is
    worked out, which is quicker.
    """
    settings, calibration = settings or RotorSettings(), calibration or Calibration()
    progress = progress or no_progress
    check_geometry(settings, calibration)
    check_request(bursts)
    bursts = _donor_excited(bursts)
    check_request(bursts)

    contest = Contest(bursts, settings, calibration, seed, part_of(progress, 0, 0.7))
    ruling = rule(contest)
    models = [
        Competitor(
            name=name,
            log_likelihood=climb.log_likelihood,
            parameters=climb.model.n_free,
            bic=bic_of(climb),
        )
        for name, climb in competitors(contest).items()
    ]
    rotor = None
    warnings = contest.warnings
    if details and ruling.positions:
        ring = contest.mixed(ruling.positions)
        rotor = describe_ring(contest, ring, bursts, seed)
        warnings += tuple(_doubts(rotor, ring))
    progress(1.0)
    return RotorFit(
        verdict=ruling.verdict,
        positions=ruling.positions,
        sentence=ruling.sentence,
        evidence=ruling.evidence,
        models=tuple(sorted(models, key=lambda model: model.bic)),
        rotor=rotor,
        bursts=bursts,
        warnings=warnings,
    )


@plain_blas()
def guess_rotor(
    bursts: Bursts | BinnedBursts, settings: RotorSettings, calibration: Calibration
) -> Rotor | None:
    """The best ring even if it has not won, to plan with. None if no ring will do."""
    check_geometry(settings, calibration)
    bursts = _donor_excited(bursts)
    contest = Contest(bursts, settings, calibration, 0, no_progress)
    if rule(contest).verdict == "not-a-rotor":
        return None
    return describe_ring(contest, contest.mixed(contest.ranking()[0]), bursts, 0)


def check_geometry(settings: RotorSettings, calibration: Calibration) -> None:
    if (settings.near_nm or settings.far_nm) and calibration.forster_radius_nm is None:
        raise InputError(
            "A known distance fixes a level only with the dye pair's Förster radius. "
            "Set forster_radius_nm too."
        )


def _donor_excited(bursts: Bursts | BinnedBursts) -> Bursts | BinnedBursts:
    background_hz = bursts.background_hz[:, :ACCEPTOR_EXCITED]
    if isinstance(bursts, BinnedBursts):
        return replace(bursts, counts=bursts.counts[:, :2], background_hz=background_hz)
    if bursts.n_channels == 2:
        return bursts
    kept, search = bursts.channels < ACCEPTOR_EXCITED, bursts.search
    if search and search.kind == "dual":
        # It told the lasers apart, not the colours, so to these photons it was a plain window.
        search = replace(search, kind="window")
    bursts = replace(
        bursts,
        ticks=bursts.ticks[kept],
        channels=bursts.channels[kept],
        offsets=offsets_of(kept)[bursts.offsets],
        background_hz=background_hz,
        detectors=None,
        nanotimes=None,
        search=search,
    )
    return bursts[bursts.sizes > 0]


def _doubts(rotor: Rotor, ring: RingFit) -> Iterator[str]:
    if not ring.climb.converged:
        yield "The ring's fit did not converge, so its values and intervals may be off."
    likelihood = ring.climb.likelihood
    shortest_s = _LEAST_PHOTONS_PER_DWELL * likelihood.duration_s / likelihood.n_photons
    if rotor.dwell_ms / 1e3 < max(shortest_s, 3 * (likelihood.step_s or 0)):
        yield "A dwell holds very few photons or bins, so quick steps may pass as one large step."
    if rotor.check is not None and not rotor.check.passed:
        yield (
            "The ring is the best of the models tried, but the photons differ from it more than "
            "chance allows. Check gamma and leakage, and try other numbers of positions."
        )
