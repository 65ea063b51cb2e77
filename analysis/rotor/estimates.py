"""The numbers of the winning ring, with their intervals."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Flags, Floats
from ..bursts.data import BinnedBursts, Bursts
from ..hmm.optimise import Uncertainty
from ..hmm.parameters import share_limits, square_limits
from ..hmm.recolour import check_fit
from .contest import Contest, RingFit
from .results import Interval, Rotor, Step


def _pair(limits: Floats) -> Interval:
    return float(limits.min()), float(limits.max())


def _share(
    errors: Uncertainty, amounts_of: Callable[[Any], Any], part: Flags
) -> tuple[float, Interval]:
    """The share of the flagged amounts in all of them."""
    # Each amount alone, and then the part.
    groups = np.vstack([np.eye(part.size, dtype=bool), part])

    def angles(theta: Any) -> Any:
        amounts = amounts_of(theta)
        return np.arctan(np.sqrt((amounts @ groups.T) / (amounts @ ~groups.T)))

    limits = share_limits(errors.interval(angles))
    # A sum of amounts near zero has no one slope, so it is at least as open as each of them.
    low = min(limits[-1, 0], 1 - limits[:-1][~part, 1].max())
    high = max(limits[-1, 1], limits[:-1][part, 1].max())
    return float(np.sin(angles(errors.theta)[-1]) ** 2), (float(low), float(high))


def describe_ring(
    contest: Contest, fit: RingFit, bursts: Bursts | BinnedBursts, seed: int
) -> Rotor:
    """`fit` is of a mixed sample."""
    model, n, errors = fit.model, fit.model.positions, contest.uncertainty(fit)
    theta, values, parameters = (
        fit.climb.theta,
        fit.model.values(fit.climb.theta),
        fit.climb.parameters,
    )

    def rates(theta: Any) -> Any:
        return model.values(theta)["jumps"] + 1e-100

    def share_of_steps(part: Flags, among: Flags) -> tuple[float, Interval]:
        return _share(errors, lambda theta: rates(theta)[..., among], part[among])

    jumps = np.arange(1, n)
    sizes = np.minimum(jumps, n - jumps)
    signed = sizes * np.sign(n - 2 * jumps)
    sense = 1 if rates(theta) @ signed >= 0 else -1
    steps = []
    for size in range(1, n // 2 + 1):
        value, limits = share_of_steps(sizes == size, sizes > 0) if n > 3 else (1.0, (1.0, 1.0))
        steps.append(Step(degrees=360 * size / n, share=value, share_ci=limits))
    prevailing, prevailing_ci = share_of_steps(sense * signed > 0, signed != 0)
    turning, turning_ci = _share(
        errors, lambda t: model.values(t)["classes"] + 1e-100, np.arange(3) == 0
    )
    _, idle, donor_only = values["classes"]

    # The fit is free to exchange near and far, which turns the ring by half.
    swapped = abs(values["near"]) > abs(values["far"])
    near, far = sorted([abs(float(values["near"])), abs(float(values["far"]))])
    near_ci, far_ci = (
        square_limits(errors.interval(partial(model.free, name=end)))
        for end in (("far", "near") if swapped else ("near", "far"))
    )
    angles = (
        sense * (values["phase"] + np.pi * swapped + 2 * np.pi * np.arange(n) / n) % (2 * np.pi)
    )
    order = np.argsort(angles)
    rank = np.argsort(order)
    path = contest.path(parameters)

    return Rotor(
        dwell_ms=float(1e3 / rates(theta).sum()),
        dwell_ms_ci=_pair(1e3 * np.exp(-errors.interval(lambda t: np.log(rates(t).sum(axis=-1))))),
        turns_per_s=float(sense * rates(theta) @ signed / n),
        turns_per_s_ci=_pair(errors.interval(lambda t: sense * rates(t) @ signed / n).clip(0)),
        steps=tuple(steps),
        prevailing_share=prevailing,
        prevailing_share_ci=prevailing_ci,
        turning_share=turning,
        turning_share_ci=turning_ci,
        idle_share=float(idle),
        donor_only_share=float(donor_only),
        near_level=float(model.level_at(np.asarray(near**2))),
        near_level_ci=_pair(model.level_at(near_ci)),
        far_level=float(model.level_at(np.asarray(far**2))),
        far_level_ci=_pair(model.level_at(far_ci)),
        near_r0=near,
        near_r0_ci=_pair(np.sqrt(near_ci)),
        far_r0=far,
        far_r0_ci=_pair(np.sqrt(far_ci)),
        angles_deg=np.degrees(angles[order]),
        levels=model.ring_levels(values)[order],
        path=np.concatenate([rank, rank + n, [2 * n]]).astype(np.uint8)[path.clip(max=2 * n)],
        check=check_fit(bursts, contest.shares, parameters, seed),
    )
