"""Every method gives the same models, and the kernels need no help on ordinary data."""

import os

import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.preprocessing import scale

from sklearn_bilevel import BilevelLpClassifier, BilevelLpRegressor, _kernels
from sklearn_bilevel._design import table
from sklearn_bilevel._kernels.status import Status
from sklearn_bilevel._lower import coordinate_descent
from sklearn_bilevel._splits.kernel_models import KernelModels
from tests.problems import needs_core, regression, setup_of


@pytest.mark.skipif(not os.environ.get("CI"), reason="a user may have no compiler")
def test_the_core_was_built():
    assert _kernels.AVAILABLE


@needs_core
@pytest.mark.parametrize("p", [1.0, 0.5])
@pytest.mark.parametrize("kind", [BilevelLpRegressor, BilevelLpClassifier])
@pytest.mark.parametrize(
    ("shape", "container"),
    [((80, 10), np.asarray), ((40, 300), np.asarray), ((60, 30), sparse.csr_array)],
)
def test_the_core_and_numpy_reach_the_same_fit(p, kind, shape, container, monkeypatch):
    X, y = regression(*shape, noise=2.0)
    y = y if kind is BilevelLpRegressor else y > 1
    factors = np.linspace(0, 2, shape[1])
    model = kind(p=p, cv=2, standardize=True, penalty_factor=factors)
    compiled = clone(model).fit(container(X), y)
    monkeypatch.setattr(_kernels, "AVAILABLE", False)
    model.fit(container(X), y)
    assert model.validation_loss_ == pytest.approx(compiled.validation_loss_, rel=1e-6)
    np.testing.assert_allclose(model.coef_, compiled.coef_, atol=1e-5)


@needs_core
@pytest.mark.parametrize("shape", [(200, 6), (30, 100)])
@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("family", ["poisson", "multinomial"])
def test_the_core_and_numpy_agree_on_other_families(family, positive, shape, monkeypatch):
    X, y = regression(*shape, noise=2.0)
    model = BilevelLpClassifier(multi_class="multinomial")
    target = y.argsort().argsort() * 3 // len(y)
    if family == "poisson":
        model, target = BilevelLpRegressor(loss="poisson"), np.round(np.exp(y / y.std()))
    compiled = clone(model.set_params(cv=3, positive=positive)).fit(X, target)
    monkeypatch.setattr(_kernels, "AVAILABLE", False)
    np.testing.assert_allclose(model.fit(X, target).coef_, compiled.coef_, atol=1e-5)


@needs_core
@pytest.mark.parametrize("seed", range(3))
def test_wide_classes_that_separate_are_certified(seed):
    rng, y = np.random.default_rng(seed), np.arange(30) % 3
    X = rng.normal(size=(30, 200)) + 4 * (np.arange(200) % 20 == y[:, None])
    with pytest.warns(UserWarning, match="separate"):
        model = BilevelLpClassifier(multi_class="multinomial", cv=3).fit(X, y)
    assert model.converged_ and model.score(X, y) == 1


@pytest.mark.parametrize("p", [1.0, 0.5])
def test_small_and_large_tables_agree_and_threads_change_no_bit(p, monkeypatch):
    (X, y), coefs = regression(30, 300), []
    for block_size in (2**20, 0):
        monkeypatch.setattr(table, "BLOCK_SIZE", block_size)
        one, two = (BilevelLpRegressor(p=p, cv=3, n_jobs=n).fit(X, y) for n in (1, 2))
        np.testing.assert_array_equal(one.coef_, two.coef_)
        coefs.append(one.coef_)
    np.testing.assert_allclose(*coefs, atol=1e-8)


@needs_core
def test_the_core_solves_many_classes_with_rare_features_on_its_own(fallbacks):
    """A rare pixel has next to no curvature in the classes that it rules out."""
    X, y = load_digits(return_X_y=True)
    X, ridge = scale(X), 5e-5
    model = BilevelLpClassifier(multi_class="multinomial")
    problem = setup_of(model, X, y, X_val=X, y_val=y).problem
    training, coefs = problem.training, problem.empty.coefs
    for lam in ([problem.low[0], ridge * 10.0**power] for power in range(4, -1, -1)):
        solution = training.solve(np.array(lam), coefs, 2e-3)
        coefs = solution.coefs
    assert not fallbacks
    peer = LogisticRegression(C=1 / (2 * ridge * len(y)), solver="newton-cg", tol=1e-10).fit(X, y)
    assert solution.loss == pytest.approx(log_loss(y, peer.predict_proba(X)), rel=2e-3)


@needs_core
@pytest.mark.parametrize("p", [1.0, 0.5])
@pytest.mark.parametrize("loss", ["squared_error", "poisson", "ovr", "multinomial"])
@pytest.mark.parametrize(
    ("shape", "container"),
    [((200, 15), np.asarray), ((45, 300), np.asarray), ((90, 280), sparse.csr_array)],
)
def test_ordinary_data_needs_no_fallback(p, loss, shape, container, fallbacks):
    X, y = regression(*shape, noise=3.0)
    X = container(X * (np.abs(X) > 1) if container is sparse.csr_array else X)
    if loss in ("ovr", "multinomial"):
        model, y = BilevelLpClassifier(multi_class=loss), y.argsort().argsort() * 3 // len(y)
    else:
        model, y = BilevelLpRegressor(loss=loss), np.round(np.exp(y / y.std()))
    assert model.set_params(p=p, cv=2).fit(X, y).converged_
    assert not fallbacks


@needs_core
def test_a_failing_kernel_is_counted_and_its_work_is_finished(fallbacks, monkeypatch):
    X, y = regression()
    expected = BilevelLpRegressor().fit(X, y).coef_
    monkeypatch.setattr(
        _kernels.descent, "minimise", lambda _, own, *rest: [Status.STALLED] * len(own)
    )
    np.testing.assert_allclose(BilevelLpRegressor().fit(X, y).coef_, expected, atol=1e-7)
    assert fallbacks


@needs_core
@pytest.mark.parametrize("n_columns", [250, 270, 320, 330, 390, 410])
def test_every_shape_of_dense_least_squares_reaches_the_core(n_columns):
    """Five folds of 400 rows train on 320."""
    problem = setup_of(BilevelLpRegressor(), *regression(400, n_columns)).problem
    assert coordinate_descent.compiled_solver(problem.training.splits, problem.training.penalty)
    assert (type(problem.training.splits.kernel_models()) is KernelModels) == (n_columns <= 320)
