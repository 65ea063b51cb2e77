"""The E-step and the Viterbi path of the published, binned HMMs."""

from typing import NamedTuple

import numpy as np

from ..arrays import Bytes, Floats, Ints
from ..bursts.data import BinnedBursts
from ..hmm.chains import stepped_chain, viterbi
from ..hmm.layout import Layout, scratch
from ..lanes import WIDTH, add_to, aligned_zeros, exp, kernel, load, maximum, spread, store
from .densities import DENSITIES, Moments


class BinnedModel(NamedTuple):
    density: Floats
    """(rows, states), with the levels in the first row."""
    transition: Floats
    """[from, to]: chances from one bin to the next."""
    first: Floats


class Expectation(NamedTuple):
    log_likelihood: float
    moments: Moments
    d_transition: Floats
    d_first: Floats


@kernel
def _emit(
    x: Floats, keys: Ints, terms: tuple[Floats, Floats, Floats], emitted: Floats, total: Floats
) -> None:
    """Each step's densities are divided by the largest, whose logarithm goes to `total`."""
    linear, quadratic, table = terms
    for step in range(x.shape[0]):
        for q in range(linear.size):
            for lane in range(WIDTH):
                emitted[step, q, lane] = table[np.uint64(keys[step, lane]), q]
    for step in range(x.shape[0]):
        value, largest = load(x, step), spread(-1e300)
        for q in range(linear.size):
            log_density = load(emitted, (step, q)) + value * (value * quadratic[q] + linear[q])
            store(emitted, (step, q), log_density)
            largest = maximum(largest, log_density)
        add_to(total, 0, largest)
        for q in range(linear.size):
            store(emitted, (step, q), exp(load(emitted, (step, q)) - largest))


@kernel
def _sweep(
    groups: Ints,
    data: tuple[Ints, Floats, Floats, Ints],
    terms: tuple[Floats, Floats, Floats],
    transition: Floats,
    first: Floats,
    work: tuple[Floats, Floats, Floats, Floats, Floats],
    scales: Floats,
    sums: tuple[Floats, Floats, Floats, Floats, Floats],
    path: Bytes,
) -> None:
    """Add up the groups' expectations or, if there is a `path` to fill, find their paths."""
    group_offsets, all_lengths, all_x, all_keys = data
    emitted, posterior, predicted, filtered, small = work
    no_weights = np.empty((0, 0, 0))
    for group in groups:
        slot = group % len(sums[0])
        total, d_first, d_transition = sums[0][slot], sums[1][slot], sums[2][slot]
        powers, by_key = sums[3][slot], sums[4][slot % len(sums[4])]
        start, stop = group_offsets[group], group_offsets[group + 1]
        lengths, x, keys = all_lengths[group : group + 1], all_x[start:stop], all_keys[start:stop]
        _emit(x, keys, terms, emitted, total)
        if path.size:
            viterbi(
                lengths, first, transition, no_weights, filtered,
                emitted, predicted, small, total, path[start:stop],
            )  # fmt: skip
            continue
        for step in range(stop - start):
            for q in range(first.size):
                store(posterior, (step, q), load(emitted, (step, q)))
        stepped_chain(
            stop - start, lengths, first, transition,
            emitted, predicted, filtered, scales, small, total, d_first, d_transition,
        )  # fmt: skip
        for step in range(stop - start):
            value = load(x, step)
            for q in range(first.size):
                weight = load(posterior, (step, q)) * load(emitted, (step, q))
                store(posterior, (step, q), weight)
                add_to(powers, (0, q), weight * value)
                add_to(powers, (1, q), weight * value * value)
                for lane in range(WIDTH):
                    by_key[np.uint64(keys[step, lane]), q] += posterior[step, q, lane]


class BinnedLikelihood:
    """Bins made ready to score any number of models."""

    def __init__(self, bins: BinnedBursts, method: str) -> None:
        self.density = DENSITIES[method](bins.counts)
        self._layout = layout = Layout(bins.offsets)
        x, keys = self.density.x, self.density.keys
        arranged = layout.arrange(x, np.float64), layout.arrange(keys, np.int64)
        self._data = (layout.group_offsets, layout.lengths, *arranged)

    def expect(self, model: BinnedModel) -> Expectation:
        """The E-step. The expected numbers of steps are `transition * d_transition`."""
        log_likelihood, (*laned, by_key) = self._run(model, np.empty((0, WIDTH), np.uint8))
        d_first, d_transition, powers = (part.sum(axis=0).sum(axis=-1) for part in laned)
        moments = Moments(powers[0], powers[1], by_key.sum(axis=0))
        return Expectation(log_likelihood, moments, d_transition, d_first)

    def viterbi(self, model: BinnedModel) -> tuple[float, Bytes]:
        """The joint log density of the bins and their likeliest path, and that path."""
        path = np.empty((self._layout.n_rows, WIDTH), np.uint8)
        return self._run(model, path)[0], self._layout.restore(path)

    def _run(self, model: BinnedModel, path: Bytes) -> tuple[float, list[Floats]]:
        layout, states = self._layout, model.first.size
        terms = self.density.terms(model.density)
        shapes = (1,), (states,), (states, states), (2, states)
        # Counts that are not whole numbers give a key for every bin. Then one slot must do.
        few_keys = terms[2].size * layout.n_slots <= 1 << 20
        by_key = np.zeros((layout.n_slots if few_keys else 1, *terms[2].shape))
        sums = (*(aligned_zeros(layout.n_slots, *shape) for shape in shapes), by_key)
        chances = np.ascontiguousarray(model.transition), np.ascontiguousarray(model.first)

        def work(groups: Ints) -> None:
            *arrays, scales = scratch(
                *[(layout.longest, states)] * 4, (2, states), (layout.longest,)
            )
            _sweep(groups, self._data, terms, *chances, tuple(arrays), scales, sums, path)

        if few_keys:
            layout.run(work)
        else:
            work(np.arange(layout.n_groups))
        return float(sums[0].sum()) + self.density.constant, list(sums[1:])
