import itertools
import json

import numpy as np
import pytest
from scipy import stats
from substep.analysis import BinnedBursts, find_bursts
from substep.analysis.bursts.data import offsets_of
from substep.analysis.errors import NoBurstsError
from substep.analysis.published.fit import baum_welch_step, fit_binned
from substep.analysis.published.likelihood import BinnedLikelihood, BinnedModel
from substep.simulator import simulate


def as_bins(counts, lengths, bin_s=1e-3):
    return BinnedBursts(
        counts=np.asarray(counts, float),
        offsets=offsets_of(lengths),
        bin_s=bin_s,
        background_hz=np.zeros((len(lengths), 2)),
    )


def plain_densities(counts, density):
    """(bins, states), straight from the stated rule."""
    total = counts.sum(axis=1, keepdims=True)
    some = np.maximum(total, 1)
    factor = counts[:, 1:] / some
    if len(density) == 2:
        return np.where(total > 0, stats.norm.pdf(factor, *density), 1)
    factor = factor.clip(0.5 / (some + 1), 1 - 0.5 / (some + 1))
    return np.where(total > 0, stats.beta.pdf(factor, density * some, (1 - density) * some), 1)


@pytest.mark.parametrize("method", ["beta", "gaussian"])
def test_likelihood_path_and_update_equal_a_sum_over_all_paths(method):
    rng = np.random.default_rng(1)
    lengths = rng.integers(1, 7, 21)
    counts = rng.poisson(rng.choice([0.7, 12], (lengths.sum(), 1)) * [1, 0.8])
    assert {(0, 0), (0, 1), (1, 0)} <= set(map(tuple, counts))
    bins = as_bins(counts, lengths)
    density = np.array([[0.2, 0.45, 0.8], [0.1, 0.2, 0.15]])[: 1 + (method == "gaussian")]
    model = BinnedModel(density, rng.dirichlet([2] * 3, 3), rng.dirichlet([2] * 3))

    densities = plain_densities(counts, density)
    log_likelihood, log_joint, best_path = 0, 0, []
    steps, posterior = np.zeros((3, 3)), np.zeros_like(densities)
    for first, length in zip(bins.offsets, lengths, strict=False):
        paths, rows = (
            np.array([*itertools.product(range(3), repeat=length)]),
            first + np.r_[:length],
        )
        weights = model.first[paths[:, 0]] * densities[rows, paths].prod(axis=1)
        weights *= model.transition[paths[:, :-1], paths[:, 1:]].prod(axis=1)
        log_likelihood += np.log(weights.sum())
        log_joint += np.log(weights.max())
        best_path += list(paths[weights.argmax()])
        np.add.at(steps, (paths[:, :-1], paths[:, 1:]), weights[:, None] / weights.sum())
        np.add.at(posterior, (rows, paths), weights[:, None] / weights.sum())

    likelihood = BinnedLikelihood(bins, method)
    score, better = baum_welch_step(likelihood, model)
    assert score == pytest.approx(log_likelihood, abs=1e-9)
    assert likelihood.viterbi(model)[0] == pytest.approx(log_joint, abs=1e-9)
    assert likelihood.viterbi(model)[1].tolist() == best_path
    np.testing.assert_allclose(better.transition, steps / steps.sum(axis=1, keepdims=True))
    expected = [
        (posterior * np.log(plain_densities(counts, better.density + shift))).sum(axis=0)
        for shift in (0, -1e-3, 1e-3)
    ]
    assert np.all(np.argmax(expected, axis=0) == 0)


@pytest.mark.parametrize(
    ("preset", "published"),
    [("three-level", [0.36, 0.52, 0.67]), ("five-level", [0.24, 0.37, 0.48, 0.61, 0.75])],
)
def test_the_published_table_comes_back(preset, published):
    bins = find_bursts(simulate(preset, 100, seed=1)).binned(1e-3)
    fit = fit_binned(bins, [len(published)])
    assert fit.levels == pytest.approx(published, abs=0.04)
    assert 14e-3 < fit.dwells.durations_s[fit.dwells.intermediary].mean() < 18e-3
    penalty = (fit.n_states**2 + 1) * np.log(fit.dwells.states.size)
    assert fit.bic == pytest.approx(penalty - 2 * fit.log_likelihood)
    assert any("background" in warning for warning in fit.warnings)


@pytest.mark.parametrize("method", ["beta", "gaussian"])
def test_actr_lies_within_the_fourteen_published_analyses(data, method):
    traces = np.load(data / "dynamics/actr_ncbd_10ms.npz")
    reference = json.loads((data / "dynamics/expected.json").read_text())["binned_hmm"]
    reference = reference["actr_ncbd_10ms.npz"]
    bins = as_bins(np.c_[traces["donor"], traces["acceptor"]], traces["lengths"], 0.01)
    fit = fit_binned(bins, [2], method=method)
    found = [*fit.levels, fit.rates_per_s[0, 1], fit.rates_per_s[1, 0]]
    names = "E_low", "E_high", "k_low_to_high_per_s", "k_high_to_low_per_s"
    for name, value in zip(names, found, strict=True):
        assert reference["published"][name]["min"] <= value <= reference["published"][name]["max"]
    if method == "gaussian":
        hmmlearn = reference["gaussian_fit"]["log_likelihood"]
        assert fit.log_likelihood == pytest.approx(hmmlearn, abs=0.01)


def test_intervals_from_curvature_and_bootstrap_agree_and_hold_the_truth():
    rng = np.random.default_rng(2)
    states = np.cumsum(rng.random(20_000) < 1 - np.exp(-0.1)) % 2
    acceptor = rng.binomial(200, np.where(states, 0.6, 0.4))
    bins = as_bins(np.c_[200 - acceptor, acceptor], [100] * 200)
    fit, resampled = fit_binned(bins, [1, 2]), fit_binned(bins, [2], bootstrap=100)
    assert np.all((fit.dwells_ms_ci[:, 0] < 10) & (fit.dwells_ms_ci[:, 1] > 10))
    for name in ("levels_ci", "dwells_ms_ci", "rates_per_s_ci"):
        widths = [np.diff(getattr(each, name)) for each in (fit, resampled)]
        np.testing.assert_allclose(*widths, rtol=0.35)


@pytest.mark.parametrize("method", ["beta", "gaussian"])
@pytest.mark.parametrize(
    "counts", [[[5, 0]] * 30, [[3, 4]], [[0, 0], [0, 1], [0, 0]], [[2.5, -0.5], [7.25, 1.5]] * 4]
)
def test_degenerate_bins_give_a_finite_fit(method, counts):
    fit = fit_binned(as_bins(counts, [len(counts)]), [1, 2, 3], method=method)
    assert np.isfinite([model.bic for model in fit.models]).all()
    assert np.all((fit.levels >= 0) & (fit.levels <= 1))


def test_no_counts_are_refused():
    with pytest.raises(NoBurstsError):
        fit_binned(as_bins([[0, 0]], [1]), [2])
