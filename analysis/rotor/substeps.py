"""The test of a ring of 3 for a second stop within each step."""

from dataclasses import replace

import numpy as np

from ..sample.trials import Trial
from .climbs import ROUGHLY, merit, raced, scored
from .guesses import at_all_phases, ring_of

_LEAST_ANGLE_RAD = np.radians(12)
# A stop that lasts fewer time steps is tested again on finer ones.
_SAFE_STEPS, _FINER, _MOST_STEPS = 6, 4, 100_000


def first_fit(plain: Trial, leader: Trial, needed: float) -> Trial | None:
    """From the span and pace of the leading ring. None if a second stop is of no use."""
    ring, other, values = replace(ring_of(plain), form="substeps"), ring_of(leader), leader.values
    stride = other.size_shares(values) @ np.arange(1, other.sizes + 1)
    start = {"pace": values["pace"] * stride * 3 / other.positions, "second_share": 0.4}
    start |= {"phase_spread": 0.08, "forward": 0.92, "spread": 0.015}
    starts = [
        each
        for degrees in (40, 80)
        for each in at_all_phases(ring, start | {"substep": np.radians(degrees)})
    ]
    split = raced(scored(leader, starts)[:3], max(plain.value, needed))
    return split if split.value > max(plain.value + ROUGHLY, needed) and _is_apart(split) else None


def are_real(split: Trial, whole: Trial) -> bool:
    """A jump in the middle of a time step looks like a brief stop. Finer steps tell."""
    if merit(split) <= merit(whole) or not _is_apart(split):
        return False
    scales = split.evidence.scales
    if ring_of(split).dwells_s(split.values).min() > _SAFE_STEPS * scales.step_s:
        return True
    if scales.bin_s:
        return False
    finer = split.evidence.refined(scales.step_s / _FINER)
    some = finer.sample_of(_MOST_STEPS)
    split, whole = (
        Trial(finer, ring_of(each), each.parts, {}, some, like=each).settled(tolerance=ROUGHLY)
        for each in (split, whole)
    )
    return merit(split) > merit(whole)


def _is_apart(split: Trial) -> bool:
    """Whether the second stop has an angle of its own."""
    angle = float(split.values["substep"])
    return bool(min(angle, 2 * np.pi / 3 - angle) > _LEAST_ANGLE_RAD)
