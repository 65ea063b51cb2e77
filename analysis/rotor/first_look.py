"""The first fit, of three free levels, which shows how finely time must be cut."""

from collections.abc import Iterator

import numpy as np

from ..bursts.data import BinnedBursts, Bursts
from ..calibration import Calibration
from ..hmm.parameters import FACTOR, Parameter
from ..sample.conformations import Levels
from ..sample.fits import Fit
from ..sample.guesses import Guesses
from ..sample.parts import ACCEPTOR_BLINKS, WANDER, usual_parts
from ..sample.prepared import PreparedData, Scales
from ..sample.refining import BINS_PER_EVENT, bin_for
from ..sample.resolution import longest_bin
from .optimising import few_of

_MOST_PHOTONS = 30


class FreeLevels(Levels):
    """Its rates change by factors, so that a single start does not leap to a blur of fast ones."""

    def parameters(self, scales: Scales) -> Iterator[Parameter]:
        for each in super().parameters(scales):
            if each.name == "rates":
                each = each._replace(
                    transform=FACTOR,
                    information=lambda seen: seen.n_sequences / self.kinds**2,
                    precision=0.1,
                    centre=-np.log(self.kinds * scales.burst_s),
                )
            yield each


def three_levels(bursts: Bursts | BinnedBursts, calibration: Calibration) -> Fit:
    """On a part of the bursts, and in time bins as long as their transitions allow.

    Idle molecules come later. Beside them the others could race, and blur into a fourth level.
    """

    def fitted(data: PreparedData) -> Fit:
        scales = data.scales
        # A held molecule fixes its levels far more closely than the quadrature nodes lie.
        parts = usual_parts(scales) | (set() if scales.arrivals_per_s else {WANDER})
        trial = Fit(data, FreeLevels(3), parts, Guesses(data).fresh(3), few_of(data))
        return trial.advance(12, 2.0)

    if isinstance(bursts, BinnedBursts):
        return fitted(PreparedData(bursts, calibration))
    trial = fitted(
        PreparedData(
            bursts, calibration, longest_bin(bursts, _MOST_PHOTONS / (bursts.n_channels - 1))[0]
        )
    )
    # Three levels tell blinks poorly from low stops, so those wait for a ring.
    shining = trial.varied(parts=trial.parts - {ACCEPTOR_BLINKS}, look=True)
    finer = trial.data.refined(bin_for(shining, BINS_PER_EVENT), anew=True)
    return trial if finer is trial.data else fitted(finer)
