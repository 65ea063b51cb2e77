import pickle
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from hairpins import hairpin
from substep.analysis import (
    BurstSearch,
    Calibration,
    RotorSettings,
    SubstepError,
    find_bursts,
    fit_rotor,
)
from substep.analysis.rotor import fit as fitting
from substep.instrument import load
from substep.simulator import Dyes, Ring, Simulation, Species, simulate

STEP_SIZE = RotorSettings(positions=(3, 10))


def bursts_of(seconds, *species, seed=21, **more):
    return find_bursts(simulate(Simulation(species=species, **more), seconds, seed))


def holds(limits, value):
    """Twice the interval, so that a seeded test does not hang on a 5 % chance."""
    return abs(value - np.mean(limits)) <= limits[1] - limits[0]


@pytest.mark.parametrize(("positions", "phase_deg"), [(3, 100.0), (10, 8.0)])
def test_a_ring_is_recognised_and_measured(positions, phase_deg):
    ring = Ring(positions=positions, phase_deg=phase_deg)
    fit = fit_rotor(bursts_of(20, Species(ring=ring, dwell_ms=15.0)), STEP_SIZE)
    rotor = fit.rotor
    assert (fit.verdict, fit.positions) == ("rotor", positions)
    assert fit.sentence.startswith(f"The rotor turns in steps of {360 // positions}° (firm).")
    assert (fit.confidence, fit.alternatives) == ("firm", ())
    assert [each.name for each in fit.models if each.why.startswith("Taken")] == [
        f"ring of {positions}"
    ]
    assert "clockwise" not in fit.sentence
    assert rotor.dwell_ms == pytest.approx(15, rel=0.2)
    assert holds(rotor.turns_per_s_ci, 19 / 21 / 0.015 / positions)
    assert holds(rotor.prevailing_share_ci, 20 / 21)
    assert holds(rotor.near_r0_ci, 4.2 / 5.5)
    assert holds(rotor.far_r0_ci, 7.5 / 5.5)
    assert rotor.steps[0].share > 0.85
    assert rotor.substeps == ()
    speeds = rotor.staircase.speeds()
    mean_speed = 1e3 * speeds["turns"].sum() / speeds["seen_ms"].sum()
    assert mean_speed == pytest.approx(19 / 21 / 0.015 / positions, rel=0.25)
    # The stops come in the order of the steps, whichever is called the first.
    truth = Species(ring=ring).efficiencies
    assert min(np.abs(np.roll(truth, k) - rotor.levels).max() for k in range(positions)) < 0.03


def test_the_stops_of_a_ring_are_counted():
    species = Species(ring=Ring(positions=14), dwell_ms=15.0, spread_nm=0.1)
    fit = fit_rotor(bursts_of(30, species, renew=True), details=False)
    assert list(fit.ring_lags) == [3, *range(8, 18)]
    assert 14 in fit.positions_plausible
    assert not {3, 8, 9, 10} & set(fit.positions_plausible)
    assert "36°" not in fit.sentence


def test_a_neighbouring_ring_that_stays_possible_is_an_alternative():
    bursts = bursts_of(
        8, Species(ring=Ring(positions=16), dwell_ms=15.0, spread_nm=0.1), renew=True
    )
    fit = fit_rotor(bursts, RotorSettings(positions=(16, 17)), details=False)
    assert (fit.confidence, fit.positions_plausible) == ("likely", (16, 17))
    (other,) = [each for each in fit.alternatives if len(each.levels) == 33 - fit.positions]
    assert other.dynamics == "dynamic"
    assert other.why.endswith("times the data would decide.")


def test_a_ring_that_fails_the_check_of_the_fit_is_open(monkeypatch):
    described, failed = fitting.describe_ring, SimpleNamespace(passed=False)
    monkeypatch.setattr(fitting, "describe_ring", lambda *a: replace(described(*a), check=failed))
    fit = fit_rotor(bursts_of(8, Species(ring=Ring(), dwell_ms=15.0)), STEP_SIZE)
    assert (fit.verdict, fit.confidence) == ("rotor", "open")
    assert "fails the check" in fit.sentence


def test_substeps_get_their_angles_and_dwells():
    species = Species(ring=Ring(positions=3, substeps_deg=(80,)), dwell_ms=(10.0, 5.0))
    fit = fit_rotor(bursts_of(15, species), STEP_SIZE)
    assert (fit.positions, fit.rotor.angles_deg.size) == (3, 6)
    assert [each.degrees for each in fit.rotor.substeps] == pytest.approx([80, 40], abs=6)
    assert [each.dwell_ms for each in fit.rotor.substeps] == pytest.approx([10, 5], rel=0.25)


def test_two_reactions_and_unequal_dwells_are_no_substeps():
    dwells_ms = 11.0, 14.0, 20.0
    species = Species(ring=Ring(positions=3), dwell_ms=dwells_ms, second_reaction_share=0.4)
    rotor = fit_rotor(bursts_of(20, species), STEP_SIZE).rotor
    assert rotor.substeps == ()
    assert rotor.second_reaction_share > 0.15
    assert rotor.stop_dwells_ms == pytest.approx(dwells_ms, rel=0.25)


def test_held_molecules_get_a_speed_each():
    species = Species(ring=Ring(positions=3), dwell_ms=15.0, speed_spread=0.5)
    held = Simulation(species=(species,), held_s=1.0, held_gap_s=0.3, peak_hz=30e3)
    bursts = find_bursts(simulate(held, 8, 21), BurstSearch(kind="auto"))
    rotor = fit_rotor(bursts, STEP_SIZE).rotor
    speeds = rotor.staircase.speeds()
    assert speeds["turns"].max() > 10
    assert 0.15 < rotor.spread["speed"] < 0.9


def test_idle_and_donor_only_molecules_do_not_fake_small_steps():
    ring = Ring(positions=3, phase_deg=40)
    species = (
        Species(ring=ring, dwell_ms=15.0, share=0.4),
        Species(ring=ring, share=0.35),
        Species(donor_only=True, share=0.25),
    )
    fit = fit_rotor(bursts_of(30, *species, renew=True), STEP_SIZE)
    assert fit.positions == 3
    assert holds(fit.rotor.turning_share_ci, 0.4)
    assert fit.rotor.donor_only_share == pytest.approx(0.25, abs=0.1)


def test_blinking_and_bleaching_are_not_taken_for_steps():
    species = Species(ring=Ring(positions=3, phase_deg=99), dwell_ms=15.0)
    dyes = Dyes(bleach_photons=3000, blink_share=0.05)
    fit = fit_rotor(bursts_of(20, species, dyes=dyes, renew=True), STEP_SIZE)
    assert fit.positions == 3
    assert fit.rotor.dwell_ms == pytest.approx(15, rel=0.2)


def test_a_second_molecule_in_the_focus_is_not_taken_for_further_stops():
    crowded = {"molecules": 3, "box_um": (2.6, 2.6, 13.2), "renew": True}
    bursts = bursts_of(30, Species(ring=Ring(), dwell_ms=15.0), **crowded)
    fit = fit_rotor(bursts, RotorSettings(positions=(10, 17)))
    assert fit.positions_plausible == (10,)
    assert fit.rotor.dwell_ms == pytest.approx(15, rel=0.2)
    assert fit.rotor.sample["pair_share"] > 0.1


def test_sizes_that_are_fitted_elsewhere_give_the_same_lags():
    def by_pickle(function, tasks):
        for task in tasks:
            sent = pickle.dumps((function, task))
            assert len(sent) < bursts.ticks.nbytes / 2
            function, task = pickle.loads(sent)
            yield pickle.loads(pickle.dumps(function(task)))

    bursts = bursts_of(8, Species(ring=Ring(), dwell_ms=15.0))
    fit = partial(fit_rotor, bursts, RotorSettings(positions=(8, 10, 11)), details=False)
    assert fit(map_tasks=by_pickle).ring_lags == fit().ring_lags


def test_mixed_step_sizes_come_back():
    species = Species(ring=Ring(), dwell_ms=15.0, step_shares=(0.6, 0, 0.25, 0.15))
    fit = fit_rotor(bursts_of(60, species), STEP_SIZE)
    steps = fit.rotor.steps
    assert "36° and its multiples" in fit.sentence
    assert [step.degrees for step in steps] == [36, 72, 108, 144, 180]
    np.testing.assert_allclose([step.share for step in steps], [0.6, 0, 0.25, 0.15, 0], atol=0.08)


def test_known_geometry_is_kept_and_dye_factors_are_undone():
    factors = {"gamma": 0.7, "leakage": 0.08, "direct_excitation": 0.05}
    bursts = bursts_of(15, Species(ring=Ring(), dwell_ms=15.0), dyes=Dyes(**factors))
    settings = RotorSettings(positions=(3, 10), near_nm=4.2, phase_deg=25)
    rotor = fit_rotor(
        bursts, settings, calibration=Calibration(forster_radius_nm=5.5, **factors)
    ).rotor
    assert rotor.near_r0_ci == pytest.approx((4.2 / 5.5,) * 2)
    assert 5.5 * rotor.far_r0 == pytest.approx(7.5, abs=0.15)
    with pytest.raises(SubstepError, match="Förster radius"):
        fit_rotor(bursts, settings)


def test_chains_and_static_mixtures_are_no_rotors():
    rates = tuple(map(tuple, 33.0 * (np.eye(4, k=1) + np.eye(4, k=-1))))
    chain = bursts_of(30, Species(levels=(0.2, 0.4, 0.6, 0.8), rates_per_s=rates))
    static = bursts_of(30, Species(levels=(0.2, 0.45, 0.8)), renew=True)
    for bursts in (chain, static):
        fit = fit_rotor(bursts, STEP_SIZE)
        assert (fit.verdict, fit.positions, fit.rotor) == ("not-a-rotor", None, None)
        assert f"({fit.confidence}):" in fit.sentence
        assert sum(each.why.startswith("Taken") for each in fit.models) == 1


def test_static_molecules_that_follow_each_other_one_way_by_chance_are_no_rotor():
    # With this seed, those that take over from each other do so mostly in one order.
    bursts = bursts_of(60, Species(levels=(0.2, 0.45, 0.8)), renew=True, seed=7008)
    assert fit_rotor(bursts, STEP_SIZE).verdict != "rotor"


def test_a_ring_without_a_prevailing_way_is_not_called_a_rotor():
    species = Species(ring=Ring(positions=3), dwell_ms=15.0, forward_to_backward=1.0)
    fit = fit_rotor(bursts_of(15, species), STEP_SIZE)
    assert fit.verdict == "undecided"
    assert "one way round" in fit.sentence
    assert (fit.confidence, fit.sentence[:17]) == ("open", "Undecided (open):")
    assert any("undriven ring of 3" in each.why for each in fit.alternatives)


def test_steps_of_120_degrees_at_many_phases_are_not_called_36():
    rings = (Ring(positions=3, phase_deg=phase) for phase in range(5, 120, 12))
    bursts = bursts_of(20, *(Species(ring=ring, dwell_ms=15.0) for ring in rings), renew=True)
    assert fit_rotor(bursts, STEP_SIZE, details=False).positions == 3


def test_a_one_way_cycle_that_no_ring_fits_is_not_denied_to_be_a_rotor():
    fit = fit_rotor(bursts_of(10, Species(levels=(0.15, 0.4, 0.65, 0.9), dwell_ms=15.0)), STEP_SIZE)
    assert fit.verdict == "undecided"
    assert "follow each other one way round" in fit.sentence


def test_a_dual_search_is_doubted_only_where_it_selects_by_colour():
    for excitation in ("cw", "pie"):
        photons = simulate(Simulation(excitation=excitation), 1, 1)
        fit = fit_rotor(find_bursts(photons, BurstSearch(kind="dual")), STEP_SIZE, details=False)
        assert any("dual search" in each for each in fit.warnings) == (excitation == "cw")


def test_real_dna_hairpin_and_protein_are_no_rotors(data):
    files = sorted((data / "tttrlib/dna").glob("*.spc"))
    auto = BurstSearch(kind="auto")
    dna = find_bursts([load(file, donor=(0, 8), acceptor=(1, 9)) for file in files], auto)
    protein = find_bursts(load(data / "dynamics/a3d_DA1.h5"), auto)
    for bursts in (protein, dna, hairpin(data, "hairpin_3det.txt.gz")[0]):
        assert fit_rotor(bursts, STEP_SIZE).verdict == "not-a-rotor"


@pytest.mark.parametrize("positions", [3, 10])
def test_one_second_is_right_or_undecided(positions):
    for seed in range(2):
        ring = Ring(positions=positions, phase_deg=17.0 * seed)
        bursts = bursts_of(1, Species(ring=ring, dwell_ms=15.0), seed=seed)
        fit = fit_rotor(bursts, STEP_SIZE, details=False)
        assert fit.verdict == "undecided" or fit.positions == positions
