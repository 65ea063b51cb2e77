"""Simulating the paper's two data sets and its FCS check, and analysing them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ....analysis.bursts.data import Bursts
from ....analysis.bursts.finder import find_bursts
from ....analysis.fcs.correlator import Correlation, Correlator
from ....analysis.fcs.fit import FcsFit, fit_fcs
from ....analysis.fcs.settings import FcsSettings
from ....analysis.fitting import fit_hmm
from ....analysis.hmm.results import HmmFit, Method
from ....simulator.model import Simulation
from ....simulator.presets import preset
from ....simulator.sample import Species
from ....simulator.stream import PhotonStream, simulate
from .published import DIFFUSION_TIME_MS, PUBLISHED

TRACES, MOST_STATES = 10, 8
METHODS: tuple[Method, ...] = ("beta", "photon")


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Run:
    """One method on one of the paper's systems."""

    system: str
    bursts: Bursts
    chosen: HmmFit
    """The best by BIC of 1 to 8 states."""
    true_size: HmmFit
    """With the true number of states, as in Table 1."""

    @property
    def viterbi_dwell_ms(self) -> tuple[float, float]:
        """The mean of all intermediary dwells, and its standard error."""
        dwells = self.true_size.dwells
        times_ms = 1e3 * dwells.durations_s[dwells.intermediary]
        return float(times_ms.mean()), float(times_ms.std() / np.sqrt(times_ms.size))


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class FcsCheck:
    name: str
    true_tau_diff_ms: float
    curve: Correlation
    fit: FcsFit


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Study:
    seconds: float
    seed: int
    runs: list[Run]
    fcs_checks: list[FcsCheck]


def paper_bursts(system: str, seconds: float, seed: int) -> Bursts:
    """The bursts of ten traces that last `seconds` in all."""
    seeds = range(TRACES * seed, TRACES * (seed + 1))
    return find_bursts([simulate(system, seconds / TRACES, each) for each in seeds])


def run_method(system: str, bursts: Bursts, method: Method) -> Run:
    chosen = fit_hmm(bursts, range(1, MOST_STATES + 1), method=method)
    size = len(PUBLISHED[system].true_levels)
    true_size = chosen if chosen.n_states == size else fit_hmm(bursts, size, method=method)
    return Run(system=system, bursts=bursts, chosen=chosen, true_size=true_size)


def _fcs_check(name: str, simulation: Simulation, seconds: float, seed: int) -> FcsCheck:
    true_ms = float(np.mean(simulation.species[0].diffusion_time_ms))
    donor_hz = simulation.background_hz[0]
    settings = FcsSettings(
        pair=("donor", "donor"),
        fit_from_s=2 * simulation.time_step_s,
        max_lag_s=40e-3 * true_ms,
        background_hz=(donor_hz, donor_hz),
    )
    stream = PhotonStream(simulation, seed)
    correlator = Correlator(simulation.clock_s, simulation.detector_map, settings)
    for _ in range(TRACES):
        correlator.feed(stream.advance(seconds / TRACES))
    curve = correlator.finish()
    return FcsCheck(name=name, true_tau_diff_ms=true_ms, curve=curve, fit=fit_fcs(curve, settings))


def run_study(
    seconds: float = 100, seed: int = 1, progress: Callable[[float], None] | None = None
) -> Study:
    dye = preset("free-dye")
    # One level, since steps between levels would add their own decay to the donor's curve.
    liposome = (Species(levels=(0.5,), diffusion_time_ms=DIFFUSION_TIME_MS),)
    paper_box = replace(preset("three-level"), species=liposome)
    wide_box = replace(paper_box, box_um=dye.box_um, molecules=dye.molecules)
    fcs_cases = (
        ("Liposome, the paper's box", paper_box, 4 * seconds),
        ("Liposomes, box of 10 radii", wide_box, 4 * seconds),
        ("Free dye, box of 10 radii", dye, max(seconds / 10, 5)),
    )
    report = progress or (lambda _share: None)
    runs, checks, jobs = [], [], len(PUBLISHED) * len(METHODS) + len(fcs_cases)
    for system in PUBLISHED:
        bursts = paper_bursts(system, seconds, seed)
        for method in METHODS:
            runs.append(run_method(system, bursts, method))
            report(len(runs) / jobs)
    for name, simulation, length_s in fcs_cases:
        checks.append(_fcs_check(name, simulation, length_s, seed))
        report((len(runs) + len(checks)) / jobs)
    return Study(seconds=seconds, seed=seed, runs=runs, fcs_checks=checks)
