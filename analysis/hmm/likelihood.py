"""The likelihood of photon colours, given their arrival times, and its gradient."""

from typing import NamedTuple, Self

import numpy as np

from ..arrays import Bytes, Floats, Ints
from ..bursts.camera import CameraCounts
from ..bursts.data import BinnedBursts, Bursts
from ..lanes import WIDTH, aligned_zeros, kernel
from .chains import SERIES_TERMS, mode_changes, stepped_chain, timed_chain, viterbi
from .emissions import count_gradient, emit_counts, emit_photons, photon_gradient
from .layout import Layout, scratch
from .spectrum import Spectrum

_PADDING_CHANNEL = 255


class Parameters(NamedTuple):
    """A model, or the gradient with respect to one. All may have the same leading axes."""

    kinetics: Floats
    """(states, states): rates per second. The diagonal is ignored."""
    emission: Floats
    """(states, channels)."""
    first: Floats
    background_scale: Floats
    """(channels,): the factor by which the estimated background is corrected."""

    def level_order(self) -> Ints:
        return np.argsort(np.arctan2(self.emission[:, 1], self.emission[:, 0]), kind="stable")

    def sorted_by_level(self) -> "Parameters":
        order = self.level_order()
        return self._replace(
            kinetics=self.kinetics[np.ix_(order, order)],
            emission=self.emission[order],
            first=self.first[order],
        )


class _Data(NamedTuple):
    """Arrays arranged by a Layout. Those of the other kind of likelihood are empty."""

    group_offsets: Ints
    lengths: Floats
    mix: Floats
    shares: np.ndarray
    gaps_s: Floats = np.empty((0, WIDTH))
    longest_gaps_s: Floats = np.empty(0)
    channels: Bytes = np.empty((0, WIDTH), np.uint8)
    counts: np.ndarray = np.empty((0, 0, WIDTH), np.float32)


class _Model(NamedTuple):
    emission: Floats
    first: Floats
    scale: Floats
    transition: Floats
    weights: Floats = np.empty((0, 0, 0))
    right: Floats = np.empty((0, 0))
    left: Floats = np.empty((0, 0))
    series: Floats = np.empty((0, SERIES_TERMS))
    pairs: int = 0


@kernel
def _sweep(
    groups: Ints,
    data: _Data,
    model: _Model,
    work: tuple[Floats, Floats, Floats, Floats, Floats],
    scales: Floats,
    sums: tuple[Floats, Floats, Floats],
    matrix_sums: tuple[Floats, Floats],
    path: Bytes,
) -> None:
    """Score the groups: their gradient or, if there is a `path` to fill, their Viterbi paths."""
    emitted, predicted, history, per_step, small = work
    emission, first, scale = model.emission, model.first, model.scale
    timed = data.channels.size > 0
    for group in groups:
        slot = group % len(sums[0])
        total, d_first, d_scale = sums[0][slot], sums[1][slot], sums[2][slot]
        d_kinetics, d_emission = matrix_sums[0][slot], matrix_sums[1][slot]
        start, stop = data.group_offsets[group], data.group_offsets[group + 1]
        lengths, mix, shares = (
            data.lengths[group : group + 1],
            data.mix[group],
            data.shares[start:stop],
        )
        gaps_s, channels, counts = (
            data.gaps_s[start:stop],
            data.channels[start:stop],
            data.counts[start:stop],
        )
        if timed:
            emit_photons(channels, shares, mix, emission, scale, emitted)
            mode_changes(
                gaps_s, data.longest_gaps_s[start:stop], model.series, model.pairs, per_step
            )
        else:
            emit_counts(counts, shares, mix, emission, scale, emitted, per_step, total)
        if path.size:
            viterbi(
                lengths, first, model.transition, model.weights, per_step,
                emitted, predicted, small, total, path[start:stop],
            )  # fmt: skip
        elif timed:
            timed_chain(
                gaps_s, lengths, first, model.right, model.left, model.pairs, per_step,
                emitted, predicted, history, scales, small, total, d_first, d_kinetics,
            )  # fmt: skip
            photon_gradient(channels, shares, mix, emission, scale, emitted, d_emission, d_scale)
        else:
            stepped_chain(
                stop - start, lengths, first, model.transition,
                emitted, predicted, history, scales, small, total, d_first, d_kinetics,
            )  # fmt: skip
            count_gradient(
                counts, shares, mix, emission, scale, emitted, per_step, d_emission, d_scale
            )


class Likelihood:
    """Bursts made ready to score any number of models."""

    step_s: float | None = None
    """None where each photon is a step of its own."""
    exact_background = False

    def __init__(self, layout: Layout, data: _Data, background_hz: Floats) -> None:
        self._layout, self._data = layout, data
        self.n_sequences = layout.starts.size
        self.n_channels = background_hz.shape[1]
        self.has_background = bool(background_hz.any())
        self.n_photons = 0
        self.duration_s = 0.0

    @classmethod
    def of(cls, bursts: Bursts | BinnedBursts, background_shares: Floats) -> Self:
        """`background_shares` has one entry for each photon or bin. NaN hides a photon's colour."""
        if isinstance(bursts, Bursts):
            return cls._of_photons(bursts, background_shares)
        return cls._of_counts(bursts, background_shares)

    @classmethod
    def _of_photons(cls, bursts: Bursts, background_shares: Floats) -> Self:
        layout = Layout(bursts.offsets)
        gaps_s = np.diff(bursts.ticks, prepend=0) * bursts.clock_s
        gaps_s[layout.starts] = 0.0
        arranged = layout.arrange(gaps_s, np.float64)
        hidden = np.isnan(background_shares)
        shares, channels = background_shares, bursts.channels
        if hidden.any():
            shares = np.where(hidden, 0.0, shares)
            channels = np.where(hidden, np.uint8(_PADDING_CHANNEL), channels)
        data = _common_data(layout, bursts.background_hz, shares)._replace(
            gaps_s=arranged,
            longest_gaps_s=arranged.max(axis=1),
            channels=layout.arrange(channels, np.uint8, _PADDING_CHANNEL),
        )
        self = cls(layout, data, bursts.background_hz)
        self.n_photons = hidden.size - int(np.count_nonzero(hidden))
        self.duration_s = max(float(gaps_s.sum()), bursts.clock_s)
        return self

    @classmethod
    def _of_counts(cls, bins: BinnedBursts, background_shares: Floats) -> Self:
        """The state is taken to change only between bins."""
        layout = Layout(bins.offsets)
        counts = np.stack([layout.arrange(column, np.float32) for column in bins.counts.T], axis=1)
        data = _common_data(layout, bins.background_hz, background_shares)._replace(counts=counts)
        self = cls(layout, data, bins.background_hz)
        self.step_s, self.exact_background = bins.bin_s, isinstance(bins, CameraCounts)
        self.n_photons = round(bins.counts.sum())
        self.duration_s = len(bins.counts) * bins.bin_s
        return self

    def gradient(self, parameters: Parameters, *, apart: bool = False) -> tuple[float, Parameters]:
        """log L and its gradient; with `apart`, that of each of many separate sets of bursts."""
        model, spectrum = self._prepare(parameters)
        total, *sums = self._run(model, np.empty((0, WIDTH), np.uint8))
        if apart:
            sums = [np.moveaxis(part, -1, 1) for part in sums]
            sums = [part.reshape(len(part) * WIDTH, *part.shape[2:]) for part in sums]
            sums = [part[: self.n_sequences] for part in sums]
        else:
            sums = [part.sum(axis=0).sum(axis=-1) for part in sums]
        d_first, d_scale, d_kinetics, d_emission = sums
        if self.step_s is None:
            d_kinetics = spectrum.rate_gradient(d_kinetics)
        else:
            d_kinetics = spectrum.rate_gradient_from_steps(d_kinetics, self.step_s)
        return float(total.sum()), Parameters(d_kinetics, d_emission, d_first, d_scale)

    def viterbi(self, parameters: Parameters) -> tuple[float, Bytes]:
        """The joint log probability of the data and their likeliest path, and that path."""
        model, spectrum = self._prepare(parameters)
        if self.step_s is None:
            model = model._replace(weights=spectrum.mode_weights())
        path = np.empty((self._layout.n_rows, WIDTH), np.uint8)
        total = self._run(model, path)[0]
        return float(total.sum()), self._layout.restore(path)

    def first_states(self, parameters: Parameters) -> Floats:
        """(bursts, states): the chance, given all its photons, that a burst began in a state."""
        model, no_path = self._prepare(parameters)[0], np.empty((0, WIDTH), np.uint8)
        slopes = self._run(model, no_path, self._layout.n_groups)[1]
        by_lane = np.moveaxis(slopes, -1, 1).reshape(-1, model.first.size)
        return by_lane[self._layout.first_lanes] * model.first

    def _prepare(self, parameters: Parameters) -> tuple[_Model, Spectrum]:
        emission, first, scale = (np.array(part, np.float64, order="C") for part in parameters[1:])
        first /= first.sum()
        spectrum = Spectrum(parameters.kinetics)
        if self.step_s is not None:
            return _Model(emission, first, scale, spectrum.transition(self.step_s)), spectrum
        return _Model(
            emission,
            first,
            scale,
            np.eye(first.size),
            right=spectrum.right,
            left=spectrum.left,
            series=spectrum.series,
            pairs=spectrum.pairs,
        ), spectrum

    def _run(self, model: _Model, path: Bytes, slots: int = 0) -> list[Floats]:
        layout, states, timed = self._layout, model.first.size, self.step_s is None
        slots, steps = slots or layout.n_slots, layout.longest
        sums = tuple(aligned_zeros(slots, size) for size in (1, states, self.n_channels))
        kinetics_shape = (states + 2, states - 1) if timed else (states, states)
        matrix_sums = (
            aligned_zeros(slots, *kinetics_shape),
            aligned_zeros(slots, *model.emission.shape),
        )

        def work(groups: Ints) -> None:
            *arrays, scales = scratch(
                (steps, states),
                (steps, states),
                (steps, states - timed),
                (steps, states - timed),
                (5, states),
                (steps,),
            )
            _sweep(groups, self._data, model, tuple(arrays), scales, sums, matrix_sums, path)

        layout.run(work)
        return [*sums, *matrix_sums]


def _common_data(layout: Layout, background_hz: Floats, shares: Floats) -> _Data:
    mix = background_hz / np.maximum(background_hz.sum(axis=1, keepdims=True), 1e-300)
    return _Data(
        layout.group_offsets,
        layout.lengths,
        layout.arrange_bursts(mix),
        layout.arrange(shares, np.float32),
    )
