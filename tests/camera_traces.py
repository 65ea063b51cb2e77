"""Traces of held molecules as a camera records them, with known levels and rates."""

import numpy as np
import scipy.linalg
from substep.analysis import BinnedBursts

BIN_S = 0.1


def rates_between(states, per_s):
    """Each state is left at this rate, for any other alike."""
    return per_s * (1 - np.eye(states)) / max(states - 1, 1)


def camera_traces(
    levels,
    rates_per_s,
    *,
    camera="emccd",
    photons=150,
    molecules=30,
    bins=300,
    spread=0.0,
    bleaching=False,
    direct=False,
    instants=1,
    seed=0,
):
    """Also each bin's true state, which is -1 once a dye has bleached.

    Molecules differ in brightness and background. A bin adds up so many `instants`.
    """
    rng, levels = np.random.default_rng(seed), np.asarray(levels)
    generator = rates_per_s - np.diag(rates_per_s.sum(axis=1))
    onward = np.cumsum(scipy.linalg.expm(generator * BIN_S / instants), axis=1)
    states = np.empty((molecules, bins * instants), int)
    states[:, 0] = rng.integers(levels.size, size=molecules)
    for step in range(1, states.shape[1]):
        states[:, step] = (rng.random((molecules, 1)) > onward[states[:, step - 1], :-1]).sum(1)
    level = (levels[states] + rng.normal(0, spread, (molecules, 1))).clip(0, 1)
    level, states = level.reshape(molecules, bins, -1).mean(axis=2), states[:, ::instants].copy()
    donor, acceptor = (
        np.arange(bins) < (rng.exponential(life * bins, (molecules, 1)) if bleaching else bins)
        for life in (0.8, 1.5)
    )
    donor, acceptor = np.broadcast_arrays(donor, acceptor, level)[:2]
    level, states = np.where(acceptor, level, 0.04), np.where(donor & acceptor, states, -1)
    light = [donor * (1 - level), donor * level]
    light += [acceptor * rng.lognormal(0, 0.2, (molecules, 1))] * direct
    light = np.stack(light, axis=-1) * photons * rng.lognormal(0, 0.25, (molecules, 1, 1))
    stray = 0.2 * photons * rng.lognormal(0, 0.3, (molecules, 1, 1))
    values = rng.poisson(light + stray * (camera is not None)).astype(float)
    if camera == "emccd":
        values = 37 * (rng.gamma(values) - stray) + rng.normal(0, 40, values.shape)
    elif camera == "scmos":
        values = 2.2 * (values - stray + rng.normal(0, 10, values.shape))
    traces = BinnedBursts(
        counts=values.reshape(molecules * bins, -1),
        offsets=np.arange(molecules + 1) * bins,
        bin_s=BIN_S,
        background_hz=np.zeros((molecules, values.shape[-1])),
    )
    return traces, states.ravel()
