"""A message names the true cause, and no remedy that the caller has taken already."""

import numpy as np
import pytest
from scipy import sparse

from sklearn_bilevel import BilevelLpClassifier, BilevelLpCox, BilevelLpRegressor
from sklearn_bilevel._data import limits
from sklearn_bilevel._terms import learning
from tests.problems import regression, survival

X, y = regression()


@pytest.fixture
def small_machine(monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 1e8)


@pytest.mark.filterwarnings("error")
def test_an_empty_model_without_a_limit_does_not_blame_the_limit():
    model = BilevelLpRegressor(p=0.5, rule="1se", lambda_bounds=[(1e3, 1e4), None])
    assert not model.fit(X, y).coef_.any()


@pytest.mark.parametrize("standardize", [True, False])
def test_standardizing_is_advised_only_if_it_is_off(standardize):
    with pytest.warns(Warning, match="not certified") as caught:
        BilevelLpRegressor(standardize=standardize, tol=1e-300).fit(X, y)
    assert ("tandardi" in str(caught[0].message)) != standardize


def test_a_sparse_table_that_is_too_large(small_machine):
    with pytest.raises(MemoryError, match=r"\(60, 10000000\)") as caught:
        BilevelLpRegressor().fit(sparse.csr_array((60, 10**7)), y)
    assert "sparse" not in str(caught.value) and "5 splits" in str(caught.value)


def test_too_many_curves_are_refused_before_any_is_built(small_machine, monkeypatch):
    monkeypatch.setattr(learning, "curved_part", None)
    with pytest.raises(MemoryError, match="3,000 curves and 5 splits.*smooth_features"):
        BilevelLpRegressor(smooth_features="auto").fit(np.tile(X, 250), y)


def test_text_in_an_array_or_after_fit():
    table = X.astype(object)
    table[0, 0] = "?"
    with pytest.raises(ValueError, match="'from_dtype' needs a data frame"):
        BilevelLpRegressor(categorical_features="from_dtype").fit(table, y)
    with pytest.raises(ValueError, match="held numbers in fit"):
        BilevelLpRegressor().fit(X, y).predict(table)


@pytest.mark.filterwarnings("ignore:The least populated class")
def test_stratified_folds_are_not_advised_again():
    with pytest.warns(UserWarning, match="lack the class 2.*little. Merge or drop"):
        BilevelLpClassifier(cv=2).fit(X, np.append(2, y[1:] > 1))


@pytest.mark.parametrize(
    ("kind", "data"),
    [(BilevelLpRegressor, (X, y)), (BilevelLpClassifier, (X, y > 1)), (BilevelLpCox, survival(60))],
)
def test_a_score_without_the_offset_of_fit(kind, data):
    model = kind(cv=2).fit(*data, offset=np.cos(np.arange(60)))
    with pytest.warns(UserWarning, match="The offset that fit got is missing"):
        assert model.score(*data) == model.score(*data, offset=0)
