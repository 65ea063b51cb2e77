"""Where the climbs of a ring begin. The phase, above all, has local optima."""

from itertools import product

import numpy as np

from ..hmm.free_model import levels_of
from ..hmm.likelihood import Parameters
from .models import RingModel, RingNumbers

_PHASES = 4
# Below this a level may belong to molecules without an acceptor, not to the ring.
_DARK_EFFICIENCY = 0.08


class Guesses:
    """Rings that span the levels of a fitted free model, and step at its pace."""

    def __init__(self, model: RingModel, free: Parameters, fastest_per_s: float) -> None:
        self._model, self._free = model, free
        efficiencies = model.calibration.efficiency(levels_of(free.emission)).clip(0.02, 0.98)
        dark = efficiencies <= _DARK_EFFICIENCY
        lit = efficiencies[~dark]
        spans = {(lit.min(), lit.max())} if lit.size > 1 else set()
        if lit.size < 3:
            spans.add((efficiencies.min(), efficiencies.max()))
        self._spans = sorted(spans)

        slowest_per_s, exits_per_s = model.most_exchange_per_s, free.kinetics.sum(axis=1)
        self._pace_per_s = float(free.first @ exits_per_s.clip(slowest_per_s, fastest_per_s))
        darken_per_s = free.first[~dark] @ free.kinetics[np.ix_(~dark, dark)].sum(axis=1)
        recover_per_s = exits_per_s[dark].max(initial=0)
        self.may_blink = bool(recover_per_s > 2 * slowest_per_s)
        """Whether a dark state is left faster than new molecules arrive."""
        dark_roots = np.sqrt([0.05 * slowest_per_s, darken_per_s + 1, recover_per_s + 1])
        self._sample = dict(zip(("bleach", "darken", "recover"), dark_roots, strict=True))
        self._sample |= {"dark_level": 0.3, "exchange": 0.4}

    def single_steps(self) -> list[RingNumbers]:
        n = self._model.positions
        return self._at_all_phases(np.where(np.arange(1, n) == 1, 1.0, 0.1 / n))

    def any_steps(self) -> list[RingNumbers]:
        """Jumps of every size, mostly one way round. None if that is nothing new."""
        n = self._model.positions
        return self._at_all_phases(np.where(np.arange(1, n) <= n / 2, 1.0, 0.1)) if n > 4 else []

    def like(self, fitted: RingNumbers) -> RingNumbers:
        """A fitted ring, with the classes of the sample and its rates loosened from zero."""
        rates, classes = fitted["jumps"] ** 2, np.abs(fitted["classes"]).clip(0.12)
        jumps = np.sqrt(rates + 0.002 * rates.sum())
        return fitted | self._sample | {"jumps": jumps, "classes": classes}

    def _at_all_phases(self, jumps: np.ndarray) -> list[RingNumbers]:
        n, known_phase = self._model.positions, self._model.known[2]
        if known_phase is None:
            ways = [((k + 0.5) * 2 * np.pi / n / _PHASES, jumps) for k in range(_PHASES)]
        else:
            # At a known phase the two senses are different hills.
            ways = [(known_phase, jumps), (known_phase, jumps[::-1])]
        guesses = []
        for (low, high), (phase, shares) in product(self._spans, ways):
            heights = (1 - np.cos(phase + 2 * np.pi * np.arange(n) / n)) / 2
            nearest, farthest = (1 / high - 1) ** (1 / 3), (1 / low - 1) ** (1 / 3)
            span = max(farthest - nearest, 0.05) / np.ptp(heights)
            near = max(nearest - span * heights.min(), 0.05)
            guesses.append(
                {
                    "near": np.sqrt(near),
                    "far": np.sqrt(near + span),
                    "phase": phase,
                    "jumps": np.sqrt(1.5 * self._pace_per_s * shares / shares.sum()),
                    "classes": np.array([0.5, 0.4]),
                    "background": np.log(self._free.background_scale),
                    **self._sample,
                }
            )
        return guesses
