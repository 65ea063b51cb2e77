"""Decays drawn photon by photon, under a response with a tail and with scatter."""

from dataclasses import replace

import numpy as np
import pytest
from substep import analysis
from substep.analysis.dyes.response import response_between_bursts, response_of_scatterer
from substep.instrument import load
from substep.simulator import PhotonStream, Simulation, Species, simulate

PERIOD_NS, BINS = 12.5, 4096
OFFSETS_NS = np.array([1.5, 1.5, 2.3])


@pytest.fixture(scope="module")
def static():
    sample = Simulation(species=(Species(levels=(0.3,)),), background_hz=(4000, 1000))
    photons = simulate(sample, 15, seed=1)
    # The donor's light is split in two, without regard to polarisation.
    second = (photons.detectors == 0) & (np.random.default_rng(0).random(len(photons)) < 0.4)
    return sample, replace(
        photons,
        detectors=photons.detectors + 2 * second,
        detector_map=analysis.DetectorMap(donor=(0, 2)),
        nanotime_s=1e-9 * PERIOD_NS / BINS,
    )


def timed(static, lifetime_ns, *, tail_ns, scatter):
    sample, photons = static
    rng, size = np.random.default_rng(1), len(photons)
    background = PhotonStream(sample, 1).advance(15).extras["truth/state"] == 255
    delays = OFFSETS_NS[photons.detectors] + rng.normal(0, 0.15, size)
    delays += rng.exponential(tail_ns, size) * (rng.random(size) < 0.4)
    delays += rng.exponential(lifetime_ns, size) * ~background
    delays += rng.uniform(0, PERIOD_NS, size) * (background & (rng.random(size) > scatter))
    return replace(photons, nanotimes=(delays % PERIOD_NS * BINS / PERIOD_NS).astype(np.uint16))


@pytest.fixture(scope="module")
def fit(static):
    return analysis.fit_hmm(analysis.find_bursts(static[1]), 1)


def lifetimes(photons, fit, response=None):
    bursts = analysis.find_bursts(photons)
    return analysis.state_lifetimes(
        bursts, fit, photons.detector_map, photons.nanotime_s, response=response
    )


@pytest.mark.parametrize("ns", [0.4, 6.0])
def test_the_rising_edge_gives_short_lifetimes_and_those_that_pile_up(static, fit, ns):
    found = lifetimes(timed(static, ns, tail_ns=0, scatter=0), fit)
    assert found.response_origin == "edge"
    assert found.ns[0] == pytest.approx(ns, rel=0.03)
    assert found.response_width_ns == pytest.approx(0.353, abs=0.03)
    assert found.offsets_ns == pytest.approx({0: 0, 2: 0.8}, abs=0.05)
    assert np.nanmedian(found.burst_ns) == pytest.approx(ns, rel=0.1)


@pytest.mark.parametrize("origin", ["file", "scatter"])
def test_a_measured_response_undoes_a_tail_that_the_edge_cannot_show(static, fit, origin):
    photons = timed(static, 0.8, tail_ns=0.3, scatter=0.7)
    if origin == "file":
        response = response_of_scatterer(timed(static, 0, tail_ns=0.3, scatter=0.7))
    else:
        response = response_between_bursts(photons)
    found = lifetimes(photons, fit, response)
    assert found.response_origin == origin
    assert found.ns[0] == pytest.approx(0.8, rel=0.03)
    assert lifetimes(photons, fit).ns[0] > 0.83


def test_distant_molecules_do_not_pass_for_scatter(static):
    assert response_between_bursts(timed(static, 0.8, tail_ns=0, scatter=0)) is None


def test_the_real_dna_has_scatter_on_both_donor_detectors(data):
    photons = load(data / "tttrlib/dna/m000.spc", donor=[0, 8], acceptor=[1, 9])
    response = response_between_bursts(replace(photons, nanotime_s=13.5e-9 / 4096))
    for detector in (0, 8):
        shape = response.signals[detector]
        assert 0.2 < np.sum(shape > shape.max() / 2) * response.bin_ns < 0.7
