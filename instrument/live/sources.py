"""Opens the photon source that a plan names."""

from dataclasses import replace

from ...analysis.errors import InputError
from ...drivers.source import PhotonSource, SourceInfo
from .plan import RunPlan


def open_source(plan: RunPlan) -> tuple[PhotonSource, SourceInfo]:
    """The description holds the detectors as the setup and the flags name them."""
    # Each kind of source loads only its own libraries, which shortens the start.
    if plan.replay is not None:
        from ...drivers.replay import Replay
        from ..files.data_set import DataSet

        (recording,) = DataSet(
            [plan.replay],
            donor=plan.donor,
            acceptor=plan.acceptor,
            format=plan.format,
            spot=plan.spot,
        ).open(plan.setup)
        recording.require_detector_map()
        replay = Replay(recording, plan.real_time)
        return replay, replay.info
    if plan.uses_hardware:
        from ...drivers.cards import open_card

        card = open_card(plan.setup.card)
        try:
            return card, _with_detectors(card.info, plan)
        except InputError:
            card.close()
            raise
    return _simulated(plan)


def _simulated(plan: RunPlan) -> tuple[PhotonSource, SourceInfo]:
    from ...drivers.simulated_card import SimulatedCard

    simulation = plan.setup.simulation
    # Compile now, so that the run does not begin with a pause.
    SimulatedCard(simulation, plan.seed, False, 1e-3).read(timeout_s=0)
    card = SimulatedCard(simulation, plan.seed, plan.real_time, plan.seconds)
    info = _with_detectors(card.info, plan)
    for role in ("donor", "acceptor"):
        numbers = getattr(info.detector_map, role)
        if numbers and min(numbers) >= simulation.detectors:
            raise InputError(
                f"Detector {min(numbers)} is named as {role}, but the simulated card has only "
                f"detectors 0 to {simulation.detectors - 1}. Choose from those, or name your "
                "card's model in the setup file."
            )
    return card, info


def _with_detectors(info: SourceInfo, plan: RunPlan) -> SourceInfo:
    if not (plan.setup.detectors or plan.donor or plan.acceptor):
        return info
    from ..files.readers.detectors import choose_detectors

    chosen = choose_detectors(info.detector_map, plan.setup.detectors, plan.donor, plan.acceptor)
    return replace(info, detector_map=chosen)
