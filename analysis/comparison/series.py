"""Rates against a concentration, or whatever else the conditions' names count."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.special

from ..arrays import Floats
from ..intervals import Z95, widened
from .contrasts import Quantity

# Words before the number, the number, its unit, and words after it.
_NAME = re.compile(
    r"(|\D*[^\W\d_]{2}[ _]?|\D*[ _])([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)"
    r"[ _]*((?:[^\W\d_]|[°%/])*)(?:[ _]+(.*))?"
)
# A comma before three digits may separate thousands.
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d\d?(?!\d))")
_MOLAR = {"fM": 1e-15, "pM": 1e-12, "nM": 1e-9, "µM": 1e-6, "mM": 1e-3, "M": 1.0}
# The relative error that all conditions' rates have in common, and that no ratio shows.
_COMMON_ERROR = 0.025
# Km is sought this far beyond the least and the greatest amount.
_KM_REACH, _KM_POINTS = 1e3, 2001


@dataclass(frozen=True, slots=True)
class Amounts:
    values: Floats
    unit: str
    of: str
    """What the names say beside the number, such as "ATP"."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Line:
    slope: float
    """Per second and unit."""
    slope_ci: Floats
    intercept_per_s: float
    intercept_per_s_ci: Floats
    p_value: float
    """Of the scatter about the curve. A small one says that the curve does not fit."""

    def at(self, amounts: Floats) -> Floats:
        return self.intercept_per_s + self.slope * amounts


@dataclass(frozen=True, slots=True, kw_only=True)
class MichaelisMenten:
    vmax_per_s: float
    vmax_per_s_ci: Floats
    km: float
    km_ci: Floats
    """An end that the data leave open is 0 or infinite."""
    p_value: float

    def at(self, amounts: Floats) -> Floats:
        return self.vmax_per_s * amounts / (self.km + amounts)


def amounts_of(names: Sequence[str]) -> Amounts | None:
    """None unless all are numbers of one unit, such as 10uM and 1 mM. Zero needs no unit."""
    numbers, units, subjects = [], [], set()
    for name in names:
        text = unicodedata.normalize("NFKC", name).replace("\N{MINUS SIGN}", "-").strip()
        if not (match := _NAME.fullmatch(_DECIMAL_COMMA.sub(".", text))):
            return None
        before, number, unit, after = match.groups()
        numbers.append(float(number))
        units.append(re.sub("^[uμ](?=[Mmgls]|$)", "µ", unit))
        if unit or numbers[-1]:
            subjects.add(" ".join(filter(None, [before.strip(" _-"), after])))
    named = [unit for unit, number in zip(units, numbers, strict=True) if unit or number]
    if len(subjects) != 1 or not all(named):
        return None
    unit = max(named, key=named.count)
    if set(named) <= _MOLAR.keys():
        scales = [_MOLAR.get(each, 0) / _MOLAR[unit] for each in units]
        numbers = [float(f"{value:.12g}") for value in np.multiply(numbers, scales)]
    elif len(set(named)) > 1:
        return None
    return Amounts(np.array(numbers), unit, subjects.pop()) if len(set(numbers)) > 1 else None


def _points(amounts: Floats, rates: Quantity) -> tuple[Floats, Floats, Floats]:
    known = rates.known
    return amounts[known], rates.scaled[known], np.diag(rates.covariance)[known]


def _misfit(chi2: float, points: int) -> tuple[float, float]:
    """Its p-value, and how many errors an interval reaches: more, if the points scatter more."""
    if points <= 2:
        return np.nan, Z95
    p_value = float(scipy.special.chdtrc(points - 2, chi2))
    return p_value, Z95 * max(chi2 / (points - 2), 1) ** 0.5


def fit_line(amounts: Floats, rates: Quantity) -> Line | None:
    amounts, roots, variances = _points(amounts, rates)
    if np.unique(amounts).size < 2:
        return None
    errors = np.sqrt(4 * roots**2 * variances + 2 * variances**2)
    (slope, intercept), covariance = np.polyfit(amounts, roots**2, 1, w=1 / errors, cov="unscaled")
    chi2 = float(np.sum(((intercept + slope * amounts - roots**2) / errors) ** 2))
    p_value, reach = _misfit(chi2, amounts.size)
    spans = reach * np.sqrt(np.diag(covariance))[:, None] * [-1, 1]
    return Line(
        slope=slope,
        slope_ci=widened(slope, slope + spans[0], _COMMON_ERROR * slope),
        intercept_per_s=intercept,
        intercept_per_s_ci=widened(intercept, intercept + spans[1], _COMMON_ERROR * intercept),
        p_value=p_value,
    )


def fit_michaelis_menten(amounts: Floats, rates: Quantity) -> MichaelisMenten | None:
    """Intervals are from the profile, since without saturation both have no upper end."""
    amounts, roots, variances = _points(amounts, rates)
    positive = np.unique(amounts[amounts > 0])
    if np.unique(amounts).size < 3 or amounts.min() < 0:
        return None
    kms = np.geomspace(positive[0] / _KM_REACH, positive[-1] * _KM_REACH, _KM_POINTS)
    # For each Km, the root of the rate is linear in that of Vmax.
    shapes = np.sqrt(amounts / (kms[:, None] + amounts))
    information = shapes**2 @ (1 / variances)
    heights = shapes @ (roots / variances) / information
    chi2 = (heights[:, None] * shapes - roots) ** 2 @ (1 / variances)
    best = int(chi2.argmin())
    p_value, reach = _misfit(chi2[best], amounts.size)
    room = chi2[best] + reach**2 - chi2
    inside = room >= 0
    spans = np.sqrt(room[inside] / information[inside])
    limits = np.array([(heights[inside] - spans).min().clip(0), (heights[inside] + spans).max()])
    vmax = heights[best] ** 2
    km_ci, vmax_ci = kms[inside][[0, -1]], widened(vmax, limits**2, _COMMON_ERROR * vmax).clip(0)
    if inside[0]:
        km_ci[0] = 0.0
    if inside[-1]:
        km_ci[1] = vmax_ci[1] = np.inf
    return MichaelisMenten(
        vmax_per_s=vmax,
        vmax_per_s_ci=vmax_ci,
        km=kms[best],
        km_ci=km_ci,
        p_value=p_value,
    )
