"""What all 95 % intervals share."""

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Floats

Z95 = 1.959964


def widened(values: ArrayLike, limits: ArrayLike, errors: ArrayLike) -> Floats:
    """The (..., 2) limits of values, with a systematic standard error added in quadrature.

    Each side grows alone, so a lopsided interval stays so. A limit stays as it is where there is
    no error, or where it or its value is not finite.
    """
    values, reach = np.asarray(values)[..., None], Z95 * np.abs(errors)[..., None]
    with np.errstate(invalid="ignore"):
        moved = values + np.hypot(limits - values, reach) * (-1, 1)
    return np.where(np.isfinite(moved) & (reach > 0), moved, limits)
