"""Each imperfection of the simulator against its closed form."""

import hashlib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from substep.analysis.errors import InputError
from substep.instrument.setup import load_setup
from substep.simulator import Dyes, PhotonStream, Ring, Simulation, Species, preset

# One molecule stays at the centre, where it gives 100 kHz.
HELD = Simulation(held_s=1e9, background_hz=(0, 0))
IDEAL_MIXTURE = Simulation(
    species=(
        Species(ring=Ring(), dwell_ms=3, step_shares=(3, 1), diffusion_time_ms=2, brightness=0.7),
        Species(levels=(0.2, 0.9), rates_per_s=((0, 900), (300, 0)), diffusion_time_ms=5),
        Species(donor_only=True, diffusion_time_ms=1),
    ),
    molecules=4,
    renew=True,
    box_um=(5, 5, 12),
    excitation="pie",
    detectors=4,
    dyes=Dyes(gamma=0.8, leakage=0.1, bleach_photons=300, blink_share=0.1, triplet_share=0.1),
)


def chunk_of(simulation, seconds, seed=0):
    return PhotonStream(simulation, seed).advance(seconds)


def held(*species, **changes):
    return replace(HELD, species=species, **changes)


def molecules_of(species, seconds, **changes):
    """(detectors, states) of each of many molecules, which are held one after the other."""
    chunk = chunk_of(held(species, held_s=0.05, held_gap_s=0.5, **changes), 11 * seconds)
    cuts = np.flatnonzero(np.diff(chunk.ticks) > 15_000) + 1
    parts = (np.split(x, cuts) for x in (chunk.detectors, chunk.extras["truth/state"]))
    return [part for part in zip(*parts, strict=True) if part[0].size > 3000]


def dwells_ms(chunk):
    """Each whole dwell, and its state."""
    states = chunk.extras["truth/state"]
    steps = np.flatnonzero(np.diff(states)) + 1
    return np.diff(chunk.ticks[steps]) * 1e-5, states[steps[:-1]]


def distance_nm(efficiency):
    return 5.5 * (1 / np.asarray(efficiency) - 1) ** (1 / 6)


@pytest.mark.parametrize(
    ("simulation", "digest"),
    [
        (preset("three-level"), "d7194fac25b862e0"),
        (preset("five-level"), "295d6b14a1824037"),
        (preset("rotor-120"), "620785661e01b7b7"),
        (preset("rotor-36"), "e9780eeea04143b7"),
        (preset("free-dye"), "844457bb41112f6b"),
        (IDEAL_MIXTURE, "d6374ce505dd5890"),
        (replace(IDEAL_MIXTURE, excitation="us-alex"), "d50d0abf3c3f38be"),
    ],
)
def test_a_seed_keeps_the_photons_of_the_first_release(simulation, digest):
    chunk = chunk_of(simulation, 2, 5)
    columns = [chunk.ticks, chunk.detectors, chunk.nanotimes, *chunk.extras.values()]
    joined = b"".join(column.tobytes() for column in columns if column is not None)
    assert hashlib.sha256(joined).hexdigest()[:16] == digest


@given(
    cuts=st.lists(st.floats(0, 0.1), min_size=1, max_size=8), held_s=st.sampled_from([None, 0.02])
)
def test_cuts_never_change_rough_photons(cuts, held_s):
    rough = preset("rough-static")
    uneven = Species(levels=(0.2, 0.8), dwell_ms=1, diffusion_time_ms=(1, 3), speed_spread=0.3)
    simulation = replace(
        rough,
        species=(*rough.species, uneven),
        molecules=2 if held_s else 40,
        held_s=held_s,
        held_gap_s=0.01,
        afterpulse_chance=0.3,
        afterpulse_us=900,
        dead_time_ns=5000,
    )
    stream = PhotonStream(simulation, 7)
    parts = [stream.advance(seconds) for seconds in cuts]
    whole = chunk_of(simulation, parts[-1].until_tick * 1e-8, 7)
    for name in ("ticks", "detectors", "nanotimes"):
        joined = np.concatenate([getattr(part, name) for part in parts])
        np.testing.assert_array_equal(joined, getattr(whole, name))


@pytest.mark.parametrize(("own", "correlation"), [(False, 1), (True, 0)])
def test_molecules_differ_in_distance(own, correlation):
    species = Species(levels=(0.3, 0.7), dwell_ms=1, spread_nm=0.3, spread_per_state=own)
    levels = [
        np.bincount(states, colours) / np.bincount(states)
        for colours, states in molecules_of(species, 30)
    ]
    offsets = distance_nm(levels) - distance_nm(species.levels)
    np.testing.assert_allclose(offsets.mean(axis=0), 0, atol=0.05)
    np.testing.assert_allclose(offsets.std(axis=0), 0.3, rtol=0.12)
    assert np.corrcoef(offsets.T)[0, 1] == pytest.approx(correlation, abs=0.15)


def test_rings_differ_in_phase():
    ring = Ring(positions=2, phase_deg=90, phase_spread_deg=12)
    levels = [colours.mean() for colours, _ in molecules_of(Species(ring=ring), 30)]
    cosines = 1 - 2 * (distance_nm(levels) ** 2 - 4.2**2) / (7.5**2 - 4.2**2)
    assert np.degrees(np.arccos(cosines)).std() == pytest.approx(12, rel=0.12)


def test_molecules_differ_in_speed():
    species = Species(levels=(0.2, 0.5, 0.8), dwell_ms=0.5, speed_spread=0.4)
    chances = np.array([np.mean(np.diff(states) != 0) for _, states in molecules_of(species, 40)])
    rates = 1e5 * chances / (1 - chances)
    assert rates.mean() == pytest.approx(2000, rel=0.06)
    # Counting some 130 steps adds 9 % in quadrature.
    assert rates.std() / rates.mean() == pytest.approx(np.hypot(0.4, 0.09), rel=0.12)


def test_substeps_have_their_angles_and_dwells():
    ring = Ring(positions=3, phase_deg=10, substeps_deg=(80,))
    chunk = chunk_of(held(Species(ring=ring, dwell_ms=(3, 1))), 20)
    dwells, states = dwells_ms(chunk)
    np.testing.assert_allclose(np.bincount(states, dwells) / np.bincount(states), [3, 1] * 3, 0.08)
    radius = np.sqrt(7.5**2 - 4.2**2) / 2
    places = radius * np.exp(1j * np.radians([10, 90, 130, 210, 250, 330]))
    states = chunk.extras["truth/state"]
    seen = distance_nm(np.bincount(states, chunk.detectors) / np.bincount(states))
    np.testing.assert_allclose(seen, np.hypot(np.abs(places - radius), 4.2), atol=0.02)


def test_a_dwell_of_two_reactions():
    species = Species(levels=(0.2, 0.8), dwell_ms=4, second_reaction_share=0.25)
    dwells, _ = dwells_ms(chunk_of(held(species), 15))
    assert stats.kstest(dwells, lambda t: 1 - (3 * np.exp(-t / 3) - np.exp(-t)) / 2).pvalue > 0.01


def test_states_differ_in_brightness():
    species = Species(levels=(0.2, 0.8), dwell_ms=0.1, brightness=(0.5, 2))
    states = chunk_of(held(species), 4).extras["truth/state"]
    np.testing.assert_allclose(np.bincount(states), [1e5, 4e5], rtol=0.025)


def test_fast_exchange_diffuses_with_the_mean_coefficient():
    def correlation(diffusion_time_ms):
        species = Species(levels=(0.2, 0.8), dwell_ms=0.05, diffusion_time_ms=diffusion_time_ms)
        simulation = Simulation(species=(species,), background_hz=(0, 0), peak_hz=3e5)
        counts = np.bincount(chunk_of(simulation, 60).ticks // 10_000)
        return np.mean(counts[20:] * counts[:-20]) / np.mean(counts[1:] * counts[:-1])

    # At this lag, 1 ms alone gives a quarter less than 1.8 ms, and 9 ms half as much again.
    assert correlation((1, 9)) == pytest.approx(correlation(1.8), rel=0.06)


def test_slow_states_keep_their_share_but_stay_longer():
    species = Species(levels=(0.2, 0.8), diffusion_time_ms=(1, 4))
    chunk = chunk_of(Simulation(species=(species,), renew=True, background_hz=(0, 0)), 150)
    states = chunk.extras["truth/state"]
    assert states.mean() == pytest.approx(0.5, abs=0.04)

    def correlation(state, lag):
        counts = np.bincount(chunk.ticks[states == state] // 10_000)
        return np.mean(counts[lag:] * counts[:-lag])

    assert correlation(1, 40) == pytest.approx(correlation(0, 10), rel=0.2)


@pytest.mark.parametrize("peak_hz", [5e4, 4e5])
def test_an_acceptor_blinks_in_proportion_to_its_light(peak_hz):
    dyes = Dyes(acceptor_blink_photons=10, acceptor_dark_us=15)
    chunk = chunk_of(held(Species(levels=(0.6,)), dyes=dyes, peak_hz=peak_hz), 1e6 / peak_hz)
    odds = 0.6 * peak_hz / 10 * 15e-6
    dark = chunk.extras["truth/acceptor_dark"] == 1
    assert dark.mean() == pytest.approx(odds / (1 + odds), rel=0.025)
    assert not chunk.detectors[dark].any()
    stays_dark = (peak_hz + odds / 15e-6) / (peak_hz + (1 + odds) / 15e-6)
    assert dark[1:][dark[:-1]].mean() == pytest.approx(stays_dark, rel=0.025)


def test_a_dark_donor_leaves_the_light_of_the_acceptors_laser():
    dyes = Dyes(donor_blink_photons=20, donor_dark_us=200, direct_excitation=0.1)
    simulation = held(Species(levels=(0.5,)), dyes=dyes, excitation="pie")
    chunk = chunk_of(simulation, 8)
    lit = 1 / (1 + 5e4 / 20 * 200e-6)
    counts = np.bincount(simulation.detector_map.channels(chunk))
    np.testing.assert_allclose(counts[:3] / 8e5, [0.5 * lit, 0.5 * lit + 0.1, 1], rtol=0.02)


def test_a_donor_bleaches_after_its_photons():
    dyes = Dyes(donor_bleach_photons=50)
    chunk = chunk_of(held(Species(levels=(0.5,)), molecules=2000, dyes=dyes), 0.02)
    np.testing.assert_allclose(np.bincount(chunk.detectors) / 2000, 50, rtol=0.07)


def test_a_molecule_without_a_donor():
    dyes = Dyes(direct_excitation=0.1, gamma=0.8, beta=2, leakage=0.1)
    simulation = held(Species(acceptor_only=True), dyes=dyes, excitation="us-alex")
    counts = np.bincount(simulation.detector_map.channels(chunk_of(simulation, 4)))[:3]
    np.testing.assert_allclose(counts, 4e5 * 0.45 * 0.8 * np.array([0, 0.1, 2]), rtol=0.025)


def test_held_molecules_come_and_go():
    species = (Species(levels=(0.5,), share=3, diffusion_time_ms=1), Species(donor_only=True))
    chunk = chunk_of(held(*species, held_s=0.01, held_gap_s=0.03), 60)
    assert chunk.ticks.size / 60 == pytest.approx(25e3, rel=0.08)
    assert np.count_nonzero(np.diff(chunk.ticks) > 20_000) == pytest.approx(1500, rel=0.08)
    assert chunk.extras["truth/species"].mean() == pytest.approx(0.25, abs=0.04)


def test_dead_time():
    chunk = chunk_of(Simulation(molecules=0, background_hz=(1e6, 2e5), dead_time_ns=500), 0.5)
    for detector, rate_hz in enumerate((1e6, 2e5)):
        ticks = chunk.ticks[chunk.detectors == detector]
        assert np.diff(ticks).min() == 50
        assert ticks.size / 0.5 == pytest.approx(rate_hz / (1 + rate_hz * 500e-9), rel=0.012)


def test_afterpulses():
    simulation = Simulation(
        molecules=0, background_hz=(500, 0), dead_time_ns=50, afterpulse_chance=0.1, afterpulse_us=1
    )
    chunk = chunk_of(simulation, 200)
    gaps_us = np.diff(chunk.ticks) * 1e-2
    assert chunk.ticks.size == pytest.approx(1e5 / 0.9, rel=0.01)
    assert not chunk.detectors.any()
    assert np.mean(gaps_us < 8) == pytest.approx(0.1 + 0.9 * 500 * 8e-6, rel=0.03)
    assert np.median(gaps_us[gaps_us < 8]) == pytest.approx(0.05 + np.log(2), rel=0.07)


def test_a_setup_file_takes_the_imperfections(tmp_path):
    path = tmp_path / "rough.toml"
    path.write_text(
        "[simulation]\nheld_s = 2\ndead_time_ns = 50\n"
        "[simulation.dyes]\ndonor_blink_photons = 100\n"
        "[[simulation.species]]\nring = { positions = 3, substeps_deg = 80 }\n"
        "dwell_ms = [10, 5]\nbrightness = 2\nspread_nm = 0.1\n"
    )
    ring = Ring(positions=3, substeps_deg=(80,))
    assert load_setup(path).simulation == Simulation(
        species=(Species(ring=ring, dwell_ms=(10, 5), brightness=2, spread_nm=0.1),),
        dyes=Dyes(donor_blink_photons=100),
        held_s=2,
        dead_time_ns=50,
    )


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Species(donor_only=True, acceptor_only=True), "exactly one of"),
        (lambda: Species(levels=(0.2, 0.5, 0.8), dwell_ms=(1, 2)), "dwell_ms has 2 values"),
        (lambda: Species(levels=(0.2,), brightness=()), "brightness has 0 values"),
        (lambda: Ring(positions=3, substeps_deg=(120,)), "between 0 and 120"),
        (lambda: Simulation(held_s=0), "held_s"),
        (lambda: Simulation(afterpulse_chance=1), "afterpulse_chance"),
    ],
)
def test_a_bad_imperfection_is_named(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
