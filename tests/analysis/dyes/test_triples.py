from dataclasses import replace

import numpy as np
import pytest
from substep import analysis
from substep.analysis.dyes.neighbours import Surroundings
from substep.analysis.dyes.triples import Lags, Slots
from substep.analysis.errors import InputError


def steady_light(rates_hz, seconds, clock_s, rng):
    channels = np.repeat(range(3), rng.poisson(np.multiply(rates_hz, seconds)))
    ticks = np.sort(rng.integers(round(seconds / clock_s), size=channels.size))
    return analysis.Bursts.from_arrays(
        ticks=[ticks], channels=[rng.permutation(channels)], clock_s=clock_s
    )


def test_triples_of_steady_light_are_the_products_of_its_signals_at_every_lag():
    signal_hz, background_hz = np.array([100e3, 60e3, 80e3]), np.array([30e3, 10e3, 20e3])
    # The narrowest bins hold only two or three ticks of this clock.
    bursts = steady_light(signal_hz + background_hz, 3, 50e-9, np.random.default_rng(1))
    photons = Surroundings.of(replace(bursts, background_hz=background_hz[None]))
    slots = Slots.of(photons, Lags.of(photons, bursts.clock_s))
    ones = np.ones(slots.offsets[-1])
    triples = slots.triples(ones, ones[:, None], 0)

    found, errors = triples.counts.sum(axis=(0, 1)), np.sqrt(triples.variances[0])
    expected = np.einsum("i,j,k->ijk", signal_hz, signal_hz, signal_hz)
    expected *= found[-1].sum() / expected.sum()
    assert found[-1] == pytest.approx(expected, rel=0.03)
    # At short lags the noise is that of the pairs alone.
    assert np.std((found - found[-1])[:8] / errors[:8]) == pytest.approx(1, abs=0.25)


def test_a_handful_of_photons_gives_no_factor_and_none_an_error():
    bursts = steady_light([5e4] * 3, 1e-4, 1e-8, np.random.default_rng(1))
    assert len(analysis.measure_corrections(bursts).missing) == 5
    with pytest.raises(InputError, match="0 bursts"):
        analysis.measure_corrections(bursts[:0])
