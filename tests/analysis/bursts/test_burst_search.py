import math
from dataclasses import fields, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_photons import bursty_photons, diffusing_rate_hz, photons_from_rates
from substep.analysis import Alternation, Bursts, BurstSearch, DetectorMap, Photons, find_bursts
from substep.analysis.bursts.finder import BurstFinder
from substep.analysis.bursts.settings import MAX_BURST_PHOTONS
from substep.analysis.errors import InputError

MS = 100_000
NO_BACKGROUND = BurstSearch(background_hz=(0, 0))


def plain_search(photons, search):
    """The published rule, bin by bin: (start tick, stop tick) of each burst."""
    width = round(search.bin_ms * MS)
    n_bins = photons.ticks[-1] // width + 2
    counts = [
        np.bincount(photons.ticks[photons.detectors == d] // width, None, n_bins) for d in (0, 1)
    ]
    khz = np.max(np.array(counts).T / search.bin_ms - np.array(search.background_hz) / 1e3, axis=1)
    blind = np.zeros(n_bins, bool)
    for start, stop in photons.gaps:
        blind[start // width : stop // width + 1] = True
    edges = np.flatnonzero(np.diff((khz >= search.edge_khz) & ~blind, prepend=False, append=False))
    bursts = []
    for start, stop in edges.reshape(-1, 2):
        if khz[start:stop].max() < search.start_khz:
            continue
        dip = blind[bursts[-1][1] : start] if bursts else None
        if bursts and dip.size * search.bin_ms <= search.max_dip_ms and not dip.any():
            bursts[-1][1] = stop
        else:
            bursts.append([start, stop])
    least = search.min_length_ms
    return [(a * width, b * width) for a, b in bursts if (b - a) * search.bin_ms >= least]


def streamed(photons, search, size):
    finder = BurstFinder(photons.clock_s, photons.detector_map, search)
    return Bursts.concatenate([*map(finder.feed, photons.chunks(size)), finder.finish()])


def assert_same(one, other):
    for field in fields(Bursts):
        np.testing.assert_array_equal(getattr(one, field.name), getattr(other, field.name))


gap_lists = st.lists(
    st.tuples(st.integers(0, 3000 * MS), st.integers(0, 30 * MS)), max_size=20
).map(lambda rows: np.array(sorted((a, a + n) for a, n in rows), np.int64).reshape(-1, 2))


@given(
    seed=st.integers(0, 99),
    gaps=gap_lists,
    bin_ms=st.sampled_from([0.25, 1, 4]),
    max_dip_ms=st.sampled_from([0, 3, 15]),
    min_length_ms=st.sampled_from([0, 5, 30]),
)
def test_bursts_are_those_of_the_plain_rule(seed, gaps, **settings):
    photons = bursty_photons(3, seed, gaps=gaps)
    search = BurstSearch(background_hz=(3000, 2500), **settings)
    bursts, expected = find_bursts(photons, search), plain_search(photons, search)
    assert list(zip(bursts.start_ticks, bursts.stop_ticks, strict=True)) == expected
    inside = np.zeros(len(photons), bool)
    for start, stop in expected:
        inside |= (photons.ticks >= start) & (photons.ticks < stop)
    np.testing.assert_array_equal(bursts.ticks, photons.ticks[inside])
    np.testing.assert_array_equal(bursts.channels, photons.detectors[inside])


@pytest.mark.parametrize(
    "search",
    [BurstSearch(), BurstSearch(kind="window", window_factor=3), BurstSearch(kind="dual")],
    ids=lambda search: search.kind,
)
@given(seed=st.integers(0, 99), gaps=gap_lists, size=st.integers(100, 20_000))
def test_cutting_the_stream_changes_nothing(search, seed, gaps, size):
    photons = bursty_photons(4, seed, gaps=gaps)
    photons = replace(photons, nanotimes=(photons.ticks % 4096).astype(np.uint16))
    whole = find_bursts(photons, search)
    assert_same(streamed(photons, search, size), whole)
    for start, stop in gaps:
        assert not np.any((whole.start_ticks <= stop) & (whole.stop_ticks > start))
    np.testing.assert_array_equal(whole.nanotimes, whole.ticks % 4096)


@pytest.mark.parametrize("kind", ["threshold", "window", "dual"])
@pytest.mark.parametrize("size", [999, 50_000, 10**6])
def test_an_endless_burst_comes_out_in_pieces_while_it_lasts(size, kind):
    photons = photons_from_rates(np.full((3, 2), 5e4), 1, seed=1)
    search = replace(NO_BACKGROUND, kind=kind, window_us=5000)
    finder = BurstFinder(photons.clock_s, DetectorMap(), search)
    early = Bursts.concatenate([finder.feed(chunk) for chunk in photons.chunks(size)])
    bursts = Bursts.concatenate([early, finder.finish()])
    assert len(early) >= 7
    assert len(bursts) == math.ceil(len(photons) / MAX_BURST_PHOTONS)
    assert set(bursts.sizes[:-1]) == {MAX_BURST_PHOTONS}
    # The dual search waits for the first photon of each colour.
    first = np.argmax(photons.detectors != photons.detectors[0]) if kind == "dual" else 0
    assert bursts.ticks.size >= len(photons) - 20 * (kind == "dual")
    np.testing.assert_array_equal(bursts.ticks, photons.ticks[first:][: bursts.ticks.size])
    assert_same(bursts, find_bursts(photons, search))


def test_the_first_estimate_at_a_high_rate_is_early_and_independent_of_the_cuts():
    rates = np.outer(diffusing_rate_hz(1.8, 1e-3, 26e-3, seed=1), [5, 5]) + 6e5
    photons, search = photons_from_rates(rates, 1e-3, 1), BurstSearch(start_khz=150, edge_khz=80)
    finder = BurstFinder(photons.clock_s, DetectorMap(), search)
    early = Bursts.concatenate([finder.feed(chunk) for chunk in photons.chunks(70_000)])
    assert len(early) > 0
    assert_same(Bursts.concatenate([early, finder.finish()]), streamed(photons, search, 10**7))


def test_an_endless_glow_below_the_start_threshold_is_not_hoarded():
    ticks = np.arange(400_000) * (MS // 5)
    photons = Photons(ticks=ticks, detectors=np.zeros(ticks.size), clock_s=1e-8)
    finder = BurstFinder(1e-8, DetectorMap(), NO_BACKGROUND)
    assert not any(len(finder.feed(chunk)) for chunk in photons.chunks(10_000))
    assert sum(part["ticks"].size for part in finder._held) < 2 * MAX_BURST_PHOTONS


def test_a_picosecond_clock_and_a_silent_hour_give_the_same_bursts():
    photons = bursty_photons(3, seed=2)
    search = BurstSearch(background_hz=(3e3, 3e3))
    ticks = np.concatenate([photons.ticks, photons.ticks + 3_600_000 * MS]) * 10_000
    fine = replace(photons, ticks=ticks, detectors=np.tile(photons.detectors, 2), clock_s=1e-12)
    expected = find_bursts(photons, search).sizes
    np.testing.assert_array_equal(find_bursts(fine, search).sizes, np.tile(expected, 2))
    assert len(find_bursts(fine)) == pytest.approx(2 * expected.size, rel=0.3)


def backgrounds_hz(photons):
    finder, rows = BurstFinder(photons.clock_s, photons.detector_map), []
    for chunk in photons.chunks(5000):
        finder.feed(chunk)
        rows.append([chunk.until_tick * photons.clock_s, *finder.background_hz])
    return np.array(rows)[:, 0], np.array(rows)[:, 1:]


@pytest.mark.parametrize(
    ("molecule", "truth_hz", "tolerance"),
    [
        ({"peak_hz": 0, "tau_d_s": 1, "step_s": 1e-2}, (4000, 1500), 0.03),
        ({"tau_d_s": 26e-3, "step_s": 5e-4}, (3000, 3000), 0.08),
        ({"tau_d_s": 5e-4, "step_s": 1e-4, "box_radii": 6}, (1500, 700), 0.08),
    ],
    ids=["buffer", "liposome", "small molecule"],
)
def test_background_is_close_to_the_truth(molecule, truth_hz, tolerance):
    signal = diffusing_rate_hz(30, seed=3, **molecule)
    photons = photons_from_rates(np.outer(signal, [0.5, 0.5]) + truth_hz, molecule["step_s"], 3)
    times_s, rates = backgrounds_hz(photons)
    assert rates[times_s > 2].mean(axis=0) == pytest.approx(truth_hz, rel=tolerance)


def test_background_follows_a_step_up_and_down():
    truth = np.repeat([3e3, 6e3, 3e3], 20_000)
    signal = diffusing_rate_hz(30, 5e-4, 26e-3, seed=4)
    times_s, rates = backgrounds_hz(photons_from_rates(np.c_[signal / 2 + truth, truth], 5e-4, 4))
    assert rates[(times_s > 13) & (times_s < 20)] == pytest.approx(6e3, rel=0.15)
    assert rates[times_s > 22] == pytest.approx(3e3, rel=0.15)


def test_a_gap_is_not_taken_for_darkness():
    photons = photons_from_rates(np.repeat([[3e3, 3e3], [0, 0], [3e3, 3e3]], 2, axis=0), 1, 5)
    _, rates = backgrounds_hz(replace(photons, gaps=np.array([[2000 * MS, 4000 * MS]])))
    assert rates[-1] == pytest.approx(3e3, rel=0.1)


def test_hot_detector_empty_channel_and_identical_times():
    _, rates = backgrounds_hz(bursty_photons(3, seed=6, background_hz=(3e5, 1e3)))
    assert rates[-1, 0] == pytest.approx(3e5, rel=0.03)
    assert rates[-1, 1] < 2.5e3

    quiet = photons_from_rates(np.tile([2e3, 0], (5, 1)), 1, seed=6)
    ticks = np.sort(np.append(quiet.ticks, np.full(50_000, 2500 * MS)))
    stuck = replace(quiet, ticks=ticks, detectors=np.zeros(ticks.size))
    assert backgrounds_hz(stuck)[1][-1] == pytest.approx([2e3, 0], rel=0.08)
    assert len(find_bursts(stuck)) == 0


def test_thresholds_ignore_the_acceptors_own_laser():
    pie = DetectorMap(alternation=Alternation(donor_window=(0, 10), acceptor_window=(10, 20)))
    rates = np.zeros((100, 3))
    rates[10:20, 2] = rates[60:70] = 5e4
    made = photons_from_rates(rates, 1e-3, seed=7)
    nanotimes = np.where(made.detectors == 2, 15, 5).astype(np.uint16)
    photons = replace(
        made, detectors=made.detectors.clip(0, 1), nanotimes=nanotimes, detector_map=pie
    )
    bursts = find_bursts(photons)
    assert (bursts.start_ticks.tolist(), bursts.stop_ticks.tolist()) == ([60 * MS], [70 * MS])
    np.testing.assert_array_equal(bursts.channels, made.detectors[made.ticks >= 60 * MS])


def test_several_recordings_are_numbered_and_an_empty_one_does_no_harm():
    one = bursty_photons(2, seed=8)
    bursts = find_bursts([one, replace(one, ticks=[], detectors=[]), one])
    assert np.bincount(bursts.recordings).tolist() == [len(bursts) / 2, 0, len(bursts) / 2]


@pytest.mark.parametrize(
    "settings", [{"bin_ms": 0}, {"edge_khz": 11}, {"max_dip_ms": math.nan}, {"background_hz": (1,)}]
)
def test_bad_settings_are_named(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        BurstSearch(**settings)
