"""The same data in another form gives the same model."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn import model_selection

from sklearn_bilevel import BilevelLpRegressor
from tests.problems import assert_same_model, folds_of, regression

pytestmark = pytest.mark.parametrize("p", [1.0, 0.5])
few = settings(max_examples=8)
seeds = st.integers(0, 1000)
scales = st.floats(-8, 8).map(lambda exponent: 10**exponent)


def fit(p, X, y, weights=None, **parameters):
    return BilevelLpRegressor(p=p, **{"cv": 3, **parameters}).fit(X, y, weights)


@few
@given(seed=seeds, c=scales)
def test_units_of_y(p, seed, c):
    X, y = regression(seed=seed)
    model, scaled = fit(p, X, y), fit(p, X, c * y)
    assert_same_model(model, X, scaled, X, y, scale=c)
    np.testing.assert_allclose(scaled.lambda_ / [c ** (2 - p), 1], model.lambda_, 1e-5, 1e-9)


@few
@given(seed=seeds, c=scales)
def test_units_of_x(p, seed, c):
    X, y = regression(seed=seed)
    assert_same_model(fit(p, X, y), X, fit(p, c * X, y), c * X, y)


@few
@given(seed=seeds, order=st.permutations(range(12)))
def test_column_order(p, seed, order):
    X, y = regression(seed=seed)
    assert_same_model(fit(p, X, y), X, fit(p, X[:, order], y), X[:, order], y, order=order)


def test_offsets(p):
    X, y = regression()
    model, shifted = fit(p, X, y), fit(p, X + 1e6, y + 1e6)
    shifted.intercept_ -= 1e6
    assert_same_model(model, X, shifted, X + 1e6, y)


def test_weights_equal_repeated_rows(p):
    X, y = regression()
    counts = np.random.default_rng(0).integers(0, 4, len(y))
    source = np.repeat(np.arange(len(y)), counts)
    folds = folds_of(X)
    repeated_folds = [[np.flatnonzero(np.isin(source, part)) for part in fold] for fold in folds]
    repeated = fit(p, X[source], y[source], cv=repeated_folds)
    for factor in (1, 1000):
        assert_same_model(repeated, X, fit(p, X, y, factor * counts, cv=folds), X, y)


def read_only_map(X, folder):
    np.save(folder / "X.npy", X)
    return np.load(folder / "X.npy", mmap_mode="r")


FORMS = {
    "float32": lambda X, _: X.astype(np.float32),
    "integers": lambda X, _: (10 * X).astype(int),
    "booleans": lambda X, _: X > 0,
    "fortran": lambda X, _: np.asfortranarray(X),
    "strided": lambda X, _: np.repeat(X, 2, axis=1)[:, ::2],
    "memory map": read_only_map,
    "lists": lambda X, _: X.tolist(),
    "pandas": lambda X, _: pd.DataFrame(X).add_prefix("x"),
    "nullable": lambda X, _: pd.DataFrame(X).add_prefix("x").astype("Float64"),
    "polars": lambda X, _: pl.DataFrame(X),
}


@pytest.mark.parametrize("form", FORMS)
def test_containers_and_dtypes(p, form, tmp_path):
    X, y = regression()
    given_X, given_y = FORMS[form](X, tmp_path), y.copy()
    values = np.asarray(given_X).astype(float)
    model = fit(p, given_X, given_y)
    assert_same_model(fit(p, values, y), values, model, given_X, y)
    assert hasattr(model, "feature_names_in_") == hasattr(given_X, "columns")
    np.testing.assert_array_equal(np.asarray(given_X).astype(float), values)
    np.testing.assert_array_equal(given_y, y)


@pytest.mark.parametrize(
    "splitter",
    [
        model_selection.GroupKFold(3),
        model_selection.TimeSeriesSplit(3),
        model_selection.PredefinedSplit(np.arange(24) % 3 - 1),
        model_selection.LeaveOneOut(),
    ],
    ids=lambda splitter: type(splitter).__name__,
)
def test_splitters_equal_their_one_shot_generators(p, splitter):
    X, y = regression(m=24, n=5, n_true=2)
    groups = np.arange(24) // 4 if isinstance(splitter, model_selection.GroupKFold) else None
    model = BilevelLpRegressor(p=p, cv=splitter).fit(X, y, groups=groups)
    assert len(model.split_coefs_) == splitter.get_n_splits(X, y, groups)
    assert_same_model(model, X, fit(p, X, y, cv=splitter.split(X, y, groups)), X, y)


def test_standardize_ignores_each_columns_unit(p):
    X, y = regression()
    units = np.logspace(-9, 9, X.shape[1])
    model, rescaled = fit(p, X, y, standardize=True), fit(p, X * units, y, standardize=True)
    assert_same_model(model, X, rescaled, X * units, y)


@pytest.mark.parametrize("constant", [0.0, 0.1])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("standardize", [False, True])
def test_a_constant_column_changes_nothing(p, constant, weighted, standardize):
    X, y = regression()
    weights = np.linspace(0.1, 2, len(y)) if weighted else None
    plain = fit(p, X, y, weights, standardize=standardize)
    padded = fit(p, np.insert(X, 0, constant, axis=1), y, weights, standardize=standardize)
    assert padded.coef_[0] == 0
    np.testing.assert_allclose(padded.coef_[1:], plain.coef_, atol=1e-7)
