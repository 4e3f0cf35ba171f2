import numpy as np
import pytest

from boundplanner_ros.geometry.least_squares import add_pull, add_row, solve


@pytest.mark.parametrize(("count", "width"), [(7, 7), (40, 14), (5, 1)])
def test_the_banded_solution_is_the_dense_one(count, width):
    rng, system, step = np.random.default_rng(count), np.zeros((count, width + 1)), np.empty(count)
    matrix, wanted = np.vstack([np.eye(count), np.zeros((2 * count, count))]), rng.normal(size=3 * count)
    weights = rng.uniform(0.1, 10, 3 * count)
    for row in range(count):
        add_pull(system, row, wanted[row], weights[row])
    for row in range(count, 3 * count):
        first, gradient = int(rng.integers(count - width + 1)), rng.normal(size=width)
        matrix[row, first : first + width] = gradient
        add_row(system, first, gradient, wanted[row], weights[row])
    solve(system, step)
    roots = np.sqrt(weights)
    np.testing.assert_allclose(step, np.linalg.lstsq(matrix * roots[:, None], wanted * roots, rcond=None)[0], atol=1e-9)
