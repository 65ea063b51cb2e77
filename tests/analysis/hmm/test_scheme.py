"""The structured likelihood against the same model written out as one dense matrix."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from plain_hmm import generator
from substep.analysis import Bursts
from substep.analysis.hmm.layout import limited_threads
from substep.analysis.hmm.scheme.bins import bins_of
from substep.analysis.hmm.scheme.likelihood import SchemeLikelihood
from substep.analysis.hmm.scheme.powers import Powers, gap_lengths
from substep.analysis.hmm.scheme.wiring import OUTLETS, SINKS, Scheme, Wiring

LANES, SIZE, BLOCKS, MODES = 16, 3, 2, 2
PLACES = BLOCKS * SIZE
PLACED = MODES * PLACES


@pytest.fixture(scope="module", params=[True, False], ids=["wandering", "with a still block"])
def case(request):
    rng, wanders = np.random.default_rng(3), request.param
    sizes = [1, 40, 450, 700]
    bursts = Bursts.from_arrays(
        ticks=[np.cumsum(rng.exponential(rng.choice([500, 9000], n)).astype(int)) for n in sizes],
        channels=[rng.integers(3, size=n) for n in sizes],
        clock_s=1e-8,
    )
    bursts = replace(bursts, background_hz=rng.uniform(500, 3000, (len(sizes), 3)))
    shares = np.where(rng.random(sum(sizes)) < 0.1, np.nan, rng.random(sum(sizes)))
    bins = bins_of(bursts, shares, 1e-4)
    moves = np.ones((BLOCKS, SIZE, SIZE), bool)
    moves[-1] = wanders | np.eye(SIZE, dtype=bool)
    wiring = Wiring(
        modes=MODES,
        moves=moves,
        groups=np.array([0, 1, 1, 0, 0, 1]),
        emitters=np.array([0, 1, 2, 0, 1, 2, *[3] * PLACES, 3, 4, 5]),
        weights=rng.dirichlet(np.full(LANES, 5)),
        wanders=wanders,
    )
    photophysics = rng.uniform(0, 300, (3, 2, MODES + OUTLETS, MODES + OUTLETS))
    # Only what is gone comes back.
    photophysics[..., MODES:, :MODES] = photophysics[..., -1, :] = 0
    usual, brighter = rng.dirichlet(np.full(3, 12), (2, 6, LANES)).swapaxes(2, 3)
    scheme = Scheme(
        kinetics=rng.uniform(0, 2000, (1 + wanders, BLOCKS, SIZE, SIZE)) * moves,
        photophysics=photophysics,
        emission=np.array([usual, 0.3 * (brighter - usual)][: 1 + wanders]),
        first=rng.dirichlet(np.ones(PLACED + SINKS)),
        entry=rng.dirichlet(np.ones(PLACED + SINKS)),
        wander=np.array([0.3, 0.7]) * wanders,
        background_scale=np.array([1.2, 0.9, 1.1]),
    )
    return bins, wiring, scheme


def dense_step(scheme, wiring, gap_s, light):
    """[row and lane, row and lane] over one gap."""
    motions = [
        scipy.linalg.block_diag(*(scipy.linalg.expm(generator(k) * gap_s) for k in blocks))
        for blocks in scheme.kinetics[[0, -1]]
    ]
    rates = np.tensordot([1, light, 1 / (1 + 16 * light**4)], scheme.photophysics, 1)
    fates = [scipy.linalg.expm(generator(each) * gap_s) for each in rates]
    kept, anew = np.zeros((2, PLACED + SINKS, PLACED + SINKS))

    def leave(row, outlets):
        anew[row, PLACED:] += outlets[:SINKS]
        anew[row] += outlets[-1] * scheme.entry

    for mode, place in np.ndindex(MODES, PLACES):
        row, photophysics = mode * PLACES + place, fates[wiring.groups[place]][mode]
        kept[row, :PLACED] = np.concatenate(
            [photophysics[new] * motions[new][place] for new in (0, 1)]
        )
        leave(row, photophysics[MODES:])
    for sink in range(SINKS):
        outlets = fates[0][MODES + sink, MODES:].copy()
        kept[PLACED + sink, PLACED + sink], outlets[sink] = outlets[sink], 0
        leave(PLACED + sink, outlets)
    return np.kron(kept, np.eye(LANES)) + np.kron(anew, np.tile(wiring.weights, (LANES, 1)))


def dense_log_likelihood(bins, wiring, scheme):
    arrays, total, lengths = bins.arrays, 0.0, gap_lengths(bins.n_gaps)
    moves = [
        dense_step(scheme, wiring, lengths[gap] * bins.bin_s, bins.lights[light])
        for gap, light in zip(*bins.fate_classes, strict=True)
    ]
    for time_bin in range(arrays.offsets[-1]):
        if time_bin in arrays.offsets:
            state = np.outer(scheme.first, wiring.weights)
        else:
            if arrays.wanders[time_bin]:
                anew = np.outer(state.sum(axis=1), wiring.weights)
                state = state + scheme.wander[np.arange(len(state)) // PLACES % MODES, None] * (
                    anew - state
                )
            state = (state.ravel() @ moves[arrays.fates[time_bin]]).reshape(state.shape)
        stray = bins.strays[arrays.shades[time_bin]] * scheme.background_scale
        stray /= max(stray.sum() / 0.98, 1)
        brighter = bins.shade_lights[arrays.shades[time_bin]] - 1
        emission = scheme.emission[0] + brighter * scheme.emission[1:].sum(axis=0)
        chances = (1 - stray.sum()) * emission + stray[:, None]
        state = (
            state * np.prod(chances ** arrays.counts[time_bin][:, None], axis=1)[wiring.emitters]
        )
        total += np.log(state.sum())
        state /= state.sum()
    return total


def test_the_likelihood_and_its_gradient_are_those_of_the_dense_model(case):
    bins, wiring, scheme = case
    assert bins.arrays.wanders.any()
    assert bins.n_gaps > 3
    value, gradient = SchemeLikelihood(bins, wiring).gradient(scheme)
    assert value == pytest.approx(dense_log_likelihood(bins, wiring, scheme), abs=0.01)

    assert SchemeLikelihood(bins, wiring).scores(scheme).sum() == pytest.approx(value, abs=0.01)

    rng = np.random.default_rng(0)
    for name, part in scheme._asdict().items():
        change = part * rng.normal(size=part.shape) * 1e-5
        up, down = (
            dense_log_likelihood(bins, wiring, scheme._replace(**{name: part + sign * change}))
            for sign in (1, -1)
        )
        assert np.vdot(getattr(gradient, name), change) == pytest.approx((up - down) / 2, rel=0.01)


def test_sets_of_bursts_add_up_whatever_the_threads(case):
    bins, wiring, scheme = case
    likelihood = SchemeLikelihood(bins, wiring, np.tile(np.arange(bins.owners.size), 40))
    with limited_threads(1):
        value, whole = likelihood.gradient(scheme)
    with limited_threads(3):
        assert likelihood.gradient(scheme)[0] == value
        apart = likelihood.gradient(scheme, apart=True)[1]
    assert len(apart.first) > 10
    for one, many in zip(whole, apart, strict=True):
        np.testing.assert_allclose(many.sum(axis=0), one, atol=2e-3 * np.abs(one).max())


def test_powers_are_exponentials_even_of_a_defective_matrix():
    chain = np.diag([5e4, 5e4, 5e4], 1)
    powers = Powers(chain, 1e-5, 9)
    assert gap_lengths(9).tolist() == [1, 2, 3, 4, 6, 8, 12, 16, 24]
    expected = [scipy.linalg.expm(generator(chain) * 1e-5 * n) for n in gap_lengths(9)]
    np.testing.assert_allclose(powers.values, expected, atol=1e-8)
