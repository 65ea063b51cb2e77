from dataclasses import replace

import numpy as np
import pytest
from hairpins import hairpin
from substep.analysis import Bursts, BurstSearch, SubstepError, find_bursts, fit_hmm
from substep.analysis.hmm.fit import refit_hmm
from substep.analysis.hmm.likelihood import Likelihood, Parameters
from substep.analysis.hmm.shares import photon_shares
from substep.instrument import load
from substep.simulator import PhotonStream, Simulation, Species, simulate


@pytest.fixture(scope="module")
def three_levels():
    return find_bursts(simulate("three-level", 40, 11))


@pytest.mark.parametrize("name", ["hairpin_2det.txt.gz", "hairpin_3det.txt.gz"])
def test_real_hairpin_reaches_the_optimum_of_h2mm_c(data, name):
    bursts, references = hairpin(data, name)
    for states in (1, 2, 3):
        reference, fit = references[str(states)], fit_hmm(bursts, n_states=states)
        assert fit.log_likelihood == pytest.approx(reference["log_likelihood"], abs=0.01)
        assert fit.bic == pytest.approx(reference["bic"], abs=0.02)
        np.testing.assert_allclose(fit.levels, reference["apparent_E"], atol=2e-3)
        assert fit.converged


def test_stored_models_score_as_in_h2mm_c(data):
    bursts, references = hairpin(data, "hairpin_3det.txt.gz")
    likelihood = Likelihood.of(bursts, np.zeros(bursts.ticks.size))
    for reference in references.values():
        keys = ("rates_per_s", "emission", "prior")
        model = Parameters(*(np.array(reference[key]) for key in keys), np.ones(3))
        assert likelihood.gradient(model)[0] == pytest.approx(reference["log_likelihood"], abs=1e-3)


def test_real_data_show_their_doubt(data):
    fit = fit_hmm(hairpin(data, "hairpin_2det.txt.gz")[0], range(1, 5))
    assert fit.n_states == 4
    assert "BIC prefers 4 states and ICL 2" in fit.warnings[0]
    assert "largest tried" in fit.warnings[1]

    files = sorted((data / "tttrlib/dna").glob("*.spc"))
    dna = fit_hmm(find_bursts([load(file, donor=(0, 8), acceptor=(1, 9)) for file in files]))
    assert dna.n_states > 2
    assert any("criteria disagree" in each or "to trust" in each for each in dna.warnings)


@pytest.mark.parametrize("seed", range(5))
def test_three_level_preset_comes_back(seed):
    fit = fit_hmm(find_bursts(simulate("three-level", 100, seed)), n_states=3)
    np.testing.assert_allclose(fit.levels, [0.3, 0.5, 0.7], atol=0.015)
    np.testing.assert_allclose(fit.dwells_ms, 20, rtol=0.2)
    assert fit.cycle.order == (0, 1, 2)
    assert fit.cycle.directed
    assert 8 < fit.cycle.forward_to_backward < 60


@pytest.mark.parametrize(
    ("levels", "dwell_ms", "background_hz", "seconds"),
    [
        ((0.35,), None, (3e3, 3e3), 20),
        ((0.3, 0.7), 1.5, (3e3, 3e3), 20),
        ((0.15, 0.4, 0.55, 0.85), 12.0, (4e3, 1.5e3), 60),
    ],
)
def test_the_number_of_states_is_found(levels, dwell_ms, background_hz, seconds):
    species = Species(levels=levels, dwell_ms=dwell_ms)
    simulation = Simulation(species=(species,), background_hz=background_hz)
    fit = fit_hmm(find_bursts(simulate(simulation, seconds, 7)))
    np.testing.assert_allclose(fit.levels, levels, atol=0.015)
    np.testing.assert_allclose(fit.dwells_ms, dwell_ms or np.inf, rtol=0.2)


def test_the_check_flags_a_missing_state_and_passes_the_right_model(three_levels):
    too_few, right = fit_hmm(three_levels, 2), fit_hmm(three_levels, 3)
    assert not too_few.check.passed
    assert any("fails the check" in warning for warning in too_few.warnings)
    assert right.check.passed


def test_a_wrong_background_is_corrected_and_costs_certainty(three_levels):
    right = fit_hmm(three_levels, 3)
    misled = fit_hmm(
        replace(three_levels, background_hz=three_levels.background_hz * [1.2, 0.85]), 3
    )
    np.testing.assert_allclose(misled.levels, right.levels, atol=0.003)
    np.testing.assert_allclose(misled.background_hz, 3000, rtol=0.15)
    shot_noise = np.sqrt(right.levels * (1 - right.levels) / (right.occupancy * right.path.size))
    assert np.all(np.diff(right.levels_ci)[:, 0] > 1.3 * 3.92 * shot_noise)


def test_the_thresholds_taste_for_one_colour_does_not_bias_a_level():
    simulation = Simulation(species=(Species(levels=(0.7,)),), peak_hz=20e3, background_hz=(0, 0))
    bursts = find_bursts(simulate(simulation, 600, 1), BurstSearch(background_hz=(0, 0)))
    assert bursts.channels.mean() > 0.704
    assert fit_hmm(bursts, 1).levels[0] == pytest.approx(0.7, abs=0.003)


def test_the_dark_ends_of_window_bursts_do_not_bias_a_fast_molecules_levels():
    species = Species(levels=(0.2, 0.7), dwell_ms=1.0, diffusion_time_ms=0.5)
    simulation = Simulation(
        species=(species,),
        peak_hz=200e3,
        background_hz=(1e3, 2e3),
        box_um=(3.9, 3.9, 19.8),
        time_step_s=2e-5,
    )
    fit = fit_hmm(find_bursts(simulate(simulation, 200, 1), BurstSearch(kind="window")), 2)
    np.testing.assert_allclose(fit.levels, species.levels, atol=0.004)
    np.testing.assert_allclose(fit.background_hz, simulation.background_hz, rtol=0.12)


def test_the_dual_searchs_taste_for_both_colours_gets_a_warning():
    photons = simulate(Simulation(species=(Species(levels=(0.15,)),)), 5, 1)
    for kind in ("dual", "window"):
        warnings = fit_hmm(find_bursts(photons, BurstSearch(kind=kind)), 1).warnings
        assert any("dual search" in each for each in warnings) == (kind == "dual")


def test_dips_into_a_high_background_are_not_taken_for_steps():
    species = Species(levels=(0.2, 0.85), dwell_ms=50.0)
    simulation = Simulation(species=(species,), background_hz=(15e3, 8e3))
    fit = fit_hmm(find_bursts(simulate(simulation, 100, 1)), 2)
    assert fit.dwells_ms.mean() == pytest.approx(50, rel=0.1)


def test_a_jump_of_the_background_is_no_state():
    species = Species(levels=(0.2, 0.8), dwell_ms=15.0)
    simulation = Simulation(species=(species,), background_course=((8, 1), (8.01, 3)))
    assert fit_hmm(find_bursts(simulate(simulation, 16, 11)), (2, 3)).n_states == 2


def test_a_run_of_photons_on_one_tick_is_no_state(three_levels):
    ticks, channels = (
        np.split(each[: three_levels.offsets[60]], three_levels.offsets[1:60])
        for each in (three_levels.ticks, three_levels.channels)
    )
    clean = fit_hmm(Bursts.from_arrays(ticks=ticks, channels=channels, clock_s=1e-8), 3)
    ticks[5] = np.append(ticks[5], np.full(20_000, ticks[5][-1] + 1))
    channels[5] = np.append(channels[5], np.ones(20_000, int))
    fit = fit_hmm(Bursts.from_arrays(ticks=ticks, channels=channels, clock_s=1e-8), 3)
    assert fit.log_likelihood == pytest.approx(clean.log_likelihood, abs=0.05)
    assert fit.warnings[0].startswith("20,000 photons come in runs on a single tick")


def test_times_too_large_for_a_joint_clock_are_refused():
    fine = Bursts.from_arrays(ticks=[[1]], channels=[[0]], clock_s=1e-12)
    late = Bursts.from_arrays(ticks=[[2**52]], channels=[[0]], clock_s=1e-8)
    with pytest.raises(SubstepError, match="different clocks"):
        Bursts.concatenate([fine, late])


def test_bursts_of_background_alone_get_a_warning():
    bursts = find_bursts(simulate(Simulation(molecules=0, background_hz=(20e3, 20e3)), 10, 1))
    assert any("barely rise" in warning for warning in fit_hmm(bursts, 1).warnings)


def test_the_dwells_of_static_molecules_are_called_lower_limits(three_levels):
    static = Simulation(species=(Species(levels=(0.25, 0.75)),), renew=True)
    for bursts, states in ((find_bursts(simulate(static, 30, 11)), 2), (three_levels, 3)):
        warnings = fit_hmm(bursts, states).warnings
        assert any("only a lower limit" in each for each in warnings) == (states == 2)


def test_an_interval_allows_for_the_background_of_the_channel_that_matters():
    simulation = Simulation(species=(Species(levels=(0.1,)),), background_hz=(1e3, 5e3))
    low, high = fit_hmm(find_bursts(simulate(simulation, 100, 11)), 1).levels_ci[0]
    assert low < 0.1 < high < low + 0.02


def test_bootstrap_agrees_with_the_curvature(three_levels):
    plain, resampled = (fit_hmm(three_levels[:120], 3, bootstrap=n) for n in (0, 60))
    for name in ("levels_ci", "dwells_ms_ci"):
        ratio = np.diff(getattr(resampled, name)) / np.diff(getattr(plain, name))
        assert np.all((ratio > 0.5) & (ratio < 1.8) & (ratio != 1))


def test_a_linear_chain_has_bounded_rates_and_no_direction():
    rates = ((0, 60, 0), (60, 0, 60), (0, 60, 0))
    simulation = Simulation(species=(Species(levels=(0.2, 0.5, 0.8), rates_per_s=rates),))
    fit = fit_hmm(find_bursts(simulate(simulation, 30, 2)), 3)
    assert fit.rates_per_s_ci[0, 2, 0] == fit.rates_per_s_ci[2, 0, 0] == 0
    assert fit.rates_per_s_ci[0, 2, 1] < 15
    assert any("only bounded" in each and "1 to 3, 3 to 1" in each for each in fit.warnings)
    assert not fit.cycle.directed


@pytest.mark.parametrize("diffusion_time_ms", [26.0, 1.0])
def test_background_shares_and_paths_match_the_simulated_truth(diffusion_time_ms):
    species = Species(levels=(0.2, 0.8), dwell_ms=20.0, diffusion_time_ms=diffusion_time_ms)
    simulation = Simulation(species=(species,), time_step_s=1e-5)
    chunk = PhotonStream(simulation, 3).advance(10)
    bursts = find_bursts(simulate(simulation, 10, 3))
    states = chunk.extras["truth/state"][np.searchsorted(chunk.ticks, bursts.ticks)]
    bursts = replace(bursts, background_hz=np.full_like(bursts.background_hz, 3e3))
    shares = photon_shares(bursts)
    for part in np.array_split(np.argsort(shares), 5):
        assert shares[part].mean() == pytest.approx(np.mean(states[part] == 255), abs=0.035)
    assert np.mean(fit_hmm(bursts, 2).path[states < 255] == states[states < 255]) > 0.97


def test_a_live_refit_equals_a_fresh_fit(three_levels):
    previous = None
    for count in (3, 100, len(three_levels)):
        previous = refit_hmm(three_levels[:count], 3, previous)
    assert previous.log_likelihood == pytest.approx(
        fit_hmm(three_levels, 3).log_likelihood, abs=0.05
    )


@pytest.mark.parametrize(
    ("ticks", "channels"),
    [
        ([[5]], [[1]]),
        ([[7, 7, 7, 7]] * 3, [[0, 1, 0, 1]] * 3),
        ([np.arange(200)] * 4, [np.zeros(200, int)] * 4),
        ([[0, 1, 2, 3600 * 10**12]], [[0, 1, 1, 0]]),
        ([np.arange(70_000) * 10**7], [np.arange(70_000) // 5000 % 2]),
    ],
    ids=["one photon", "equal times", "empty channel", "an hour's gap", "endless burst"],
)
def test_odd_bursts_give_a_finite_fit(ticks, channels):
    fit = fit_hmm(Bursts.from_arrays(ticks=ticks, channels=channels, clock_s=1e-12), (1, 2))
    assert -np.log(2) * fit.path.size - 1e-6 <= fit.log_likelihood <= 1e-6
    assert np.all((fit.levels_ci[:, 0] <= fit.levels + 1e-9) & (fit.levels_ci[:, 1] <= 1))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"n_states": 0}, "from 1 to 16"),
        ({"n_states": 2.5}, "whole number"),
        ({"method": "hmm"}, "no method"),
        ({"bootstrap": 3}, "at least 40"),
    ],
)
def test_bad_requests_name_their_cause(three_levels, arguments, cause):
    with pytest.raises(SubstepError, match=cause):
        fit_hmm(three_levels, **arguments)


@pytest.mark.parametrize(
    ("ticks", "channels", "cause"),
    [
        ([[3, 2]], [[0, 1]], "run backwards"),
        ([[0.1, 0.2]], [[0, 1]], "whole numbers"),
        ([[1, 2]], [[0]], "one length"),
        ([[1, 2]], [[0, 9]], "Channels run from"),
        ([], [], "no bursts"),
    ],
)
def test_bad_arrays_name_their_cause(ticks, channels, cause):
    with pytest.raises(SubstepError, match=cause):
        fit_hmm(Bursts.from_arrays(ticks=ticks, channels=channels, clock_s=1e-8), 1)
