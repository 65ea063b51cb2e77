from dataclasses import replace

import numpy as np
import pytest
from substep.analysis import Photons
from substep.analysis.bursts.lasers import find_lasers, shared_photons
from substep.simulator import Dyes, Simulation, Species, simulate


def recording(excitation, level=0.5, beta=0.7, seconds=5, **changes):
    sample = Simulation(
        species=(Species(levels=(level,)),),
        dyes=Dyes(beta=beta, leakage=0.05),
        excitation=excitation,
        **changes,
    )
    return simulate(sample, seconds, seed=1)


@pytest.mark.parametrize("excitation", ["pie", "us-alex"])
@pytest.mark.parametrize(("level", "beta"), [(0.03, 1.0), (0.5, 3.0), (0.9, 0.4)])
def test_two_lasers_and_their_detectors_are_found(excitation, level, beta):
    photons = recording(excitation, level, beta, detectors=4)
    truth = photons.detector_map.alternation
    found = find_lasers(replace(photons, detectors=7 - photons.detectors, detector_map=None))
    assert (found.donor, found.acceptor) == ((5, 7), (4, 6))
    assert found.alternation.period_ticks == truth.period_ticks
    assert shared_photons(photons, truth, found.alternation) > 0.93
    assert shared_photons(photons, found.alternation, truth) > 0.93


@pytest.mark.parametrize("shift", [700, 2048, 3900])
def test_the_pulses_may_lie_anywhere_in_the_range(shift):
    photons = recording("pie", background_hz=(300, 300))
    shifted = replace(photons, nanotimes=(photons.nanotimes + shift) % 4096)
    assert (
        np.mean(find_lasers(shifted).channels(shifted) == photons.detector_map.channels(photons))
        > 0.99
    )


def test_a_period_need_not_be_whole_ticks():
    photons = recording("us-alex")
    other = replace(photons, ticks=(photons.ticks / 1.35).astype(int) + 777, clock_s=13.5e-9)
    found = find_lasers(other)
    assert found.alternation.period_ticks == pytest.approx(5000 / 1.35, rel=1e-6)
    assert np.mean(found.channels(other) == photons.detector_map.channels(photons)) > 0.97


def with_extra(photons, ticks, nanotimes):
    """More counts on the acceptor's detector."""
    order = np.argsort(np.append(photons.ticks, ticks), kind="stable")
    return replace(
        photons,
        ticks=np.append(photons.ticks, ticks)[order],
        detectors=np.append(photons.detectors, np.ones(ticks.size))[order],
        nanotimes=np.append(photons.nanotimes, nanotimes % 4096).astype(np.uint16)[order],
    )


@pytest.mark.parametrize(
    "kind", ["scatter", "afterpulse bump", "echo", "long cable", "two periods", "nothing"]
)
def test_one_pulsed_laser_never_passes_for_two(kind):
    photons, rng = recording("pulsed"), np.random.default_rng(0)
    red = photons.detectors == 1
    if kind == "scatter":
        ticks = rng.integers(0, photons.end_tick, 2 * red.sum())
        photons = with_extra(photons, ticks, rng.normal(2300, 15, ticks.size))
    elif kind == "afterpulse bump":
        ticks = photons.ticks[red][::3] + 5
        photons = with_extra(photons, ticks, rng.normal(2500, 150, ticks.size))
    elif kind == "echo":
        photons = with_extra(photons, photons.ticks[red][::10], photons.nanotimes[red][::10] + 2000)
    elif kind == "long cable":
        photons = replace(photons, nanotimes=(photons.nanotimes + np.uint16(2048) * red) % 4096)
    elif kind == "two periods":
        second = rng.integers(0, 2, red.size, np.uint16)
        photons = replace(photons, nanotimes=photons.nanotimes // 2 + 2048 * second)
    assert find_lasers(photons) is None


@pytest.mark.parametrize("chopped", [False, True])
def test_one_continuous_laser_never_passes_for_two(chopped):
    photons = recording("cw")
    dark_counts = recording("cw", molecules=0, background_hz=(500, 1500))
    lit = photons.ticks % 5000 < (2500 if chopped else 5000)
    ticks = np.append(photons.ticks[lit], dark_counts.ticks)
    order = np.argsort(ticks)
    detectors = np.append(photons.detectors[lit], dark_counts.detectors)[order]
    assert find_lasers(Photons(ticks=ticks[order], detectors=detectors, clock_s=1e-8)) is None
