"""What the likelihood leaves out: unequal brightness, and systematic errors."""

from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..intervals import Z95, widened
from .brightness import Brightness
from .conformations import distance_r0
from .fits import Fit
from .parts import PAIRS, SPREAD, TAKEOVER
from .results import SampleFit

# No number of photons removes these, since the parts only approximate what they stand for. A
# level's grows with the time that two molecules share, and with what flicker took from it.
_LEVEL_ERROR, _ERROR_OF_PAIRS, _ERROR_OF_FLICKER = 0.004, 0.07, 0.15
# A rate's is larger in short bursts, whose ends and whose selection weigh more.
_RATE_ERROR, _RATE_ERROR_IN_SHORT_BURSTS = 0.04, 0.1
# So much of the rate at which other molecules come may pass for transitions, or the reverse.
_MISTAKEN_SHARE = 0.4
_LONG_BURST_PHOTONS = 700
# In an ideal sample only the time bins are left, by this times the transitions in one.
_ERROR_OF_BINS = 0.3
_SIDES = np.array([-1.0, 1.0])


def corrected(fit: SampleFit, trial: Fit, brightness: Brightness | None) -> SampleFit:
    fit, scales = _with_brightness(fit, brightness) if brightness else fit, trial.data.scales
    if trial.parts <= {SPREAD} and not trial.has_long_traces:
        in_a_bin = fit.rates_per_s * fit.rates_per_s.sum(axis=1, keepdims=True) * scales.bin_s
        return _rates_moved(fit, 1.0, _ERROR_OF_BINS * in_a_bin) if in_a_bin.any() else fit
    flicker = fit.levels * fit.sample["acceptor_flicker_share"] * _ERROR_OF_FLICKER
    errors = np.hypot(np.hypot(_LEVEL_ERROR, _ERROR_OF_PAIRS * fit.sample["pair_share"]), flicker)
    if trial.has_long_traces:
        # The curvature is then that of the grid of offsets, and not of how few molecules there are.
        slopes = 6 * fit.levels * (1 - fit.levels) / distance_r0(fit.levels.clip(0.01, 0.99))
        errors = np.hypot(errors, slopes * fit.spreads_r0 / np.sqrt(trial.likelihood.n_sequences))
    fit = replace(fit, levels_ci=widened(fit.levels, fit.levels_ci, errors).clip(0, 1))
    if not fit.rates_per_s.any():
        return fit
    others_per_s = float(trial.values[PAIRS] + trial.values[TAKEOVER] / 3)
    mistaken = _MISTAKEN_SHARE * others_per_s * fit.first_state * (1 - np.eye(fit.n_states))
    short = scales.burst_s * scales.colour_rate_hz < _LONG_BURST_PHOTONS
    relative = _RATE_ERROR_IN_SHORT_BURSTS if short else _RATE_ERROR
    return _rates_moved(fit, 1.0, np.hypot(relative * fit.rates_per_s, mistaken))


def _with_brightness(fit: SampleFit, brightness: Brightness) -> SampleFit:
    factors, logs = brightness.rate_factors(fit.occupancy), brightness.logs
    reach = Z95 * np.sqrt(np.diag(brightness.covariance).clip(0))
    return replace(
        _rates_moved(fit, factors, fit.rates_per_s * factors * brightness.rate_errors()),
        brightness=np.exp(logs),
        brightness_ci=np.exp(logs[:, None] + reach[:, None] * _SIDES),
        parts=(*fit.parts, "brightness"),
    )


def _rates_moved(fit: SampleFit, factors: Floats | float, errors_per_s: Floats) -> SampleFit:
    rates = fit.rates_per_s * factors
    exits = rates.sum(axis=1)
    growth = (exits + 1e-100) / (fit.rates_per_s.sum(axis=1) + 1e-100)
    rates_ci = fit.rates_per_s_ci * np.asarray(factors)[..., None]
    with np.errstate(divide="ignore"):
        exits_ci = growth[:, None] * 1e3 / fit.dwells_ms_ci[:, ::-1]
        dwells_ms_ci = 1e3 / widened(exits, exits_ci, errors_per_s.sum(axis=1)).clip(0)[:, ::-1]
    return replace(
        fit,
        rates_per_s=rates,
        rates_per_s_ci=widened(rates, rates_ci, errors_per_s).clip(0),
        dwells_ms=fit.dwells_ms / growth,
        dwells_ms_ci=dwells_ms_ci,
    )
