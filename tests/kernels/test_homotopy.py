import numpy as np
import pytest
from sklearn.linear_model import ElasticNet

from sklearn_bilevel._kernels.homotopy import Homotopy
from sklearn_bilevel._kernels.status import Status

STOP = 0.1


def start(shape, ridge, below, capacity):
    rng = np.random.default_rng(0)
    (X, X_val), (y, y_val) = rng.normal(size=(2, *shape)), rng.normal(size=(2, shape[0]))
    n = shape[1]
    thresholds = np.ones((2, n)) * [[1], [below]]
    path = Homotopy(
        X, X_val, np.zeros(n), y @ X, -y_val, thresholds, np.full(n, 1.0 * ridge), capacity
    )
    return path, X, y, X_val, y_val


@pytest.mark.parametrize("shape", [(40, 12), (12, 60)])
@pytest.mark.parametrize(("ridge", "below"), [(0, 1), (0, 3), (0, np.inf), (5, 1), (5, np.inf)])
def test_the_path_and_its_loss_match_scikit_learn(shape, ridge, below):
    path, X, y, X_val, y_val = start(shape, ridge, below, min(2 * shape[0], shape[1]))
    pieces = np.empty((500, 4))
    assert path.advance(STOP, pieces[:2]) <= 2 and path.status == Status.IMPROVED
    pieces = pieces[: path.advance(STOP, pieces)]
    assert path.status == Status.SOLVED and path.weight == STOP
    # A negative part that costs more is a positive coefficient of a smaller, mirrored column.
    both = np.hstack([X, -X / below])
    for weight in (1.0, 0.3, STOP):
        peer = ElasticNet((weight + ridge) / len(y), l1_ratio=weight / (weight + ridge))
        peer.set_params(fit_intercept=False, positive=True, tol=1e-14, max_iter=10**6).fit(both, y)
        up, down = np.split(peer.coef_, 2)
        w = up - down / below
        end, value, slope, square = pieces[pieces[:, 0] <= weight][0]
        loss = value + (weight - end) * (slope + (weight - end) * square)
        assert loss == pytest.approx(np.sum((X_val @ w - y_val) ** 2) / 2)
    np.testing.assert_allclose(path.coefs, w, atol=1e-7)


def test_a_path_that_outgrows_its_factor_says_so():
    path = start((40, 12), 0.0, 1.0, capacity=3)[0]
    path.advance(STOP, np.empty((50, 4)))
    assert path.status == Status.STALLED and path.weight > STOP
