"""Errors where a condition is a few long traces.

Molecules differ in more than the model knows, so the stretches of one trace are not independent.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..hmm.optimise import Uncertainty
from ..hmm.scheme.likelihood import SchemeLikelihood
from ..sample.trials import Trial
from .contrasts import STRETCHES

LEAST_MOLECULES = 3
"""Fewer have no scatter to speak of."""


class _Subset(Trial):
    """A fit, seen by some of its molecules."""

    def __init__(self, whole: Trial) -> None:
        self.__dict__.update(whole.__dict__)

    def slope_of(self, molecule: int) -> Floats:
        steps = self.evidence.steps
        own = np.flatnonzero(steps.owners == molecule)
        self.likelihood = SchemeLikelihood(steps, self.model.wiring, own)
        return self._score(self.theta)[1]


def independent_sets(molecules: int) -> int:
    return molecules if LEAST_MOLECULES <= molecules < STRETCHES else STRETCHES


def by_molecule(trial: Trial, errors: Uncertainty) -> Uncertainty:
    """With the scatter of whole molecules, where there are fewer of them than of stretches."""
    count = independent_sets(len(trial.evidence.bursts))
    if count == STRETCHES:
        return errors
    slopes = np.array(list(map(_Subset(trial).slope_of, range(count))))
    slopes = (slopes - slopes.mean(axis=0)) * np.sqrt(count / (count - 1))
    return replace(errors, pulls=slopes @ errors.root @ errors.root.T)
