"""Whether recordings were made with the same detectors, lasers and clocks."""

import math
from collections.abc import Sequence

from ...analysis.errors import InputError
from ..files.readers import PhotonFile

_STATE_THEM = "If they were the same, state them under [detectors] in a setup file."
_APART = "Take only files that were recorded alike."


def require_same_instrument(recordings: Sequence[PhotonFile]) -> None:
    """Refuse files that cannot share correction factors, naming two and their difference."""
    for other in recordings[1:]:
        for name, describe, remedy in (
            ("detectors", _detectors, _STATE_THEM),
            ("lasers", _lasers, _STATE_THEM),
            ("clocks", _clocks, _APART),
        ):
            (words, numbers), (other_words, other_numbers) = (
                describe(recordings[0]),
                describe(other),
            )
            # Rates that a card measures differ a little from file to file.
            if len(numbers) != len(other_numbers) or not all(
                math.isclose(*pair, rel_tol=1e-4)
                for pair in zip(numbers, other_numbers, strict=True)
            ):
                raise InputError(
                    f"{recordings[0].path} and {other.path} differ in their {name}: the first has "
                    f"{words}, the second {other_words}. {remedy}"
                )


def _detectors(recording: PhotonFile) -> tuple[str, list[float]]:
    detectors = recording.require_detector_map()
    donor, acceptor = sorted(detectors.donor), sorted(detectors.acceptor)
    return f"the donor on {donor} and the acceptor on {acceptor}", [*donor, -1, *acceptor]


def _lasers(recording: PhotonFile) -> tuple[str, list[float]]:
    windows = recording.require_detector_map().alternation
    if windows is None:
        return "one laser", []
    edges: list[float] = [*windows.donor_window, *windows.acceptor_window]
    where = f"in the windows {list(windows.donor_window)} and {list(windows.acceptor_window)}"
    if period := windows.period_ticks:
        return f"µs-ALEX every {period:g} ticks, {where}", [period, *edges]
    return f"PIE {where}", edges


def _clocks(recording: PhotonFile) -> tuple[str, list[float]]:
    info = recording.info
    words = f"ticks of {info.clock_s * 1e9:.6g} ns"
    if info.nanotime_s:
        words += f" and nanotime bins of {info.nanotime_s * 1e12:.6g} ps"
    if info.laser_rate_hz:
        words += f", with pulses at {info.laser_rate_hz / 1e6:.6g} MHz"
    return words, [info.clock_s, info.nanotime_s or 0, info.laser_rate_hz or 0]
