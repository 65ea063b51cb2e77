"""The check of a sample model against the plain views."""

import numpy as np

from ..arrays import Ints
from ..hmm.results import FitCheck
from ..hmm.scheme.sampling import check_scheme
from .fits import Fit


def checked(trial: Fit, seed: int, main: Ints | None = None) -> FitCheck | None:
    """`main` are the states that are reported as conformations: by default all."""
    model, values = trial.model, trial.values
    levels = trial.levels[main] if main is not None and len(main) else trial.levels
    emission = np.column_stack([1 - levels, levels])
    if model.scales.two_lasers:
        excited = model.excited_share(values, levels)[:, None]
        emission = np.hstack([emission * (1 - excited), excited])
    scheme = trial.parameters
    if not scheme.kinetics.any():
        # A static molecule keeps its level. To let it wander would hide a decay.
        scheme.wander[: 1 + len(model.blinks)] = 0
    return check_scheme(trial.likelihood, scheme, emission, seed)
