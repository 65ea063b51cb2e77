"""What a fit does photon by photon before it starts, against plain versions of the same."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from substep.analysis import Bursts, BurstSearch
from substep.analysis.errors import InputError
from substep.analysis.hmm.scheme import bins as scheme_bins
from substep.analysis.hmm.scheme.powers import gap_lengths
from substep.analysis.hmm.shares import photon_shares
from substep.analysis.hmm.trust import trusted_photons

CLOCK_S = 1e-8


def made_bursts(sizes, *, steady_photons=50):
    """The rate jumps every so many photons. Some photons share a tick, and each burst restarts."""
    rng = np.random.default_rng(5)
    means = [np.repeat(rng.choice([900, 3000, 15000], n), steady_photons)[:n] for n in sizes]
    gaps = [rng.exponential(mean) * (rng.random(mean.size) > 0.01) for mean in means]
    bursts = Bursts.from_arrays(
        ticks=[np.cumsum(each.astype(int)) for each in gaps],
        channels=[rng.integers(3, size=n) for n in sizes],
        clock_s=CLOCK_S,
    )
    return replace(bursts, background_hz=rng.uniform(500, 3000, (len(sizes), 3)))


def spans(bursts):
    return list(itertools.pairwise(bursts.offsets))


def plain_shares(bursts, pace):
    """The log likelihood of the gaps, and the shares."""
    rates = 1 + np.geomspace(0.03, 1000, 32)
    hops = pace * (np.eye(32, k=1) + np.eye(32, k=-1))
    centres = 2 ** ((np.arange(72) + 0.5) / 4 - 14)
    tables = scipy.linalg.expm((hops - np.diag(hops.sum(axis=1) + rates)) * centres[:, None, None])
    tables = np.maximum(tables, 1e-14 * tables.max(axis=(1, 2), keepdims=True))
    score, shares = 0.0, []
    for (start, stop), rate_hz in zip(spans(bursts), bursts.background_hz.sum(axis=1), strict=True):
        gaps = np.diff(bursts.ticks[start:stop]) * CLOCK_S * rate_hz
        passed = tables[(4 * (np.log2(gaps.clip(2.0**-14)) + 14)).astype(int).clip(0, 71)]
        forth, back = [np.ones(32)], [np.ones(32)]
        for table, mirrored in zip(passed, passed[::-1], strict=True):
            forth.append(forth[-1] / forth[-1].sum() @ table * rates)
            back.append(back[-1] / back[-1].sum() @ mirrored * rates)
            score += math.log(forth[-1].sum())
        chances = np.array(forth) * back[::-1] / rates
        shares += list(chances @ (1 / rates) / chances.sum(axis=1) * (rate_hz > 0))
    return score, shares


@pytest.mark.parametrize("steady_photons", [4, 400])  # Whole tables, and mostly their diagonals.
def test_shares_equal_a_plain_recursion_at_the_likeliest_pace(steady_photons):
    bursts = made_bursts([1, 2, 30, 900], steady_photons=steady_photons)
    bursts.background_hz[1] = 0
    _, expected = max(plain_shares(bursts, pace) for pace in 0.02 * 3.0 ** np.arange(10))
    np.testing.assert_allclose(photon_shares(bursts), expected, atol=1e-4)


@pytest.mark.parametrize("bin_ticks", [700, 40_000])
def test_time_bins_equal_a_loop_over_photons(bin_ticks, monkeypatch):
    monkeypatch.setattr(scheme_bins, "_LONGEST_SEQUENCE", 100)
    bursts, rng = made_bursts([3, 1, 40, 2, 900, 4]), np.random.default_rng(1)
    shares = np.where(rng.random(950) < 0.1, np.nan, rng.random(950)).astype(np.float32)
    shares[:3] = shares[44:46] = shares[-4:] = np.nan
    bins = scheme_bins.bins_of(bursts, shares, bin_ticks * CLOCK_S)

    members, bin_of = {}, []
    for burst, (start, stop) in enumerate(spans(bursts)):
        for photon in range(start, stop):
            if not np.isnan(shares[photon]):
                members.setdefault((burst, bursts.ticks[photon] // bin_ticks), []).append(photon)
            bin_of.append(max(len(members) - 1, 0))
    counts = np.array(
        [np.bincount(bursts.channels[each], minlength=3) for each in members.values()]
    )
    (owners, times), totals = np.array(list(members)).T, counts.sum(axis=1)
    starts = [n for n, owner in enumerate(owners) if np.sum(owners[:n] == owner) % 100 == 0]
    arrays = bins.arrays
    assert bins.bin_of.tolist() == bin_of
    assert arrays.counts.tolist() == counts.tolist()
    assert arrays.offsets.tolist() == [*starts, len(members)]
    assert bins.owners.tolist() == owners[starts].tolist()

    waits = np.array([1 if n in starts else times[n] - times[n - 1] for n in range(len(times))])
    nudged = waits + np.where(np.arange(waits.size) % 2, 0.1, -0.1)
    assert arrays.gaps.tolist() == np.abs(nudged[:, None] - gap_lengths(32)).argmin(axis=1).tolist()
    reach, rates, so_far = max(round(8 / totals.mean()), 1), [], []
    for start, stop in spans(arrays):
        for time_bin in range(start, stop):
            near = slice(max(time_bin - reach, start), min(time_bin + reach + 1, stop))
            rates.append(totals[near].sum() / waits[near].sum())
            so_far.append(totals[: time_bin + 1][owners[: time_bin + 1] == owners[time_bin]].sum())
    rates = np.array(rates) / np.exp(np.average(np.log(rates), weights=totals))
    lights = np.unique(np.rint(np.log2(rates)).clip(-3, 2), return_inverse=True)[1]
    assert [each[arrays.fates].tolist() for each in bins.fate_classes] == [
        arrays.gaps.tolist(),
        lights.tolist(),
    ]
    for light, mean in enumerate(bins.lights):
        assert mean == pytest.approx(np.average(rates, weights=waits * (lights == light)))
    assert arrays.wanders.tolist() == (np.diff(np.array(so_far) // 200, prepend=0) > 0).tolist()

    # Each shade holds as much background of each colour as its photons do.
    mix = (bursts.background_hz / bursts.background_hz.sum(axis=1, keepdims=True))[owners]
    strays = np.array([shares[each].sum() for each in members.values()])
    for shade, chances in enumerate(bins.strays):
        own = arrays.shades == shade
        np.testing.assert_allclose(chances * totals[own].sum(), strays[own] @ mix[own], rtol=1e-5)
        assert np.ptp(np.sqrt(strays / totals)[own]) < 1 / 16


def test_photons_in_a_channel_without_a_background_are_refused():
    bursts = made_bursts([40])
    bursts = replace(bursts, background_hz=bursts.background_hz[:, :2])
    with pytest.raises(InputError, match="channel 2"):
        scheme_bins.bins_of(bursts, np.zeros(40), 1e-4)


@pytest.mark.parametrize("kind", ["threshold", "window"])
def test_the_ends_that_a_search_biases_equal_a_loop_over_bursts(kind):
    bursts = replace(made_bursts([1, 5, 30, 200, 200, 900]), search=BurstSearch(kind=kind))
    expected = []
    for burst in map(bursts.__getitem__, range(len(bursts))):
        if kind == "window":
            expected += [3 <= rank < burst.ticks.size - 3 for rank in range(burst.ticks.size)]
            continue
        excess = burst.binned(1e-3).counts[:, :2] - 10 - 1e-3 * burst.background_hz[0, :2]
        reached = excess.max(axis=1) >= 0
        for row in burst.bin_numbers(1e-3)[0]:
            inner = reached[:row].any() and reached[row + 1 :].any()
            expected.append(bool(inner or excess[row].sum() >= 0))
    assert not all(expected)
    assert trusted_photons(bursts, np.zeros(bursts.ticks.size))[0].tolist() == expected
