from dataclasses import replace

import numpy as np
import plain_hmm
import pytest
from substep.analysis import Bursts
from substep.analysis.hmm.layout import limited_threads
from substep.analysis.hmm.likelihood import Likelihood, Parameters

CYCLE = np.roll(np.eye(4), 1, axis=1)
SCHEMES = {
    "one state": np.zeros((1, 1)),
    "two states": np.array([[0, 300.0], [900, 0]]),
    "general": np.random.default_rng(5).uniform(10, 2000, (5, 5)),
    "driven cycle, complex modes": 1000 * CYCLE + 50 * CYCLE.T + 1,
    "all rates equal, repeated modes": np.full((4, 4), 400.0),
    "one-way chain, nearly defective": 700 * np.eye(3, k=1) + 0.05,
    "far faster than the photons": np.array([[0, 3e5, 10], [1e5, 0, 20], [5, 40, 0]]),
    "nearly static": np.full((3, 3), 0.05),
}


def random_case(rates, *, channels=2, n_bursts=19, longest=12):
    rng = np.random.default_rng(1)
    sizes = rng.integers(1, longest, n_bursts)
    bursts = Bursts.from_arrays(
        ticks=[np.cumsum(rng.geometric(2e-4, size) * (rng.random(size) > 0.1)) for size in sizes],
        channels=[rng.integers(0, channels, size) for size in sizes],
        clock_s=50e-9,
    )
    bursts = replace(bursts, background_hz=rng.uniform(500, 4000, (n_bursts, channels)))
    parameters = Parameters(
        rates,
        rng.dirichlet(np.full(channels, 3), len(rates)),
        rng.dirichlet(np.full(len(rates), 3)),
        rng.uniform(1.0, 1.6, channels),
    )
    return bursts, parameters


def scorers(bursts, pooled):
    """The kernel's likelihood, and the plain steps of the same data."""
    data = bursts.binned(5e-4) if pooled else bursts
    size = len(data.counts) if pooled else data.ticks.size
    shares = np.random.default_rng(2).uniform(0, 0.9, size).astype(np.float32).astype(float)
    steps = plain_hmm.steps_of_bins if pooled else plain_hmm.steps_of_photons
    return Likelihood.of(data, shares), lambda parameters: steps(data, shares, parameters)


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_likelihood_gradient_and_path_match_the_plain_version(scheme, pooled):
    bursts, parameters = random_case(SCHEMES[scheme], channels=2 + (scheme == "general"))
    likelihood, steps = scorers(bursts, pooled)

    def plain(model):
        return plain_hmm.log_likelihood(steps(model), model.first)

    value, gradient = likelihood.gradient(parameters)
    assert value == pytest.approx(plain(parameters), abs=1e-6)

    rng = np.random.default_rng(3)
    for name, part in parameters._asdict().items():
        direction = rng.normal(size=part.shape) * part
        up, down = (
            plain(parameters._replace(**{name: part + h * direction})) for h in (1e-4, -1e-4)
        )
        slope = np.sum(getattr(gradient, name) * direction)
        assert slope == pytest.approx((up - down) / 2e-4, rel=1e-4, abs=1e-7), name

    score, path = likelihood.viterbi(parameters)
    expected_score, expected_path = plain_hmm.viterbi(steps(parameters), parameters.first)
    assert score == pytest.approx(expected_score, abs=1e-4)
    assert path.tolist() == expected_path


def test_gradients_of_separate_bursts_add_up():
    bursts, parameters = random_case(SCHEMES["general"])
    likelihood, _ = scorers(bursts, False)
    apart = likelihood.gradient(parameters, apart=True)[1]
    assert len(apart.first) == len(bursts)
    for many, one in zip(apart, likelihood.gradient(parameters)[1], strict=True):
        np.testing.assert_allclose(many.sum(axis=0), one, atol=1e-10)


def test_the_number_of_threads_changes_nothing():
    bursts, parameters = random_case(SCHEMES["general"], n_bursts=1200, longest=200)
    likelihood, _ = scorers(bursts, False)
    results = []
    for threads in (1, 3):
        with limited_threads(threads):
            results.append(likelihood.gradient(parameters))
    assert results[0][0] == results[1][0]
    for one, other in zip(results[0][1], results[1][1], strict=True):
        np.testing.assert_array_equal(one, other)
