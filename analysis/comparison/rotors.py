"""A rotor's dwell in several conditions."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from ..bursts.data import BinnedBursts, Bursts
from ..calibration import Calibration
from ..intervals import Z95
from ..rotor.fit import fit_rotor
from ..rotor.settings import RotorSettings
from ..tasks import MapTasks, Progress, no_progress
from .contrasts import Quantity
from .results import Comparison


def compare_rotors(
    conditions: Mapping[str, Bursts | BinnedBursts],
    settings: RotorSettings,
    *,
    calibration: Calibration | None = None,
    seed: int = 0,
    progress: Progress = no_progress,
    map_tasks: MapTasks = map,
) -> Comparison:
    """Each condition is judged alone. One that is not shown to be a rotor has no dwell."""
    fit_one = partial(fit_rotor, settings=settings, calibration=calibration, seed=seed)
    fits = []
    for fit in map_tasks(fit_one, list(conditions.values())):
        fits.append(fit)
        progress(len(fits) / len(conditions))
    roots, warnings = np.full((len(fits), 3), np.nan), []
    for number, (name, fit) in enumerate(zip(conditions, fits, strict=True)):
        if fit.rotor:
            roots[number] = np.sqrt(1e3 / np.array([fit.rotor.dwell_ms, *fit.rotor.dwell_ms_ci]))
        else:
            warnings.append(f"{name} gives no dwell. {fit.sentence}")
    if len({fit.positions for fit in fits if fit.rotor}) > 1:
        warnings.append(
            "The conditions have different rings, so their dwells belong to steps of different "
            "sizes. If it is one rotor, name its ring with --positions."
        )
    errors = (roots[:, 1] - roots[:, 2]) / (2 * Z95)
    bins = Quantity(
        family="rates", kind="step", states=(), scaled=roots[:, 0], covariance=np.diag(errors**2)
    )
    return Comparison(
        names=list(conditions),
        fits=fits,
        present=np.empty((len(fits), 0), bool),
        quantities=[bins],
        warnings=warnings,
    )
