import numpy as np
import pytest

from sklearn_bilevel._parameters import check_sparsity
from tests.problems import PSIS

W = np.array([-2.0, -0.4, 0.3, 1.0])


def penalty_of(p, psi, bounded=False):
    factors = np.array([[1.0, 2.0, 0.5, 1.0]])
    limits = np.multiply.outer([np.inf, 0 if bounded else -np.inf], np.ones((1, 4)))
    return check_sparsity(p, "gaussian", psi, 2.0).penalty(factors, limits)


@pytest.mark.parametrize("psi", PSIS)
@pytest.mark.parametrize("p", [1.0, 0.5])
@pytest.mark.parametrize("mu", [0.0, 0.7])
def test_derivatives(p, psi, mu):
    def terms(w):
        return np.array(penalty_of(p, psi).terms(mu, w, np.sign(w), order=3))

    differences = (terms(W + 1e-6) - terms(W - 1e-6)) / 2e-6
    np.testing.assert_allclose(terms(W)[1:], differences[:3], atol=1e-6)


@pytest.mark.parametrize("psi", PSIS)
@pytest.mark.parametrize("p", [1.0, 0.5])
def test_the_tangent_lies_above_the_penalty(p, psi):
    penalty = penalty_of(p, psi)
    slopes = penalty.tangent(W[None])[0, 0]
    for w in W * np.geomspace(1e-3, 1e3, 13)[:, None]:
        rise = penalty.terms(0.0, w, np.sign(w))[0] - penalty.terms(0.0, W, np.sign(W))[0]
        assert (rise <= slopes * (abs(w) - abs(W)) + 1e-12).all()


@pytest.mark.parametrize("p", [1.0, 0.5, 0.2])
def test_a_coefficient_enters_where_brute_force_says(p):
    penalty, curvatures = penalty_of(p, "identity"), np.array([[1.0, 3.0, 0.2, 2.0]])
    sizes = np.geomspace(1e-8, 1e2, 20000)[:, None]
    gains = abs(W) * sizes - curvatures * sizes**2 / 2
    expected = (gains / (penalty.factors * sizes**p)).max(axis=0)
    np.testing.assert_allclose(penalty.entry_weights(W[None], curvatures)[0], expected, rtol=1e-5)
    bounded = penalty_of(p, "identity", bounded=True).entry_weights(W[None], curvatures)[0]
    np.testing.assert_allclose(bounded, expected * (W < 0), rtol=1e-5)
