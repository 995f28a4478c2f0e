"""Wide data whose best model has far more features than rows."""

import numpy as np
import pytest
from sklearn.model_selection import KFold

from sklearn_bilevel import BilevelLpClassifier, BilevelLpRegressor
from tests.audit import recomputed_residual
from tests.problems import needs_core

pytestmark = needs_core


def dense_truth(seed):
    """A few strong factors act as a ridge of their own, so the best model often interpolates."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(50, 600))
    X += rng.normal(size=(50, 4)) @ rng.normal(size=(4, 600)) / 2
    return X, X[:, :60].sum(axis=1) + rng.normal(size=50)


def audited(X, y, bounds=None):
    folds = list(KFold(5).split(X))
    model = BilevelLpRegressor(cv=folds, lambda_bounds=bounds).fit(X, y)
    point, fixed = (model.split_coefs_, model.lambda_, 1.0), (bounds is not None,) * 2
    assert model.converged_ and recomputed_residual(X, y, folds, *point, fixed=fixed) <= 1e-6
    return model


@pytest.mark.parametrize("seed", [10, 20, 32, 36])
def test_weights_that_head_for_zero_together_stop_while_they_have_digits(seed):
    model = audited(*dense_truth(seed))
    assert 1e-7 < model.lambda_[1] < 1e-4 and model.n_iter_ < 40


@pytest.mark.parametrize("seed", [11, 57])
def test_a_valley_of_many_small_kinks_takes_few_steps(seed):
    assert audited(*dense_truth(seed)).n_iter_ < 15


def test_a_ridge_too_small_for_the_dual_is_solved_on_nearly_dependent_rows():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, 10)) @ rng.normal(size=(10, 600)) + rng.normal(size=(30, 600)) / 1e3
    model = audited(X, X[:, :50].sum(axis=1), bounds=((1e-8, 1e-8), (2e-8, 2e-8)))
    assert np.count_nonzero(model.coef_) > len(X)


def test_separable_classes_keep_no_more_ridge_than_their_tiny_gradients_need():
    X, y = dense_truth(4)
    y = y > np.median(y)
    X += 0.6 * np.outer(y, np.random.default_rng(1).normal(size=600))
    with pytest.warns(UserWarning, match="separate"):
        model = BilevelLpClassifier().fit(X, y)
        fixed = BilevelLpClassifier(lambda_bounds=((4e-10, 4e-10), (3e-9, 3e-9))).fit(X, y)
    assert model.converged_ and model.validation_loss_ <= fixed.validation_loss_
