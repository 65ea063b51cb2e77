"""What the likelihood leaves out: flicker, unequal brightness, and errors that last."""

from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..bursts.data import Bursts
from ..hmm.optimise import Z95
from .brightness import Brightness, brightness_of
from .conformations import distance_r0
from .counting import LONG_TRACE
from .flicker import Flicker, flicker_of
from .parts import PAIRS, PARTIAL, SPREAD, TAKEOVER
from .results import SampleFit
from .rule import LONG_BURST_PHOTONS, Reading

# No number of photons removes these, since the parts only approximate what they stand for. A
# level's has a part that grows with the share of time that two molecules share.
_LEVEL_ERROR, _LEVEL_ERROR_OF_PAIRS = 0.004, 0.07
_PARTIAL_ERROR = 0.3
# A rate's is larger in short bursts, whose ends and whose selection weigh more.
_RATE_ERROR, _RATE_ERROR_IN_SHORT_BURSTS = 0.04, 0.1
# So much of the rate at which other molecules come may have been taken for steps, or the reverse.
_MISTAKEN_SHARE = 0.4
_SIDES = np.array([-1.0, 1.0])


def corrected(fit: SampleFit, reading: Reading, *, dynamic: bool) -> SampleFit:
    trial, bursts = reading.trial, reading.trial.evidence.bursts
    flicker = brightness = None
    if isinstance(bursts, Bursts):
        flicker = flicker_of(trial, reading.main, bursts, fit.path)
        if dynamic:
            brightness = brightness_of(bursts, fit.dwells, fit.n_states, trial.evidence.scales)
    fit = _with_flicker(_as_if_wholly_dark(fit, reading), flicker)
    if brightness:
        fit = _with_brightness(fit, brightness)
    traces = trial.likelihood.n_sequences
    long_traces = trial.likelihood.n_photons > LONG_TRACE * traces
    if trial.parts <= {SPREAD} and not long_traces:
        return fit
    error = np.hypot(_LEVEL_ERROR, _LEVEL_ERROR_OF_PAIRS * fit.sample["pair_share"])
    errors = error * np.ones(fit.n_states)
    if long_traces:
        # The curvature is then that of the grid of offsets, and not of how few molecules there are.
        slopes = 6 * fit.levels * (1 - fit.levels) / distance_r0(fit.levels.clip(0.01, 0.99))
        errors = np.hypot(errors, slopes * fit.spreads_r0 / np.sqrt(traces))
    fit = _levels_moved(fit, 0 * fit.levels, errors)
    if not dynamic:
        return fit
    others_per_s = float(trial.values[PAIRS] + trial.values[TAKEOVER] / 3)
    mistaken = _MISTAKEN_SHARE * others_per_s * fit.first_state * (1 - np.eye(fit.n_states))
    scales = trial.evidence.scales
    short = scales.burst_s * scales.colour_rate_hz < LONG_BURST_PHOTONS
    relative = _RATE_ERROR_IN_SHORT_BURSTS if short else _RATE_ERROR
    return _rates_moved(fit, 1.0, np.hypot(relative * fit.rates_per_s, mistaken))


def _as_if_wholly_dark(fit: SampleFit, reading: Reading) -> SampleFit:
    """The level whose full blinks have the same mean and variance as the fit's partial ones."""
    values, size = reading.trial.values, reading.trial.size
    if PARTIAL not in reading.trial.parts:
        return fit
    photons = reading.trial.expected_photons()[:, :2]
    bright, dark = photons.sum(axis=(1, 2))[: 2 * size].reshape(2, size)[:, reading.main]
    partial = values[PARTIAL] * reading.trial.model.brevity(values)
    lost = dark / (bright + dark + 1) * (1 - partial)
    falls = (fit.levels - values["dark_level"]) * partial * lost / (1 - lost)
    return _levels_moved(fit, -falls, _PARTIAL_ERROR * falls)


def _with_flicker(fit: SampleFit, flicker: Flicker | None) -> SampleFit:
    share, share_ci, dark_ms, dark_ms_ci = 0.0, None, None, None
    if flicker:
        fit = _levels_moved(fit, flicker.rises, flicker.relative_error * flicker.rises)
        fit = replace(fit, parts=(*fit.parts, "flicker"))
        share, dark_ms = flicker.dark_share, 1e3 * flicker.dark_s
        share_ci = tuple((share * (1 + Z95 * flicker.relative_error * _SIDES)).clip(0, 1).tolist())
        dark_ms_ci = tuple((dark_ms * flicker.dark_factor**_SIDES).tolist())
    numbers = {"share": share, "share_ci": share_ci, "ms": dark_ms, "ms_ci": dark_ms_ci}
    return replace(
        fit, sample=fit.sample | {f"acceptor_flicker_{k}": v for k, v in numbers.items()}
    )


def _with_brightness(fit: SampleFit, brightness: Brightness) -> SampleFit:
    factors, logs = brightness.rate_factors(), brightness.logs
    reach = Z95 * np.sqrt(np.diag(brightness.covariance).clip(0))
    return replace(
        _rates_moved(fit, factors, fit.rates_per_s * factors * brightness.rate_errors()),
        brightness=np.exp(logs),
        brightness_ci=np.exp(logs[:, None] + reach[:, None] * _SIDES),
        parts=(*fit.parts, "brightness"),
    )


def _widened(values: Floats, limits: Floats, errors: Floats) -> Floats:
    reach = np.hypot(limits - values[..., None], Z95 * errors[..., None])
    return (values[..., None] + reach * _SIDES).clip(0)


def _levels_moved(fit: SampleFit, rises: Floats, errors: Floats) -> SampleFit:
    levels, emission = fit.levels + rises, fit.emission.copy()
    emission[:, :2] = emission[:, :2].sum(axis=1, keepdims=True) * np.column_stack(
        [1 - levels, levels]
    )
    levels_ci = _widened(levels, fit.levels_ci + rises[:, None], errors).clip(0, 1)
    return replace(fit, levels=levels, levels_ci=levels_ci, emission=emission)


def _rates_moved(fit: SampleFit, factors: Floats | float, errors_per_s: Floats) -> SampleFit:
    rates = fit.rates_per_s * factors
    exits = rates.sum(axis=1)
    growth = (exits + 1e-100) / (fit.rates_per_s.sum(axis=1) + 1e-100)
    rates_ci = fit.rates_per_s_ci * np.asarray(factors)[..., None]
    with np.errstate(divide="ignore"):
        exits_ci = growth[:, None] * 1e3 / fit.dwells_ms_ci[:, ::-1]
        dwells_ms_ci = 1e3 / _widened(exits, exits_ci, errors_per_s.sum(axis=1))[:, ::-1]
    return replace(
        fit,
        rates_per_s=rates,
        rates_per_s_ci=_widened(rates, rates_ci, errors_per_s),
        dwells_ms=fit.dwells_ms / growth,
        dwells_ms_ci=dwells_ms_ci,
    )
