"""The test of a ring of 3 for a second stop within each step."""

from dataclasses import replace

import numpy as np

from ..criteria import CLEAR, LEAST_BINS_A_VISIT, LEAST_GAP
from ..sample.fits import Fit
from ..sample.refining import BINS_PER_EVENT, bin_for
from .guesses import at_all_phases, levels_of, ring_of
from .optimising import MOST_BINS, ROUGHLY, deviance, raced, scored


def first_fit(plain: Fit, leader: Fit, needed: float) -> Fit | None:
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


def are_real(split: Fit, whole: Fit) -> bool:
    """A step in the middle of a time bin looks like a brief stop. Finer bins tell."""
    if deviance(split, whole) <= 0 or not _is_apart(split):
        return False
    finer = split.data.refined(bin_for(split, 2 * BINS_PER_EVENT))
    if finer is not split.data:
        some = finer.sample_of(MOST_BINS)
        split, whole = (
            Fit(finer, ring_of(fit), fit.parts, {}, some, like=fit).settled(tolerance=ROUGHLY)
            for fit in (split, whole)
        )
    bins = ring_of(split).dwells_s(split.values).min() / finer.scales.bin_s
    return bool(bins > CLEAR * LEAST_BINS_A_VISIT and deviance(split, whole) > 0)


def _is_apart(split: Fit) -> bool:
    """Whether a second stop has a level of its own, beside the stops before it and after it."""
    first, second = levels_of(split).reshape(2, -1)
    return all(np.abs(second - other).max() > LEAST_GAP for other in (first, np.roll(first, -1)))
