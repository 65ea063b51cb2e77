from dataclasses import replace

import dye_samples as samples
import numpy as np
import pytest
from scipy import optimize, stats
from substep import analysis
from substep.analysis import BinnedBursts, Calibration, find_bursts, fit_hmm
from substep.analysis.bursts.selection import signal_counts
from substep.analysis.errors import InputError, NoBurstsError
from substep.simulator import Dyes, Simulation, Species, simulate

CALIBRATION = samples.CALIBRATION


@pytest.fixture(scope="module")
def stepping():
    photons = simulate(samples.STEPPING, 100, seed=1)
    bursts = find_bursts(photons)
    return photons, bursts, fit_hmm(bursts, 3)


def counted(counts, background=(0.0, 0.0)):
    """One burst of one bin for each row of counts."""
    counts = np.array(counts, float)
    return BinnedBursts(
        counts=counts,
        offsets=np.arange(len(counts) + 1),
        bin_s=1.0,
        background_hz=np.tile(background, (len(counts), 1)),
    )


@pytest.mark.parametrize("method", ["proximity", "likelihood"])
def test_the_states_distances_come_back(stepping, method):
    _, bursts, fit = stepping
    found = analysis.state_distances(bursts, fit, CALIBRATION, method)
    np.testing.assert_allclose(found.nm, samples.DISTANCES_NM, atol=0.1)
    assert np.all((found.nm_ci[:, 0] < found.nm) & (found.nm < found.nm_ci[:, 1]))
    uncorrected = analysis.state_distances(bursts, fit, Calibration(forster_radius_nm=5.5), method)
    assert np.abs(uncorrected.nm - samples.DISTANCES_NM).max() > 0.15


def test_the_dwells_distances_gather_round_their_states(stepping):
    _, bursts, fit = stepping
    found = analysis.dwell_distances(bursts, fit, CALIBRATION)
    long = fit.dwells.lengths > 200
    for state, truth in enumerate(samples.DISTANCES_NM):
        assert np.median(found.nm[long & (fit.dwells.states == state)]) == pytest.approx(
            truth, abs=0.1
        )
    with pytest.raises(InputError, match="other bursts"):
        analysis.dwell_distances(bursts[:5], fit, CALIBRATION)


@pytest.mark.parametrize("method", ["proximity", "likelihood"])
@pytest.mark.parametrize("nm", [4.2, 5.5, 7.5])
def test_the_intervals_of_bursts_hold_the_truth(method, nm):
    e = 1 / (1 + (nm / 5.5) ** 6)
    means = 200 * np.array([1 - e, 0.7 * (e + 0.05) + 0.08 * (1 - e)]) + (20, 10)
    bursts = counted(np.random.default_rng(0).poisson(means, (2000, 2)), (20, 10))
    low, high = analysis.burst_distances(bursts, CALIBRATION, method).nm_ci.T
    assert 0.93 < np.mean((low <= nm) & (nm <= high)) < 0.97


@pytest.mark.parametrize("counts", [(40, 25), (3, 30), (60, 2), (0, 12)])
def test_the_likelihood_interval_equals_a_numerical_profile(counts):
    def profile(e):
        shape = np.array([1 - e, 0.7 * (e + 0.05) + 0.08 * (1 - e)])
        return -optimize.minimize_scalar(
            lambda s: -stats.poisson.logpmf(counts, s * shape + (4, 2)).sum(), bounds=(0, 300)
        ).fun

    grid = np.linspace(0, 1, 101)
    values = np.array([profile(e) for e in grid])
    likely = grid[values > values.max() - stats.chi2.ppf(0.95, 1) / 2]
    found = analysis.burst_distances(counted([counts], (4, 2)), CALIBRATION)
    assert found.efficiencies[0] == pytest.approx(grid[values.argmax()], abs=0.006)
    np.testing.assert_allclose(found.efficiencies_ci[0], likely[[0, -1]], atol=0.011)


def test_what_the_counts_cannot_tell_is_not_given_a_distance():
    found = analysis.burst_distances(counted([(100, 2), (1, 1)], (4, 2)), CALIBRATION)
    assert found.nm[0] == found.nm_ci[0, 1] == np.inf
    assert np.isnan(found.nm[1])
    assert np.isnan(found.nm_ci[1]).all()
    with pytest.raises(InputError, match="not in per cent"):
        Calibration(leakage=8)
    with pytest.raises(InputError, match="not Å"):
        Calibration(forster_radius_nm=55)


def test_lifetimes_come_back_whatever_the_detectors_delays(stepping):
    photons, bursts, fit = stepping
    delayed = replace(bursts, nanotimes=(bursts.nanotimes + 150 * (bursts.detectors == 2)) % 4096)
    for each in (bursts, delayed):
        found = analysis.state_lifetimes(each, fit, photons.detector_map, photons.nanotime_s)
        np.testing.assert_allclose(found.ns, samples.LIFETIMES_NS, rtol=0.05)
        assert np.all(found.reduced_chi2 < 1.4)


def test_photons_of_dark_stretches_count_for_no_state(stepping):
    photons, bursts, fit = stepping
    dark = np.repeat(np.arange(len(bursts)) % 3 == 2, bursts.sizes)
    dark[bursts.offsets[-2] :] = True
    rng = np.random.default_rng(0)
    spoilt = replace(
        bursts,
        nanotimes=np.where(dark, 170 + rng.exponential(600, dark.size), bursts.nanotimes).astype(
            np.uint16
        )
        % 4096,
        detectors=np.where(dark, bursts.detectors % 2, bursts.detectors),
    )
    kept = ~dark[fit.dwells.first_rows]
    dwells = replace(fit.dwells, **{k: getattr(fit.dwells, k)[kept] for k in fit.dwells.__slots__})
    fit = replace(fit, path=np.where(dark, 3, fit.path).astype(np.uint8), dwells=dwells)
    found = analysis.state_lifetimes(spoilt, fit, photons.detector_map, photons.nanotime_s)
    np.testing.assert_allclose(found.ns, samples.LIFETIMES_NS, rtol=0.05)
    assert np.isnan(found.burst_ns[2::3]).all()
    r = analysis.state_anisotropies(spoilt, fit, photons.detector_map, CALIBRATION).values
    np.testing.assert_allclose(r, samples.ANISOTROPIES, atol=0.025)
    counted = analysis.state_distances(spoilt, fit, CALIBRATION, "likelihood")
    np.testing.assert_allclose(counted.nm, samples.DISTANCES_NM, atol=0.12)


def test_the_factors_errors_pass_into_efficiencies_and_distances():
    errors = {"gamma": 0.03, "leakage": 0.004, "direct_excitation": 0.006}
    unsure = replace(
        CALIBRATION, forster_radius_error_nm=0.1, **{f"{k}_error": v for k, v in errors.items()}
    )
    bursts = counted([(7e7, 3e7), (3e7, 7e7)])
    rng, drawn = np.random.default_rng(0), []
    for _ in range(2000):
        moved = {k: rng.normal(getattr(CALIBRATION, k), v) for k, v in errors.items()}
        each = Calibration(**moved, forster_radius_nm=rng.normal(5.5, 0.1))
        drawn.append([e := each.efficiency([0.3, 0.7]), each.distance_nm(e)])
    efficiencies, nm = np.moveaxis(np.quantile(drawn, [0.025, 0.975], axis=0), 0, -1)
    for method in ("proximity", "likelihood"):
        found = analysis.burst_distances(bursts, unsure, method)
        np.testing.assert_allclose(found.efficiencies_ci, efficiencies, atol=0.003)
        np.testing.assert_allclose(found.nm_ci, nm, atol=0.035)


def test_a_continuous_laser_gives_no_lifetime(stepping):
    photons, bursts, fit = stepping
    flat = np.random.default_rng(0).integers(300, 3800, bursts.ticks.size, np.uint16)
    with pytest.raises(InputError, match="no decay"):
        analysis.state_lifetimes(replace(bursts, nanotimes=flat), fit, photons.detector_map, 1e-11)


def test_decay_histograms_hold_every_photon(stepping):
    photons = stepping[0]
    decays = analysis.decay_histograms(photons)
    assert decays.counts.sum(axis=1).tolist() == np.bincount(photons.detectors).tolist()
    assert 2 < decays.times_ns[decays.counts[0].argmax()] < 2.4


def test_anisotropies_come_back(stepping):
    photons, bursts, fit = stepping
    found = analysis.state_anisotropies(bursts, fit, photons.detector_map, CALIBRATION)
    np.testing.assert_allclose(found.values, samples.ANISOTROPIES, atol=0.02)
    with pytest.raises(InputError, match="not split by polarisation"):
        analysis.state_anisotropies(bursts, fit, analysis.DetectorMap())


def test_pulsed_interleaved_excitation_gives_it_all():
    dyes = replace(samples.STEPPING.dyes, beta=0.8)
    photons = simulate(replace(samples.STEPPING, excitation="pie", dyes=dyes), 50, seed=2)
    bursts, calibration = find_bursts(photons), replace(CALIBRATION, beta=0.8)
    fit, detector_map = fit_hmm(bursts, 3), photons.detector_map
    distances = analysis.state_distances(bursts, fit, calibration)
    np.testing.assert_allclose(distances.nm, samples.DISTANCES_NM, atol=0.1)
    lifetimes = analysis.state_lifetimes(bursts, fit, detector_map, photons.nanotime_s)
    np.testing.assert_allclose(lifetimes.ns, samples.LIFETIMES_NS, rtol=0.05)
    acceptor = analysis.state_anisotropies(bursts, fit, detector_map, calibration, channel=2)
    np.testing.assert_allclose(acceptor.values, samples.ACCEPTOR_ANISOTROPY, atol=0.02)
    assert np.median(calibration.stoichiometry(signal_counts(bursts))) == pytest.approx(
        0.5, abs=0.01
    )


def drawn_bursts(centres, shares, width, count, seed=0):
    rng = np.random.default_rng(seed)
    levels = rng.normal(rng.choice(centres, count, p=shares), width).clip(0, 1)
    sizes = 20 + rng.exponential(80, count)
    return counted(rng.poisson(np.column_stack([1 - levels, levels]) * sizes[:, None] + 3), (3, 3))


def test_populations_come_back_with_their_widths():
    bursts = drawn_bursts((0.15, 0.45, 0.8), (0.3, 0.5, 0.2), 0.04, 3000)
    found = analysis.fit_populations(bursts)
    np.testing.assert_allclose(found.centres, (0.15, 0.45, 0.8), atol=0.012)
    np.testing.assert_allclose(found.shares, (0.3, 0.5, 0.2), atol=0.025)
    np.testing.assert_allclose(found.widths, 0.04, atol=0.012)
    assert found.expected([-1, 2]).sum() == pytest.approx(3000, rel=0.01)


def test_uneven_burst_sizes_make_no_second_population():
    fits = [analysis.fit_populations(drawn_bursts((0.4,), (1,), 0, 1000, s)) for s in range(30)]
    assert {fit.centres.size for fit in fits} == {1}
    errors = [np.ptp(fit.centres_ci) / 3.92 for fit in fits]
    assert np.std([fit.centres for fit in fits]) == pytest.approx(np.mean(errors), rel=0.35)
    with pytest.raises(NoBurstsError, match="needs 20"):
        analysis.fit_populations(drawn_bursts((0.4,), (1,), 0, 10))


@pytest.mark.parametrize("level", [0.05, 0.2, 0.5, 0.85])
def test_background_does_not_make_a_static_molecule_dynamic(level):
    static = Simulation(species=(Species(levels=(level,)),))
    found = analysis.burst_variance(find_bursts(simulate(static, 100, seed=1)))
    assert found.shares.size
    assert not found.dynamic.any()


@pytest.mark.parametrize(
    "changes",
    [{}, {"species": (Species(levels=(0.6,)),), "dyes": Dyes(blink_share=0.1)}],
)
def test_steps_and_blinking_show_as_dynamic(changes):
    found = analysis.burst_variance(find_bursts(simulate(Simulation(**changes), 30, seed=1)))
    assert found.dynamic[found.bursts.argmax()]


def test_a_bursts_deviation_is_that_of_its_windows(stepping):
    bursts = stepping[1][:30]
    found = analysis.burst_variance(bursts, 7)
    for index in range(30):
        colours = bursts[index].channels
        windows = colours[: colours.size // 7 * 7].reshape(-1, 7).mean(axis=1)
        assert found.burst_deviations[index] == pytest.approx(windows.std(ddof=1))
