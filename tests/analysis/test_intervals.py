import numpy as np
from substep.analysis.intervals import widened


def test_each_side_takes_the_systematic_error_in_quadrature():
    # 5, 12, 13 and 9, 12, 15 are right triangles.
    np.testing.assert_allclose(widened(20.0, [15.0, 29.0], 12 / 1.96), [7, 35], rtol=1e-4)


def test_limits_without_an_error_or_without_an_end_stay():
    values, limits = [1.0, 1.0, np.inf], [[0.5, 2.0], [1.0, np.inf], [3.0, np.inf]]
    expected = [[0.5, 2.0], [1 - 1.96, np.inf], [3.0, np.inf]]
    np.testing.assert_allclose(widened(values, limits, [0, 1, 1]), expected, rtol=1e-4)
