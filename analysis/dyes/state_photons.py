"""The photons whose state is sure, for what is measured state by state."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..arrays import Bytes, Flags, Floats, Ints
from ..bursts.data import BinnedBursts, Bursts
from ..bursts.selection import share
from ..calibration import Calibration
from ..errors import InputError
from ..hmm.results import HmmFit
from .neighbours import REACH, Chain, Surroundings, batches, thinned

# How far off a background estimate can be. It matters once many dwells are pooled.
BACKGROUND_DOUBT = 0.05
# Intervals come from the scatter between this many groups of bursts.
GROUPS = 20
# A step is placed to within some photons, and this many on either side of it are left out.
STEP_MARGIN = 15
# Where the count rate is under this many times the background, whole dwells pass unseen.
LEAST_CONTRAST = 4
# The rates of blinks are found in so many rounds, on so many photons.
_ROUNDS, _FITTED_PHOTONS = 12, 100_000


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class SurePhotons:
    """Photons that are far from a step, and in a bright part of their burst."""

    chosen: Flags
    """For each photon of the bursts: whether it is sure, and in the channel."""
    cells: Ints
    """Each chosen photon's place in a flattened table of (states, GROUPS)."""
    background: Floats
    """(states, GROUPS): how many of them are expected to be background."""


def refined_background_hz(bursts: Bursts | BinnedBursts, fit: HmmFit) -> Floats:
    """(bursts, channels): the background, scaled to the mean that the fit found."""
    offsets = bursts.offsets
    if isinstance(bursts, Bursts) and fit.bin_s is not None:
        offsets = bursts.bin_numbers(fit.bin_s)[1]
    if fit.path.size != offsets[-1] or fit.dwells.bursts.max(initial=-1) >= len(bursts):
        raise InputError("This fit was made on other bursts. Give the bursts that were fitted.")
    refinement = share(fit.background_hz, bursts.background_hz.mean(axis=0))
    return bursts.background_hz * np.nan_to_num(refinement)


def photon_states(bursts: Bursts, fit: HmmFit) -> Bytes:
    """Each photon's state. From `fit.n_states` up, a dye is dark or missing."""
    refined_background_hz(bursts, fit)
    return fit.path if fit.bin_s is None else fit.path[bursts.bin_numbers(fit.bin_s)[0]]


def sure_photons(bursts: Bursts, fit: HmmFit, channel: int) -> SurePhotons:
    states = photon_states(bursts, fit).astype(np.int64)
    return _far_from_steps(
        bursts, fit, channel, np.where(states < fit.n_states, states, -1), fit.n_states
    )


def _far_from_steps(
    bursts: Bursts, fit: HmmFit, channel: int, rows: Ints, n_rows: int
) -> SurePhotons:
    """`rows` is -1 for photons that belong to none."""
    burst = np.repeat(np.arange(len(bursts)), bursts.sizes)
    visits = np.cumsum(np.diff(rows, prepend=0) != 0)
    photons = np.arange(rows.size)
    early = np.maximum(photons - STEP_MARGIN, bursts.offsets[burst])
    late = np.minimum(photons + STEP_MARGIN, bursts.offsets[burst + 1] - 1)
    gap_s = np.diff(bursts.ticks, prepend=0) * bursts.clock_s
    # A photon's own gap counts its background, so it must have no say in its choice.
    around_s = (bursts.ticks[late] - bursts.ticks[early]) * bursts.clock_s - gap_s
    background_hz = refined_background_hz(bursts, fit)
    sure = (visits[early] == visits[late]) & (early < photons) & (rows >= 0)
    sure &= LEAST_CONTRAST * background_hz.sum(axis=1)[burst] * around_s < late - early - 1
    cells = rows * GROUPS + burst % GROUPS
    expected = (background_hz[:, channel][burst] * gap_s)[sure]
    chosen = sure & (bursts.channels == channel)
    background = np.bincount(cells[sure], expected, n_rows * GROUPS).reshape(-1, GROUPS)
    return SurePhotons(chosen=chosen, cells=cells[chosen], background=background.astype(float))


def sure_with_mixing(
    bursts: Bursts, fit: HmmFit, channel: int, calibration: Calibration
) -> tuple[SurePhotons, Floats]:
    """The sure photons of each state and, in a last row, of a donor without its acceptor.

    A path misses brief visits and blinks. So each row also gets the shares of its signal that
    came from each row's state, to be expected from the colours and the rates.
    """
    n, states = fit.n_states, photon_states(bursts, fit).astype(np.int64)
    bursts = replace(bursts, background_hz=refined_background_hz(bursts, fit))
    chain = _chain(fit, calibration)
    few = Surroundings.of(thinned(bursts, _FITTED_PHOTONS))
    for _ in range(_ROUNDS):
        chain = chain.chances(few)[1]
    rows, own = np.where(states < n, states, -1), []
    for part in batches(bursts):
        photons = Surroundings.of(bursts[part])
        span = slice(bursts.offsets[part.start], bursts.offsets[part.stop])
        chances = chain.chances(photons)[0]
        rows[span][chances[:, n] > 0.95] = n
        mine = photons.bursts.channels == channel
        signal = (
            chances[mine]
            * chain.colours[:, channel]
            * (1 - photons.noise[mine].sum(axis=1))[:, None]
        )
        total = signal.sum(axis=1) + photons.noise[mine, channel] + 1e-12
        origins = np.column_stack([signal[:, : n + 1], photons.noise[mine, channel]])
        own.append((origins / total[:, None]).astype(np.float32))
    sure = _far_from_steps(bursts, fit, channel, rows, n + 1)
    sources = np.concatenate(own)[sure.chosen[bursts.channels == channel]]
    # The path depends on the colours, so only the same colours tell how many are background.
    noise = sources[:, -1]
    # Each share rests on a noisy count rate, which lowers it on average by this much.
    noise = noise + noise**2 * (1 - noise) / (2 * REACH - 1)
    background = np.bincount(sure.cells, noise, sure.background.size).astype(float)
    sure, sources = replace(sure, background=background.reshape(-1, GROUPS)), sources[:, :-1]
    mixing = np.column_stack([np.bincount(sure.cells // GROUPS, each, n + 1) for each in sources.T])
    eased = mixing + 1e-9 * np.eye(n + 1)
    return sure, eased / eased.sum(axis=1, keepdims=True)


def _chain(fit: HmmFit, calibration: Calibration) -> Chain:
    """The fit's states, then a dark acceptor and a dark donor, unless a state looks like those."""
    n, n_channels = fit.emission.shape
    dark = np.zeros((2, n_channels))
    dark[0, :2] = 1, calibration.leakage or 0.05
    dark[1, 1:3] = (max(calibration.direct_excitation / calibration.beta, 0.03), 1)[
        : n_channels - 1
    ]
    dark /= dark.sum(axis=1, keepdims=True)
    distinct = np.abs(dark[:, None] - fit.emission).max(axis=2).min(axis=1) > 0.1
    possible = np.append(np.ones(n), distinct & [True, n_channels > 2])
    rates = np.full((n + 2, n + 2), 10.0)
    rates[n:, :n] = 1000 / n
    rates[:n, :n] = np.nan_to_num(fit.rates_per_s) + 1e-3
    np.fill_diagonal(rates, 0)
    first = np.append(fit.first_state + 0.01, [0.1, 0.1]) * possible
    return Chain(
        colours=np.vstack([fit.emission, dark]).clip(1e-4),
        classes=np.arange(n + 2),
        rates_per_s=rates * possible,
        first=first / first.sum(),
    )


def reach_95(moves: Floats, filled: int) -> float:
    """Half a 95 % interval, from how far each of `filled` groups with photons moves a value."""
    if filled < 3:
        return np.nan
    return special.stdtrit(filled - 1, 0.975) * np.sqrt(np.sum(moves**2) * filled / (filled - 1))
