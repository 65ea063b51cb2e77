"""Comparing one fit with another, and giving a fit the parts and time bins that it calls for."""

from typing import Any

import numpy as np
import scipy.linalg

from .. import criteria
from ..arrays import Ints
from .conformations import OFFSETS, distance_r0
from .fits import ROUGHLY, Fit
from .parts import ACCEPTOR_BLINKS, BLINKS, FLICKER, NEXT_TO_NO_BLINKS, SPREAD
from .resolution import FEWEST_PHOTONS_A_BIN

BINS_PER_EVENT = 4
# A part that lies so many errors from zero is kept without a trial.
_SURE_SIGMAS = 8.0
# Photons that resolve a jump, times its square in the angle whose shot noise is 1/(2·√photons).
_RESOLVING = 16.0


def deviance_over(larger: Fit, smaller: Fit) -> float:
    """Twice its gain in log L, as far as that holds among the molecules."""
    likelihood, starts = larger.likelihood, larger.likelihood.set_starts()
    gains = np.add.reduceat(larger.scores() - smaller.scores(), starts)
    sizes = np.add.reduceat(likelihood.bins.photons[likelihood.sequences], starts)
    # Priors and witnesses belong to no one molecule.
    gains += (larger.value - smaller.value - gains.sum()) * sizes / sizes.sum()
    return criteria.deviance_of(gains, sizes)


def with_part(trial: Fit, part: str, rival_gain: float = 0.0, **start: Any) -> Fit:
    """With it, if it earns its place."""
    if part in trial.parts:
        return trial
    richer = trial.varied(parts=trial.parts | {part}, **start)
    price = criteria.needed_deviance(richer.model.size - trial.model.size) / 2
    needed = trial.value + max(price, rival_gain)
    return richer if richer.settled(needed, ROUGHLY).value > needed else trial


def trimmed(trial: Fit) -> Fit:
    """Without each part that does not earn its place, the weakest first."""
    errors = np.sqrt(np.diag(trial.inverse))

    def sigmas(part: str) -> float:
        place = trial.model.places[part]
        return float(np.abs(np.sin(trial.theta[place]) / errors[place])[0])

    for strength, part in sorted((sigmas(part), part) for part in trial.parts - {FLICKER}):
        if strength < _SURE_SIGMAS and part in trial.parts:
            price = criteria.needed_deviance(1 + (part in BLINKS), criteria.FALSE_PART) / 2
            needed = trial.log_likelihood - price
            poorer = trial.varied(parts=trial.parts - {part})
            if poorer.log_likelihood < needed:
                poorer.advance(6, 0.2, needed=needed + poorer.value - poorer.log_likelihood)
            trial = poorer if poorer.log_likelihood >= needed else trial
    return trial


def bin_for(trial: Fit, bins_per_event: float, states: Ints | None = None) -> float:
    """The longest time bin in which a dwell, a blink and the resolving of a jump each take so many.

    A bin that holds a transition looks like a visit to a level in between.
    """
    values, scales, rates = trial.values, trial.data.scales, trial.rates_per_s
    angles = np.arcsin(np.sqrt(trial.levels))
    # Over three bins, a jump by way of a brief level counts as a whole. The larger count most.
    change = (rates - np.diag(rates.sum(axis=1))) * 3 * scales.bin_s
    flows = trial.occupancy[:, None] * scipy.linalg.expm(change)
    squares = (angles[:, None] - angles) ** 2
    jump = np.sum(flows * squares**2) / (np.sum(flows * squares) + 1e-12) + 1e-6
    # The mean dwell, unless the `states` are known that are no such level in between.
    pace_per_s = trial.pace_per_s if states is None else rates[states].sum(axis=1).max(initial=0)
    events_s = [1 / (pace_per_s + 1e-9), _RESOLVING / jump / scales.colour_rate_hz]
    dark_s = values[f"{ACCEPTOR_BLINKS}_s"]
    # Far shorter blinks show best in the order of the photons within a bin.
    in_order = FLICKER in trial.parts and dark_s < scales.bin_s / 3
    if values[ACCEPTOR_BLINKS] > 2 * NEXT_TO_NO_BLINKS and not in_order:
        events_s.append(dark_s)
    # What is shorter than the present bin has not been measured.
    shortest_s = max(min(events_s), scales.bin_s)
    return float(max(shortest_s / bins_per_event, FEWEST_PHOTONS_A_BIN / scales.photon_rate_hz))


def centred(trial: Fit) -> Fit:
    """A long trace fixes its offset far better than the grid of offsets is fine.

    A climb then stays wherever the grid happens to fit. This moves it to the molecules' mean.
    """
    if SPREAD not in trial.parts or not trial.has_long_traces:
        return trial
    photons = trial.expected_photons()[: trial.size].sum(axis=1)
    offsets = photons @ OFFSETS / (photons.sum(axis=1) + 1)
    distances = (
        distance_r0(trial.values["efficiencies"]) + trial.model.widths_r0(trial.values) * offsets
    )
    return trial.varied(efficiencies=1 / (1 + distances**6)).settled(tolerance=ROUGHLY)
