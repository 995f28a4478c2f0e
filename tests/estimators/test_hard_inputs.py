"""Ordinary inputs that break sparse solvers. Any ConvergenceWarning fails a test."""

import numpy as np
import pytest
from sklearn.linear_model import ElasticNetCV, RidgeCV

from sklearn_bilevel import BilevelLpRegressor
from tests.problems import folds_of, regression

both = pytest.mark.parametrize("p", [1.0, 0.5])


def certified(p, X, y, **parameters):
    model = BilevelLpRegressor(p=p, **{"cv": folds_of(X), **parameters}).fit(X, y)
    assert model.converged_ and np.isfinite(model.coef_).all()
    return model


@both
def test_wide_and_mostly_zero_with_repeated_columns(p):
    rng = np.random.default_rng(0)
    X = np.tile(rng.normal(size=(40, 150)) * (rng.random((40, 150)) < 0.1), 2)
    certified(p, X, X[:, :5].sum(axis=1) + 0.1 * rng.normal(size=40))


@both
def test_weak_signal(p):
    X, y = regression(m=150, n=20, noise=12.0)
    grid = ElasticNetCV(l1_ratio=[0.05, 0.3, 0.6, 0.9, 1], cv=folds_of(X), tol=1e-8).fit(X, y)
    assert certified(p, X, y).validation_loss_ <= 1.001 * grid.mse_path_.mean(axis=-1).min()


@both
@pytest.mark.parametrize("seed", range(3))
def test_pure_noise(p, seed):
    X, y = regression(m=200, n=10, n_true=0, seed=seed)
    assert np.std(certified(p, X, y).predict(X)) < 0.25 * np.std(y)


@pytest.mark.parametrize("p", [0.3, 0.5])
def test_correlated_wide_data_is_not_left_empty(p):
    X, y = regression(m=40, n=120, n_true=5, correlation=0.8)
    assert certified(p, X, y).score(X, y) > 0.9


@both
def test_coefficients_far_apart(p):
    X, noise = regression(n_true=0, noise=1e-4)
    model = certified(p, X, X[:, :2] @ [1000, 0.1] + noise)
    np.testing.assert_allclose(model.coef_, [1000, 0.1] + [0] * 10, atol=1e-4)


@both
@pytest.mark.parametrize("shape", [(60, 12), (50, 80)])
def test_no_noise(p, shape):
    X, _ = regression(*shape)
    coef = np.append([3.0, -2.0, 1.0], np.zeros(shape[1] - 3))
    np.testing.assert_allclose(certified(p, X, X @ coef).coef_, coef, atol=1e-7)


@both
@pytest.mark.parametrize(("m", "n", "seed"), [(60, 40, 0), (200, 30, 0), (50, 100, 0)])
def test_dense_truth(p, m, n, seed):
    X, y = regression(m, n, n_true=n, noise=3.0, seed=seed)
    ridge = RidgeCV(np.logspace(-2, 3, 30), cv=folds_of(X), scoring="neg_mean_squared_error")
    assert certified(p, X, y).validation_loss_ <= -1.001 * ridge.fit(X, y).best_score_


@both
def test_constant_target(p):
    model = certified(p, regression()[0], np.full(60, 0.1))
    assert not model.coef_.any() and model.intercept_ == 0.1


@both
def test_target_constant_in_one_split(p):
    X, y = regression()
    y[:40] = 2.0
    assert not certified(p, X, y, cv=3).split_coefs_[2].any()


@both
def test_a_useful_column_of_tiny_spread_is_kept(p):
    X, y = regression()
    y += 3 * X[:, 0]
    X[:, 0] *= 1e-9
    assert certified(p, X, y, standardize=True).coef_[0] > 1e9


@both
def test_dummy_that_is_empty_in_one_split(p):
    X, y = regression()
    dummy = np.arange(60) < 5
    model = certified(p, np.column_stack([X, dummy]), y + 10 * dummy, cv=3)
    assert model.split_coefs_[0, -1] == 0 and model.coef_[-1] > 5


@both
@pytest.mark.parametrize("bounds", [None, (None, (0, 0))])
def test_identical_columns_and_a_full_set_of_dummies(p, bounds):
    X, y = regression()
    dummies = np.eye(3)[np.arange(60) % 3]
    X, y = np.column_stack([X, X, dummies]), y + dummies @ [0, 2, 5]
    assert certified(p, X, y, lambda_bounds=bounds).score(X, y) > 0.95


@both
def test_unpenalised_columns_that_repeat_cost_no_other_feature(p):
    X, y = regression()
    dummies = np.eye(3)[np.arange(60) % 3]
    model = certified(p, np.column_stack([X, dummies]), y, penalty_factor=[1] * 12 + [0] * 3)
    assert model.validation_loss_ < 1.2 * certified(p, X, y).validation_loss_


@both
def test_one_feature(p):
    X, y = regression(n=1, n_true=1)
    assert certified(p, X, y).coef_ == pytest.approx(np.polyfit(X[:, 0], y, 1)[0], rel=0.05)


@both
def test_a_zero_penalty_factor_leaves_its_feature_unshrunk(p):
    X, y = regression(noise=3.0)
    model = certified(p, X, y, penalty_factor=[0] + [1] * 11)
    assert model.coef_[0] != 0
    assert X[:, 0] @ (y - model.predict(X)) == pytest.approx(0, abs=1e-8)


@both
@pytest.mark.parametrize("seed", range(4))
def test_features_that_help_only_together(p, seed):
    X, noise = regression(m=24, n=10, n_true=0, noise=1e-3, correlation=0.99, seed=seed)
    coef = np.append(np.tile([1.0, -1.0], 3), np.zeros(4))
    np.testing.assert_allclose(certified(p, X, X @ coef + noise).coef_, coef, atol=0.02)


@pytest.mark.parametrize("seed", range(6))
def test_a_signal_so_weak_that_it_needs_heavy_ridge(seed):
    X, y = regression(m=40, n=60, n_true=60, noise=100.0, seed=seed)
    ridge = RidgeCV(np.logspace(1, 5, 30), cv=folds_of(X), scoring="neg_mean_squared_error")
    assert certified(1.0, X, y).validation_loss_ <= -1.001 * ridge.fit(X, y).best_score_


@both
def test_every_column_is_empty_in_one_split(p):
    X, y = regression()
    X[20:], y[20:] = 0.0, 1.0
    folds = [(np.arange(20, 60), np.arange(20)), (np.arange(10, 60), np.arange(10))]
    model = certified(p, X, y, cv=folds)
    assert not model.split_coefs_[0].any() and model.split_coefs_[1].any()
