from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from substep.analysis.comparison.choice import common_size
from substep.analysis.comparison.contrasts import Quantity
from substep.analysis.comparison.results import Comparison
from substep.analysis.comparison.series import amounts_of, fit_line, fit_michaelis_menten
from substep.analysis.comparison.sharing import Peak, tie
from substep.analysis.comparison.wording import sentence_of
from substep.analysis.hmm.optimise import Uncertainty
from substep.instrument.show.comparison_text import ratio_table


def rates(roots, covariance):
    return Quantity(family="rates", kind="rate", states=(0, 1), scaled=roots, covariance=covariance)


def peaks(rng, gap):
    """Three conditions of four parameters, of which the first two can be shared."""
    for number in range(3):
        root = 0.01 * (np.eye(4) + 0.4 * rng.normal(size=(4, 4)))
        theta = np.array([0.3 + gap * number, 0.5, number, 1]) + root @ rng.normal(size=4)
        errors = Uncertainty(theta, root, np.zeros((32, 4)), np.zeros(4))
        yield Peak(errors, {"donor_bleaching": 0, "dark_level": 1})


def test_tying_equals_least_squares_on_all_conditions_at_once():
    separate = list(peaks(np.random.default_rng(0), 0))
    tied, shared, apart = tie(separate)
    assert (len(shared), apart) == (2, [])

    design = np.vstack([np.eye(8)[[0, 1, 2 + 2 * k, 3 + 2 * k]] for k in range(3)])
    whiten = np.linalg.inv(scipy.linalg.block_diag(*(each.errors.root for each in separate)))
    solver = design @ np.linalg.pinv(whiten @ design)
    expected = solver @ whiten @ np.concatenate([each.errors.theta for each in separate])
    assert np.concatenate([each.own.theta for each in tied]) == pytest.approx(expected)
    own = scipy.linalg.block_diag(*(each.own.root for each in tied))
    root = np.hstack([own, np.vstack([each.common_root for each in tied])])
    assert root @ root.T == pytest.approx(solver @ solver.T)


def test_dyes_that_differ_are_not_shared():
    tied, shared, apart = tie(list(peaks(np.random.default_rng(0), 0.2)))
    assert (shared, apart) == (["the light of a donor alone"], ["the donor's bleaching"])
    assert [each.own.theta[0] for each in tied] == pytest.approx([0.3, 0.5, 0.7], abs=0.04)


def test_a_weak_conformation_needs_most_conditions_and_a_clear_one_only_one():
    assert common_size(found=[2, 3], clear=[2, 2]) == 2
    assert common_size(found=[2, 3, 3], clear=[2, 2, 2]) == 3
    assert common_size(found=[2, 2, 4], clear=[2, 2, 3]) == 3


def test_ratios_hold_and_equal_conditions_seldom_differ():
    rng, covariance = np.random.default_rng(1), np.diag([0.3, 0.1, 0.2]) + 0.1
    held = claimed = 0
    for noise in rng.multivariate_normal(np.zeros(3), covariance, (600, 3)):
        low, high = rates(np.sqrt([25, 50, 25]) + noise[0], covariance).ratio(1, 0)[1]
        held += low < 2 < high
        quantities = [rates(5 + each, covariance) for each in noise]
        claimed += bool(Comparison(names="abc", fits=[], present=[], quantities=quantities).differs)
    assert 555 < held < 585
    assert 6 < claimed < 28


def test_a_ratio_to_a_rate_that_may_be_zero_has_no_upper_end():
    low, high = rates(np.array([0.1, 5]), np.eye(2)).ratio(1, 0)[1]
    assert 1 < low < high == np.inf


@pytest.mark.parametrize(("root", "words"), [(5, "× over"), (0.2, "not determined")])
def test_a_ratio_without_an_upper_end_is_put_in_words(root, words):
    pace = replace(rates(np.array([0.1, root]), np.eye(2)), kind="pace", states=())
    comparison = Comparison(names="ab", fits=[], present=[], quantities=[pace])
    ratio, limits = pace.ratio(1, 0)
    entry = {"name": "mean rate", "kind": "pace", "p_value": 1, "differs": False}
    entry["ratios"] = [{"condition": "b", "ratio": ratio, "ratio_ci": [limits[0], None]}]
    assert ratio_table({"reference": "a", "quantities": [entry]})[1][-1].startswith(words)
    assert ("too uncertain" in sentence_of(comparison)) == (root < 1)


@pytest.mark.parametrize(
    ("names", "values", "unit", "of"),
    [
        (["0", "10uM", "0.5 mM", "2e1 μM"], [0, 10, 500, 20], "µM", ""),
        (["ATP_1mM", "ATP_0,5mM", "ATP 200µM"], [1, 0.5, 0.2], "mM", "ATP"),
        (["50 mM NaCl", "1M_NaCl", "100mM NaCl"], [50, 1000, 100], "mM", "NaCl"),
        (["-5°C", "25°C"], [-5, 25], "°C", ""),
        (["5%", "10%"], [5, 10], "%", ""),
    ],
)
def test_names_that_are_amounts(names, values, unit, of):
    amounts = amounts_of(names)
    assert (amounts.values.tolist(), amounts.unit, amounts.of) == (values, unit, of)


@pytest.mark.parametrize(
    "names",
    [
        ["wt", "1mM"],
        ["1", "2"],
        ["day1", "day2"],
        ["1mM", "2min"],
        ["1mM ATP", "2mM ADP"],
        ["1mM", "1000uM"],
        ["1,000uM", "2uM"],
        ["A23C", "A45C"],
        ["6A1", "7A1"],
    ],
)
def test_names_that_are_no_amounts(names):
    assert amounts_of(names) is None


def test_curves_equal_those_of_scipy_and_their_intervals_hold():
    rng, amounts, error = np.random.default_rng(2), np.array([5.0, 15, 50, 150, 500]), 0.2

    def roots(x, vmax, km):
        return np.sqrt(vmax * x / (km + x))

    held = np.zeros(2)
    for _ in range(200):
        noise = error * rng.normal(size=5)
        seen = rates(roots(amounts, 100, 40) + noise, error**2 * np.eye(5))
        curve = fit_michaelis_menten(amounts, seen)
        line = fit_line(amounts, rates(np.sqrt(20 + 0.3 * amounts) + noise, seen.covariance))
        held += curve.km_ci[0] < 40 < curve.km_ci[1], line.slope_ci[0] < 0.3 < line.slope_ci[1]
    assert np.all(held >= 184)
    expected = scipy.optimize.curve_fit(roots, amounts, seen.scaled, (100, 40))[0]
    assert (curve.vmax_per_s, curve.km) == pytest.approx(expected, rel=0.01)
    assert np.ptp(curve.km_ci) < 50
    assert fit_line(amounts, seen).p_value < 1e-6


def test_without_saturation_km_has_no_upper_end():
    amounts = np.array([1.0, 2, 4, 8])
    curve = fit_michaelis_menten(amounts, rates(np.sqrt(10 * amounts), 0.04 * np.eye(4)))
    assert curve.km_ci[0] > 8
    assert curve.km_ci[1] == curve.vmax_per_s_ci[1] == np.inf
