"""The model in which every level and every rate is free."""

import numpy as np

from ..arrays import Floats, Numbers
from .likelihood import Parameters
from .parameters import BACKGROUND, RATE, SHARES, Model, Parameter, background


def levels_of(emission: Floats) -> Floats:
    return emission[..., 1] / np.maximum(emission[..., 0] + emission[..., 1], 1e-300)


def off_diagonal(entries: Numbers, states: int) -> Numbers:
    """(..., states, states), from the entries beside the diagonal row by row."""
    matrix = np.zeros((*entries.shape[:-1], states, states), entries.dtype)
    matrix[..., ~np.eye(states, dtype=bool)] = entries
    return matrix


class FreeModel(Model):
    def __init__(self, states: int, channels: int) -> None:
        self.states = states
        rates, even = np.ones(states * (states - 1)), np.ones((states, channels))
        super().__init__(
            [
                Parameter("rates", RATE, rates, lambda seen: 4 * seen.duration_s / states),
                Parameter(
                    "emission", SHARES, even, lambda seen: 4 * max(seen.n_photons, 1) / states
                ),
                Parameter("first", SHARES, even[:, 0], lambda seen: 4 * seen.n_sequences),
                background(channels),
            ]
        )

    def unpack(self, theta: Numbers) -> Parameters:
        values = self.values(theta)
        rates = off_diagonal(values["rates"], self.states)
        return Parameters(rates, values["emission"], values["first"], values[BACKGROUND])

    def theta_of(self, model: Parameters) -> Floats:
        rates = model.kinetics[~np.eye(self.states, dtype=bool)]
        return self.pack(dict(zip(self.parameters, (rates, *model[1:]), strict=True)))
