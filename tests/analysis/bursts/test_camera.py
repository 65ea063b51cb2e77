"""Traces in a camera's units, and rates that bins cannot resolve."""

from dataclasses import replace

import numpy as np
import pytest
from camera_traces import BIN_S, camera_traces, rates_between
from substep.analysis import BinnedBursts, fit_hmm
from substep.analysis.bursts.camera import CameraCounts, as_counts
from substep.analysis.errors import InputError
from substep.analysis.hmm.views import binned_histogram
from substep.analysis.sample.fit import fit_sample
from substep.instrument import load_traces

TWO = [0.3, 0.7], rates_between(2, 0.5)


def clipped(traces):
    return replace(traces, counts=np.rint(traces.counts).clip(0))


def binned(counts, length, bin_s=BIN_S):
    offsets = np.arange(0, len(counts) + 1, length)
    background_hz = np.zeros((offsets.size - 1, 2))
    return BinnedBursts(counts=counts, offsets=offsets, bin_s=bin_s, background_hz=background_hz)


@pytest.mark.parametrize(("fit", "change"), [(fit_sample, replace), (fit_hmm, clipped)])
def test_kinsoft_rates_are_as_close_as_the_published_analyses(data, fit, change):
    found = fit(change(load_traces(sorted((data / "troubles" / "kinsoft_level1").glob("*.txt")))))
    assert found.n_states == 2
    assert found.converged
    assert found.rates_per_s.sum(axis=1) == pytest.approx([0.15, 0.22], rel=0.12)
    said = found.notes if fit is fit_sample else found.warnings
    assert "not photon counts" in said[0]


def test_measured_counts_stay_as_they_are(data):
    file = np.load(data / "dynamics" / "actr_ncbd_10ms.npz")
    traces = BinnedBursts(
        counts=np.column_stack([file["donor"], file["acceptor"]]).astype(float),
        offsets=np.append(0, np.cumsum(file["lengths"])),
        bin_s=0.01,
        background_hz=np.zeros((file["lengths"].size, 2)),
    )
    assert as_counts(traces) is traces


@pytest.mark.parametrize("per_s", [0.5, 10, 100])
@pytest.mark.parametrize("photons", [3, 100, 5000])
def test_counts_stay_however_fast_the_steps(per_s, photons):
    rates = rates_between(2, per_s)
    traces, _ = camera_traces([0.2, 0.8], rates, camera=None, photons=photons, bleaching=True)
    assert as_counts(traces) is traces


@pytest.mark.parametrize("bins_to_cross", [1, 10, 40])
def test_counts_of_a_diffusing_molecule_with_fast_steps_stay(bins_to_cross):
    rng = np.random.default_rng(0)
    places = np.cumsum(rng.normal(0, bins_to_cross**-0.5, (200, 40)), axis=1)
    light, level = 20 + 200 * np.cos(places.ravel()) ** 4, rng.uniform(0.2, 0.8, places.size)
    bursts = binned(rng.poisson(np.column_stack([1 - level, level]) * light[:, None]) * 1.0, 40)
    assert as_counts(bursts) is bursts


@pytest.mark.parametrize("gain", [2, 300])
def test_whole_positive_numbers_are_known_by_their_noise(gain):
    counts, _ = camera_traces(*TWO, camera=None, molecules=10)
    found = as_counts(replace(counts, counts=gain * counts.counts))
    assert isinstance(found, CameraCounts)
    # The squared ratio of signal to noise, which for counts is their number.
    assert found.signal.sum() ** 2 / found.counts.sum() == pytest.approx(
        counts.counts.sum(), rel=0.1
    )


def test_the_unit_makes_no_difference():
    traces, _ = camera_traces(*TWO, molecules=5)
    small, large = (as_counts(replace(traces, counts=traces.counts * k)) for k in (2e-4, 20))
    assert small.counts == pytest.approx(large.counts, rel=0.02)


@pytest.mark.parametrize(
    ("levels", "camera"), [([0.1, 0.5, 0.9], "scmos"), ([0.2, 0.4, 0.6, 0.8], "emccd")]
)
def test_free_fit_finds_the_true_states(levels, camera):
    size = len(levels)
    traces, states = camera_traces(
        levels, rates_between(size, 0.5), camera=camera, photons=200, molecules=15
    )
    fit = fit_hmm(traces, range(size - 1, size + 2))
    assert fit.levels == pytest.approx(levels, abs=0.01)
    assert fit.dwells_ms == pytest.approx(2000, rel=0.35)
    assert np.mean(fit.path == states) > 0.97
    assert fit.dwells.counts.sum(axis=0) == pytest.approx(traces.counts.sum(axis=0))
    assert not fit.background_hz.any()
    _, measured, predicted = binned_histogram(traces, fit)
    assert np.abs(measured - predicted).sum() < 0.15 * measured.sum()


@pytest.mark.parametrize(
    ("change", "options"),
    [(replace, {"spread": 0.02, "instants": 4}), (clipped, {"camera": "scmos", "direct": True})],
)
def test_sample_fit_sees_through_bleaching(change, options):
    traces, states = camera_traces(*TWO, bleaching=True, bins=200, **options)
    fit = fit_sample(change(traces))
    assert fit.levels == pytest.approx(TWO[0], abs=0.015)
    assert fit.dwells_ms == pytest.approx(2000, rel=0.3)
    assert np.mean(np.where(fit.path < 2, fit.path.astype(int), -1) == states) > 0.96
    assert not fit.warnings


def test_a_free_fit_makes_no_step_in_the_dark():
    traces, _ = camera_traces(*TWO, molecules=10)
    values = traces.counts.reshape(10, -1, 2).copy()
    values[:, 100:] = np.random.default_rng(0).normal(0, 300, values[:, 100:].shape)
    fit = fit_hmm(replace(traces, counts=values.reshape(-1, 2)), range(1, 4))
    assert fit.levels == pytest.approx(TWO[0], abs=0.015)
    assert not np.diff(fit.path.reshape(10, -1)[:, 101:]).any()


@pytest.mark.parametrize("method", ["photon", "beta", "gaussian", "sample"])
def test_no_rate_is_faster_than_the_bins(method):
    traces, _ = camera_traces([0.3, 0.7], rates_between(2, 1e3), camera=None, molecules=5)
    # The bins alternate a little more often than by chance, which no finite rate gives.
    traces.counts[1::4] = traces.counts[::4, ::-1]
    fit = fit_sample(traces, 2) if method == "sample" else fit_hmm(traces, 2, method=method)
    if method == "sample":
        assert fit.confidence == "open"
    assert fit.rates_per_s.max() == pytest.approx(1 / BIN_S)
    assert np.isinf(fit.rates_per_s_ci[[0, 1], [1, 0], 1]).all()
    assert not fit.converged
    assert "cannot resolve" in fit.warnings[0]


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (np.full((5, 2), 0.5), "too few"),
        (np.full((50, 2), -1.0), "no light"),
        (np.full((50, 2), np.nan), "not finite"),
    ],
)
def test_values_that_cannot_be_fitted_are_refused(values, cause):
    with pytest.raises(InputError, match=cause):
        fit_hmm(binned(values, len(values)), 2)
