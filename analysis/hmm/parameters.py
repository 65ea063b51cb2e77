"""Named parameters. A model declares each once; packing, gradients and intervals follow.

Rates are squares and shares are squared sines of the free numbers. So there are no bounds, a
rate of zero is an ordinary maximum, and the error of each number hardly depends on its value.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, Numbers


def shares_of_angles(angles: Numbers) -> Numbers:
    """n shares that sum to 1 from n - 1 angles. The first angle sets share 1 against share 0."""
    sines = np.sin(angles) ** 2
    ones = np.ones((*angles.shape[:-1], 1))
    left = np.cumprod((1 - sines)[..., ::-1], axis=-1)[..., ::-1]
    return np.concatenate([ones, sines], axis=-1) * np.concatenate([left, ones], axis=-1)


def angles_of_shares(shares: Floats) -> Floats:
    so_far = np.cumsum(shares, axis=-1)[..., 1:]
    return np.arcsin(np.sqrt(shares[..., 1:] / np.maximum(so_far, 1e-300)).clip(0, 1))


def share_limits(angle_limits: Floats) -> Floats:
    """The range of sin² over an interval of angles."""
    centre = np.arcsin(np.abs(np.sin(angle_limits.mean(axis=-1, keepdims=True))))
    offsets = angle_limits - angle_limits.mean(axis=-1, keepdims=True)
    return np.sin((centre + offsets).clip(0, np.pi / 2)) ** 2


def square_limits(root_limits: Floats) -> Floats:
    """The range of x² over an interval of x."""
    squares = np.sort(root_limits**2, axis=-1)
    squares[..., 0] *= root_limits[..., 0] * root_limits[..., 1] > 0
    return squares


class Transform(NamedTuple):
    """From free numbers to a value, and back. `value` must be analytic and keep leading axes."""

    value: Callable[[Any], Any]
    free: Callable[[Any], Any]
    angular: bool = False
    """Whether the free number is an angle, which meets a bound every quarter turn."""


PLAIN = Transform(np.asarray, np.asarray)
RATE = Transform(np.square, np.sqrt)
FACTOR = Transform(np.exp, np.log)
SHARES = Transform(shares_of_angles, angles_of_shares)


def between(low: float, high: float, *, power: int = 2) -> Transform:
    """Near `low` it grows as this power of the free number. With 1 it has a sign, too."""
    return Transform(
        lambda angle: low + (high - low) * np.sin(angle) ** power,
        lambda value: np.arcsin(np.clip((value - low) / (high - low), 0, 1) ** (1 / power)),
        angular=True,
    )


def log_between(low: float, high: float) -> Transform:
    inner = between(np.log(low), np.log(high))
    return Transform(
        lambda x: np.exp(inner.value(x)), lambda value: inner.free(np.log(value)), True
    )


class Parameter(NamedTuple):
    name: str
    transform: Transform
    start: ArrayLike
    """The usual starting value, which also sets the shape."""
    information: Callable[[Any], Any]
    """Roughly the curvature of this likelihood in the free numbers, were the states visible."""
    precision: float = 0.0
    """1/variance of a Gaussian prior on the free numbers, about `centre`."""
    centre: ArrayLike = 0.0
    fitted: bool = True
    """If not, it stays at its start."""


BACKGROUND = "background"
# How well the background is known before the fit refines it, as a relative error.
BACKGROUND_ERROR = 0.1


def background(channels: int) -> Parameter:
    """The factors that correct each channel's estimated background. Every model has them."""
    precision = BACKGROUND_ERROR**-2
    return Parameter(BACKGROUND, FACTOR, np.ones(channels), lambda _: precision, precision)


class Model:
    """A map from `theta`, the free numbers of all fitted parameters, to what a likelihood takes."""

    reach = np.inf
    """The most by which one step of a climb may change any free number."""

    def __init__(self, parameters: Iterable[Parameter]) -> None:
        self.parameters = {each.name: each for each in parameters}
        self._starts = {
            name: np.asarray(each.transform.free(np.asarray(each.start, np.float64)))
            for name, each in self.parameters.items()
        }
        self.places: dict[str, slice] = {}
        self.size = 0
        for name in (name for name, each in self.parameters.items() if each.fitted):
            self.places[name] = slice(self.size, self.size + self._starts[name].size)
            self.size = self.places[name].stop
        self.n_free = self.size - self._starts[BACKGROUND].size

    def unpack(self, theta: Numbers) -> Any:
        """It is differentiated by a complex step, so must be analytic and keep leading axes."""
        raise NotImplementedError

    def witnessed(self, theta: Numbers) -> Numbers:
        """The log likelihood of whatever else was measured. It is differentiated likewise."""
        return np.zeros(theta.shape[:-1], theta.dtype)

    def free(self, theta: Numbers, name: str) -> Numbers:
        """A parameter's free numbers, in which its interval is symmetric."""
        start = self._starts[name]
        if name in self.places:
            return theta[..., self.places[name]].reshape((*theta.shape[:-1], *start.shape))
        return np.zeros((*theta.shape[:-1], *start.shape), theta.dtype) + start

    def values(self, theta: Numbers) -> dict[str, Numbers]:
        return {
            name: each.transform.value(self.free(theta, name))
            for name, each in self.parameters.items()
        }

    def pack(self, values: Mapping[str, Any], **free: ArrayLike) -> Floats:
        """`theta` from values or free numbers. What is not named takes its usual start."""
        given = {
            name: self.parameters[name].transform.free(np.asarray(values[name]))
            for name in self.places.keys() & values.keys()
        }
        numbers = self._starts | given | free
        return self.laid_out(lambda each: numbers[each.name])

    def laid_out(self, of: Callable[[Parameter], Any]) -> Floats:
        """Something of each fitted parameter, in the order of `theta`."""
        numbers = np.empty(self.size)
        for name, place in self.places.items():
            numbers[place].reshape(self._starts[name].shape)[...] = of(self.parameters[name])
        return numbers
