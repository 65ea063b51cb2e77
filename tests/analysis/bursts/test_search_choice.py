from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from substep.analysis import Bursts, BurstSearch, find_bursts, stoichiometries
from substep.analysis.bursts import choice
from substep.analysis.bursts.finder import BurstFinder
from substep.instrument import load
from substep.simulator import Dyes, PhotonStream, Simulation, Species, preset, simulate

AUTO = BurstSearch(kind="auto")
TRAPPED = replace(preset("rough-36"), held_s=3.0, held_gap_s=1.0, peak_hz=2e4)


def assert_same(one, other):
    for name in ("ticks", "channels", "offsets", "start_ticks", "background_hz"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name))
    assert one.search == other.search


def streamed(photons, size, search=AUTO):
    finder = BurstFinder(photons.clock_s, photons.detector_map, search)
    return Bursts.concatenate([*map(finder.feed, photons.chunks(size)), finder.finish()])


@pytest.mark.parametrize("name", ["three-level", "rough-three-level", "rough-36"])
def test_liposomes_keep_the_published_bursts(name):
    photons = simulate(name, 15, seed=3)
    bursts = find_bursts(photons, AUTO)
    assert_same(bursts, find_bursts(photons))
    assert bursts.choice.molecules == "slow"


@pytest.mark.parametrize(("time_ms", "kind"), [(0.3, "window"), (1.5, "window"), (10, "threshold")])
def test_the_diffusion_time_is_measured(time_ms, kind):
    simulation = Simulation(
        species=(Species(levels=(0.5,), diffusion_time_ms=time_ms),),
        molecules=8,
        box_um=(5.2, 5.2, 26),
        time_step_s=time_ms * 5e-5,
        excitation="us-alex",
        alex_period_us=70,
        peak_hz=2e5,
        afterpulse_chance=0.02,
    )
    chosen = find_bursts(simulate(simulation, min(20 * time_ms, 60)), AUTO).choice
    assert chosen.search.kind == kind
    assert chosen.diffusion_time_ms == pytest.approx(time_ms, rel=0.3)
    assert f"about {chosen.diffusion_time_ms:.2g} ms" in chosen.sentence


def test_small_molecules_are_found_whichever_dye_they_have():
    bursts = find_bursts(simulate("rough-static", 15), AUTO)
    assert bursts.search == BurstSearch(kind="window")
    s = stoichiometries(bursts)
    assert min(np.mean(s < 0.2), np.mean(s > 0.9)) > 0.07


def test_an_aggregate_does_not_outvote_small_molecules():
    photons = simulate("rough-hairpin", 10)
    lump = np.random.default_rng(0).normal(1e8, 3e6, 40_000).astype(np.int64)
    ticks = np.sort(np.append(photons.ticks, lump))
    photons = replace(photons, ticks=ticks, detectors=np.arange(ticks.size) % 2)
    assert find_bursts(photons, AUTO).search.kind == "window"


def test_a_high_background_shortens_the_window():
    simulation = replace(preset("rough-static"), background_hz=(8e3, 8e3))
    photons = simulate(simulation, 8)
    assert find_bursts(photons, AUTO).search.window_us == 100
    given = find_bursts(photons, replace(AUTO, window_us=150, min_photons=50))
    assert given.search == BurstSearch(kind="window", window_us=150, min_photons=50)


def test_long_traces_are_whole_and_their_light_is_no_background():
    photons = simulate(TRAPPED, 40, seed=1)
    bursts = find_bursts(photons, AUTO)
    assert bursts.choice.molecules == "held"
    np.testing.assert_allclose(bursts.background_hz, 3e3, rtol=0.05)
    truth = PhotonStream(TRAPPED, 1).advance(40).extras["truth/species"]
    of_molecules = photons.ticks[truth != 255]
    assert np.isin(of_molecules, bursts.ticks).mean() > 0.998
    stays = 1 + np.count_nonzero(np.diff(of_molecules) > 1_500_000)
    pauses = np.count_nonzero(bursts.start_ticks[1:] - bursts.stop_ticks[:-1] > 500_000)
    assert 1 + pauses == pytest.approx(stays, abs=1)


def test_steady_light_is_a_molecule_only_if_it_is_bright():
    photons = simulate(Simulation(held_s=1e9), 3)
    bursts = find_bursts(photons, AUTO)
    assert bursts.ticks.size == len(photons)
    assert not bursts.background_hz.any()
    assert "never goes dark" in bursts.choice.sentence
    for seconds in (0, 0.1, 20):
        buffer = find_bursts(simulate(Simulation(molecules=0), seconds), AUTO)
        assert (len(buffer), buffer.choice.molecules) == (0, "unseen")


@pytest.mark.parametrize(
    "dyes", [Dyes(blink_share=0.3), Dyes(bleach_photons=3e5), Dyes(donor_blink_photons=20)]
)
def test_a_dark_dye_is_neither_a_passage_nor_the_background(dyes):
    photons = simulate(Simulation(held_s=1e9, peak_hz=5e4, dyes=dyes, excitation="pie"), 12, seed=4)
    bursts = find_bursts(photons, AUTO)
    assert bursts.ticks.size > 0.97 * len(photons)
    assert not bursts.background_hz.any()


def test_a_gap_is_no_darkness():
    photons = simulate(Simulation(held_s=1e9), 6)
    gaps = np.array([[k * 50_000_000, k * 50_000_000 + 20_000_000] for k in range(1, 11)])
    kept = np.searchsorted(gaps.ravel(), photons.ticks) % 2 == 0
    photons = replace(photons, ticks=photons.ticks[kept], detectors=photons.detectors[kept])
    assert find_bursts(photons, AUTO).choice.molecules == "held"
    assert streamed(replace(photons, gaps=gaps), 7001).choice.molecules == "steady"


@pytest.fixture(scope="module")
def recordings():
    samples = (("rough-36", 8), ("rough-hairpin", 8), (TRAPPED, 14))
    return [simulate(sample, seconds, seed=2) for sample, seconds in samples]


@settings(max_examples=9)
@given(which=st.integers(0, 2), size=st.integers(300, 50_000))
def test_cuts_change_neither_choice_nor_bursts(recordings, which, size):
    live, offline = streamed(recordings[which], size), find_bursts(recordings[which], AUTO)
    assert_same(live, offline)
    assert live.choice == offline.choice
    assert_same(live, find_bursts(recordings[which], offline.search))


def test_a_live_run_sees_bursts_within_seconds():
    simulation = preset("three-level")
    stream, finder = PhotonStream(simulation), BurstFinder(1e-8, simulation.detector_map, AUTO)
    assert sum(len(finder.feed(stream.advance(0.1))) for _ in range(50)) > 10


def test_the_wait_for_molecules_ends(monkeypatch):
    monkeypatch.setattr(choice, "MOST_PHOTONS", 20_000)
    simulation = Simulation(molecules=0)
    stream, finder = PhotonStream(simulation), BurstFinder(1e-8, simulation.detector_map, AUTO)
    finder.feed(stream.advance(3))
    assert finder.choice is None
    np.testing.assert_allclose(finder.background_hz, 3e3, rtol=0.1)
    finder.feed(stream.advance(1))
    assert finder.choice.molecules == "unseen"


def test_a_data_set_gets_one_choice():
    simulation = preset("rough-static")
    empty = simulate(replace(simulation, molecules=0), 3)
    assert find_bursts(empty, AUTO).search.kind == "threshold"
    parts = [empty, *(simulate(simulation, 1, seed) for seed in range(5))]
    assert_same(find_bursts(parts, AUTO), find_bursts(parts, BurstSearch(kind="window")))


def test_real_dna_gets_the_window(data):
    dna = sorted((data / "tttrlib/dna").glob("*.spc"))
    recordings = [load(path, donor=[0, 8], acceptor=[1, 9]) for path in dna]
    for photons in (load(data / "smfbox/6A1.hdf5"), *recordings):
        assert find_bursts(photons, AUTO).search == BurstSearch(kind="window")


@pytest.mark.parametrize(("name", "segments"), [("a3d_DA1.h5", 84), ("a3d_DA2.h5", 107)])
def test_real_segments_come_out_whole(data, name, segments):
    photons = load(data / "dynamics" / name)
    bursts = find_bursts(photons, AUTO)
    assert len(bursts) == segments
    assert bursts.ticks.size > 0.9998 * len(photons)
    assert "no background" in bursts.choice.sentence
