import numpy as np
import pytest
from sklearn.datasets import load_diabetes
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import ElasticNet, ElasticNetCV, lars_path

from sklearn_bilevel import BilevelLpRegressor
from sklearn_bilevel.datasets import make_sparse_splits
from tests.audit import recomputed_residual
from tests.problems import PHIS, PSIS, folds_of, regression


def fit_held_out(data, **parameters):
    model = BilevelLpRegressor(fit_intercept=False, **parameters)
    return model.fit(data.X, data.y, X_val=data.X_val, y_val=data.y_val)


@pytest.mark.parametrize("shape", [(80, 15), (30, 90)])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_equals_the_elastic_net_at_its_weights(shape, fit_intercept):
    X, y = regression(*shape, noise=1.5)
    weights = np.random.default_rng(0).uniform(0.5, 2, len(y))
    model = BilevelLpRegressor(fit_intercept=fit_intercept).fit(X, y, weights)
    alpha = model.lambda_ @ [1, 2]
    reference = ElasticNet(alpha, l1_ratio=model.lambda_[0] / alpha, fit_intercept=fit_intercept)
    reference.set_params(tol=1e-13, max_iter=100_000).fit(X, y, weights)
    np.testing.assert_allclose(model.coef_, reference.coef_, atol=1e-8)
    np.testing.assert_array_equal(model.coef_ == 0, reference.coef_ == 0)
    assert model.intercept_ == pytest.approx(reference.intercept_, abs=1e-8)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("m", [30, 80])
def test_reaches_the_optimum_of_the_exact_lasso_path(m, seed):
    data = make_sparse_splits(m, 40, noise=0.3, random_state=seed)
    errors = data.X_val @ lars_path(data.X, data.y, method="lasso")[2] - data.y_val[:, None]
    starts, moves = errors[:, :-1], np.diff(errors)
    along = np.clip(-(starts * moves).sum(axis=0) / (moves**2).sum(axis=0), 0, 1)
    best = ((starts + along * moves) ** 2).mean(axis=0).min()
    model = fit_held_out(data, lambda_bounds=(None, (0, 0)))
    assert model.lambda_[1] == 0
    assert model.validation_loss_ == pytest.approx(best, rel=1e-7)


def test_recovers_the_true_support_below_p_one():
    data = make_sparse_splits(60, 80, random_state=0)
    model = fit_held_out(data, p=0.5)
    # The noise hides a coefficient of about its own size, 0.01.
    assert model.coef_[np.abs(data.coef) > 0.05].all() and not model.coef_[data.coef == 0].any()
    np.testing.assert_array_equal(model.coef_, model.split_coefs_[0])


def test_a_concave_psi_at_p_one_does_not_end_up_interpolating():
    # Here heavy smoothing favours the least λ1, and a local minimum with 300 features lies there.
    data = make_sparse_splits(300, 500, random_state=9)
    model, true = fit_held_out(data, psi="fraction"), data.coef != 0
    oracle = np.linalg.lstsq(data.X[:, true], data.y, rcond=None)[0]
    assert model.validation_loss_ < 3 * np.mean((data.X_val[:, true] @ oracle - data.y_val) ** 2)
    assert np.count_nonzero(model.coef_) < 2 * true.sum()


@pytest.mark.parametrize("seed", [26, 125])
def test_does_not_crawl_where_a_kink_meets_the_ridge_bound(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(40, 400))
    y = X[:, :4] @ rng.normal(size=4) + 0.5 * rng.normal(size=40)
    assert BilevelLpRegressor(cv=3).fit(X, y).n_iter_ < 60


def test_is_no_worse_than_the_grid():
    X, y = load_diabetes(return_X_y=True)
    grid = ElasticNetCV(l1_ratio=[0.1, 0.5, 0.9, 1], cv=folds_of(X), tol=1e-8, max_iter=100_000)
    model = BilevelLpRegressor(cv=folds_of(X)).fit(X, y)
    assert model.validation_loss_ <= 1.001 * grid.fit(X, y).mse_path_.mean(axis=-1).min()


@pytest.mark.parametrize("p", [1.0, 0.8, 0.5, 0.1])
@pytest.mark.parametrize("shape", [(80, 15), (30, 90)])
def test_the_certificate_and_the_loss_can_be_recomputed(p, shape):
    X, y = regression(*shape, noise=1.5)
    folds = folds_of(X)
    model = BilevelLpRegressor(p=p, cv=folds).fit(X, y)
    parts = zip(folds, model.split_coefs_, model.split_intercepts_, strict=True)
    loss = np.mean([np.mean((X[val] @ w + b - y[val]) ** 2) for (_, val), w, b in parts])
    assert model.validation_loss_ == pytest.approx(loss, rel=1e-10)
    assert recomputed_residual(X, y, folds, model.split_coefs_, model.lambda_, p) <= 1e-6
    assert recomputed_residual(X, y, folds, 1.01 * model.split_coefs_, model.lambda_, p) > 1e-4


@pytest.mark.parametrize("psi", PSIS)
@pytest.mark.parametrize("phi", PHIS)
@pytest.mark.parametrize("p", [1.0, 0.5])
def test_every_smoothing_and_penalty_is_certified(p, phi, psi):
    model = BilevelLpRegressor(p=p, phi=phi, psi=psi, cv=3).fit(*regression())
    history = model.history_
    assert model.converged_ and 4 <= np.count_nonzero(model.coef_) <= 12
    assert len({len(column) for column in history.values()}) == 1
    assert history["mu"][0] > 0 == history["mu"][-1] and (np.diff(history["mu"]) <= 0).all()
    assert history["validation_loss"][-1] == model.validation_loss_
    np.testing.assert_array_equal(history["lambda"][-1], model.lambda_)


@pytest.mark.parametrize("p", [1.0, 0.5])
def test_phi_does_the_smoothing(p):
    fits = [BilevelLpRegressor(p=p, phi=phi, cv=3).fit(*regression()) for phi in PHIS]
    assert len({model.history_["validation_loss"][0] for model in fits}) == len(PHIS)


@pytest.mark.parametrize("p", [1.0, 0.5])
@pytest.mark.parametrize(
    "bounds", [((0.5, 0.9), (0.2, 3)), ((1e-4, 1e-3), (0, 1e-3)), ((0.1, 0.1), (0.3, 0.3))]
)
def test_respects_bounds(p, bounds):
    model = BilevelLpRegressor(p=p, lambda_bounds=bounds).fit(*regression())
    low, high = np.transpose(bounds)
    assert model.converged_ and (low <= model.lambda_).all() and (model.lambda_ <= high).all()
    assert model.coef_.any()


@pytest.mark.parametrize("p", [1.0, 0.5])
def test_running_out_of_steps_warns_once_and_returns_the_best_unsmoothed_point(p):
    X, y = regression(noise=2.0, correlation=0.9)
    with pytest.warns(ConvergenceWarning, match="Raise max_iter") as caught:
        model = BilevelLpRegressor(p=p, max_iter=1, ridge_groups=np.arange(12) % 3).fit(X, y)
    unsmoothed = model.history_["validation_loss"][model.history_["mu"] == 0]
    assert len(caught) == 1 and not model.converged_ and model.bkkt_residual_ > model.tol
    assert model.validation_loss_ == unsmoothed.min()


@pytest.mark.parametrize("p", [1.0, 0.5])
def test_each_group_learns_its_own_ridge_weight(p):
    rng = np.random.default_rng(0)
    X, groups = rng.normal(size=(100, 40)), np.repeat(["signal", "noise"], 20)
    y = X[:, :20] @ rng.normal(size=20) + 2 * rng.normal(size=100)
    model = BilevelLpRegressor(p=p, ridge_groups=groups).fit(X, y)
    sparse, noise, signal = model.lambda_
    assert noise > 5 * signal
    assert model.validation_loss_ < BilevelLpRegressor(p=p).fit(X, y).validation_loss_
    w, on = model.coef_, model.coef_ != 0
    gradient = (model.predict(X) - y) @ X / 100 + 2 * np.repeat([signal, noise], 20) * w
    pull = sparse * p * np.abs(w[on]) ** p / w[on]
    np.testing.assert_allclose(gradient[on], -pull, atol=1e-9)
