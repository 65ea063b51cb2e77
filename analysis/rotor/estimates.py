"""The numbers of the winning ring, with their intervals."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Floats
from ..hmm.optimise import Uncertainty
from ..hmm.parameters import share_limits
from ..intervals import widened
from ..sample.check import checked
from ..sample.conformations import Values
from ..sample.estimates import sample_numbers
from ..sample.fits import Fit
from ..sample.parts import ACCEPTOR_BLINKS, ACCEPTOR_ONLY, DONOR_ONLY, IDLE, shared_time
from ..sample.refining import BINS_PER_EVENT, bin_for
from .decoding import decoded, staircase_of
from .guesses import levels_of, ring_of
from .optimising import CLOSELY
from .results import Interval, Rotor, Step, Substep
from .selection import FINE_LATTICE

_BINS_FOR_CURVATURE = 8_000
_TOLERANCE = 0.1
# The systematic relative error of the pace, by the share of time with two
# molecules, which hide steps, and by the share of idle ones, for which slow ones pass.
_ERROR_BY_PAIRS, _ERROR_BY_IDLE = 0.25, 0.15

Quantity = Callable[[Values], Any]


def concluded(best: Fit) -> tuple[Fit, Uncertainty]:
    """With idle molecules, all sizes of step and all spreads, whether it needs them or not."""
    ring = replace(ring_of(best), long_steps=True, **FINE_LATTICE)
    # A time bin that holds the edge of a blink, or a long step, looks like a stop in between.
    finer = max(ring_of(best).sizes, 1 + (ACCEPTOR_BLINKS in best.parts))
    data = best.data.refined(bin_for(best, finer * BINS_PER_EVENT))
    start = {} if IDLE in best.parts else {IDLE: 0.03}
    growth = data.bins.arrays.gaps.size / best.data.bins.arrays.gaps.size
    some, many = (
        data.sample_of(round(growth * bins))
        for bins in (_BINS_FOR_CURVATURE, best.likelihood.n_bins)
    )
    part = Fit(data, ring, best.parts | {IDLE}, start, some, like=best)
    # The curvature is that of a part of the bursts. Then a few of Newton's steps on all will do.
    errors = part.settled(tolerance=CLOSELY).finish(_TOLERANCE, rounds=1)
    if some.size >= many.size:
        return part, errors
    whole = part.varied(sequences=many)
    known = errors.root * np.sqrt(part.likelihood.n_photons / whole.likelihood.n_photons)
    return whole.settled(tolerance=CLOSELY), whole.uncertainty(known)


class _Numbers:
    """Quantities with intervals, each symmetric on the scale that suits it."""

    def __init__(self, trial: Fit, errors: Uncertainty) -> None:
        self._trial, self._errors = trial, errors

    def _limits(self, of: Quantity) -> Floats:
        return self._errors.interval(lambda theta: of(self._trial.model.values(theta)))

    def _with(self, name: str, of: Quantity, limits: Floats) -> dict[str, Any]:
        return {name: float(of(self._trial.values)), f"{name}_ci": _pair(limits)}

    def plain(self, name: str, of: Quantity) -> dict[str, Any]:
        return self._with(name, of, self._limits(of).clip(0))

    def duration(self, name: str, of: Quantity) -> dict[str, Any]:
        logs = self._limits(lambda v: np.log(of(v)))
        return self._with(name, of, np.exp(self._systematic(logs, 1.0).clip(-50, 50)))

    def speed(self, name: str, of: Quantity) -> dict[str, Any]:
        limits = self._limits(of)
        return self._with(name, of, self._systematic(limits, limits.mean()).clip(0))

    def _systematic(self, limits: Floats, scale: float) -> Floats:
        values = self._trial.values
        error = np.hypot(_ERROR_BY_PAIRS * shared_time(values), _ERROR_BY_IDLE * values[IDLE])
        return widened(limits.mean(), limits, error * scale)

    def width(self, name: str, of: Quantity) -> dict[str, Any]:
        """The likelihood knows only its square, which is what sets the lower limit."""
        value, high = abs(of(self._trial.values)), np.abs(self._limits(of)).max()
        low = np.sqrt(max(value * (3 * value - 2 * high), 0.0))
        return self._with(name, lambda v: abs(of(v)), np.array([low, high]))

    def share(self, name: str, of: Quantity) -> dict[str, Any]:
        angles = self._limits(lambda v: np.arcsin(np.sqrt(1e-12 + (1 - 2e-12) * of(v))))
        return self._with(name, of, share_limits(angles))


def _pair(limits: Floats) -> Interval:
    return float(limits.min()), float(limits.max())


def describe_ring(trial: Fit, errors: Uncertainty, seed: int) -> Rotor:
    ring, values, numbers = ring_of(trial), trial.values, _Numbers(trial, errors)
    n, sense = ring.positions, 1 if values["forward"] >= 0.5 else -1
    sizes = np.arange(1, ring.sizes + 1)

    def prevailing(v: Values) -> Any:
        return np.minimum(0.5 + sense * (v["forward"] - 0.5), 1.0)

    def turns_per_s(v: Values) -> Any:
        stride = ring.size_shares(v) @ (sizes * (2 * sizes != n))
        return v["pace"] * stride * (2 * prevailing(v) - 1) / n

    def labelled(v: Values) -> Any:
        return (1 - v[DONOR_ONLY]) * (1 - v[ACCEPTOR_ONLY])

    # The fit is free to exchange near and far, which turns the ring by half.
    swapped = abs(values["near"]) > abs(values["far"])
    ends: dict[str, Any] = {}
    for end, name in zip(
        ("near", "far"), ("far", "near") if swapped else ("near", "far"), strict=True
    ):
        ends |= numbers.width(f"{end}_r0", lambda v, name=name: v[name])  # type: ignore[misc]
        levels = trial.model.level_of(
            1 / (1 + np.append(ends[f"{end}_r0"], ends[f"{end}_r0_ci"]) ** 6)
        )
        ends |= {f"{end}_level": float(levels[0]), f"{end}_level_ci": _pair(levels[1:])}

    # Two reactions in a row are one stop.
    stops = n * (1 + (ring.form == "substeps"))
    angles = (sense * (ring.angles(values) + np.pi * swapped) % (2 * np.pi))[:stops]
    order = np.argsort(angles)
    path = decoded(trial, np.resize(np.argsort(order), trial.size))
    angles_deg = np.degrees(angles[order])
    dwells_ms = 1e3 * ring.dwells_s(values).reshape(-1, stops).sum(axis=0)

    spread = numbers.width("distance_r0", lambda v: trial.model.widths_r0(v).mean(axis=-1))
    spread |= numbers.width("phase_deg", lambda v: v["phase_spread"] * 180 / np.pi)
    spread |= numbers.width("speed", lambda v: _scatter(ring.speeds(v), v["speed_spread"]))
    second = numbers.share("second_reaction_share", lambda v: v["second_share"])
    return Rotor(
        **numbers.duration("dwell_ms", lambda v: 1e3 / v["pace"]),
        **numbers.speed("turns_per_s", turns_per_s),
        steps=tuple(
            Step(
                degrees=360 * int(size) / n,
                **numbers.share("share", lambda v, k=size - 1: ring.size_shares(v)[..., k]),  # type: ignore[misc]
            )
            for size in sizes
        ),
        substeps=_substeps(numbers, sense) if ring.form == "substeps" else (),
        **(second if ring.form == "two reactions" else dict.fromkeys(second)),
        **numbers.share("prevailing_share", prevailing),
        **numbers.share("turning_share", lambda v: labelled(v) * (1 - v[IDLE])),
        idle_share=float(labelled(values) * values[IDLE]),
        donor_only_share=float(values[DONOR_ONLY]),
        **ends,
        angles_deg=angles_deg,
        levels=levels_of(trial)[order],
        stop_dwells_ms=dwells_ms[order],
        spread=spread,
        sample=sample_numbers(trial, errors),
        path=path,
        staircase=staircase_of(trial.data.bursts, path, angles_deg),
        check=checked(trial, seed),
    )


def _scatter(speeds: Any, signed: Any) -> Any:
    """The relative standard deviation, with the sign of the number that sets it."""
    return np.sign(signed.real) * np.sqrt(np.mean((speeds - 1) ** 2, axis=-1) + 1e-100)


def _substeps(numbers: _Numbers, sense: int) -> tuple[Substep, ...]:
    """The larger first, each with the wait that comes before it."""

    def substep(from_second: bool) -> Substep:
        def degrees(v: Values) -> Any:
            angle = v["substep"] * 180 / np.pi
            return 120 - angle if from_second == (sense > 0) else angle

        def dwell_ms(v: Values) -> Any:
            return 1e3 / v["pace"] * (v["second_share"] if from_second else 1 - v["second_share"])

        return Substep(
            **numbers.plain("degrees", degrees), **numbers.duration("dwell_ms", dwell_ms)
        )

    return tuple(sorted(map(substep, (False, True)), key=lambda each: -each.degrees))
