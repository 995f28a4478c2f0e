"""A new loss and a new penalty are one short class each, and the whole solver then serves them."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize
from scipy.special import kl_div

from sklearn_bilevel import BilevelLpRegressor
from sklearn_bilevel._loss.row_sum import Derivatives, RowFamily
from sklearn_bilevel._penalty.base import SparsePenalty
from sklearn_bilevel._targets.numbers import Numbers
from sklearn_bilevel.smoothing import get_smoothing
from tests.problems import folds_of, regression


class PseudoHuber(RowFamily):
    link = "identity"

    def derivatives(self, targets, predictor):
        error = predictor - targets
        root = np.hypot(1, error)
        return Derivatives(error**2 / (1 + root), error / root, root**-3)

    def third_derivative(self, targets, predictor):
        error = predictor - targets
        return -3 * error / np.hypot(1, error) ** 5


class Tilted(SparsePenalty):
    """|w| - w / 2: a negative coefficient costs three times as much as a positive one."""

    is_convex = True

    def profile(self, mu, w, signs, order):
        value, slope, *higher = self.magnitude(mu, w, signs, order)
        return [value - w / 2, slope - 1 / 2, *higher]


def table(kind):
    X, y = regression(*{"tall": (150, 12), "wide": (45, 300), "sparse": (120, 280)}[kind], noise=2)
    if kind == "sparse":
        X *= np.random.default_rng(0).random(X.shape) < 0.2
        y = 3 * X[:, :6].sum(axis=1) + np.random.default_rng(1).normal(size=len(y))
    return X * (-1.0) ** np.arange(X.shape[1]), y


def peer_fit(X, y, lam, loss, slopes):
    """Minimise over the positive and the negative part of w, by L-BFGS-B."""
    n = X.shape[1]
    costs = np.append(lam[0] * np.repeat(slopes, n), 0)

    def objective(x):
        w = x[:n] - x[n:-1]
        values, first = loss(X @ w + x[-1] - y)
        gradient = first @ X / len(y) + 2 * lam[1] * w
        total = values.mean() + lam[1] * w @ w + costs @ x
        return total, np.concatenate([gradient, -gradient, [first.mean()]]) + costs

    options = {"ftol": 0, "gtol": 1e-11, "maxiter": 20000, "maxfun": 50000, "maxcor": 30}
    bounds = [(0, None)] * (2 * n) + [(None, None)]
    x = minimize(objective, np.zeros(2 * n + 1), jac=True, bounds=bounds, options=options).x
    return x[:n] - x[n:-1], x[-1]


def assert_matches_the_peer(kind, loss, slopes, fallbacks):
    X, y = table(kind)
    folds = folds_of(X, 3)
    model = BilevelLpRegressor(cv=folds).fit(sparse.csr_array(X) if kind == "sparse" else X, y)
    assert model.converged_ and not fallbacks
    assert (model.coef_ > 0).any() and (model.coef_ < 0).any()
    np.testing.assert_allclose(
        model.coef_, peer_fit(X, y, model.lambda_, loss, slopes)[0], atol=1e-5
    )

    def validated(lam):
        fits = [(peer_fit(X[a], y[a], lam, loss, slopes), b) for a, b in folds]
        return np.mean([2 * loss(X[b] @ w + c - y[b])[0].mean() for (w, c), b in fits])

    assert model.validation_loss_ == pytest.approx(validated(model.lambda_), rel=1e-5)
    for change in ([0.7, 1], [1.4, 1], [1, 0.7], [1, 1.4]):
        assert model.validation_loss_ <= validated(model.lambda_ * change) * (1 + 1e-5)


@pytest.mark.parametrize("kind", ["tall", "wide", "sparse"])
def test_a_pseudo_huber_loss(kind, monkeypatch, fallbacks):
    def loss(errors):
        return np.sqrt(1 + errors**2) - 1, errors / np.sqrt(1 + errors**2)

    monkeypatch.setattr(Numbers, "family", PseudoHuber())
    assert_matches_the_peer(kind, loss, [1, 1], fallbacks)


@pytest.mark.parametrize("kind", ["tall", "wide", "sparse"])
def test_a_penalty_with_a_weight_for_each_sign(kind, monkeypatch, fallbacks):
    def tilted(factors, limits):
        return Tilted(factors, limits, get_smoothing("triweight"))

    monkeypatch.setattr(BilevelLpRegressor, "_penalty", lambda self: tilted)
    assert_matches_the_peer(kind, lambda errors: (errors**2 / 2, errors), [0.5, 1.5], fallbacks)


class Counts(RowFamily):
    """This is Poisson's loss, with nothing but what a family must have."""

    link = "log"

    def derivatives(self, targets, predictor):
        mean = np.exp(predictor)
        return Derivatives(kl_div(targets, mean), mean - targets, mean)

    def third_derivative(self, targets, predictor):
        return np.exp(predictor)


def test_a_new_count_loss_brings_its_link_and_its_range(monkeypatch):
    X, y = table("tall")
    counts = np.random.default_rng(0).poisson(np.exp(3 + y / 10))
    expected = BilevelLpRegressor(loss="poisson").fit(X, counts)
    means, score = expected.predict(X), expected.score(X, counts)
    monkeypatch.setattr(Numbers, "family", Counts())
    model = BilevelLpRegressor().fit(X, counts)
    np.testing.assert_allclose(model.predict(X), means, rtol=1e-6)
    assert model.score(X, counts) == pytest.approx(score)
    with pytest.raises(ValueError, match="y >= 0"):
        model.fit(X, -counts)
