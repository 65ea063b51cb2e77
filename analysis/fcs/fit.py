"""The fit of free diffusion through a Gaussian focus, and the calibration of that focus."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ..arrays import Floats
from ..errors import InputError
from .correlator import Correlation
from .settings import FcsSettings

Interval = tuple[float, float]
Parameters = dict[str, float]

MOLECULES_PER_FL_AT_1_NM = 0.602214076
# A weaker amplitude, in standard errors, is found in uncorrelated photons too.
LEAST_SIGNIFICANCE = 4.0
# The lag bins are wide enough to average out µs-ALEX from this many periods on.
ALTERNATION_PERIODS = 8
TRIPLET_LIMIT_S = 1e-4


class NoDecayError(InputError):
    """The curve holds nothing to fit."""


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class FcsFit:
    """A diffusion fit. What was not fitted, or needs an unknown waist, is None."""

    tau_diff_ms: float
    """With two components, the faster."""
    molecules: float
    """In the effective volume π^1.5·w0²·z0, those in the triplet state included."""
    brightness_khz: float
    """The count rate of both streams over `molecules`."""
    background_corrected: bool
    """If not, `molecules` is too high and `brightness_khz` too low."""
    aspect: float
    baseline: float
    """What G tends to."""
    slow_tau_diff_ms: float | None = None
    slow_share: float | None = None
    """Of the amplitude. It is a share of molecules only if both kinds are equally bright."""
    triplet_share: float | None = None
    triplet_us: float | None = None
    diffusion_um2_per_s: float | None = None
    slow_diffusion_um2_per_s: float | None = None
    concentration_nm: float | None = None
    intervals: dict[str, Interval]
    """The 95 % interval of each fitted value above, by its name."""
    reduced_chi2: float
    lag_s: Floats
    """The lags that were fitted."""
    g: Floats
    """The model at those lags."""
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<FCS fit: τD {self.tau_diff_ms:.3g} ms, {self.molecules:.3g} molecules>"


@dataclass(frozen=True, slots=True, kw_only=True)
class Focus:
    """A calibrated focus. The intervals (95 %) take the dye's D as exact."""

    waist_um: float
    waist_um_ci: Interval
    axial_um: float
    volume_fl: float
    """The effective volume π^1.5·w0²·z0."""


def _model(lag_s: Floats, p: Parameters) -> Floats:
    def diffusion(tau_s: float) -> Floats:
        return 1 / (1 + lag_s / tau_s) / np.sqrt(1 + lag_s / (tau_s * p["aspect"] ** 2))

    shape = diffusion(p["tau"])
    if "slow_tau" in p:
        shape += p["slow_share"] * (diffusion(p["slow_tau"]) - shape)
    if "triplet_tau" in p:
        shape *= 1 + p["triplet_share"] / (1 - p["triplet_share"]) * np.exp(
            -lag_s / p["triplet_tau"]
        )
    return p["baseline"] + p["amplitude"] * shape


def _smoothed(errors: Floats) -> Floats:
    """A point that is low by chance has a low error too, and must not gain weight by it."""
    return np.exp(np.convolve(np.pad(np.log(errors), 4, "edge"), np.ones(9) / 9, "valid"))


def _first_guess(lag_s: Floats, g: Floats, sigma: Floats, aspect: float) -> Parameters:
    """The best single component on a grid of diffusion times."""
    trials = []
    for tau_s in np.geomspace(lag_s[0], lag_s[-1], 40):
        shape = _model(lag_s, {"tau": tau_s, "aspect": aspect, "baseline": 0, "amplitude": 1})
        design = np.column_stack([shape, np.ones_like(shape)]) / sigma[:, None]
        amplitude, baseline = np.linalg.lstsq(design, g / sigma)[0]
        misfit = np.sum((design @ (amplitude, baseline) - g / sigma) ** 2)
        trials.append((amplitude <= 0, misfit, tau_s, amplitude, baseline))
    _, _, tau_s, amplitude, baseline = min(trials)
    if amplitude <= 0:
        raise _no_decay()
    return {"amplitude": amplitude, "tau": tau_s, "baseline": baseline, "aspect": aspect}


def _no_decay() -> NoDecayError:
    return NoDecayError(
        "The curve shows no decay beyond its noise, so there is nothing to fit. Measure for "
        "longer, or check that both streams see the same molecules."
    )


def _starts(guess: Parameters, settings: FcsSettings) -> list[Parameters]:
    starts, tau_s = [guess], guess["tau"]
    if settings.components == 2:
        starts = [
            guess | {"tau": tau_s / fast, "slow_tau": tau_s * slow, "slow_share": 0.5}
            for fast, slow in ((3, 3), (30, 1), (1, 30))
        ]
    if settings.triplet:
        starts = [
            start | {"triplet_tau": min(tau_s / 10, triplet_s), "triplet_share": 0.15}
            for start in starts
            for triplet_s in (2e-6, 2e-5)
        ]
    return starts


# How each parameter is kept in its range while fitted: the way there and back, and its limits.
_Scale = tuple[Callable[..., float], Callable[..., float]]
_LOG: _Scale = (np.log, np.exp)
_LOGIT: _Scale = (special.logit, special.expit)
_PLAIN: _Scale = (np.positive, np.positive)
_RANGES: dict[str, tuple[_Scale, float, float]] = {
    "amplitude": (_LOG, 1e-12, 1e12),
    "tau": (_LOG, 1e-9, 1e5),
    "baseline": (_PLAIN, -1e12, 1e12),
    "aspect": (_LOG, 0.999, 100.1),
    "slow_tau": (_LOG, 1e-9, 1e5),
    "slow_share": (_LOGIT, 1e-4, 1 - 1e-4),
    "triplet_tau": (_LOG, 1e-9, TRIPLET_LIMIT_S),
    "triplet_share": (_LOGIT, 1e-4, 0.99),
}


def _solve(
    lag_s: Floats, g: Floats, sigma: Floats, start: Parameters, free: list[str]
) -> tuple[float, Parameters, Floats]:
    """Return χ², the parameters, and the weighted model's slopes on the fitting scales."""
    ranges = [_RANGES[name] for name in free]

    def unpacked(x: Floats) -> Parameters:
        return start | {n: float(r[0][1](v)) for n, r, v in zip(free, ranges, x, strict=True)}

    low, high = np.array([[to(low), to(high)] for (to, _), low, high in ranges]).T
    first = np.clip([r[0][0](start[n]) for n, r in zip(free, ranges, strict=True)], low, high)
    found = optimize.least_squares(
        lambda x: (_model(lag_s, unpacked(x)) - g) / sigma, first, bounds=(low, high), x_scale="jac"
    )
    return 2 * found.cost, unpacked(found.x), found.jac


def fit_fcs(curve: Correlation, settings: FcsSettings | None = None) -> FcsFit:
    """Fit a curve. Raises NoDecayError if it has no decay to fit."""
    settings = settings or FcsSettings()
    from_s = max(settings.fit_from_s, ALTERNATION_PERIODS * (curve.alternation_s or 0))
    fitted = (curve.lag_s >= from_s) & (curve.lag_s <= curve.duration_s / 10)
    if fitted.sum() < 16:
        raise NoDecayError(
            f"Only {fitted.sum()} lags lie between {from_s:g} s and a tenth of the recording, too "
            "few to fit. Measure for longer, raise max_lag_s or lower fit_from_s."
        )
    lag_s, g, sigma = curve.lag_s[fitted], curve.g[fitted], _smoothed(curve.g_error[fitted])
    starts = _starts(_first_guess(lag_s, g, sigma, settings.aspect), settings)
    free = [name for name in starts[0] if name != "aspect" or settings.fit_aspect]
    _, p, _ = min((_solve(lag_s, g, sigma, s, free) for s in starts), key=lambda fit: fit[0])
    if p.get("slow_tau", math.inf) < p["tau"]:
        p |= {"tau": p["slow_tau"], "slow_tau": p["tau"], "slow_share": 1 - p["slow_share"]}
    _, p, slopes = _solve(lag_s, g, sigma, p, free)

    # Neighbouring lags err together, so each stretch of the trace is carried through the fit.
    deviations = curve.deviations[:, fitted]
    moves = np.linalg.pinv(slopes, 1e-14) @ (deviations / sigma).T
    quantile = special.stdtrit(moves.shape[1] - 1, 0.975)
    errors = dict(zip(free, np.linalg.norm(moves, axis=1), strict=True))
    if _significance(_model(lag_s, p), g, sigma, deviations) < LEAST_SIGNIFICANCE:
        raise _no_decay()
    estimates = {}
    for name in free:
        (to, back), _, _ = _RANGES[name]
        reach = min(quantile * errors[name], 50)
        estimates[name] = np.array([p[name], back(to(p[name]) - reach), back(to(p[name]) + reach)])

    values = _reported(estimates, curve, settings, moves[free.index("amplitude")], quantile)
    # Residuals are judged by that part of the noise which the fit cannot follow.
    followed = np.sum(deviations**2 - (deviations - sigma * (slopes @ moves).T) ** 2, axis=0)
    noise = np.sqrt(np.maximum(curve.g_error[fitted] ** 2 - followed, (1e-3 * sigma) ** 2))
    reduced_chi2 = float(np.mean(((g - _model(lag_s, p)) / _smoothed(noise)) ** 2))
    return FcsFit(
        **{"aspect": settings.aspect} | {name: float(row[0]) for name, row in values.items()},
        intervals={name: (float(min(row)), float(max(row))) for name, row in values.items()},
        background_corrected=settings.background_hz is not None,
        reduced_chi2=reduced_chi2,
        lag_s=lag_s,
        g=_model(lag_s, p),
        warnings=curve.warnings + _doubts(estimates, lag_s, reduced_chi2, curve),
    )


def _significance(model: Floats, g: Floats, sigma: Floats, deviations: Floats) -> float:
    """The height of the fitted decay, with its shape held, in standard errors."""
    weights = sigma**-2
    contrast = weights * (model - np.average(model, weights=weights))
    error = max(np.linalg.norm(deviations @ contrast), np.linalg.norm(sigma * contrast))
    return float(g @ contrast / error) if error else 0.0


def _reported(
    estimates: dict[str, Floats],
    curve: Correlation,
    settings: FcsSettings,
    amplitude_moves: Floats,
    quantile: float,
) -> dict[str, Floats]:
    """From fitted parameters to the user's quantities, each as its value and two limits."""
    rates_hz = np.array(curve.rates_hz)
    signal_hz = rates_hz - (settings.background_hz or 0)
    if np.any(signal_hz <= 0):
        raise InputError(
            f"The background of {settings.background_hz} Hz is not below the count rates of "
            f"{rates_hz[0]:.0f} and {rates_hz[1]:.0f} Hz. Give the rates of the buffer alone."
        )

    def with_limits(value: float, log_moves: Floats) -> Floats:
        return value * np.exp(min(quantile * np.linalg.norm(log_moves), 50) * np.array([0, -1, 1]))

    # The correction for background rests on the count rates, which scatter too.
    number_moves = curve.rate_deviations @ (rates_hz / signal_hz - 1) - amplitude_moves
    molecules = with_limits(np.prod(signal_hz / rates_hz) / estimates["amplitude"][0], number_moves)
    signal_khz = 1e-3 * curve.total_hz * signal_hz.sum() / rates_hz.sum()
    signal_moves = curve.rate_deviations @ rates_hz / signal_hz.sum()
    values = {
        "molecules": molecules,
        "brightness_khz": with_limits(signal_khz / molecules[0], signal_moves - number_moves),
    }
    for name, (reported, factor) in _REPORTED_AS.items():
        if name in estimates:
            values[reported] = factor * estimates[name]
    if settings.waist_um is not None:
        aspect = values.get("aspect", [settings.aspect])[0]
        volume_fl = _volume_fl(settings.waist_um, aspect)
        values["concentration_nm"] = molecules / volume_fl / MOLECULES_PER_FL_AT_1_NM
        for kind in ("", "slow_"):
            if f"{kind}tau" in estimates:
                tau_s = estimates[f"{kind}tau"]
                values[f"{kind}diffusion_um2_per_s"] = settings.waist_um**2 / (4 * tau_s)
    return values


_IN_WORDS = {
    "tau": "the diffusion time",
    "slow_tau": "the slow diffusion time",
    "triplet_tau": "the triplet time",
    "aspect": "the aspect of the focus",
}
_REPORTED_AS = {
    "tau": ("tau_diff_ms", 1e3),
    "baseline": ("baseline", 1),
    "aspect": ("aspect", 1),
    "slow_tau": ("slow_tau_diff_ms", 1e3),
    "slow_share": ("slow_share", 1),
    "triplet_tau": ("triplet_us", 1e6),
    "triplet_share": ("triplet_share", 1),
}


def _doubts(
    estimates: dict[str, Floats], lag_s: Floats, reduced_chi2: float, curve: Correlation
) -> tuple[str, ...]:
    doubts = []
    if curve.alternation_s:
        doubts.append(
            "The alternating lasers put a wave into the curve, so it is fitted only from "
            f"{1e3 * lag_s[0]:.2g} ms on. Faster processes cannot be seen."
        )
    if reduced_chi2 > 3:
        doubts.append(
            f"The model misses the curve (reduced χ² {reduced_chi2:.1f}), so the intervals are too "
            "narrow. Try a triplet or a second component, or fit from beyond the afterpulses."
        )
    for name, (value, low, high) in estimates.items():
        if name in _IN_WORDS:
            _, least, most = _RANGES[name]
            inside = name == "aspect" or lag_s[0] <= value <= lag_s[-1] / 3
            if high > 4 * low or not inside or not 1.01 * least < value < 0.99 * most:
                doubts.append(
                    f"The data do not fix {_IN_WORDS[name]}. Measure for longer, widen the "
                    "range of lags, or fit a simpler model."
                )
    if curve.duration_s < 1000 * estimates.get("slow_tau", estimates["tau"])[0]:
        doubts.append(
            "The recording lasts under 1000 diffusion times, so τD may read low and its interval "
            "be too narrow. Measure for longer."
        )
    return tuple(doubts)


def _volume_fl(waist_um: float, aspect: float) -> float:
    return math.pi**1.5 * waist_um**3 * aspect


def calibrate_focus(fit: FcsFit, diffusion_um2_per_s: float) -> Focus:
    """Size the focus from the fit of a dye whose diffusion coefficient is known."""
    if not 0 < diffusion_um2_per_s < math.inf:
        raise InputError(
            f"The diffusion coefficient is {diffusion_um2_per_s}. Give that of the dye in µm²/s, "
            "at the temperature of the measurement."
        )
    waist_um, low, high = (
        math.sqrt(4e-3 * diffusion_um2_per_s * tau_ms)
        for tau_ms in (fit.tau_diff_ms, *fit.intervals["tau_diff_ms"])
    )
    return Focus(
        waist_um=waist_um,
        waist_um_ci=(low, high),
        axial_um=waist_um * fit.aspect,
        volume_fl=_volume_fl(waist_um, fit.aspect),
    )
