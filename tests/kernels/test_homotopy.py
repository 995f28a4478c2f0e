import numpy as np
import pytest
from sklearn.linear_model import ElasticNet

from sklearn_bilevel._kernels.homotopy import Homotopy
from sklearn_bilevel._kernels.status import Status

STOPS = np.array([3.0, 1.0, 0.1])


def start(shape, ridge, below, capacity):
    rng = np.random.default_rng(0)
    (X, X_val), (y, y_val) = rng.normal(size=(2, *shape)), rng.normal(size=(2, shape[0]))
    n = shape[1]
    thresholds = np.ones((2, n)) * [[1], [below]]
    path = Homotopy(X, X_val, np.zeros(n), y @ X, -y_val, thresholds, np.full(n, ridge), capacity)
    return path, X, y, X_val, y_val


@pytest.mark.parametrize(("shape", "ridge"), [((40, 12), 0.0), ((12, 60), 0.0), ((12, 60), 5.0)])
@pytest.mark.parametrize("below", [1.0, 3.0, np.inf])
def test_the_path_and_its_loss_match_scikit_learn(shape, ridge, below):
    path, X, y, X_val, y_val = start(shape, ridge, below, min(2 * shape[0], shape[1]))
    pieces, solutions = np.empty((500, 4)), np.empty((3, shape[1]))
    assert path.advance(STOPS, pieces[:2], solutions) <= 2 and path.status == Status.IMPROVED
    pieces = pieces[: path.advance(STOPS, pieces, solutions)]
    assert path.status == Status.SOLVED and path.n_stops == 3
    weight = STOPS[-1]
    if ridge and below == 3:
        gradient = (X @ solutions[-1] - y) @ X + ridge * solutions[-1]
        expected = np.clip(-gradient - 1e6 * -solutions[-1], -3 * weight, weight)
        np.testing.assert_allclose(-gradient, expected, atol=1e-9)
        return
    # A negative part that costs more is a positive coefficient of a smaller, mirrored column.
    both = np.hstack([X, -X / below])
    for weight, w in zip(STOPS, solutions, strict=True):
        peer = ElasticNet((weight + ridge) / len(y), l1_ratio=weight / (weight + ridge))
        peer.set_params(fit_intercept=False, positive=True, tol=1e-14, max_iter=10**6).fit(both, y)
        up, down = np.split(peer.coef_, 2)
        np.testing.assert_allclose(w, up - down / below, atol=1e-7)
    for weight, w in zip(STOPS[1:], solutions[1:], strict=True):
        end, value, slope, square = pieces[pieces[:, 0] <= weight][0]
        loss = value + (weight - end) * (slope + (weight - end) * square)
        assert loss == pytest.approx(np.sum((X_val @ w - y_val) ** 2) / 2)


def test_a_path_that_outgrows_its_factor_says_so():
    path = start((40, 12), 0.0, 1.0, capacity=3)[0]
    path.advance(STOPS, np.empty((50, 4)), np.empty((3, 12)))
    assert path.status == Status.STALLED and path.weight > STOPS[-1]
