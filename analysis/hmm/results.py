"""What a fit returns. States are always sorted by level, and intervals are 95 %."""

from dataclasses import dataclass
from typing import Literal, TypeVar

import numpy as np

from ..arrays import Bytes, Floats, Ints

Method = Literal["photon", "beta", "gaussian"]


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Dwells:
    """The visits to a state along the Viterbi paths, one entry each."""

    bursts: Ints
    states: Bytes
    first_rows: Ints
    """Index of the visit's first photon, or first bin, among those of all bursts."""
    lengths: Ints
    """Its number of photons or bins."""
    starts_s: Floats
    """Time since the start of its burst."""
    durations_s: Floats
    counts: Floats
    """(dwells, channels), background included."""
    intermediary: np.ndarray
    """False for the first and last visit of a burst, which its ends cut short."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Candidate:
    """One of the models that competed."""

    n_states: int
    log_likelihood: float
    bic: float
    icl: float
    converged: bool
    levels: tuple[float, ...]
    dwells_ms: tuple[float, ...]
    why: str = ""
    """The reason that it was or was not taken."""


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class View:
    """One plain view of the measured photons, beside what the model predicts for it."""

    name: Literal["histogram", "stoichiometry", "covariance", "dwells"]
    misfit: float
    """Beyond chance, as a share of the windows, of the total covariance, or of the dwells."""
    p_value: float
    margin: float
    """The smaller of size over tolerable and significance over needed. The view fails from 1 on."""
    sentence: str
    """A clause on what the data show and the model does not. It matters only near a margin of 1."""
    x: Floats
    """E, S, or the lag or dwell in seconds."""
    measured: Floats
    predicted: Floats
    errors: Floats
    """These three are (curves, x): shares of windows, covariances, or shares that survive."""
    labels: tuple[float, ...] = ()
    """Of each curve: the photons in a window, or the level of the dwells."""
    worst: int = 0
    """The curve that the verdict is of."""

    @property
    def passed(self) -> bool:
        return self.margin < 1


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class FitCheck:
    """The measured photons beside the same photons recoloured by the model."""

    passed: bool
    """No view fails."""
    p_value: float
    """The chance that data made by the model differ from it as much: the least of the views'."""
    window_photons: tuple[int, ...]
    """Acceptor shares were taken over windows of about this many photons."""
    edges: tuple[Floats, ...]
    """For each window, the edges of its histogram of the uncorrected acceptor share."""
    measured: tuple[Floats, ...]
    predicted: tuple[Floats, ...]
    misfit: float = 0.0
    """The share of windows that the model misplaces, beyond chance, at the worst length."""
    misfit_photons: int = 0
    """That length."""
    misfit_level: float = np.nan
    """Where the measured windows most outnumber the model's there."""
    views: tuple[View, ...] = ()
    """Those that the data allow."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Cycle:
    """The prevailing order of steps, from the lowest state round to the last before it."""

    order: tuple[int, ...]
    forward_to_backward: float
    forward_to_backward_ci: tuple[float, float]
    directed: bool
    """False if the data do not tell this order from its reverse."""


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class HmmFit:
    """A fitted hidden Markov model. An unknown limit is NaN, an unbounded one infinite."""

    method: Method
    levels: Floats
    """Proximity factors, free of background but not corrected for gamma or crosstalk."""
    levels_ci: Floats
    rates_per_s: Floats
    """[from, to], with a diagonal of zero."""
    rates_per_s_ci: Floats
    dwells_ms: Floats
    """From the rates, so not cut short by the ends of bursts."""
    dwells_ms_ci: Floats
    emission: Floats
    """(states, channels): the share of a state's signal in each channel."""
    first_state: Floats
    """The share of bursts that begin in each state."""
    occupancy: Floats
    """The share of the signal photons in each state; for the binned methods, of the bins."""
    background_hz: Floats
    """For each channel, the mean over the bursts, as refined by the fit."""
    log_likelihood: float
    bic: float
    icl: float
    converged: bool
    path: Bytes
    """The Viterbi state of each photon or, if there is a `bin_s`, of each bin."""
    bin_s: float | None
    dwells: Dwells
    models: tuple[Candidate, ...]
    cycle: Cycle | None = None
    check: FitCheck | None = None
    warnings: tuple[str, ...] = ()
    """Each reason for doubt, as a plain sentence."""

    @property
    def n_states(self) -> int:
        return self.levels.size

    @property
    def viterbi_dwells_ms(self) -> Floats:
        """Each state's mean intermediary Viterbi dwell. The ends of bursts bias it low."""
        states = self.dwells.states[self.dwells.intermediary]
        durations_s = self.dwells.durations_s[self.dwells.intermediary]
        visits = np.bincount(states, minlength=self.n_states)
        total_s = np.bincount(states, durations_s, minlength=self.n_states)
        return np.where(visits > 0, 1e3 * total_s / np.maximum(visits, 1), np.nan)

    def __repr__(self) -> str:
        return (
            f"<{self.method} HMM: levels {np.round(self.levels, 3).tolist()}, "
            f"dwells {np.round(self.dwells_ms, 2).tolist()} ms, {len(self.warnings)} warnings>"
        )


AnyFit = TypeVar("AnyFit", bound=HmmFit)
