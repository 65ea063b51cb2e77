"""Where the fits of a ring begin. The phase, above all, has local optima."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Floats
from ..sample.conformations import distance_r0
from ..sample.fits import Fit
from .ring import Ring

Start = tuple[Ring, dict[str, Any]]

_PHASES = 4
_NEAR_A_TIE_RAD = 0.3
_LEAST_SQUARE = 0.15


def levels_of(trial: Fit) -> Floats:
    """Of free levels, or of a ring's stops. Two reactions in a row share theirs."""
    if not isinstance(ring := trial.model.conformations, Ring):
        return trial.levels
    centred = trial.values | {"phase_spread": np.zeros(())}
    distances = ring.distances(centred, np.zeros(ring.kinds))[0, :, 0]
    return trial.model.level_of(1 / (1 + distances**6))


def from_levels(ring: Ring, three: Fit) -> Iterator[Start]:
    """Rings that span three fitted levels, and turn at their pace."""
    n, scales = ring.positions, three.data.scales
    squares = np.sort(distance_r0(three.values["efficiencies"].clip(0.04, 0.96)) ** 2)
    pace_per_s = np.clip(three.pace_per_s * n / 3, 0.5 / scales.burst_s, 0.3 / scales.bin_s)
    if n > 3:
        # The outer levels are the means of about a third of the ring each.
        margin = 0.1 * np.ptp(squares)
        ends = _ends(squares[0] - margin, squares[-1] + margin)
        yield from at_all_phases(ring, ends | {"pace": pace_per_s})
        return
    # Two stops may nearly share a level. Then the third of the fitted ones means nothing.
    low, high = squares[0], squares[-1]
    close = 0.06 * (high - low)
    for stops in (squares, (low - close, low + close, high), (low, high - close, high + close)):
        start = _through(np.array(stops)) | {"pace": pace_per_s}
        yield from both_ways(ring, start)


def at_all_phases(ring: Ring, start: dict[str, Any]) -> Iterator[Start]:
    if ring.phase_rad is not None:
        yield from both_ways(ring, start | {"phase": 0.0})
        return
    for k in range(_PHASES):
        yield ring, start | {"phase": (k + 0.5) * 2 * np.pi / ring.positions / _PHASES}


def like(ring: Ring, fitted: Fit) -> Iterator[Start]:
    """Rings of the same span as a fitted one, which turn as fast."""
    values, other = fitted.values, ring_of(fitted)
    start = {
        "pace": values["pace"] * ring.positions / other.positions,
        "phase_spread": 0.6 / ring.positions,
    }
    return at_all_phases(ring, start)


def about_a_tie(fitted: Fit) -> list[dict[str, Any]]:
    """Near a phase at which stops share their levels, molecules on either side of it seem to turn
    opposite ways. So a spread about that phase looks like one phase beside it, and no direction.

    Returns both starts, or none if the fit is far from such a phase.
    """
    ring, values = ring_of(fitted), fitted.values
    between_ties = np.pi / ring.positions
    tie = between_ties * np.round(values["phase"] / between_ties)
    beside, spread = values["phase"] - tie, abs(values["phase_spread"])
    if ring.phase_rad is not None or abs(beside) > _NEAR_A_TIE_RAD:
        return []
    width = np.hypot(beside, spread)
    return [
        {"phase": tie + beside / 4, "phase_spread": width},
        {"phase": tie + 0.8 * width, "phase_spread": 0.6 * width},
    ]


def ring_of(trial: Fit) -> Ring:
    ring = trial.model.conformations
    assert isinstance(ring, Ring)
    return ring


def both_ways(ring: Ring, start: dict[str, Any]) -> Iterator[Start]:
    """The mirror image has the same levels, in the other order."""
    yield ring, start
    if ring.phase_rad is None:
        yield ring, start | {"phase": -start["phase"]}
    else:
        yield replace(ring, phase_rad=-ring.phase_rad), start


def _through(squares: Floats) -> dict[str, Any]:
    """The ring of 3 with these squared distances."""
    wave = -2 / 3 * squares @ np.exp(-2j * np.pi * np.arange(3) / 3)
    return _ends(squares.mean() - abs(wave), squares.mean() + abs(wave)) | {"phase": np.angle(wave)}


def _ends(near_square: float, far_square: float) -> dict[str, Any]:
    near_square = max(near_square, _LEAST_SQUARE)
    return {"near": near_square**0.5, "far": max(far_square, near_square + 0.05) ** 0.5}
