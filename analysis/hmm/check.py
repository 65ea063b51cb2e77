"""The check of a fit: the plain views of the measured photons, against those of its replicas."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.special

from ..arrays import Floats, Ints, Numbers
from ..criteria import LEAST_GAP, LEAST_MOLECULES, LEAST_SETS, TOLERABLE_MISFIT, needed_deviance
from .plain_views import EDGES, PlainViews, Sums, TimeBins
from .results import FitCheck, View

_REPLICAS, _LAGS_IN_A_BAND = 12, 3


def judge(
    bins: TimeBins, emission: Floats, recoloured: Callable[[], Ints], rng: np.random.Generator
) -> FitCheck | None:
    """`emission` is that of the reported levels. None if there are too few photons to tell."""
    plain = PlainViews(bins, emission, rng)
    if not plain.window_photons:
        return None
    samples = [plain.of(bins.counts), *(plain.of(recoloured()) for _ in range(_REPLICAS))]
    found = {name: Residual([each[name] for each in samples]) for name in samples[0]}
    histogram, level, window = _histogram("histogram", found["histogram"], plain)
    views = [histogram]
    if "stoichiometry" in found:
        views.append(_histogram("stoichiometry", found["stoichiometry"], plain)[0])
    if found["covariance"].judged.any():
        views.append(_covariance(found["covariance"], plain.lag_bins * bins.bin_s))
    if "dwells" in found and found["dwells"].judged.any():
        views.append(_dwells(found["dwells"], plain.levels, plain.dwell_bins * bins.bin_s))
    return FitCheck(
        passed=all(view.passed for view in views),
        p_value=min(view.p_value for view in views),
        window_photons=tuple(plain.window_photons),
        edges=(EDGES,) * len(plain.window_photons),
        measured=tuple(histogram.measured * found["histogram"].weights),
        predicted=tuple(histogram.predicted * found["histogram"].weights),
        misfit=histogram.misfit,
        misfit_photons=window,
        misfit_level=level,
        views=tuple(views),
    )


class Residual:
    """One view's curves, as measured and as predicted, and the noise of their difference."""

    def __init__(self, samples: list[Sums]) -> None:
        """The first is of the data, and the others of replicas."""
        above, below = (np.array(each) for each in zip(*samples, strict=True))
        sets, totals = above.shape[1], below.sum(axis=1)
        self.weights, mean = totals[0], totals[1:].mean(axis=0)
        self.measured = above[0].sum(axis=0) / totals[0].clip(1e-9)
        self.predicted = above[1:].sum(axis=1).mean(axis=0) / mean.clip(1e-9)
        self.judged = np.minimum(self.weights, mean) >= LEAST_MOLECULES
        self.excess = (self.measured - self.predicted) * self.judged
        # What each set adds to the error of a ratio, to first order.
        own = (above[0] - self.measured * below[0]) / totals[0].clip(1)
        theirs = (above[1:] - self.predicted * below[1:]) / mean.clip(1)
        self._of_sets = (own - theirs.mean(axis=0)) * (sets >= LEAST_SETS)
        self._of_sets *= np.sqrt(sets / max(sets - 1, 1))
        self._freedom = sets * (_REPLICAS - 1)
        scale = np.sqrt((mean / totals[0].clip(1) + 1 / _REPLICAS) / (_REPLICAS - 1))
        self._of_replicas = np.concatenate((theirs - theirs.mean(axis=0)) * scale)

    def errors(self, contrasts: Floats) -> Floats:
        """(curves, contrasts): the larger of the scatters among replicas and among sets."""
        scatters = (each.swapaxes(0, 1) for each in (self._of_sets, self._of_replicas))
        variances = [((contrasts @ (x.mT @ x)) * contrasts).sum(axis=-1) for x in scatters]
        return np.sqrt(np.maximum(*variances).clip(1e-18))

    def worst(self, contrasts: Floats, unit: Any = 1.0) -> tuple[dict[str, Any], int, Floats]:
        """The verdict on the sum of points that fails most nearly, its curve, and that sum."""
        excess, errors = np.abs(self.excess @ contrasts.T), self.errors(contrasts)
        # Ranges that differ only by empty classes have the same error, and are one test.
        tests = max(np.unique(errors.round(7)).size, 2)
        chances = 2 * scipy.special.stdtr(self._freedom, -excess / errors) * tests
        by_chance = scipy.special.stdtrit(self._freedom, 0.5 / tests) * errors
        sizes = np.sqrt((excess**2 - by_chance**2).clip(0)) / unit
        deviances = scipy.special.ndtri(chances.clip(0, 1) / 2) ** 2
        margins = np.minimum(sizes / TOLERABLE_MISFIT, deviances / needed_deviance(1))
        at = np.unravel_index(np.lexsort((chances.ravel(), -margins.ravel()))[0], margins.shape)
        verdict = {"misfit": sizes[at], "p_value": min(chances[at], 1), "margin": margins[at]}
        return {key: float(value) for key, value in verdict.items()}, int(at[0]), contrasts[at[1]]


def _ranges(size: int) -> Numbers:
    """(ranges, size): ones over each range of neighbouring points."""
    (first, last), points = np.triu_indices(size), np.arange(size)
    return 1.0 * ((first[:, None] <= points) & (points <= last[:, None]))


def _histogram(name: Any, found: Residual, plain: PlainViews) -> tuple[View, float, int]:
    """With it come the place of the largest excess, and the length of the worst window."""
    centres, ranges = (EDGES[1:] + EDGES[:-1]) / 2, _ranges(EDGES.size - 1)
    verdict, row, _ = found.worst(ranges)
    place, window = float(centres[found.excess[row].argmax()]), plain.window_photons[row]
    sentence = (
        f"more windows of {window} photons lie near {'E' if name == 'histogram' else 'S'} = "
        f"{place:.2f} than the model predicts"
    )
    for level, seen in zip(plain.levels, plain.seen_levels, strict=True):
        at = int(seen * centres.size)
        if name == "histogram" and any(
            found.excess[short, at] < 0 and _is_valley(found.measured[short], at)
            for short in range(row + 1)
        ):
            sentence = f"the level of {level:.2f} lies in a valley of the histogram"
    view = View(
        name=name,
        sentence=sentence,
        labels=tuple(plain.window_photons),
        worst=row,
        x=centres,
        measured=found.measured,
        predicted=found.predicted,
        errors=found.errors(np.eye(centres.size)),
        **verdict,
    )
    return view, place, window


def _is_valley(shares: Floats, at: int) -> bool:
    """Clearly below a peak on either side. This decides only the wording."""
    smooth = np.convolve(shares, np.ones(3), "same")
    return bool(min(smooth[: at + 1].max(), smooth[at:].max()) > 1.5 * smooth[at] + 0.02)


def _covariance(found: Residual, edges_s: Numbers) -> View:
    lags_s, each = np.sqrt(edges_s[:-1] * (edges_s[1:] - edges_s[0])), np.eye(edges_s.size - 1)
    errors, excess = found.errors(each), found.excess[0]
    total = np.max(np.maximum(found.measured, found.predicted) - errors)
    # Less than the covariance of two levels that count as one is always tolerable.
    total = max(total, LEAST_GAP**2 / 4 / TOLERABLE_MISFIT)
    # Molecules' lasting offsets shift all lags alike, so a fall is less noisy than a height.
    bands = _ranges(lags_s.size)
    bands = bands[bands.sum(axis=1) == min(_LAGS_IN_A_BAND, lags_s.size)]
    bands /= bands[0].sum()
    earlier, later = np.triu_indices(len(bands), 1)
    contrasts = np.vstack([each, bands, bands[earlier] - bands[later]])
    verdict, _, worst = found.worst(contrasts, total)
    first, more = int(worst.argmax()), worst @ excess > 0
    beyond = excess[first:] - excess @ (-worst).clip(0)
    faded_s = lags_s[first:][beyond < beyond[0] / np.e]
    if more and faded_s.size:
        how = f"decorrelate over about {_time(faded_s[0])}, which the model does not predict"
    elif worst.min() < 0:
        how = f"decorrelate less after {_time(lags_s[first])} than the model predicts"
    else:
        how = f"of photons {_time(lags_s[first])} apart are {'more' if more else 'less'} alike"
        how += " than the model predicts"
    return View(
        name="covariance",
        sentence=f"the colours {how}",
        x=lags_s,
        measured=np.where(found.weights > 0, found.measured, np.nan),
        predicted=found.predicted,
        errors=errors,
        **verdict,
    )


def _dwells(found: Residual, levels: Floats, edges_s: Numbers) -> View:
    longer = np.triu(np.ones((edges_s.size - 1,) * 2))
    verdict, row, _ = found.worst(_ranges(edges_s.size - 1))
    # A wrong rate scales the dwells. Only another law changes their width against their mean.
    shares = np.array([found.measured[row], found.predicted[row]])
    means, squares = (shares @ edges_s[:-1] ** power + 1e-300 for power in (1, 2))
    scale, shape = np.log(means[0] / means[1]), np.log(squares[0] / squares[1])
    how = f"are {'longer' if scale > 0 else 'shorter'} than the model predicts"
    how = "are not exponential" if abs(shape - 2 * scale) > abs(scale) else how
    return View(
        name="dwells",
        sentence=f"the dwells at {levels[row]:.2f} {how}",
        labels=tuple(levels.tolist()),
        worst=row,
        x=edges_s[:-1],
        measured=found.measured @ longer.T,
        predicted=found.predicted @ longer.T,
        errors=found.errors(longer),
        **verdict,
    )


def _time(seconds: float) -> str:
    rounded = float(f"{seconds:.1g}")
    return f"{rounded:g} s" if rounded >= 1 else f"{1e3 * rounded:g} ms"
