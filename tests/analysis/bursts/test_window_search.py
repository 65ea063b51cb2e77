from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_photons import bursty_photons
from substep.analysis import (
    Alternation,
    BurstSearch,
    DetectorMap,
    Photons,
    find_bursts,
    fit_hmm,
    proximity_factors,
    select_bursts,
    stoichiometries,
)
from substep.analysis.bursts.window_search import dense_runs
from substep.analysis.errors import InputError
from substep.simulator import Simulation, Species, simulate

WINDOW = BurstSearch(kind="window")


def plain_runs(ticks, photons, span):
    """`span` may be one for each photon, and then holds for the window that it ends."""
    runs, previous, spans = [], False, np.broadcast_to(span, len(ticks))
    for first in range(len(ticks) - photons + 1):
        dense = ticks[first + photons - 1] - ticks[first] <= spans[first + photons - 1]
        if dense and previous:
            runs[-1][1] = first + photons
        elif dense:
            runs.append([first, first + photons])
        previous = dense
    return runs


@given(st.lists(st.integers(0, 9), max_size=200), st.integers(2, 12), st.integers(0, 90))
def test_kernel_equals_the_plain_loop(steps, photons, span):
    ticks = np.cumsum(steps, dtype=np.int64)
    assert dense_runs(ticks, photons, span).tolist() == plain_runs(ticks, photons, span)


@given(
    st.lists(st.integers(0, 9), max_size=200),
    st.lists(st.tuples(st.integers(0, 900), st.integers(0, 40)), max_size=6),
)
def test_a_window_that_changes_equals_the_plain_loop(steps, later):
    ticks = np.cumsum(steps, dtype=np.int64)
    changes, spans = np.array([(-1, 20), *sorted(later)]).T.copy()
    expected = plain_runs(ticks, 5, spans[np.searchsorted(changes, ticks, "right") - 1])
    assert dense_runs(ticks, 5, spans, changes[1:]).tolist() == expected


def test_dual_search_keeps_the_photons_that_lie_in_a_burst_of_each_channel():
    photons = bursty_photons(3, seed=1)
    inside = np.zeros((2, len(photons)), bool)
    for detector in (0, 1):
        mine = np.flatnonzero(photons.detectors == detector)
        for first, stop in plain_runs(photons.ticks[mine], 10, 50_000):
            inside[detector, mine[first] : mine[stop - 1] + 1] = True
    bursts = find_bursts(photons, BurstSearch(kind="dual", min_photons=1))
    np.testing.assert_array_equal(bursts.ticks, photons.ticks[inside.all(axis=0)])


def test_a_factor_over_the_background_is_a_window():
    photons = bursty_photons(2, seed=2)
    by_factor = replace(WINDOW, window_factor=5, background_hz=(3000, 1000))
    np.testing.assert_array_equal(
        find_bursts(photons, by_factor).ticks, find_bursts(photons, WINDOW).ticks
    )


@pytest.mark.parametrize("number", range(6))
def test_dna_bursts_are_those_of_tttrlib_and_fretbursts(data, number):
    tttrlib = pytest.importorskip("tttrlib")
    peer = pytest.importorskip("fretbursts.phtools.burstsearch")
    recording = tttrlib.TTTR(str(data / f"tttrlib/dna/m00{number}.spc"), "SPC-130")
    ticks, clock_s = recording.macro_times.astype(np.int64), recording.header.macro_time_resolution
    photons = Photons(
        ticks=ticks,
        detectors=recording.routing_channels,
        clock_s=clock_s,
        detector_map=DetectorMap(donor=(0, 8), acceptor=(1, 9)),
    )
    bursts = find_bursts(photons, WINDOW)
    assert len(bursts) > 100
    for rows in (
        np.reshape(recording.burst_search(30, 10, 500e-6), (-1, 2)),
        peer.bsearch_c(ticks, 30, 10, 500e-6 / clock_s, verbose=False)[:, :2],
    ):
        np.testing.assert_array_equal(bursts.sizes, rows[:, 1] - rows[:, 0] + 1)
        np.testing.assert_array_equal(bursts.start_ticks, ticks[rows[:, 0]])


def test_alex_counts_e_and_s_are_those_of_fretbursts(data):
    fretbursts = pytest.importorskip("fretbursts")
    peer = fretbursts.loader.photon_hdf5(str(data / "smfbox/6A1.hdf5"))
    alternation = Alternation(
        donor_window=tuple(map(int, np.ravel(peer.D_ON))),
        acceptor_window=tuple(map(int, np.ravel(peer.A_ON))),
        period_ticks=int(peer.alex_period),
        offset_ticks=int(peer.offset),
    )
    donor, acceptor = (tuple(np.atleast_1d(each)) for each in peer.det_donor_accept[0])
    photons = Photons(
        ticks=np.array(peer.ph_times_t[0]),
        detectors=np.array(peer.det_t[0]),
        clock_s=peer.clk_p,
        detector_map=DetectorMap(donor=donor, acceptor=acceptor, alternation=alternation),
    )
    fretbursts.loader.alex_apply_period(peer)
    peer.calc_bg(fretbursts.bg.exp_fit, time_s=1e4, tail_min_us=300)
    peer.burst_search(L=30, m=10, min_rate_cps=10 / 500e-6, computefret=False, mute=True)
    peer.calc_fret(count_ph=True, corrections=False, mute=True)

    bursts = find_bursts(photons, replace(WINDOW, background_hz=(0, 0, 0)))
    assert len(bursts) > 100
    np.testing.assert_array_equal(bursts.counts, np.c_[peer.nd[0], peer.na[0], peer.naa[0]])
    np.testing.assert_allclose(proximity_factors(bursts), peer.E[0])
    np.testing.assert_allclose(stoichiometries(bursts), peer.S[0])


def test_us_alex_bursts_do_not_show_the_alternation():
    simulation = Simulation(species=(Species(levels=(0.5,)),), excitation="us-alex")
    photons = simulate(simulation, 3, seed=1)
    bursts = find_bursts(photons)

    def neighbours_alike(channels):
        own_laser = channels[channels < 3] == 2
        return np.corrcoef(own_laser[1:], own_laser[:-1])[0, 1]

    assert abs(neighbours_alike(bursts.channels)) < 0.02
    assert abs(neighbours_alike(photons.detector_map.channels(photons))) > 0.04
    assert np.all(np.diff(bursts.ticks) >= 0)
    assert np.all(bursts.ticks[bursts.offsets[:-1]] >= bursts.start_ticks)
    assert np.all(bursts.ticks[bursts.offsets[1:] - 1] < bursts.stop_ticks)


def test_the_hmm_finds_one_state_in_a_bright_static_molecule_under_us_alex():
    simulation = Simulation(species=(Species(levels=(0.5,)),), excitation="us-alex", peak_hz=5e5)
    assert fit_hmm(find_bursts(simulate(simulation, 3, seed=1)), [1, 2]).n_states == 1


def test_selection_by_size_length_and_e():
    photons = bursty_photons(10, seed=3)
    bursts = find_bursts(photons)
    signal = bursts.counts - bursts.background_hz * bursts.durations_s[:, None]
    e = signal[:, 1] / signal.sum(axis=1)
    keep = (bursts.sizes >= 150) & (bursts.durations_s < 0.1005) & (e >= 0.39)
    assert 0 < keep.sum() < 0.8 * len(bursts)
    search = BurstSearch(min_photons=150, max_length_ms=100, e_range=(0.39, 2))
    afterwards = select_bursts(bursts, photons=(150, np.inf), length_ms=(0, 100), e=(0.39, 2))
    for chosen in (find_bursts(photons, search), afterwards):
        np.testing.assert_array_equal(chosen.start_ticks, bursts.start_ticks[keep])
    with pytest.raises(InputError, match="alternating excitation"):
        select_bursts(bursts, s=(0.3, 0.7))
