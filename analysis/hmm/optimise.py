"""Climbing a likelihood by quasi-Newton steps, for any way of tying its parameters."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Numbers
from ..criteria import LEAST_SETS
from ..intervals import Z95
from .parameters import BACKGROUND, Model

# What no amount of data removes from the background's error: in simulations the photons' shares
# of it are off by about this much.
_SYSTEMATIC_BACKGROUND_ERROR = 0.03
# A camera's pedestal is exact, but its share of a bin rests on that bin's noisy brightness.
_SYSTEMATIC_PEDESTAL_ERROR = 0.005
_STEP = 1e-30
# The precision of a prior that leaves no freedom.
_EXACT = 1e8


def _flat(parts: Any, leading: tuple[int, ...]) -> NDArray[Any]:
    return np.concatenate([part.reshape(*leading, -1) for part in parts], axis=-1)


def _complex_steps(theta: Floats) -> NDArray[np.complex128]:
    """Row k of f(this) has f as its real part, and df/dθ_k times _STEP as its imaginary."""
    return theta + 1j * _STEP * np.eye(theta.size)


@dataclass(frozen=True, slots=True)
class Uncertainty:
    """The error of a fitted `theta`, to carry over to whatever follows from it."""

    theta: Floats
    root: Floats
    """Its product with its transpose is the covariance, if the model is right."""
    pulls: Floats
    """How far each separate set of bursts moves `theta`, whether the model is right or not."""
    systematic: Floats
    """How far the systematic error of the background moves it."""

    def interval(self, function: Callable[[Any], Any]) -> Floats:
        """(..., 2): the 95 % limits of an analytic function, by the larger of the two errors."""
        stepped = np.moveaxis(function(_complex_steps(self.theta)), 0, -1)
        slopes = stepped.imag / _STEP
        error = np.maximum(
            np.linalg.norm(slopes @ self.root, axis=-1),
            np.linalg.norm(slopes @ self.pulls.T, axis=-1),
        )
        error = np.hypot(error, slopes @ self.systematic)
        return stepped.real[..., :1] + Z95 * error[..., None] * np.array([-1.0, 1.0])

    def limits(self, model: Model, name: str) -> Floats:
        """(..., 2): those of one parameter, whose interval is symmetric in its free numbers."""
        low, high = np.moveaxis(self.interval(lambda theta: model.free(theta, name)), -1, 0)
        transform = model.parameters[name].transform
        free = np.linspace(low, high, 65)
        if transform.angular:
            # The bounds themselves, where the interval reaches them.
            free = np.concatenate([free, (np.round(free / np.pi * 2) * np.pi / 2).clip(low, high)])
        values = np.abs(transform.value(free))
        return np.stack([values.min(axis=0), values.max(axis=0)], axis=-1)


class Optimiser:
    """One start on its way to a maximum. It can be paused, compared and resumed.

    BFGS needs tens of passes where EM needs thousands. Its first curvature comes free with
    the gradient, as the scatter of the gradients of separate bursts. The likelihood's `gradient`
    takes a named tuple of arrays and returns one; `apart` asks for that of each set of bursts.
    """

    def __init__(
        self, likelihood: Any, model: Model, theta: Floats, inverse: Numbers | None = None
    ) -> None:
        self.likelihood, self.model = likelihood, model
        self.theta: Floats = theta
        self._background = model.places[BACKGROUND]
        self._prior = model.laid_out(lambda each: each.precision)
        self._centre = model.laid_out(lambda each: each.centre)
        self._information = model.laid_out(lambda each: each.information(likelihood))
        self._exact_background = getattr(likelihood, "exact_background", False)
        if self._exact_background:
            self._prior[self._background] = self._information[self._background] = _EXACT
        if inverse is None:
            self._restart()
        else:
            self.inverse: Numbers = inverse
            self._begin()
        self.gains: list[float] = []
        self.converged = False

    def _begin(self) -> None:
        self.value, self._slope = self._score(self.theta)

    @cached_property
    def _slope(self) -> Floats:
        self.value, slope = self._score(self.theta)
        return slope

    def _doubt(self, theta: Floats) -> float:
        """What the priors take from log L."""
        return 0.5 * float(self._prior @ (theta - self._centre) ** 2)

    @property
    def parameters(self) -> Any:
        return self.model.unpack(self.theta)

    @property
    def log_likelihood(self) -> float:
        """Without the priors, which `value` includes."""
        return self.value + self._doubt(self.theta)

    def advance(self, steps: int, tolerance: float, *, needed: float = -np.inf) -> Self:
        """Go on until less than `tolerance` is left to gain, or `needed` is out of reach."""
        self.converged = False
        restarted = False
        for _ in range(steps):
            direction = self.inverse @ self._slope
            promise = 0.5 * float(direction @ self._slope)
            last_gains = sum(self.gains[-2:]) if self.gains else np.inf
            if promise < 1e-3 * tolerance or max(promise, last_gains) < tolerance:
                self.converged = True
                break
            if len(self.gains) >= 3 and self.value + 20 * sum(self.gains[-3:]) < needed:
                break
            if self._step(direction):
                restarted = False
            elif restarted:
                self.converged = promise < 100 * tolerance
                break
            else:
                self._restart()
                restarted = True
        return self

    def moved_to(self, likelihood: Any) -> "Optimiser":
        """Go on from here on more or finer data, keeping what was learnt of the curvature."""
        shrink = self.likelihood.n_photons / likelihood.n_photons
        return Optimiser(likelihood, self.model, self.theta, shrink * self.inverse)

    def finish(self, tolerance: float = 1e-4, rounds: int = 4) -> "Uncertainty":
        """End the climb with the true curvature, which also says how well `theta` is known.

        A direction that the data leave open gets a huge variance.
        """
        scale = self._information**-0.5
        for _ in range(rounds):
            values, vectors = np.linalg.eigh(self._curvature(scale))
            root = scale[:, None] * vectors / np.sqrt(np.abs(values).clip(1e-9))
            self.inverse, before = root @ root.T, self.value
            if values[0] < -1e-4:
                # A saddle, as where a rate is zero but should not be: step off it.
                away = root[:, 0] * (1 if root[:, 0] @ self._slope >= 0 else -1)
                self._step(away)
            self.advance(100, tolerance)
            if self.value - before < max(0.02, 20 * tolerance):
                break
        else:
            self.converged = self.value - before < 100 * tolerance
        return self.uncertainty(root)

    def uncertainty(self, root: Numbers) -> "Uncertainty":
        """`root` times its transpose is the inverse of the curvature."""
        slopes = self._score(self.theta, apart=True)[1]
        covariance = root @ root.T
        pulls = (slopes - slopes.mean(axis=0)) @ covariance
        pulls *= np.sqrt(len(slopes) / (len(slopes) - 1)) if len(slopes) >= LEAST_SETS else 0
        # How the best fit follows when the backgrounds of all channels are moved alike.
        with_background = covariance[:, self._background]
        response = with_background @ np.linalg.pinv(with_background[self._background])
        error = (
            _SYSTEMATIC_PEDESTAL_ERROR if self._exact_background else _SYSTEMATIC_BACKGROUND_ERROR
        )
        systematic = error * response.sum(axis=1)
        return Uncertainty(self.theta, root, pulls, systematic)

    def _curvature(self, scale: Floats, probe: float = 1e-3) -> Floats:
        """In units of `scale`, from how the slope changes over `probe` of those."""
        steps = np.diag(probe * scale)
        rows = np.array([(self._slope - self._score(self.theta + s)[1]) * scale for s in steps])
        return (rows + rows.T) / (2 * probe)

    def _score(self, theta: Floats, *, apart: bool = False) -> tuple[float, Floats]:
        steps = _complex_steps(theta)
        stepped, witnessed = self.model.unpack(steps), self.model.witnessed(steps)
        parameters = type(stepped)(*(part[0].real for part in stepped))
        value, gradient = self.likelihood.gradient(parameters, apart=apart)
        slope = (
            _flat(gradient, gradient[-1].shape[:-1]) @ _flat(stepped, theta.shape).imag.T / _STEP
        )
        pull = self._prior * (theta - self._centre) - witnessed.imag / _STEP
        value += float(witnessed[0].real) - self._doubt(theta)
        return value, slope - pull / (len(slope) if apart else 1)

    def _restart(self) -> None:
        self.value, slopes = self._score(self.theta, apart=True)
        self._slope = slopes.sum(axis=0)
        slopes -= slopes.mean(axis=0)
        floor = self._information * (0.02 + 1 / len(slopes)) + self._prior
        self.inverse = np.linalg.inv(slopes.T @ slopes + np.diag(floor))

    def _step(self, direction: Floats) -> bool:
        """Search along the direction, and learn from the move. False if nothing was gained."""
        rise = float(direction @ self._slope)
        # No background correction moves by more than a third at once.
        length = min(1.0, 0.3 / max(np.abs(direction[self._background]).max(), 1e-9))
        longest = self.model.reach / max(np.abs(direction).max(), 1e-9)
        length = min(length, longest)
        for _ in range(10):
            value, slope = self._score(self.theta + length * direction)
            if value >= self.value + 1e-4 * length * rise and np.all(np.isfinite(slope)):
                break
            shortfall = self.value + length * rise - value
            length *= np.clip(length * rise / (2 * shortfall), 0.1, 0.5) if shortfall > 0 else 0.1
        else:
            return False
        for _ in range(4):
            left = float(direction @ slope) / rise if rise > 0 else 0.0
            if left < 0.6 or length >= longest:
                break
            longer = min(length * (min(1 / (1 - left), 4.0) if left < 1 else 4.0), longest)
            further, its_slope = self._score(self.theta + longer * direction)
            if not (further > value and np.all(np.isfinite(its_slope))):
                break
            length, value, slope = longer, further, its_slope

        move, change = length * direction, self._slope - slope
        if (bend := float(move @ change)) > 1e-12:
            pulled = self.inverse @ change
            crossed = np.outer(pulled, move)
            stretch = (1 + change @ pulled / bend) * np.outer(move, move)
            self.inverse = self.inverse + (stretch - crossed - crossed.T) / bend
        self.gains.append(value - self.value)
        self.theta, self.value, self._slope = self.theta + move, value, slope
        return True


def race(climbs: list[Optimiser], tolerance: float, *, needed: float = -np.inf) -> list[Optimiser]:
    """Advance the starts in heats, dropping the slower half of each. The best comes first."""
    while len(climbs) > 2:
        climbs = sorted((climb.advance(4, tolerance) for climb in climbs), key=_behind)
        climbs = climbs[: max(len(climbs) // 2, 2)]
    for climb in climbs:
        needed = max(needed, climb.advance(150, tolerance, needed=needed).value)
    return sorted(climbs, key=_behind)


def _behind(climb: Optimiser) -> float:
    return -climb.value
