"""One E-step of the Beta HMM beside one of hmmlearn's Gaussian HMM, on burst-length sequences."""

import numpy as np
from hmmlearn.hmm import GaussianHMM
from substep.analysis import BinnedBursts
from substep.analysis.hmm.layout import limited_threads
from substep.analysis.published.likelihood import BinnedLikelihood, BinnedModel
from timing import Comparison, best_seconds

BURSTS, MEAN_BINS = 2000, 100


def _compare(n_states: int) -> Comparison:
    rng = np.random.default_rng(n_states)
    lengths = rng.geometric(1 / (MEAN_BINS - 4), BURSTS) + 4
    levels = np.linspace(0.2, 0.8, n_states)
    states = np.cumsum(rng.random(lengths.sum()) < 0.05) % n_states
    totals = 1 + rng.poisson(rng.uniform(5, 100, states.size))
    acceptor = rng.binomial(totals, levels[states])
    bins = BinnedBursts(
        counts=np.column_stack([totals - acceptor, acceptor]).astype(float),
        offsets=np.append(0, np.cumsum(lengths)),
        bin_s=1e-3,
        background_hz=np.zeros((BURSTS, 2)),
    )
    transition = 0.9 * np.eye(n_states) + 0.1 / n_states
    first, widths = np.full(n_states, 1 / n_states), np.full(n_states, 0.08)

    peer = GaussianHMM(n_states, "diag", implementation="scaling", init_params="")
    peer.n_features, peer.startprob_, peer.transmat_ = 1, first, transition
    peer.means_, peer.covars_ = levels[:, None], widths[:, None] ** 2
    peer._check()
    factors = (acceptor / totals)[:, None]

    # hmmlearn has no Beta density, so the same kernel is checked with the Gaussian one.
    gaussian = BinnedModel(np.stack([levels, widths]), transition, first)
    ours = BinnedLikelihood(bins, "gaussian").expect(gaussian)
    sums, log_likelihood = peer._do_estep(factors, lengths)
    np.testing.assert_allclose(ours.log_likelihood, log_likelihood, rtol=1e-9)
    np.testing.assert_allclose(transition * ours.d_transition, sums["trans"], rtol=1e-7)

    beta, model = BinnedLikelihood(bins, "beta"), gaussian._replace(density=levels[None])
    with limited_threads(1):
        ours_s = best_seconds(lambda: beta.expect(model))
    peer_s = best_seconds(lambda: peer._do_estep(factors, lengths), 3)
    job = f"Beta E-step, {n_states} states"
    return Comparison(job, "hmmlearn, Gaussian", ours_s, peer_s, states.size, "bin", 8)


def compare() -> list[Comparison]:
    return [_compare(3), _compare(5)]


if __name__ == "__main__":
    print(*compare(), sep="\n")
