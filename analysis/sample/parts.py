"""The parts of a sample besides its conformations, each with its parameters and their bounds.

Colours alone would let any of them stand in for the biology. So each is bounded by a witness of its
own: the arrival times for other molecules, its own laser or a donor's colour for a dark acceptor,
and the order of the photons for flicker.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import numpy as np

from .. import criteria
from ..hmm.parameters import FACTOR, PLAIN, SHARES, Parameter, between, log_between
from .flicker import ECHO_S
from .prepared import Scales

SPREAD, WANDER, IDLE = "spread", "wander", "idle"
DONOR_ONLY, ACCEPTOR_ONLY = "donor_only", "acceptor_only"
ACCEPTOR_BLEACHING, DONOR_BLEACHING = "acceptor_bleaching", "donor_bleaching"
ACCEPTOR_BLINKS, LONG_BLINKS, DONOR_BLINKS = "acceptor_blinks", "long_blinks", "donor_blinks"
FLICKER = "flicker"
"""It lets the acceptor's blinks be shorter than a time bin."""
DIMMING = "dimming"
"""It lets the donor's blinks be partial. S then varies within a burst, as it does where the two
lasers' foci differ, and calls for no conformation."""
TAKEOVER, PAIRS = "takeover", "pairs"
COMPANY = "company"
"""A dimmer molecule adds its light for a while, and the brighter one can still be followed."""

BLINKS = (ACCEPTOR_BLINKS, LONG_BLINKS, DONOR_BLINKS)
NO_ACCEPTOR = {DONOR_ONLY, ACCEPTOR_BLEACHING, ACCEPTOR_BLINKS, LONG_BLINKS}
NO_DONOR = {ACCEPTOR_ONLY, DONOR_BLEACHING, DONOR_BLINKS}
BIOLOGY_ALONE = frozenset({SPREAD, DONOR_ONLY, ACCEPTOR_ONLY})
"""What a molecule keeps throughout, and so cannot pass for a transition."""

NEXT_TO_NO_BLINKS = 0.004
"""A share of the time."""
# Where other molecules look just like transitions or a level, this prior leans towards the biology.
_DOUBT_OF_OTHERS = 6.0


def usual_parts(scales: Scales) -> frozenset[str]:
    """Only two lasers show a dark donor, and only molecules that diffuse meet others."""
    parts = {SPREAD, DONOR_ONLY, ACCEPTOR_BLEACHING, ACCEPTOR_BLINKS}
    parts |= {TAKEOVER, PAIRS} if scales.occupancy else set()
    return frozenset(parts | NO_DONOR if scales.two_lasers else parts)


def leakage_level(scales: Scales) -> float:
    return scales.calibration.leakage / (1 + scales.calibration.leakage)


def darkest_level(scales: Scales) -> float:
    """The highest level that a molecule without an acceptor may have."""
    return leakage_level(scales) + criteria.MOST_LEAKAGE * (1 + scales.two_lasers)


def shared_time(values: Mapping[str, Any]) -> Any:
    """The share of the time in bursts for which two molecules are seen."""
    return 1 - (1 - values[COMPANY]) / (1 + values[PAIRS] * values["pair_s"])


def _by_photons(factor: float) -> Callable[[Any], float]:
    return lambda seen: factor * max(seen.n_photons, 1)


def _by_bursts(factor: float) -> Callable[[Any], float]:
    return lambda seen: factor * seen.n_sequences


def _share(name: str, most: float, start: float) -> Parameter:
    return Parameter(name, between(0, most), start, _by_bursts(4 * most))


def _rate(name: str, most_per_s: float, start: float, precision: float = 0.0) -> Parameter:
    """`start` is a share of the greatest rate."""

    def information(seen: Any) -> float:
        return 2 * most_per_s * seen.duration_s

    return Parameter(name, between(0, most_per_s), start * most_per_s, information, precision)


def _loose(
    name: str, transform: Any, start: float, information: Callable[[Any], float]
) -> Parameter:
    """One that means nothing where its part is empty, and so is held near its start."""
    return Parameter(name, transform, start, information, 2.0, float(transform.free(start)))


COMPANY_STEPS = _loose("company_steps", between(0, 3), 0.7, _by_bursts(0.3))
"""A ring needs it, or they would hide its direction. Among free levels it would take true ones."""


def _blinks(name: str, scales: Scales, flickers: bool) -> Iterator[Parameter]:
    # A longer one would pass for a missing dye.
    shortest_s = min(2.5 * ECHO_S, scales.shortest_s) if flickers else scales.shortest_s / 8
    longest_s = scales.burst_s / 2
    dark_s = longest_s / 4 if name == LONG_BLINKS else min(2 * scales.shortest_s, longest_s / 2)
    most = criteria.MOST_DARK_SHARE * (1 + scales.two_lasers)
    yield Parameter(name, between(0, most), 0.03, _by_photons(most / 20))
    yield _loose(f"{name}_s", log_between(shortest_s, longest_s), dark_s, _by_photons(0.01))
    # The shares of going dark and of coming back that follow the light.
    for cause, start in (("light", 0.7), ("return", 0.2)):
        yield _loose(f"{name}_by_{cause}", between(0, 1), start, _by_photons(1e-4))


def parameters_of(parts: Collection[str], scales: Scales, size: int) -> Iterator[Parameter]:
    """`size` is the number of conformations that have a width and a share of their own."""
    if scales.two_lasers:
        yield Parameter("excited", between(0.1, 0.88), 0.5, _by_photons(3))
        yield Parameter("excited_slope", PLAIN, 0.0, _by_photons(0.1), 1.0)
    if SPREAD in parts:
        yield Parameter(
            SPREAD, between(0, 1.3 * criteria.WIDEST_R0, power=1), 0.02, _by_bursts(4), 1.0
        )
        yield Parameter(
            "widths", FACTOR, np.ones(size), _by_bursts(0.3 / size), 10.0, fitted=size > 1
        )
    if WANDER in parts:
        yield Parameter(WANDER, between(0, 0.3), 0.03, _by_photons(1e-3), 1.0)
    if IDLE in parts:
        yield _share(IDLE, 0.95, 0.15)
        even = np.ones(size) / size
        centre = SHARES.free(even)
        yield Parameter("idle_first", SHARES, even, _by_bursts(0.5), 6.0, centre, fitted=size > 1)
    for name in (DONOR_ONLY, ACCEPTOR_ONLY):
        if name in parts:
            yield _share(name, 1.0, 0.1)
    for name in (ACCEPTOR_BLEACHING, DONOR_BLEACHING):
        if name in parts:
            yield _rate(name, 1 / scales.burst_s, 0.03)
    for name in BLINKS:
        if name in parts:
            yield from _blinks(name, scales, name == ACCEPTOR_BLINKS and FLICKER in parts)
    if FLICKER in parts and scales.two_lasers:
        yield _loose("flicker_unseen", between(0, 1), 0.3, _by_photons(0.003))
    if DIMMING in parts:
        yield Parameter(DIMMING, between(0, 0.7), 0.15, _by_photons(0.01), 1.0)
    if NO_ACCEPTOR & set(parts):
        highest = darkest_level(scales)
        yield _loose("dark_level", between(0, highest), highest / 3, _by_photons(0.05))
        if scales.two_lasers:
            yield _loose("dark_excited", between(0, 0.12), 0.01, _by_photons(0.05))
    if NO_DONOR & set(parts):
        yield _loose("donorless_excited", between(0.7, 1), 0.93, _by_photons(0.05))
        yield _loose("donorless_level", between(0, 1), 0.8, _by_photons(0.01))
    most_per_s = criteria.MOST_COINCIDENCE * scales.arrivals_per_s
    if TAKEOVER in parts:
        yield _rate(TAKEOVER, most_per_s, 0.1, _DOUBT_OF_OTHERS)
    if PAIRS in parts:
        yield _rate(PAIRS, most_per_s, 0.05, _DOUBT_OF_OTHERS)
        lasting = log_between(scales.burst_s / 10, scales.burst_s / 2)
        yield _loose("pair_s", lasting, scales.burst_s / 5, _by_bursts(0.3))
        most = min(scales.occupancy / 2, 0.08)
        yield Parameter("admixture", between(0, most), most / 4, _by_bursts(1), 1.0)
        if DONOR_ONLY in parts and ACCEPTOR_ONLY in parts:
            most = min(scales.occupancy, 0.18)
            yield Parameter("complement", between(0, most), most / 8, _by_bursts(1), 1.0)
    if COMPANY in parts:
        # About three times the occupancy have a fourth or more of a burst's light.
        most = min(-np.expm1(-3 * scales.occupancy), 0.7)
        yield Parameter(COMPANY, between(0, most), most / 3, _by_bursts(2), 1.0)
        lasting = log_between(scales.burst_s / 10, scales.burst_s)
        yield _loose("company_s", lasting, scales.burst_s / 3, _by_bursts(0.3))
        yield _loose("company_change", between(0.05, 1), 0.2, _by_bursts(0.3))
        yield _loose("company_light", between(0.2, 0.6), 0.4, _by_bursts(0.3))
