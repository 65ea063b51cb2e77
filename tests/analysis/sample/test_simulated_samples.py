"""The sample model against simulated truth, a part at a time."""

from dataclasses import replace

import numpy as np
import pytest
from substep.analysis import (
    BinnedBursts,
    Bursts,
    BurstSearch,
    SubstepError,
    find_bursts,
    fit_sample,
)
from substep.simulator import Dyes, Simulation, Species, preset, simulate

TWO_LEVELS = Species(levels=(0.3, 0.7), dwell_ms=10.0)


def bursts_of(simulation, seconds, seed=1):
    return find_bursts(simulate(simulation, seconds, seed), BurstSearch(kind="auto"))


def holds(limits, truth):
    return np.all((limits[..., 0] <= truth) & (truth <= limits[..., 1]))


def test_spread_blinks_and_missing_acceptors_are_no_conformations():
    bursts = bursts_of(preset("rough-three-level"), 30)
    fit = fit_sample(bursts)
    assert fit.sentence.startswith("Three conformations")
    assert fit.dynamics == "dynamic"
    assert fit.levels == pytest.approx([0.3, 0.5, 0.7], abs=0.02)
    assert fit.dwells_ms == pytest.approx(20, rel=0.35)
    assert fit.spreads_r0 == pytest.approx(0.12 / 5.5, rel=0.4)
    assert fit.sample["donor_only_share"] == pytest.approx(0.2, abs=0.1)
    assert fit.sample["acceptor_dark_ms"] == pytest.approx(2, rel=0.4)
    assert fit.sample["acceptor_only_share"] is None
    assert fit.warnings == ()
    assert fit.check.passed
    assert bursts.channels[fit.path == fit.n_states].mean() < 0.2
    assert fit.dwells.states.max() == 2


def test_an_ideal_sample_keeps_no_other_part_and_its_bootstrap_agrees():
    bursts = bursts_of(Simulation(species=(TWO_LEVELS,)), 10)
    fit = fit_sample(bursts)
    assert fit.n_states == 2
    assert set(fit.parts) <= {"spread"}
    assert fit.spreads_r0.max() < 0.015
    assert holds(fit.levels_ci, np.array([0.3, 0.7]))
    assert holds(fit.dwells_ms_ci, 10)
    drawn = fit_sample(bursts, 2, bootstrap=40)
    assert np.diff(drawn.dwells_ms_ci) == pytest.approx(np.diff(fit.dwells_ms_ci), rel=0.6)
    assert not np.allclose(drawn.dwells_ms_ci, fit.dwells_ms_ci)


def test_a_static_sample_says_what_exchange_it_rules_out():
    fit = fit_sample(bursts_of(preset("rough-static"), 40))
    assert (fit.n_states, fit.dynamics) == (1, "static")
    assert fit.sample["acceptor_only_share"] > 0.04
    assert fit.spreads_r0[0] == pytest.approx(0.2 / 5.5, rel=0.3)
    out = fit.ruled_out
    assert out.slowest_per_s <= out.fastest_per_s
    assert "ruled out" in fit.sentence


def test_molecules_that_follow_each_other_make_no_steps():
    mixture = Species(levels=(0.3, 0.7), spread_nm=0.1)
    crowded = Simulation(species=(mixture,), molecules=3, renew=True, box_um=(2.6, 2.6, 13.2))
    fit = fit_sample(bursts_of(crowded, 25))
    assert (fit.n_states, fit.dynamics) == (2, "static")
    assert not fit.rates_per_s.any()
    assert fit.rates_per_s_ci[0, 1, 1] == fit.ruled_out.slowest_per_s < 60


def test_flicker_and_unequal_brightness_bias_neither_levels_nor_rates():
    species = Species(levels=(0.3, 0.7), dwell_ms=6.0, brightness=(0.75, 1.35))
    dyes = Dyes(acceptor_blink_photons=6.0, acceptor_dark_us=15.0)
    fit = fit_sample(bursts_of(Simulation(species=(species,), dyes=dyes), 40), 2)
    # Left alone, the upper level reads low, and the bright dwell long.
    assert fit.levels == pytest.approx([0.3, 0.7], abs=0.025)
    assert fit.brightness[1] / fit.brightness[0] == pytest.approx(1.8, rel=0.2)
    assert fit.dwells_ms[1] / fit.dwells_ms[0] == pytest.approx(1, abs=0.2)


def test_idle_molecules_do_not_lengthen_the_dwell():
    species = replace(TWO_LEVELS, share=0.6), replace(TWO_LEVELS, share=0.4, dwell_ms=None)
    fit = fit_sample(bursts_of(Simulation(species=species, renew=True), 30))
    assert fit.n_states == 2
    assert fit.dwells_ms == pytest.approx(10, rel=0.2)
    assert fit.sample["idle_share"] == pytest.approx(0.4, abs=0.15)


def test_too_few_bursts_give_no_guess():
    bursts = bursts_of(Simulation(species=(TWO_LEVELS,)), 10)[:6]
    fit = fit_sample(bursts)
    assert fit.dynamics == "undecided"
    assert fit.bursts_needed > 6
    assert fit.sentence.startswith("Undecided (open)")
    assert (fit.confidence, "best reading" in fit.sentence) == ("open", True)
    assert f"{fit.bursts_needed}" in fit.sentence


def test_one_laser_cannot_be_sure_that_there_is_no_acceptor():
    donors = Simulation(species=(Species(donor_only=True),), dyes=Dyes(leakage=0.06))
    fit = fit_sample(bursts_of(donors, 8))
    assert fit.n_states == 0
    assert "no acceptor, or none near enough" in fit.sentence
    assert fit.sample["donor_only_level"] == pytest.approx(0.06 / 1.06, abs=0.01)


@pytest.mark.parametrize(
    "bursts",
    [
        Bursts.from_arrays(ticks=[[5]], channels=[[1]], clock_s=1e-8),
        Bursts.from_arrays(ticks=[[7] * 50] * 3, channels=[[0, 1] * 25] * 3, clock_s=1e-8),
        Bursts.from_arrays(ticks=[range(0, 9000, 100)] * 3, channels=[[2] * 90] * 3, clock_s=1e-8),
        BinnedBursts(
            counts=np.array([[3.0, 1], [0, 0], [2, 5]]),
            offsets=np.array([0, 1, 2, 3]),
            bin_s=1e-3,
            background_hz=np.zeros((3, 2)),
        ),
    ],
)
def test_next_to_nothing_is_undecided(bursts):
    assert fit_sample(bursts).dynamics == "undecided"


def test_further_streams_are_refused_with_a_remedy():
    with pytest.raises(SubstepError, match="fit_hmm"):
        fit_sample(Bursts.from_arrays(ticks=[[1, 2]], channels=[[0, 3]], clock_s=1e-8))
