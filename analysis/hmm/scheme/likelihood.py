"""The likelihood of a scheme, and its gradient."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...arrays import Floats, Ints, Numbers
from ...lanes import WIDTH, aligned_zeros
from ..layout import scratch, side_by_side, thread_count
from .powers import Powers
from .recursion import Slopes, Tables, sweep
from .steps import Steps
from .wiring import OUTLETS, SINKS, Scheme, Wiring

# Everything can start afresh with this chance a step, so that no state is ever out of reach.
_LEAST_LOSS = 1e-9
_LEAST_ENTRY = 1e-6
_LEAST_SIGNAL = 0.02
_LEAST_CHANCE = 1e-6
# Sets follow each other in time, since a molecule that comes back makes neighbouring bursts alike.
_SETS = 32
_MOST_SHARES, _CELLS_WORTH_A_SHARE = 16, 100_000
_POSTERIOR_STEPS = 50_000
_ONES = np.ones(WIDTH, np.float32)
_NO_POSTERIOR = np.empty((0, 0), np.float32)


class SchemeLikelihood:
    """Some of the sequences of `steps`, to be scored by schemes of one wiring."""

    def __init__(self, steps: Steps, wiring: Wiring, sequences: Ints | None = None) -> None:
        self.steps, self.wiring = steps, wiring
        self.sequences = np.arange(steps.owners.size) if sequences is None else sequences
        self.n_sequences, self.n_channels = self.sequences.size, steps.strays.shape[1]
        self.n_photons = round(steps.photons[self.sequences].sum())
        self.duration_s = float(steps.durations_s[self.sequences].sum())
        self.has_background = bool(steps.strays.any())
        self.exact_background = steps.exact_background
        self._lengths = np.diff(steps.arrays.offsets)[self.sequences]
        self.n_steps = int(self._lengths.sum())
        starts, origins, self._moves = wiring.move_lists()
        indices = (starts, origins, wiring.groups, wiring.emitters)
        self._indices = [each.astype(np.uint32) for each in indices]
        lights = steps.lights
        self._by_light = np.column_stack([np.ones(lights.size), lights, 1 / (1 + 16 * lights**4)])
        shares = min(self.n_steps * wiring.emitters.size // _CELLS_WORTH_A_SHARE, _MOST_SHARES)
        self._shares = self._cut(max(2 * (shares // 2), 1))
        self.scores = np.empty(0)
        """The log likelihood of each sequence, under the scheme that was scored last."""

    def gradient(self, scheme: Scheme, *, apart: bool = False) -> tuple[float, Scheme]:
        """log L and its gradient; with `apart`, that of each of several separate sets of bursts."""
        prepared = _Prepared(self, scheme)
        parts = self._cut(_SETS) if apart else self._shares
        results: list[Any] = [None] * len(parts)

        def work(numbers: range) -> None:
            for number in numbers:
                results[number] = self._sweep(prepared.tables, parts[number], _NO_POSTERIOR)

        threads = min(thread_count(), len(self._shares), len(parts))
        side_by_side(work, [range(first, len(parts), threads) for first in range(threads)])
        self.scores = np.concatenate([scores for scores, _ in results])
        sums = [np.array(each, np.float64) for each in zip(*(s for _, s in results), strict=True)]
        totals = Slopes(*(each.sum(axis=0, keepdims=True) for each in sums))
        gradient = prepared.gradient(Slopes(*sums) if apart else totals)
        value = float(self.scores.sum()) + prepared.rounding_loss(totals)
        return value, gradient if apart else Scheme(*(part[0] for part in gradient))

    def posteriors(self, scheme: Scheme) -> Iterator[Numbers]:
        """(steps, rows) for one run of the sequences after another."""
        tables, lengths = self.tables(scheme), np.diff(self.steps.arrays.offsets)
        for part in self._cut(self.n_steps // _POSTERIOR_STEPS + 1):
            posterior = np.empty((lengths[part].sum(), self.wiring.emitters.size), np.float32)
            self._sweep(tables, part, posterior)
            yield posterior

    def tables(self, scheme: Scheme) -> Tables:
        return _Prepared(self, scheme).tables

    def _cut(self, count: int) -> list[Ints]:
        """At most `count` runs of sequences, of about the same number of steps."""
        middles = (np.cumsum(self._lengths) - self._lengths / 2) * count // self.n_steps
        return np.split(self.sequences, np.flatnonzero(np.diff(middles)) + 1)

    def _sweep(self, tables: Tables, sequences: Ints, posterior: Numbers) -> tuple[Floats, Slopes]:
        longest, rows = int(self._lengths.max()), tables.first.size
        emitters = tables.log_chances.shape[1] + 1
        work = scratch(
            (longest + 1, rows),
            (longest, rows - SINKS),
            (longest, emitters),
            (4, max(rows, emitters)),
            dtype=np.float32,
        )
        shapes = tables.motion.shape, tables.fate.shape, tables.log_chances.shape[:-1]
        lanes = Slopes(
            *(
                aligned_zeros(*shape, dtype=np.float32)
                for shape in (*shapes, (rows,), (rows,), (1,))
            )
        )
        scores = np.empty(sequences.size)
        sweep(sequences, self.steps.arrays, tables, tuple(work), scores, lanes, posterior)
        summed = ((each.reshape(-1, WIDTH) @ _ONES).reshape(each.shape[:-1]) for each in lanes)
        return scores, Slopes(*summed)._replace(log_chances=lanes.log_chances)


class _Prepared:
    """A scheme as the tables of the recursion, with the way back for their gradient."""

    def __init__(self, of: SchemeLikelihood, scheme: Scheme) -> None:
        self._of, self._scheme = of, scheme
        steps, modes = of.steps, of.wiring.modes
        self._motion = Powers(scheme.motion, steps.step_s, steps.n_gaps)
        self._fate = Powers(np.tensordot(of._by_light, scheme.fate, 1), steps.step_s, steps.n_gaps)
        by_group = self._fate.values[steps.fate_classes]
        lines = by_group[:, :, :modes].reshape(len(by_group), -1, modes + OUTLETS)
        fate = np.concatenate([lines, by_group[:, 0, modes:-1]], axis=1)
        fate[..., -1] += _LEAST_LOSS

        # A correction never takes the background past all of the light.
        strays = steps.strays * scheme.background_scale
        self._cut = np.maximum(strays.sum(axis=1, keepdims=True) / (1 - _LEAST_SIGNAL), 1.0)
        self._strays = strays / self._cut
        self._signal = 1 - self._strays.sum(axis=1)
        self._chances = self._signal[:, None, None, None] * scheme.emission
        self._chances += self._strays[:, None, :, None] + _LEAST_CHANCE

        self._exact = Slopes(
            self._motion.values.reshape(steps.n_gaps, -1)[:, of._moves],
            fate,
            np.log(self._chances),
            scheme.first + _LEAST_ENTRY**2,
            scheme.entry + _LEAST_ENTRY,
            scheme.wander,
        )
        # Tiny chances would make subnormal products, which are slow.
        self._rounded = Slopes(
            *(np.where(np.abs(each) < 1e-13, 0, each).astype(np.float32) for each in self._exact)
        )
        weights = of.wiring.weights.astype(np.float32)[None]
        single = [np.ascontiguousarray(each) for each in self._rounded]
        self.tables = Tables._make([*of._indices, *single[:-1], weights, single[-1]])

    def rounding_loss(self, slopes: Slopes) -> float:
        """Every step repeats the tables' rounding, so it adds up. To first order it is known."""
        trios = zip(slopes, self._exact, self._rounded, strict=True)
        return sum(float(np.vdot(slope, exact - rounded)) for slope, exact, rounded in trios)

    def gradient(self, slopes: Slopes) -> Scheme:
        """Both have the sets as their first axis."""
        of, scheme, sets = self._of, self._scheme, len(slopes.first)
        steps, modes = of.steps, of.wiring.modes
        motion = np.zeros((steps.n_gaps, sets, scheme.motion.size))
        motion[..., of._moves] = slopes.motion.swapaxes(0, 1)

        gaps, lights = steps.fate_classes
        fate = np.zeros((steps.n_gaps, sets, *self._fate.values.shape[1:]))
        by_class = slopes.fate.swapaxes(0, 1)
        lines = by_class[:, :, :-SINKS].reshape(gaps.size, sets, -1, modes, modes + OUTLETS)
        fate[gaps, :, lights, :, :modes] = lines
        fate[gaps, :, lights, 0, modes:-1] = by_class[:, :, -SINKS:]

        d_chances = slopes.log_chances / self._chances
        d_strays = d_chances.sum(axis=(2, 4))
        d_strays -= np.tensordot(d_chances, scheme.emission, 3)[..., None]
        through_cut = (d_strays * self._strays).sum(axis=-1, keepdims=True) / (1 - _LEAST_SIGNAL)
        d_strays = (d_strays - through_cut * (self._cut > 1)) / self._cut
        return Scheme(
            self._motion.rate_gradient(motion.reshape(steps.n_gaps, sets, *scheme.motion.shape)),
            np.einsum("lb,sl...->sb...", of._by_light, self._fate.rate_gradient(fate)),
            np.tensordot(self._signal, d_chances, (0, 1)),
            slopes.first,
            slopes.entry,
            slopes.wander,
            (d_strays * steps.strays).sum(axis=1),
        )
