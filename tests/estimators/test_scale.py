"""The routes for sparse, wide, tall and distributed data give the dense route's model."""

import dask.array as da
import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.linear_model import ElasticNet
from threadpoolctl import threadpool_info

from sklearn_bilevel import (
    BilevelLpClassifier,
    BilevelLpCox,
    BilevelLpRegressor,
    _kernels,
    _methods,
)
from sklearn_bilevel._data import limits
from sklearn_bilevel._design import table
from sklearn_bilevel._loss.cox import CoxRoot
from sklearn_bilevel._splits import linear
from tests.audit import recomputed_residual
from tests.memory import peak_bytes
from tests.problems import folds_of, regression, setup_of, survival

both = pytest.mark.parametrize("p", [1.0, 0.5])
either = pytest.mark.parametrize("kind", [BilevelLpRegressor, BilevelLpClassifier])


def mostly_zero(kind, m=60, n=10):
    rng = np.random.default_rng(0)
    X = rng.uniform(1, 2, (m, n)) * (rng.random((m, n)) < 0.4)
    X[:, -1], X[:, -2] = 0.1, 0.0
    y = X[:, :3] @ [2, -2, 1] + 0.7 * rng.normal(size=m)
    return X, y if kind is BilevelLpRegressor else y > 0.5, rng.uniform(0.5, 2, m)


def assert_same_fit(model, other):
    np.testing.assert_array_equal(other.coef_ != 0, model.coef_ != 0)
    np.testing.assert_allclose(other.coef_, model.coef_, atol=1e-6)
    np.testing.assert_allclose(other.intercept_, model.intercept_, atol=1e-6)


def with_long_indices(X):
    X = sparse.csr_array(X)
    X.indices, X.indptr = X.indices.astype(np.int64), X.indptr.astype(np.int64)
    return X


@pytest.mark.parametrize(
    ("kind", "p", "standardize", "container"),
    [
        (BilevelLpRegressor, 1.0, False, sparse.csr_matrix),
        (BilevelLpRegressor, 0.5, True, sparse.csc_array),
        (BilevelLpRegressor, 1.0, True, sparse.coo_array),
        (BilevelLpRegressor, 0.5, False, with_long_indices),
        (BilevelLpClassifier, 1.0, True, sparse.csc_matrix),
        (BilevelLpClassifier, 0.5, False, sparse.coo_matrix),
    ],
)
def test_sparse_equals_dense(kind, p, standardize, container):
    X, y, weights = mostly_zero(kind)
    model, given = kind(p=p, cv=3, standardize=standardize), container(X)
    assert_same_fit(clone(model).fit(X, y, weights), model.fit(given, y, weights))
    np.testing.assert_array_equal(given.toarray(), X)
    assert model.score(given, y) == pytest.approx(model.score(X, y))


@both
@either
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_shared_tables_and_conjugate_gradients(p, kind, container, monkeypatch):
    X, y, weights = mostly_zero(kind, m=40, n=50)
    held_out = {"X_val": X[::-1] + 0.3 * np.roll(X, 1, axis=1), "y_val": y[::-1]}
    model = kind(p=p, lambda_bounds=(None, (1e-3, None)))
    direct = clone(model).fit(X, y, weights, **held_out)
    monkeypatch.setattr(_methods, "CHEAP_SIDE", 0)
    monkeypatch.setattr(linear, "CHEAP_SIDE", 0)
    monkeypatch.setattr(table, "BLOCK_SIZE", 64)
    monkeypatch.setattr(table, "CACHE_SIZE", 8)
    for design in (table.DenseTable, table.SparseTable):
        monkeypatch.setattr(design, "block_fits", lambda self, size, n_rows: size < 4)
    assert_same_fit(direct, model.fit(container(X), y, weights, **held_out))


@both
def test_gram_matrices_give_the_fit_that_columns_give(p, monkeypatch):
    X, y = regression(m=63, n=8)
    model = BilevelLpRegressor(p=p, ridge_groups=np.arange(8) % 2, penalty_factor=np.arange(8) > 0)
    on_grams = clone(model).fit(X, y)
    monkeypatch.setattr(linear.LinearSplits, "gram_matrices", None)
    assert_same_fit(on_grams, model.fit(X, y))


def test_wide_data_never_forms_a_square():
    X, y = regression(m=20, n=4000)
    assert peak_bytes(BilevelLpRegressor(cv=2).fit, X, y) < 8 * 4000**2 / 4


def test_folds_with_overlaps_and_repeats_equal_their_own_tables():
    X, y = regression(m=300, n=5)
    train, validation = np.random.default_rng(0).integers(300, size=(2, 200))
    indexed = BilevelLpRegressor(cv=[(train, validation)]).fit(X, y)
    for container in (np.asarray, sparse.csr_array):
        copied = BilevelLpRegressor().fit(
            container(X[train]), y[train], X_val=X[validation], y_val=y[validation]
        )
        np.testing.assert_allclose(indexed.split_coefs_[0], copied.coef_, atol=1e-9)


@both
@either
def test_threads_change_nothing(p, kind, monkeypatch):
    X, y, _ = mostly_zero(kind)
    before = threadpool_info()
    serial, threaded = (kind(p=p, cv=3, n_jobs=n_jobs).fit(X, y) for n_jobs in (None, 3))
    np.testing.assert_array_equal(serial.coef_, threaded.coef_)
    assert threadpool_info() == before


def test_dask_reads_each_chunk_once_and_checks_it():
    X, y = regression(m=100, n=4)
    reads = []
    lazy = da.from_array(X, chunks=(25, 4)).map_blocks(
        lambda rows: reads.append(1) or rows, meta=X[:0]
    )
    BilevelLpRegressor().fit(lazy, y)
    assert len(reads) == 4
    with pytest.raises(ValueError, match="NaN"):
        BilevelLpRegressor().fit(lazy * np.nan, y)


@either
def test_a_fit_beyond_memory_is_refused_with_its_size(kind, monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 1e8)
    with pytest.raises(MemoryError, match=r"needs about 0\.\d GB.*fewer splits"):
        kind().fit(np.ones((1000, 1000)), np.arange(1000) % 2)


def test_a_hopeless_fit_is_refused_before_its_values_are_read():
    with pytest.raises(MemoryError, match="GB"):
        BilevelLpRegressor().fit(np.broadcast_to(np.nan, (10**7, 10**7)), None)


def test_a_dropped_category_is_never_made_dense():
    X, y = regression(3000, 4)
    model = BilevelLpRegressor(categorical_features=[4], cv=2)
    assert peak_bytes(model.fit, np.c_[X, np.arange(3000) % 1500], y) < 3000 * 1500 * 8 / 2


def test_cox_forms_no_hessian_of_many_dummies(monkeypatch):
    X, y = survival(1500, 2)
    monkeypatch.setattr(CoxRoot, "gram", None)
    model = BilevelLpCox(categorical_features=[0], lambda_bounds=[(1e-4, 1e-4)] * 2, cv=2)
    assert model.fit(np.c_[np.arange(1500) % 200], y).converged_ and model.coef_.any()


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_identical_columns_are_solved_as_one_and_share_its_coefficient(container):
    X, y = regression(60, 10, noise=3.0, correlation=0.8)
    X = X[:, [*range(10), 0, 0, 3, 7, 7, 7]]
    X[-1, -1] += 1e-9
    model = BilevelLpRegressor(cv=folds_of(X), lambda_bounds=(None, (0.01, None)))
    originals = setup_of(model, container(X), y).recipe.coefficients.originals
    assert originals[10:].tolist() == [0, 0, 3, 7, 7, 15]
    weight, ridge = model.fit(container(X), y).lambda_
    peer = ElasticNet(weight + 2 * ridge, l1_ratio=weight / (weight + 2 * ridge), tol=1e-14)
    np.testing.assert_allclose(
        model.coef_, peer.set_params(max_iter=10**6).fit(X, y).coef_, atol=1e-7
    )
    point = model.split_coefs_, model.lambda_, 1.0
    assert recomputed_residual(X, y, model.cv, *point, floor=np.array([0, 0.01])) < 1e-6


def test_the_log_names_the_methods_that_were_chosen(caplog):
    with caplog.at_level("INFO", "sklearn_bilevel"):
        BilevelLpRegressor(cv=2).fit(*regression(m=20, n=400))
    assert "held as: table" in caplog.text
    assert ("Descent(OnColumns)" if _kernels.AVAILABLE else "ActiveSet") in caplog.text
