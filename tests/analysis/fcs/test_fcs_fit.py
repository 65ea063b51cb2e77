from dataclasses import replace

import numpy as np
import pytest
from dye_samples import FREE_DYE, LIPOSOMES
from substep.analysis import FcsSettings, calibrate_focus, correlate, fit_fcs
from substep.analysis.errors import InputError
from substep.analysis.fcs.fit import NoDecayError
from substep.instrument import load
from substep.simulator import Dyes, Simulation, Species, simulate

KNOWN = FcsSettings(background_hz=(3e3, 3e3), waist_um=0.65)
# 37 molecules in the box, and an effective volume of π^1.5·w0²·z0.
MOLECULES = 37 * np.pi**1.5 * 0.65**2 * 3.3 / (6.5 * 6.5 * 33)


@pytest.fixture(scope="module")
def dye_curves():
    return [correlate(simulate(FREE_DYE, 2, seed)) for seed in range(32)]


@pytest.fixture(scope="module")
def dye_curve():
    return correlate(simulate(FREE_DYE, 20, seed=1))


def test_the_free_dye_comes_back(dye_curve):
    fit = fit_fcs(dye_curve, KNOWN)
    assert fit.tau_diff_ms == pytest.approx(0.26, rel=0.15)
    assert fit.diffusion_um2_per_s == pytest.approx(406, rel=0.15)
    assert fit.molecules == pytest.approx(MOLECULES, rel=0.1)
    assert fit.concentration_nm == pytest.approx(37 / (6.5 * 6.5 * 33e-15) / 6.022e14, rel=0.1)
    assert fit.brightness_khz == pytest.approx(100 / 2**1.5, rel=0.05)
    assert fit.background_corrected
    assert not fit.warnings


def test_liposomes_come_back():
    fit = fit_fcs(correlate(simulate(LIPOSOMES, 200, seed=1)), KNOWN)
    assert fit.tau_diff_ms == pytest.approx(26, rel=0.15)
    assert fit.intervals["tau_diff_ms"][0] < 26 < fit.intervals["tau_diff_ms"][1]


def test_without_a_background_the_number_is_too_high_and_says_so(dye_curve):
    fit = fit_fcs(dye_curve)
    assert fit.molecules > 3 * MOLECULES
    assert not fit.background_corrected
    with pytest.raises(InputError, match="not below the count rates"):
        fit_fcs(dye_curve, FcsSettings(background_hz=(9e3, 3e3)))


def test_error_bars_match_the_scatter_between_seeds(dye_curves):
    shared = slice(min(curve.g.size for curve in dye_curves))
    scatter = np.std([curve.g[shared] for curve in dye_curves], axis=0, ddof=1)
    ratios = scatter / np.mean([curve.g_error[shared] for curve in dye_curves], axis=0)
    for part in np.array_split(ratios[30:], 4):
        assert 0.7 < np.median(part) < 1.4
    fits = [fit_fcs(curve, KNOWN) for curve in dye_curves]
    for name in ("tau_diff_ms", "molecules", "brightness_khz"):
        values = np.log([getattr(fit, name) for fit in fits])
        errors = (np.log([fit.intervals[name][1] for fit in fits]) - values) / 2
        assert 0.6 < np.std(values, ddof=1) / np.mean(errors) < 1.5


def test_a_known_dye_sizes_the_focus(dye_curve):
    focus = calibrate_focus(fit_fcs(dye_curve), 406.25)
    assert focus.waist_um_ci[0] < 0.65 < focus.waist_um_ci[1] < 0.72
    assert focus.volume_fl == pytest.approx(7.76, rel=0.2)


def test_a_triplet_is_fitted_and_missed_aloud():
    shelving = replace(FREE_DYE, dyes=Dyes(triplet_share=0.3, triplet_us=8), peak_hz=5e5)
    curve = correlate(simulate(shelving, 10, seed=1))
    fit = fit_fcs(curve, replace(KNOWN, triplet=True))
    assert fit.triplet_share == pytest.approx(0.3, abs=0.02)
    assert fit.triplet_us == pytest.approx(8, rel=0.15)
    assert fit.molecules == pytest.approx(MOLECULES, rel=0.07)
    assert "misses the curve" in fit_fcs(curve, KNOWN).warnings[0]


def test_two_components_are_told_apart():
    species = tuple(Species(levels=(0.5,), diffusion_time_ms=ms) for ms in (0.26, 5.0))
    mixture = replace(FREE_DYE, species=species, molecules=38, time_step_s=1e-5)
    fit = fit_fcs(correlate(simulate(mixture, 40, seed=1)), replace(KNOWN, components=2))
    for name, truth in (("tau_diff_ms", 0.26), ("slow_tau_diff_ms", 5), ("slow_share", 0.5)):
        low, high = fit.intervals[name]
        assert truth / 3 < low < truth < high < 3 * truth


@pytest.mark.parametrize("seed", range(8))
def test_pure_background_gets_no_diffusion_time(seed):
    with pytest.raises(NoDecayError):
        fit_fcs(correlate(simulate(Simulation(molecules=0), 10, seed)))


def test_the_curve_of_real_dna_agrees_with_pycorrelate(data):
    pycorrelate = pytest.importorskip("pycorrelate")
    photons = load(data / "tttrlib/dna/m000.spc", donor=[0, 8], acceptor=[1, 9])
    curve = correlate(photons)
    lags = np.rint(curve.lag_s / photons.clock_s).astype(np.int64)
    edges = np.append(1, (lags[1:] + lags[:-1] + 1) // 2)
    a, b = (photons.ticks[np.isin(photons.detectors, numbers)] for numbers in ([0, 8], [1, 9]))
    scores = (pycorrelate.pcorrelate(a, b, edges, normalize=True) - curve.g[:-1]) / curve.g_error[
        :-1
    ]
    # Its bins have sharp edges and ours sloping ones, so some of the noise differs.
    assert np.mean(np.abs(scores) < 1) > 0.85
    assert np.abs(scores).max() < 3
    assert abs(scores.mean()) < 0.15
