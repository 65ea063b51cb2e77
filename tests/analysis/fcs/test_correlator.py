from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from substep.analysis.errors import InputError
from substep.analysis.fcs.correlator import Correlator, correlate
from substep.analysis.fcs.settings import FcsSettings
from substep.analysis.photons import DetectorMap, Photons
from substep.simulator import Simulation, simulate


def made(ticks, seed=0, clock_s=1e-6, **more):
    detectors = np.random.default_rng(seed).integers(0, 2, len(ticks))
    return Photons(
        ticks=np.sort(ticks),
        detectors=detectors,
        clock_s=clock_s,
        detector_map=DetectorMap(),
        **more,
    )


def uneven_ticks(rng):
    """Sparse photons, bursts, a dense stretch and a pile on one tick: every path of the kernel."""
    bursts = (rng.integers(0, 400_000, (8, 1)) + rng.integers(0, 900, (8, 80))).ravel()
    dense = rng.integers(100_000, 101_500, 2500)
    return np.concatenate([rng.integers(0, 500_000, 900), bursts, dense, np.full(1200, 300_000)])


def plain_pair_count(a, b, lags):
    """The reference: every pair, on the bins of its lag's octave."""
    counts = []
    for lag in lags:
        level = max(int(lag).bit_length() - 4, 0)
        wanted = (b >> level) - (lag >> level)
        counts.append(np.sum(np.searchsorted(a >> level, wanted, "right")))
        counts[-1] -= np.sum(np.searchsorted(a >> level, wanted, "left"))
    return np.array(counts)


def lags_of(curve, photons):
    return np.rint(curve.lag_s / photons.clock_s).astype(np.int64)


def test_the_reference_counts_each_pair():
    a, b = np.sort(np.random.default_rng(0).integers(0, 3000, (2, 200)))
    apart = [b[:, None] - a, (b[:, None] >> 3) - (a >> 3)]
    assert plain_pair_count(a, b, [5, 72]).tolist() == [
        np.sum(apart[0] == 5),
        np.sum(apart[1] == 9),
    ]


@pytest.mark.parametrize("pair", [("0", "1"), ("1", "1"), ("0+1", "0")])
@pytest.mark.parametrize("max_lag_s", [1e-5, 1e-3, 0.1])
def test_pairs_equal_a_brute_force_count(pair, max_lag_s):
    photons = made(uneven_ticks(np.random.default_rng(1)))
    curve = correlate(photons, FcsSettings(pair=pair, max_lag_s=max_lag_s))
    ticks = photons.ticks - photons.ticks[0]
    a, b = (ticks[np.isin(photons.detectors, list(map(int, s.split("+"))))] for s in pair)
    assert curve.lag_s[0] == photons.clock_s
    assert curve.lag_s[-1] >= max_lag_s * (1 - 1e-9)
    np.testing.assert_array_equal(curve.pairs, plain_pair_count(a, b, lags_of(curve, photons)))


GAPS = np.array([[100_700, 100_700], [200_000, 230_000], [300_000, 300_010]])


def test_no_pair_spans_a_gap():
    photons = made(uneven_ticks(np.random.default_rng(2)), gaps=GAPS)
    curve = correlate(photons, FcsSettings(max_lag_s=0.05))
    expected = 0
    edges = [photons.ticks[0], *GAPS.ravel(), photons.end_tick + 1]
    for start, stop in np.reshape(edges, (-1, 2)):
        inside = (photons.ticks >= start) & (photons.ticks < stop)
        a, b = (photons.ticks[inside & (photons.detectors == d)] - start for d in (0, 1))
        expected += plain_pair_count(a, b, lags_of(curve, photons))
    np.testing.assert_array_equal(curve.pairs, expected)


@given(size=st.integers(7, 3000), seed=st.integers(0, 100))
def test_chunks_never_change_the_curve(size, seed):
    photons = made(uneven_ticks(np.random.default_rng(seed)), gaps=GAPS)
    correlator = Correlator(photons.clock_s, photons.detector_map)
    for chunk in photons.chunks(size):
        correlator.feed(chunk)
    chunked, whole = correlator.finish(), correlate(photons)
    for name in ("lag_s", "g", "g_error", "rates_hz"):
        np.testing.assert_array_equal(getattr(chunked, name), getattr(whole, name))


@pytest.mark.parametrize("lost", [False, True])
def test_uncorrelated_photons_give_one_at_every_lag(lost):
    photons = simulate(Simulation(molecules=0, background_hz=(5e4, 3e4)), 20, seed=3)
    if lost:
        gaps = np.array([[3, 5], [9, 9.2], [14, 15]]) * 1e8
        kept = np.searchsorted(gaps.ravel(), photons.ticks) % 2 == 0
        photons = replace(
            photons,
            ticks=photons.ticks[kept],
            detectors=photons.detectors[kept],
            gaps=gaps.astype(int),
        )
    curve = correlate(photons)
    scores = (curve.g - 1) / curve.g_error
    assert (curve.lag_s[0], curve.lag_s[-1] >= 1) == (1e-8, True)
    assert np.abs(scores).max() < 4.5
    assert 0.8 < scores.std() < 1.25
    assert curve.rates_hz == pytest.approx((5e4, 3e4), rel=0.01)
    assert not curve.warnings


def test_a_part_of_the_stream_equals_that_part_cut_out():
    photons = simulate("three-level", 6, seed=1)
    part = photons.between(2, 5)
    correlator = Correlator(
        1e-8, photons.detector_map, start_s=part.ticks[0] * 1e-8, stop_s=part.end_tick * 1e-8
    )
    for chunk in photons.chunks(5000):
        correlator.feed(chunk)
    assert correlator.done
    np.testing.assert_array_equal(correlator.finish().g, correlate(part).g)


def test_recordings_with_different_clocks_pool():
    first, second = (simulate(Simulation(molecules=0), 30, seed) for seed in (1, 2))
    second = replace(
        second, ticks=second.ticks * 10 // 13.5, clock_s=13.5e-9, end_tick=int(30 / 13.5e-9)
    )
    curve = correlate([first, second])
    assert curve.duration_s == pytest.approx(60, abs=0.01)
    assert np.abs((curve.g - 1) / curve.g_error).max() < 4.5


def test_a_picosecond_clock_and_a_silent_hour_are_no_burden():
    ticks = np.random.default_rng(4).integers(0, 10**12, 20_000)
    ticks[::2] += 3600 * 10**12
    photons = made(ticks, clock_s=1e-12)
    curve = correlate(photons)
    a, b = (photons.ticks[photons.detectors == d] - photons.ticks[0] for d in (0, 1))
    lags = lags_of(curve, photons)[::9]
    np.testing.assert_array_equal(curve.pairs[::9], plain_pair_count(a, b, lags))


def test_a_drifting_count_rate_is_pointed_out():
    drifting = Simulation(molecules=0, background_course=((0, 1), (5, 2)))
    assert "drifts" in correlate(simulate(drifting, 5)).warnings[0]


@pytest.mark.parametrize(
    ("pair", "detector_map", "cause"),
    [
        (("0", "7"), None, "'7' has 0 photon"),
        (("donor", "1"), None, "does not say which"),
        (("0", "acceptor-excited"), DetectorMap(), "µs-ALEX or PIE"),
        (("0", "green"), None, "Cannot correlate 'green'"),
        (("0", "300"), None, "0 to 255"),
        (("0",), None, "two streams"),
    ],
)
def test_a_stream_that_does_not_exist_is_named(pair, detector_map, cause):
    photons = replace(made(np.arange(0, 10**6, 100)), detector_map=detector_map)
    with pytest.raises(InputError, match=cause):
        correlate(photons, FcsSettings(pair=pair))
