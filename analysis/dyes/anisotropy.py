"""The steady-state anisotropy of each state."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..bursts.data import Bursts
from ..calibration import Calibration
from ..errors import InputError
from ..hmm.results import HmmFit
from ..photons import DONOR, DetectorMap
from .state_photons import GROUPS, reach_95, sure_with_mixing

LEAST_SIGNAL = 100
# At 95 %. One channel's background is less sure than their sum.
FITTED_BACKGROUND_DOUBT = 0.08


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Anisotropies:
    """For each state, free of background, with its 95 % interval. NaN with too few photons."""

    values: Floats
    values_ci: Floats


def polarised_detectors(detector_map: DetectorMap, channel: int) -> tuple[list[int], list[int]]:
    """A channel's parallel and perpendicular detectors, if it has both and no others."""
    colour = set(detector_map.donor if channel == DONOR else detector_map.acceptor)
    parallel = colour & set(detector_map.parallel)
    perpendicular = colour & set(detector_map.perpendicular)
    if parallel and perpendicular and parallel | perpendicular == colour:
        return sorted(parallel), sorted(perpendicular)
    return [], []


def state_anisotropies(
    bursts: Bursts,
    fit: HmmFit,
    detector_map: DetectorMap,
    calibration: Calibration | None = None,
    channel: int = DONOR,
) -> Anisotropies:
    """r = (I∥ - G·I⊥) / (I∥ + 2G·I⊥). Channel 0 is the donor, 1 and 2 the acceptor."""
    calibration = calibration or Calibration()
    sides = polarised_detectors(detector_map, channel)
    if bursts.detectors is None or not sides[0] or not 0 <= channel < bursts.n_channels:
        raise InputError(
            f"Channel {channel} is not split by polarisation. Name each of its detectors as "
            "parallel or perpendicular, under [detectors] in the setup file."
        )
    sure, mixing = sure_with_mixing(bursts, fit, channel, calibration)
    background = sure.background
    is_parallel = np.isin(bursts.detectors[sure.chosen], sides[0])
    counts = np.bincount(2 * sure.cells + is_parallel, minlength=2 * background.size)
    counts = counts.reshape(-1, GROUPS, 2)
    split, g = calibration.background_parallel, calibration.g_factor
    parallel = counts[..., 1] - split * background
    perpendicular = g * (counts[..., 0] - (1 - split) * background)

    difference, total = parallel - perpendicular, parallel + 2 * perpendicular
    known = np.flatnonzero(total.sum(axis=1) >= LEAST_SIGNAL)
    sums = total[known].sum(axis=1, keepdims=True)
    r = difference[known].sum(axis=1, keepdims=True) / sums
    pulls = (split * (1 - r) - g * (1 - split) * (1 + 2 * r)) * background[known]
    # Each row's photons are a mixture of states, which is undone here.
    mixing = mixing[np.ix_(known, known)]
    unmix = np.linalg.pinv(mixing / mixing.sum(axis=1, keepdims=True))
    moves = unmix @ ((difference[known] - r * total[known]) / sums)
    doubts = FITTED_BACKGROUND_DOUBT * unmix @ (pulls / sums).sum(axis=1)
    rows = np.full((fit.n_states + 1, 3), np.nan)
    for state, value, moved, doubt in zip(known, unmix @ r, moves, doubts, strict=True):
        reach = np.hypot(reach_95(moved, counts[state].any(axis=1).sum()), doubt)
        rows[state] = value + np.array([0, -1, 1]) * reach
    return Anisotropies(values=rows[:-1, 0], values_ci=rows[:-1, 1:])
