"""The background's kernel against its definition."""

import numpy as np
import pytest
from made_photons import bursty_photons
from substep.analysis.bursts.background import RunningBackground, quiet_hz

CLOCK_S, SLOT, BLOCK, PERIOD = 1e-8, 200_000, 16 * 200_000, 256 * 200_000


def improved(counts, rates):
    """One round on (blocks, slots, channels), in counts a slot."""
    if not len(counts):
        return rates
    block_tilts = 1.2 / np.sqrt(16 * rates.size * rates + 4)
    slot_tilts = 0.6 / np.sqrt(rates.size * rates + 1)
    costs = (counts.sum(axis=1) @ block_tilts)[:, None] + counts @ slot_tilts
    weights = np.exp(costs.min() - costs)
    means = np.tensordot(weights, counts) / weights.sum() * np.exp(block_tilts + slot_tilts)
    return np.minimum(means, counts.mean(axis=(0, 1)))


def plain_background(ticks, channels, n_channels, gap, window_periods):
    counts = np.zeros((16 * (ticks[-1] // PERIOD + 1), 16, 4))
    np.add.at(counts, (ticks // BLOCK, ticks % BLOCK // SLOT, channels), 1)
    blocks = np.arange(len(counts))
    usable = (blocks < gap[0] // BLOCK) | (blocks > gap[1] // BLOCK)
    rates, first, table = np.zeros(n_channels), 0, []
    for stop in 16 * (np.unique(ticks // PERIOD) + 1):
        first = max(first, stop - 16 * window_periods)
        lately = max(first, stop - 64)
        for _ in range(3):
            rates = improved(counts[lately:stop, :, :n_channels][usable[lately:stop]], rates)
        whole = improved(counts[first:stop, :, :n_channels][usable[first:stop]], rates)
        if 16 * rates.sum() > 1.4 * 16 * whole.sum() + 1.5 * np.sqrt(16 * rates.sum()):
            first = lately
        else:
            rates = whole
        table.append(rates / 2e-3)
    return np.array(table)


@pytest.mark.parametrize(("n_channels", "rate_hz"), [(2, 2e3), (3, 300), (2, 5e4)])
def test_the_running_background_equals_its_definition(n_channels, rate_hz):
    """With a gap, a silence, a rise, and photons that are only searched."""
    rng = np.random.default_rng(1)
    rise = rng.integers(14 * PERIOD, 20 * PERIOD, int(30 * rate_hz))
    ticks = np.sort(np.append(bursty_photons(10, 1, background_hz=(rate_hz, rate_hz)).ticks, rise))
    ticks = ticks[ticks // PERIOD != 7]
    channels = rng.choice([*range(n_channels), 3], ticks.size).astype(np.uint8)
    gap = np.array([7 * PERIOD - 5 * SLOT, 8 * PERIOD + 40 * SLOT])
    # Nothing is known of the time before the first photon.
    blind = np.array([[-(1 << 62), -1], gap])
    background = RunningBackground(CLOCK_S, n_channels, window_s=4.5)
    background.add(ticks, channels, blind)
    expected = plain_background(ticks, channels, n_channels, gap, window_periods=9)
    expected[:4] = expected[3]
    assert expected[-1].sum() > 2 * expected[10].sum()
    np.testing.assert_allclose(background.rates_hz, expected, rtol=2e-5)


def test_one_background_for_a_whole_stretch_equals_its_definition():
    slots = bursty_photons(3, 2).ticks // SLOT
    counts, rates = np.bincount(slots)[:1488].reshape(-1, 16, 1), np.zeros(1)
    for _ in range(4):
        rates = improved(counts, rates)
    assert quiet_hz(slots, 1500) == pytest.approx(rates[0] / 2e-3, rel=2e-6)
    assert quiet_hz(slots, 15) == quiet_hz(slots[:0], 1500) == 0
