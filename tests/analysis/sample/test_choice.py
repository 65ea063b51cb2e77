"""Which model is taken and how sure that is, against simulated truth."""

import numpy as np
import pytest
import scipy.stats
from substep.analysis import BurstSearch, Calibration, find_bursts, fit_sample
from substep.analysis.criteria import FALSE_ALARM, deviance_of, needed_deviance
from substep.analysis.sample.conformations import Levels
from substep.analysis.sample.fits import Fit
from substep.analysis.sample.guesses import Guesses
from substep.analysis.sample.parts import SPREAD
from substep.analysis.sample.prepared import PreparedData
from substep.analysis.sample.selection import Selection
from substep.analysis.tasks import no_progress
from substep.simulator import Dyes, Simulation, Species, preset, simulate


def bursts_of(simulation, seconds, seed=1):
    return find_bursts(simulate(simulation, seconds, seed), BurstSearch(kind="auto"))


def test_a_gain_counts_in_full_only_if_the_molecules_share_it():
    assert scipy.stats.chi2.sf(needed_deviance(5), 5) == pytest.approx(FALSE_ALARM)
    shared, lone = np.full(32, 3.0), np.append(np.zeros(31), 96.0)
    assert deviance_of(shared) == pytest.approx(192)
    assert deviance_of(lone) < needed_deviance(1)
    assert deviance_of(shared + 10 * lone) >= 192
    sizes = np.array([1.0, 10, 100])
    assert deviance_of(5 * sizes, sizes) == pytest.approx(1110)


def test_five_levels_in_20_s_are_not_taken_for_other_molecules():
    fit = fit_sample(bursts_of(preset("five-level"), 20, seed=31))
    assert fit.levels == pytest.approx([0.2, 0.35, 0.5, 0.65, 0.8], abs=0.02)
    assert fit.sample["pair_share"] < 0.05
    assert [model.why.startswith("Taken") for model in fit.models].index(True) == 4
    assert all(model.why.startswith("Not taken: ") for model in fit.models if model.n_states != 5)


def test_no_fit_ends_below_the_one_with_the_biology_alone():
    data = PreparedData(bursts_of(preset("three-level"), 8, seed=32), Calibration())
    for size, rung in list(Selection(data, None, no_progress).rungs.items())[:3]:
        trial, start = rung.reading.trial, Guesses(data).fresh(size)
        alone = Fit(trial.data, Levels(size), {SPREAD}, start, trial.likelihood.sequences)
        assert trial.log_likelihood > alone.settled().log_likelihood - 2


def test_an_answer_without_a_rival_is_firm_and_one_that_the_data_contradict_is_open():
    bursts = bursts_of(Simulation(species=(Species(levels=(0.3, 0.7), dwell_ms=10.0),)), 15)
    fit = fit_sample(bursts)
    assert (fit.confidence, fit.alternatives) == ("firm", ())
    assert fit.sentence.split(". ")[0].endswith("ms (firm).")

    forced = fit_sample(bursts, 1)
    assert (forced.confidence, forced.check.passed) == ("open", False)
    assert any("contradict" in warning for warning in forced.warnings)
    assert any("only a lower limit" in note for note in forced.notes)


def test_two_molecules_at_once_make_no_level_between_two_static_ones():
    mixture = Species(levels=(0.3, 0.85))
    crowded = Simulation(species=(mixture,), molecules=3, renew=True, box_um=(2.6, 2.6, 13.2))
    fit = fit_sample(bursts_of(crowded, 60, seed=33))
    assert (fit.n_states, fit.dynamics) == (2, "static")
    assert fit.sample["pair_share"] > 0.05


def test_a_donor_alone_beside_an_acceptor_alone_is_no_low_level():
    kinds = {"levels": (0.65,)}, {"donor_only": True}, {"acceptor_only": True}
    thirds = Simulation(
        species=tuple(Species(share=1 / 3, diffusion_time_ms=1.0, **each) for each in kinds),
        dyes=Dyes(leakage=0.05, direct_excitation=0.05, beta=1.5),
        excitation="pie",
        renew=True,
        molecules=12,
        time_step_s=2.5e-5,
        peak_hz=2e5,
        background_hz=(800.0, 800.0),
        waist_um=0.35,
        axial_um=1.75,
        box_um=(2.8, 2.8, 14.0),
    )
    fit = fit_sample(bursts_of(thirds, 25, seed=35))
    assert fit.levels == pytest.approx([0.67], abs=0.02)


def test_a_wide_level_is_one_conformation_but_not_firmly():
    wide = Species(levels=(0.5,), spread_nm=0.4, forster_radius_nm=5.5)
    fit = fit_sample(bursts_of(Simulation(species=(wide,), renew=True), 40, seed=34))
    assert fit.n_states == 1
    assert fit.confidence != "firm"
    assert any(len(each.levels) == 2 and "decide" in each.why for each in fit.alternatives)
