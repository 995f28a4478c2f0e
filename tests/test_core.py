"""The compiled core and the general route give the same models."""

import os

import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone

from sklearn_bilevel import BilevelLpClassifier, BilevelLpRegressor, _kernels
from tests.problems import needs_core, regression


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
def test_both_routes_reach_the_same_fit(p, kind, shape, container, monkeypatch):
    X, y = regression(*shape, noise=2.0)
    y = y if kind is BilevelLpRegressor else y > 1
    factors = np.linspace(0, 2, shape[1])
    model = kind(p=p, cv=3, standardize=True, penalty_factor=factors)
    compiled = clone(model).fit(container(X), y)
    monkeypatch.setattr(_kernels, "AVAILABLE", False)
    model.fit(container(X), y)
    assert model.validation_loss_ == pytest.approx(compiled.validation_loss_, rel=1e-6)
    np.testing.assert_allclose(model.coef_, compiled.coef_, atol=1e-5)
