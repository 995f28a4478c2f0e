import numpy as np
import pytest

from sklearn_bilevel._design.base import DenseDesign
from sklearn_bilevel._linalg.gram import Gram
from sklearn_bilevel._linalg.orthant import OrthantModel, newton_point
from sklearn_bilevel._linalg.symmetric import Explicit


def step_from(matrix, curvatures, position, gradient):
    model = OrthantModel(
        np.arange(len(position)), curvatures, position, gradient, np.sign(position)
    )
    return newton_point(matrix, np.zeros(len(position)), model)


@pytest.mark.parametrize("concavity", [0.0, -0.3, -3.0])
@pytest.mark.parametrize("iterative", [False, True])
def test_a_newton_point_lowers_the_model_within_its_orthant(concavity, iterative, monkeypatch):
    monkeypatch.setattr(DenseDesign, "block_fits", lambda self, size, n_rows: not iterative)
    rng = np.random.default_rng(0)
    for size in np.repeat([0.01, 0.3, 10.0], 20):
        root, (position, gradient) = rng.normal(size=(15, 12)), rng.normal(size=(2, 12))
        curvatures, gram = concavity * rng.random(12), Gram(DenseDesign(root.T))
        target, is_definite = step_from(gram, curvatures, position, size * gradient)
        step, matrix = target - position, root.T @ root + np.diag(curvatures)
        assert (target * position >= 0).all()
        assert size * gradient @ step + step @ matrix @ step / 2 < 0
        assert not is_definite or np.linalg.eigvalsh(matrix)[0] > 0


@pytest.mark.parametrize("seed", range(20))
def test_a_newton_point_lowers_a_singular_model(seed):
    # As in a softmax model, moving all entries alike changes nothing, and all head for zero.
    rng = np.random.default_rng(seed)
    matrix, position, noise = np.eye(5) - 0.2, 1 + rng.random(5), rng.normal(size=5)
    gradient = 1e-3 * (noise - noise.mean()) + 1e-6
    target = step_from(Explicit(matrix), np.zeros(5), position, gradient)[0]
    step = target - position
    assert target.min() == 0
    assert gradient @ step + step @ matrix @ step / 2 < 0


def test_a_barely_indefinite_model_is_left_in_one_step():
    # The eigenvalues are 2 and -0.001, and the slow direction (-1, 1) leads to the boundary.
    matrix, curvatures = Explicit(np.array([[1.5, 1.0], [1.0, 1.0]])), np.array([-0.502, 0.0])
    target, is_definite = step_from(matrix, curvatures, np.ones(2), np.array([0.011, 0.009]))
    assert not is_definite
    np.testing.assert_allclose(target, [0.0, 2.0], atol=0.03)
