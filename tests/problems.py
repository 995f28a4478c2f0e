"""Small seeded problems that the tests share."""

import json
from pathlib import Path
from types import SimpleNamespace

import joblib
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.model_selection import KFold

from sklearn_bilevel import BilevelLpRegressor, _kernels
from sklearn_bilevel._columns.spills import Spills
from sklearn_bilevel._estimators.reading import Arguments, read_data
from sklearn_bilevel._estimators.setting_up import set_up
from sklearn_bilevel._newton.iterate import Iterate

PHIS = ["triweight", "biweight", "epanechnikov", "gaussian", "logistic", "sqrt"]
PSIS = ["identity", "log", "fraction", "inverse"]
# The weights of glmnet's alpha = 0.8 and lambda = 0.05.
GLMNET_WEIGHTS = (0.04, 0.04), (0.005, 0.005)
needs_core = pytest.mark.skipif(not _kernels.AVAILABLE, reason="the compiled core was not built")


def regression(m=60, n=12, n_true=4, noise=0.5, correlation=0.3, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(m, n))
    for j in range(1, n):
        X[:, j] = correlation * X[:, j - 1] + np.sqrt(1 - correlation**2) * X[:, j]
    coef = np.zeros(n)
    coef[rng.choice(n, n_true, replace=False)] = rng.uniform(1, 3, n_true)
    return X, X @ coef + 1 + noise * rng.normal(size=m)


def squares(A, b):
    return SimpleNamespace(
        value=lambda w: np.sum((A @ w - b) ** 2),
        gradient=lambda w: 2 * (A @ w - b) @ A,
        hessian=lambda w: 2 * A.T @ A,
    )


def laplace_density(t):
    """A pickled fixture refers to this function."""
    return np.exp(-np.abs(t)) / 2


def folds_of(X, n_splits=5):
    return list(KFold(n_splits, shuffle=True, random_state=0).split(X))


_FITS = {}


def shared_fit(model, *data):
    """Return a fitted copy that several tests compare with, and that none may change."""
    key = joblib.hash((clone(model), data))
    if key not in _FITS:
        _FITS[key] = clone(model).fit(*data)
    return _FITS[key]


def setup_of(model, *arguments, **options):
    """Return what the solver would get from a call of ``fit``."""
    return set_up(model, read_data(model, Arguments(*arguments, **options), Spills()))


def solver_problem(X, y, p=1.0, phi="triweight", psi="identity"):
    """Return the least-squares problem on three folds, without an intercept."""
    model = BilevelLpRegressor(p=p, phi=phi, psi=psi, cv=folds_of(X, 3), fit_intercept=False)
    return setup_of(model, X, y).problem


def assert_same_model(model, X, other, other_X, y, scale=1.0, order=slice(None)):
    """The same support, and predictions equal to 1e-6 of the spread of y."""
    np.testing.assert_array_equal(other.coef_ != 0, (model.coef_ != 0)[..., order])
    np.testing.assert_allclose(
        other.predict(other_X) / scale, model.predict(X), rtol=0, atol=1e-6 * np.std(y)
    )


def solved(problem, lam, mu, starts):
    return Iterate.solve(problem, lam, mu, np.array(starts))


def assert_hyperderivatives_match(problem, lam, mu, starts, rtol=1e-5):
    point = solved(problem, lam, mu, starts)
    for i, shift in enumerate(np.diag(1e-5 * lam)):
        up, down = (solved(problem, lam + s, mu, point.coefs) for s in (shift, -shift))
        slope = (up.loss - down.loss) / (2 * shift[i])
        curvature = (up.hypergradient - down.hypergradient) / (2 * shift[i])
        assert point.hypergradient[i] == pytest.approx(slope, rel=rtol)
        np.testing.assert_allclose(point.hyperhessian[i], curvature, rtol=rtol)


def r_table():
    """Return X, times and events, and weights as tests/fixtures/survival.R has them."""
    i = np.arange(1, 61)
    X = np.column_stack([np.sin(i), np.cos(2.3 * i), i % 7 / 3, np.sin(i * i)])
    times = np.floor(8 * np.exp(-X[:, 0] + X[:, 2] / 2) * (i * 37 % 61) / 61)
    return X, np.column_stack([times, i % 4 != 0]), 0.5 + i % 5 / 2


def r_answer(name):
    return json.loads((Path(__file__).parent / "fixtures" / "survival.json").read_text())[name]


def survival(m=80, n=8, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(m, n))
    times, ends = rng.exponential(np.exp(X[:, 1] - X[:, 0])), rng.exponential(2, m)
    return X, np.column_stack([np.minimum(times, ends).round(1), times < ends])
