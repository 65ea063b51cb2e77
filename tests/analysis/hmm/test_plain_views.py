"""The plain views against brute force and closed forms, and their verdicts against the truth."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.stats
from substep.analysis import BinnedBursts, find_bursts, fit_hmm, fit_sample
from substep.analysis.hmm.check import judge
from substep.analysis.hmm.plain_views import PlainViews, TimeBins
from substep.instrument.show import check_figures
from substep.simulator import Simulation, Species, simulate

BIN_S, BURSTS, LENGTH = 1e-3, 120, 200


def two_way(up, down):
    return [[0, up], [down, 0]]


def traces(rng, levels, chances, photons=10):
    """(bins, 2) counts of a chain in equilibrium, with these chances of a transition in a bin."""
    onward = np.array(chances, float)
    onward += np.diag(1 - onward.sum(axis=1))
    states = np.empty((LENGTH, BURSTS), int)
    rows = np.linalg.matrix_power(onward, 10_000)[np.arange(BURSTS) % len(levels)]
    for time in range(LENGTH):
        states[time] = (rng.random((BURSTS, 1)) > rows.cumsum(axis=1)[:, :-1]).sum(axis=1)
        rows = onward[states[time]]
    acceptors = rng.binomial(photons, np.array(levels)[states.T.ravel()])
    return np.column_stack([photons - acceptors, acceptors])


def bins_of(counts):
    return TimeBins(
        counts=counts,
        waits=np.ones(len(counts), np.int64),
        offsets=np.arange(BURSTS + 1) * LENGTH,
        molecules=np.arange(BURSTS),
        bin_s=BIN_S,
        background=np.zeros(counts.shape[1]),
    )


def emission_of(levels):
    return np.column_stack([np.subtract(1, levels), levels])


def views_of(truth, model, seed=0, photons=10):
    rng = np.random.default_rng(seed)
    bins = bins_of(traces(rng, *truth, photons))
    check = judge(bins, emission_of(model[0]), lambda: traces(rng, *model, photons), rng)
    assert check.passed == all(view.margin < 1 for view in check.views)
    return {view.name: view for view in check.views}


TWO = (0.2, 0.7), two_way(0.02, 0.06)


def test_the_covariance_is_that_of_all_pairs_of_photons():
    rng = np.random.default_rng(1)
    counts, waits = rng.integers(1, 4, (90, 2)), rng.integers(1, 5, 90)
    bins = replace(bins_of(counts), waits=waits, offsets=np.array([0, 40, 90]), molecules=np.r_[:2])
    plain = PlainViews(bins, emission_of([0.5]), rng)
    products, pairs = plain.of(counts)["covariance"]

    rows, colours = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), 2)
    times, deviations = np.cumsum(waits)[rows], colours - colours.mean()
    assert plain.lag_bins.size > 5
    for burst, mine in enumerate([rows < 40, rows >= 40]):
        lags = times[mine] - times[mine, None]
        each = np.outer(deviations[mine], deviations[mine])
        expected = [each[(lags >= lag) & (lags < 2 * lag)].mean() for lag in plain.lag_bins[:-1]]
        np.testing.assert_allclose(products[burst, 0] / pairs[burst, 0], expected, atol=1e-12)


def test_the_covariance_of_two_states_has_its_closed_form():
    view = views_of(TWO, TWO)["covariance"]
    octaves = [np.arange(2**n, 2 ** (n + 1)) for n in range(view.x.size)]
    expected = [0.25 * 0.75 * 0.5**2 * np.mean((1 - 0.08) ** lags) for lags in octaves]
    np.testing.assert_allclose(view.predicted[0], expected, atol=0.002)


def test_the_histogram_of_one_level_is_binomial():
    static = (0.3,), [[0]]
    views = views_of(static, static, photons=24)
    # With 24 photons, each count has one of the 25 classes.
    expected = scipy.stats.binom.pmf(np.arange(25), 24, 0.3)
    np.testing.assert_allclose(views["histogram"].measured[0], expected, atol=0.008)
    assert "dwells" not in views


def test_clear_dwells_are_found_with_their_lengths():
    high = np.tile(np.arange(LENGTH) % 20 >= 16, BURSTS)
    counts = np.where(high[:, None], [5, 45], [45, 5])
    check = judge(
        bins_of(counts), emission_of([0.1, 0.9]), lambda: counts, np.random.default_rng(0)
    )
    view = check.views[-1]
    np.testing.assert_array_equal(view.measured, [view.x <= 16 * BIN_S, view.x <= 4 * BIN_S])
    assert check.passed


@pytest.mark.parametrize("seed", range(5))
def test_the_true_model_passes(seed):
    assert all(view.margin < 0.7 for view in views_of(TWO, TWO, seed).values())


def test_a_level_in_the_valley_fails():
    view = views_of(TWO, ((0.45, 0.7), TWO[1]), photons=40)["histogram"]
    assert not view.passed
    assert view.sentence == "the level of 0.45 lies in a valley of the histogram"


def test_a_decay_in_a_static_sample_fails():
    view = views_of(((0.5, 0.7), two_way(0.1, 0.1)), ((0.6,), [[0]]))["covariance"]
    assert not view.passed
    assert "decorrelate over about" in view.sentence


def test_a_significant_but_small_misfit_passes():
    view = views_of(((0.5,), [[0]]), ((0.502,), [[0]]), photons=1000)["histogram"]
    assert view.p_value < 1e-9
    assert view.passed


def test_two_kinds_of_dwell_at_one_level_fail_and_the_level_is_named():
    # The low level is left after 3 or 37 bins, and so after 20 on average.
    hidden = (0.2, 0.2, 0.8), [[0, 0, 1 / 3], [0, 0, 1 / 37], [0.05, 0.05, 0]]
    view = views_of(hidden, ((0.2, 0.8), two_way(0.05, 0.1)), photons=50)["dwells"]
    assert not view.passed
    assert view.sentence == "the dwells at 0.20 are not exponential"


def test_a_wrong_rate_is_not_called_another_law():
    view = views_of(((0.2, 0.8), two_way(0.1, 0.1)), ((0.2, 0.8), two_way(0.1, 0.25)), photons=50)
    assert view["dwells"].sentence == "the dwells at 0.80 are longer than the model predicts"


def test_a_few_odd_molecules_are_not_significant():
    rng = np.random.default_rng(0)
    counts = traces(rng, (0.3,), [[0]])
    counts[: 30 * LENGTH] = counts[: 30 * LENGTH, ::-1]

    def histogram(molecules):
        bins = replace(bins_of(counts), molecules=molecules)
        return judge(bins, emission_of([0.3]), lambda: traces(rng, (0.3,), [[0]]), rng).views[0]

    assert histogram(np.arange(BURSTS) // 15).passed
    counts = counts.reshape(4, 30, LENGTH, 2).swapaxes(0, 1).reshape(-1, 2)
    assert not histogram(np.arange(BURSTS)).passed


@pytest.mark.parametrize(("level", "dark_level", "passes"), [(0.6, 0.15, True), (0.7, 0.02, False)])
def test_molecules_without_an_acceptor_neither_cause_nor_hide_a_misfit(level, dark_level, passes):
    rng = np.random.default_rng(2)
    both = np.repeat(np.arange(BURSTS) % 12 == 0, LENGTH)[:, None]

    def drawn(level, dark_level):
        chances = [(1 - level) / 2, level / 2, 0.5], [0.99 - dark_level, dark_level, 0.01]
        return rng.multinomial(20, np.where(both, *chances))

    emission = np.array([[(1 - level) / 2, level / 2, 0.5]])
    check = judge(bins_of(drawn(0.6, 0.02)), emission, lambda: drawn(level, dark_level), rng)
    assert [view.name for view in check.views] == ["histogram", "stoichiometry", "covariance"]
    assert check.passed == passes


@pytest.mark.parametrize("fit", [fit_hmm, fit_sample])
@pytest.mark.parametrize("photons", [8, 400])
def test_traces_pass_their_right_fit(fit, photons):
    bins = BinnedBursts(
        counts=traces(np.random.default_rng(3), *TWO, photons).astype(float),
        offsets=np.arange(BURSTS + 1) * LENGTH,
        bin_s=BIN_S,
        background_hz=np.zeros((BURSTS, 2)),
    )
    check = fit(bins, 2).check
    assert check.passed
    assert check.window_photons[0] == max(photons, 10)


@pytest.mark.parametrize("fit", [fit_hmm, fit_sample])
def test_photons_fail_a_missing_level_and_every_view_is_drawn(fit):
    species = Species(levels=(0.3, 0.55, 0.8), dwell_ms=10)
    bursts = find_bursts(simulate(Simulation(species=(species,)), 60, 5))
    too_few, right = fit(bursts, 2), fit(bursts, 3)
    assert right.check.passed
    assert not too_few.check.passed

    plots = check_figures.histograms(bursts, too_few) + check_figures.kinetic_views(too_few)
    names = ["level-histograms", "colour-covariance", "dwell-survival"]
    assert [plot.name for plot in plots] == names
    assert "The model fails" in plots[0].caption
