import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from substep.analysis import BurstSearch, DetectorMap, Photons, find_bursts
from substep.analysis.bursts.finder import BurstFinder
from substep.analysis.bursts.selection import proximity_factors, stoichiometries
from substep.analysis.fcs.correlator import correlate
from substep.drivers.simulated_card import SimulatedCard
from substep.instrument.live.finding import LiveFinder
from substep.instrument.live.follower import Follower
from substep.instrument.live.panels import EDGES, RecentBursts
from substep.instrument.live.plan import RunPlan
from substep.instrument.live.trace import Trace
from substep.instrument.live.wire import Message, chunk_message
from substep.simulator import Simulation, Species, simulate


@given(st.integers(0, 99), st.integers(1, 400), st.sampled_from([0.3, 12, 4000]))
def test_the_trace_is_a_histogram_however_the_stream_is_cut(seed, size, seconds):
    rng = np.random.default_rng(seed)
    ticks = np.sort(rng.integers(0, seconds * 1e6, 300))
    photons = Photons(ticks=ticks, detectors=rng.integers(0, 3, 300), clock_s=1e-6)
    trace = Trace(1e-6, DetectorMap())
    for chunk in photons.chunks(size):
        trace.add(chunk)
    for message, name in ((trace.snapshot(), "counts"), (trace.history(), "rates_hz")):
        shown, width = message.arrays[name], round(message.data["bin_s"] * 1e6)
        first = round(message.data["start_s"] * 1e6)
        assert first + len(shown) * width == ticks[-1] // width * width
        edges = first - 0.5 + width * np.arange(len(shown) + 1)
        for channel in (0, 1):
            counts = np.diff(np.searchsorted(ticks[photons.detectors == channel], edges))
            np.testing.assert_allclose(shown[:, channel], counts * (1 if name == "counts" else 4))


def test_brightness_is_zero_for_steady_light_and_half_the_peak_for_a_square_wave():
    rng = np.random.default_rng(1)
    ticks = np.sort(rng.integers(0, 1_500_000, 300_000))
    detectors = rng.integers(0, 2, ticks.size)
    lit = (detectors == 0) | (ticks // 10_000 % 2 == 0)
    trace = Trace(1e-6, DetectorMap())
    trace.add(next(Photons(ticks=ticks[lit], detectors=detectors[lit], clock_s=1e-6).chunks()))
    # With counts of 0 or c, the mean is c / 2 and the variance beyond shot noise (c / 2)².
    assert trace.rates_hz() == pytest.approx([100e3, 50e3], rel=0.02)
    assert trace.brightness_hz() == pytest.approx([0, 50e3], abs=1e3)


def follow(simulation, photons, shed=()):
    notices = []
    follower = Follower(RunPlan(), SimulatedCard(simulation, 0, False).info, notices.append)
    follower.stop_fitting()
    from_tick = 0
    for number, chunk in enumerate(photons.chunks(997)):
        message = chunk_message(chunk, with_extras=False)
        if number not in shed:
            follower.feed(
                Message("photons", {**message.data, "from_tick": from_tick}, message.arrays)
            )
        from_tick = chunk.until_tick
    return {message.topic: message for message in follower.finish(photons.duration_s)}, notices


def test_the_live_panels_equal_the_offline_analysis():
    simulation = Simulation(excitation="pie")
    photons = simulate(simulation, 6.0, seed=2)
    shown, notices = follow(simulation, photons)
    bursts = find_bursts(photons)
    expected = np.histogram2d(proximity_factors(bursts), stoichiometries(bursts), [EDGES, EDGES])[0]
    assert expected.sum() > 10
    np.testing.assert_array_equal(shown["histogram"].arrays["e_s"], expected)
    np.testing.assert_allclose(shown["fcs"].arrays["g"], correlate(photons).g)
    for detector, counts in enumerate(shown["decays"].arrays["counts"]):
        nanotimes = photons.nanotimes[photons.detectors == detector]
        np.testing.assert_array_equal(counts, np.bincount(nanotimes // 4, minlength=1024))
    assert (notices, shown["status"].data["skipped_s"]) == ([], 0)


@pytest.mark.parametrize(("diffusion_time_ms", "kind"), [(0.6, "window"), (14.0, "threshold")])
def test_thresholds_stand_in_until_the_search_has_chosen(diffusion_time_ms, kind):
    species = (Species(levels=(0.5,), diffusion_time_ms=diffusion_time_ms),)
    photons = simulate(Simulation(species=species, time_step_s=5e-5), 12.0, seed=2)
    auto = BurstSearch(kind="auto")
    finder, starts = LiveFinder(photons.clock_s, photons.detector_map, auto), []
    for bursts, afresh in [*map(finder.feed, photons.chunks(997)), finder.finish()]:
        starts = [*([] if afresh else starts), *bursts.start_ticks]
    offline = find_bursts(photons, auto)
    assert offline.search.kind == kind
    assert starts == offline.start_ticks.tolist()


def test_bursts_show_while_too_few_have_passed_for_a_choice():
    photons = simulate(Simulation(box_um=(3.0, 3.0, 12.0)), 6.0, seed=2)
    auto = BurstSearch(kind="auto")
    plain, live = (
        kind(photons.clock_s, photons.detector_map, auto) for kind in (BurstFinder, LiveFinder)
    )
    shown = 0
    for chunk in photons.chunks(997):
        plain.feed(chunk)
        if plain.choice:
            break
        shown += len(live.feed(chunk)[0])
    assert shown > 0


def test_shed_photons_are_reported_and_no_burst_spans_them():
    photons = simulate(Simulation(), 8.0, seed=3)
    shed = range(3, len(photons) // 997 - 1, 3)
    shown, notices = follow(Simulation(), photons, shed)
    holes_s = photons.ticks[[[n * 997 - 1, (n + 1) * 997 - 1] for n in shed]] * photons.clock_s
    assert shown["status"].data["skipped_s"] == pytest.approx(np.diff(holes_s).sum())
    assert len(notices) == 1
    nothing, _ = follow(Simulation(), photons, shed=range(len(photons)))
    assert nothing["status"].data["skipped_s"] == pytest.approx(8)

    def spanning(spans_s):
        return np.sum((spans_s[:, :1] < holes_s[:, 0]) & (spans_s[:, 1:] > holes_s[:, 1]))

    assert spanning(follow(Simulation(), photons)[0]["bursts"].arrays["spans_s"]) > 0
    assert spanning(shown["bursts"].arrays["spans_s"]) == 0


def test_the_bursts_held_for_the_live_fit_are_bounded_and_the_latest():
    bursts = find_bursts(simulate(Simulation(), 8.0, seed=3))
    recent = RecentBursts(max_photons=20_000)
    for _ in range(3):
        recent.add(bursts)
        assert 0 < sum(part.ticks.size for part in recent.parts()) <= 20_000 < bursts.ticks.size
    assert recent.parts()[-1].ticks[-1] == bursts.ticks[-1]
