"""Blinks that are shorter than a time bin, against a telegraph process drawn photon by photon."""

from collections import defaultdict

import numpy as np
import pytest
from substep.analysis import Bursts
from substep.analysis.sample.blinks import Flicker
from substep.analysis.sample.flicker import colour_pairs


def is_dark(times_s, share, dark_s, rng):
    cycles = int(2 * times_s.max() * share / dark_s) + 50
    spans_s = rng.exponential([dark_s * (1 - share) / share, dark_s], (cycles, 2))
    return np.searchsorted(np.cumsum(spans_s), times_s) % 2 == 1


def pairs_of(share, dark_s):
    rng = np.random.default_rng(1)
    times_s = np.cumsum(rng.exponential(1 / 60e3, 500_000))
    acceptors = (rng.random(times_s.size) < 0.7) & ~is_dark(times_s, share, dark_s, rng)
    bursts = Bursts.from_arrays(
        ticks=np.split(np.rint(times_s / 1e-8), 100),
        channels=np.split(acceptors.astype(int), 100),
        clock_s=1e-8,
    )
    return colour_pairs(bursts, np.zeros(times_s.size), 250e-6)


def test_the_order_of_the_colours_gives_the_odds_and_the_time_of_brief_blinks():
    gain, odds, time_s = pairs_of(0.1, 20e-6).within(250e-6).likeliest_blinks()
    assert gain > 50
    assert odds == pytest.approx(0.1 / 0.9, rel=0.2)
    assert time_s == pytest.approx(0.9 * 20e-6, rel=0.35)


def test_slow_changes_are_no_witness_of_flicker_but_show_as_a_fall():
    pairs = pairs_of(0.3, 1e-3)
    assert pairs.within(250e-6).likeliest_blinks()[0] < 4
    fall, error = pairs.fall(250e-6)
    # The two classes of lag are about 48 and 180 µs.
    decays = np.exp(-np.array([48e-6, 180e-6]) / 0.7e-3)
    assert error < 0.003
    assert fall == pytest.approx(0.7**2 * 0.3 * 0.7 * (decays[0] - decays[1]), rel=0.4)


@pytest.mark.parametrize("dark_s", [10e-6, 100e-6, 1e-3])
def test_two_kinds_of_bin_have_the_moments_of_a_bins_darkness(dark_s):
    rng, bin_s = np.random.default_rng(2), 100e-6
    times_s = np.arange(4_000_000) * bin_s / 100
    shares = is_dark(times_s, 0.15, dark_s, rng).reshape(-1, 100).mean(axis=1)
    values = defaultdict(lambda: np.zeros(()))
    values |= {"acceptor_blinks": np.array(0.15), "acceptor_blinks_s": np.array(dark_s)}
    flicker = Flicker(values, np.array([0.5]), bin_s)
    bright, dark = np.array([[[0.0], [1.0]]]), np.array([[[1.0], [0.0]]])
    points = np.array([each[0, 0, 0] for each in flicker.emissions(bright, dark, [0])[:2]])
    weights = np.array([1, flicker.odds[0]]) / (1 + flicker.odds[0])
    for power in (1, 2, 3):
        assert weights @ points**power == pytest.approx(np.mean(shares**power), rel=0.1)
