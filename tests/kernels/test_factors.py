import numpy as np
import pytest

from sklearn_bilevel._kernels.factors import BlockFactors
from sklearn_bilevel._kernels.status import Status


def stack(seed, size=6):
    roots = np.random.default_rng(seed).normal(size=(3, size, 8))
    return roots @ roots.transpose(0, 2, 1)


@pytest.mark.parametrize("n_vectors", [1, 7])
def test_each_block_is_solved_or_reported(n_vectors):
    matrices, on = stack(0), np.array([0, 2, 3, 13, 17])
    factors = BlockFactors(matrices, on, np.array([1, 1, 1, 0, -1e3]), 1e-13)
    assert factors.statuses == [Status.SOLVED, Status.SOLVED, Status.INDEFINITE]
    rhs = np.random.default_rng(1).normal(size=(n_vectors, 5))
    solved = factors.solve(rhs)
    block = matrices[0][np.ix_(on[:3], on[:3])] + np.eye(3)
    np.testing.assert_allclose(solved[:, :3] @ block, rhs[:, :3])
    np.testing.assert_array_equal(solved[:, 3:], rhs[:, 3:])


def test_a_pivot_of_rounding_noise_is_no_pivot():
    matrix = np.array([[[1.0, 1.0], [1.0, 1.0 + 1e-15]]])
    assert BlockFactors(matrix, np.arange(2), np.zeros(2), 1e-13).statuses == [Status.INDEFINITE]


@pytest.mark.parametrize("seed", range(10))
def test_a_newton_point_minimises_on_the_face_where_it_ends(seed):
    matrices = stack(seed)
    position, gradient = np.random.default_rng(seed).normal(size=(2, 18)) * [[1], [5]]
    factors = BlockFactors(matrices, np.arange(18), np.zeros(18), 1e-13)
    target = factors.newton_point(position, gradient, np.sign(position))
    step = target - position
    slopes = gradient + (matrices @ step.reshape(3, 6, 1)).ravel()
    assert (target * position >= 0).all() and not target.all()
    assert (gradient + slopes) @ step < 0
    np.testing.assert_allclose(slopes[target != 0], 0, atol=1e-9)
