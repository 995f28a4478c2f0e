"""Counts, costs, softmax, offsets and signs, against independent solvers."""

import dask.array as da
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize
from sklearn.base import clone
from sklearn.linear_model import ElasticNet, LogisticRegression, TweedieRegressor
from sklearn.metrics import log_loss, mean_tweedie_deviance

from sklearn_bilevel import BilevelLpClassifier, BilevelLpRegressor, _kernels
from sklearn_bilevel._loss.softmax import SoftmaxRoot
from tests.problems import assert_hyperderivatives_match, folds_of, regression, setup_of, shared_fit

POWERS = {"poisson": 1, "gamma": 2, "tweedie": 1.5}
both = pytest.mark.parametrize("p", [1.0, 0.5])
log_links = pytest.mark.parametrize("loss", POWERS)
families = pytest.mark.parametrize("loss", [*POWERS, "multinomial"])


def case(loss, m=90, n=6, seed=0, **options):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(m, n))
    if loss == "multinomial":
        y = (X[:, :3] @ [[2, 0, -2], [0, 2, 0], [-1, 0, 0]] + rng.gumbel(size=(m, 3))).argmax(
            axis=1
        )
        return BilevelLpClassifier(multi_class=loss, cv=folds_of(X, 3), **options), X, y
    mean = np.exp(X[:, :3] @ [0.6, -0.5, 0.3])
    y = rng.gamma(3, mean / 3) if loss == "gamma" else rng.poisson(mean)
    y = y * rng.gamma(5, 0.2, m) if loss == "tweedie" else y
    return BilevelLpRegressor(loss=loss, cv=folds_of(X, 3), **options), X, y


def quasi_newton(X, y, offset, power, lam, positive):
    """Minimise over the positive and negative parts of w, and the intercept."""
    n = X.shape[1]

    def objective(parts):
        w = parts[:n] - parts[n:-1]
        mean = np.exp(X @ w + parts[-1] + offset)
        slopes = (mean - y) * mean ** (1 - power) / len(y)
        value = mean_tweedie_deviance(y, mean, power=power) / 2 + lam @ [parts[:-1].sum(), w @ w]
        gradient = slopes @ X + 2 * lam[1] * w
        return value, np.r_[gradient + lam[0], lam[0] - gradient, slopes.sum()]

    bounds = [(0, 9)] * n + [(0, 0 if positive else 9)] * n + [(-9, 9)]
    options = {"ftol": 0, "gtol": 1e-11}
    parts = minimize(objective, np.zeros(2 * n + 1), jac=True, bounds=bounds, options=options).x
    return np.append(parts[:n] - parts[n:-1], parts[-1])


@both
@families
@pytest.mark.parametrize("mu", [0.0, 0.2])
def test_hyperderivatives(p, loss, mu):
    model, X, y = case(loss, p=p, phi="gaussian")
    problem = setup_of(model, X, y).problem
    starts = problem.training.splits.origin + np.linspace(
        0.1, 0.3, problem.training.splits.origin.shape[1]
    )
    assert_hyperderivatives_match(problem, np.array([0.01, 0.02]), mu, starts)


@log_links
@pytest.mark.parametrize("positive", [False, True])
def test_equals_an_independent_solver_and_beats_a_grid(loss, positive):
    model, X, y = case(loss, positive=positive)
    offset, power = np.linspace(-0.5, 0.5, len(y)), POWERS[loss]
    model.fit(X, y, offset=offset)

    def loss_at(lam):
        fits = [(quasi_newton(X[a], y[a], offset[a], power, lam, positive), b) for a, b in model.cv]
        means = [(y[b], np.exp(X[b] @ w[:-1] + w[-1] + offset[b])) for w, b in fits]
        return np.mean([mean_tweedie_deviance(*pair, power=power) for pair in means])

    expected = quasi_newton(X, y, offset, power, model.lambda_, positive)
    np.testing.assert_allclose([*model.coef_, model.intercept_], expected, atol=1e-6)
    assert model.validation_loss_ == pytest.approx(loss_at(model.lambda_), rel=1e-6)
    grid = [np.array([a, b]) for a in (0.003, 0.03, 0.1) for b in (0, 0.1)]
    assert model.validation_loss_ <= min(map(loss_at, grid))


@log_links
def test_equals_scikit_learn_without_the_sparse_penalty(loss):
    model, X, y = case(loss, lambda_bounds=((0, 0), (0.05, 0.05)))
    weights = np.linspace(0.5, 2, len(y))
    peer = TweedieRegressor(power=POWERS[loss], link="log", alpha=0.1, solver="newton-cholesky")
    peer.set_params(tol=1e-12).fit(X, y, weights)
    np.testing.assert_allclose(model.fit(X, y, weights).predict(X), peer.predict(X), rtol=1e-6)
    assert model.score(X, y, weights) == pytest.approx(peer.score(X, y, weights))


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_the_softmax_equals_scikit_learns():
    model, X, y = case("multinomial")
    sparse_weight, ridge = model.fit(X, y).lambda_
    alpha = sparse_weight + 2 * ridge
    peer = LogisticRegression(solver="saga", tol=1e-12, max_iter=100_000, random_state=0)
    # Later versions of scikit-learn go by l1_ratio alone.
    if "penalty" in peer.get_params():
        peer.set_params(penalty="elasticnet")
    peer.set_params(C=1 / (len(y) * alpha), l1_ratio=sparse_weight / alpha).fit(X, y)
    np.testing.assert_allclose(model.coef_, peer.coef_, atol=1e-6)
    np.testing.assert_allclose(model.predict_proba(X), peer.predict_proba(X), atol=1e-6)
    losses = []
    for (_, val), w, b in zip(model.cv, model.split_coefs_, model.split_intercepts_, strict=True):
        odds = np.exp(X[val] @ w.T + b)
        losses.append(log_loss(y[val], odds / odds.sum(axis=1, keepdims=True)))
    assert model.validation_loss_ == pytest.approx(np.mean(losses))


def test_two_classes_need_no_softmax():
    model, X, y = case("multinomial")
    expected = clone(model).set_params(multi_class="ovr").fit(X, y > 0).predict_proba(X)
    np.testing.assert_array_equal(model.fit(X, y > 0).predict_proba(X), expected)


def test_a_large_softmax_hessian_need_not_be_formed(monkeypatch):
    model, X, y = case("multinomial", m=45, n=60, lambda_bounds=(None, (0.01, None)))
    direct = clone(model).fit(X, y)
    monkeypatch.setattr(SoftmaxRoot, "block_fits", lambda self, size, n_rows: False)
    monkeypatch.setattr(SoftmaxRoot, "gram", None)
    monkeypatch.setattr("sklearn_bilevel._linalg.iterative.MAX_FACTOR_SIDE", 0)
    np.testing.assert_allclose(model.fit(X, y).coef_, direct.coef_, atol=1e-6)


@both
@families
def test_every_option_at_once_on_each_route(p, loss, monkeypatch):
    options = {
        "standardize": True,
        "ridge_groups": [0, 1] * 3,
        "penalty_factor": [1, 1, 0, 1, 2, 1],
    }
    model, X, y = case(loss, p=p, positive=True, phi="sqrt", **options)
    X, weights = X * (np.abs(X) > 0.3), np.linspace(0.5, 2, len(y))
    dense = clone(model).fit(X, y, weights)
    assert (dense.coef_ >= 0).all() and (dense.split_coefs_ >= 0).all() and dense.coef_.any()
    assert model.fit(sparse.csr_array(X), y, weights).validation_loss_ == pytest.approx(
        dense.validation_loss_, rel=1e-5
    )
    monkeypatch.setattr(_kernels, "AVAILABLE", False)
    assert model.fit(X, y, weights).validation_loss_ == pytest.approx(
        dense.validation_loss_, rel=1e-5
    )


@both
@families
def test_small_models_on_a_validation_set(p, loss):
    model, X, y = case(loss, m=150, p=p, psi="log", max_features=2)
    model.fit(X[:90], y[:90], X_val=X[90:], y_val=y[90:])
    assert 1 <= np.atleast_2d(model.coef_).any(axis=0).sum() <= 2
    assert (model.path_["standard_error"] > 0).all()


@both
@log_links
@pytest.mark.parametrize("shift", [-800, 800])
def test_offsets_far_from_zero_move_only_the_intercept(p, loss, shift):
    model, X, y = case(loss, p=p)
    plain = shared_fit(model, X, y)
    model.fit(X, y, offset=np.full(len(y), shift))
    np.testing.assert_allclose(model.predict(X, offset=shift), plain.predict(X), rtol=1e-6)
    assert model.score(X, y, offset=shift) == pytest.approx(plain.score(X, y))


@both
@log_links
def test_huge_targets_scale_the_means(p, loss):
    model, X, y = case(loss, p=p)
    expected = 1e12 * clone(model).fit(X, y).predict(X)
    np.testing.assert_allclose(model.fit(X, 1e12 * y).predict(X), expected, rtol=1e-5)


@both
@pytest.mark.parametrize("loss", ["poisson", "tweedie"])
def test_splits_whose_targets_are_all_zero(p, loss):
    model, X, y = case(loss, p=p)
    y[30:] = 0
    with pytest.warns(UserWarning, match="split 0 have no event"):
        model.set_params(cv=3).fit(X, y)
    assert not model.split_coefs_[0].any() and model.predict(X).mean() > 0.1 * y.mean()
    with pytest.warns(UserWarning, match="no event"):
        assert model.fit(X, 0 * y).predict(X).max() < 1e-12


def test_an_offset_of_least_squares_comes_off_the_targets():
    (X, y), offset = regression(), np.linspace(-5, 5, 60)
    held_out = {"X_val": X[40:], "y_val": y[40:] + offset[40:], "offset_val": offset[40:]}
    model = BilevelLpRegressor().fit(X[:40], y[:40] + offset[:40], offset=offset[:40], **held_out)
    plain = BilevelLpRegressor().fit(X[:40], y[:40], X_val=X[40:], y_val=y[40:])
    np.testing.assert_allclose(model.predict(X, offset=offset), plain.predict(X) + offset)


@pytest.mark.parametrize("shape", [(60, 12), (30, 300)])
@pytest.mark.parametrize("ridge", [None, (0, 0)])
def test_positive_equals_the_positive_elastic_net(shape, ridge):
    X, y = regression(*shape, noise=1.0)
    X[:, ::2] *= -1
    model = BilevelLpRegressor(positive=True, lambda_bounds=(None, ridge)).fit(X, y)
    alpha = model.lambda_ @ [1, 2]
    peer = ElasticNet(alpha, l1_ratio=model.lambda_[0] / alpha, positive=True, tol=1e-13)
    np.testing.assert_allclose(
        model.coef_, peer.set_params(max_iter=10**5).fit(X, y).coef_, atol=1e-7
    )


@both
@pytest.mark.parametrize("kind", [BilevelLpRegressor, BilevelLpClassifier])
def test_without_an_upward_pull_the_model_is_empty(p, kind):
    X = np.random.default_rng(0).normal(size=(200, 3))
    y = np.random.default_rng(1).normal(size=200) - X.sum(axis=1)
    assert (
        not kind(p=p, positive=True).fit(X, y if kind is BilevelLpRegressor else y > 0).coef_.any()
    )


@pytest.mark.parametrize(
    ("loss", "bad", "message"),
    [
        ("poisson", -1, "poisson.*y >= 0"),
        ("tweedie", -1, "tweedie.*y >= 0"),
        ("gamma", 0, "gamma.*y > 0"),
    ],
)
def test_refusals(loss, bad, message):
    model, X, y = case(loss)
    with pytest.raises(ValueError, match=message):
        model.fit(X, np.append(bad, y[1:]))
    with pytest.raises(ValueError, match=message):
        model.fit(da.from_array(X), da.from_array(np.append(bad, y[1:])))
