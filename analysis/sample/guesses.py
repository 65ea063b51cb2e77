"""Where the climbs of a number of conformations begin."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from ..arrays import Floats
from ..criteria import LEAST_SHARE, MOST_DARK_SHARE, needed_deviance
from ..hmm.free_model import levels_of
from .conformations import fastest_per_s
from .fits import Fit
from .parts import (
    ACCEPTOR_BLEACHING,
    ACCEPTOR_BLINKS,
    DONOR_ONLY,
    NEXT_TO_NO_BLINKS,
    PAIRS,
    TAKEOVER,
    WANDER,
    parameters_of,
)
from .prepared import PreparedData
from .reading import Reading, states_of

Start = dict[str, Any]

_DARK_LEVEL = 0.12
_ROUNDS = 25


class Guesses:
    def __init__(self, data: PreparedData) -> None:
        self._scales, windows = data.scales, data.windows
        levels = levels_of(windows)
        self._dyes: Start = {}
        if self._scales.two_lasers:
            excited = windows[:, 2] / windows.sum(axis=1)
            dark, donorless = excited < 0.1, excited > 0.85
            self._dyes["acceptor_only"] = np.clip(donorless.mean(), 0.02, 0.9)
            self._dyes["excited"] = np.median(np.append(excited[~dark & ~donorless], 0.5))
        else:
            leakage = self._scales.calibration.leakage
            dark, donorless = levels < _DARK_LEVEL + leakage, np.zeros(levels.size, bool)
        self._dyes["donor_only"] = np.clip(dark.mean(), 0.02, 0.95)
        if dark.mean() > 0.03:
            self._dyes["dark_level"] = np.clip(
                windows[dark, 1].sum() / windows[dark, :2].sum(), 0.01, 0.1
            )
        self._flicker: Start = {}
        if self._scales.pairs:
            gain, odds, dark_s = self._scales.pairs.likeliest_blinks()
            if 2 * gain > needed_deviance(1):
                share = min(odds / (1 + odds), 0.8 * MOST_DARK_SHARE)
                self._flicker = {ACCEPTOR_BLINKS: share, f"{ACCEPTOR_BLINKS}_s": dark_s}
        lit = ~dark & ~donorless
        self._counts = windows[lit, :2] if lit.sum() >= 5 else np.array([[3.0, 1.0], [1.0, 3.0]])

    def fresh(self, size: int) -> Start:
        """A mixture of binomials in short runs of photons, begun from evenly spaced levels."""
        low, high = np.quantile(levels_of(self._counts), [0.03, 0.97])
        levels = low + (high - low) * (np.arange(size) + 0.5) / size
        shares = np.ones(size) / size
        for _ in range(_ROUNDS):
            levels = levels.clip(0.03, 0.97)
            scores = self._counts @ np.log([1 - levels, levels]) + np.log(shares)
            weights = np.exp(scores - scores.max(axis=1, keepdims=True))
            counts = (weights / weights.sum(axis=1, keepdims=True)).T @ self._counts + 1
            levels, shares = levels_of(counts), counts.sum(axis=1) / counts.sum()
        pace_per_s = np.sqrt(self._scales.photon_rate_hz / 200 / self._scales.burst_s)
        rates = np.full((size, size), pace_per_s / max(size - 1, 1))
        return self._dyes | self._flicker | self._start(levels, shares, rates)

    def faint(self, parts: Collection[str]) -> Start:
        """These parts, so weak that a fit hardly loses by them."""
        each = parameters_of(parts, self._scales, 1)
        faint = {one.name: np.multiply(one.start, 0.1) for one in each if one.name in parts}
        return faint | self._flicker

    def grown(self, smaller: Fit) -> Iterator[Start]:
        """Each level in turn made two; and a new one below all, above all, and in wide gaps."""
        values, size = smaller.values, smaller.size
        levels = smaller.levels
        rates, dyes = smaller.rates_per_s, smaller.loosened()
        slow_per_s = 0.5 / self._scales.burst_s
        # The parts have stood in for what was missing, and must make room.
        narrow = {"spread": min(abs(dyes["spread"]), 0.025)} if "spread" in dyes else {}
        for name in {PAIRS, TAKEOVER} & dyes.keys():
            narrow[name] = min(dyes[name], 0.4 * self._scales.arrivals_per_s)
        for name in {ACCEPTOR_BLINKS, WANDER} & dyes.keys():
            narrow[name] = min(dyes[name], 0.1)
        narrow |= self._flicker
        low, high = levels.min(), levels.max()
        lowest = max(float(values["dark_level"]) + 0.06, low / 2)
        news = [(k, levels[k] + 0.07, -0.07, 0.5) for k in range(size)]
        news += [(int(levels.argmin()), lowest, 0, 0.15)] if low - lowest > 0.07 else []
        news += [(int(levels.argmax()), (high + 1) / 2, 0, 0.15)] if high < 0.85 else []
        order = np.argsort(levels)
        gaps = np.diff(levels[order])
        news += [
            (order[k], levels[order[k]] + gaps[k] / 2, 0, 0.3)
            for k in np.argsort(-gaps)[:2]
            if gaps[k] > 0.16
        ]
        for parent, level, shift, share in news:
            twins = np.append(np.arange(size), parent)
            parted = np.append(np.where(np.arange(size) == parent, 1 - share, 1.0), share)
            more = rates[np.ix_(twins, twins)] * parted
            pace_per_s = 2 * max(rates[parent].sum(), slow_per_s)
            more[parent, -1], more[-1, parent] = share * pace_per_s, (1 - share) * pace_per_s
            moved = np.append(levels + shift * (np.arange(size) == parent), level)
            yield dyes | narrow | self._start(moved, values["first"][twins] * parted, more)
        if not self._scales.two_lasers and values[ACCEPTOR_BLINKS] > LEAST_SHARE:
            # With one laser, what passed for blinks may be a low level.
            share, dark_s = (float(values[ACCEPTOR_BLINKS + end]) for end in ("", "_s"))
            first = np.append(values["first"] * (1 - share), share)
            more = np.pad(rates, (0, 1))
            more[-1, :-1], more[:-1, -1] = values["first"] / dark_s, share / (1 - share) / dark_s
            lit = {
                ACCEPTOR_BLINKS: NEXT_TO_NO_BLINKS / 4,
                DONOR_ONLY: 0.01,
                ACCEPTOR_BLEACHING: 0.01 * slow_per_s,
            }
            yield narrow | lit | self._start(np.append(levels, values["dark_level"]), first, more)

    def like(self, reading: Reading) -> Start:
        """The conformations and rare states of a fit, without those that it has to spare."""
        every, merged = states_of(reading.trial), reading.conformations
        size, rare = merged.levels.size, np.argsort(every.origins)[reading.rare]
        states = every.among(np.append(np.argsort(every.origins)[reading.main], rare))
        levels, first, rates = states.levels, states.first, states.rates_per_s
        levels[:size], first[:size] = merged.levels, merged.first
        rates[:size, :size] = merged.rates_per_s
        return self._start(levels, first / first.sum(), rates)

    def _start(self, levels: Floats, shares: Floats, rates: Floats) -> Start:
        order, size = np.argsort(levels), levels.size
        rates = rates[np.ix_(order, order)][~np.eye(size, dtype=bool)]
        return {
            "efficiencies": self._scales.calibration.efficiency(levels[order]).clip(0.02, 0.98),
            "first": 0.95 * shares[order] + 0.05 / size,
            "rates": rates.clip(0.03 / self._scales.burst_s, None).clip(
                0, fastest_per_s(self._scales) / 4
            ),
        }
